//! QEMU's qcow2: a two-level table from the disk's ("guest") clusters to the file's ("host").
//!
//! ```text
//! guest offset ─▶ L1 table ─▶ L2 table ─▶ a host cluster, compressed bytes, zeros,
//!                                         or the backing file
//! ```

mod backing;
mod export;
mod layout;
mod refcounts;
mod resize;
mod write;

pub(super) use backing::data_file;
pub(super) use export::write as export;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use rangemap::RangeSet;

use super::compression::{Codec, Packed};
use super::named::Nearby;
use super::tables::Tables;
use super::units::{self, InUnit};
use super::{Compaction, Container, Destination, Kept, Kind, Mapping, ParentFile, Recognised};
use crate::base::device::Device;
use crate::base::record::{Field, Record, flag_names};
use crate::base::{ByteOffset, Environment, Line, Notes, Result};
use crate::disk::SECTOR;
use backing::Backing;
use layout::{
    COMPRESSED, DIRTY, EXTENDED_L2, FEATURES, MARKED_CORRUPT, OTHER_COMPRESSION, header, table,
};

pub const KIND: Kind = Kind {
    format: "qcow2",
    description: "qcow2",
    create: Some(|file, size, _clock| Ok(Box::new(Qcow2::create(file, size)?))),
};

const KNOWN_FEATURES: u64 = DIRTY | MARKED_CORRUPT | OTHER_COMPRESSION | EXTENDED_L2;
/// With extended L2 entries, a cluster has this many parts.
const SUBCLUSTERS: u64 = 32;

errors! {
    enum Fault {
        Unsupported Version { version: u64 } => "qcow version {version} is not supported";
        Truncated ShortHeader => "the file ends inside the qcow2 header";
        Corrupt ClusterBits { bits: u64 } => "the qcow2 header has {bits} cluster bits";
        Unsupported Encrypted => "this qcow2 is encrypted";
        Unsupported Features { unknown: u64 }
            => "the qcow2 feature {} is not supported", flag_names(*unknown, FEATURES).join(", ");
        Unsupported Compression => "unknown qcow2 compression";
        Corrupt L1Table => "the qcow2 L1 table does not suit the disk's size";
        Corrupt Misaligned { at: u64 } => "the qcow2 offset {at} is misaligned";
        Corrupt Subcluster => "a qcow2 subcluster has an impossible state";
        Corrupt DataOnTable { cluster: u64 }
            => "qcow2 cluster {cluster} lies on one of its own tables";
    }
}

struct Qcow2 {
    tables: Tables,
    /// As it was when the file was opened.
    header: Vec<u8>,
    cluster_size: u64,
    /// These two change when the disk is resized.
    size: Cell<u64>,
    l1_table: Cell<ByteOffset>,
    backing: Option<Backing>,
    /// When writing: the bytes of the file that hold tables, where no data may be written.
    reserved: RefCell<RangeSet<u64>>,
}

/// Opens `file`, which begins with `start`, if it is a qcow2.
pub(super) fn recognise(file: &Rc<dyn Device>, start: &[u8]) -> Recognised {
    if !start.starts_with(layout::MAGIC) {
        return Ok(None);
    }
    Ok(Some(Box::new(Qcow2::open(file.clone(), start)?)))
}

/// Fails if the header asks for something that we cannot read.
fn check_supported(header: &[u8]) -> Result<()> {
    let bits = header::CLUSTER_BITS.get(header);
    ensure!((9..=21).contains(&bits), Fault::ClusterBits { bits });
    ensure!(header::ENCRYPTION.get(header) == 0, Fault::Encrypted);

    let unknown = header::INCOMPATIBLE.get(header) & !KNOWN_FEATURES;
    ensure!(unknown == 0, Fault::Features { unknown });
    ensure!(header::COMPRESSION.get(header) <= layout::ZSTD, Fault::Compression);
    Ok(())
}

impl Qcow2 {
    fn open(file: Rc<dyn Device>, start: &[u8]) -> Result<Qcow2> {
        let header_length = match header::VERSION.get(start) {
            2 => layout::VERSION_2_HEADER,
            3 => header::HEADER_LENGTH.get(start).max(header::HEADER_LENGTH.end() as u64),
            version => bail!(Fault::Version { version }),
        };
        ensure!(file.size() >= header_length, Fault::ShortHeader);

        // The fields that a short header lacks then read as 0.
        let mut header = start.to_vec();
        header.truncate(header_length.min(header::COMPRESSION.end() as u64) as usize);
        check_supported(&header)?;

        let mut image = Qcow2 {
            tables: Tables::new(file),
            cluster_size: 1 << header::CLUSTER_BITS.get(&header),
            size: Cell::new(header::SIZE.get(&header)),
            l1_table: Cell::new(ByteOffset(header::L1_OFFSET.get(&header))),
            header,
            backing: None,
            reserved: RefCell::default(),
        };
        image.check_l1_table()?;
        image.backing = Backing::read(&**image.file(), &image.header, header_length)?;
        Ok(image)
    }

    /// Fails unless the L1 table has an entry for every byte of the disk.
    fn check_l1_table(&self) -> Result<()> {
        let needed = self.size().div_ceil(self.cluster_size).div_ceil(self.l2_entries());
        let start = self.get(header::L1_OFFSET);
        let is_sane = needed <= self.get(header::L1_SIZE)
            && start.is_multiple_of(self.cluster_size)
            && start.max(self.size()) < 1 << 62;
        ensure!(is_sane, Fault::L1Table);
        Ok(())
    }

    fn get(&self, field: Field) -> u64 {
        field.get(&self.header)
    }

    fn has_subclusters(&self) -> bool {
        self.get(header::INCOMPATIBLE) & EXTENDED_L2 != 0
    }

    fn l2_entry_size(&self) -> u64 {
        if self.has_subclusters() { 16 } else { 8 }
    }

    /// How many entries an L2 table has. It fills one cluster.
    fn l2_entries(&self) -> u64 {
        self.cluster_size / self.l2_entry_size()
    }

    /// Where an entry of the L1 table is.
    fn l1_entry(&self, index: u64) -> ByteOffset {
        self.l1_table.get() + 8 * index
    }

    /// The cluster of the file that a table's entry points to, if any.
    fn cluster_in(&self, entry: u64) -> Result<Option<ByteOffset>> {
        let at = entry & layout::OFFSET_MASK;
        ensure!(at.is_multiple_of(self.cluster_size), Fault::Misaligned { at });
        Ok(if at == 0 { None } else { Some(ByteOffset(at)) })
    }

    /// The same for the entry that is at this byte of the file.
    fn follow(&self, entry_at: ByteOffset) -> Result<Option<ByteOffset>> {
        self.cluster_in(self.tables.entry(entry_at, &table::ENTRY)?)
    }

    /// Where a compressed cluster's bytes are. Its entry splits into an offset and a sector count.
    fn packed(&self, entry: u64) -> Packed {
        let offset_bits = 62 - (self.cluster_size.ilog2() - 8);
        let offset = entry & ((1 << offset_bits) - 1);
        let sectors = ((entry & (COMPRESSED - 1)) >> offset_bits) + 1;

        let is_zstd = self.get(header::COMPRESSION) == layout::ZSTD;
        let codec = if is_zstd { Codec::Zstd } else { Codec::Deflate };
        Packed { offset: ByteOffset(offset), length: sectors * SECTOR - offset % SECTOR, codec }
    }

    /// Maps a byte of the cluster whose L2 entry is `entry`, found at `entry_at`.
    fn map_in_cluster(&self, entry: u64, entry_at: ByteOffset, within: u64) -> Result<Mapping> {
        let length = self.cluster_size - within;
        if entry & COMPRESSED != 0 {
            return Ok(Mapping { kept: Kept::Packed(self.packed(entry)), length });
        }
        let host = self.cluster_in(entry)?;
        if self.has_subclusters() {
            let states = self.tables.entry(entry_at + 8, &table::ENTRY)?;
            return self.map_in_subcluster(host, states, within);
        }

        let kept = match host {
            _ if entry & layout::READS_AS_ZEROS != 0 => Kept::AsZeros,
            Some(host) => Kept::At(host + within),
            None => Kept::ByParent,
        };
        Ok(Mapping { kept, length })
    }

    /// `states` has two bits for each part of the cluster: it is allocated, zero or neither.
    fn map_in_subcluster(
        &self,
        host: Option<ByteOffset>,
        states: u64,
        within: u64,
    ) -> Result<Mapping> {
        let size = self.cluster_size / SUBCLUSTERS;
        let index = within / size;
        let is_allocated = states >> index & 1 != 0;
        let is_zeros = states >> (SUBCLUSTERS + index) & 1 != 0;

        let kept = match host {
            _ if !is_allocated && is_zeros => Kept::AsZeros,
            _ if !is_allocated => Kept::ByParent,
            Some(host) if !is_zeros => Kept::At(host + within),
            _ => bail!(Fault::Subcluster),
        };
        Ok(Mapping { kept, length: size - within % size })
    }
}

impl Container for Qcow2 {
    fn kind(&self) -> Kind {
        KIND
    }

    fn tables(&self) -> &Tables {
        &self.tables
    }

    fn size(&self) -> u64 {
        self.size.get()
    }

    fn unit(&self) -> u64 {
        self.cluster_size
    }

    fn map(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Mapping> {
        let InUnit { number: cluster, within } =
            units::divide(offset, self.cluster_size, "qcow2 cluster", notes);
        let entries = self.l2_entries();
        let l1_index = cluster / entries;
        let l2_index = cluster % entries;

        let l2_table = self.follow(self.l1_entry(l1_index))?;
        notes.work_out(|| {
            let working = format!("L1[{cluster} / {entries} = {l1_index}]");
            Line::equation(working, l2_table.unwrap_or(ByteOffset(0)))
                .then(", the L2 table's byte".into())
        });
        let Some(l2_table) = l2_table else {
            let length = (entries - l2_index) * self.cluster_size - within;
            return Ok(Mapping { kept: Kept::ByParent, length });
        };

        let entry_at = l2_table + l2_index * self.l2_entry_size();
        let entry = self.tables.entry(entry_at, &table::ENTRY)?;
        notes.work_out(|| {
            Line::equation(format!("L2[{cluster} % {entries} = {l2_index}]"), format!("{entry:#x}"))
        });

        let mapping = self.map_in_cluster(entry, entry_at, within)?;
        if let Kept::At(at) = mapping.kept {
            let host = at.0 - within;
            ensure!(!self.reserved.borrow().contains(&host), Fault::DataOnTable { cluster });
            notes.work_out(|| Line::equation(format!("file byte = {host} + {within}"), at));
        }
        Ok(mapping)
    }

    fn headers(&self) -> Result<Vec<Record>> {
        let bytes = self.file().read_up_to(ByteOffset(0), self.header.len() as u64)?;
        Ok(vec![Record::new("qcow2 header", &bytes, header::FIELDS)])
    }

    fn export(&self, source: &dyn Device, destination: Destination) -> Result<()> {
        export::write(source, destination)
    }

    fn find_parent(&self, nearby: Nearby) -> Result<Option<ParentFile>> {
        let Some(backing) = &self.backing else { return Ok(None) };
        Ok(Some(backing.find(nearby)?))
    }

    fn set_size(&self, size: u64) -> Result<Compaction> {
        self.resize(size)?;
        Ok(Compaction::default())
    }

    fn reread_header(&self) {
        let get = |field| self.tables.entry(ByteOffset(0), &field);
        if let (Ok(size), Ok(l1_table)) = (get(header::SIZE), get(header::L1_OFFSET)) {
            self.size.set(size);
            self.l1_table.set(ByteOffset(l1_table));
        }
    }

    fn check_writable(&self, environment: &Environment) -> Result<()> {
        self.check_features_writable()?;
        self.reserve_tables()?;
        self.check_not_cut_short(&environment.cancel)
    }

    fn allocate(&self, offset: ByteOffset, contents: Option<&[u8]>) -> Result<()> {
        self.allocate_cluster(offset.0 / self.cluster_size, contents)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::{KIB, MIB};
    use crate::disk::Memory;

    fn empty() -> Qcow2 {
        Qcow2::create(Rc::new(Memory::new(Vec::new())), 1024 * MIB).unwrap()
    }

    #[test]
    fn a_new_cluster_follows_its_new_l2_table() {
        let image = empty();
        let map = |offset| image.map(ByteOffset(offset), &mut Notes::silent()).unwrap();
        assert_eq!(map(1), Mapping { kept: Kept::ByParent, length: 512 * MIB - 1 });

        image.allocate(ByteOffset(64 * KIB), None).unwrap();
        assert_eq!(map(64 * KIB + 9).kept, Kept::At(ByteOffset(5 * 64 * KIB + 9)));
        assert_eq!(map(1), Mapping { kept: Kept::ByParent, length: 64 * KIB - 1 });
    }

    #[test]
    fn a_compressed_entry_holds_an_offset_and_a_sector_count() {
        let packed = empty().packed(COMPRESSED | 2 << 54 | 1000);
        assert_eq!((packed.offset, packed.length), (ByteOffset(1000), 3 * 512 - 488));
    }

    #[test]
    fn a_header_that_we_cannot_follow_is_refused() {
        for (field, value, expected) in [
            (header::CLUSTER_BITS, 64, "corrupt: the qcow2 header has 64 cluster bits"),
            (header::INCOMPATIBLE, 4, "the qcow2 feature external_data_file is not supported"),
            (header::L1_SIZE, 1, "corrupt: the qcow2 L1 table does not suit the disk's size"),
        ] {
            let mut image = empty();
            field.set(&mut image.header, value);
            let error = Qcow2::open(image.file().clone(), &image.header).err().unwrap();
            assert_eq!(error.to_string(), expected);
        }
    }
}
