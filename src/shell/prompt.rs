//! The interactive prompt: read a line, run it, and go round again.

use super::editor;
use super::streams::terminal_width;
use crate::base::{Error, Observer, Result};
use crate::runner::Runner;
use crate::runner::status::{Flow, Stop};
use crate::view::diagnostics::Origin;

/// Runs what the user types, until they leave.
pub fn run(runner: &mut Runner) -> Flow {
    let history = editor::history(runner);
    runner.cx.history = runner.or_stop(history)?;
    greet(runner);

    // The change after which the user was last warned against leaving.
    let mut warned_at = None;
    loop {
        // A paste may hold several lines.
        match read(runner)?.map_or(Err(Stop::Exit), |typed| run_pasted(runner, &typed)) {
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
        runner.run_typed_line(line.as_bytes())?;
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

/// The next line that the user enters, or `None` after Ctrl-D.
fn read(runner: &mut Runner) -> Flow<Option<String>> {
    loop {
        tidy_up(runner)?;
        runner.cx.show_notices();
        let prompts = (runner.prompt(false), runner.prompt(runner.cx.printer.out.color));
        let answer = editor::read_line(runner, prompts);
        if runner.signals.is_terminating() {
            return Err(Stop::Interrupted);
        }
        // Ctrl-Break, and Ctrl-C on a dumb terminal, pass the editor by. They came before this line.
        runner.signals.forget_interrupt();

        match answer {
            Ok(Some(typed)) if editor::remember(&typed) => {
                runner.cx.remember(typed.as_bytes());
                return Ok(Some(typed));
            }
            Err(Error::Interrupted) => runner.typed = Default::default(),
            answer => return runner.or_stop(answer),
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
