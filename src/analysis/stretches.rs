//! Finding the stretches in a row of bits or numbers, so that each can be told as one fact.

use std::ops::Range;

/// The stretches of indexes below `count` for which `wanted` holds.
pub fn stretches(count: usize, wanted: impl Fn(usize) -> bool) -> Vec<Range<usize>> {
    let mut found: Vec<Range<usize>> = Vec::new();
    for index in 0..count {
        if !wanted(index) {
            continue;
        }
        match found.last_mut() {
            Some(last) if last.end == index => last.end += 1,
            _ => found.push(index..index + 1),
        }
    }
    found
}

/// Whether a bit of a bitmap is set. Bit 0 is the least significant bit of byte 0.
pub fn bit(bitmap: &[u8], index: usize) -> bool {
    bitmap.get(index / 8).is_some_and(|byte| byte & (1 << (index % 8)) != 0)
}

/// How many of the first values form a *progression*: they count up by one, count down by one, or
/// repeat. Zero stands for "none", so no progression counts to it or from it.
pub fn progression_length(values: &[u64]) -> usize {
    let &[first, second, ..] = values else { return values.len() };
    if first.abs_diff(second) > 1 {
        return 1;
    }

    let step = second.wrapping_sub(first);
    let goes_on =
        |pair: &&[u64]| pair[1].wrapping_sub(pair[0]) == step && (pair[1] == 0) == (first == 0);
    1 + values.windows(2).take_while(goes_on).count()
}

/// Splits `values` into progressions, and gives the indexes of each.
pub fn progressions(values: &[u64]) -> Vec<Range<usize>> {
    let mut found = Vec::new();
    let mut start = 0;
    while start < values.len() {
        let end = start + progression_length(&values[start..]);
        found.push(start..end);
        start = end;
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn set_bits_form_stretches_across_bytes() {
        let bitmap = [0b1100_0001, 0b0000_0011];
        assert_eq!(stretches(24, |index| bit(&bitmap, index)), [0..1, 6..10]);
    }

    #[test]
    fn progressions_count_up_count_down_or_repeat_but_never_through_zero() {
        let values = [5, 6, 7, 20, 3, 2, 1, 0, 0, 1, 9, 9];
        assert_eq!(progressions(&values), [0..3, 3..4, 4..7, 7..9, 9..10, 10..12]);
        assert!(progressions(&[]).is_empty());
    }
}
