//! The interactive prompt: read a line, run it, and go round again.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{fs, process, thread};

use rustyline::completion::Pair;
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{Behavior, CompletionType, Config, Editor};

use super::platform;
use super::streams::terminal_width;
use crate::base::{Error, Observer, Result};
use crate::commands::HISTORY_LINES;
use crate::host;
use crate::runner::Runner;
use crate::runner::complete::Completer;
use crate::runner::signals::Signals;
use crate::runner::status::{Flow, Status, Stop};
use crate::view::diagnostics::Origin;

/// Runs what the user types, until they leave.
pub fn run(runner: &mut Runner) -> Flow {
    let prompt = Prompt::new(runner).map_err(unreadable_terminal);
    let mut prompt = runner.or_stop(prompt)?;
    runner.cx.history = prompt.editor.history().iter().cloned().collect();
    greet(runner);

    // The change after which the user was last warned against leaving.
    let mut warned_at = None;
    loop {
        // A paste may hold several lines.
        match prompt.read(runner)?.map_or(Err(Stop::Exit), |typed| run_pasted(runner, &typed)) {
            Err(Stop::Exit) => {}
            Err(Stop::Closed) => return Err(Stop::Closed),
            Ok(()) | Err(Stop::Failed | Stop::Interrupted) => continue,
        }

        let serial = runner.cx.session.volume().map(|volume| volume.next_serial());
        if !runner.cx.session.has_unsaved_changes() || warned_at == serial {
            break;
        }
        warned_at = serial;
        runner.stay();
        runner.note("the scratch changes are not saved; `save FILE` keeps them, and leaving again drops them");
    }

    if runner.cx.session.has_unsaved_changes() {
        runner.note("the scratch changes were dropped");
    }
    Ok(())
}

fn run_pasted(runner: &mut Runner, typed: &str) -> Flow {
    // The window may have been resized.
    if let Some(width) = &mut runner.cx.printer.out.terminal {
        *width = terminal_width();
    }
    for line in typed.split(['\n', '\r']) {
        runner.run_line(line.as_bytes())?;
    }
    Ok(())
}

/// Says hello, and why there is no file system if there is none.
fn greet(runner: &mut Runner) {
    let missing = match runner.cx.session.image() {
        Ok(image) => image.mounted().err(),
        Err(why) => Some(why),
    };

    runner.cx.printer.err.print(format!(
        "fsdive {}. Type `help` for the commands, or `lesson tour` for a first look.",
        env!("CARGO_PKG_VERSION")
    ));
    runner.cx.show_notices();
    if let Some(why) = missing {
        runner.cx.printer.note(why.into());
    }
}

/// The line editor, and what it keeps between lines.
struct Prompt {
    editor: Editor<Completer, FileHistory>,
    history_file: Option<PathBuf>,
    /// Set while the editor is waiting for the user.
    is_waiting: Arc<AtomicBool>,
}

impl Prompt {
    fn new(runner: &Runner) -> rustyline::Result<Prompt> {
        let config = Config::builder()
            .completion_type(CompletionType::List)
            .behavior(Behavior::PreferTerm)
            .max_history_size(HISTORY_LINES)?;
        let mut editor = Editor::with_config(config.build())?;

        // History is a convenience, so a home that cannot hold it is no error.
        let history_file = history_file();
        if let Some(path) = &history_file {
            let _ = editor.load_history(path);
        }

        let is_waiting = leave_when_terminated(runner.signals.clone());
        Ok(Prompt { editor, history_file, is_waiting })
    }

    /// The next line that the user enters, or `None` after Ctrl-D.
    fn read(&mut self, runner: &mut Runner) -> Flow<Option<String>> {
        loop {
            tidy_up(runner)?;
            let answer = self.wait_for_line(runner);
            if runner.signals.is_terminating() {
                return Err(Stop::Interrupted);
            }
            // Ctrl-Break, and Ctrl-C on a dumb terminal, pass the editor by. They came before this line.
            runner.signals.forget_interrupt();

            match answer {
                Ok(typed) => {
                    self.remember(runner, &typed);
                    return Ok(Some(typed));
                }
                Err(ReadlineError::Eof) => return Ok(None),
                Err(ReadlineError::Interrupted) => {}
                Err(ReadlineError::Io(error)) if error.kind() == ErrorKind::InvalidData => {
                    runner.note("that was not UTF-8; write other bytes as \"\\xNN\"");
                }
                Err(error) => return Err(runner.fail(unreadable_terminal(error))),
            }
        }
    }

    fn wait_for_line(&mut self, runner: &mut Runner) -> rustyline::Result<String> {
        self.editor.set_helper(Some(runner.completer()));
        runner.cx.show_notices();

        // The editor measures the plain prompt, and prints the coloured one.
        let prompts = (runner.prompt(false), runner.prompt(runner.cx.printer.out.color));
        self.is_waiting.store(true, Ordering::SeqCst);
        let answer = self.editor.readline(&prompts);
        self.is_waiting.store(false, Ordering::SeqCst);
        runner.cx.session.note_idle();

        // The completer's hold on the file system would keep its lock past an `umount`.
        self.editor.set_helper(None);
        answer
    }

    /// Adds a line to the history, unless it is empty or the same as the last.
    fn remember(&mut self, runner: &mut Runner, typed: &str) {
        if self.editor.add_history_entry(typed.trim_end()).unwrap_or(false) {
            runner.cx.remember(typed.as_bytes());
            if let Some(path) = &self.history_file {
                let _ = self.editor.append_history(path);
            }
        }
    }
}

/// Finishes with the last line, so that nothing is unwritten while the prompt waits.
fn tidy_up(runner: &mut Runner) -> Flow {
    if runner.signals.is_terminating() {
        return Err(Stop::Interrupted);
    }
    runner.signals.forget_interrupt();
    runner.cx.printer.origin = Origin::default();

    // A failure is printed, but only a closed output ends the prompt.
    let written = write_everything(runner);
    if runner.or_stop(written) == Err(Stop::Closed) { Err(Stop::Closed) } else { Ok(()) }
}

fn write_everything(runner: &mut Runner) -> Result<()> {
    if runner.is_on_screen() {
        runner.cx.printer.out.finish_line()?;
    }
    runner.commit_and_flush()
}

fn history_file() -> Option<PathBuf> {
    let folder = host::state_folder()?;
    fs::create_dir_all(&folder).ok()?;
    Some(folder.join("history"))
}

fn unreadable_terminal(error: ReadlineError) -> Error {
    error!(Invalid, "the terminal cannot be read: {error}")
}

/// The line editor does not return for a signal, so a thread ends the program if one comes while
/// the returned flag is set. Nothing is lost by that: all is written before the prompt is shown.
fn leave_when_terminated(signals: Signals) -> Arc<AtomicBool> {
    let is_waiting = Arc::new(AtomicBool::new(false));
    let flag = Arc::downgrade(&is_waiting);
    let restore_terminal = platform::save_terminal();

    // The thread ends when the flag is dropped.
    let _ = thread::Builder::new().spawn(move || {
        while let Some(is_waiting) = flag.upgrade() {
            if signals.is_terminating() && is_waiting.load(Ordering::SeqCst) {
                restore_terminal();
                process::exit(Status::Interrupted.code().into());
            }
            drop(is_waiting);
            thread::sleep(Duration::from_millis(200));
        }
    });
    is_waiting
}

impl rustyline::completion::Completer for Completer {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &rustyline::Context,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        let (start, found) = self.candidates(&line[..cursor]).unwrap_or((cursor, Vec::new()));
        let pairs = found
            .into_iter()
            .map(|one| Pair { display: one.display, replacement: one.replacement });
        Ok((start, pairs.collect()))
    }
}

// The editor requires these of its helper too. Their defaults do nothing.

impl rustyline::hint::Hinter for Completer {
    type Hint = String;
}

impl rustyline::highlight::Highlighter for Completer {}

impl rustyline::validate::Validator for Completer {}

impl rustyline::Helper for Completer {}
