//! ifile's fixed numbers, and its one record.

use crate::base::record::Encoding;
use crate::base::{BlockNo, InodeNo, MIB};
use crate::fs::common::blockmap::Shape;

pub const BLOCK_SIZE: u64 = 4096;
pub const BLOCKS: u64 = 16_384;
pub const INODES: u64 = 1024;
pub const INODE_SIZE: usize = 32;
pub const INODES_PER_BLOCK: u64 = 128;
/// The directory that we show is not on the disk, so it takes the number after the last inode.
pub const ROOT: InodeNo = InodeNo(INODES);
pub const BITMAP: BlockNo = BlockNo(8);
/// The assignment's formula sets aside a block for every eight, though one holds all the bits.
pub const LONG_BITMAP: u64 = BLOCKS / 8;
pub const LARGEST_FILE: u64 = 2 * MIB;
/// The flag of an inode in use.
pub const USED: u64 = 1;
/// One pointer in the inode, to a block of 512 more.
pub const SHAPE: Shape = Shape { name: "head", levels: &[1], pointer: Encoding::Le(8) };

record! {
    pub mod inode {
        UID @ 0 "uid" Le(2) => "owner";
        GID @ 2 "gid" Le(2) => "group";
        MODE @ 4 "mode" Le(2), Octal => "permissions";
        FLAGS @ 6 "flags" Le(2), Flags(&[(USED, "used")]) => "bit 0 is set if in use";
        SIZE @ 8 "size" Le(8) => "bytes in the file";
        RESERVED @ 16 "reserved" Bytes(8) => "unused";
        HEAD @ 24 "head" Le(8) => "block of 512 pointers";
    }
}

pub fn is_used(record: &[u8]) -> bool {
    inode::FLAGS.get(record) & USED != 0
}

/// The course's code assumes that pointers `0 ..= size / 4096` are all allocated. So an empty file
/// has one data block, a file of exactly 4096 bytes has two, and there are no holes.
pub fn blocks_for(size: u64) -> u64 {
    (size / BLOCK_SIZE + 1).min(LARGEST_FILE / BLOCK_SIZE)
}

/// The inode that a name stands for. Only one spelling counts, so `07` is not `7`.
pub fn number_named(name: &[u8]) -> Option<InodeNo> {
    let number: u64 = str::from_utf8(name).ok()?.parse().ok()?;
    let is_plain = number.to_string().as_bytes() == name;
    if number < INODES && is_plain { Some(InodeNo(number)) } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_has_one_block_more_than_it_fills() {
        assert_eq!([0, 4095, 4096, LARGEST_FILE].map(blocks_for), [1, 1, 2, 512]);
    }

    #[test]
    fn a_name_is_a_number_spelt_one_way() {
        assert_eq!(number_named(b"1023"), Some(InodeNo(1023)));
        for name in ["1024", "07", "+7", "", "a"] {
            assert_eq!(number_named(name.as_bytes()), None, "{name}");
        }
    }
}
