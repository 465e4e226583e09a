//! The file allocation table: for each cluster, the number of the next one in its file.

use std::ops::Range;

use super::Fat;
use super::faults::Notice;
use super::geometry::{Cluster, Width};
use crate::base::numbers::overlap;
use crate::base::record::little_endian;
use crate::base::{Result, Role, Run};
use crate::volume::Block;

/// How many entries a scan reads at once. It is even, so that no pair of FAT12 is divided.
const ENTRIES_AT_ONCE: u32 = 32 * 1024;

/// What an entry of the table says of its cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    Free,
    /// It may be a number that no cluster has.
    Next(Cluster),
    Bad,
    End,
}

impl Width {
    /// Takes the entry for `cluster` from the bytes that it starts in.
    fn unpack(self, cluster: u32, bytes: u64) -> u32 {
        (bytes >> self.shift(cluster)) as u32 & self.mask()
    }

    /// On FAT12, the entry of an odd cluster starts in the middle of a byte.
    fn shift(self, cluster: u32) -> u64 {
        u64::from(cluster) * self.bits() % 8
    }

    /// The bytes of the table that hold an entry.
    pub fn bytes_of(self, cluster: u32) -> Range<u64> {
        let bit = u64::from(cluster) * self.bits();
        bit / 8..(bit + self.bits()).div_ceil(8)
    }

    pub fn link(self, value: u32) -> Link {
        match self.mask() - value {
            _ if value == 0 => Link::Free,
            0..=7 => Link::End,
            8 => Link::Bad,
            _ => Link::Next(Cluster(value)),
        }
    }

    pub fn value(self, link: Link) -> u32 {
        match link {
            Link::Free => 0,
            Link::Next(cluster) => cluster.0,
            Link::Bad => self.mask() - 8,
            Link::End => self.mask(),
        }
    }
}

/// Reads entries one by one. Neighbours share a sector, so it holds on to the last that it read.
pub struct Cursor<'a> {
    fs: &'a Fat,
    /// Counted from the start of the table.
    sector: Option<(u64, Block)>,
}

impl Cursor<'_> {
    pub fn value(&mut self, cluster: u32) -> Result<u32> {
        let width = self.fs.geometry.width;
        // Byte by byte, since an entry of FAT12 may lie in two sectors.
        let mut bytes = 0;
        for position in width.bytes_of(cluster).rev() {
            bytes = bytes << 8 | u64::from(self.byte(position)?);
        }
        Ok(width.unpack(cluster, bytes))
    }

    pub fn link(&mut self, cluster: u32) -> Result<Link> {
        Ok(self.fs.geometry.width.link(self.value(cluster)?))
    }

    #[inline]
    fn byte(&mut self, position: u64) -> Result<u8> {
        let size = self.fs.geometry.sector_size;
        let wanted = position >> size.ilog2();
        let within = (position & (size - 1)) as usize;
        if let Some((held, bytes)) = &self.sector
            && *held == wanted
        {
            return Ok(bytes[within]);
        }
        let bytes = self.fs.table_sector(wanted)?;
        Ok(self.sector.insert((wanted, bytes)).1[within])
    }
}

impl Fat {
    pub(super) fn cursor(&self) -> Cursor<'_> {
        Cursor { fs: self, sector: None }
    }

    /// One sector of the table. It comes from the first copy, unless another differs and is better.
    fn table_sector(&self, sector: u64) -> Result<Block> {
        let read = |table: Run| self.volume.block(table.start + sector, Role::Fat);
        let live = read(self.geometry.live_fat())?;
        let agrees = |copy| read(self.geometry.fat(copy)).ok().is_none_or(|other| other == live);
        let is_weighed = self.spares.borrow().is_some();
        if !is_weighed && self.volume.untraced(|| self.geometry.mirrors().all(agrees)) {
            return Ok(live);
        }

        let Some(&copy) = self.spares()?.get(&sector) else { return Ok(live) };
        let spare = read(self.geometry.fat(copy))?;
        if spare != live {
            self.volume.notify(Notice::FromSpare { copy: copy + 1 });
        }
        Ok(spare)
    }

    /// Reads any bytes of the table, past the cache.
    fn read_table(&self, start: u64, buffer: &mut [u8]) -> Result<()> {
        let size = self.geometry.sector_size;
        self.volume.read(self.geometry.live_fat().start.start(size) + start, buffer, Role::Fat)?;

        let wanted = start..start + buffer.len() as u64;
        for (sectors, copy) in self.spares()?.overlapping(start / size..wanted.end.div_ceil(size)) {
            let bytes = overlap(&wanted, &(sectors.start * size..sectors.end * size));
            let part = &mut buffer[(bytes.start - start) as usize..(bytes.end - start) as usize];
            let table = self.geometry.fat(*copy).start.start(size);
            self.volume.read(table + bytes.start, part, Role::Fat)?;
        }
        Ok(())
    }

    /// Visits the entries of these clusters in order, as they are stored.
    pub(super) fn scan_table(
        &self,
        clusters: Range<u32>,
        mut visit: impl FnMut(u32, u32),
    ) -> Result<()> {
        let width = self.geometry.width;
        let mut buffer = Vec::new();

        for first in clusters.clone().step_by(ENTRIES_AT_ONCE as usize) {
            let batch = first..clusters.end.min(first + ENTRIES_AT_ONCE);
            let start = width.bytes_of(first).start;
            buffer.resize((width.bytes_of(batch.end - 1).end - start) as usize, 0);
            self.read_table(start, &mut buffer)?;

            if width == Width::Fat32 {
                // The only width whose table can be large has a quicker way.
                for (cluster, bytes) in batch.zip(buffer.as_chunks().0) {
                    visit(cluster, u32::from_le_bytes(*bytes) & width.mask());
                }
                continue;
            }
            for cluster in batch {
                let at = (width.bytes_of(cluster).start - start) as usize;
                visit(cluster, width.unpack(cluster, little_endian(&buffer[at..at + 2])));
            }
        }
        Ok(())
    }

    pub(super) fn set_link(&self, cluster: u32, link: Link) -> Result<()> {
        self.set_links(cluster..cluster + 1, |_| link)
    }

    /// Sets the entries of consecutive clusters.
    pub(super) fn set_links(&self, clusters: Range<u32>, link: impl Fn(u32) -> Link) -> Result<()> {
        let width = self.geometry.width;
        self.set_values(clusters, |cluster| width.value(link(cluster)))
    }

    /// Changes the table a sector at a time, and copies each sector to the other tables.
    pub(super) fn set_values(
        &self,
        clusters: Range<u32>,
        value: impl Fn(u32) -> u32,
    ) -> Result<()> {
        let (width, size) = (self.geometry.width, self.geometry.sector_size);
        let first = width.bytes_of(clusters.start).start / size;
        let end = width.bytes_of(clusters.end - 1).end.div_ceil(size);

        for sector in first..end {
            let lowest = (sector * size * 8 / width.bits()) as u32;
            let beyond = ((sector + 1) * size * 8).div_ceil(width.bits()) as u32;
            let block = self.geometry.live_fat().start + sector;
            self.volume.modify(block, Role::Fat, |bytes| {
                for cluster in clusters.start.max(lowest)..clusters.end.min(beyond) {
                    store(width, bytes, sector * size, cluster, value(cluster));
                }
            })?;
        }
        self.mirror(first..end)
    }

    /// Copies these sectors of the live table to the others.
    fn mirror(&self, sectors: Range<u64>) -> Result<()> {
        for mirror in self.geometry.mirrors() {
            for sector in sectors.clone() {
                let live = self.volume.block(self.geometry.live_fat().start + sector, Role::Fat)?;
                let copy = |bytes: &mut [u8]| bytes.copy_from_slice(&live);
                self.volume.modify(self.geometry.fat(mirror).start + sector, Role::Fat, copy)?;
            }
        }
        Ok(())
    }
}

/// Stores as much of an entry as lies in `sector`, which starts at byte `start` of the table. Other
/// bits stay: a neighbour's on FAT12, and the top four on FAT32.
fn store(width: Width, sector: &mut [u8], start: u64, cluster: u32, value: u32) {
    let masks = (width.mask() << width.shift(cluster)).to_le_bytes();
    let values = (value << width.shift(cluster)).to_le_bytes();
    for (index, position) in width.bytes_of(cluster).enumerate() {
        if let Some(within) = position.checked_sub(start)
            && let Some(byte) = sector.get_mut(within as usize)
        {
            *byte = *byte & !masks[index] | values[index];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_entries_of_fat12_share_three_bytes() {
        let mut table = [0; 6];
        store(Width::Fat12, &mut table, 0, 2, 0xabc);
        store(Width::Fat12, &mut table, 0, 3, 0x123);
        assert_eq!(table[3..], [0xbc, 0x3a, 0x12]);
        assert_eq!(Width::Fat12.unpack(3, little_endian(&table[4..])), 0x123);
    }

    #[test]
    fn the_top_four_bits_of_fat32_survive() {
        let mut table = [0xff; 4];
        store(Width::Fat32, &mut table, 0, 0, 7);
        assert_eq!(table, [7, 0, 0, 0xf0]);
    }

    #[test]
    fn any_of_eight_values_ends_a_chain() {
        let links = [0xff6, 0xff7, 0xff8, 0xfff].map(|value| Width::Fat12.link(value));
        assert_eq!(links, [Link::Next(Cluster(0xff6)), Link::Bad, Link::End, Link::End]);
    }
}
