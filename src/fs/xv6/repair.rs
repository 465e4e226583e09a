//! What `check --repair` adds for this format.

use rangemap::RangeSet;

use super::Xv6;
use crate::base::Result;
use crate::fs::{Census, Contested, Finding, Fix, Inode, Read, Repair, cannot_mend};

impl Repair for Xv6 {
    fn mend(&self, _: &Finding) -> Result<Option<Fix>> {
        Ok(None)
    }

    fn mend_bookkeeping(&self, _: &Census, _: &RangeSet<u64>) -> Result<Vec<Fix>> {
        Err(cannot_mend(self.name()))
    }

    fn copy_shared(&self, _: &Inode, _: &mut Contested) -> Result<bool> {
        Err(cannot_mend(self.name()))
    }

    fn cut_broken(&self, _: &Inode) -> Result<Fix> {
        Err(cannot_mend(self.name()))
    }
}
