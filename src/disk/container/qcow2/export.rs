//! Writing a new qcow2 from start to end.
//!
//! ```text
//! | header | L1 table | data … | L2 table | data … | L2 table | refcount blocks | refcount table |
//! ```

use super::layout::{COMPRESSED, MAGIC, SOLE_USER, header, table};
use crate::base::device::Device;
use crate::base::{ByteOffset, KIB, MIB, Result};
use crate::disk::SECTOR;
use crate::disk::container::Destination;
use crate::disk::container::units::{self, Deflation};

const CLUSTER: u64 = 64 * KIB;
const L2_ENTRIES: u64 = CLUSTER / 8;
/// A reference count has 2⁴ bits.
const REFCOUNT_ORDER: u64 = 4;
const COUNTS_PER_BLOCK: u64 = CLUSTER / 2;
/// A compressed cluster's entry has its offset in the low bits, and its sectors above them.
const OFFSET_BITS: u32 = 62 - (CLUSTER.ilog2() - 8);
/// QEMU reads no longer one.
pub const LARGEST_L1_TABLE: u64 = 32 * MIB;
/// QEMU unpacks with a window of 4 KiB, and expects no header.
const DEFLATION: Deflation = Deflation { has_header: false, window_bits: 12 };

errors! {
    pub enum Fault {
        Limit TooLarge => "the disk is too large for a qcow2";
    }
}

pub fn write(source: &dyn Device, to: Destination) -> Result<()> {
    let mut writer = Writer::new(&*to.file, source.size())?;
    if to.compresses {
        units::each_deflated(
            source,
            CLUSTER,
            DEFLATION,
            to.environment,
            |guest, plain, packed| {
                if packed.len() < plain.len() {
                    writer.add_packed(guest, packed)
                } else {
                    writer.add_plain(guest, plain)
                }
            },
        )?;
    } else {
        units::each_used_run(source, CLUSTER, to.environment, |guest, run| {
            writer.add_plain(guest, run)
        })?;
    }
    writer.finish()
}

/// Takes the clusters of the disk in order.
pub struct Writer<'a> {
    file: &'a dyn Device,
    size: u64,
    /// Where the next bytes go.
    end: u64,
    l1_table: Vec<u8>,
    /// The L2 table that is being filled, and its index in the L1 table.
    l2_table: Option<(u64, Vec<u8>)>,
    /// The users of each cluster of the file.
    counts: Vec<u16>,
}

impl<'a> Writer<'a> {
    pub fn new(file: &'a dyn Device, size: u64) -> Result<Writer<'a>> {
        let l1_bytes = 8 * size.div_ceil(CLUSTER * L2_ENTRIES).max(1);
        ensure!(l1_bytes <= LARGEST_L1_TABLE, Fault::TooLarge);

        let l1_table = vec![0; l1_bytes as usize];
        let mut writer =
            Writer { file, size, end: 0, l1_table, l2_table: None, counts: Vec::new() };
        writer.take(CLUSTER + l1_bytes.next_multiple_of(CLUSTER));
        Ok(writer)
    }

    /// Takes the next bytes of the file, and counts a user for each cluster that they touch.
    fn take(&mut self, length: u64) -> u64 {
        let start = self.end;
        self.end += length;
        self.counts.resize(self.end.div_ceil(CLUSTER) as usize, 0);
        for count in &mut self.counts[(start / CLUSTER) as usize..] {
            *count += 1;
        }
        start
    }

    /// Writes whole clusters at the end, and says where that is.
    fn append(&mut self, clusters: &[u8]) -> Result<u64> {
        self.end = self.end.next_multiple_of(CLUSTER);
        let start = self.take(clusters.len() as u64);
        self.file.write_unreferenced(ByteOffset(start), clusters)?;
        Ok(start)
    }

    fn add_plain(&mut self, first: u64, clusters: &[u8]) -> Result<()> {
        let start = self.append(clusters)?;
        for index in 0..clusters.len() as u64 / CLUSTER {
            self.map(first + index, (start + index * CLUSTER) | SOLE_USER)?;
        }
        Ok(())
    }

    /// Compressed clusters follow one another with no gap, so several share one of the file's.
    fn add_packed(&mut self, guest: u64, packed: &[u8]) -> Result<()> {
        let start = self.take(packed.len() as u64);
        self.file.write_unreferenced(ByteOffset(start), packed)?;
        let more_sectors = (self.end - 1) / SECTOR - start / SECTOR;
        self.map(guest, COMPRESSED | more_sectors << OFFSET_BITS | start)
    }

    fn map(&mut self, guest: u64, entry: u64) -> Result<()> {
        let index = guest / L2_ENTRIES;
        if self.l2_table.as_ref().is_some_and(|(current, _)| *current != index) {
            self.end_l2_table()?;
        }
        let (_, l2_table) = self.l2_table.get_or_insert_with(|| (index, vec![0; CLUSTER as usize]));
        table::ENTRY.set(&mut l2_table[8 * (guest % L2_ENTRIES) as usize..], entry);
        Ok(())
    }

    fn end_l2_table(&mut self) -> Result<()> {
        if let Some((index, l2_table)) = self.l2_table.take() {
            let start = self.append(&l2_table)?;
            table::ENTRY.set(&mut self.l1_table[8 * index as usize..], start | SOLE_USER);
        }
        Ok(())
    }

    /// Writes the reference counts, which count their own clusters too. Returns where their table
    /// is, and its clusters.
    fn write_refcounts(&mut self) -> Result<(u64, u64)> {
        self.end = self.end.next_multiple_of(CLUSTER);
        let used = self.end / CLUSTER;
        let table_for = |blocks: u64| (8 * blocks).div_ceil(CLUSTER);
        let mut blocks = used.div_ceil(COUNTS_PER_BLOCK);
        while blocks * COUNTS_PER_BLOCK < used + blocks + table_for(blocks) {
            blocks += 1;
        }
        let first_block = self.take(blocks * CLUSTER);
        let start = self.take(table_for(blocks) * CLUSTER);

        let mut entries = Vec::new();
        for (index, counts) in (0..).zip(self.counts.chunks(COUNTS_PER_BLOCK as usize)) {
            let at = first_block + index * CLUSTER;
            let bytes: Vec<u8> = counts.iter().flat_map(|count| count.to_be_bytes()).collect();
            self.file.write_unreferenced(ByteOffset(at), &bytes)?;
            entries.extend(at.to_be_bytes());
        }
        self.file.write_unreferenced(ByteOffset(start), &entries)?;
        Ok((start, table_for(blocks)))
    }

    pub fn finish(mut self) -> Result<()> {
        self.end_l2_table()?;
        let (refcount_table, refcount_clusters) = self.write_refcounts()?;

        let mut start = vec![0; SECTOR as usize];
        header::SIGNATURE.set_bytes(&mut start, MAGIC);
        for (field, value) in [
            (header::VERSION, 3),
            (header::CLUSTER_BITS, CLUSTER.ilog2().into()),
            (header::SIZE, self.size.next_multiple_of(SECTOR)),
            (header::L1_SIZE, self.l1_table.len() as u64 / 8),
            (header::L1_OFFSET, CLUSTER),
            (header::REFCOUNT_OFFSET, refcount_table),
            (header::REFCOUNT_CLUSTERS, refcount_clusters),
            (header::REFCOUNT_ORDER, REFCOUNT_ORDER),
            (header::HEADER_LENGTH, header::HEADER_LENGTH.end() as u64),
        ] {
            field.set(&mut start, value);
        }
        self.file.write_unreferenced(ByteOffset(0), &start)?;
        self.file.write_unreferenced(ByteOffset(CLUSTER), &self.l1_table)?;
        self.file.resize(self.end)?;
        self.file.begin_batch()?.commit()
    }
}
