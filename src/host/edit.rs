//! The copy of a file that `edit` gives to the host's editor.

use std::fs::File;
use std::path::Path;

use super::compare::HostBytes;
use super::platform;
use crate::base::{About, Error, Result};
use crate::fs::content;
use crate::session::Files;
use crate::tools::edit::{Original, write_back};

errors! {
    enum Fault {
        Invalid CopyNotAFile => "is no longer a regular file";
    }
}

/// Fills an empty host file with the original's bytes and holes.
pub fn copy_out(files: &Files, original: &Original, copy: &File) -> Result<()> {
    let Some(inode) = &original.inode else { return Ok(()) };
    let mut buffer = Vec::new();
    content::segments(&*files.fs, inode, 0..inode.size, &mut |segment| {
        if segment.is_hole() {
            return Ok(());
        }
        segment.each_chunk(&*files.fs, &mut buffer, &mut |offset, chunk| {
            platform::write_all_at(copy, offset, chunk).about("its copy")
        })
    })
    .and_then(|()| copy.set_len(inode.size).about("its copy"))
    .about(&original.path)
}

/// Makes the original equal to its copy.
pub fn copy_back(files: &Files, original: &Original, copy: &Path) -> Result<()> {
    ensure!(copy.metadata().about(copy)?.is_file(), Error::from(Fault::CopyNotAFile).about(copy));
    let mut bytes = HostBytes::open(copy)?;
    let size = bytes.size;
    write_back(files, original, &mut bytes, size)
}
