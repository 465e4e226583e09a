//! What `check --repair` adds for ext.

mod bookkeeping;

use rangemap::RangeSet;

use super::Ext;
use crate::base::Result;
use crate::fs::{Census, Contested, Finding, Fix, Inode, Read, Repair, cannot_mend};

impl Repair for Ext {
    fn check_repairable(&self) -> Result<()> {
        self.check_fit_once_repaired()
    }

    fn mend(&self, _: &Finding) -> Result<Option<Fix>> {
        self.is_under_repair.set(true);
        Ok(None)
    }

    fn mend_bookkeeping(&self, census: &Census, used: &RangeSet<u64>) -> Result<Vec<Fix>> {
        self.is_under_repair.set(true);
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
