//! Sorting the lost entries of a file allocation table into the chains that they form.

use std::hash::Hash;
use std::ops::{Add, Range};

use rangemap::RangeSet;
use rustc_hash::FxHashSet;

use crate::base::Result;

/// The chains among the `lost` entries, each in order. One stops where it leaves them, or meets
/// another. `next` reads the table.
pub fn lost_chains<N>(
    lost: &RangeSet<N>,
    next: &mut dyn FnMut(N) -> Result<Option<N>>,
) -> Result<Vec<Vec<N>>>
where
    N: Copy + Ord + Hash + From<u8> + Add<Output = N>,
    Range<N>: Iterator<Item = N>,
{
    let all = || lost.iter().cloned().flatten();
    let mut led_to = FxHashSet::default();
    for entry in all() {
        led_to.extend(next(entry)?);
    }

    // A loop has no start, so it is met only in the second pass.
    let mut left = lost.clone();
    let mut chains = Vec::new();
    for start in all().filter(|entry| !led_to.contains(entry)).chain(all()) {
        let mut chain = Vec::new();
        let mut at = Some(start);
        while let Some(entry) = at.filter(|entry| left.contains(entry)) {
            left.remove(entry..entry + N::from(1));
            chain.push(entry);
            at = next(entry)?;
        }
        if !chain.is_empty() {
            chains.push(chain);
        }
    }
    Ok(chains)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_lost_entry_is_in_one_chain() {
        // 3 → 1 → 9 leaves the lost entries, 2 joins that chain, and 4 and 5 form a loop.
        let table = [0, 9, 1, 1, 5, 4];
        let lost = std::iter::once(1..6u32).collect();
        let chains = lost_chains(&lost, &mut |entry| Ok(Some(table[entry as usize]))).unwrap();
        assert_eq!(chains, [vec![2, 1], vec![3], vec![4, 5]]);
    }
}
