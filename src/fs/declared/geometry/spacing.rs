//! Where each record of a row is: the inodes of a table, or the slots of a directory.

#[derive(Clone, Copy)]
pub struct Spacing {
    /// The bytes of one record, and those from its start to the next one's.
    pub size: u64,
    pub stride: u64,
    /// The bytes of the first block that come before the row.
    pub skip: u64,
    /// How many records each block has, if none may straddle two. `skip` is then 0.
    pub per_block: Option<u64>,
    pub block_size: u64,
}

impl Spacing {
    /// The byte at which a record starts, counted from the start of the row's first block.
    #[inline]
    pub fn position(&self, index: u64) -> u64 {
        match self.per_block {
            Some(each) => index / each * self.block_size + index % each * self.stride,
            None => self.skip + index * self.stride,
        }
    }

    /// The first record that starts at or after this byte.
    #[inline]
    pub fn first_from(&self, byte: u64) -> u64 {
        match self.per_block {
            Some(each) => {
                byte / self.block_size * each
                    + (byte % self.block_size).div_ceil(self.stride).min(each)
            }
            None => byte.saturating_sub(self.skip).div_ceil(self.stride),
        }
    }

    /// How many whole records lie before this byte.
    #[inline]
    pub fn count_before(&self, end: u64) -> u64 {
        if end < self.size { 0 } else { self.first_from(end - self.size + 1) }
    }

    /// The byte at which a row of so many records ends.
    pub fn end_of(&self, count: u64) -> u64 {
        let Some(last) = count.checked_sub(1) else { return self.skip };
        let start = self.position(last);
        match self.per_block {
            Some(_) => (start + self.stride).min((start + 1).next_multiple_of(self.block_size)),
            None => start + self.stride,
        }
    }

    /// The most records that can start in one block.
    pub fn most_in_block(&self) -> u64 {
        self.per_block.unwrap_or(self.block_size.div_ceil(self.stride))
    }

    /// Whether every block has its records at the same bytes.
    #[inline]
    pub fn is_regular(&self) -> bool {
        self.per_block.is_some() || self.skip == 0 && self.block_size.is_multiple_of(self.stride)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_and_counts_are_inverses() {
        let packed = Spacing { size: 20, stride: 20, skip: 7, per_block: None, block_size: 128 };
        let whole = Spacing { skip: 0, per_block: Some(6), ..packed };
        assert_eq!((packed.position(6), whole.position(6)), (127, 128));

        for spacing in [packed, whole, Spacing { stride: 128, ..packed }] {
            for index in 0..40 {
                assert_eq!(spacing.first_from(spacing.position(index)), index);
                assert_eq!(spacing.first_from(spacing.position(index) + 1), index + 1);
                assert_eq!(spacing.count_before(spacing.end_of(index)), index);
                assert_eq!(spacing.count_before(spacing.position(index) + 19), index);
            }
        }
    }
}
