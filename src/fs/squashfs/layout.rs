//! The records of SquashFS 4. All are little-endian.

use crate::base::record::Field;
use crate::base::{Role, Structure};
use crate::disk::Codec;
use crate::fs::FileType;

pub const SIGNATURE: &[u8] = b"hsqs";
/// SquashFS aligns nothing. This is the least size of its data blocks, and what it pads an image to.
pub const BLOCK_SIZE: u64 = 4096;
/// What a block of metadata unpacks to.
pub const METADATA_SIZE: u64 = 8192;
/// In the length of a block of metadata, and in that of a block of data.
pub const PLAIN_METADATA: u64 = 1 << 15;
pub const PLAIN_DATA: u64 = 1 << 24;
/// For a fragment or a set of attributes, and for a table.
pub const NO_INDEX: u64 = u32::MAX as u64;
pub const NO_TABLE: u64 = u64::MAX;

pub const DIRECTORY_TABLE: Role =
    Role::Own(&Structure { name: "directory_table", words: "directory table" });
pub const LOOKUP_TABLES: Role =
    Role::Own(&Structure { name: "lookup_tables", words: "lookup tables" });

/// By their numbers, from 1.
pub const CODECS: [Codec; 6] =
    [Codec::Zlib, Codec::Lzma, Codec::Lzo, Codec::Xz, Codec::Lz4, Codec::Zstd];
const CODEC_NAMES: &[(u64, &str)] =
    &[(1, "gzip"), (2, "lzma"), (3, "lzo"), (4, "xz"), (5, "lz4"), (6, "zstd")];

const FLAG_NAMES: &[(u64, &str)] = &[
    (0x1, "plain_inodes"),
    (0x2, "plain_data"),
    (0x8, "plain_fragments"),
    (0x10, "no_fragments"),
    (0x20, "always_fragments"),
    (0x40, "duplicates_shared"),
    (0x80, "exportable"),
    (0x100, "plain_xattrs"),
    (0x200, "no_xattrs"),
    (0x400, "compressor_options"),
    (0x800, "plain_ids"),
];

const TYPE_NAMES: &[(u64, &str)] = &[
    (1, "directory"),
    (2, "file"),
    (3, "symlink"),
    (4, "block device"),
    (5, "character device"),
    (6, "fifo"),
    (7, "socket"),
    (8, "extended directory"),
    (9, "extended file"),
    (10, "extended symlink"),
    (11, "extended block device"),
    (12, "extended character device"),
    (13, "extended fifo"),
    (14, "extended socket"),
];

record! {
    pub mod superblock {
        MAGIC @ 0 "s_magic" Text(4) => "hsqs";
        INODES @ 4 "inodes" Le(4) => "how many inodes there are";
        TIME @ 8 "mkfs_time" Le(4), Time => "when it was made";
        DATA_SIZE @ 12 "block_size" Le(4) => "bytes of a file that are compressed together";
        FRAGMENTS @ 16 "fragments" Le(4) => "blocks that hold the ends of files";
        COMPRESSION @ 20 "compression" Le(2), Choice(CODEC_NAMES) => "how all of it is compressed";
        DATA_LOG @ 22 "block_log" Le(2) => "the block size as a power of 2";
        FLAGS @ 24 "flags" Le(2), Flags(FLAG_NAMES) => "how it was made";
        IDS @ 26 "no_ids" Le(2) => "how many uids and gids there are";
        MAJOR @ 28 "s_major" Le(2) => "version";
        MINOR @ 30 "s_minor" Le(2) => "revision";
        ROOT @ 32 "root_inode" Le(8) => "the root's place in the inode table";
        BYTES_USED @ 40 "bytes_used" Le(8) => "its length, without padding";
        ID_TABLE @ 48 "id_table_start" Le(8) => "the byte of the index of uids and gids";
        XATTR_TABLE @ 56 "xattr_id_table_start" Le(8), Signed => "that of the attributes, or -1";
        INODE_TABLE @ 64 "inode_table_start" Le(8) => "the byte at which the inodes start";
        DIRECTORIES @ 72 "directory_table_start" Le(8) => "that at which the directories start";
        FRAGMENT_TABLE @ 80 "fragment_table_start" Le(8), Signed => "that of the index of fragments";
        EXPORT_TABLE @ 88 "lookup_table_start" Le(8), Signed => "that of the index for NFS, or -1";
    }
}

record! {
    /// How every inode starts.
    pub mod inode {
        TYPE @ 0 "inode_type" Le(2), Choice(TYPE_NAMES) => "which fields follow";
        MODE @ 2 "mode" Le(2), Octal => "permissions";
        UID @ 4 "uid" Le(2) => "the owner's place in the table of ids";
        GID @ 6 "guid" Le(2) => "the group's place there";
        MODIFIED @ 8 "mtime" Le(4), Time => "its only time";
        NUMBER @ 12 "inode_number" Le(4) => "what Linux gives as its number";
    }
}
record! {
    pub mod directory {
        START @ 16 "start_block" Le(4) => "its block in the directory table";
        LINKS @ 20 "nlink" Le(4) => "names that it has";
        SIZE @ 24 "file_size" Le(2) => "bytes of entries, and 3";
        OFFSET @ 26 "offset" Le(2) => "where in that block, unpacked";
        PARENT @ 28 "parent_inode" Le(4) => "its parent's inode_number";
    }
}
record! {
    pub mod long_directory {
        LINKS @ 16 "nlink" Le(4) => "names that it has";
        SIZE @ 20 "file_size" Le(4) => "bytes of entries, and 3";
        START @ 24 "start_block" Le(4) => "its block in the directory table";
        PARENT @ 28 "parent_inode" Le(4) => "its parent's inode_number";
        INDEXES @ 32 "i_count" Le(2) => "entries of an index that follow";
        OFFSET @ 34 "offset" Le(2) => "where in that block, unpacked";
        XATTR @ 36 "xattr" Le(4), Signed => "its set of attributes, or -1";
    }
}
record! {
    /// The length of each block follows.
    pub mod file {
        START @ 16 "start_block" Le(4) => "the byte at which its blocks start";
        FRAGMENT @ 20 "fragment" Le(4), Signed => "the fragment with its end, or -1";
        OFFSET @ 24 "offset" Le(4) => "where in that, unpacked";
        SIZE @ 28 "file_size" Le(4) => "bytes in the file";
    }
}
record! {
    pub mod long_file {
        START @ 16 "start_block" Le(8) => "the byte at which its blocks start";
        SIZE @ 24 "file_size" Le(8) => "bytes in the file";
        SPARSE @ 32 "sparse" Le(8) => "bytes in its holes";
        LINKS @ 40 "nlink" Le(4) => "names that it has";
        FRAGMENT @ 44 "fragment" Le(4), Signed => "the fragment with its end, or -1";
        OFFSET @ 48 "offset" Le(4) => "where in that, unpacked";
        XATTR @ 52 "xattr" Le(4), Signed => "its set of attributes, or -1";
    }
}
record! {
    /// The target follows.
    pub mod symlink {
        LINKS @ 16 "nlink" Le(4) => "names that it has";
        SIZE @ 20 "symlink_size" Le(4) => "bytes in its target";
    }
}
record! {
    pub mod device {
        LINKS @ 16 "nlink" Le(4) => "names that it has";
        NUMBER @ 20 "rdev" Le(4), Hex => "the device's numbers";
    }
}
record! {
    pub mod pipe {
        LINKS @ 16 "nlink" Le(4) => "names that it has";
    }
}

/// What an inode of this type is, and the fields that it adds.
pub fn form_of(inode_type: u64) -> Option<(FileType, &'static [Field])> {
    Some(match inode_type {
        1 => (FileType::Directory, directory::FIELDS),
        8 => (FileType::Directory, long_directory::FIELDS),
        2 => (FileType::File, file::FIELDS),
        9 => (FileType::File, long_file::FIELDS),
        3 | 10 => (FileType::Symlink, symlink::FIELDS),
        4 | 11 => (FileType::Block, device::FIELDS),
        5 | 12 => (FileType::Char, device::FIELDS),
        6 | 13 => (FileType::Fifo, pipe::FIELDS),
        7 | 14 => (FileType::Socket, pipe::FIELDS),
        _ => return None,
    })
}

/// Whether an inode has the form with room for attributes and larger numbers.
pub fn is_extended(record: &[u8]) -> bool {
    inode::TYPE.get(record) >= 8
}

record! {
    /// It stands before entries whose inodes share a block.
    pub mod header {
        COUNT @ 0 "count" Le(4) => "entries that follow, less 1";
        START @ 4 "start_block" Le(4) => "their block in the inode table";
        NUMBER @ 8 "inode_number" Le(4) => "what their numbers are counted from";
    }
}
record! {
    pub mod entry {
        OFFSET @ 0 "offset" Le(2) => "where its inode is in that block, unpacked";
        NUMBER @ 2 "inode_number" Le(2), Signed => "to add to the header's";
        TYPE @ 4 "type" Le(2), Choice(TYPE_NAMES) => "saves reading the inode";
        SIZE @ 6 "size" Le(2) => "bytes in the name, less 1";
        NAME @ 8 "name" Text(0) => "the file's name";
    }
}
record! {
    pub mod fragment {
        START @ 0 "start_block" Le(8) => "the byte at which it starts";
        SIZE @ 8 "size" Le(4) => "bytes that it takes";
        UNUSED @ 12 "unused" Le(4) => "padding";
    }
}
record! {
    /// The index of the sets follows.
    pub mod xattr_table {
        START @ 0 "xattr_table_start" Le(8) => "the byte at which names and values start";
        SETS @ 8 "xattr_ids" Le(4) => "how many sets there are";
        UNUSED @ 12 "unused" Le(4) => "padding";
    }
}
record! {
    pub mod xattr_set {
        PLACE @ 0 "xattr" Le(8) => "where its first name is";
        COUNT @ 8 "count" Le(4) => "attributes in it";
        SIZE @ 12 "size" Le(4) => "bytes in them";
    }
}
