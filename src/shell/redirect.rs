//! Sending a command's output to a file in the image or to the host's shell.
//!
//! A host command is the rest of the line exactly as typed. Nothing is expanded into it, so
//! nothing read from an image can become part of one.

use std::io::{Read, Seek};
use std::process::{ExitStatus, Stdio};

use tempfile::SpooledTempFile;

use super::parser::Redirect;
use super::runner::{Flow, Shell, Stop};
use crate::base::{About, MIB, Result, interrupt, platform};
use crate::commands::Word;
use crate::view::{Output, Sink};

fn judge(status: ExitStatus) -> Result<()> {
    interrupt::check()?;
    match status.code() {
        Some(0) => Ok(()),
        Some(code) => bail!(Invalid, "the host command failed with status {code}"),
        None => bail!(Invalid, "the host command was ended by a signal"),
    }
}

impl Shell {
    /// Runs one statement as one transaction.
    pub(super) fn run_redirected(&mut self, words: &[Word], redirect: Option<Redirect>) -> Flow {
        let flow = match redirect {
            None => self.run_command(words),
            Some(Redirect::Image { path, append }) => self.run_into_image(words, &path, append),
            Some(Redirect::Host(command)) => self.run_into_host(words, &command),
        };
        let finished = self.cx.session.finish(&self.cx.label);
        self.check(finished).and(flow)
    }

    fn run_with_output(&mut self, words: &[Word], mut out: Output) -> (Flow, Output) {
        out.json = self.cx.out.json;
        let own = std::mem::replace(&mut self.cx.out, out);
        let flow = self.run_command(words);
        (flow, std::mem::replace(&mut self.cx.out, own))
    }

    /// The output is held until the command is done, so `cat a > a` loses nothing.
    fn run_into_image(&mut self, words: &[Word], path: &Word, append: bool) -> Flow {
        self.cx.origin.command = words.first().map(|word| word.as_path().to_string());
        let files = self.cx.changeable_files();
        self.cx.show_notices();
        let fs = self.check(files.about(path.as_path()))?.fs;
        let held = Sink::Held(
            SpooledTempFile::new(MIB as usize),
            fs.block_count() * fs.volume().block_size(),
        );
        drop(fs);
        let (flow, out) = self.run_with_output(words, Output::new(held));
        flow?;
        let stored = out.into_sink().and_then(|sink| self.store(sink, path, append));
        if stored.is_err() {
            self.cx.session.roll_back();
        }
        self.check(stored)
    }

    fn store(&mut self, sink: Sink, path: &Word, append: bool) -> Result<()> {
        let Sink::Held(mut held, _) = sink else { return Ok(()) };
        let files = self.cx.changeable_files()?;
        let path = files.path(path)?;
        let file = files.file_for_writing(&path, !append)?;
        let (mut offset, mut chunk) = (file.size, Vec::new());
        held.rewind()?;
        while held.by_ref().take(MIB).read_to_end(&mut chunk)? > 0 {
            files.write_all(file.number, offset, &chunk).about(&path)?;
            offset += chunk.len() as u64;
            chunk.clear();
        }
        Ok(())
    }

    /// The host is about to see the image, and to write to our terminal.
    fn prepare_for_host(&mut self, symbol: &str) -> Flow {
        self.cx.origin.command = Some(symbol.into());
        let ready = self.cx.check_host_allowed().and_then(|()| self.settle());
        self.check(ready)
    }

    fn run_into_host(&mut self, words: &[Word], command: &[u8]) -> Flow {
        self.prepare_for_host("|")?;
        let started = std::io::pipe().and_then(|(reader, writer)| {
            Ok((platform::shell_command(command).stdin(reader).spawn()?, writer))
        });
        let (mut child, writer) = self.check(started.about("the host's shell"))?;
        let sink = platform::pipe_as_file(writer)
            .map_or_else(|writer| Sink::Stream(Box::new(writer)), Sink::File);
        let (flow, out) = self.run_with_output(words, Output::new(sink));
        // A reader that stops early, as `head` does, is no failure.
        drop(out.into_sink());
        let ended = child.wait().map_err(Into::into).and_then(judge);
        match flow {
            Ok(()) | Err(Stop::Closed) => self.check(ended),
            failed => failed,
        }
    }

    pub(super) fn run_host(&mut self, command: &[u8]) -> Flow {
        self.prepare_for_host("!")?;
        // It must not swallow the rest of a piped script.
        let input = if self.stdin_is_script { Stdio::null() } else { Stdio::inherit() };
        let ended = platform::shell_command(command)
            .stdin(input)
            .status()
            .about("the host's shell")
            .and_then(judge);
        self.check(ended)
    }
}
