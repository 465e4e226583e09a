//! How long a file system is that fsdive can name and not read, for `scan`. Each is believed only
//! if its superblock makes sense, and is the first copy.

use crate::base::record::{big_endian, little_endian};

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
        name: "squashfs",
        signature: (0, b"hsqs"),
        length: |it| {
            let agree = little_endian(&it[12..16]) == 1 << (it[22] & 31);
            (agree && it[28..30] == [4, 0]).then(|| little_endian(&it[40..48]))
        },
    },
    Measure {
        name: "iso9660",
        signature: (32_768, b"\x01CD001\x01"),
        length: |it| {
            let blocks = little_endian(&it[80..84]);
            (blocks == big_endian(&it[84..88])).then(|| blocks * little_endian(&it[128..130]))
        },
    },
    Measure {
        name: "xfs",
        signature: (0, b"XFSB"),
        length: |it| {
            let size = big_endian(&it[4..8]);
            big_endian(&it[8..16])
                .checked_mul(size)
                .filter(|_| size == 1 << (it[120] & 31) && size >= 512)
        },
    },
    Measure {
        name: "ntfs",
        signature: (3, b"NTFS    "),
        length: |it| {
            let sectors = little_endian(&it[40..48]).checked_add(1)?;
            sectors.checked_mul(little_endian(&it[11..13])).filter(|_| it.ends_with(b"\x55\xaa"))
        },
    },
    Measure {
        name: "exfat",
        signature: (3, b"EXFAT   "),
        length: |it| {
            let is_sane = (9..=12).contains(&it[108]) && it.ends_with(b"\x55\xaa");
            little_endian(&it[72..80]).checked_mul(1 << (it[108] & 31)).filter(|_| is_sane)
        },
    },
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
