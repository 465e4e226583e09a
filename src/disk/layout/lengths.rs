//! How long a file system is that fsdive can name and not read, for `scan`. Each is believed only
//! if its superblock makes sense, and is the first copy.

use crate::base::record::little_endian;

/// A kind of file system that can be measured.
pub struct Measure {
    /// As `blkid` has it.
    pub name: &'static str,
    /// Its signature, and where that is from its start.
    pub signature: (u64, &'static [u8]),
    /// Its length, from the bytes of the sector that has the signature.
    pub length: fn(&[u8; 512]) -> Option<u64>,
}

pub const MEASURES: &[Measure] = &[
    Measure {
        name: "btrfs",
        signature: (65_600, b"_BHRfS_M"),
        length: |it| (little_endian(&it[48..56]) == 65_536).then(|| little_endian(&it[112..120])),
    },
    Measure {
        name: "erofs",
        signature: (1024, b"\xe2\xe1\xf5\xe0"),
        length: |it| {
            (9..=16).contains(&it[12]).then(|| little_endian(&it[36..40]) << (it[12] & 31))
        },
    },
    Measure {
        name: "cramfs",
        signature: (16, b"Compressed ROMFS"),
        length: |it| it.starts_with(b"\x45\x3d\xcd\x28").then(|| little_endian(&it[4..8])),
    },
];
