//! The terminal as the runner's [`Front`].

use std::fs::File;

use super::{browse, edit, editor, pager, platform, programs};
use crate::base::{Cancel, Result};
use crate::commands::{Keyboard, Word};
use crate::host::platform::input_ready;
use crate::runner::signals::Signals;
use crate::runner::status::Status;
use crate::runner::{Front, Pipe, Reply, Runner};
use crate::tools::browse::Browser;
use crate::tools::edit::Original;

/// How long a wait for a typed line lasts before the cancel flag is looked at again.
const WAIT_MILLIS: u32 = 500;

pub struct Terminal;

impl Front for Terminal {
    fn keyboard(&self) -> Option<Keyboard> {
        Some(read_keyboard)
    }

    fn read_line(&self, runner: &mut Runner, reply: Reply) -> Result<Option<Vec<u8>>> {
        editor::read_reply(runner, reply)
    }

    fn has_keyboard(&self) -> bool {
        File::open(platform::TERMINAL).is_ok()
    }

    fn dispatch_paged(&self, runner: &mut Runner, words: &[Word]) -> Result<()> {
        pager::dispatch_paged(runner, words)
    }

    fn run_program(&self, runner: &mut Runner, command: &[u8]) -> Result<()> {
        programs::run_on_host(runner, command)
    }

    fn start_pipe(&self, runner: &Runner, command: &[u8]) -> Result<Pipe> {
        programs::start_pipe(runner, command)
    }

    fn edit(&self, runner: &mut Runner, original: &Original, filter: Option<&[u8]>) -> Result<()> {
        edit::run_edit(runner, original, filter)
    }

    fn browse(&self, runner: &mut Runner, browser: Browser) -> Result<()> {
        browse::run_browser(runner, browser)
    }
}

/// Catches the signals from now on. In a script, a second Ctrl-C ends the process at once.
pub fn catch_signals(signals: &Signals, is_interactive: bool) -> Result<()> {
    let second_ends_with = (!is_interactive).then(|| Status::Interrupted.code().into());
    Ok(platform::catch_signals(&signals.cancel.flag, &signals.terminating, second_ends_with)?)
}

/// Waits for a line from the terminal, wherever the standard input leads.
fn read_keyboard(cancel: &Cancel) -> Result<Option<Vec<u8>>> {
    let keyboard = File::open(platform::TERMINAL)?;
    while !input_ready(&keyboard, WAIT_MILLIS) {
        cancel.check()?;
    }

    let mut line = Vec::new();
    let outcome = platform::read_typed_line(keyboard, &mut line);
    cancel.check()?;
    outcome?;
    Ok(Some(line).filter(|line| !line.is_empty()))
}
