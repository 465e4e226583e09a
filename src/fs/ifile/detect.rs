//! Recognising ifile, which has nothing but its size and the plausibility of its inodes to go by.

use super::{BITMAP, BLOCK_SIZE, BLOCKS, INODE_SIZE, LARGEST_FILE, USED, inode};
use crate::base::{Result, is_zero};
use crate::disk::foreign;
use crate::fs::registry::rescue_advice;

pub fn recognise(window: &dyn crate::disk::Device) -> Result<bool> {
    let size = BLOCKS * BLOCK_SIZE;
    if window.size() != size || foreign::identify(window).is_some() {
        return Ok(false);
    }
    let start = window.read_up_to(crate::base::ByteOffset(0), (BITMAP.0 + 1) * BLOCK_SIZE)?;
    let (table, bitmap) = start.split_at((BITMAP.0 * BLOCK_SIZE) as usize);
    let in_range = |record: &[u8]| {
        inode::SIZE.get(record) <= LARGEST_FILE
            && (BITMAP.0 + 1..BLOCKS).contains(&inode::HEAD.get(record))
    };
    let written = table.chunks(INODE_SIZE).filter(|record| !is_zero(record));
    let (plausible, odd): (Vec<&[u8]>, Vec<&[u8]>) = written.partition(|record| in_range(record));
    if plausible.iter().any(|record| inode::FLAGS.get(record) & USED != 0) {
        // A student's disk may have a few bad inodes, but anything else has mostly nonsense here.
        return Ok(plausible.len() >= odd.len());
    }
    if !odd.is_empty() || !is_zero(bitmap) {
        return Ok(false);
    }
    // Empty, unless it is another disk with its start wiped.
    let backup_gpt = window.read_up_to(crate::base::ByteOffset(size - 512), 8)? == b"EFI PART";
    Ok(!backup_gpt && rescue_advice(window).is_none())
}
