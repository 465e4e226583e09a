//! What `check --repair` adds for ext.
//!
//! | File | What it mends |
//! |---|---|
//! | `copies` | the choices between the superblock or the descriptors and their backups |
//! | `layout` | chooses among the next five, for a finding about the whole disk |
//! | `superblock` | its fields, its backups and its state |
//! | `descriptors`, `tables` | where each group's bitmaps and inode table are |
//! | `reserved` | the list of bad blocks, and the resize inode |
//! | `bookkeeping` | the bitmaps and the counts |
//! | `files` | inodes, maps, attributes and directories |
//!
//! `survey` finds the blocks that they must keep off. The journal, the orphans and the quotas each
//! have a `mend` in their own folder.

mod bookkeeping;
mod copies;
mod descriptors;
mod files;
mod layout;
mod reserved;
mod superblock;
mod survey;
mod tables;

use std::cell::RefCell;

use rangemap::RangeSet;

use files::Memory;

/// Mends an ext file system. It has an [`Ext`] of its own, so that ordinary commands never see the
/// liberties that it takes.
pub struct Mender {
    pub(in crate::fs::ext) fs: Ext,
    memory: RefCell<Memory>,
}

impl Mender {
    pub fn new(fs: Ext) -> Mender {
        Mender { fs, memory: RefCell::default() }
    }

    /// Makes a mender for a round of repair. It skips quota totals, inode flags and the guard on
    /// system files, since all those may be damaged.
    fn for_round(fs: &Ext) -> Mender {
        Mender::new(Ext { upkeep: Upkeep::LeftToCaller, ..fs.duplicate() })
    }

    /// Makes a mender that keeps the usual rules, for comparing copies and for the last fixes.
    fn with_upkeep(fs: &Ext) -> Mender {
        Mender::new(fs.duplicate())
    }

    /// Drops all that has been worked out, after a fix that may have changed any of it.
    pub(in crate::fs::ext) fn forget(&self) {
        self.memory.take();
        self.fs.forget();
    }
}

use super::Ext;
use super::records::features::{BIGALLOC, Features};
use crate::base::{InodeNo, Result};
use crate::fs::ext::Upkeep;
use crate::fs::{
    Census, Choice, Contested, Copies, Dispute, EntryPlace, FileSystem, FileType, Finding, Fix,
    Inode, Mend, Name, Repair,
};

impl Repair for Ext {
    fn check_repairable(&self) -> Result<()> {
        // The obstacle may be one wrong superblock field, so see whether the backup offers a way.
        self.check_fit_once_repaired().or_else(|why| {
            let is_readable =
                self.unwritable_features().without(&[BIGALLOC]) == Features::default();
            let has_way_round =
                is_readable && !Mender::with_upkeep(self).superblock_dispute()?.choices.is_empty();
            if has_way_round { Ok(()) } else { Err(why) }
        })
    }

    fn dispute(&self, about: Copies) -> Result<Dispute> {
        match about {
            Copies::Superblock => Mender::with_upkeep(self).superblock_dispute(),
            Copies::Tables => Mender::with_upkeep(self).descriptor_dispute(),
        }
    }

    fn guesses(&self) -> Result<Vec<Choice>> {
        Mender::with_upkeep(self).superblock_guesses()
    }

    fn mend_last(&self, note: &Finding) -> Result<Option<Fix>> {
        Mender::with_upkeep(self).settle(note)
    }

    fn with_mender(&self, work: &mut dyn FnMut(&dyn Mend) -> Result<()>) -> Result<()> {
        work(&Mender::for_round(self))
    }
}

impl Mend for Mender {
    fn fs(&self) -> &dyn Repair {
        &self.fs
    }

    fn mend_first<'a>(&self, findings: &'a [Finding]) -> Result<Vec<(&'a Finding, Fix)>> {
        self.mend_foundations(findings)
    }

    fn mend(&self, finding: &Finding) -> Result<Option<Fix>> {
        match self.mend_layout(finding)? {
            None => self.mend_file(finding),
            mended => Ok(mended),
        }
    }

    fn mend_bookkeeping(&self, census: &Census, used: &RangeSet<u64>) -> Result<Vec<Fix>> {
        self.rewrite_bookkeeping(census, used)?;
        self.forget();
        Ok(Vec::new())
    }

    fn copy_shared(&self, file: &Inode, contested: &mut Contested) -> Result<bool> {
        self.copy_shared_blocks(file, contested)
    }

    fn cut_broken(&self, file: &Inode) -> Result<Fix> {
        self.cut_broken_map(file)
    }

    fn rename_entry(&self, place: EntryPlace, file: &Inode, name: &[u8]) -> Result<()> {
        self.rename_entry_at(place, file, name)
    }

    fn drop_entry(&self, place: EntryPlace) -> Result<()> {
        self.drop_entry_at(place)
    }

    fn put_entry(&self, at: Name, file: InodeNo, kind: FileType) -> Result<()> {
        self.put_entry_in(at, file, kind)
    }

    fn set_dots(&self, directory: InodeNo, parent: InodeNo) -> Result<()> {
        self.set_dot_entries(directory, parent)
    }

    fn set_link_count(&self, file: InodeNo, references: u32) -> Result<()> {
        self.store_link_count(file, references)
    }

    fn remake_root(&self) -> Result<Fix> {
        self.remake_root_directory()
    }
}
