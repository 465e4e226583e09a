//! What a format adds to `check`. The passes that all formats share are in `analysis/check`.

use std::collections::BTreeMap;

use rangemap::RangeSet;

use super::findings::Findings;
use super::inspect::Inspect;
use super::node::{FileType, Inode};
use crate::base::{BlockNo, FileBlock, InodeNo, Result, Role};

pub trait Audit: Inspect {
    /// What the format calls its record of free blocks, such as "the block bitmap".
    fn free_record(&self) -> &'static str;

    /// About how many inodes are in use, if that is known without counting. It may be wrong.
    fn inodes_to_expect(&self) -> u64 {
        0
    }

    /// Whether this inode's data may lie on blocks that something else uses too.
    fn may_overlap(&self, _inode: &Inode) -> bool {
        false
    }

    /// False if the record of free space is known to be out of date, and not worth comparing.
    fn has_current_bookkeeping(&self) -> bool {
        true
    }

    /// Checks the superblock and layout. False if the file system cannot be read as it is.
    fn audit_geometry(&self, findings: &mut Findings) -> Result<bool>;

    /// A way to go on after `audit_geometry` has said false, if there is one.
    fn salvage(&self) -> Option<Salvage> {
        None
    }

    /// Whether directories are to name this reserved inode, as they do an ordinary one.
    fn needs_name(&self, _inode: &Inode) -> bool {
        false
    }

    /// Checks one inode against what its map turned out to hold.
    fn audit_inode(&self, inode: &Inode, held: &Held, findings: &mut Findings) -> Result<()>;

    /// Checks what is special about a directory's blocks, just before its entries are read.
    fn audit_entries(&self, _directory: &Inode, _findings: &mut Findings) -> Result<()> {
        Ok(())
    }

    /// Checks one bitmap by itself, where it has a checksum.
    fn audit_bitmap(&self, _bitmap: Role, _findings: &mut Findings) -> Result<()> {
        Ok(())
    }

    /// Whether an inode's stored link count fits the number of entries found to name it.
    fn links_agree(&self, seen: &Seen) -> bool {
        seen.links.is_none_or(|links| links == seen.references)
    }

    /// Checks the counts and the structures that track free space.
    fn audit_bookkeeping(&self, census: &Census, findings: &mut Findings) -> Result<()>;

    /// Puts one finding in the place of several that have one cause. It is called last, if there
    /// are errors, and never for a repair.
    fn sum_up(&self, _census: &Census, _findings: &mut Findings) -> Result<()> {
        Ok(())
    }
}

/// The lesser check, for a format that is only read. `analysis/check` reads the whole tree, and so
/// meets the checksums there. The format adds what no file leads to.
pub trait Verify: Inspect {
    fn verify_volume(&self, findings: &mut Findings) -> Result<()>;

    /// Reads the parts of an inode that its contents and attributes do not need.
    fn verify_inode(&self, _inode: &Inode) -> Result<()> {
        Ok(())
    }
}

/// A file system that reads round the damage in its layout.
pub struct Salvage {
    pub fs: Box<dyn Audit>,
    pub unknown: Unknown,
}

/// The parts that damage hides from the check. Faults that they could explain are not reported.
#[derive(Default)]
pub struct Unknown {
    /// Inodes whose table cannot be found.
    pub inodes: RangeSet<u64>,
    /// Blocks whose part of the record of free space cannot be found.
    pub marks: RangeSet<u64>,
    /// Some inode or table cannot be read or found, so a block may have an unseen owner.
    pub has_owners: bool,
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

/// What the check has learnt about one inode that is in use.
pub struct Seen {
    pub number: InodeNo,
    pub kind: FileType,
    /// The link count stored in the inode.
    pub links: Option<u32>,
    pub reserved: bool,
    /// How many directory entries were found to name the inode.
    pub references: u32,
    /// The first directory found to name it.
    pub parent: Option<InodeNo>,
}

impl Seen {
    /// A stand-in for an inode that cannot be read. It counts as in use, but needs no
    /// name or links.
    pub fn unreadable(number: InodeNo) -> Seen {
        let kind = FileType::Unknown;
        Seen { number, kind, links: None, reserved: true, references: 0, parent: None }
    }

    /// Whether the inode could not be read. If so, `kind` is only what a directory entry says.
    pub fn is_unreadable(&self) -> bool {
        self.reserved && self.links.is_none()
    }
}

/// What the passes have learnt about the whole file system.
#[derive(Default)]
pub struct Census {
    /// The inodes in use, in order of number.
    pub inodes: Vec<Seen>,
    /// Blocks that something uses, in whole clusters.
    pub used: RangeSet<u64>,
    /// How many inodes use each attribute block.
    pub shared: BTreeMap<BlockNo, u64>,
    pub unknown: Unknown,
    /// See `analysis/check/fingerprint.rs`. Only a check for a repair takes it.
    pub fingerprint: Vec<u64>,
}
