//! What the runner asks of the front that a person uses: a terminal, or a page.

use super::Runner;
use crate::base::{NoHost, Result, needs_a_host};
use crate::commands::{self, Keyboard, Word};
use crate::tools::browse::Browser;
use crate::tools::edit::Original;
use crate::view::Output;

/// Waits for a program of the host to end, and fails unless it succeeds.
pub type Wait = Box<dyn FnOnce(&mut Runner) -> Result<()>>;

/// A program of the host that is running, and reads what a command prints.
pub struct Pipe {
    pub input: Output,
    pub wait: Wait,
}

/// What a line is wanted for.
#[derive(Clone, Copy)]
pub enum Reply<'a> {
    /// It is typed after this prompt.
    Answer(&'a str),
    /// A clicker's keys answer too, and the line is taken off the screen again.
    AtPause,
}

/// The runner's link to the user and to host programs. The default methods suit a front that has no
/// keyboard and cannot run programs.
pub trait Front {
    /// How to wait for a typed line, if the front can wait.
    fn keyboard(&self) -> Option<Keyboard> {
        None
    }

    /// Waits for a line, with completion and history. `None` if there can be no more.
    fn read_line(&self, _runner: &mut Runner, _reply: Reply) -> Result<Option<Vec<u8>>> {
        Ok(None)
    }

    /// Whether a keyboard is there, even if the script comes from a pipe.
    fn has_keyboard(&self) -> bool {
        false
    }

    /// Runs a command that was typed, and pages its output if that is long.
    fn dispatch_paged(&self, runner: &mut Runner, words: &[Word]) -> Result<()> {
        commands::dispatch(&mut runner.cx, words)
    }

    /// Hears of each statement that has run, as it was typed and in words, and whether it succeeded.
    fn note_statement(&self, _: &Runner, _text: &[u8], _words: &[Word], _is_ok: bool) {}

    /// Whether a document that would be printed is better handed over as a file.
    fn wants_documents_as_files(&self) -> bool {
        false
    }

    /// Runs a line of the host's shell, and fails unless it succeeds.
    fn run_program(&self, _runner: &mut Runner, _command: &[u8]) -> Result<()> {
        Err(needs_a_host())
    }

    /// Starts a line of the host's shell, with a pipe to its input.
    fn start_pipe(&self, _runner: &Runner, _command: &[u8]) -> Result<Pipe> {
        Err(needs_a_host())
    }

    /// Changes a file with the user's editor, or else with this filter.
    fn edit(&self, _: &mut Runner, _original: &Original, _filter: Option<&[u8]>) -> Result<()> {
        Err(needs_a_host())
    }

    /// Shows the browser until the user leaves it.
    fn browse(&self, _runner: &mut Runner, _browser: Browser) -> Result<()> {
        Err(needs_a_host())
    }
}

impl Front for NoHost {}
