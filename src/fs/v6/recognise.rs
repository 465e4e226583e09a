//! V6 has no magic number, so we look for a sane superblock and a root that names itself twice.

use super::layout::*;
use super::{directory, inode};
use crate::base::{BlockNo, Result};
use crate::disk::Device;
use crate::fs::Settings;

pub fn recognise(device: &dyn Device, _: &Settings) -> Result<Option<&'static str>> {
    let read = |block: BlockNo| device.read_up_to(block.start(BLOCK_SIZE), BLOCK_SIZE);
    let root = read(FIRST_INODE_BLOCK)?;
    if !is_superblock(&read(SUPERBLOCK)?) || !is_directory(&root) {
        return Ok(None);
    }

    let mut entries = read(BlockNo(dinode::ADDR.at(0).get(&root)))?;
    if inode::is_large(&root) {
        entries = read(BlockNo(inode::LARGE_FILE.slot(0).get(&entries)))?;
    }
    let names_root = |name: &[u8]| {
        let mut first_two = directory::SLOT.parse(BlockNo(0), &entries).take(2);
        first_two.any(|entry| entry.inode == ROOT && entry.name == name)
    };
    Ok(if names_root(b".") && names_root(b"..") { Some("v6") } else { None })
}

fn is_superblock(bytes: &[u8]) -> bool {
    let longer_list = superblock::NFREE.get(bytes).max(superblock::NINODE.get(bytes));
    Sizes::parse(bytes).is_ok() && longer_list <= LIST_LENGTH as u64
}

fn is_directory(record: &[u8]) -> bool {
    let size = inode::size_of(record);
    dinode::MODE.get(record) & (ALLOCATED | TYPE_MASK) == ALLOCATED | DIRECTORY
        && size >= 2 * ENTRY_SIZE as u64
        && size.is_multiple_of(ENTRY_SIZE as u64)
}
