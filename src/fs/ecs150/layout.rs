//! The on-disk records of ECS150FS, and the geometry that follows from the number of data blocks.

use crate::base::record::Field;
use crate::base::{BlockNo, InodeNo};

pub const BLOCK_SIZE: u64 = 4096;
pub const SIGNATURE: &[u8] = b"ECS150FS";
pub const FIRST_FAT_BLOCK: BlockNo = BlockNo(1);
pub const ENTRIES_PER_FAT_BLOCK: u64 = BLOCK_SIZE / 2;
/// The course's tool makes no larger disk, though larger ones can be read.
pub const MOST_FORMATTED: u64 = 8192;

pub const SLOTS: u64 = 128;
pub const ENTRY_SIZE: usize = 32;
/// The root directory has no entry of its own, so it takes the number after the last slot.
pub const ROOT: InodeNo = InodeNo(SLOTS);

/// What a FAT entry holds when it is not the index of the next block.
pub const FREE: u16 = 0;
pub const END_OF_CHAIN: u16 = 0xffff;

record! {
    pub mod superblock {
        SIGNATURE @ 0 "signature" Text(8) => "marks the format";
        TOTAL @ 8 "total_blocks" Le(2) => "blocks on the disk";
        ROOT_BLOCK @ 10 "root_block" Le(2) => "where the root directory is";
        DATA_START @ 12 "data_start" Le(2) => "where data block 0 is";
        DATA_BLOCKS @ 14 "data_blocks" Le(2) => "data blocks, and FAT entries";
        FAT_BLOCKS @ 16 "fat_blocks" Le(1) => "blocks that the FAT takes";
    }
}
record! {
    pub mod entry {
        NAME @ 0 "name" Text(16) => "ends at a NUL; free if empty";
        SIZE @ 16 "size" Le(4) => "bytes in the file";
        FIRST @ 20 "first_index" Le(2) => "first FAT index; 65535 if none";
        PADDING @ 22 "padding" Bytes(10) => "unused";
    }
}
record! {
    pub mod fat_block {
        NEXT @ 0 "entry" Array(2048, 2) => "next index; 0 free, 65535 end";
    }
}

/// Where everything is. It all follows from one number.
#[derive(Clone, Copy)]
pub struct Geometry {
    pub data_blocks: u64,
}

impl Geometry {
    /// The most data that fits in `total` blocks.
    pub fn filling(total: u64) -> Geometry {
        // Beside the superblock and the root, each block of the FAT serves 2048 of data.
        let rest = total.saturating_sub(2);
        Geometry { data_blocks: rest - rest.div_ceil(ENTRIES_PER_FAT_BLOCK + 1) }
    }

    /// The five numbers say one thing five ways. Believe what most of them, and the image, say.
    pub fn best_reading(bytes: &[u8], blocks_present: u64) -> Option<Geometry> {
        let candidates = [
            Geometry::filling(blocks_present),
            Geometry::filling(superblock::TOTAL.get(bytes)),
            Geometry { data_blocks: superblock::DATA_BLOCKS.get(bytes) },
        ];
        let possible = candidates.into_iter().filter(|geometry| geometry.is_possible());
        possible.max_by_key(|geometry| {
            geometry.agreeing_fields(bytes) + usize::from(geometry.total() == blocks_present)
        })
    }

    pub fn is_possible(self) -> bool {
        self.data_blocks > 0 && self.total() <= u16::MAX.into()
    }

    pub fn agreeing_fields(self, bytes: &[u8]) -> usize {
        self.fields().iter().filter(|(field, value)| field.get(bytes) == *value).count()
    }

    /// What the superblock must say.
    pub fn fields(self) -> [(Field, u64); 5] {
        [
            (superblock::TOTAL, self.total()),
            (superblock::ROOT_BLOCK, self.root_block().0),
            (superblock::DATA_START, self.data_block(0).0),
            (superblock::DATA_BLOCKS, self.data_blocks),
            (superblock::FAT_BLOCKS, self.fat_blocks()),
        ]
    }

    /// Whether a superblock says exactly this.
    pub fn matches(self, bytes: &[u8]) -> bool {
        self.agreeing_fields(bytes) == self.fields().len()
    }

    pub fn fat_blocks(self) -> u64 {
        self.data_blocks.div_ceil(ENTRIES_PER_FAT_BLOCK)
    }

    pub fn root_block(self) -> BlockNo {
        FIRST_FAT_BLOCK + self.fat_blocks()
    }

    /// The disk block that a FAT index stands for.
    pub fn data_block(self, index: u16) -> BlockNo {
        self.root_block() + 1 + index.into()
    }

    pub fn total(self) -> u64 {
        self.data_block(0).0 + self.data_blocks
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_wrong_number_is_outvoted() {
        let right = Geometry { data_blocks: 4096 };
        assert_eq!((right.fat_blocks(), right.total()), (2, 4100));

        for (wrong, _) in right.fields() {
            let mut bytes = [0; 32];
            for (field, value) in right.fields() {
                field.set(&mut bytes, value);
            }
            wrong.set(&mut bytes, 77);
            assert!(!right.matches(&bytes));
            assert_eq!(Geometry::best_reading(&bytes, 4100).unwrap().data_blocks, 4096);
        }
    }
}
