//! Growing a qcow2. New clusters go at the end of the file, and every table change, reference
//! counts included, joins the batch in the crash journal. That is why no qcow2 library is used:
//! one would order its own writes.

use super::qcow2::{COMPRESSED, DIRTY, EXTENDED_L2, FEATURES, MAGIC, MARKED_CORRUPT, Qcow2};
use super::qcow2::{header, table};
use super::{SECTOR, Store};
use crate::base::record::{Encoding, Field, flag_names};
use crate::base::{KIB, Result, interrupt};

/// Set in an entry whose cluster has no other user, so that it may be written in place.
const SOLE_USER: u64 = 1 << 63;

impl Qcow2 {
    /// Makes `store` an empty qcow2: header, refcount table, refcount block, L1 table.
    pub fn create(store: &Store, size: u64) -> Result<()> {
        let cluster = 64 * KIB;
        let l1_size = size.div_ceil(cluster * (cluster / 8)).max(1);
        let clusters = 3 + (8 * l1_size).div_ceil(cluster);
        ensure!(clusters <= 512, Limit, "the disk is too large for a qcow2");
        let mut start = vec![0; 3 * cluster as usize];
        header::SIGNATURE.set_bytes(&mut start, MAGIC);
        for (field, value) in [
            (header::VERSION, 3),
            (header::CLUSTER_BITS, cluster.ilog2().into()),
            (header::SIZE, size.next_multiple_of(SECTOR)),
            (header::L1_SIZE, l1_size),
            (header::L1_OFFSET, 3 * cluster),
            (header::REFCOUNT_OFFSET, cluster),
            (header::REFCOUNT_CLUSTERS, 1),
            (header::REFCOUNT_ORDER, 4),
            (header::HEADER_LENGTH, 104),
        ] {
            field.set(&mut start, value);
        }
        table::ENTRY.set(&mut start[cluster as usize..], 2 * cluster);
        for count in start[2 * cluster as usize..].chunks_mut(2).take(clusters as usize) {
            count.copy_from_slice(&1u16.to_be_bytes());
        }
        store.write_unreferenced(0, &start)?;
        store.set_length(clusters * cluster)
    }

    pub(super) fn prepare_writing(&self, store: &Store) -> Result<()> {
        let hindrances = self.get(header::INCOMPATIBLE) & (DIRTY | MARKED_CORRUPT | EXTENDED_L2);
        let mut reasons = flag_names(hindrances, FEATURES);
        reasons.extend((self.get(header::SNAPSHOTS) != 0).then(|| "internal snapshots".into()));
        reasons.extend((self.get(header::AUTOCLEAR) != 0).then(|| "bitmaps".into()));
        let reasons = reasons.join(", ");
        ensure!(reasons.is_empty(), ReadOnly, "cannot write a qcow2 with: {reasons}; use -s");
        ensure!(self.get(header::REFCOUNT_ORDER) <= 6, Corrupt, "qcow2 refcounts exceed 64 bits");

        self.reserve(store, 0, self.cluster)?;
        let (refcounts, refcount_entries) = self.refcount_table(store)?;
        let l1 = (self.get(header::L1_OFFSET), self.get(header::L1_SIZE));
        for (start, entries) in [l1, (refcounts, refcount_entries)] {
            self.reserve(store, start, 8 * entries)?;
            for index in 0..entries {
                match self.aligned(store.entry(start + 8 * index, &table::ENTRY)?)? {
                    0 => {}
                    at => self.reserve(store, at, self.cluster)?,
                }
            }
        }
        let next = store.length().div_ceil(self.cluster);
        if self.counter(store, next)?.is_some_and(|counter| counter.value != 0) {
            self.check_nothing_past_end(store)?;
        }
        Ok(())
    }

    /// Clusters past the end of the file are counted as used. Either the file was cut, or its
    /// maker counted clusters that it never used, as `e2image` does. Only the L2 tables can tell.
    fn check_nothing_past_end(&self, store: &Store) -> Result<()> {
        for index in 0..self.get(header::L1_SIZE) {
            interrupt::check()?;
            let l1_entry = store.entry(self.get(header::L1_OFFSET) + 8 * index, &table::ENTRY)?;
            let l2_table = self.aligned(l1_entry)?;
            if l2_table == 0 {
                continue;
            }
            for bytes in store.read_up_to(l2_table, self.cluster)?.chunks(8) {
                let entry = table::ENTRY.get(bytes);
                let is_compressed = entry & COMPRESSED != 0;
                let at =
                    if is_compressed { self.packed(entry).offset } else { self.aligned(entry)? };
                let inside = at < store.length();
                ensure!(inside, Truncated, "the qcow2 uses clusters past the end of the file");
            }
        }
        Ok(())
    }

    fn reserve(&self, store: &Store, start: u64, length: u64) -> Result<()> {
        let range = start..start.saturating_add(length.max(1));
        ensure!(range.end <= store.length(), Truncated, "a qcow2 table is past the file's end");
        ensure!(!self.tables.borrow().overlaps(&range), Corrupt, "two qcow2 tables overlap");
        self.tables.borrow_mut().insert(range);
        Ok(())
    }

    pub(super) fn allocate_cluster(
        &self,
        store: &Store,
        guest: u64,
        contents: Option<&[u8]>,
    ) -> Result<()> {
        let l1_entry = self.get(header::L1_OFFSET) + 8 * (guest / self.l2_entries());
        let mut l2_table = self.aligned(store.entry(l1_entry, &table::ENTRY)?)?;
        if l2_table == 0 {
            l2_table = self.new_clusters(store, 1)?;
            store.set_entry(l1_entry, &table::ENTRY, l2_table | SOLE_USER)?;
        }
        let l2_entry = l2_table + 8 * (guest % self.l2_entries());
        let old = store.entry(l2_entry, &table::ENTRY)?;
        let host = self.new_clusters(store, 1)?;
        if let Some(contents) = contents {
            store.write_unreferenced(host, contents)?;
        }
        store.set_entry(l2_entry, &table::ENTRY, host | SOLE_USER)?;
        if old & COMPRESSED != 0 {
            let packed = self.packed(old);
            return self.release(store, packed.offset, packed.length);
        }
        match self.aligned(old)? {
            0 => Ok(()),
            preallocated => self.release(store, preallocated, self.cluster),
        }
    }

    /// Appends zeroed clusters that nothing counts yet.
    fn append(&self, store: &Store, clusters: u64) -> Result<u64> {
        let at = store.length().next_multiple_of(self.cluster);
        store.set_length(at + clusters * self.cluster)?;
        Ok(at)
    }

    fn new_clusters(&self, store: &Store, clusters: u64) -> Result<u64> {
        let at = self.append(store, clusters)?;
        self.count_new(store, at, clusters * self.cluster)?;
        Ok(at)
    }

    /// The refcount table's offset and number of entries. It moves when it grows.
    fn refcount_table(&self, store: &Store) -> Result<(u64, u64)> {
        let clusters = store.entry(0, &header::REFCOUNT_CLUSTERS)?;
        Ok((self.aligned(store.entry(0, &header::REFCOUNT_OFFSET)?)?, clusters * self.cluster / 8))
    }

    fn refcount_bits(&self) -> u64 {
        if self.get(header::VERSION) == 2 { 16 } else { 1 << self.get(header::REFCOUNT_ORDER) }
    }

    fn counts_per_block(&self) -> u64 {
        self.cluster * 8 / self.refcount_bits()
    }

    /// The reference count of a host cluster, unless its refcount block is yet to be made.
    fn counter(&self, store: &Store, cluster: u64) -> Result<Option<Counter>> {
        let (start, entries) = self.refcount_table(store)?;
        let index = cluster / self.counts_per_block();
        if index >= entries {
            return Ok(None);
        }
        let block = self.aligned(store.entry(start + 8 * index, &table::ENTRY)?)?;
        if block == 0 {
            return Ok(None);
        }
        let bits = self.refcount_bits();
        let bit = cluster % self.counts_per_block() * bits;
        let field = Field { encoding: Encoding::Be(bits.div_ceil(8) as usize), ..table::ENTRY };
        let (at, shift) = (block + bit / 8, bit % 8);
        let word = store.entry(at, &field)?;
        Ok(Some(Counter { at, field, shift, word, value: word >> shift & u64::MAX >> (64 - bits) }))
    }

    /// Sets to 1 the count of each cluster in these host bytes, which have just been appended.
    fn count_new(&self, store: &Store, start: u64, length: u64) -> Result<()> {
        for cluster in start / self.cluster..(start + length).div_ceil(self.cluster) {
            self.make_refcount_block(store, cluster / self.counts_per_block())?;
            let Some(counter) = self.counter(store, cluster)? else {
                bail!(Corrupt, "the qcow2 has no reference count for host cluster {cluster}")
            };
            counter.set(store, 1)?;
        }
        Ok(())
    }

    /// Takes one from the count of each cluster that these host bytes touch.
    fn release(&self, store: &Store, start: u64, length: u64) -> Result<()> {
        for cluster in start / self.cluster..(start + length).div_ceil(self.cluster) {
            let Some(counter) = self.counter(store, cluster)?.filter(|found| found.value > 0)
            else {
                bail!(Corrupt, "the qcow2's reference count for host cluster {cluster} is wrong")
            };
            counter.set(store, counter.value - 1)?;
        }
        Ok(())
    }

    fn make_refcount_block(&self, store: &Store, index: u64) -> Result<()> {
        if index >= self.refcount_table(store)?.1 {
            self.grow_refcount_table(store, index)?;
        }
        let entry = self.refcount_table(store)?.0 + 8 * index;
        if self.aligned(store.entry(entry, &table::ENTRY)?)? == 0 {
            // Entered before it is counted, because it may have to count itself.
            let block = self.append(store, 1)?;
            store.set_entry(entry, &table::ENTRY, block)?;
            self.count_new(store, block, self.cluster)?;
        }
        Ok(())
    }

    fn grow_refcount_table(&self, store: &Store, index: u64) -> Result<()> {
        let (old, entries) = self.refcount_table(store)?;
        let clusters = (16 * (index + 1)).div_ceil(self.cluster);
        let new = self.append(store, clusters)?;
        for at in (0..entries).map(|index| 8 * index) {
            store.set_entry(new + at, &table::ENTRY, store.entry(old + at, &table::ENTRY)?)?;
        }
        store.set_entry(0, &header::REFCOUNT_OFFSET, new)?;
        store.set_entry(0, &header::REFCOUNT_CLUSTERS, clusters)?;
        self.count_new(store, new, clusters * self.cluster)?;
        self.release(store, old, 8 * entries)
    }
}

/// A reference count, which may share its `word` with others.
struct Counter {
    at: u64,
    field: Field,
    shift: u64,
    word: u64,
    value: u64,
}

impl Counter {
    fn set(&self, store: &Store, value: u64) -> Result<()> {
        let others = self.word - (self.value << self.shift);
        store.set_entry(self.at, &self.field, others | value << self.shift)
    }
}
