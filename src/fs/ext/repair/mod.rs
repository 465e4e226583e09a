//! What `check --repair` adds for ext.
//!
//! | File | What it mends |
//! |---|---|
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
mod descriptors;
mod layout;
mod reserved;
mod superblock;
mod survey;
mod tables;

use rangemap::RangeSet;

pub(super) use survey::if_sound;

use super::Ext;
use crate::base::Result;
use crate::fs::{Census, Contested, Finding, Fix, Inode, Read, Repair, cannot_mend};

impl Repair for Ext {
    fn check_repairable(&self) -> Result<()> {
        self.check_fit_once_repaired()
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
        self.mend_layout(finding)
    }

    fn mend_bookkeeping(&self, census: &Census, used: &RangeSet<u64>) -> Result<Vec<Fix>> {
        self.rewrite_bookkeeping(census, used)?;
        self.forget();
        Ok(Vec::new())
    }

    fn copy_shared(&self, _: &Inode, _: &mut Contested) -> Result<bool> {
        Err(cannot_mend(self.name()))
    }

    fn cut_broken(&self, _: &Inode) -> Result<Fix> {
        Err(cannot_mend(self.name()))
    }
}
