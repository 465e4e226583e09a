//! Partition tables, whichever kind.

use std::fmt;
use std::ops::Range;

use crate::base::numbers::overlap;
use crate::base::record::Record;
use crate::base::{Message, Statement};

/// How many pairs of overlapping partitions a notice names.
const MOST_PAIRS: usize = 4;

/// The kinds of table.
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

/// One entry of a table.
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
    /// What Linux calls its PARTUUID.
    pub uuid: String,
    pub bootable: bool,
    /// Holds logical partitions or subpartitions instead of a file system.
    pub extended: bool,
    /// The entry as it is stored.
    pub entry: Record,
}

impl Partition {
    /// Where it lies on the disk.
    pub fn bytes(&self) -> Range<u64> {
        self.start..self.start.saturating_add(self.length)
    }
}

/// A partition table, as read from a disk.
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
    pub notices: Vec<Message>,
}

impl Table {
    /// A table that has no partitions yet.
    pub(super) fn new(scheme: Scheme, sector_size: u64) -> Table {
        Table {
            scheme,
            sector_size,
            header: None,
            own_bytes: Vec::new(),
            partitions: Vec::new(),
            hides_a_gpt: false,
            notices: Vec::new(),
        }
    }

    /// The partitions that can hold files.
    pub fn usable(&self) -> impl Iterator<Item = &Partition> {
        self.partitions.iter().filter(|partition| !partition.extended)
    }

    /// Those that have any of these bytes of the disk.
    pub fn sharing(&self, bytes: &Range<u64>) -> impl Iterator<Item = &Partition> {
        self.usable().filter(|partition| !overlap(&partition.bytes(), bytes).is_empty())
    }

    /// The partitions that overlap, if any do.
    pub fn overlaps(&self) -> Option<Overlaps> {
        let mut in_order: Vec<&Partition> = self.sharing(&(0..u64::MAX)).collect();
        in_order.sort_by_key(|partition| partition.start);

        let mut furthest = *in_order.first()?;
        let mut pairs = Vec::new();
        for partition in in_order.into_iter().skip(1) {
            if partition.start < furthest.bytes().end {
                pairs.push([furthest.number, partition.number]);
            }
            if partition.bytes().end > furthest.bytes().end {
                furthest = partition;
            }
        }
        if pairs.is_empty() { None } else { Some(Overlaps(pairs)) }
    }
}

/// Pairs of partitions that share bytes, by number.
#[derive(Debug)]
pub struct Overlaps(Vec<[u32; 2]>);

impl Statement for Overlaps {}

impl fmt::Display for Overlaps {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let named = self.0.iter().take(MOST_PAIRS);
        let pairs: Vec<String> = named.map(|[one, other]| format!("{one} and {other}")).collect();
        let more = if self.0.len() > MOST_PAIRS { ", and so do others" } else { "" };
        write!(f, "partitions {} overlap{more}", pairs.join(", "))
    }
}
