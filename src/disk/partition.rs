//! Partition tables, whichever kind.

use std::ops::Range;

use super::{Disk, gpt, mbr};
use crate::base::Result;
use crate::base::numbers::overlap;
use crate::base::record::Record;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    Mbr,
    Gpt,
}

impl Scheme {
    pub fn name(self) -> &'static str {
        match self {
            Scheme::Mbr => "MBR",
            Scheme::Gpt => "GPT",
        }
    }
}

#[derive(Clone)]
pub struct Partition {
    /// As Linux numbers it: logical partitions start at 5.
    pub number: u32,
    /// In bytes, like the length.
    pub start: u64,
    pub length: u64,
    pub type_code: String,
    pub type_name: &'static str,
    pub label: Vec<u8>,
    pub bootable: bool,
    /// Holds logical partitions instead of a file system.
    pub extended: bool,
    pub entry: Record,
}

pub struct Table {
    pub scheme: Scheme,
    pub sector_size: u64,
    pub header: Option<Record>,
    /// The bytes that hold the table itself, copies included.
    pub own_bytes: Vec<Range<u64>>,
    pub partitions: Vec<Partition>,
    /// Damage that did not stop us from reading it.
    pub notices: Vec<String>,
}

impl Table {
    pub fn read(disk: &Disk) -> Result<Option<Table>> {
        let first = disk.read_up_to(0, super::SECTOR)?;
        if mbr::protects_gpt(&first) {
            return gpt::read(disk).map(Some);
        }
        Ok(mbr::read(disk, &first, super::SECTOR))
    }

    /// The same MBR as a disk with sectors of 4096 bytes means it. Nothing in it says which it is.
    pub fn with_large_sectors(&self, disk: &Disk) -> Option<Table> {
        let first =
            disk.read_up_to(0, super::SECTOR).ok().filter(|_| self.scheme == Scheme::Mbr)?;
        mbr::read(disk, &first, 4096)
    }

    /// Another partition, or the table itself, that a write inside `partition` could hit.
    pub fn overlapped_by(&self, partition: &Partition) -> Option<String> {
        let range = partition.start..partition.start.saturating_add(partition.length);
        if self.own_bytes.iter().any(|own| !overlap(own, &range).is_empty()) {
            return Some("the partition table".into());
        }
        let mut others =
            self.partitions.iter().filter(|p| !p.extended && p.number != partition.number);
        let hit =
            others.find(|p| p.start < range.end && range.start < p.start.saturating_add(p.length));
        hit.map(|other| format!("partition {}", other.number))
    }
}
