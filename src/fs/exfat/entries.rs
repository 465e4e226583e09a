//! Directories. A file is a *set* of 32-byte entries: one with its times, a *stream* with its size
//! and first cluster, and as many as its name needs. One checksum covers them all.

use jiff::tz::{Offset, TimeZone};

use super::clusters::Allocation;
use super::layout::*;
use super::{Exfat, ROOT};
use crate::base::record::Field;
use crate::base::{BlockNo, ByteOffset, Error, InodeNo, Notes, Result, Role, text};
use crate::fs::common::dos_time::Stamp;
use crate::fs::directory::offer_damage;
use crate::fs::{Entry, EntrySearch, EntryState, FileSystem, FileType, Inode, Next, search_by};

const HAS_ZONE: u64 = 0x80;

errors! {
    enum Fault {
        Invalid NoEntry { inode: InodeNo } => "{inode} is not the number of a file's entry";
        Corrupt BadSet { at: ByteOffset } => "the entries at byte {at} do not make up a file";
        Corrupt Checksum { at: ByteOffset } => "the entries at byte {at} fail their checksum";
    }
}

/// Where an entry is. A set may run on into the directory's next cluster, so a file's number
/// also says how that is found.
#[derive(Clone, Copy)]
pub struct Slot {
    pub at: ByteOffset,
    pub is_in_row: bool,
}

impl Slot {
    pub fn number(self) -> InodeNo {
        InodeNo(self.at.0 / ENTRY_SIZE as u64 * 2 + u64::from(self.is_in_row))
    }
}

/// A file's entries, whose shape has been checked.
pub struct Set(pub Vec<u8>);

impl Set {
    pub fn is_live(&self) -> bool {
        self.0[0] & IN_USE != 0
    }

    pub fn stream(&self) -> &[u8] {
        &self.0[ENTRY_SIZE..2 * ENTRY_SIZE]
    }

    pub fn kind(&self) -> FileType {
        if file::ATTRIBUTES.get(&self.0) & IS_DIRECTORY == 0 {
            FileType::File
        } else {
            FileType::Directory
        }
    }

    pub fn units(&self) -> impl Iterator<Item = u16> {
        let names = self.0.chunks(ENTRY_SIZE).skip(2).take_while(|entry| entry[0] | IN_USE == NAME);
        let units = names.flat_map(|entry| text::utf16_units(name::UNITS.bytes(entry)));
        units.take(stream::NAME_LENGTH.get(self.stream()) as usize)
    }

    fn is_whole(&self) -> bool {
        let is_alike =
            self.0.chunks(ENTRY_SIZE).all(|entry| entry[0] & IN_USE == self.0[0] & IN_USE);
        let has_stream = self.0.len() > 2 * ENTRY_SIZE && self.stream()[0] | IN_USE == STREAM;
        is_alike
            && has_stream
            && self.units().count() as u64 == stream::NAME_LENGTH.get(self.stream()).max(1)
    }

    /// Windows leaves the checksum as it was when it deletes a file, and Linux renews it.
    fn is_intact(&self) -> bool {
        let sum = |bytes| sum_16(without(bytes, &[file::CHECKSUM])) == file::CHECKSUM.get(&self.0);
        if sum(&self.0) {
            return true;
        }
        let mut revived = self.0.clone();
        revived.chunks_mut(ENTRY_SIZE).for_each(|entry| entry[0] |= IN_USE);
        sum(&revived)
    }
}

impl Exfat {
    pub(super) fn slot_of(&self, number: InodeNo) -> Result<Slot> {
        let at = ByteOffset((number.0 / 2).saturating_mul(ENTRY_SIZE as u64));
        let cluster = self.words().cluster_of(at.block(self.sector_size()));
        ensure!(
            cluster.is_some_and(|it| self.sectors_of(it, 1).is_some()),
            Fault::NoEntry { inode: number }
        );
        Ok(Slot { at, is_in_row: number.0 % 2 == 1 })
    }

    /// The entries from `slot` on that its first one counts, however damaged.
    pub(super) fn set_bytes(&self, slot: Slot, role: Role) -> Result<Vec<u8>> {
        let (size, mut at) = (self.sector_size(), slot.at);
        let mut bytes = self.volume.bytes(at, ENTRY_SIZE as u64, role)?;
        ensure!(bytes[0] | IN_USE == FILE, Fault::NoEntry { inode: slot.number() });
        let length = (1 + file::FOLLOWING.get(&bytes)) * ENTRY_SIZE as u64;

        let heap = BlockNo(self.get(boot::HEAP)).start(size);
        at = at + ENTRY_SIZE as u64;
        while (bytes.len() as u64) < length {
            let within = (at - heap) % self.cluster_size();
            if within == 0 && !slot.is_in_row {
                let next =
                    self.next_cluster(FIRST_CLUSTER + (at - heap) / self.cluster_size() - 1)?;
                at = self
                    .sectors_of(next, 1)
                    .ok_or(Fault::BadSet { at: slot.at })?
                    .start
                    .start(size);
            }
            let count = (length - bytes.len() as u64).min(self.cluster_size() - within);
            bytes.extend(self.volume.bytes(at, count, role)?);
            at = at + count;
        }
        Ok(bytes)
    }

    pub(super) fn read_set(&self, slot: Slot, role: Role) -> Result<Set> {
        let set = Set(self.set_bytes(slot, role)?);
        ensure!(set.is_whole(), Fault::BadSet { at: slot.at });
        if !set.is_intact() {
            ensure!(set.is_live(), Fault::Checksum { at: slot.at });
            self.volume.bad_checksum(Fault::Checksum { at: slot.at })?;
        }
        Ok(set)
    }

    pub(super) fn inode_of(&self, number: InodeNo, set: &Set) -> Inode {
        let get = |field: Field| field.get(&set.0);
        let moment = |date, time, ticks, zone: Field| {
            let stamp = Stamp { date: get(date), time: get(time), ticks };
            if get(zone) & HAS_ZONE == 0 {
                return stamp.moment(&self.volume.environment().clock.zone());
            }
            // Seven bits, with a sign.
            let quarters = i32::from(((get(zone) as u8) << 1).cast_signed() >> 1);
            stamp.moment(&TimeZone::fixed(Offset::from_seconds(quarters * 15 * 60).ok()?))
        };

        let size = stream::SIZE.get(set.stream());
        Inode {
            in_use: set.is_live(),
            capacity: self.get(boot::CLUSTERS) * self.cluster_size(),
            valid_length: if set.kind() == FileType::File {
                stream::VALID.get(set.stream())
            } else {
                size
            },
            born: moment(
                file::CREATED_DATE,
                file::CREATED_TIME,
                get(file::CREATED_TICKS),
                file::CREATED_ZONE,
            ),
            modified: moment(
                file::MODIFIED_DATE,
                file::MODIFIED_TIME,
                get(file::MODIFIED_TICKS),
                file::MODIFIED_ZONE,
            ),
            accessed: moment(file::ACCESSED_DATE, file::ACCESSED_TIME, 0, file::ACCESSED_ZONE),
            sectors: Some(size.div_ceil(self.cluster_size()) * (self.cluster_size() / 512)),
            ..Inode::new(number, set.kind(), size, &set.0)
        }
    }

    pub(super) fn allocation_of(&self, inode: &Inode) -> Allocation {
        if inode.number == ROOT {
            self.root_allocation()
        } else {
            Allocation::of(&inode.raw[ENTRY_SIZE..])
        }
    }

    pub(super) fn root_allocation(&self) -> Allocation {
        Allocation { first: self.get(boot::ROOT), size: None, is_in_row: false }
    }

    /// Visits a directory's entries one by one, up to the first that has never been used.
    pub(super) fn each_slot(
        &self,
        allocation: Allocation,
        role: Role,
        visit: &mut dyn FnMut(Slot, &[u8]) -> Result<Next>,
    ) -> Result<()> {
        let extents = self.extents_of(allocation)?;
        for block in extents.list.iter().flat_map(|extent| extent.run.range()).map(BlockNo) {
            let sector = self.volume.block(block, role)?;
            for (index, entry) in sector.chunks(ENTRY_SIZE).enumerate() {
                let at = block.start(self.sector_size()) + (index * ENTRY_SIZE) as u64;
                if entry[0] == 0
                    || visit(Slot { at, is_in_row: allocation.is_in_row }, entry)? == Next::Stop
                {
                    return Ok(());
                }
            }
        }
        extents.damage.clone().map_or(Ok(()), |why| Err(Error::Corrupt(why)))
    }

    pub(super) fn read_entries(
        &self,
        directory: &Inode,
        leftovers: bool,
        visit: EntrySearch,
    ) -> Result<()> {
        let outcome =
            self.each_slot(self.allocation_of(directory), directory.role(), &mut |slot, first| {
                if first[0] != FILE && !(leftovers && first[0] | IN_USE == FILE) {
                    return Ok(Next::GoOn);
                }
                let set = match self.read_set(slot, directory.role()) {
                    Ok(set) => set,
                    Err(error) if error.stops_command() => return Err(error),
                    Err(damage) if first[0] == FILE => return visit(Err(damage)),
                    // A newer file has taken some of its entries.
                    Err(_) => return Ok(Next::GoOn),
                };
                if set.kind() == FileType::Directory {
                    self.parents.insert(slot.number(), directory.number, 1);
                }

                visit(Ok(Entry {
                    name: &text::from_utf16(set.units()),
                    inode: slot.number(),
                    kind: Some(set.kind()),
                    state: if set.is_live() { EntryState::Live } else { EntryState::Deleted },
                    block: slot.at.block(self.sector_size()),
                    offset: (slot.at.0 % self.sector_size()) as usize,
                    length: set.0.len(),
                    slack: 0,
                }))
            });
        offer_damage(outcome, visit)
    }

    /// Names are compared in capitals, by the volume's own table.
    pub(super) fn find(
        &self,
        directory: &Inode,
        name: &[u8],
        notes: &mut Notes,
    ) -> Result<Option<InodeNo>> {
        let upcase = self.upcase()?;
        let wanted = upcase.of_name(name);
        search_by(
            self,
            directory,
            &|other| other == name || wanted.is_some() && upcase.of_name(other) == wanted,
            notes,
        )
    }
}
