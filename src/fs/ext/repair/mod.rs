//! What `check --repair` adds for ext.

mod bookkeeping;
mod files;

use rangemap::RangeSet;

pub use files::Memory;

use super::Ext;
use crate::base::{InodeNo, Result};
use crate::fs::{Census, Contested, EntryPlace, FileType, Finding, Fix, Inode, Name, Read, Repair};

impl Repair for Ext {
    fn check_repairable(&self) -> Result<()> {
        self.check_fit_once_repaired()
    }

    fn mend(&self, finding: &Finding) -> Result<Option<Fix>> {
        self.is_under_repair.set(true);
        self.mend_file(finding)
    }

    fn mend_bookkeeping(&self, census: &Census, used: &RangeSet<u64>) -> Result<Vec<Fix>> {
        self.is_under_repair.set(true);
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
