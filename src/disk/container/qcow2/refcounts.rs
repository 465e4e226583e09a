//! Reference counts: a qcow2 counts the users of each cluster of its file, its own tables included.
//!
//! ```text
//! host cluster ─▶ refcount table ─▶ refcount block ─▶ a count, of 1 to 64 bits
//! ```

use std::ops::Range;

use super::Qcow2;
use super::layout::{header, table};
use crate::base::record::{Encoding, Field};
use crate::base::{ByteOffset, Result};
use crate::disk::container::Container;

pub const HEADER: ByteOffset = ByteOffset(0);

errors! {
    enum Fault {
        Corrupt Missing { cluster: u64 }
            => "the qcow2 has no reference count for host cluster {cluster}";
        Corrupt Wrong { cluster: u64 }
            => "the qcow2's reference count for host cluster {cluster} is wrong";
    }
}

/// Where the refcount table is for now. It moves when it grows.
pub struct RefcountTable {
    pub start: ByteOffset,
    pub entries: u64,
}

/// One cluster's count. A narrow count shares its `word` with others, `shift` bits up.
struct Refcount {
    at: ByteOffset,
    field: Field,
    word: u64,
    shift: u64,
    value: u64,
}

impl Qcow2 {
    pub fn refcount_table(&self) -> Result<RefcountTable> {
        let clusters = self.tables.entry(HEADER, &header::REFCOUNT_CLUSTERS)?;
        let start = self.cluster_in(self.tables.entry(HEADER, &header::REFCOUNT_OFFSET)?)?;
        let entries = clusters * self.cluster_size / 8;
        Ok(RefcountTable { start: start.unwrap_or(HEADER), entries })
    }

    /// Whether a cluster of the file has any user.
    pub fn is_counted(&self, cluster: u64) -> Result<bool> {
        Ok(self.refcount(cluster)?.is_some_and(|count| count.value != 0))
    }

    /// Appends clusters of zeros, each with a count of 1.
    pub fn new_clusters(&self, count: u64) -> Result<ByteOffset> {
        let start = self.append(count)?;
        self.count_new(start, count * self.cluster_size)?;
        Ok(start)
    }

    /// Takes one from the count of each cluster that these bytes of the file touch.
    pub fn release(&self, start: ByteOffset, length: u64) -> Result<()> {
        for cluster in self.clusters_of(start, length) {
            match self.refcount(cluster)? {
                Some(count) if count.value > 0 => self.set_refcount(&count, count.value - 1)?,
                _ => bail!(Fault::Wrong { cluster }),
            }
        }
        Ok(())
    }

    /// Appends clusters of zeros that nothing counts yet.
    fn append(&self, clusters: u64) -> Result<ByteOffset> {
        let start = self.file().size().next_multiple_of(self.cluster_size);
        self.file().resize(start + clusters * self.cluster_size)?;
        Ok(ByteOffset(start))
    }

    /// Sets to 1 the count of each cluster in these bytes, which have just been appended.
    fn count_new(&self, start: ByteOffset, length: u64) -> Result<()> {
        for cluster in self.clusters_of(start, length) {
            self.make_refcount_block(cluster / self.counts_per_block())?;
            let Some(count) = self.refcount(cluster)? else { bail!(Fault::Missing { cluster }) };
            self.set_refcount(&count, 1)?;
        }
        Ok(())
    }

    fn clusters_of(&self, start: ByteOffset, length: u64) -> Range<u64> {
        start.0 / self.cluster_size..(start + length).0.div_ceil(self.cluster_size)
    }

    fn refcount_bits(&self) -> u64 {
        if self.get(header::VERSION) == 2 { 16 } else { 1 << self.get(header::REFCOUNT_ORDER) }
    }

    fn counts_per_block(&self) -> u64 {
        self.cluster_size * 8 / self.refcount_bits()
    }

    /// The count of a cluster of the file, unless its refcount block is yet to be made.
    fn refcount(&self, cluster: u64) -> Result<Option<Refcount>> {
        let RefcountTable { start, entries } = self.refcount_table()?;
        let index = cluster / self.counts_per_block();
        if index >= entries {
            return Ok(None);
        }
        let Some(block) = self.follow(start + 8 * index)? else { return Ok(None) };

        let bits = self.refcount_bits();
        let first_bit = cluster % self.counts_per_block() * bits;
        let at = block + first_bit / 8;
        let shift = first_bit % 8;

        let field = Field { encoding: Encoding::Be(bits.div_ceil(8) as usize), ..table::ENTRY };
        let word = self.tables.entry(at, &field)?;
        let value = (word >> shift) & (u64::MAX >> (64 - bits));
        Ok(Some(Refcount { at, field, word, shift, value }))
    }

    fn set_refcount(&self, count: &Refcount, value: u64) -> Result<()> {
        let others = count.word - (count.value << count.shift);
        self.tables.set_entry(count.at, &count.field, others | value << count.shift)
    }

    /// Makes the refcount block with this index in the table, unless it is there.
    fn make_refcount_block(&self, index: u64) -> Result<()> {
        if index >= self.refcount_table()?.entries {
            self.grow_refcount_table(index)?;
        }

        let entry_at = self.refcount_table()?.start + 8 * index;
        if self.follow(entry_at)?.is_none() {
            // Entered before it is counted, because it may have to count itself.
            let block = self.append(1)?;
            self.tables.set_entry(entry_at, &table::ENTRY, block.0)?;
            self.count_new(block, self.cluster_size)?;
        }
        Ok(())
    }

    /// Moves the table to the end of the file, with twice the room that `index` needs.
    fn grow_refcount_table(&self, index: u64) -> Result<()> {
        let old = self.refcount_table()?;
        let clusters = (2 * 8 * (index + 1)).div_ceil(self.cluster_size);
        let start = self.append(clusters)?;
        for index in 0..old.entries {
            let entry = self.tables.entry(old.start + 8 * index, &table::ENTRY)?;
            self.tables.set_entry(start + 8 * index, &table::ENTRY, entry)?;
        }

        self.tables.set_entry(HEADER, &header::REFCOUNT_OFFSET, start.0)?;
        self.tables.set_entry(HEADER, &header::REFCOUNT_CLUSTERS, clusters)?;
        self.count_new(start, clusters * self.cluster_size)?;
        self.release(old.start, 8 * old.entries)
    }
}
