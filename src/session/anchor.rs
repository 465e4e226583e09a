//! How the session holds on to a file or a directory.

use super::path::Place;
use super::{Files, Follow, ImagePath};
use crate::base::clock::Time;
use crate::base::{InodeNo, Notes, Result};
use crate::fs::{FileType, Inode, Read, content};

/// An inode number, with enough beside it to tell whether it is still the same file after another
/// program has changed the image. That program may have given the number to a new one.
#[derive(Clone)]
pub struct Anchor {
    pub inode: InodeNo,
    born: Option<Time>,
    /// The directory and name that led to it, unless it was reached by number.
    entry: Option<(InodeNo, Vec<u8>)>,
}

impl Anchor {
    /// The root directory is the same directory in any state of the image.
    pub(super) fn root(fs: &dyn Read) -> Anchor {
        Anchor { inode: fs.root(), born: None, entry: None }
    }

    /// Follows the file to the name that it has been moved to.
    pub(super) fn note_moved(&mut self, old: InodeNo, place: &Place) {
        if self.inode == old {
            self.entry = Some((place.directory, place.name.clone()));
        }
    }

    /// Whether the number surely stands for the file that it stood for.
    pub(super) fn still_holds(&self, fs: &dyn Read, kind: FileType) -> bool {
        let Ok(inode) = content::live_inode(fs, self.inode) else { return false };
        if self.inode == fs.root() {
            return true;
        }
        if inode.kind != kind || inode.born != self.born {
            return false;
        }
        let Some((directory, name)) = &self.entry else { return self.born.is_some() };
        let Ok(directory) = content::live_inode(fs, *directory) else { return false };
        directory.is_directory()
            && matches!(fs.lookup(&directory, name, &mut Notes::silent()), Ok(Some(found)) if found == self.inode)
    }
}

impl Files {
    /// An anchor for `inode`, which `path` has just led to.
    pub fn anchor(&self, path: &ImagePath, inode: &Inode) -> Result<Anchor> {
        let mut entry = None;
        if !path.last_name().is_empty() {
            let place = self.locate(path, Follow::Yes)?;
            entry = Some((place.directory, place.name));
        }
        Ok(Anchor { inode: inode.number, born: inode.born, entry })
    }
}
