//! What a format adds to `check`. The passes that all formats share are in `analysis/check`.

use std::collections::BTreeMap;

use rangemap::RangeSet;

use super::findings::Findings;
use super::inspect::Inspect;
use super::node::{FileType, Inode};
use crate::base::{BlockNo, FileBlock, InodeNo, Result};

pub trait Audit: Inspect {
    /// What the format calls its record of free blocks, such as "the block bitmap".
    fn free_record(&self) -> &'static str;

    /// Whether this inode's data may lie on blocks that something else uses too.
    fn may_overlap(&self, _inode: &Inode) -> bool {
        false
    }

    /// False if the record of free space is known to be out of date, and not worth comparing.
    fn has_current_bookkeeping(&self) -> bool {
        true
    }

    /// Checks the superblock and layout. False if nothing further can be trusted.
    fn audit_geometry(&self, findings: &mut Findings) -> Result<bool>;

    /// Checks one inode against what its map turned out to hold.
    fn audit_inode(&self, inode: &Inode, held: &Held, findings: &mut Findings) -> Result<()>;

    /// Whether this link count is right for an inode that so many entries name.
    fn links_agree(&self, seen: &Seen) -> bool {
        seen.links.is_none_or(|links| links == seen.references)
    }

    /// Checks the counts and the structures that track free space.
    fn audit_bookkeeping(&self, census: &Census, findings: &mut Findings) -> Result<()>;
}

/// What one inode's map holds.
pub struct Held {
    pub data_blocks: u64,
    /// Data, map and attribute blocks, in whole clusters.
    pub all_blocks: u64,
    /// The file block after the last that has data written to it.
    pub end: FileBlock,
    pub has_unwritten: bool,
    /// Part of the map could not be followed, so the counts fall short.
    pub is_broken: bool,
}

impl Held {
    pub const NOTHING: Held = Held {
        data_blocks: 0,
        all_blocks: 0,
        end: FileBlock(0),
        has_unwritten: false,
        is_broken: false,
    };
}

/// An inode in use.
pub struct Seen {
    pub number: InodeNo,
    pub kind: FileType,
    /// The count that it stores.
    pub links: Option<u32>,
    pub reserved: bool,
    /// The entries that turned out to name it.
    pub references: u32,
    /// The first directory found to name it.
    pub parent: Option<InodeNo>,
}

/// What the passes have learnt about the whole file system.
#[derive(Default)]
pub struct Census {
    /// In order of number.
    pub inodes: Vec<Seen>,
    /// Blocks that something uses, in whole clusters.
    pub used: RangeSet<u64>,
    /// How many inodes use each attribute block.
    pub shared: BTreeMap<BlockNo, u64>,
}
