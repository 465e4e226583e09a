//! Running the command that another is about, as `trace`, `crash` and `expect` do.

use std::mem;
use std::rc::Rc;

use super::{Command, Context, Word, dispatch, find};
use crate::base::{About, Result};
use crate::fs::FileSystem;

/// The command that these words start with.
pub(super) fn named(words: &[&Word]) -> Result<&'static Command> {
    let Some(name) = words.first() else { bail!(Invalid, "give a COMMAND to run") };
    find(&name.bytes).about(&name.bytes)
}

impl Context {
    /// Empties the caches and starts a trace, if this command can be traced.
    pub(super) fn start_trace(&mut self, words: &[&Word]) -> Result<Rc<dyn FileSystem>> {
        let command = named(words)?;
        ensure!(command.traceable, Invalid, "cannot run `{}`", command.name);

        // An image is checked once before its first change. Keep that out of the trace.
        let _ = self.session.changeable_files();
        let fs = self.session.files()?.fs;
        fs.forget();
        fs.volume().start_trace();
        Ok(fs)
    }

    /// Runs a command, and puts it through the file system's log if it has one.
    pub(super) fn run_traced(&mut self, words: &[&Word], fs: &dyn FileSystem) -> Result<()> {
        let outcome = self.run_inner(words).and_then(|()| {
            self.session.notices.extend(fs.as_change()?.end_command()?);
            Ok(())
        });
        // Whatever follows the command's own output starts on a new line.
        outcome.and(self.printer.out.finish_line())
    }

    /// Runs a command. If the line has a `>`, that takes its output.
    pub(super) fn run_inner(&mut self, words: &[&Word]) -> Result<()> {
        let words: Vec<Word> = words.iter().copied().cloned().collect();
        let Some(file) = self.inner_redirect.take() else { return dispatch(self, &words) };

        let held = file.prepare(self)?;
        let own = self.divert(held);
        let outcome = dispatch(self, &words);
        let held = mem::replace(&mut self.printer.out, own);

        outcome?;
        file.store(self, held)
    }
}
