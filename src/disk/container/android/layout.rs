//! The records of an Android sparse image, named as libsparse names them.

pub const MAGIC: &[u8] = b"\x3a\xff\x26\xed";
/// The least that each header can be. A later version may add to them.
pub const HEADER_SIZE: u64 = 28;
pub const CHUNK_HEADER_SIZE: u64 = 12;
/// Bytes in the pattern that a fill chunk repeats, and in a checksum.
pub const WORD: u64 = 4;
/// The chunks are listed in memory. Real images have some thousands.
pub const MOST_CHUNKS: u64 = 2_000_000;

pub const RAW: u64 = 0xcac1;
pub const FILL: u64 = 0xcac2;
pub const DONT_CARE: u64 = 0xcac3;
pub const CRC32: u64 = 0xcac4;

record! {
    pub mod header {
        SIGNATURE @ 0 "magic" Le(4), Hex => "marks an Android sparse image";
        MAJOR @ 4 "major_version" Le(2) => "of the format";
        MINOR @ 6 "minor_version" Le(2) => "a higher one is still readable";
        SIZE @ 8 "file_hdr_sz" Le(2) => "bytes in this header";
        CHUNK_HEADER @ 10 "chunk_hdr_sz" Le(2) => "bytes in a chunk's header";
        BLOCK_SIZE @ 12 "blk_sz" Le(4) => "bytes in a block";
        BLOCKS @ 16 "total_blks" Le(4) => "blocks in the disk";
        CHUNKS @ 20 "total_chunks" Le(4) => "chunks in the file";
        CHECKSUM @ 24 "image_checksum" Le(4), Hex => "CRC-32 of the disk; usually left as 0";
    }
}
record! {
    pub mod chunk {
        TYPE @ 0 "chunk_type" Le(2), Hex => "how its blocks are kept";
        BLOCKS @ 4 "chunk_sz" Le(4) => "blocks of the disk that it stands for";
        SIZE @ 8 "total_sz" Le(4) => "bytes in the file, with this header";
    }
}

errors! {
    pub enum Limit {
        Limit TooManyChunks => "an Android sparse image may have at most {MOST_CHUNKS} chunks";
    }
}
