//! A quota file, byte for byte. It is made of pages of 1 KiB, whatever the size of a block.
//!
//! ```text
//! page 0   the header
//! page 1   the root ──▶ node ──▶ node ──▶ node ──▶ a page of 14 entries
//!          each of the four has 256 page numbers, and one byte of the id chooses among them
//! ```

use std::fmt;
use std::ops::Range;

use crate::base::record::Field;
use crate::base::{KIB, is_zero};
use crate::fs::ext::records::{inode, superblock};

pub const PAGE_SIZE: usize = 1024;
/// vfsv1, with 64-bit limits. It is the only one that e2fsprogs makes or reads.
pub const VFSV1: u64 = 1;
pub const LEVELS: usize = 4;
pub const ENTRIES_IN_A_PAGE: usize = 14;
pub const ENTRY_SIZE: usize = 72;
const FIRST_ENTRY: usize = 16;

record! {
    pub mod header {
        MAGIC @ 0 "dqh_magic" Le(4), Hex => "says whose quotas these are";
        VERSION @ 4 "dqh_version" Le(4) => "of the format";
        SPACE_GRACE @ 8 "dqi_bgrace" Le(4) => "seconds allowed over the soft limit on space";
        INODE_GRACE @ 12 "dqi_igrace" Le(4) => "likewise for inodes";
        PAGES @ 20 "dqi_blocks" Le(4) => "pages in the file";
        FIRST_FREE @ 24 "dqi_free_blk" Le(4) => "starts the list of free pages";
        FIRST_WITH_ROOM @ 28 "dqi_free_entry" Le(4) => "starts the list of pages with room";
    }
}
record! {
    pub mod page {
        NEXT @ 0 "dqdh_next_free" Le(4) => "in its list";
        PREVIOUS @ 4 "dqdh_prev_free" Le(4) => "in the list of pages with room";
        ENTRIES @ 8 "dqdh_entries" Le(2) => "entries in use";
    }
}
record! {
    pub mod entry {
        ID @ 0 "dqb_id" Le(4) => "user, group or project";
        HARD_INODES @ 8 "dqb_ihardlimit" Le(8) => "inodes, or 0 for no limit";
        SOFT_INODES @ 16 "dqb_isoftlimit" Le(8) => "inodes, or 0 for no limit";
        INODES @ 24 "dqb_curinodes" Le(8) => "inodes in use";
        HARD_SPACE @ 32 "dqb_bhardlimit" Le(8) => "KiB, or 0 for no limit";
        SOFT_SPACE @ 40 "dqb_bsoftlimit" Le(8) => "KiB, or 0 for no limit";
        SPACE @ 48 "dqb_curspace" Le(8) => "bytes in use";
        SPACE_DEADLINE @ 56 "dqb_btime" Le(8), Time => "when the grace for space ends";
        INODE_DEADLINE @ 64 "dqb_itime" Le(8), Time => "when the grace for inodes ends";
    }
}
record! {
    mod node {
        POINTERS @ 0 "ref" Array(256, 4) => "pages one level down";
    }
}

/// Whose totals a quota file has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    User,
    Group,
    Project,
}

impl Kind {
    pub const ALL: [Kind; 3] = [Kind::User, Kind::Group, Kind::Project];

    pub fn magic(self) -> u64 {
        match self {
            Kind::User => 0xd9c0_1f11,
            Kind::Group => 0xd9c0_1927,
            Kind::Project => 0xd9c0_3f14,
        }
    }

    /// Where the superblock has the file's inode number.
    pub fn field(self) -> Field {
        match self {
            Kind::User => superblock::USER_QUOTA,
            Kind::Group => superblock::GROUP_QUOTA,
            Kind::Project => superblock::PROJECT_QUOTA,
        }
    }

    /// The id that an inode is charged to.
    pub fn id_in(self, record: &[u8]) -> u32 {
        match self {
            Kind::User => inode::UID_HIGH.get_u32(record) << 16 | inode::UID.get_u32(record),
            Kind::Group => inode::GID_HIGH.get_u32(record) << 16 | inode::GID.get_u32(record),
            Kind::Project => inode::extra(record, inode::PROJECT).unwrap_or(0) as u32,
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Kind::User => "user",
            Kind::Group => "group",
            Kind::Project => "project",
        })
    }
}

/// The pointer that one byte of an id chooses in a node.
pub fn pointer(byte: u8) -> Field {
    node::POINTERS.at(byte.into())
}

/// Where in its page an entry is. One that is all zeros is free.
pub fn slot(index: usize) -> Range<usize> {
    let start = FIRST_ENTRY + index * ENTRY_SIZE;
    start..start + ENTRY_SIZE
}

/// What an id has in use, or a change in that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    pub bytes: i64,
    pub inodes: i64,
}

impl Totals {
    pub fn of(entry: &[u8]) -> Totals {
        Totals { bytes: entry::SPACE.get(entry) as i64, inodes: entry::INODES.get(entry) as i64 }
    }

    pub fn plus(self, other: Totals) -> Totals {
        Totals {
            bytes: self.bytes.saturating_add(other.bytes),
            inodes: self.inodes.saturating_add(other.inodes),
        }
    }

    pub fn negated(self) -> Totals {
        Totals { bytes: self.bytes.saturating_neg(), inodes: self.inodes.saturating_neg() }
    }
}

/// The seconds for which an id may stay over a soft limit.
#[derive(Clone, Copy)]
pub struct Grace {
    pub space: u64,
    pub inodes: u64,
}

/// Changes an entry's totals. Root is held to no limit, but as under Linux the grace period starts
/// when a total passes its soft limit, and ends when it is back under it.
pub fn add_to_entry(bytes: &mut [u8], change: Totals, grace: Grace, now: u64) {
    // A deadline of 1 for id 0 is only the mark left by `keep_in_use`, so clear it.
    if entry::ID.get(bytes) == 0 && entry::INODE_DEADLINE.get(bytes) == 1 {
        entry::INODE_DEADLINE.set(bytes, 0);
    }

    let soft_space = entry::SOFT_SPACE.get(bytes).saturating_mul(KIB);
    let soft_inodes = entry::SOFT_INODES.get(bytes);
    for (total, change, soft, deadline, grace) in [
        (entry::SPACE, change.bytes, soft_space, entry::SPACE_DEADLINE, grace.space),
        (entry::INODES, change.inodes, soft_inodes, entry::INODE_DEADLINE, grace.inodes),
    ] {
        total.add(bytes, change);
        let is_over = soft != 0 && total.get(bytes) > soft;
        if change < 0 && !is_over {
            deadline.set(bytes, 0);
        } else if change > 0 && is_over && deadline.get(bytes) == 0 {
            deadline.set(bytes, now.saturating_add(grace));
        }
    }

    keep_in_use(bytes);
}

pub fn has_limit(bytes: &[u8]) -> bool {
    let limits = [entry::HARD_INODES, entry::SOFT_INODES, entry::HARD_SPACE, entry::SOFT_SPACE];
    limits.iter().any(|limit| limit.get(bytes) != 0)
}

/// Gives a free entry to an id.
pub fn start_entry(bytes: &mut [u8], id: u32) {
    entry::ID.set(bytes, id.into());
    keep_in_use(bytes);
}

/// Id 0 with nothing in use would look free, so it is marked with a deadline of 1.
fn keep_in_use(bytes: &mut [u8]) {
    if is_zero(bytes) {
        entry::INODE_DEADLINE.set(bytes, 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GRACE: Grace = Grace { space: 100, inodes: 200 };

    #[test]
    fn grace_runs_from_passing_the_soft_limit_until_back_under_it() {
        let mut bytes = [0; ENTRY_SIZE];
        entry::SOFT_SPACE.set(&mut bytes, 2);
        for (change, now, deadline) in [(2048, 1, 0), (1, 2, 102), (9, 3, 102), (-10, 4, 0)] {
            add_to_entry(&mut bytes, Totals { bytes: change, inodes: 0 }, GRACE, now);
            assert_eq!(entry::SPACE_DEADLINE.get(&bytes), deadline);
        }
    }

    #[test]
    fn an_emptied_entry_of_root_does_not_look_free() {
        let mut bytes = [0; ENTRY_SIZE];
        let one = Totals { bytes: 1024, inodes: 1 };
        for (change, mark) in [(one, 0), (one.negated(), 1), (one, 0)] {
            add_to_entry(&mut bytes, change, GRACE, 5);
            assert_eq!(entry::INODE_DEADLINE.get(&bytes), mark);
        }
    }
}
