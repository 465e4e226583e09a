//! The checksums in a seed, which are found by the signatures beside them.

use std::ops::Range;

use super::lvm;
use super::seed::SECTOR;

const KIB: usize = 1024;

#[derive(Clone, Copy)]
enum Method {
    Crc32,
    Crc32c,
    /// CRC-32C without its inversions.
    FastCommit,
    Vhd,
    Tar,
    Lvm,
}

/// A checksum of the bytes `over`, in which its own place counts as blank.
pub struct Sum {
    method: Method,
    over: Range<usize>,
    at: usize,
}

fn number(bytes: &[u8], at: usize) -> usize {
    u32::from_le_bytes(bytes[at..][..4].try_into().unwrap()) as usize
}

/// The checksums of a sound file. One that another covers comes before that other.
pub fn find(bytes: &[u8], sectors: &[usize]) -> Vec<Sum> {
    let mut sums = Vec::new();
    let mut add = |method, over, at| sums.push(Sum { method, over, at });
    let end = bytes.len();

    for &start in sectors {
        let from_here = |length: usize| start..start + length;
        match &bytes[start..] {
            [b'E', b'F', b'I', b' ', b'P', b'A', b'R', b'T', ..] => {
                let entries = number(bytes, start + 72) * SECTOR;
                add(Method::Crc32, entries..entries + 128 * 128, start + 88);
                add(Method::Crc32, from_here(92), start + 16);
            }
            [b'h', b'e', b'a', b'd', ..] => add(Method::Crc32c, from_here(4 * KIB), start + 4),
            [b'r', b'e', b'g', b'i', ..] => add(Method::Crc32c, from_here(64 * KIB), start + 4),
            [b'l', b'o', b'g', b'e', ..] => {
                add(Method::Crc32c, from_here(number(bytes, start + 8)), start + 4);
            }
            // A fast commit starts with a head, and ends its checksum at the last byte that is set.
            [9, 0, 8, 0, 0, 0, 0, 0, ..] => {
                let at =
                    start + bytes[from_here(KIB)].iter().rposition(|byte| *byte != 0).unwrap() - 3;
                add(Method::FastCommit, start..at, at);
            }
            rest if rest.starts_with(b"conectix") => add(Method::Vhd, from_here(512), start + 64),
            rest if rest.starts_with(b"cxsparse") => add(Method::Vhd, from_here(KIB), start + 36),
            rest if rest.starts_with(b"LABELONE") => add(Method::Lvm, 0..lvm::DATA, 0),
            rest if rest.starts_with(b"FSDIVEJL") => add(Method::Crc32c, 0..end - 4, end - 4),
            rest if rest.starts_with(b"\xfd7zXZ\0") => {
                let index = end - 12 - 4 * (number(bytes, end - 8) + 1);
                let first_header_end = 12 + 4 * usize::from(bytes[12]);
                add(Method::Crc32, 6..8, 8);
                add(Method::Crc32, 12..first_header_end, first_header_end);
                add(Method::Crc32, index..end - 16, end - 16);
                add(Method::Crc32, end - 8..end - 2, end - 12);
            }
            rest if rest.get(257..262) == Some(b"ustar") => {
                add(Method::Tar, from_here(512), start + 148);
            }
            _ => {}
        }
    }
    sums
}

impl Sum {
    /// Makes it right if it covers any of the `touched` sectors, and adds those that this changes.
    pub fn renew(&self, bytes: &mut [u8], touched: &mut Vec<usize>) {
        let Sum { method, over, at } = self;
        if !touched.iter().any(|start| *start < over.end && over.start < start + SECTOR) {
            return;
        }
        let mut put = |width: usize, blank: u8, sum: &dyn Fn(&[u8]) -> Vec<u8>| {
            bytes[*at..][..width].fill(blank);
            let value = sum(&bytes[over.clone()]);
            bytes[*at..][..width].copy_from_slice(&value);
            touched.extend([*at, at + width - 1].map(|byte| byte / SECTOR * SECTOR));
        };
        let total = |bytes: &[u8]| bytes.iter().map(|byte| u32::from(*byte)).sum::<u32>();

        match method {
            Method::Crc32 => put(4, 0, &|bytes| crc32fast::hash(bytes).to_le_bytes().into()),
            Method::Crc32c => put(4, 0, &|bytes| crc32c::crc32c(bytes).to_le_bytes().into()),
            Method::FastCommit => {
                put(4, 0, &|bytes| (!crc32c::crc32c_append(!0, bytes)).to_le_bytes().into());
            }
            Method::Vhd => put(4, 0, &|bytes| (!total(bytes)).to_be_bytes().into()),
            Method::Tar => put(8, b' ', &|bytes| format!("{:06o}\0 ", total(bytes)).into()),
            Method::Lvm => {
                lvm::seal(bytes);
                touched.extend([SECTOR, lvm::AREA]);
            }
        }
    }
}
