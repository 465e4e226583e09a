//! Reading a block of metadata. Each kind has a magic number, and in version 5 a checksum too.

use super::Xfs;
use super::layout::superblock;
use crate::base::crc::{crc32c, crc32c_append};
use crate::base::record::little_endian;
use crate::base::{BlockNo, Result, Run};

errors! {
    enum Fault {
        Corrupt Magic { name: &'static str, block: BlockNo } => "block {block} is not the {name} that it should be";
        Corrupt Checksum { name: &'static str, block: BlockNo } => "the {name} in block {block} fails its checksum";
    }
}

/// How a kind of metadata starts. Each pair is for version 4 and for version 5.
pub struct Shape {
    pub name: &'static str,
    pub magic_at: usize,
    pub magics: [&'static [u8]; 2],
    pub headers: [usize; 2],
    pub checksum_at: usize,
}

impl Shape {
    /// For one that starts with four letters.
    pub const fn new(
        name: &'static str,
        magics: [&'static [u8]; 2],
        headers: [usize; 2],
        checksum_at: usize,
    ) -> Shape {
        Shape { name, magic_at: 0, magics, headers, checksum_at }
    }
}

/// The checksum is that of all the bytes, with zeros in its own place.
pub fn is_intact(bytes: &[u8], at: usize) -> bool {
    let sum = crc32c_append(crc32c_append(crc32c(&bytes[..at]), &[0; 4]), &bytes[at + 4..]);
    u64::from(sum) == little_endian(&bytes[at..at + 4])
}

impl Xfs {
    pub(super) fn by_version<T: Copy>(&self, pair: [T; 2]) -> T {
        pair[usize::from(self.is_version_5)]
    }

    pub(super) fn has_shape(&self, bytes: &[u8], shape: &Shape) -> bool {
        bytes[shape.magic_at..].starts_with(self.by_version(shape.magics))
    }

    /// Fails unless these bytes, from `block`, are sound and of this shape. Returns what follows
    /// their header.
    pub(super) fn body_of<'a>(
        &self,
        bytes: &'a [u8],
        shape: &Shape,
        block: BlockNo,
    ) -> Result<&'a [u8]> {
        let name = shape.name;
        ensure!(self.has_shape(bytes, shape), Fault::Magic { name, block });
        if self.is_version_5 && !is_intact(bytes, shape.checksum_at) {
            self.volume.bad_checksum(Fault::Checksum { name, block })?;
        }
        Ok(&bytes[self.by_version(shape.headers)..])
    }

    /// So many blocks from one within a group, if the group has them.
    pub(super) fn run_in(&self, group: u64, within: u64, count: u64) -> Option<Run> {
        let size = self.get(superblock::GROUP_BLOCKS);
        let is_inside = group < self.get(superblock::GROUPS) && count > 0 && within + count <= size;
        let run = is_inside.then(|| Run::new(BlockNo(group * size + within), count))?;
        Some(run).filter(|run| run.end().0 <= self.get(superblock::BLOCKS))
    }

    /// A pointer has a group's number in its high bits. A group need not fill its low ones, so a
    /// pointer is not simply a block's number.
    pub(super) fn run_at(&self, pointer: u64, count: u64) -> Option<Run> {
        let bits = self.get(superblock::GROUP_BITS);
        self.run_in(pointer >> bits, pointer % (1 << bits), count)
    }
}
