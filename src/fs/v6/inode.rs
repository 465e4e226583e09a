//! Finding an inode in the table, and reading its fields.

use super::V6;
use super::layout::*;
use crate::base::clock::Time;
use crate::base::record::Encoding;
use crate::base::{DeviceNumber, InodeNo, Notes, Result, Role};
use crate::fs::common::blockmap::Shape;
use crate::fs::common::inode_table::InodeTable;
use crate::fs::{FileType, Inode, InodePlace};

pub const ADDRESSES: usize = 8;
/// The two meanings of an inode's addresses, which `file.rs` draws.
pub const SMALL_FILE: Shape =
    Shape { name: "addr", levels: &[0; ADDRESSES], pointer: Encoding::Le(2) };
pub const LARGE_FILE: Shape =
    Shape { name: "addr", levels: &[1, 1, 1, 1, 1, 1, 1, 2], pointer: Encoding::Le(2) };

pub fn is_large(record: &[u8]) -> bool {
    dinode::MODE.get(record) & LARGE != 0
}

pub fn shape_of(record: &[u8]) -> &'static Shape {
    if is_large(record) { &LARGE_FILE } else { &SMALL_FILE }
}

/// The size has 24 bits, in two fields.
pub fn size_of(record: &[u8]) -> u64 {
    dinode::SIZE_HIGH.get(record) << 16 | dinode::SIZE_LOW.get(record)
}

/// The nearest time that 32 unsigned bits can hold.
pub fn stored_time(time: Time) -> u64 {
    time.seconds.clamp(0, u32::MAX.into()).unsigned_abs()
}

pub fn decode(number: InodeNo, record: &[u8]) -> Inode {
    let mode = dinode::MODE.get(record);
    let kind = match mode & TYPE_MASK {
        DIRECTORY => FileType::Directory,
        CHARACTER_DEVICE => FileType::Char,
        BLOCK_DEVICE => FileType::Block,
        _ => FileType::File,
    };

    // A device keeps its two numbers in the first address, a byte each.
    let address = dinode::ADDR.at(0).get_u32(record);
    let device = DeviceNumber { major: address >> 8, minor: address & 0xff };

    Inode {
        in_use: mode & ALLOCATED != 0,
        capacity: shape_of(record).capacity(BLOCK_SIZE) * BLOCK_SIZE,
        mode: Some((mode & PERMISSIONS) as u16),
        links: Some(dinode::NLINK.get_u32(record)),
        uid: Some(dinode::UID.get_u32(record)),
        gid: Some(dinode::GID.get_u32(record)),
        accessed: Some(Time::from_seconds(dinode::ATIME.get_u32(record).into())),
        modified: Some(Time::from_seconds(dinode::MTIME.get_u32(record).into())),
        device: if kind.has_contents() { None } else { Some(device) },
        ..Inode::new(number, kind, size_of(record), record)
    }
}

impl V6 {
    pub(super) fn place_of(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        let table = InodeTable {
            start: FIRST_INODE_BLOCK,
            inode_size: INODE_SIZE as u64,
            per_block: INODES_PER_BLOCK,
            has_zero: false,
            last: self.inode_count(),
        };
        table.place(number, notes)
    }

    pub(super) fn read_inode(&self, number: InodeNo) -> Result<Inode> {
        let place = self.place_of(number, &mut Notes::silent())?;
        let block = self.volume.block(place.block, Role::InodeTable(Some(number)))?;
        Ok(decode(number, &block[place.range()]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_times_are_put_together_as_on_the_pdp_11() {
        let mut record = [0; INODE_SIZE];
        record[..8].copy_from_slice(&[0xa4, 0x91, 1, 3, 4, 0x01, 0x02, 0x03]);
        record[28..].copy_from_slice(&[0x02, 0x01, 0x04, 0x03]);

        let inode = decode(InodeNo(5), &record);
        assert_eq!((inode.kind, inode.in_use, inode.mode), (FileType::File, true, Some(0o644)));
        assert_eq!((inode.size, is_large(&record)), (0x01_0302, true));
        assert_eq!(inode.modified, Some(Time::from_seconds(0x0102_0304)));
    }
}
