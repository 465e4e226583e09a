//! What a format can hold, as data. Shared code asks these, and never which format it has.

use std::borrow::Cow;
use std::ops::{Range, RangeInclusive};

use crate::base::{BlockNo, Run};

#[derive(Clone)]
pub struct Rules {
    pub names: NameRules,
    pub links: LinkRules,
    pub kinds: KindRules,
    pub space: SpaceRules,
    /// The largest uid or gid, if files have owners and modes.
    pub largest_id: Option<u32>,
    /// The range of times that every file can store, in seconds since 1970. Some files may store
    /// more. `None` if files have no times.
    pub times: Option<RangeInclusive<i64>>,
}

impl Rules {
    /// For a format that is only read: exact names, no `.` or `..`, and no owners or times.
    pub const PLAIN: Rules = Rules {
        names: NameRules::exact(255, Dots::NOWHERE),
        links: LinkRules::NONE,
        kinds: KindRules { subdirectories: true, ..KindRules::FILES_ONLY },
        space: SpaceRules {
            largest_file: u64::MAX,
            holes: true,
            seek_past_end: true,
            direct_blocks: u64::MAX,
            mapped_per_block: 1,
            first_cluster: Run { start: BlockNo(0), count: 1 },
        },
        largest_id: None,
        times: None,
    };

    /// The same, with all that Unix has: owners, times, links and every kind of file.
    pub const UNIX: Rules = Rules {
        links: LinkRules { most: u32::MAX, dot_counts: true },
        kinds: KindRules { subdirectories: true, symlinks: Some(4095), devices: true, pipes: true },
        largest_id: Some(u32::MAX),
        ..Rules::TIMED
    };

    /// The same, with only times.
    pub const TIMED: Rules = Rules { times: Some(i64::MIN..=i64::MAX), ..Rules::PLAIN };
}

#[derive(Clone, Copy)]
pub struct NameRules {
    /// The length of the longest name, in bytes.
    pub longest: usize,
    /// The form in which two names are compared. A format that ignores letter case folds it here.
    pub key: fn(&[u8]) -> Cow<'_, [u8]>,
    pub dots: Dots,
}

impl NameRules {
    /// Whether `a` and `A` are one name.
    pub fn ignores_case(&self) -> bool {
        self.same(b"a", b"A")
    }

    /// Names of up to `longest` bytes, which are the same only if every byte is.
    pub const fn exact(longest: usize, dots: Dots) -> NameRules {
        NameRules { longest, key: |name| Cow::Borrowed(name), dots }
    }

    /// Whether a lookup of one name would find the other.
    pub fn same(&self, one: &[u8], other: &[u8]) -> bool {
        (self.key)(one) == (self.key)(other)
    }
}

/// Which directories store the entries `.` and `..`.
#[derive(Clone, Copy)]
pub struct Dots {
    pub in_root: bool,
    pub in_others: bool,
}

impl Dots {
    pub const EVERYWHERE: Dots = Dots { in_root: true, in_others: true };
    pub const NOWHERE: Dots = Dots { in_root: false, in_others: false };
}

#[derive(Clone, Copy)]
pub struct LinkRules {
    /// The most names that one file can have: 1 if there are no hard links.
    pub most: u32,
    /// Whether a directory's own `.` counts as a link to it, so that a new one starts with two.
    pub dot_counts: bool,
}

impl LinkRules {
    pub const NONE: LinkRules = LinkRules { most: 1, dot_counts: false };

    /// The link count of a directory that has no subdirectories.
    pub fn of_empty_directory(&self) -> u32 {
        if self.dot_counts { 2 } else { 1 }
    }
}

/// What there can be besides regular files.
#[derive(Clone, Copy)]
pub struct KindRules {
    pub subdirectories: bool,
    /// The longest target, if there are symbolic links.
    pub symlinks: Option<usize>,
    pub devices: bool,
    /// Fifos and sockets.
    pub pipes: bool,
}

impl KindRules {
    pub const FILES_ONLY: KindRules =
        KindRules { subdirectories: false, symlinks: None, devices: false, pipes: false };
}

/// How files are given blocks.
#[derive(Clone, Copy)]
pub struct SpaceRules {
    /// The size of the largest file, in bytes.
    pub largest_file: u64,
    /// Whether a file can have stretches that take no space and read as zeros.
    pub holes: bool,
    pub seek_past_end: bool,
    /// A file of up to this many blocks needs no others to map them.
    pub direct_blocks: u64,
    /// A block of the map describes at least this many blocks of the file.
    pub mapped_per_block: u64,
    /// The first cluster, a group of blocks that are allocated together. It gives the size and
    /// alignment of all the clusters. Most formats allocate single blocks.
    pub first_cluster: Run,
}

impl SpaceRules {
    /// The most blocks that a file's map can need. The file is `length` blocks long, and
    /// `stretches` counts the blocks in each stretch of data between its holes.
    pub fn most_map_blocks(&self, length: u64, stretches: impl Iterator<Item = u64>) -> u64 {
        /// Enough for the partly filled blocks of three levels, at both ends of a stretch.
        const AT_THE_ENDS: u64 = 9;

        if length <= self.direct_blocks {
            return 0;
        }
        // Over all levels, n/k + n/k² + … is less than n/(k-1).
        let each_maps = self.mapped_per_block.saturating_sub(1).max(1);
        1 + stretches.map(|blocks| blocks / each_maps + AT_THE_ENDS).sum::<u64>()
    }

    /// The blocks of `run`, widened to whole clusters.
    pub fn whole_clusters(&self, run: Run) -> Range<u64> {
        let size = self.first_cluster.count;
        // Shifted by this much, every cluster starts at a multiple of the size.
        let shift = size - self.first_cluster.start.0 % size;
        let start = (run.start.0 + shift) / size * size;
        let end = (run.end().0 + shift).next_multiple_of(size);
        start.saturating_sub(shift)..end - shift
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::BlockNo;

    #[test]
    fn clusters_need_not_line_up_with_block_zero() {
        let clusters = |first: u64, size: u64, run: Range<u64>| {
            let space = SpaceRules {
                largest_file: 0,
                holes: false,
                seek_past_end: false,
                direct_blocks: 0,
                mapped_per_block: 1,
                first_cluster: Run::new(BlockNo(first), size),
            };
            space.whole_clusters(run.into())
        };
        assert_eq!(clusters(0, 1, 5..7), 5..7);
        assert_eq!(clusters(0, 4, 5..9), 4..12);
        assert_eq!(clusters(33, 4, 37..42), 37..45);
        assert_eq!(clusters(33, 4, 0..1), 0..1);
    }
}
