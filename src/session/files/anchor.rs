//! How the session holds on to a file or a directory from one command to the next.

use super::Files;
use super::lookup::Follow;
use super::path::ImagePath;
use super::rename::Renamed;
use crate::base::clock::Time;
use crate::base::{InodeNo, Notes, Result};
use crate::fs::{FileSystem, FileType, Inode, content};

/// An inode number, with enough beside it to tell whether it is still the same file after another
/// program has changed the image. That program may have given the number to a new file.
#[derive(Clone)]
pub struct Anchor {
    pub inode: InodeNo,
    /// When the file was created, if the format records that.
    born: Option<Time>,
    /// The entry that led to it, unless it was reached by number.
    entry: Option<KnownEntry>,
}

#[derive(Clone)]
struct KnownEntry {
    directory: InodeNo,
    name: Vec<u8>,
}

impl KnownEntry {
    /// The inode that the entry names now, if it is still there and can be read.
    fn look_up(&self, fs: &dyn FileSystem) -> Option<InodeNo> {
        let directory = content::live_inode(fs, self.directory).ok()?;
        if !directory.is_directory() {
            return None;
        }
        fs.lookup(&directory, &self.name, &mut Notes::silent()).ok()?
    }
}

impl Anchor {
    /// The root directory, which is the same directory in any state of the image.
    pub(in crate::session) fn root(fs: &dyn FileSystem) -> Anchor {
        Anchor { inode: fs.root(), born: None, entry: None }
    }

    /// Takes note of the new name, if it is this file that was renamed.
    pub(in crate::session) fn follow_rename(&mut self, renamed: &Renamed) {
        if self.inode == renamed.old_number {
            let slot = &renamed.slot;
            self.entry = Some(KnownEntry { directory: slot.directory, name: slot.name.clone() });
        }
    }

    /// Whether the number surely stands for the file that it stood for.
    pub(in crate::session) fn still_holds(&self, fs: &dyn FileSystem, kind: FileType) -> bool {
        let Ok(inode) = content::live_inode(fs, self.inode) else { return false };
        if self.inode == fs.root() {
            return true;
        }
        if inode.kind != kind || inode.born != self.born {
            return false;
        }

        match &self.entry {
            Some(entry) => entry.look_up(fs) == Some(self.inode),
            // With no name to go by, the time of creation is the only evidence.
            None => self.born.is_some(),
        }
    }
}

impl Files {
    /// An anchor for `inode`, which `path` has just led to.
    pub fn anchor(&self, path: &ImagePath, inode: &Inode) -> Result<Anchor> {
        let mut entry = None;
        if !path.last_name().is_empty() {
            let slot = self.slot(path, Follow::Yes)?;
            entry = Some(KnownEntry { directory: slot.directory, name: slot.name });
        }
        Ok(Anchor { inode: inode.number, born: inode.born, entry })
    }
}
