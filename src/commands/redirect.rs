//! `>` and `>>`. The output is held until the command is done, so `cat a > a` loses nothing.

use super::context::{Context, IntoImage};
use crate::base::{About, Error, Result};
use crate::view::advice::explain_message;
use crate::view::{Destination, Held, Output};

impl IntoImage {
    /// An output to run the command with, if the image can be changed.
    pub fn prepare(&self, cx: &mut Context) -> Result<Output> {
        let files = cx.session.changeable_files().map_err(explain_read_only);
        cx.show_notices();
        let fs = files.about(&self.path.as_path())?.fs;

        let environment = &cx.session.environment;
        let room = fs.block_count().saturating_mul(fs.volume().block_size());
        Ok(Output::new(Destination::Held(Held::new(room, environment)), environment))
    }

    /// Fails if the file could not be written now. Changes nothing.
    pub fn rehearse(&self, cx: &mut Context) -> Result<()> {
        let files = cx.session.changeable_files()?;
        let opened = files.file_for_writing(&files.path(&self.path)?, false);
        let allowed = opened.and_then(|file| {
            files
                .fs
                .as_change()?
                .check_may_write(file.number, self.append)
                .about(&self.path.as_path())
        });
        cx.session.roll_back();
        allowed
    }

    /// Writes what `out` has held into the file.
    pub fn store(&self, cx: &mut Context, out: Output) -> Result<()> {
        let Destination::Held(held) = out.into_destination()? else { return Ok(()) };
        let files = cx.session.changeable_files()?;
        let path = files.path(&self.path)?;
        let file = files.file_for_writing(&path, !self.append)?;

        let mut offset = file.size;
        held.each_chunk(|chunk| {
            files.write_all(file.number, offset, chunk).about(&path)?;
            offset += chunk.len() as u64;
            Ok(())
        })
    }
}

/// Whoever uses `>` on a read-only image has most likely taken it to write on the host.
fn explain_read_only(error: Error) -> Error {
    let Error::ReadOnly(why) = error else { return error };
    let why = explain_message(&why);
    error!(ReadOnly, "{why} (`>` writes in the image; `get` copies to the host)")
}
