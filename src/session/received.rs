//! Where copies land, for `cp` and `put`.

use rustc_hash::FxHashSet;

use super::Files;
use super::path::Place;
use crate::base::{Error, InodeNo, Result};
use crate::fs::{FileType, NewNode};

/// What one command has copied so far, so that it never overwrites its own output.
#[derive(Default)]
pub struct Received {
    /// The inodes that it has filled.
    files: FxHashSet<InodeNo>,
    /// The names that it has used, of those inodes that have several.
    names: FxHashSet<(InodeNo, Vec<u8>)>,
    linked: FxHashSet<InodeNo>,
}

impl Received {
    /// Notes that the command uses this name of a file that has others.
    pub fn note_link(&mut self, place: &Place, file: InodeNo) {
        self.linked.insert(file);
        self.names.insert((place.directory, place.name.clone()));
    }

    /// Fails if the command has already copied something to this name.
    pub fn check_unused(&self, place: &Place) -> Result<()> {
        let Some(old) = place.existing.as_ref().filter(|old| self.files.contains(&old.number))
        else {
            return Ok(());
        };
        let is_another_name = self.linked.contains(&old.number)
            && !self.names.contains(&(place.directory, place.name.clone()));
        ensure!(is_another_name, Invalid, "two of the sources have this name");
        Ok(())
    }
}

impl Files {
    /// Makes `place` ready to receive a copy: a directory is merged into, a file is emptied, and
    /// anything else is replaced. `has_links` says that the copy will get more names.
    pub(super) fn receive(
        &self,
        mut place: Place,
        node: &NewNode,
        has_links: bool,
        received: &mut Received,
    ) -> Result<InodeNo> {
        received.check_unused(&place)?;
        let old = place.existing.take();
        let has_links = has_links || old.as_ref().is_some_and(|old| old.links > Some(1));

        let number = match old {
            None => self.create_at(&place, node)?,
            Some(old) => match (node.kind, old.kind) {
                (FileType::Directory, FileType::Directory) => return Ok(old.number),
                (FileType::Directory, _) => return Err(Error::NotADirectory),
                (_, FileType::Directory) => return Err(Error::IsADirectory),
                // An old hard link must not make two different files one.
                (FileType::File, FileType::File) if !received.files.contains(&old.number) => {
                    self.fs.truncate(old.number, 0)?;
                    old.number
                }
                _ => {
                    self.unlink(place.at(), &old)?;
                    self.create_at(&place, node)?
                }
            },
        };

        if node.kind != FileType::Directory {
            received.files.insert(number);
            if has_links {
                received.note_link(&place, number);
            }
        }
        Ok(number)
    }
}
