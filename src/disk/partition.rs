//! Partition tables, whichever kind.

use std::ops::Range;

use super::{Disk, gpt, mbr};
use crate::base::Result;
use crate::base::numbers::overlap;
use crate::base::record::Record;

/// How many pairs of overlapping partitions a notice names.
const MOST_PAIRS: usize = 4;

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

impl Partition {
    /// Where it lies on the disk.
    pub fn bytes(&self) -> Range<u64> {
        self.start..self.start.saturating_add(self.length)
    }
}

pub struct Table {
    pub scheme: Scheme,
    pub sector_size: u64,
    pub header: Option<Record>,
    /// The bytes that hold the table itself, copies included.
    pub own_bytes: Vec<Range<u64>>,
    pub partitions: Vec<Partition>,
    /// This is an MBR, and the disk has a sound GPT as well.
    pub hides_a_gpt: bool,
    /// Damage that did not stop us from reading it.
    pub notices: Vec<crate::base::Message>,
}

impl Table {
    pub fn read(disk: &Disk) -> Result<Option<Table>> {
        let first = disk.read_up_to(0, super::SECTOR)?;
        if mbr::protects_gpt(&first) {
            return gpt::read(disk).map(Some);
        }
        match (mbr::read(disk, &first, super::SECTOR), gpt::read_primary(disk)) {
            (Some(mut table), Some(_)) => {
                table.hides_a_gpt = true;
                let notice = "the disk has both an MBR and a GPT; using the MBR, as Linux does";
                table.notices.push(String::from(notice).into());
                Ok(Some(table))
            }
            (None, Some(table)) => Ok(Some(table.unprotected())),
            (table, None) => Ok(table),
        }
    }

    /// The GPT at the end of a disk whose first sectors have been wiped.
    pub fn from_backup(disk: &Disk) -> Option<Table> {
        gpt::read(disk).ok().map(Table::unprotected)
    }

    fn unprotected(mut self) -> Table {
        let notice = "sector 0 lacks the GPT's protective MBR, so Linux sees no partitions";
        self.notices.push(String::from(notice).into());
        self
    }

    /// The same MBR as a disk with sectors of 4096 bytes means it. Nothing in it says which it is.
    pub fn with_large_sectors(&self, disk: &Disk) -> Option<Table> {
        let first =
            disk.read_up_to(0, super::SECTOR).ok().filter(|_| self.scheme == Scheme::Mbr)?;
        mbr::read(disk, &first, 4096)
    }

    /// The partitions that have any of these bytes of the disk.
    pub fn sharing(&self, bytes: &Range<u64>) -> impl Iterator<Item = &Partition> {
        let shares = |partition: &&Partition| !overlap(&partition.bytes(), bytes).is_empty();
        self.partitions.iter().filter(|partition| !partition.extended).filter(shares)
    }

    /// A notice that names the partitions which overlap, if any do.
    pub fn overlaps(&self) -> Option<String> {
        let mut in_order: Vec<&Partition> = self.sharing(&(0..u64::MAX)).collect();
        in_order.sort_by_key(|partition| partition.start);

        let mut furthest = *in_order.first()?;
        let mut pairs = Vec::new();
        for partition in in_order.into_iter().skip(1) {
            if partition.start < furthest.bytes().end {
                pairs.push(format!("{} and {}", furthest.number, partition.number));
            }
            if partition.bytes().end > furthest.bytes().end {
                furthest = partition;
            }
        }

        let more = if pairs.len() > MOST_PAIRS { ", and so do others" } else { "" };
        pairs.truncate(MOST_PAIRS);
        (!pairs.is_empty()).then(|| format!("partitions {} overlap{more}", pairs.join(", ")))
    }
}
