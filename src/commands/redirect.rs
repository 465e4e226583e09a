//! `>` and `>>`. The output is held until the command is done, so `cat a > a` loses nothing.

use std::io::{Read, Seek};

use tempfile::SpooledTempFile;

use super::{Context, Word};
use crate::base::{About, Error, MIB, Result};
use crate::view::{Destination, Output};

/// A file in the image that is to take a command's output.
pub struct IntoImage {
    pub path: Word,
    pub append: bool,
}

impl IntoImage {
    /// An output to run the command with, if the image can be changed.
    pub fn prepare(&self, cx: &mut Context) -> Result<Output> {
        let files = cx.changeable_files().map_err(|error| match error {
            Error::ReadOnly(why) => {
                error!(ReadOnly, "{why} (`>` writes in the image; `get` copies to the host)")
            }
            other => other,
        });
        cx.show_notices();
        let fs = files.about(&self.path.as_path())?.fs;
        let most = fs.block_count() * fs.volume().block_size();
        Ok(Output::new(Destination::Held(SpooledTempFile::new(MIB as usize), most)))
    }

    /// Fails if the file could not be written now. Changes nothing.
    pub fn rehearse(&self, cx: &mut Context) -> Result<()> {
        let files = cx.changeable_files()?;
        let outcome = files.file_for_writing(&files.path(&self.path)?, false);
        cx.session.roll_back();
        outcome.map(drop)
    }

    /// Writes what `out` has held.
    pub fn store(&self, cx: &mut Context, out: Output) -> Result<()> {
        let Destination::Held(mut held, _) = out.into_sink()? else { return Ok(()) };
        let files = cx.changeable_files()?;
        let path = files.path(&self.path)?;
        let file = files.file_for_writing(&path, !self.append)?;
        let (mut offset, mut chunk) = (file.size, Vec::new());
        held.rewind()?;
        while held.by_ref().take(MIB).read_to_end(&mut chunk)? > 0 {
            files.write_all(file.number, offset, &chunk).about(&path)?;
            offset += chunk.len() as u64;
            chunk.clear();
        }
        Ok(())
    }
}
