//! The cyclic redundancy checks that formats use as checksums.

use crc_fast::{CrcAlgorithm, Digest};

/// CRC-32C, the checksum of ext4 and of our own crash journal.
pub fn crc32c(bytes: &[u8]) -> u32 {
    crc32c_append(0, bytes)
}

/// The checksum of some earlier bytes, whose own is `earlier`, followed by these.
#[inline]
pub fn crc32c_append(earlier: u32, bytes: &[u8]) -> u32 {
    let mut digest = Digest::new_with_init_state(CrcAlgorithm::Crc32Iscsi, (!earlier).into());
    digest.update(bytes);
    digest.finalize() as u32
}

/// The common CRC-32, as GPT, LVM and xz have it.
pub fn crc32(bytes: &[u8]) -> u32 {
    crc32_append(0, bytes)
}

/// The same for some earlier bytes, whose own is `earlier`, followed by these.
pub fn crc32_append(earlier: u32, bytes: &[u8]) -> u32 {
    let mut digest = Digest::new_with_init_state(CrcAlgorithm::Crc32IsoHdlc, (!earlier).into());
    digest.update(bytes);
    digest.finalize() as u32
}

/// Starts the big-endian CRC-32 that older ext journals keep of each transaction.
pub fn start_big_endian_crc32() -> Digest {
    Digest::new(CrcAlgorithm::Crc32Mpeg2)
}

/// The CRC-16 of ext's older group descriptors.
pub fn crc16(bytes: &[u8]) -> u16 {
    crc_fast::checksum(CrcAlgorithm::Crc16Modbus, bytes) as u16
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_length_agrees_with_another_implementation() {
        let bytes: Vec<u8> = (0..5000).map(|index| (index * 7 % 251) as u8).collect();
        for length in 0..bytes.len() {
            let (head, tail) = bytes[..length].split_at(length / 3);
            assert_eq!(crc32c_append(crc32c(head), tail), ::crc32c::crc32c(&bytes[..length]));
        }
    }
}
