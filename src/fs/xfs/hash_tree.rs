//! The tree of hashes that leads to a name, in a large directory or among many attributes.

use super::Xfs;
use super::blocks::Shape;
use super::inodes::Fork;
use crate::base::record::big_endian;
use crate::base::{BlockNo, FileBlock, Notes, Result, Role};

const DEEPEST: usize = 6;

pub const fn shape(name: &'static str, magics: [&'static [u8]; 2], headers: [usize; 2]) -> Shape {
    Shape { name, magic_at: 8, magics, headers, checksum_at: 12 }
}
pub const NODE: Shape = shape("node of hashes", [b"\xfe\xbe", b"\x3e\xbe"], [16, 64]);

errors! {
    enum Fault {
        Corrupt BadTree { block: BlockNo } => "the tree of hashes is too deep, or miscounted, at block {block}";
    }
}

pub fn hash_of(name: &[u8]) -> u64 {
    name.iter().fold(0_u32, |hash, byte| hash.rotate_left(7) ^ u32::from(*byte)).into()
}

/// The hash and the other number in each eight bytes.
pub fn pairs(bytes: &[u8]) -> impl Iterator<Item = (u64, u64)> {
    bytes.chunks_exact(8).map(|pair| (big_endian(&pair[..4]), big_endian(&pair[4..])))
}

/// The block of the fork that has the next leaf.
pub fn next_leaf(bytes: &[u8]) -> Option<FileBlock> {
    Some(big_endian(&bytes[..4])).filter(|next| *next != 0).map(FileBlock)
}

impl Xfs {
    /// The entries of a node or a leaf, which have eight bytes each.
    pub(super) fn hashed_entries<'a>(
        &self,
        bytes: &'a [u8],
        shape: &Shape,
        block: BlockNo,
    ) -> Result<&'a [u8]> {
        let count = big_endian(&bytes[self.by_version([12, 56])..][..2]) as usize;
        Ok(self.body_of(bytes, shape, block)?.get(..8 * count).ok_or(Fault::BadTree { block })?)
    }

    /// Goes down to the first leaf that can have this hash. Each node is `size` blocks long.
    pub(super) fn leaf_for(
        &self,
        fork: &Fork,
        hash: u64,
        (mut at, size): (FileBlock, u64),
        role: Role,
        notes: &mut Notes,
    ) -> Result<(BlockNo, Vec<u8>)> {
        let mut depth = 0;
        loop {
            let (block, bytes) = self.read_blocks(fork, at, size, role)?;
            if !self.has_shape(&bytes, &NODE) {
                return Ok((block, bytes));
            }

            // Each entry has the highest hash under it.
            let entries = self.hashed_entries(&bytes, &NODE, block)?;
            let found =
                pairs(entries).find(|(highest, _)| *highest >= hash).or(pairs(entries).last());
            let (highest, below) =
                found.filter(|_| depth < DEEPEST).ok_or(Fault::BadTree { block })?;
            notes.say(|| format!("the node in block {block} sends hashes up to {highest:#x} to file block {below}"));
            (at, depth) = (FileBlock(below), depth + 1);
        }
    }
}
