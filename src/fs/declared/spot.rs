//! Reading and changing a record that may start in one block and end in another.

use std::ops::Range;

use crate::base::{BlockNo, ByteOffset, Result, Role};
use crate::volume::Volume;

/// Where a record is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Spot {
    pub block: BlockNo,
    pub offset: usize,
    pub length: usize,
    /// Where it goes on, if it runs past the end of `block`.
    pub next: BlockNo,
}

impl Spot {
    /// So many bytes in a row, from this byte of the volume.
    #[inline]
    pub fn at(byte: u64, length: usize, block_size: u64) -> Spot {
        let block = ByteOffset(byte).block(block_size);
        Spot { block, offset: (byte % block_size) as usize, length, next: block + 1 }
    }

    /// Each block that has some of the record, with the bytes there.
    fn parts(self, block_size: usize) -> impl Iterator<Item = (BlockNo, Range<usize>)> {
        let end = self.offset + self.length;
        (0..end.div_ceil(block_size)).map(move |index| {
            let until = (end - index * block_size).min(block_size);
            if index == 0 {
                (self.block, self.offset..until)
            } else {
                (self.next + (index as u64 - 1), 0..until)
            }
        })
    }

    fn is_in_one_block(self, volume: &Volume) -> bool {
        (self.offset + self.length) as u64 <= volume.block_size()
    }

    pub fn bytes(self, volume: &Volume, role: Role) -> Result<Vec<u8>> {
        let mut record = Vec::with_capacity(self.length);
        for (block, part) in self.parts(volume.block_size() as usize) {
            record.extend_from_slice(&volume.block(block, role)?[part]);
        }
        Ok(record)
    }

    /// Lends the record. It is copied only if it is in two pieces.
    #[inline]
    pub fn read<T>(
        self,
        volume: &Volume,
        role: Role,
        work: impl FnOnce(&[u8]) -> Result<T>,
    ) -> Result<T> {
        if self.is_in_one_block(volume) {
            work(&volume.block(self.block, role)?[self.offset..][..self.length])
        } else {
            work(&self.bytes(volume, role)?)
        }
    }

    /// Changes the record. `edit` must not use the volume.
    pub fn edit(
        self,
        volume: &Volume,
        role: Role,
        edit: impl FnOnce(&mut [u8]) -> Result<()>,
    ) -> Result<()> {
        if self.is_in_one_block(volume) {
            return volume.modify(self.block, role, |block| {
                edit(&mut block[self.offset..][..self.length])
            })?;
        }

        let mut record = self.bytes(volume, role)?;
        edit(&mut record)?;
        let mut rest = &record[..];
        for (block, part) in self.parts(volume.block_size() as usize) {
            let (bytes, after) = rest.split_at(part.len());
            volume.modify(block, role, |old| old[part].copy_from_slice(bytes))?;
            rest = after;
        }
        Ok(())
    }

    pub fn write(self, volume: &Volume, role: Role, record: &[u8]) -> Result<()> {
        self.edit(volume, role, |old| {
            old.copy_from_slice(record);
            Ok(())
        })
    }
}
