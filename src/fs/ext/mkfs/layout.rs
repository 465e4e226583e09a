//! Where each group's bitmaps and inode table go.
//!
//! They follow the group's header. With `flex_bg`, neighbouring groups keep them together in the
//! first, which leaves the others as long unbroken runs for data:
//!
//! ```text
//! | header | 16 block bitmaps | 16 inode bitmaps | 16 inode tables | data … 15 more groups … |
//! ```

use std::ops::Range;

use rangemap::RangeSet;

use super::design::overhead;
use crate::base::numbers::overlap;
use crate::base::{BlockNo, Result, Run};
use crate::fs::ext::records::features::{FLEX_BG, RESIZE_INODE};
use crate::fs::ext::records::geometry::Geometry;
use crate::fs::ext::records::superblock;

errors! {
    enum Fault {
        Limit TablesTooLarge
            => "the tables do not fit in a group; use fewer --inodes or a larger --block-size";
    }
}

/// Where each group's bitmaps and inode table start. Each list is indexed by group.
#[derive(Default)]
pub struct Layout {
    pub block_bitmaps: Vec<BlockNo>,
    pub inode_bitmaps: Vec<BlockNo>,
    pub inode_tables: Vec<BlockNo>,
    /// The blocks of all the bitmaps, inode tables and group headers.
    used: RangeSet<u64>,
}

impl Layout {
    pub fn of(geometry: &Geometry) -> Result<Layout> {
        // The root directory and lost+found need a block each, and so does a resize inode.
        let least = overhead(geometry, 0) + 2 + u64::from(geometry.has(RESIZE_INODE));
        ensure!(least <= geometry.group_blocks(0).count, Fault::TablesTooLarge);

        let mut layout = Layout::default();
        for group in 0..geometry.groups {
            let header = geometry.group_header(group);
            layout.used.extend(header.iter().map(|(run, _)| run.range()));
        }

        let together = 1 << superblock::LOG_FLEX.get(&geometry.superblock);
        for first in (0..geometry.groups).step_by(together as usize) {
            let count = together.min(geometry.groups - first);
            let home = geometry.group_blocks(first);
            let end = if geometry.has(FLEX_BG) { geometry.blocks } else { home.end().0 };

            let mut take = |size| take_runs(&mut layout.used, home.start.0..end, count, size);
            layout.block_bitmaps.extend(take(1)?);
            layout.inode_bitmaps.extend(take(1)?);
            layout.inode_tables.extend(take(geometry.table_blocks())?);
        }
        Ok(layout)
    }

    /// The bits of a group's block bitmap that are set from the start.
    pub fn used_in(&self, group: Run) -> Vec<Range<u64>> {
        let blocks = group.range();
        let inside = self.used.overlapping(&blocks).map(|used| overlap(used, &blocks));
        inside.map(|used| used.start - blocks.start..used.end - blocks.start).collect()
    }

    pub fn used_blocks(&self) -> u64 {
        self.used.iter().map(|used| used.end - used.start).sum()
    }
}

/// Takes the first `count` free runs of `size` blocks within `room`, and says where they start.
fn take_runs(
    used: &mut RangeSet<u64>,
    room: Range<u64>,
    count: u32,
    size: u64,
) -> Result<Vec<BlockNo>> {
    let mut starts = Vec::new();
    while starts.len() < count as usize {
        let gap = used.gaps(&room).find(|gap| gap.end - gap.start >= size);
        let gap = gap.ok_or(Fault::TablesTooLarge)?;
        let fitting = ((gap.end - gap.start) / size).min(u64::from(count) - starts.len() as u64);

        starts.extend((0..fitting).map(|index| BlockNo(gap.start + index * size)));
        used.insert(gap.start..gap.start + fitting * size);
    }
    Ok(starts)
}
