//! The three hashes that indexed directories sort their names by.

use super::folding::fold;
use crate::base::is_zero;
use crate::base::record::little_endian;

const DEFAULT_SEED: [u32; 4] = [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476];

#[derive(Clone, Copy)]
enum Algorithm {
    Legacy,
    HalfMd4,
    Tea,
}

#[derive(Clone, Copy)]
pub struct Hasher {
    algorithm: Algorithm,
    seed: [u32; 4],
    /// Whether bytes above 127 hash as unsigned. That depends on C's `char` where the disk was
    /// made.
    is_unsigned: bool,
    folds: bool,
}

impl Hasher {
    /// Makes the hasher for a hash version, or `None` if the version is unknown.
    pub fn new(version: u64, seed: &[u8], is_unsigned: bool) -> Option<Hasher> {
        let algorithm = match version {
            0 => Algorithm::Legacy,
            1 => Algorithm::HalfMd4,
            2 => Algorithm::Tea,
            _ => return None,
        };
        let word = |index: usize| little_endian(&seed[4 * index..][..4]) as u32;
        let seed = if is_zero(seed) { DEFAULT_SEED } else { std::array::from_fn(word) };
        Some(Hasher { algorithm, seed, is_unsigned, folds: false })
    }

    /// Returns a hasher that case-folds each name first, if `folds` is set.
    pub fn folding(self, folds: bool) -> Hasher {
        Hasher { folds, ..self }
    }

    /// The lowest bit is always clear: the index uses it to mark a collision.
    pub fn hash(self, name: &[u8]) -> u64 {
        if self.folds {
            return self.folding(false).hash(&fold(name));
        }

        let mut state = self.seed;
        let hash = match self.algorithm {
            Algorithm::Legacy => self.legacy(name),
            Algorithm::HalfMd4 => {
                for start in (0..name.len()).step_by(32) {
                    state = half_md4(state, self.words(&name[start..]));
                }
                state[1]
            }
            Algorithm::Tea => {
                for start in (0..name.len()).step_by(16) {
                    state = tea(state, self.words(&name[start..]));
                }
                state[0]
            }
        };
        // The very last value marks the end of a listing, so no name may have it.
        (hash & !1).min(0xffff_fffc).into()
    }

    fn widen(self, byte: u8) -> u32 {
        if self.is_unsigned { byte.into() } else { byte as i8 as u32 }
    }

    /// Packs the start of `rest` into words, padded with its length.
    fn words<const N: usize>(self, rest: &[u8]) -> [u32; N] {
        // Folding can take a name past 255 bytes, and the copies of its length then overlap.
        let length = rest.len() as u32;
        let mut words = [length | length << 8 | length << 16 | length << 24; N];
        for (word, bytes) in words.iter_mut().zip(rest.chunks(4)) {
            for byte in bytes {
                *word = (*word << 8).wrapping_add(self.widen(*byte));
            }
        }
        words
    }

    fn legacy(self, name: &[u8]) -> u32 {
        let (mut last, mut before) = (0x12a3_fe2d_u32, 0x37ab_e8f9_u32);
        for byte in name {
            let mut next = before.wrapping_add(last ^ self.widen(*byte).wrapping_mul(7_152_373));
            if next >> 31 != 0 {
                next -= 0x7fff_ffff;
            }
            (last, before) = (next, last);
        }
        last << 1
    }
}

/// One of MD4's rounds: how it mixes, what it adds, the order of the words, and the rotations.
type Round = (fn(u32, u32, u32) -> u32, u32, [usize; 8], [u32; 4]);

const ROUNDS: [Round; 3] = [
    (|x, y, z| x & y | !x & z, 0, [0, 1, 2, 3, 4, 5, 6, 7], [3, 7, 11, 19]),
    (|x, y, z| x & y | x & z | y & z, 0x5a82_7999, [1, 3, 5, 7, 0, 2, 4, 6], [3, 5, 9, 13]),
    (|x, y, z| x ^ y ^ z, 0x6ed9_eba1, [3, 7, 2, 6, 1, 5, 0, 4], [3, 9, 11, 15]),
];

/// MD4's three rounds, over eight words instead of sixteen.
fn half_md4(start: [u32; 4], input: [u32; 8]) -> [u32; 4] {
    let mut state = start;
    for (mix, constant, order, shifts) in ROUNDS {
        for (step, word) in order.into_iter().enumerate() {
            let [a, b, c, d] = state;
            let sum = a.wrapping_add(mix(b, c, d)).wrapping_add(input[word]).wrapping_add(constant);
            state = [d, sum.rotate_left(shifts[step % 4]), b, c];
        }
    }
    std::array::from_fn(|index| start[index].wrapping_add(state[index]))
}

/// Sixteen rounds of the Tiny Encryption Algorithm, with the name as the key.
fn tea(state: [u32; 4], key: [u32; 4]) -> [u32; 4] {
    let mix = |half: u32, sum: u32, k: &[u32]| {
        (half << 4).wrapping_add(k[0]) ^ half.wrapping_add(sum) ^ (half >> 5).wrapping_add(k[1])
    };
    let [mut left, mut right, ..] = state;
    for round in 1..=16_u32 {
        let sum = round.wrapping_mul(0x9e37_79b9);
        left = left.wrapping_add(mix(right, sum, &key[..2]));
        right = right.wrapping_add(mix(left, sum, &key[2..]));
    }
    [state[0].wrapping_add(left), state[1].wrapping_add(right), state[2], state[3]]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The values are those of `dx_hash` in debugfs.
    #[test]
    fn names_hash_as_in_e2fsprogs() {
        let name = "a name with more than thirty-two bytes, and é".as_bytes();
        for (version, expected) in [(0, 0x511b_9af0), (1, 0x0187_4c60), (2, 0xfa56_760e)] {
            assert_eq!(Hasher::new(version, &[0; 16], false).unwrap().hash(name), expected);
        }
    }
}
