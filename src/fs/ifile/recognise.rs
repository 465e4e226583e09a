//! Recognising ifile, which has nothing but its size and the plausibility of its inodes to go by.

use super::layout::*;
use crate::base::{ByteOffset, Result, is_zero};
use crate::disk::{Device, foreign};
use crate::fs::Settings;

const SIZE: u64 = BLOCKS * BLOCK_SIZE;

pub fn recognise(device: &dyn Device, _: &Settings) -> Result<Option<&'static str>> {
    let could_be = device.size() == SIZE && foreign::identify(device).is_none();
    Ok(if could_be && has_ifile_table(device)? { Some("ifile") } else { None })
}

fn has_ifile_table(device: &dyn Device) -> Result<bool> {
    let start = device.read_up_to(ByteOffset(0), (BITMAP.0 + 1) * BLOCK_SIZE)?;
    let (table, bitmap) = start.split_at((BITMAP.0 * BLOCK_SIZE) as usize);
    let written = table.chunks(INODE_SIZE).filter(|record| !is_zero(record));
    let (plausible, odd): (Vec<&[u8]>, Vec<&[u8]>) =
        written.partition(|record| is_plausible(record));

    // A student's disk may have a few bad inodes, but anything else has mostly nonsense here.
    if plausible.iter().any(|record| is_used(record)) {
        return Ok(plausible.len() >= odd.len());
    }

    // Empty, unless it is a partitioned disk with its start wiped.
    let has_backup_gpt = device.read_up_to(ByteOffset(SIZE - 512), 8)? == b"EFI PART";
    Ok(odd.is_empty() && is_zero(bitmap) && !has_backup_gpt)
}

fn is_plausible(record: &[u8]) -> bool {
    inode::SIZE.get(record) <= LARGEST_FILE
        && (BITMAP.0 + 1..BLOCKS).contains(&inode::HEAD.get(record))
}
