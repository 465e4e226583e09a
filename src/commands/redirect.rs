//! `>` and `>>`. The output is held until the command is done, so `cat a > a` loses nothing.

use std::io::{Read, Seek};

use tempfile::SpooledTempFile;

use super::context::{Context, IntoImage};
use crate::base::{About, Error, MIB, Result};
use crate::view::advice::explain_message;
use crate::view::{Destination, Output};

/// Output beyond this many bytes is held in a temporary file.
const MOST_IN_MEMORY: usize = 1024 * 1024;

impl IntoImage {
    /// An output to run the command with, if the image can be changed.
    pub fn prepare(&self, cx: &mut Context) -> Result<Output> {
        let files = cx.changeable_files().map_err(explain_read_only);
        cx.show_notices();
        let fs = files.about(&self.path.as_path())?.fs;

        let environment = &cx.session.environment;
        let spool = SpooledTempFile::new_in(MOST_IN_MEMORY, &environment.spool_folder);
        let room = fs.block_count().saturating_mul(fs.volume().block_size());
        Ok(Output::new(Destination::Held { spool, room }, environment))
    }

    /// Fails if the file could not be written now. Changes nothing.
    pub fn rehearse(&self, cx: &mut Context) -> Result<()> {
        let files = cx.changeable_files()?;
        let opened = files.file_for_writing(&files.path(&self.path)?, false);
        let allowed = opened.and_then(|file| {
            files.fs.check_may_write(file.number, self.append).about(&self.path.as_path())
        });
        cx.session.roll_back();
        allowed
    }

    /// Writes what `out` has held into the file.
    pub fn store(&self, cx: &mut Context, out: Output) -> Result<()> {
        let Destination::Held { mut spool, .. } = out.into_destination()? else { return Ok(()) };
        let files = cx.changeable_files()?;
        let path = files.path(&self.path)?;
        let file = files.file_for_writing(&path, !self.append)?;

        let mut offset = file.size;
        let mut chunk = Vec::new();
        spool.rewind()?;
        while spool.by_ref().take(MIB).read_to_end(&mut chunk)? > 0 {
            files.write_all(file.number, offset, &chunk).about(&path)?;
            offset += chunk.len() as u64;
            chunk.clear();
        }
        Ok(())
    }
}

/// Whoever uses `>` on a read-only image has most likely taken it to write on the host.
fn explain_read_only(error: Error) -> Error {
    let Error::ReadOnly(why) = error else { return error };
    let why = explain_message(&why);
    error!(ReadOnly, "{why} (`>` writes in the image; `get` copies to the host)")
}
