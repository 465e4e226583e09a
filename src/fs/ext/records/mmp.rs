//! The block of multiple-mount protection, which keeps two machines from mounting one disk.

pub use fields::*;

use super::checksum::Checksums;

pub const MAGIC: u64 = 0x004d_4d50;
/// What the sequence number is set to by a clean unmount.
pub const UNMOUNTED: u64 = 0xff4d_4d50;

record! {
    mod fields {
        SIGNATURE @ 0 "mmp_magic" Le(4), Hex => "marks the block";
        SEQUENCE @ 4 "mmp_seq" Le(4), Hex => "changes while it is mounted";
        CHECKSUM @ 0x3fc "mmp_checksum" Le(4), Hex => "of all before it";
    }
}

pub fn is_intact(checksums: Checksums, block: &[u8]) -> bool {
    let Some(seed) = checksums.seed() else { return true };
    seed.with(&block[..CHECKSUM.offset]).value() == CHECKSUM.get(block)
}

pub fn seal(checksums: Checksums, block: &mut [u8]) {
    if let Some(seed) = checksums.seed() {
        CHECKSUM.set(block, seed.with(&block[..CHECKSUM.offset]).value());
    }
}
