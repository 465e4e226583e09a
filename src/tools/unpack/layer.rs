//! What a container's layer does that a plain archive does not.
//!
//! A member called `.wh.NAME` is a *whiteout*, which removes NAME. One called `.wh..wh..opq`
//! removes all that is in its directory. Either hides only the layers below: what this layer has
//! brought stays, in whatever order the members come. And a member replaces anything of another
//! kind, even a whole tree.

use rustc_hash::FxHashSet;

use super::late::Late;
use crate::base::{InodeNo, Result};
use crate::fs::{Inode, Name, directory};
use crate::session::{Files, NameSlot};

const PREFIX: &[u8] = b".wh.";
const OPAQUE: &[u8] = b".wh..wh..opq";
/// As for a walk through the tree.
const DEEPEST: usize = 2048;

errors! {
    enum Fault {
        Invalid Nameless => "is a whiteout of no file";
        Corrupt Loop => "the directories to remove are nested too deeply, or in a circle";
    }
}

pub struct Whiteout<'a> {
    pub parents: &'a [&'a [u8]],
    /// `None` stands for all the names of the directory.
    name: Option<&'a [u8]>,
}

pub fn whiteout_in<'a>(names: &'a [&'a [u8]]) -> Option<Whiteout<'a>> {
    // The older aufs kept files of its own in such directories. They remove nothing.
    let at = names.iter().position(|name| name.starts_with(PREFIX))?;
    let hidden = if at + 1 == names.len() { &names[at][PREFIX.len()..] } else { names[at] };
    Some(Whiteout { parents: &names[..at], name: (names[at] != OPAQUE).then_some(hidden) })
}

/// The names that the layer has brought so far, each with its directory.
#[derive(Default)]
pub struct Layer(FxHashSet<(InodeNo, Vec<u8>)>);

/// A directory that is being emptied, and the names in it that are still to be looked at.
struct Level {
    directory: Inode,
    names: Vec<Vec<u8>>,
}

impl Level {
    fn of(files: &Files, directory: Inode) -> Result<Level> {
        let mut listing = directory::list(&*files.fs, &directory)?;
        let names = listing.children.into_iter().map(|child| child.name.into_vec()).collect();
        listing.damage.pop().map_or(Ok(Level { directory, names }), Err)
    }
}

impl Layer {
    /// Notes a member, and clears its slot if it is a directory and what is there is not, or the
    /// other way round. Returns whether it did.
    pub fn enter(
        &mut self,
        files: &Files,
        slot: &mut NameSlot,
        is_directory: bool,
        late: &mut Late,
    ) -> Result<bool> {
        let is_other_kind =
            slot.existing.as_ref().is_some_and(|old| old.is_directory() != is_directory);
        if is_other_kind {
            let only = Level {
                directory: files.fs.fetch_inode(slot.directory)?,
                names: vec![slot.name.clone()],
            };
            Layer::default().remove(files, only, late)?;
            slot.existing = None;
        }
        self.0.insert((slot.directory, slot.name.clone()));
        Ok(is_other_kind)
    }

    pub fn apply(
        &self,
        files: &Files,
        directory: InodeNo,
        whiteout: &Whiteout,
        late: &mut Late,
    ) -> Result<()> {
        let directory = files.fs.fetch_inode(directory)?;
        let top = match whiteout.name {
            Some(b"" | b"." | b"..") => bail!(Fault::Nameless),
            Some(name) => Level { directory, names: vec![name.to_vec()] },
            None => Level::of(files, directory)?,
        };
        self.remove(files, top, late)
    }

    /// Removes these names and all that is under them, but for what the layer has brought and the
    /// directories that lead to that.
    fn remove(&self, files: &Files, top: Level, late: &mut Late) -> Result<()> {
        let mut levels = vec![top];
        let mut emptied = None;
        while let Some(Level { directory, names }) = levels.last_mut() {
            files.environment().cancel.check()?;
            let Some(name) = names.last().cloned() else {
                emptied = levels.pop().map(|level| level.directory.number);
                continue;
            };
            let Some(old) = files.slot_in(directory, &name)?.existing else {
                names.pop();
                continue;
            };

            // A directory's name is looked at a second time, when all in it has been.
            if old.is_directory() && emptied.take() != Some(old.number) {
                ensure!(levels.len() < DEEPEST, Fault::Loop);
                levels.push(Level::of(files, old)?);
                continue;
            }

            names.pop();
            let leads_on = old.is_directory() && !Level::of(files, old.clone())?.names.is_empty();
            if !leads_on && !self.0.contains(&(directory.number, name.clone())) {
                if old.is_directory() || old.links <= Some(1) {
                    late.forget(old.number);
                }
                files.unlink(Name { directory: directory.number, name: &name }, &old)?;
            }
        }
        Ok(())
    }
}
