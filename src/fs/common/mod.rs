//! Parts that several formats share. A format uses those that fit it, and leaves the rest.

pub mod bitmap;
pub mod blockmap;
pub mod chains;
pub mod content;
pub mod directory;
pub mod dos_time;
pub mod extents;
pub mod fixes;
pub mod guesses;
pub mod holdings;
pub mod inode_table;
pub mod length;
pub mod reachable;
pub mod relocation;
pub mod remains;
pub mod rename;
pub mod salvage;
pub mod slots;
pub mod stored_bitmap;
pub mod trees;
pub mod unix;
pub mod upcase;
pub mod views;

use super::contract::FileSystem;
use crate::base::Result;

errors! {
    enum Fault {
        Invalid NoGroups { format: &'static str } => "{format} has no block groups";
    }
}

/// For commands that take a group, on a format without groups.
pub fn only_group_zero(fs: &dyn FileSystem, group: Option<u32>) -> Result<()> {
    ensure!(group.unwrap_or(0) == 0, Fault::NoGroups { format: fs.name() });
    Ok(())
}
