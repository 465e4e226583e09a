//! Finding the superblock. It is block 1, so where it lies gives the size of a block.

use super::edition::Edition;
use super::faults::Fault;
use super::geometry::Geometry;
use super::layout::*;
use crate::base::{ByteOffset, Result};
use crate::disk::Device;
use crate::fs::Settings;

/// Bytes of the device, with zeros for those past its end.
fn bytes_at(device: &dyn Device, offset: ByteOffset, length: usize) -> Result<Vec<u8>> {
    let mut bytes = device.read_up_to(offset, length as u64)?;
    bytes.resize(length, 0);
    Ok(bytes)
}

fn superblock_bytes(device: &dyn Device, block_size: u64) -> Result<Vec<u8>> {
    bytes_at(device, SUPERBLOCK.start(block_size), SUPERBLOCK_SIZE)
}

/// Without a magic number, the counts must add up. A table of small numbers might do that by
/// chance, so the bitmap or the root must also be where they say. One is enough, since the images
/// for testing a checker lack a root on purpose.
fn is_convincing(device: &dyn Device, bytes: &[u8], block_size: u64) -> Result<bool> {
    if riscv::MAGIC.get(bytes) == MAGIC {
        return Ok(true);
    }
    let Ok(geometry) = Geometry::parse(bytes, block_size, None) else { return Ok(false) };
    if geometry.data.count != superblock::NBLOCKS.get(bytes) {
        return Ok(false);
    }

    // The boot block, the superblock, the inodes and the bitmap make at least four used blocks.
    let marks = bytes_at(device, geometry.bitmap.start.start(block_size), 1)?;
    let root = geometry.inode_table.start.start(block_size) + INODE_SIZE;
    let root = bytes_at(device, root, INODE_SIZE as usize)?;
    Ok(marks[0] & 0xf == 0xf || dinode::TYPE.get(&root) == DIRECTORY)
}

fn convincing_block_size(device: &dyn Device) -> Result<Option<u64>> {
    for size in BLOCK_SIZES {
        if is_convincing(device, &superblock_bytes(device, size)?, size)? {
            return Ok(Some(size));
        }
    }
    Ok(None)
}

pub fn recognise(device: &dyn Device, _: &Settings) -> Result<Option<&'static str>> {
    Ok(convincing_block_size(device)?.map(|_| "xv6"))
}

/// If the user insists on xv6, the superblock is the first block 1 that is not blank. Opening it
/// then says what is wrong with it.
pub fn block_size(device: &dyn Device, settings: &Settings) -> Result<u64> {
    let chosen = Edition::chosen(settings)?;
    let mut found = convincing_block_size(device)?;
    for size in BLOCK_SIZES {
        if found.is_none() && superblock_bytes(device, size)? != [0; SUPERBLOCK_SIZE] {
            found = Some(size);
        }
    }

    let Some(size) = found else { bail!(Fault::NoSuperblock) };
    Geometry::parse(&superblock_bytes(device, size)?, size, chosen)?;
    Ok(size)
}
