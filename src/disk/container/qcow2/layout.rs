//! The records of a qcow2, which are big-endian.

pub const MAGIC: &[u8] = b"QFI\xfb";
pub const VERSION_2_HEADER: u64 = 72;

/// The bits of a table entry that are an offset in the file.
pub const OFFSET_MASK: u64 = 0x00ff_ffff_ffff_fe00;
/// Set in an entry whose cluster has no other user, so that it may be written in place.
pub const SOLE_USER: u64 = 1 << 63;
pub const COMPRESSED: u64 = 1 << 62;
pub const READS_AS_ZEROS: u64 = 1;

pub const DIRTY: u64 = 1;
pub const MARKED_CORRUPT: u64 = 2;
pub const OTHER_COMPRESSION: u64 = 8;
pub const EXTENDED_L2: u64 = 16;
pub const FEATURES: &[(u64, &str)] = &[
    (DIRTY, "dirty"),
    (MARKED_CORRUPT, "corrupt"),
    (4, "external_data_file"),
    (OTHER_COMPRESSION, "compression_type"),
    (EXTENDED_L2, "extended_l2"),
];

pub const ZSTD: u64 = 1;
const CODECS: &[(u64, &str)] = &[(0, "deflate"), (ZSTD, "zstd")];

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
        COMPRESSION @ 104 "compression" Be(1), Choice(CODECS) => "of clusters";
    }
}
record! {
    pub mod table {
        ENTRY @ 0 "qcow2 table entry" Be(8) => "a host offset and flags";
    }
}
record! {
    pub mod extension {
        TYPE @ 0 "type" Be(4) => "what follows; 0 ends the list";
        LENGTH @ 4 "length" Be(4) => "bytes that follow";
    }
}
