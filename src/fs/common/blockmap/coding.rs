//! How a stored pointer stands for a block.

use crate::base::BlockNo;

/// What a pointer to a hole leads to.
pub const HOLE: BlockNo = BlockNo(0);
/// Marks a block number that is really a stored pointer which leads to no block. Such a number is
/// outside every disk.
const WILD: u64 = 1 << 63;

#[derive(Clone, Copy)]
pub enum Coding {
    /// A pointer counts zones of 2 to this power blocks, and leads to a whole zone. 0 is a hole.
    Zones(u32),
    /// The pointer to block b is `offset + (b << shift)`, and `none` is a hole. With a shift, it
    /// counts bytes or sectors.
    Linear { none: u64, offset: i64, shift: u32 },
}

impl Coding {
    /// The pointer is the block's number.
    pub const PLAIN: Coding = Coding::Zones(0);

    /// The block that a stored pointer leads to.
    #[inline]
    pub fn block(self, pointer: u64) -> BlockNo {
        match self {
            Coding::Zones(shift) => BlockNo(pointer << shift),
            Coding::Linear { none, .. } if pointer == none => HOLE,
            Coding::Linear { offset, shift, .. } => {
                let position = pointer.wrapping_sub(offset.cast_unsigned());
                let is_block = (1..WILD).contains(&position) && position.trailing_zeros() >= shift;
                BlockNo(if is_block { position >> shift } else { WILD | pointer })
            }
        }
    }

    /// The pointer that leads to a block.
    #[inline]
    pub fn pointer(self, block: BlockNo) -> u64 {
        match self {
            Coding::Zones(shift) => block.0 >> shift,
            Coding::Linear { none, .. } if block == HOLE => none,
            Coding::Linear { .. } if block.0 >= WILD => block.0 - WILD,
            Coding::Linear { offset, shift, .. } => (block.0 << shift).wrapping_add_signed(offset),
        }
    }

    /// How many blocks one pointer leads to.
    #[inline]
    pub fn zone(self) -> u64 {
        match self {
            Coding::Zones(shift) => 1 << shift,
            Coding::Linear { .. } => 1,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_byte_offset_must_be_at_the_start_of_a_block() {
        let bytes = Coding::Linear { none: 0, offset: -432, shift: 9 };
        assert_eq!((bytes.block(16_464), bytes.block(0)), (BlockNo(33), HOLE));
        assert!(bytes.block(16_465).0 >= WILD);
        for pointer in [0, 1, 80, 16_464, 16_465] {
            assert_eq!(bytes.pointer(bytes.block(pointer)), pointer);
        }
    }
}
