//! `get --tar` into a file on the host, which is left as it was if the archive cannot be finished.

use std::fs::File;
use std::io::IsTerminal;
use std::path::Path;

use super::attributes::HostAttributes;
use super::creating::{Creator, Target};
use super::export::file_to_replace;
use super::faults::{Fault, Notice};
use crate::base::{About, Error, Forwarding, Observer, Result};
use crate::host::waiting;
use crate::session::image::Image;
use crate::session::{Files, ImagePath};
use crate::tools::pack::{Reading, pack};
use crate::tools::tar::ArchivePart;

const PACKED_ENDINGS: [&str; 7] = ["gz", "tgz", "xz", "txz", "zst", "tzst", "bz2"];

/// Writes the sources to `path` as an archive.
pub fn get_tar_file(
    files: &Files,
    image: &Image,
    sources: &[ImagePath],
    reading: Reading,
    path: &Path,
    observer: &mut dyn Observer,
) -> Result<()> {
    ensure!(!path.is_dir(), Error::IsADirectory.about(path));
    let creator = Creator::new(image.host_files());
    creator.check_unprotected(path).about(path)?;
    if path.extension().is_some_and(|found| PACKED_ENDINGS.iter().any(|end| found == *end)) {
        observer.note(Notice::NotPacked { path: path.to_owned() }.into());
    }

    let cancel = &files.environment().cancel;
    let mut write = |file: &File| {
        let mut written = 0;
        let take = |ArchivePart(bytes), observer: &mut dyn Observer| {
            let outcome = waiting::write_all(file, &bytes, cancel);
            // A write that was cancelled fails too, and must be reported as cancelled.
            cancel.check()?;
            outcome.about(path)?;

            written += bytes.len() as u64;
            observer.progress(written, None);
            Ok(())
        };
        pack(files, sources, reading, &mut Forwarding { observer: &mut *observer, take })?;
        Ok(written)
    };

    // A fifo or a tape is written to, and not replaced.
    if path.metadata().is_ok_and(|found| !found.is_file()) {
        let file = waiting::open(path, true, cancel).about(path)?;
        ensure!(!file.is_terminal(), Error::from(Fault::Terminal).about(path));
        return write(&file).map(drop);
    }

    let target = Target { path: file_to_replace(path.to_owned())?, may_replace: true };
    let attributes = HostAttributes::plain(image.readers()?.mode_in_group(None));
    match creator.write_file(&target, 0, &attributes, write) {
        Err(error @ Error::About(..)) => Err(error),
        outcome => outcome.about(path),
    }
}
