//! The line editor, with its completion and history. The prompt, a lesson's pauses and a quiz all
//! use the same one, since it holds whatever has been typed ahead.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{env, fs, process, thread};

use rustyline::completion::Pair;
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{
    Behavior, Cmd, CompletionType, ConditionalEventHandler, Config, Editor, Event, EventContext,
    EventHandler, KeyCode, KeyEvent, Modifiers, RepeatCount,
};
use unicode_width::UnicodeWidthStr;

use super::platform;
use super::streams::terminal_width;
use crate::base::{Error, Result};
use crate::commands::{self, HISTORY_LINES};
use crate::host;
use crate::runner::complete::Completer;
use crate::runner::signals::Signals;
use crate::runner::status::Status;
use crate::runner::{Reply, Runner};
use crate::view::paint::Paint;

const PAUSE_PROMPT: &str = "pause> ";
/// Moves the cursor up a row, and clears from there.
const ERASE_ROW: &[u8] = b"\x1b[A\r\x1b[J";

thread_local! {
    /// It is made when the first line is wanted.
    static EDITOR: RefCell<Option<LineEditor>> = const { RefCell::new(None) };
}

struct LineEditor {
    editor: Editor<Completer, FileHistory>,
    history_file: Option<PathBuf>,
    /// Set while the editor is waiting for the user.
    is_waiting: Arc<AtomicBool>,
    clicker: Arc<Clicker>,
}

/// A presenter's clicker sends Page Down and Page Up, or the arrows.
#[derive(Default)]
struct Clicker {
    is_listened_to: AtomicBool,
    went_back: AtomicBool,
}

struct ClickerKey {
    clicker: Arc<Clicker>,
    goes_back: bool,
}

impl ConditionalEventHandler for ClickerKey {
    /// In a line that is being typed, the key does what it always does.
    fn handle(&self, _: &Event, _: RepeatCount, _: bool, context: &EventContext) -> Option<Cmd> {
        if !self.clicker.is_listened_to.load(Ordering::Relaxed) || !context.line().is_empty() {
            return None;
        }
        self.clicker.went_back.store(self.goes_back, Ordering::Relaxed);
        Some(Cmd::AcceptLine)
    }
}

impl LineEditor {
    fn new(signals: &Signals) -> rustyline::Result<LineEditor> {
        let config = Config::builder()
            .completion_type(CompletionType::List)
            .behavior(Behavior::PreferTerm)
            .max_history_size(HISTORY_LINES)?;
        let mut editor = Editor::with_config(config.build())?;

        let clicker = Arc::new(Clicker::default());
        for key in [KeyCode::PageDown, KeyCode::Right, KeyCode::PageUp, KeyCode::Left] {
            let goes_back = matches!(key, KeyCode::PageUp | KeyCode::Left);
            let handler = Box::new(ClickerKey { clicker: clicker.clone(), goes_back });
            editor
                .bind_sequence(KeyEvent(key, Modifiers::NONE), EventHandler::Conditional(handler));
        }

        // History is a convenience, so a home that cannot hold it is no error.
        let history_file = history_file();
        if let Some(path) = &history_file {
            let _ = editor.load_history(path);
        }

        let is_waiting = leave_when_terminated(signals.clone());
        Ok(LineEditor { editor, history_file, is_waiting, clicker })
    }

    /// The editor measures the plain prompt, and prints the coloured one.
    fn read(&mut self, runner: &mut Runner, prompts: &(String, String)) -> Result<Option<String>> {
        loop {
            self.editor.set_helper(Some(runner.completer()));
            self.is_waiting.store(true, Ordering::SeqCst);
            let answer = self.editor.readline(prompts);
            self.is_waiting.store(false, Ordering::SeqCst);
            runner.cx.session.note_idle();

            // The completer's hold on the file system would keep its lock past an `umount`.
            self.editor.set_helper(None);
            match answer {
                Ok(typed) => return Ok(Some(typed)),
                Err(ReadlineError::Eof) => return Ok(None),
                Err(ReadlineError::Interrupted) => return Err(Error::Interrupted),
                Err(ReadlineError::Io(error)) if error.kind() == ErrorKind::InvalidData => {
                    runner.note("that was not UTF-8; write other bytes as \"\\xNN\"");
                }
                Err(error) => return Err(unreadable_terminal(error)),
            }
        }
    }
}

fn with_editor<T>(signals: Signals, work: impl FnOnce(&mut LineEditor) -> Result<T>) -> Result<T> {
    EDITOR.with_borrow_mut(|editor| match editor {
        Some(editor) => work(editor),
        None => work(editor.insert(LineEditor::new(&signals).map_err(unreadable_terminal)?)),
    })
}

/// Lets go of the terminal, as the program ends.
pub fn close() {
    EDITOR.take();
}

/// The lines that were typed before the program started.
pub fn history(runner: &Runner) -> Result<VecDeque<String>> {
    with_editor(runner.signals.clone(), |it| Ok(it.editor.history().iter().cloned().collect()))
}

/// Waits for a line after a prompt, which is given plain and in colour. `None` after Ctrl-D.
pub fn read_line(runner: &mut Runner, prompts: (String, String)) -> Result<Option<String>> {
    with_editor(runner.signals.clone(), |editor| editor.read(runner, &prompts))
}

/// Adds a line to the history. False if it is empty or the same as the last.
pub fn remember(typed: &str) -> bool {
    EDITOR.with_borrow_mut(|editor| {
        let Some(LineEditor { editor, history_file, .. }) = editor else { return false };
        let is_new = editor.add_history_entry(typed.trim_end()).unwrap_or(false);
        if let Some(path) = history_file.as_ref().filter(|_| is_new) {
            let _ = editor.append_history(path);
        }
        is_new
    })
}

/// Waits for the reply to a quiz or a pause. Only commands go into the history.
pub fn read_reply(runner: &mut Runner, reply: Reply) -> Result<Option<Vec<u8>>> {
    let typed = match reply {
        Reply::Answer(prompt) => read_line(runner, (format!("{prompt} "), format!("{prompt} ")))?,
        Reply::AtPause => read_at_pause(runner)?,
    };
    runner.signals.cancel.check()?;

    let name = typed.as_ref().and_then(|line| line.split_whitespace().next());
    if let Some(line) = typed.as_ref().filter(|_| name.is_some_and(is_command)) {
        remember(line);
    }
    Ok(typed.map(String::into_bytes))
}

fn is_command(name: &str) -> bool {
    commands::find(name.as_bytes()).is_ok()
}

fn read_at_pause(runner: &mut Runner) -> Result<Option<String>> {
    let painted = runner.cx.printer.out.paint(Paint::Faint, PAUSE_PROMPT).to_string();
    let (typed, went_back) = with_editor(runner.signals.clone(), |editor| {
        editor.clicker.is_listened_to.store(true, Ordering::Relaxed);
        let typed = editor.read(runner, &(PAUSE_PROMPT.to_owned(), painted));
        editor.clicker.is_listened_to.store(false, Ordering::Relaxed);
        Ok((typed?, editor.clicker.went_back.swap(false, Ordering::Relaxed)))
    })?;

    // What stays on the screen is the lecture, as if it had been typed at the prompt.
    let columns = PAUSE_PROMPT.len() + typed.as_deref().map_or(0, str::width);
    let out = &mut runner.cx.printer.out;
    let width = terminal_width().max(1);
    out.terminal = out.terminal.and(Some(width));
    if env::var_os("TERM").is_none_or(|name| name != "dumb") {
        out.relay(&ERASE_ROW.repeat(columns / width + 1))?;
        out.note_line_ended();
    }
    Ok(if went_back { Some("b".into()) } else { typed })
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
