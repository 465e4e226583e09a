//! The ways in which a bitmap can store its bits.

use std::borrow::Cow;

/// How a bitmap differs from the plain one, in which a set bit means "used" and bit 0 is the least
/// significant bit of the first byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BitStyle {
    pub set_means_free: bool,
    /// Each byte is read from its most significant bit.
    pub reverses_bits: bool,
    /// Words of this many bytes are read from their last byte. It is 1, 2, 4 or 8.
    pub reversed_word: usize,
}

impl BitStyle {
    pub const PLAIN: BitStyle =
        BitStyle { set_means_free: false, reverses_bits: false, reversed_word: 1 };

    /// Turns stored bytes into the plain style. Doing it again turns them back.
    pub fn convert(self, bytes: &[u8]) -> Cow<'_, [u8]> {
        if self == BitStyle::PLAIN {
            return Cow::Borrowed(bytes);
        }

        let mut plain = bytes.to_vec();
        for word in plain.chunks_exact_mut(self.reversed_word) {
            word.reverse();
        }
        for byte in &mut plain {
            if self.reverses_bits {
                *byte = byte.reverse_bits();
            }
            if self.set_means_free {
                *byte = !*byte;
            }
        }
        Cow::Owned(plain)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bit_0_may_be_the_top_of_a_little_endian_word() {
        let style = BitStyle { reverses_bits: true, reversed_word: 4, ..BitStyle::PLAIN };
        assert_eq!(*style.convert(&[0, 0, 0, 0x80]), [1, 0, 0, 0]);

        let inverted = BitStyle { set_means_free: true, ..style };
        assert_eq!(*inverted.convert(&[0xff, 0xff, 0xff, 0x3f]), [3, 0, 0, 0]);
    }
}
