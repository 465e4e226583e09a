//! Reading the tables. Each is one row of bytes, compressed in blocks of 8 KiB, so that a place
//! in it is the byte at which a block starts and an offset in what that unpacks to.

use super::Squashfs;
use super::layout::*;
use crate::base::record::little_endian;
use crate::base::{ByteOffset, Result, Role};
use crate::volume::Packing;

errors! {
    enum Fault {
        Corrupt BadBlock { at: ByteOffset } => "there is no block of metadata at byte {at}";
        Corrupt NoEntry { table: &'static str, index: u64, count: u64 }
            => "it names {table} {index}, of only {count}";
    }
}

#[derive(Clone, Copy)]
pub struct Cursor {
    pub block: ByteOffset,
    pub offset: u64,
}

impl Cursor {
    /// A reference has the block's distance from the table's start, and the offset in its low 16 bits.
    pub fn at(table: u64, reference: u64) -> Cursor {
        Cursor { block: ByteOffset(table) + (reference >> 16), offset: reference & 0xffff }
    }
}

/// A table of equal entries. At `index` is a plain list of where its blocks start.
pub struct Table {
    pub name: &'static str,
    pub index: u64,
    pub count: u64,
    pub entry_size: u64,
}

impl Squashfs {
    /// A number that is not compressed. An image need not be padded to a whole block, so this goes
    /// past the volume's cache.
    pub(super) fn number_at(&self, at: ByteOffset, width: usize, role: Role) -> Result<u64> {
        self.numbers.get_or((at, width), || {
            let mut bytes = [0; 8];
            self.volume.read(at, &mut bytes[..width], role)?;
            Ok((little_endian(&bytes), 1))
        })
    }

    /// The block of metadata that starts here, with two bytes for its length.
    pub(super) fn packing_at(&self, at: ByteOffset, role: Role) -> Result<Packing> {
        ensure!((at + 2).0 < self.bytes_used(), Fault::BadBlock { at });
        let header = self.number_at(at, 2, role)?;

        let (length, is_plain) = (header & !PLAIN_METADATA, header & PLAIN_METADATA != 0);
        let place = at + 2..at + 2 + length;
        let fits = (1..=METADATA_SIZE).contains(&length) && place.end.0 <= self.bytes_used();
        ensure!(fits, Fault::BadBlock { at });
        Ok(Packing {
            places: vec![place],
            codec: (!is_plain).then_some(self.codec),
            size: METADATA_SIZE,
        })
    }

    /// Reads so many bytes, and moves the cursor past them. The caller bounds the count.
    pub(super) fn take(&self, cursor: &mut Cursor, count: u64, role: Role) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        while (bytes.len() as u64) < count {
            let packing = self.packing_at(cursor.block, role)?;
            let block = self.volume.packed(&packing, role)?;
            let rest = block.all()?.get(cursor.offset as usize..);
            let rest = rest.ok_or(Fault::BadBlock { at: cursor.block })?;

            let wanted = rest.len().min(count as usize - bytes.len());
            bytes.extend_from_slice(&rest[..wanted]);
            cursor.offset += wanted as u64;
            if wanted == rest.len() {
                *cursor = Cursor { block: packing.start() + packing.length(), offset: 0 };
            }
        }
        Ok(bytes)
    }

    /// Where the block that has this entry starts.
    pub(super) fn block_of(&self, table: &Table, index: u64) -> Result<ByteOffset> {
        ensure!(
            index < table.count,
            Fault::NoEntry { table: table.name, index, count: table.count }
        );
        let at = ByteOffset(table.index) + index * table.entry_size / METADATA_SIZE * 8;
        self.number_at(at, 8, LOOKUP_TABLES).map(ByteOffset)
    }

    pub(super) fn entry_of(&self, table: &Table, index: u64) -> Result<Vec<u8>> {
        let block = self.block_of(table, index)?;
        let mut cursor = Cursor { block, offset: index * table.entry_size % METADATA_SIZE };
        self.take(&mut cursor, table.entry_size, LOOKUP_TABLES)
    }

    pub(super) fn ids(&self) -> Table {
        let (index, count) = (self.get(superblock::ID_TABLE), self.get(superblock::IDS));
        Table { name: "id", index, count, entry_size: 4 }
    }

    pub(super) fn fragments(&self) -> Table {
        let (index, count) =
            (self.get(superblock::FRAGMENT_TABLE), self.get(superblock::FRAGMENTS));
        Table { name: "fragment", index, count, entry_size: fragment::UNUSED.end() as u64 }
    }
}
