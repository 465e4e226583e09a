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

use rangemap::RangeSet;

pub use files::Memory;

use super::Ext;
use super::records::features::{BIGALLOC, Features};
use crate::base::{InodeNo, Result};
use crate::fs::{
    Census, Choice, Contested, Copies, Dispute, EntryPlace, FileSystem, FileType, Finding, Fix,
    Inode, Name, Repair,
};

impl Repair for Ext {
    fn check_repairable(&self) -> Result<()> {
        // What stands in the way may be one wrong field, which the backup has right.
        self.check_fit_once_repaired().or_else(|why| {
            let is_readable =
                self.unwritable_features().without(&[BIGALLOC]) == Features::default();
            let has_way_round = is_readable && !self.superblock_dispute()?.choices.is_empty();
            if has_way_round { Ok(()) } else { Err(why) }
        })
    }

    fn dispute(&self, about: Copies) -> Result<Dispute> {
        match about {
            Copies::Superblock => self.superblock_dispute(),
            Copies::Tables => self.descriptor_dispute(),
        }
    }

    fn guesses(&self) -> Result<Vec<Choice>> {
        self.superblock_guesses()
    }

    /// Every round starts here.
    fn mend_first<'a>(&self, findings: &'a [Finding]) -> Result<Vec<(&'a Finding, Fix)>> {
        self.is_under_repair.set(true);
        self.mend_foundations(findings)
    }

    fn mend_last(&self, note: &Finding) -> Result<Option<Fix>> {
        // The quota files are sound by now, and can be kept in step again.
        self.is_under_repair.set(false);
        self.settle(note)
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
