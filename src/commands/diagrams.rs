//! `--svg`: running a command for its diagram, in place of its text.

use std::path::Path;
use std::{io, mem};

use super::context::Context;
use super::flag::{Flag, Operand};
use super::word::Word;
use crate::base::readers::Readers;
use crate::base::{About, ByteOffset, Environment, Found, Result};
use crate::view::diagram::Drawing;
use crate::view::{Destination, Output};

pub const FIELDS: Flag = Flag::long("fields", "colour each field's bytes, and say what it is");
pub const SVG: Flag =
    Flag::long("svg", "draw it, for a slide; - is the output").value("HOSTFILE", Operand::Host);

errors! {
    enum Fault {
        Invalid NothingToDraw => "there is nothing here to draw";
        Invalid InTheWay => "exists and is no SVG, so it is not overwritten";
    }
}

impl Word {
    /// Whether this is `--svg`, which makes a command that only reads write a host file.
    pub fn asks_for_diagram(&self) -> bool {
        self.bytes.starts_with(b"--svg")
    }
}

impl Context {
    /// Runs a command, and writes what it draws to `target`. The diagram of a damaged file is
    /// written too, though its command fails.
    pub(super) fn draw_into(
        &mut self,
        target: &Word,
        command: impl FnOnce(&mut Context) -> Result<()>,
    ) -> Result<()> {
        let path = if target.bytes == b"-" { None } else { Some(self.host_path(target)?) };
        let nowhere =
            Output::new(Destination::Stream(Box::new(io::sink())), &self.session.environment);
        let usual = self.divert(nowhere);
        let outer = self.printer.drawing.replace(Drawing::default());

        let outcome = command(self);
        let drawing = mem::replace(&mut self.printer.drawing, outer).unwrap_or_default();
        self.printer.out = usual;

        let is_whole = !outcome.as_ref().is_err_and(|why| why.stops_command() || drawing.is_full());
        let Some(svg) = drawing.to_svg().filter(|_| is_whole) else {
            return outcome.and(Err(Fault::NothingToDraw.into()));
        };
        match path {
            Some(path) => self.write_svg(&path, &svg).about(&path)?,
            None => self.printer.out.contents(svg.as_bytes())?,
        }
        outcome
    }

    /// An old diagram is replaced. Any other file may be an image that was named by mistake.
    fn write_svg(&mut self, path: &Path, svg: &str) -> Result<()> {
        let readers = self.session.image()?.readers()?;
        let environment = &self.session.environment;
        if let Ok(Found::File { length: 1.. }) = environment.host.look_at(path) {
            let start = environment.host.peek(path, 0, 5)?;
            ensure!(start == b"<svg " || start == b"<?xml", Fault::InTheWay);
        }

        self.write_document(path, svg, readers)
    }

    /// Makes a host file with this text, and hands it over.
    pub fn write_document(&self, path: &Path, text: &str, readers: Readers) -> Result<()> {
        write_text(&self.session.environment, path, text, readers)?;
        self.host_files.hand_over(path);
        Ok(())
    }
}

/// Makes a host file with this text, in place of any that has its name.
pub(super) fn write_text(
    environment: &Environment,
    path: &Path,
    text: &str,
    readers: Readers,
) -> Result<()> {
    let file = environment.host.create_file(path, true, readers)?;
    let device = file.device()?;
    device.write_unreferenced(ByteOffset(0), text.as_bytes())?;
    device.begin_batch()?.commit()?;
    drop(device);
    file.finish(&environment.cancel)
}
