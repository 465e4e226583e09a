//! Bitmaps: one bit for each block or inode, set if it is in use. Bit 0 is the least significant
//! bit of the first byte.

use std::ops::Range;

use crate::base::Role;
use crate::base::record::{Encoding, Field, Record, Title, little_endian};

record! {
    pub mod blocks {
        BITS @ 0 "block" Bitmap(0) => "a bit for each block; set if used";
    }
}
record! {
    pub mod inodes {
        BITS @ 0 "inode" Bitmap(0) => "a bit for each inode; set if used";
    }
}

/// A bitmap for the views. Its bit 0 stands for the number `first`.
pub fn record(role: Role, bytes: &[u8], fields: &'static [Field], first: u64) -> Record {
    let record = Record::new(Title::WholeBlock(role), bytes, fields);
    record.ending_in(Encoding::Bitmap(bytes.len())).counting_from(first)
}

pub fn is_set(map: &[u8], bit: u64) -> bool {
    map[(bit / 8) as usize] >> (bit % 8) & 1 != 0
}

/// Sets or clears these bits, up to a byte at a time.
pub fn fill(map: &mut [u8], bits: Range<u64>, value: bool) {
    let mut bit = bits.start;
    while bit < bits.end {
        if bit.is_multiple_of(8) && bits.end - bit >= 8 {
            map[(bit / 8) as usize..(bits.end / 8) as usize].fill(if value { 0xff } else { 0 });
            bit = bits.end / 8 * 8;
            continue;
        }
        let width = (8 - bit % 8).min(bits.end - bit);
        let mask = (0xff >> (8 - width)) << (bit % 8);
        let byte = &mut map[(bit / 8) as usize];
        *byte = if value { *byte | mask } else { *byte & !mask };
        bit += width;
    }
}

/// The first of these bits that equals `value`. It looks at 64 bits at a time, so the map must be
/// whole words of 64 bits, as any block is.
pub fn find(map: &[u8], bits: Range<u64>, value: bool) -> Option<u64> {
    // Looking for a 0 is looking for a 1 in the flipped word.
    let flip = if value { 0 } else { u64::MAX };
    let mut wanted = u64::MAX << (bits.start % 64);

    for word in bits.start / 64..bits.end.div_ceil(64) {
        let matches = (little_endian(&map[8 * word as usize..][..8]) ^ flip) & wanted;
        if matches != 0 {
            let bit = 64 * word + u64::from(matches.trailing_zeros());
            return if bit < bits.end { Some(bit) } else { None };
        }
        wanted = u64::MAX;
    }
    None
}

/// The stretches of these bits that equal `value`.
pub fn runs(map: &[u8], mut bits: Range<u64>, value: bool) -> impl Iterator<Item = Range<u64>> {
    std::iter::from_fn(move || {
        let start = find(map, bits.clone(), value)?;
        let end = find(map, start..bits.end, !value).unwrap_or(bits.end);
        bits.start = end;
        Some(start..end)
    })
}

/// How many of these bits equal `value`.
pub fn count(map: &[u8], bits: Range<u64>, value: bool) -> u64 {
    runs(map, bits, value).map(|run| run.end - run.start).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_agree_with_single_bits() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut map, mut model) = ([0; 32], [false; 256]);
        for _ in 0..2000 {
            let (start, value) = (random.usize(..256), random.bool());
            let end = random.usize(start..=256.min(start + 80));
            fill(&mut map, start as u64..end as u64, value);
            model[start..end].fill(value);
            let (from, to) = (random.u64(..128), random.u64(128..=256));
            let found: Vec<u64> = runs(&map, from..to, value).flatten().collect();
            let expected: Vec<u64> =
                (from..to).filter(|bit| model[*bit as usize] == value).collect();
            assert_eq!(found, expected);
        }
    }
}
