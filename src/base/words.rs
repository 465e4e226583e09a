//! What a format calls its things, where that is not what Unix calls them.

use super::numbers::{BlockNo, InodeNo, Run};

/// Text for people uses these. JSON keeps one set of keys for all formats.
#[derive(Clone, Copy, Debug)]
pub struct Words {
    /// The record that describes a file: an inode, or on FAT an entry.
    pub inode: &'static str,
    /// What the `inode` view and `stat` call it.
    pub heading: &'static str,
    /// Where those records are kept.
    pub table: &'static str,
    /// The labels of how many there are, and how many are free.
    pub counts: [&'static str; 2],
    /// If people know the data area by the numbers of its clusters.
    pub clusters: Option<Clusters>,
    /// The block that entry 0 of a FAT stands for, if each entry stands for one block.
    pub fat_starts_at: Option<BlockNo>,
}

/// How clusters are numbered.
#[derive(Clone, Copy, Debug)]
pub struct Clusters {
    /// The blocks of the first, and its number.
    pub first: Run,
    pub first_number: u64,
}

impl Words {
    pub const UNIX: Words = Words {
        inode: "inode",
        heading: "Inode",
        table: "inode table",
        counts: ["Inodes", "Free inodes"],
        clusters: None,
        fat_starts_at: None,
    };

    /// Such as "inode 12".
    pub fn name(self, number: InodeNo) -> String {
        format!("{} {number}", self.inode)
    }

    /// The number of the cluster that holds a block.
    pub fn cluster_of(self, block: BlockNo) -> Option<u64> {
        let Clusters { first, first_number } = self.clusters?;
        Some(first_number + block.0.checked_sub(first.start.0)? / first.count)
    }

    /// "blocks 33-40", and after it "(clusters 2-3)" or "(FAT index 6)" if they are known by that
    /// too.
    pub fn label(self, run: Run) -> String {
        let (one, many) = match self.clusters {
            Some(_) => ("cluster", "clusters"),
            None => ("FAT index", "FAT indexes"),
        };
        let number_of = |block: BlockNo| match self.fat_starts_at {
            Some(first) => block.0.checked_sub(first.0),
            None => self.cluster_of(block),
        };
        match (number_of(run.start), number_of(run.start + run.count.saturating_sub(1))) {
            (Some(first), Some(last)) if first < last => {
                format!("{} ({many} {first}-{last})", run.label())
            }
            (Some(first), _) => format!("{} ({one} {first})", run.label()),
            _ => run.label(),
        }
    }
}
