//! QEMU's qcow2, which is big-endian: a two-level table from guest clusters to host clusters.
//!
//! ```text
//! guest offset ─▶ L1 table ─▶ L2 table ─▶ a host cluster, compressed bytes, zeros, or the backing file
//! ```

use std::cell::RefCell;
use std::fs::File;

use rangemap::RangeSet;

use super::container::{Codec, Container, Extent, Kind, Packed, ParentLink, Place};
use super::{SECTOR, Store};
use crate::base::record::{Field, Record, flag_names};
use crate::base::{Notes, Result, platform};

pub const MAGIC: &[u8] = b"QFI\xfb";
pub(super) const OFFSET_MASK: u64 = 0x00ff_ffff_ffff_fe00;
pub(super) const COMPRESSED: u64 = 1 << 62;
const READS_AS_ZEROS: u64 = 1;
const LONGEST_BACKING_NAME: u64 = 1023;
const VERSION_2_HEADER: u64 = 72;
const BACKING_FORMAT_EXTENSION: u64 = 0xe279_2aca;

pub(super) const DIRTY: u64 = 1;
pub(super) const MARKED_CORRUPT: u64 = 2;
const OTHER_COMPRESSION: u64 = 8;
pub(super) const EXTENDED_L2: u64 = 16;
pub(super) const FEATURES: &[(u64, &str)] = &[
    (DIRTY, "dirty"),
    (MARKED_CORRUPT, "corrupt"),
    (4, "external_data_file"),
    (OTHER_COMPRESSION, "compression_type"),
    (EXTENDED_L2, "extended_l2"),
];

record! {
    pub mod header {
        SIGNATURE @ 0 "magic" Be(4), Hex => "QFI and 0xfb";
        VERSION @ 4 "version" Be(4) => "2 or 3";
        BACKING_OFFSET @ 8 "backing_offset" Be(8) => "where the backing file's name is";
        BACKING_LENGTH @ 16 "backing_length" Be(4) => "bytes in that name";
        CLUSTER_BITS @ 20 "cluster_bits" Be(4) => "log2 of the cluster size";
        SIZE @ 24 "disk_size" Be(8) => "bytes in the virtual disk";
        ENCRYPTION @ 32 "crypt_method" Be(4) => "0 if not encrypted";
        L1_SIZE @ 36 "l1_size" Be(4) => "entries in the L1 table";
        L1_OFFSET @ 40 "l1_offset" Be(8) => "where the L1 table is";
        REFCOUNT_OFFSET @ 48 "refcount_offset" Be(8) => "where the refcount table is";
        REFCOUNT_CLUSTERS @ 56 "refcount_clusters" Be(4) => "clusters in that table";
        SNAPSHOTS @ 60 "snapshots" Be(4) => "internal snapshots";
        SNAPSHOTS_OFFSET @ 64 "snapshots_offset" Be(8) => "where their table is";
        INCOMPATIBLE @ 72 "incompatible" Be(8), Flags(FEATURES) => "a reader must know these";
        COMPATIBLE @ 80 "compatible" Be(8), Hex => "may be ignored";
        AUTOCLEAR @ 88 "autoclear" Be(8), Hex => "a writer must know these";
        REFCOUNT_ORDER @ 96 "refcount_order" Be(4) => "log2 of a refcount's bits";
        HEADER_LENGTH @ 100 "header_length" Be(4) => "bytes in this header";
        COMPRESSION @ 104 "compression" Be(1), Choice(&[(0, "deflate"), (1, "zstd")]) => "of clusters";
    }
}
record! {
    pub mod table {
        ENTRY @ 0 "qcow2 table entry" Be(8) => "a host offset and flags";
    }
}
record! {
    mod extension {
        TYPE @ 0 "type" Be(4) => "what follows; 0 ends the list";
        LENGTH @ 4 "length" Be(4) => "bytes that follow";
    }
}

pub struct Qcow2 {
    pub(super) header: Vec<u8>,
    pub(super) cluster: u64,
    backing: Option<(Vec<u8>, bool)>,
    /// When writing: the host bytes that hold tables, where no data may be written.
    pub(super) tables: RefCell<RangeSet<u64>>,
}

/// The name of the backing file, if `file` is a qcow2 that has one.
pub fn backing_name(file: &File) -> Option<Vec<u8>> {
    let mut start = [0; header::BACKING_LENGTH.end()];
    platform::read_exact_at(file, 0, &mut start).ok()?;
    let length = header::BACKING_LENGTH.get(&start);
    if !start.starts_with(MAGIC) || !(1..=LONGEST_BACKING_NAME).contains(&length) {
        return None;
    }
    let mut name = vec![0; length as usize];
    platform::read_exact_at(file, header::BACKING_OFFSET.get(&start), &mut name).ok()?;
    Some(name)
}

impl Qcow2 {
    pub fn open(store: &Store) -> Result<Qcow2> {
        let mut start = store.read_up_to(0, SECTOR)?;
        let length = match header::VERSION.get(&start) {
            2 => VERSION_2_HEADER,
            3 => header::HEADER_LENGTH.get(&start).max(header::HEADER_LENGTH.end() as u64),
            other => bail!(Unsupported, "qcow version {other} is not supported"),
        };
        ensure!(store.length() >= length, Truncated, "the file ends inside the qcow2 header");
        start.truncate(length.min(header::COMPRESSION.end() as u64) as usize);
        let bits = header::CLUSTER_BITS.get(&start);
        ensure!((9..=21).contains(&bits), Corrupt, "the qcow2 header has {bits} cluster bits");
        ensure!(header::ENCRYPTION.get(&start) == 0, Unsupported, "this qcow2 is encrypted");
        let known = DIRTY | MARKED_CORRUPT | OTHER_COMPRESSION | EXTENDED_L2;
        let unknown = flag_names(header::INCOMPATIBLE.get(&start) & !known, FEATURES).join(", ");
        ensure!(unknown.is_empty(), Unsupported, "the qcow2 feature {unknown} is not supported");
        ensure!(header::COMPRESSION.get(&start) <= 1, Unsupported, "unknown qcow2 compression");
        let mut image =
            Qcow2 { header: start, cluster: 1 << bits, backing: None, tables: RefCell::default() };
        let needed = image.size().div_ceil(image.cluster).div_ceil(image.l2_entries());
        let (l1, entries) = (image.get(header::L1_OFFSET), image.get(header::L1_SIZE));
        let sane =
            needed <= entries && l1.is_multiple_of(image.cluster) && (l1 | image.size()) < 1 << 62;
        ensure!(sane, Corrupt, "the qcow2 L1 table does not suit the disk's size");
        image.backing = image.read_backing(store, length)?;
        Ok(image)
    }

    pub(super) fn get(&self, field: Field) -> u64 {
        field.get(&self.header)
    }

    /// The backing file's name, and whether it is declared raw.
    fn read_backing(&self, store: &Store, header_length: u64) -> Result<Option<(Vec<u8>, bool)>> {
        let (at, length) = (self.get(header::BACKING_OFFSET), self.get(header::BACKING_LENGTH));
        if at == 0 || length == 0 {
            return Ok(None);
        }
        ensure!(
            length <= LONGEST_BACKING_NAME,
            Corrupt,
            "the qcow2 backing file's name has {length} bytes"
        );
        let mut name = vec![0; length as usize];
        store.read(at, &mut name)?;
        let extensions =
            store.read_up_to(header_length, self.cluster.saturating_sub(header_length))?;
        let (mut rest, mut is_raw) = (&extensions[..], false);
        while extension::TYPE.get(rest) != 0 {
            let length = extension::LENGTH.get(rest) as usize;
            if extension::TYPE.get(rest) == BACKING_FORMAT_EXTENSION {
                is_raw = rest.get(8..8 + length) == Some(b"raw");
            }
            rest = rest.get(8 + length.next_multiple_of(8)..).unwrap_or_default();
        }
        Ok(Some((name, is_raw)))
    }

    fn entry_size(&self) -> u64 {
        if self.get(header::INCOMPATIBLE) & EXTENDED_L2 == 0 { 8 } else { 16 }
    }

    pub(super) fn l2_entries(&self) -> u64 {
        self.cluster / self.entry_size()
    }

    pub(super) fn aligned(&self, entry: u64) -> Result<u64> {
        let at = entry & OFFSET_MASK;
        ensure!(at.is_multiple_of(self.cluster), Corrupt, "the qcow2 offset {at} is misaligned");
        Ok(at)
    }

    /// Where a compressed cluster's bytes are. Its entry splits into an offset and a sector count.
    pub(super) fn packed(&self, entry: u64) -> Packed {
        let offset_bits = 62 - (self.cluster.ilog2() - 8);
        let offset = entry & ((1 << offset_bits) - 1);
        let sectors = ((entry & (COMPRESSED - 1)) >> offset_bits) + 1;
        let codec = if self.get(header::COMPRESSION) == 1 { Codec::Zstd } else { Codec::Deflate };
        Packed { offset, length: sectors * SECTOR - offset % SECTOR, codec }
    }

    /// With extended entries a cluster has 32 parts, each allocated, zero or neither.
    fn subcluster(&self, host: u64, states: u64, within: u64) -> Result<Extent> {
        let size = self.cluster / 32;
        let index = within / size;
        let place = match (states >> index & 1, states >> (32 + index) & 1) {
            (0, 0) => Place::Parent,
            (0, _) => Place::Zeros,
            (_, 0) if host != 0 => Place::Stored(host + within),
            _ => bail!(Corrupt, "a qcow2 subcluster has an impossible state"),
        };
        Ok(Extent { place, length: size - within % size })
    }
}

impl Container for Qcow2 {
    fn kind(&self) -> Kind {
        Kind::Qcow2
    }

    fn size(&self) -> u64 {
        self.get(header::SIZE)
    }

    fn unit(&self) -> u64 {
        self.cluster
    }

    fn locate(&self, store: &Store, offset: u64, notes: &mut Notes) -> Result<Extent> {
        let (size, entries) = (self.cluster, self.l2_entries());
        let (cluster, within) = (offset / size, offset % size);
        let (l1, l2) = (cluster / entries, cluster % entries);
        notes.say(|| format!("qcow2 cluster = {offset} / {size} = {cluster}, remainder {within}"));
        let l2_table =
            self.aligned(store.entry(self.get(header::L1_OFFSET) + 8 * l1, &table::ENTRY)?)?;
        notes.say(|| format!("L1[{cluster} / {entries} = {l1}] = {l2_table}, the L2 table's byte"));
        if l2_table == 0 {
            return Ok(Extent { place: Place::Parent, length: (entries - l2) * size - within });
        }
        let entry_at = l2_table + l2 * self.entry_size();
        let entry = store.entry(entry_at, &table::ENTRY)?;
        notes.say(|| format!("L2[{cluster} % {entries} = {l2}] = {entry:#x}"));
        let length = size - within;
        if entry & COMPRESSED != 0 {
            return Ok(Extent { place: Place::Packed(self.packed(entry)), length });
        }
        let host = self.aligned(entry)?;
        let extent = match host {
            _ if self.entry_size() == 16 => {
                self.subcluster(host, store.entry(entry_at + 8, &table::ENTRY)?, within)?
            }
            _ if entry & READS_AS_ZEROS != 0 => Extent { place: Place::Zeros, length },
            0 => Extent { place: Place::Parent, length },
            _ => Extent { place: Place::Stored(host + within), length },
        };
        if let Place::Stored(at) = extent.place {
            let is_table = self.tables.borrow().contains(&host);
            ensure!(!is_table, Corrupt, "qcow2 cluster {cluster} lies on one of its own tables");
            notes.say(|| format!("file byte = {host} + {within} = {at}"));
        }
        Ok(extent)
    }

    fn headers(&self, store: &Store) -> Result<Vec<Record>> {
        let bytes = store.read_up_to(0, self.header.len() as u64)?;
        Ok(vec![Record::new("qcow2 header", &bytes, header::FIELDS)])
    }

    fn parent(&self) -> Option<ParentLink> {
        self.backing.clone().map(|(name, is_raw)| ParentLink::File { name, is_raw })
    }

    fn check_writable(&self, store: &Store) -> Result<()> {
        self.prepare_writing(store)
    }

    fn allocate(&self, store: &Store, offset: u64, contents: Option<&[u8]>) -> Result<()> {
        self.allocate_cluster(store, offset / self.cluster, contents)
    }
}
