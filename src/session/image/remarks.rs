//! What the user is told when there is a choice of file systems, or none to choose.

use std::fmt;

use super::contents::Instead;
use crate::base::{Advice, Error, Message, Statement, text};
use crate::disk::partition::Scheme;

/// One message names at most this many partitions. `parts` lists them all.
pub const MOST_NAMED: usize = 8;

errors! {
    pub enum Fault {
        Invalid PartitionAndOffset => "give either -p or --offset";
        Invalid OffsetPastEnd { size: u64 } => "the disk has only {size} bytes";
        Invalid NoPartitions [Advice::LeaveOutPartition] => "has no partitions";
        Invalid NoSuchPartition { number: u64, usable: Vec<u32> }
            => "has no partition {number} that can hold files; choose from {}", list(usable);
        ReadOnly MarkedReadOnly { name: String } [Advice::UseScratch]
            => "LVM marks {name} read-only";
        Invalid BadTable { why: Error } [why.advice()] => "{why}";
        Invalid NoFileSystem { site: Site, instead: Instead } [instead.advice()]
            => "{site}{instead}";
    }
}

/// Where a file system was looked for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Site {
    WholeDisk,
    Partition(u32),
    Volume(String),
    Offset(u64),
}

/// The subject of a sentence, with a space after it. The whole disk is the error's own subject.
impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Site::WholeDisk => Ok(()),
            Site::Partition(number) => write!(f, "partition {number} "),
            Site::Volume(name) => write!(f, "logical volume {name} "),
            Site::Offset(offset) => write!(f, "byte {offset} "),
        }
    }
}

/// What one partition or logical volume has instead of a file system.
#[derive(Debug)]
pub struct Remark {
    pub site: Site,
    pub instead: Instead,
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.site {
            Site::WholeDisk => write!(f, "the disk as a whole {}", self.instead),
            _ => write!(f, "{}{}", self.site, self.instead),
        }
    }
}

/// Advice comes at the end of a message, so the remarks that have some go last.
pub fn order(remarks: &mut [Remark]) {
    remarks.sort_by_key(|remark| remark.instead.advice().is_some());
}

fn advice_of(remarks: &[Remark]) -> Option<Advice> {
    remarks.last()?.instead.advice()
}

/// What the parts that were not chosen hold, so that nobody takes one for the whole disk.
#[derive(Debug)]
pub struct Others {
    pub chosen: Site,
    /// Those that hold a file system too.
    pub readable: Vec<u32>,
    pub readable_volumes: Vec<String>,
    pub remarks: Vec<Remark>,
}

impl Statement for Others {
    fn advice(&self) -> Option<Advice> {
        if self.remarks.len().max(self.readable_volumes.len()) > MOST_NAMED {
            return Some(Advice::ListOtherPartitions);
        }
        advice_of(&self.remarks)
    }
}

impl fmt::Display for Others {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "using {}", self.chosen.to_string().trim_end())?;

        let mut places = Vec::new();
        if !self.readable.is_empty() {
            places.push(format!("partition {}", list(&self.readable)));
        }
        if !self.readable_volumes.is_empty() {
            let named = &self.readable_volumes[..self.readable_volumes.len().min(MOST_NAMED)];
            places.push(format!("logical volume {}", named.join(", ")));
        }
        if !places.is_empty() {
            let places = places.join(" and in ");
            write!(f, "; there is also a file system in {places} (choose with -p)")?;
        }
        for remark in self.remarks.iter().take(MOST_NAMED) {
            write!(f, "; {remark}")?;
        }
        Ok(())
    }
}

/// What was found of a partition table.
#[derive(Debug)]
pub enum TableState {
    Sound {
        scheme: Scheme,
        partitions: usize,
    },
    Damaged(Error),
    /// There is none, but the whole disk is LVM's.
    OnlyLvm {
        volumes: usize,
    },
}

/// Why a disk with a partition table, sound or not, has no file system to open.
#[derive(Debug)]
pub struct NothingToOpen {
    pub table: TableState,
    pub remarks: Vec<Remark>,
    /// How to open a file system that the table may have been written over. Windows offers to
    /// "initialise" a WSL disk, which does that.
    pub rescue: Option<Message>,
}

impl Statement for NothingToOpen {
    fn advice(&self) -> Option<Advice> {
        match (&self.rescue, &self.table) {
            (Some(rescue), _) => rescue.advice(),
            (None, TableState::Damaged(why)) => why.advice(),
            (None, _) => advice_of(&self.remarks),
        }
    }
}

impl fmt::Display for NothingToOpen {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.table {
            TableState::Sound { scheme, partitions } => {
                let noun = format!("{} partition", scheme.name());
                let count = text::counted(*partitions as u64, &noun);
                write!(f, "found {count} and no file system that fsdive knows")?;
            }
            TableState::OnlyLvm { volumes } => {
                let count = text::counted(*volumes as u64, "logical volume");
                write!(f, "found {count} and no file system that fsdive knows")?;
            }
            TableState::Damaged(why) => {
                write!(f, "{why}")?;
                // Advice is only ever added at the end, and there the rescue has its own.
                if self.rescue.is_some() && matches!(why.advice(), Some(Advice::UseOffset)) {
                    f.write_str("; --offset opens a file system")?;
                }
            }
        }

        for remark in &self.remarks {
            write!(f, "; {remark}")?;
        }
        if let Some(rescue) = &self.rescue {
            write!(f, "; the table may have been written over a file system, since {rescue}")?;
        }
        Ok(())
    }
}

fn list(numbers: &[u32]) -> String {
    let numbers: Vec<String> = numbers.iter().map(u32::to_string).collect();
    numbers.join(", ")
}
