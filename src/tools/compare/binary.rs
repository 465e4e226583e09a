//! Where two binary files part. They have no lines to show, so this is what leads to the bug.

use super::bytes::{first_difference, read_start};
use super::node::Node;
use crate::base::{Cancel, FileBlock, KIB, Result};

/// A file is binary if there is a NUL this near to its start.
const SNIFFED: u64 = 4 * KIB;

/// The first byte that differs, or that only the longer file has. Both numbers count from 0.
#[derive(Clone, Copy)]
pub struct FirstDifference {
    pub byte: u64,
    /// The block of the new file that has it, if that file is in an image.
    pub block: Option<FileBlock>,
}

impl FirstDifference {
    /// Where two files that differ do so first, unless both are text.
    pub(super) fn if_binary(old: &Node, new: &Node, cancel: &Cancel) -> Result<Option<Self>> {
        if !is_binary(old)? && !is_binary(new)? {
            return Ok(None);
        }
        let shared = old.size.min(new.size);
        let byte = first_difference(&mut *old.bytes()?, &mut *new.bytes()?, shared, cancel)?;
        let byte = byte.unwrap_or(shared);
        Ok(Some(FirstDifference {
            byte,
            block: new.block_size().map(|size| FileBlock(byte / size)),
        }))
    }
}

fn is_binary(file: &Node) -> Result<bool> {
    Ok(read_start(&mut *file.bytes()?, file.size.min(SNIFFED))?.contains(&0))
}
