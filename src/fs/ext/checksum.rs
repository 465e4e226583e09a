//! ext4's metadata checksums: CRC-32C, seeded so that a structure is valid only in its own place.

use super::features::{self, Features};
use super::{group, inode, superblock};
use crate::base::record::Field;
use crate::base::{InodeNo, Result, is_zero};

const GROUP_CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Checksums {
    None,
    /// `uninit_bg`: only group descriptors have one, a CRC-16 that starts with this UUID.
    GroupsOnly([u8; 16]),
    Metadata(Crc),
}

/// A running CRC-32C, without the usual inversions at either end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Crc(u32);

impl Crc {
    pub const START: Crc = Crc(!0);

    pub fn with(self, bytes: &[u8]) -> Crc {
        Crc(!crc32c::crc32c_append(!self.0, bytes))
    }

    /// Continues over a record as if these fields, in order of offset, were zero.
    pub fn skipping(mut self, record: &[u8], fields: &[Field]) -> Crc {
        let mut done = 0;
        for field in fields.iter().filter(|field| field.end() <= record.len()) {
            self = self.with(&record[done..field.offset]).with(&[0; 4][..field.width()]);
            done = field.end();
        }
        self.with(&record[done..])
    }

    pub fn value(self) -> u64 {
        self.0.into()
    }
}

pub fn verify_superblock(features: Features, bytes: &[u8]) -> Result<()> {
    let intact = !features.has(features::METADATA_CHECKSUM)
        || Crc::START.with(&bytes[..superblock::CHECKSUM.offset]).value()
            == superblock::CHECKSUM.get(bytes);
    ensure!(intact, Corrupt, "the superblock fails its checksum");
    Ok(())
}

impl Checksums {
    pub fn of(features: Features, bytes: &[u8]) -> Checksums {
        let uuid = superblock::UUID.bytes(bytes);
        match features.has(features::METADATA_CHECKSUM) {
            true if features.has(features::CHECKSUM_SEED) => {
                Checksums::Metadata(Crc(superblock::CHECKSUM_SEED.get(bytes) as u32))
            }
            true => Checksums::Metadata(Crc::START.with(uuid)),
            false if features.has(features::GROUP_CHECKSUM) => {
                Checksums::GroupsOnly(uuid.try_into().unwrap_or_default())
            }
            false => Checksums::None,
        }
    }

    pub fn seed(self) -> Option<Crc> {
        if let Checksums::Metadata(seed) = self { Some(seed) } else { None }
    }

    /// The seed for an inode and for the blocks of its map and its directory.
    pub fn inode_seed(self, number: InodeNo, record: &[u8]) -> Option<Crc> {
        self.seed()
            .map(|seed| seed.with(&number.0.to_le_bytes()).with(inode::GENERATION.bytes(record)))
    }

    pub fn descriptor_is_intact(self, number: u32, record: &[u8]) -> bool {
        let computed = match self {
            Checksums::None => return true,
            Checksums::Metadata(seed) => {
                seed.with(&number.to_le_bytes()).skipping(record, &[group::CHECKSUM]).value()
                    & 0xffff
            }
            Checksums::GroupsOnly(uuid) => {
                let (before, after) =
                    (&record[..group::CHECKSUM.offset], &record[group::CHECKSUM.end()..]);
                GROUP_CRC
                    .checksum(&[&uuid[..], &number.to_le_bytes(), before, after].concat())
                    .into()
            }
        };
        computed == group::CHECKSUM.get(record)
    }

    pub fn inode_is_intact(self, number: InodeNo, record: &[u8]) -> bool {
        let Some(seed) = self.inode_seed(number, record) else { return true };
        let (low, high) = (inode::CHECKSUM, inode::CHECKSUM_HIGH);
        let intact = match inode::extra(record, high) {
            Some(top) => seed.skipping(record, &[low, high]).value() == top << 16 | low.get(record),
            None => seed.skipping(record, &[low]).value() & 0xffff == low.get(record),
        };
        intact || is_zero(&record[..128])
    }
}
