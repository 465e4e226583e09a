//! Quotas: how much space and how many inodes each user, group and project has in use.
//!
//! With the `quota` feature the totals are in up to three hidden files, and e2fsck checks them.
//! Every change to an inode passes through `edit_inode`, so they are kept up in one place: by
//! comparing what the inode is charged before and after. We act as root, whom no limit binds.
//!
//! `records` has the format, `survey` reads a file, `file` adds to one, `audit` is for `check`
//! and `mend` for its repair.

mod audit;
mod file;
mod mend;
mod records;
mod survey;

use super::Ext;
use super::records::features::{EA_INODE, QUOTA};
use super::records::{attribute, inode};
use crate::base::{InodeNo, Result, Role};
use crate::fs::ext::Upkeep;
use file::Place;
use records::{Kind, Totals};
use survey::{Survey, survey};

/// The survey of each quota file, from when it is first changed.
#[derive(Default)]
pub struct Surveys([Option<Survey>; 3]);

/// What one inode adds to the totals, and whose they are.
struct Charge {
    /// In the order of [`Kind::ALL`].
    ids: [u32; 3],
    totals: Totals,
}

/// The quota files, which hold each owner's totals.
pub struct Quotas<'a> {
    pub(in crate::fs::ext) fs: &'a Ext,
}

impl Quotas<'_> {
    /// Edits an inode's record, and brings the totals into line with what that did.
    pub(super) fn edit_with_quotas<T>(
        &self,
        number: InodeNo,
        edit: impl FnOnce(&mut [u8]) -> T,
    ) -> Result<T> {
        let (before, result, after) = self
            .fs
            .edit_unsealed(number, |record| (record.to_vec(), edit(record), record.to_vec()))?;
        let (mut old, mut new) =
            (self.charge_for(number, &before), self.charge_for(number, &after));

        // The first link starts a new life, whatever the record had left over from its last.
        if inode::LINKS.get(&before) == 0 && inode::LINKS.get(&after) > 0 {
            old.totals = Totals::default();
        }

        // The inodes that hold its attributes go with it to a new owner.
        if old.ids != new.ids && old.totals.inodes > 0 && new.totals.inodes > 0 {
            let holders = self.count_attribute_inodes(number)?;
            old.totals.inodes += holders;
            new.totals.inodes += holders;
        }

        for kind in Kind::ALL {
            let (from, to) = (old.ids[kind as usize], new.ids[kind as usize]);
            if from == to {
                self.add_to_totals(kind, to, new.totals.plus(old.totals.negated()))?;
            } else {
                self.add_to_totals(kind, from, old.totals.negated())?;
                self.add_to_totals(kind, to, new.totals)?;
            }
        }
        Ok(result)
    }

    /// How many of a file's attributes have their value in an inode of its own. Each counts as one
    /// more inode of the file's owners. Without quotas nobody needs to know, and it is 0.
    pub(super) fn count_attribute_inodes(&self, number: InodeNo) -> Result<i64> {
        if !self.fs.geometry.has(QUOTA) || !self.fs.geometry.has(EA_INODE) {
            return Ok(0);
        }
        self.fs.with_record(number, |record, _| {
            let mut all = attribute::in_inode(number, record)?;
            if let Some(block) = inode::attribute_block(self.fs.geometry.features, record)
                && self.fs.geometry.valid_blocks().contains(block)
            {
                let bytes = self.fs.volume.block(block, Role::Attributes(number))?;
                all.extend(attribute::in_block(number, &bytes)?);
            }
            Ok(all.iter().filter(|found| found.value_inode.is_some()).count() as i64)
        })
    }

    /// Adds `inodes` attribute inodes to the totals of a file's owners. Whoever changes their
    /// number must call this, since the file's record does not show it.
    pub(super) fn charge_attribute_inodes(&self, number: InodeNo, inodes: i64) -> Result<()> {
        if inodes == 0 || !self.fs.geometry.has(QUOTA) || self.fs.upkeep == Upkeep::LeftToCaller {
            return Ok(());
        }
        let charge =
            self.fs.with_record(number, |record, _| Ok(self.charge_for(number, record)))?;
        for (kind, id) in Kind::ALL.into_iter().zip(charge.ids) {
            self.add_to_totals(kind, id, Totals { bytes: 0, inodes })?;
        }
        Ok(())
    }

    fn charge_for(&self, number: InodeNo, record: &[u8]) -> Charge {
        let ids = Kind::ALL.map(|kind| kind.id_in(record));
        // An attribute's inode is charged to the files that use it.
        let holds_attribute = inode::FLAGS.get(record) & inode::ATTRIBUTE_VALUE != 0;
        if holds_attribute || self.fs.geometry.is_reserved(number) || self.is_deleted(record) {
            return Charge { ids, totals: Totals::default() };
        }

        let bytes =
            i64::try_from(self.fs.sectors_of(record).saturating_mul(512)).unwrap_or(i64::MAX);
        Charge { ids, totals: Totals { bytes, inodes: 1 } }
    }

    /// Whether an inode has been freed. An orphan has no links either, but is still charged: in
    /// place of a deletion time it has the number of the next orphan, or 0.
    fn is_deleted(&self, record: &[u8]) -> bool {
        if inode::LINKS.get(record) > 0 {
            return false;
        }
        let time = inode::DTIME.get_u32(record);
        inode::MODE.get(record) == 0
            || time >= self.fs.geometry.inodes
                && !self.fs.journaling().is_orphan(InodeNo(time.into()))
    }

    fn add_to_totals(&self, kind: Kind, id: u32, change: Totals) -> Result<()> {
        if change == Totals::default() {
            return Ok(());
        }
        let Some(number) = self.quota_inode(kind)? else { return Ok(()) };

        // A quota file is charged to no one, so its growth does not lead back here.
        let mut surveys = self.fs.quota_surveys.borrow_mut();
        let known = match &mut surveys.0[kind as usize] {
            Some(known) => known,
            unknown => unknown.insert(self.with_quota_file(kind, number, |file| survey(file))?),
        };
        let Place { block, offset } = match known.entries.get(&id) {
            Some(place) => *place,
            None => {
                let place = self.with_quota_file(kind, number, |file| file.insert(id))?;
                known.entries.insert(id, place);
                place
            }
        };

        let now = self.fs.now().seconds.max(0) as u64;
        self.fs.volume.modify(block, Role::Data(number), |bytes| {
            let entry = &mut bytes[offset..][..records::ENTRY_SIZE];
            records::add_to_entry(entry, change, known.grace, now);
        })
    }
}
