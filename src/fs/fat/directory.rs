//! Reading directories. One is a row of 32-byte slots: in a chain, or in the fixed root.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::Fat;
use super::entries::{NameReader, kind_of, state_of};
use super::faults::ChainFault;
use super::geometry::{Cluster, Width};
use super::layout::*;
use super::name::{Record, ShortName};
use crate::base::{BlockNo, Error, InodeNo, Message, Result, Role, Run};
use crate::fs::{EntryState, FileSystem, FileType, Inode, Next};

/// The place of a slot: its first byte in the volume, divided by 32.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(pub u64);

/// A directory, as much as is needed to read it.
#[derive(Clone, Copy)]
pub struct Directory {
    /// [`Cluster::NONE`] in the root, as a `..` has it.
    pub first: Cluster,
    /// Its own entry, which the root lacks.
    pub entry: Option<Slot>,
}

impl Directory {
    pub const ROOT: Directory = Directory { first: Cluster::NONE, entry: None };
}

/// A slot, and what was found in it.
pub struct Found<'a> {
    pub slot: Slot,
    /// Among the slots of its directory.
    pub index: u64,
    pub record: &'a Record,
    pub state: EntryState,
    pub name: &'a [u8],
    /// How many slots before it hold its long name.
    pub pieces: usize,
    /// It is `Unused` only in that it is no entry, and the directory goes on.
    pub is_noise: bool,
    pub is_false_end: bool,
}

impl Found<'_> {
    /// Whether it describes a file or a subdirectory.
    pub fn is_file(&self) -> bool {
        self.state == EntryState::Live && !ShortName::of(self.record).is_dot()
    }
}

pub type SlotSearch<'a> = &'a mut dyn FnMut(Found) -> Result<Next>;

impl Fat {
    pub(super) fn slots_per_sector(&self) -> u64 {
        self.geometry.sector_size / ENTRY_SIZE as u64
    }

    /// The sector of a slot, and its offset in that.
    pub(super) fn place_of(&self, slot: Slot) -> (BlockNo, usize) {
        let each = self.slots_per_sector();
        (BlockNo(slot.0 / each), (slot.0 % each) as usize * ENTRY_SIZE)
    }

    pub(super) fn read_slot(&self, slot: Slot) -> Result<Record> {
        let (sector, offset) = self.place_of(slot);
        let mut record = [0; ENTRY_SIZE];
        record.copy_from_slice(
            &self.volume.block(sector, self.role_at(slot))?[offset..][..ENTRY_SIZE],
        );
        Ok(record)
    }

    pub(super) fn edit_slot(&self, slot: Slot, edit: impl FnOnce(&mut [u8])) -> Result<()> {
        let (sector, offset) = self.place_of(slot);
        self.volume
            .modify(sector, self.role_at(slot), |bytes| edit(&mut bytes[offset..][..ENTRY_SIZE]))
    }

    /// Where an entry's chain starts. Before FAT32, the field of the high half had other uses.
    pub(super) fn first_cluster(&self, record: &[u8]) -> Cluster {
        let has_high = self.geometry.width == Width::Fat32;
        let high = if has_high { entry::CLUSTER_HIGH.get_u32(record) } else { 0 };
        Cluster(high << 16 | entry::CLUSTER.get_u32(record))
    }

    pub(super) fn set_first_cluster(&self, record: &mut [u8], cluster: Cluster) {
        entry::CLUSTER.set(record, cluster.0.into());
        if self.geometry.width == Width::Fat32 {
            entry::CLUSTER_HIGH.set(record, (cluster.0 >> 16).into());
        }
    }

    pub(super) fn directory(&self, inode: &Inode) -> Result<Directory> {
        if inode.number == ROOT {
            return Ok(Directory::ROOT);
        }
        Ok(Directory {
            first: self.first_cluster(&inode.raw),
            entry: Some(self.slot_of(inode.number)?),
        })
    }

    /// Where a directory's chain starts, unless it is the fixed root.
    pub(super) fn chain_start(&self, directory: Directory) -> Option<Cluster> {
        if directory.entry.is_none() { self.geometry.root_cluster } else { Some(directory.first) }
    }

    /// Damage in a chain, as an error about its file.
    pub(super) fn damage(&self, fault: ChainFault, number: InodeNo) -> Error {
        Error::Corrupt(Message::from(fault).in_words(self.words()).in_inode(number))
    }

    /// Visits a directory's slots, up to and with the one that marks its end. If damage may hide
    /// some of its entries, it returns what the damage is.
    pub(super) fn search_slots(
        &self,
        directory: Directory,
        wants_pieces: bool,
        visit: SlotSearch,
    ) -> Result<Option<ChainFault>> {
        let mut reader = SlotReader {
            fs: self,
            role: Role::Directory(self.known_number(directory.entry)),
            names: NameReader::new(self.page),
            wants_pieces,
            directory,
            indexes: 0..u64::MAX,
            goes_on_to: 0,
            noise: None,
        };
        let Some(first) = self.chain_start(directory) else {
            reader.indexes.end = self.geometry.root_entries;
            reader.read(self.geometry.fixed_root(), visit)?;
            return Ok(reader.noise);
        };

        let chain = self.chain(first)?;
        for cluster in chain.clusters() {
            if !self.claim(cluster, directory) {
                return Ok(Some(ChainFault::Shared { cluster }));
            }
            if reader.read(self.geometry.sectors_of(&(cluster.0..cluster.0 + 1)), visit)?
                == Next::Stop
            {
                return Ok(reader.noise);
            }
        }
        let has_no_chain = (first == Cluster::NONE).then_some(ChainFault::Outside { number: 0 });
        Ok(chain.fault.clone().or(has_no_chain).or(reader.noise))
    }

    /// Visits the entry of every file and subdirectory that the root leads to, each after that of
    /// its directory. Damage is passed over. Returns how many directories had some.
    pub(super) fn each_file(&self, visit: &mut dyn FnMut(Directory, &Found)) -> Result<u64> {
        let mut damaged = 0;
        let mut waiting = vec![Directory::ROOT];
        let mut entered = FxHashSet::default();
        while let Some(directory) = waiting.pop() {
            let searched = self.search_slots(directory, false, &mut |found| {
                if found.is_file() {
                    visit(directory, &found);
                    let first = self.first_cluster(found.record);
                    if kind_of(found.record) == FileType::Directory && entered.insert(found.slot.0)
                    {
                        waiting.push(Directory { first, entry: Some(found.slot) });
                    }
                }
                Ok(Next::GoOn)
            });
            match searched {
                Err(error) if error.stops_command() || matches!(error, Error::Io(_)) => {
                    return Err(error);
                }
                Ok(None) => {}
                _ => damaged += 1,
            }
        }
        Ok(damaged)
    }
}

/// One reading of a directory.
struct SlotReader<'a> {
    fs: &'a Fat,
    role: Role,
    names: NameReader,
    wants_pieces: bool,
    directory: Directory,
    /// Of the slots that are still to come.
    indexes: Range<u64>,
    /// An end mark before this index is known to be false.
    goes_on_to: u64,
    noise: Option<ChainFault>,
}

impl SlotReader<'_> {
    /// Whether a file's entry lies behind this end mark.
    fn goes_on(&mut self, end: Slot, index: u64) -> Result<bool> {
        if index >= self.goes_on_to {
            self.goes_on_to = self.fs.entry_behind(self.directory, end, index)?.unwrap_or(0);
        }
        Ok(index < self.goes_on_to)
    }

    fn read(&mut self, sectors: Run, visit: SlotSearch) -> Result<Next> {
        for sector in sectors.range() {
            let bytes = self.fs.volume.block(BlockNo(sector), self.role)?;
            let slots = (sector * self.fs.slots_per_sector()..).map(Slot);

            for (record, slot) in bytes.as_chunks().0.iter().zip(slots) {
                let Some(index) = self.indexes.next() else { return Ok(Next::Stop) };
                let mut state = state_of(record);
                let is_noise = matches!(state, EntryState::Live | EntryState::Label)
                    && self.fs.is_noise(record);
                let is_end = state == EntryState::Unused;
                let is_false_end = is_end && self.goes_on(slot, index)?;
                if is_noise {
                    state = EntryState::Unused;
                    self.noise.get_or_insert(ChainFault::Noise { block: BlockNo(sector) });
                }

                let (name, pieces) = self.names.read(record, self.wants_pieces);
                let found =
                    Found { slot, index, record, state, name, pieces, is_noise, is_false_end };
                if visit(found)? == Next::Stop || is_end && !is_false_end {
                    return Ok(Next::Stop);
                }
            }
        }
        Ok(Next::GoOn)
    }
}
