//! What is made only once all the regular files are written: links and special files.
//!
//! A hard link has to wait for its file. A symbolic link must wait for everything, since anything
//! written after it could pass through it and land outside the target.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashSet;

use super::attributes::{AttributeSource, HostAttributes};
use super::creating::{Creator, Target};
use super::faults::Fault;
use crate::base::{About, Attempt, Cancel, InodeNo, Observer, Result};
use crate::host::platform::{self, Special};

/// Something to make at the end.
pub struct Late {
    pub target: Target,
    pub kind: LateKind,
    /// The inode in the image that this is a copy of.
    pub inode: InodeNo,
}

/// The kind of link or special file to make.
pub enum LateKind {
    /// Another name for the copy that is at `first`.
    HardLink {
        first: PathBuf,
    },
    Symlink {
        points_to: Vec<u8>,
    },
    Special(Special),
}

/// Makes the links and special files, symbolic links last. `unwritten` has the files
/// that could not be copied.
pub fn make_all(
    mut all: Vec<Late>,
    creator: &Creator,
    unwritten: &FxHashSet<PathBuf>,
    cancel: &Cancel,
    source: &AttributeSource,
    observer: &mut dyn Observer,
) -> Result<()> {
    all.sort_by_key(|late| matches!(late.kind, LateKind::Symlink { .. }));

    for late in all {
        cancel.check()?;
        let mut attributes = source.by_number(late.inode, &late.target.path, observer)?;
        if matches!(late.kind, LateKind::Symlink { .. }) {
            attributes = attributes.without_mode();
        }
        let made = creator.create(&late.target, |path| late.make_at(path, &attributes, unwritten));
        observer.attempt(made.about(&late.target.path))?;
    }
    Ok(())
}

impl Late {
    fn make_at(
        &self,
        path: &Path,
        attributes: &HostAttributes,
        unwritten: &FxHashSet<PathBuf>,
    ) -> Result<()> {
        match &self.kind {
            LateKind::HardLink { first } => {
                ensure!(!unwritten.contains(first), Fault::FirstNameFailed);
                return link_or_copy(first, path, attributes);
            }
            LateKind::Symlink { points_to } => platform::make_symlink(points_to, path)?,
            LateKind::Special(special) => platform::make_special(*special, path)?,
        }
        attributes.apply(path)
    }
}

/// Makes a hard link, or a copy where the host's file system has no hard links.
fn link_or_copy(first: &Path, path: &Path, attributes: &HostAttributes) -> Result<()> {
    let Err(error) = fs::hard_link(first, path) else { return Ok(()) };

    // Copying would write through whatever has the name, so it must be vacant.
    if error.kind() == ErrorKind::AlreadyExists || path.symlink_metadata().is_ok() {
        return Err(error.into());
    }
    fs::copy(first, path)?;
    attributes.apply(path)
}
