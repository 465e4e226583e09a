//! The interactive prompt.

use std::fs::File;
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{Behavior, CompletionType, Config, Editor};

use super::complete::Completer;
use super::runner::{Flow, Shell, Status, Stop};
use super::streams::terminal_width;
use crate::base::{Result, interrupt, platform};
use crate::commands::HISTORY_LINES;
use crate::session::Observer;
use crate::view::diagnostics::Origin;

fn editor() -> rustyline::Result<Editor<Completer, FileHistory>> {
    let config =
        Config::builder().completion_type(CompletionType::List).behavior(Behavior::PreferTerm);
    Editor::with_config(config.max_history_size(HISTORY_LINES)?.build())
}

fn greet(shell: &mut Shell) {
    let what = shell.cx.session.image().map(|image| image.mounted().map(drop));
    shell.cx.printer.err.print(format!(
        "fsdive {}. Type `help` for the commands, or `lesson tour` for a first look.",
        env!("CARGO_PKG_VERSION")
    ));
    shell.cx.show_notices();
    if let Err(why) = what.and_then(|mounted| mounted) {
        shell.cx.printer.note(why.into());
    }
}

/// The line editor does not return for a signal, so a thread ends the program if one comes while
/// the returned flag is set. Nothing is lost by that: all is written before the prompt is shown.
fn leave_when_terminated() -> Arc<AtomicBool> {
    const END_BRACKETED_PASTE: &str = "\x1b[?2004l";

    let is_waiting = Arc::new(AtomicBool::new(false));
    let flag = Arc::downgrade(&is_waiting);
    let restore_terminal = platform::save_terminal();
    let _ = thread::Builder::new().spawn(move || {
        while let Some(is_waiting) = flag.upgrade() {
            if interrupt::is_terminating() && is_waiting.load(Ordering::SeqCst) {
                restore_terminal();
                if let Ok(mut terminal) = File::options().write(true).open(platform::TERMINAL) {
                    let _ = writeln!(terminal, "{END_BRACKETED_PASTE}");
                }
                std::process::exit(Status::Interrupted as i32);
            }
            drop(is_waiting);
            thread::sleep(Duration::from_millis(200));
        }
    });
    is_waiting
}

pub fn run(shell: &mut Shell) -> Flow {
    let terminal = |error: ReadlineError| error!(Invalid, "the terminal cannot be read: {error}");
    let mut editor = shell.check(editor().map_err(terminal))?;
    // History is a convenience, so a home that cannot hold it is no error.
    let history = platform::state_directory()
        .filter(|folder| std::fs::create_dir_all(folder).is_ok())
        .map(|folder| folder.join("history"));
    let _ = history.as_ref().map(|path| editor.load_history(path));
    shell.cx.history = editor.history().iter().cloned().collect();
    greet(shell);
    let is_waiting = leave_when_terminated();
    loop {
        if interrupt::is_terminating() {
            return Err(Stop::Interrupted);
        }
        interrupt::clear();
        shell.cx.printer.origin = Origin::default();
        let settled: Result<()> = if shell.cx.printer.out.terminal.is_some() {
            shell.cx.printer.out.finish_line()
        } else {
            Ok(())
        }
        .and_then(|()| shell.settle());
        if shell.check(settled) == Err(Stop::Closed) {
            return Err(Stop::Closed);
        }
        shell.cx.session.begin();
        editor.set_helper(Some(Completer {
            files: shell.cx.session.files().ok(),
            host_allowed: shell.cx.host_allowed,
        }));
        shell.cx.show_notices();
        is_waiting.store(true, Ordering::SeqCst);
        let typed =
            editor.readline(&(shell.prompt(false), shell.prompt(shell.cx.printer.out.color)));
        is_waiting.store(false, Ordering::SeqCst);
        shell.cx.session.note_idle();
        if interrupt::is_terminating() {
            return Err(Stop::Interrupted);
        }
        // The completer's hold on the file system would keep its lock past an `umount`.
        editor.set_helper(None);
        let typed = match typed {
            Ok(typed) => typed,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => break,
            Err(ReadlineError::Io(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                shell.cx.printer.note(
                    String::from("that was not UTF-8; write other bytes as \"\\xNN\"").into(),
                );
                continue;
            }
            Err(error) => return Err(shell.fail(terminal(error))),
        };
        if editor.add_history_entry(typed.trim_end()).unwrap_or(false) {
            shell.cx.remember(typed.as_bytes());
            let _ = history.as_ref().map(|path| editor.append_history(path));
        }
        shell.cx.printer.out.terminal = shell.cx.printer.out.terminal.map(|_| terminal_width());
        // A paste may hold several lines.
        match typed.split(['\n', '\r']).try_for_each(|line| shell.run_line(line.as_bytes())) {
            Err(Stop::Exit) => break,
            Err(Stop::Closed) => return Err(Stop::Closed),
            Ok(()) | Err(Stop::Failed | Stop::Interrupted) => {}
        }
    }
    if shell.cx.session.has_unsaved_changes() {
        shell.cx.printer.note(String::from("the scratch changes were dropped").into());
    }
    Ok(())
}
