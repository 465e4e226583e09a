//! What a format calls its things, where that is not what Unix calls them.

use super::numbers::{BlockNo, InodeNo, Run};

/// Text for people uses these. JSON keeps one set of keys for all formats.
#[derive(Clone, Copy, Debug)]
pub struct Words {
    /// The record that describes a file: an inode, or on FAT an entry.
    pub inode: &'static str,
    /// What the `inode` view and `stat` call it.
    pub heading: &'static str,
    /// If people know the data area by the numbers of its clusters.
    pub clusters: Option<Clusters>,
}

/// How clusters are numbered.
#[derive(Clone, Copy, Debug)]
pub struct Clusters {
    /// The blocks of the first, and its number.
    pub first: Run,
    pub first_number: u64,
}

impl Words {
    pub const UNIX: Words = Words { inode: "inode", heading: "Inode", clusters: None };

    /// Such as "inode 12".
    pub fn name(self, number: InodeNo) -> String {
        format!("{} {number}", self.inode)
    }

    /// The number of the cluster that holds a block.
    pub fn cluster_of(self, block: BlockNo) -> Option<u64> {
        let Clusters { first, first_number } = self.clusters?;
        Some(first_number + block.0.checked_sub(first.start.0)? / first.count)
    }

    /// "blocks 33-40", and after it "(clusters 2-3)" if they are known by that too.
    pub fn label(self, run: Run) -> String {
        let last = run.start + run.count.saturating_sub(1);
        match (self.cluster_of(run.start), self.cluster_of(last)) {
            (Some(first), Some(last)) if first < last => {
                format!("{} (clusters {first}-{last})", run.label())
            }
            (Some(first), _) => format!("{} (cluster {first})", run.label()),
            _ => run.label(),
        }
    }
}
