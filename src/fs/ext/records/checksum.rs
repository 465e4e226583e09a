//! ext4's metadata checksums: CRC-32C, seeded so that a structure is valid only in its own place.

use smallvec::SmallVec;

use super::features::{self, Features};
use super::{descriptor, inode, superblock};
use crate::base::crc::{crc16, crc32c_append};
use crate::base::record::Field;
use crate::base::{InodeNo, is_zero};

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
    /// Where the checksum of a fast commit starts.
    pub const ZERO: Crc = Crc(0);

    /// Where a file system's checksums start. If that is stored, the UUID can change without every
    /// checksum changing too.
    pub fn seed_of(features: Features, superblock: &[u8]) -> Crc {
        if features.has(features::CHECKSUM_SEED) {
            return Crc(superblock::CHECKSUM_SEED.get_u32(superblock));
        }
        Crc::START.with(superblock::UUID.bytes(superblock))
    }

    pub fn with(self, bytes: &[u8]) -> Crc {
        Crc(!crc32c_append(!self.0, bytes))
    }

    /// Continues over a record as if these fields were zero.
    pub fn skipping(self, record: &[u8], fields: &[Field]) -> Crc {
        let mut copy = SmallVec::<[u8; 64]>::from_slice(record);
        for field in fields.iter().filter(|field| field.end() <= record.len()) {
            field.set(&mut copy, 0);
        }
        self.with(&copy)
    }

    /// As it is stored.
    pub fn to_bytes(self) -> [u8; 4] {
        self.0.to_le_bytes()
    }

    pub fn value(self) -> u64 {
        self.0.into()
    }
}

pub fn superblock_is_intact(features: Features, bytes: &[u8]) -> bool {
    let computed = Crc::START.with(&bytes[..superblock::CHECKSUM.offset]).value();
    !features.has(features::METADATA_CHECKSUM) || computed == superblock::CHECKSUM.get(bytes)
}

/// Renews the superblock's checksum, if it has one.
pub fn seal_superblock(bytes: &mut [u8]) {
    if superblock::features(bytes).has(features::METADATA_CHECKSUM) {
        let sum = Crc::START.with(&bytes[..superblock::CHECKSUM.offset]);
        superblock::CHECKSUM.set(bytes, sum.value());
    }
}

impl Checksums {
    /// The kind that a superblock asks for.
    pub fn of(features: Features, bytes: &[u8]) -> Checksums {
        let uuid = superblock::UUID.bytes(bytes);
        if features.has(features::METADATA_CHECKSUM) {
            Checksums::Metadata(Crc::seed_of(features, bytes))
        } else if features.has(features::GROUP_CHECKSUM) {
            Checksums::GroupsOnly(uuid.try_into().unwrap_or_default())
        } else {
            Checksums::None
        }
    }

    pub fn seed(self) -> Option<Crc> {
        if let Checksums::Metadata(seed) = self { Some(seed) } else { None }
    }

    /// The seed for an inode and for the blocks of its map and its directory.
    pub fn inode_seed(self, number: InodeNo, record: &[u8]) -> Option<Crc> {
        Some(
            self.seed()?
                .with(&(number.0 as u32).to_le_bytes())
                .with(inode::GENERATION.bytes(record)),
        )
    }

    /// What a group's descriptor must have in its checksum field.
    fn of_descriptor(self, group: u32, record: &[u8]) -> Option<u64> {
        let field = descriptor::CHECKSUM;
        match self {
            Checksums::None => None,
            Checksums::Metadata(seed) => {
                Some(seed.with(&group.to_le_bytes()).skipping(record, &[field]).value() & 0xffff)
            }
            Checksums::GroupsOnly(uuid) => {
                let parts = [
                    &uuid,
                    &group.to_le_bytes()[..],
                    &record[..field.offset],
                    &record[field.end()..],
                ];
                Some(crc16(&parts.concat()).into())
            }
        }
    }

    pub fn descriptor_is_intact(self, group: u32, record: &[u8]) -> bool {
        self.of_descriptor(group, record).is_none_or(|sum| sum == descriptor::CHECKSUM.get(record))
    }

    pub fn seal_descriptor(self, group: u32, record: &mut [u8]) {
        if let Some(sum) = self.of_descriptor(group, record) {
            descriptor::CHECKSUM.set(record, sum);
        }
    }

    /// What an inode must have in its checksum fields. A small one has only the low half.
    fn of_inode(self, number: InodeNo, record: &[u8]) -> Option<u64> {
        let seed = self.seed()?;
        let has_high_half = inode::extra(record, inode::CHECKSUM_HIGH).is_some();
        let head_length = if has_high_half { inode::CHECKSUM_HIGH.end() } else { inode::BASE_SIZE };

        // Starting on a piece costs more than the summing, so the small pieces are joined first.
        let mut joined = [0; 8 + inode::CHECKSUM_HIGH.end()];
        let (start, head) = joined.split_at_mut(8);
        start[..4].copy_from_slice(&(number.0 as u32).to_le_bytes());
        start[4..].copy_from_slice(&inode::GENERATION.get_u32(record).to_le_bytes());
        head[..head_length].copy_from_slice(&record[..head_length]);
        inode::CHECKSUM.set(head, 0);
        inode::CHECKSUM_HIGH.set(head, 0);

        let sum = seed.with(&joined[..8 + head_length]).with(&record[head_length..]).value();
        Some(if has_high_half { sum } else { sum & 0xffff })
    }

    /// An inode that was never used is all zeros, and has no checksum.
    #[inline]
    pub fn inode_is_intact(self, number: InodeNo, record: &[u8]) -> bool {
        let Some(sum) = self.of_inode(number, record) else { return true };
        sum == inode::stored_checksum(record) || is_zero(&record[..inode::BASE_SIZE])
    }

    pub fn seal_inode(self, number: InodeNo, record: &mut [u8]) {
        let Some(sum) = self.of_inode(number, record) else { return };
        inode::CHECKSUM.set(record, sum);
        if inode::extra(record, inode::CHECKSUM_HIGH).is_some() {
            inode::CHECKSUM_HIGH.set(record, sum >> 16);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_crc_is_the_standard_one_without_its_last_inversion() {
        assert_eq!(Crc::START.with(b"1234").with(b"56789").value(), 0xe306_9283 ^ 0xffff_ffff);
    }

    #[test]
    fn skipped_fields_count_as_zeros() {
        let mut record = [7; 32];
        let skipped = Crc::START.skipping(&record, &[descriptor::CHECKSUM]);
        descriptor::CHECKSUM.set(&mut record, 0);
        assert_eq!(skipped.value(), Crc::START.with(&record).value());
    }
}
