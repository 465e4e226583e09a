//! What `check --repair` adds for FAT. `copies` has the choices among boot sectors and tables, and
//! the fixes are in `entries`, `chains`, `lost` and `notes`.

mod chains;
mod copies;
mod entries;
mod lost;
mod notes;

use rangemap::RangeSet;

use super::faults::{ChainFault, Fault, Flaw};
use super::geometry::total_field;
use super::layout::*;
use super::{Fat, name};
use crate::base::{BlockNo, InodeNo, Result, Role};
use crate::fs::{
    Census, Code, Contested, Copies, Dispute, EntryPlace, FileSystem, Finding, Fix, Inode, Mend,
    Repair,
};

messages! {
    enum Done {
        Shrunk { sectors: u64 } => "set the volume's size to {sectors} sectors, which the FAT covers";
        Cleaned => "lowered the flag, since all else has been checked";
    }
}

impl Fat {
    /// Makes the same change to the boot sector and to its backup.
    fn edit_boot_sectors(&self, edit: impl Fn(&mut [u8])) -> Result<()> {
        for block in [BlockNo(0)].into_iter().chain(self.geometry.backup) {
            self.volume.modify(block, Role::Boot, &edit)?;
        }
        Ok(())
    }

    fn lower_dirty_flags(&self) -> Result<()> {
        if self.extended_record(&self.volume.block(BlockNo(0), Role::Boot)?).is_some() {
            self.volume.modify(BlockNo(0), Role::Boot, |bytes| {
                let record = &mut bytes[self.geometry.width.extended_at()..];
                extended::FLAGS.set(record, extended::FLAGS.get(record) & !DIRTY);
            })?;
        }
        let Some(bit) = self.geometry.width.clean_bit() else { return Ok(()) };
        let value = self.cursor().value(1)? | bit;
        self.set_values(1..2, |_| value)
    }
}

impl Repair for Fat {
    fn check_repairable(&self) -> Result<()> {
        ensure!(self.has_every_cluster() || !self.better_fields()?.is_empty(), Fault::Truncated);
        Ok(())
    }

    fn dispute(&self, about: Copies) -> Result<Dispute> {
        match about {
            Copies::Superblock => self.boot_sector_dispute(),
            Copies::Tables => self.table_dispute(),
        }
    }

    fn mend_last(&self, note: &Finding) -> Result<Option<Fix>> {
        self.mend_note(note)
    }

    fn with_mender(&self, work: &mut dyn FnMut(&dyn Mend) -> Result<()>) -> Result<()> {
        work(self)
    }
}

impl Mend for Fat {
    fn fs(&self) -> &dyn Repair {
        self
    }

    /// Clears the noise out of directories, so that entries can be added to them. That waits while
    /// any cluster is shared or of doubtful kind, since the noise may then be a file's bytes.
    fn mend_first<'a>(&self, findings: &'a [Finding]) -> Result<Vec<(&'a Finding, Fix)>> {
        // If the boot sector is wrong about where things are, every "fix" would be new damage.
        let leads_nowhere = |found: &Finding| matches!(found.message.get(), Some(Fault::NoTable));
        ensure!(!findings.iter().any(leads_nowhere), Fault::NoTable);

        let mut mended = Vec::new();
        if findings.iter().any(|found| matches!(found.code, Code::DuplicateBlock | Code::BadInode))
        {
            return Ok(mended);
        }
        for finding in findings {
            mended.extend(self.clear_slots(finding)?.map(|fix| (finding, fix)));
        }
        Ok(mended)
    }

    fn mend(&self, finding: &Finding) -> Result<Option<Fix>> {
        if let (Some(ChainFault::Outside { number: 0 }), Some(number)) =
            (finding.message.get(), finding.inode)
            && number != ROOT
        {
            return self.mend_hollow_directory(number).map(Some);
        }

        let Some(flaw) = finding.message.get::<Flaw>() else { return Ok(None) };
        let done = match flaw {
            Flaw::SmallTable { .. } => {
                let sectors = self.geometry.end().0;
                self.edit_boot_sectors(|bytes| total_field(bytes).set(bytes, sectors))?;
                Done::Shrunk { sectors }
            }
            Flaw::Dirty { .. } => self.lower_dirty_flags().and(Ok(Done::Cleaned))?,
            _ => return finding.inode.map_or(Ok(None), |number| self.mend_file(flaw, number)),
        };
        Ok(Some(Fix::new(done)))
    }

    fn mend_bookkeeping(&self, census: &Census, used: &RangeSet<u64>) -> Result<Vec<Fix>> {
        self.adopt_lost_chains(census, used)
    }

    fn copy_shared(&self, file: &Inode, contested: &mut Contested) -> Result<bool> {
        self.copy_shared_tail(file, contested)
    }

    fn cut_broken(&self, file: &Inode) -> Result<Fix> {
        self.end_broken_chain(file)
    }

    fn rename_entry(&self, place: EntryPlace, _: &Inode, name: &[u8]) -> Result<()> {
        let directory = self.directory(&self.fetch_inode(place.directory)?)?;
        self.reenter(directory, self.slot_at(place), &name::made_valid(name)).map(drop)
    }

    /// Only for an entry that describes no file, such as a second `.`.
    fn drop_entry(&self, place: EntryPlace) -> Result<()> {
        self.indexes.take();
        self.edit_slot(self.slot_at(place), |record| record[0] = DELETED)
    }

    fn set_dots(&self, directory: InodeNo, parent: InodeNo) -> Result<()> {
        self.restore_dots(directory, parent)
    }
}
