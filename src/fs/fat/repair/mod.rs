//! What `check --repair` adds for FAT. The boot sector and the copies of the table are mended here,
//! and the rest in `entries`, `chains`, `lost` and `notes`.

mod chains;
mod entries;
mod lost;
mod notes;

use rangemap::RangeSet;

use super::Fat;
use super::faults::{ChainFault, Fault, Flaw};
use super::layout::*;
use super::name;
use crate::base::{BlockNo, InodeNo, Result, Role};
use crate::fs::{Census, Change, Contested, EntryPlace, Finding, Fix, Inode, Read, Repair};

messages! {
    enum Done {
        BootRestored => "copied the backup over it";
        Shrunk { sectors: u64 } => "set the volume's size to {sectors} sectors, which the FAT covers";
        Cleaned => "lowered the flag, since all else has been checked";
        Mirrored => "copied FAT 1 over it, since that is the one that every system reads";
        Hollow => "removed the entry, since a directory with no clusters holds nothing";
    }
}

impl Fat {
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
        ensure!(self.volume.blocks_present() >= self.block_count(), Fault::Truncated);
        Ok(())
    }

    /// A table that starts wrongly may be no table. If the boot sector is wrong about where things
    /// are, every "fix" would be new damage, so some copy must show that it is right.
    fn mend_first<'a>(&self, findings: &'a [Finding]) -> Result<Vec<(&'a Finding, Fix)>> {
        for note in findings {
            if let Some(Flaw::FirstEntry { .. }) = note.message.get() {
                ensure!(self.has_a_table()?, Fault::NoTable);
                return Ok(self.mend_note(note)?.map(|fix| (note, fix)).into_iter().collect());
            }
        }
        Ok(Vec::new())
    }

    fn mend_last(&self, note: &Finding) -> Result<Option<Fix>> {
        self.mend_note(note)
    }

    fn mend(&self, finding: &Finding) -> Result<Option<Fix>> {
        if let (Some(ChainFault::Outside { number: 0 }), Some(number)) =
            (finding.message.get(), finding.inode)
            && number != ROOT
        {
            self.release_inode(number)?;
            self.indexes.take();
            return Ok(Some(Fix::new(Done::Hollow)));
        }

        let Some(flaw) = finding.message.get::<Flaw>() else { return Ok(None) };
        let done = match flaw {
            Flaw::BootSector => {
                self.volume.write(
                    BlockNo(0),
                    &self.volume.block(self.boot_sector, Role::Boot)?,
                    Role::Boot,
                )?;
                Done::BootRestored
            }
            Flaw::SmallTable { .. } => {
                let sectors = self.geometry.end().0;
                self.volume.modify(BlockNo(0), Role::Boot, |bytes| {
                    let field = if boot::TOTAL_16.get(bytes) == 0 {
                        boot::TOTAL_32
                    } else {
                        boot::TOTAL_16
                    };
                    field.set(bytes, sectors);
                })?;
                Done::Shrunk { sectors }
            }
            Flaw::Dirty { .. } => self.lower_dirty_flags().and(Ok(Done::Cleaned))?,
            Flaw::TablesDiffer { copy, .. } => {
                for sector in self.stale_sectors(self.geometry.fat(copy - 1).start)? {
                    self.mirror(sector..sector + 1)?;
                }
                Done::Mirrored
            }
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
        let directory = self.directory(&self.inode(place.directory)?)?;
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
