//! The five calls on inodes.
//!
//! Inodes are numbered from 1, and dealt out to the block groups in order. Each group has a table
//! of its inodes, and a bitmap with one bit for each. `place_of`, in `files/mod.rs`, has the
//! division that leads from a number to a place in a table.

use crate::base::{InodeNo, Result};
use crate::fs::Inode;
use crate::fs::common::bitmap;
use crate::fs::ext::Ext;
use crate::fs::ext::records::inode;

errors! {
    enum Fault {
        Full NoInodeInGroup { group: u32 } => "group {group} has no free inode";
    }
}

/// Reads an inode, whether it is in use or free.
pub fn fetch_inode(fs: &Ext, number: InodeNo) -> Result<Inode> {
    fs.with_record(number, |record, _| fs.verified_inode(number, record))
}

/// Changes an inode's bytes in its table, and nothing else on the disk.
pub fn write_inode(fs: &Ext, number: InodeNo, edit: &mut dyn FnMut(&mut [u8])) -> Result<()> {
    let checksum_in =
        |record: &[u8]| [inode::CHECKSUM.get(record), inode::CHECKSUM_HIGH.get(record)];

    fs.edit_unsealed(number, |record| {
        let before = checksum_in(record);
        edit(record);

        // The checksum follows the edit, unless the edit was of the checksum itself.
        if checksum_in(record) == before {
            fs.geometry.checksums.seal_inode(number, record);
        }
    })
}

/// Whether the bitmap marks an inode as used.
pub fn inode_in_use(fs: &Ext, number: InodeNo) -> Result<bool> {
    let (group, index) = fs.geometry.group_of_inode(number)?;
    let map = fs.inode_bitmap(&fs.group(group)?)?;
    Ok(bitmap::is_set(&map, index.into()))
}

/// Marks the lowest free inode as used, and returns its number. It looks only in `group`, if one
/// is given. The inode's own bytes are for the caller to fill in.
pub fn allocate_inode(fs: &Ext, group: Option<u32>) -> Result<InodeNo> {
    let Some(group) = group else { return fs.allocate_inode_near(0, false) };

    fs.geometry.check_group(group)?;
    match fs.allocate_inode_in(group, false)? {
        Some(number) => Ok(number),
        None => bail!(Fault::NoInodeInGroup { group }),
    }
}

/// Marks an inode as free, and adds one to the free counts of its group and of the superblock.
pub fn free_inode(fs: &Ext, number: InodeNo) -> Result<()> {
    fs.mark_inode(number, false, false)
}
