//! Running the command that another is about, as `trace`, `crash` and `expect` do.

use std::mem;
use std::rc::Rc;

use super::parse::parse_args;
use super::{Args, Command, Context, Word, dispatch, find};
use crate::base::{About, Result};
use crate::fs::FileSystem;

/// The command that these words start with.
pub(super) fn named(words: &[&Word]) -> Result<&'static Command> {
    let Some(name) = words.first() else { bail!(Invalid, "give a COMMAND to run") };
    find(&name.bytes).about(&name.bytes)
}

/// The command that these words spell, and any that it runs. Fails unless each is as declared.
pub(super) fn spelt_out(mut words: &[Word]) -> Result<Vec<(&'static Command, Args<'_>)>> {
    let mut chain = Vec::new();
    while let Some((name, rest)) = words.split_first() {
        let command = named(&[name])?;
        let args = parse_args(command, rest).about(command.name)?;

        // The inner command is the last of the operands, which are the last words.
        let replaced = command.flags.iter().any(|flag| flag.replaces_operand && args.has(*flag));
        let own = command.operands.len().saturating_sub(1 + usize::from(replaced));
        let inner =
            if command.runs_another() { args.operands.len().saturating_sub(own) } else { 0 };
        words = &words[words.len() - inner..];
        chain.push((command, args));
    }
    Ok(chain)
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
            if let Ok(fs) = fs.as_change() {
                self.session.notices.extend(fs.end_command()?);
            }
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
