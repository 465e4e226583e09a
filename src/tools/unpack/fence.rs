//! Following an archive's names without ever leaving the directory that it is unpacked into.
//!
//! The usual lookup would follow `..` and symbolic links anywhere. This one keeps the trail of
//! directories from the top, and fails at any step that would leave it.

use crate::base::{Error, InodeNo, Result, text};
use crate::fs::{FileType, content};
use crate::session::{Files, NameSlot};

/// The most symbolic links that are followed for one path, as in Linux.
const MOST_SYMLINKS: u32 = 40;
/// The deepest nesting of directories that is allowed, the same as for a walk through the tree.
const DEEPEST: usize = 2048;
const LONGEST_PATH: usize = 1 << 20;

errors! {
    enum Fault {
        Invalid DotDot { name: Vec<u8> }
            => "the archive's name {} has \"..\" in it, and could lead outside the target",
                text::quoted(name);
        Invalid LeadsOutside => "a symbolic link on the way to it leads outside the target";
        Invalid Loop => "more than {MOST_SYMLINKS} symbolic links are on the way to it";
        Limit TooDeep => "is deeper than the limit of {DEEPEST} directories";
        Limit TooLong => "a name in the archive is over the limit of {LONGEST_PATH} bytes";
    }
}

/// A callback for a missing directory on the way: it makes the directory, or fails.
pub type Missing<'a> = &'a mut dyn FnMut(NameSlot) -> Result<InodeNo>;

/// The names in a member's path, without the first `strip`. It has none if it stands for the top
/// itself, and is `None` if stripping leaves nothing of it. As in GNU tar, a leading `.` counts.
pub fn names_in(path: &[u8], strip: usize) -> Result<Option<Vec<&[u8]>>> {
    ensure!(path.len() <= LONGEST_PATH, Fault::TooLong);
    ensure!(steps(path).all(|name| name != b".."), Fault::DotDot { name: path.to_vec() });

    let written = path.split(|byte| *byte == b'/').filter(|name| !name.is_empty());
    let names: Vec<&[u8]> = written.skip(strip).filter(|name| *name != b".").collect();
    Ok(Some(names).filter(|names| strip == 0 || !names.is_empty()))
}

fn steps(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|byte| *byte == b'/').filter(|name| !matches!(*name, b"" | b"."))
}

/// One path lookup that cannot leave the directory `top`.
pub struct Fence<'a> {
    files: &'a Files,
    top: InodeNo,
    /// The directories under the top that lead to where the lookup is.
    trail: Vec<InodeNo>,
    symlinks_followed: u32,
}

impl<'a> Fence<'a> {
    pub fn new(files: &'a Files, top: InodeNo) -> Fence<'a> {
        Fence { files, top, trail: Vec::new(), symlinks_followed: 0 }
    }

    /// The directory that these names lead to.
    pub fn directory(mut self, names: &[&[u8]], missing: Missing) -> Result<InodeNo> {
        for name in names {
            self.step(name, missing)?;
        }
        Ok(self.here())
    }

    fn here(&self) -> InodeNo {
        self.trail.last().copied().unwrap_or(self.top)
    }

    /// Whether the top is the root, in which case no path can lead outside it.
    fn is_everything(&self) -> bool {
        self.top == self.files.fs.root()
    }

    fn step(&mut self, name: &[u8], missing: Missing) -> Result<()> {
        if name == b".." {
            ensure!(self.trail.pop().is_some() || self.is_everything(), Fault::LeadsOutside);
            return Ok(());
        }
        ensure!(self.trail.len() < DEEPEST, Fault::TooDeep);

        let slot = self.files.slot_in(&self.files.fs.fetch_inode(self.here())?, name)?;
        match &slot.existing {
            None => self.trail.push(missing(slot)?),
            Some(found) if found.is_directory() => self.trail.push(found.number),
            Some(found) if found.kind == FileType::Symlink => {
                self.follow(&content::read_link(&*self.files.fs, found)?, missing)?;
            }
            Some(_) => bail!(Error::NotADirectory),
        }
        Ok(())
    }

    fn follow(&mut self, target: &[u8], missing: Missing) -> Result<()> {
        self.symlinks_followed += 1;
        ensure!(self.symlinks_followed <= MOST_SYMLINKS, Fault::Loop);

        if target.starts_with(b"/") {
            ensure!(self.is_everything(), Fault::LeadsOutside);
            self.trail.clear();
        }
        for name in steps(target) {
            self.step(name, missing)?;
        }
        Ok(())
    }
}
