//! Following a file's chain through the FAT, and telling how much of it can be believed.

use super::faults::ChainFault;
use super::layout::{BLOCK_SIZE, END_OF_CHAIN, FREE};

/// The FAT indexes of one file's blocks, in order.
#[derive(Clone, Default)]
pub struct Chain {
    pub indexes: Vec<u16>,
    /// Why it stops without an end mark.
    pub fault: Option<ChainFault>,
    /// How much of it comes before a block that another file has as good a claim to, and which.
    pub dispute: Option<(usize, ChainFault)>,
}

impl Chain {
    /// Goes from entry to entry until the end mark, or until something is wrong.
    pub fn follow(fat: &[u16], first: u16) -> Chain {
        let mut chain = Chain::default();
        let mut visited = vec![false; fat.len()];
        let mut index = first;

        while index != END_OF_CHAIN {
            let at = usize::from(index);
            let fault = match fat.get(at) {
                _ if index == 0 => ChainFault::StartsAtZero,
                None => ChainFault::PastEnd { index },
                Some(&FREE) => ChainFault::RunsIntoFree { index },
                Some(_) if visited[at] => ChainFault::Loops { index },
                Some(&next) => {
                    visited[at] = true;
                    chain.indexes.push(index);
                    index = next;
                    continue;
                }
            };
            chain.fault = Some(fault);
            break;
        }
        chain
    }

    /// Whether it runs into this free entry. Allocating that would join it to another file.
    pub fn dangles_at(&self, free: u16) -> bool {
        matches!(self.fault, Some(ChainFault::RunsIntoFree { index }) if index == free)
    }

    /// How many blocks can be followed, and why no more.
    pub fn whole(&self) -> (usize, Option<&ChainFault>) {
        (self.indexes.len(), self.fault.as_ref())
    }

    /// How many of those are surely the file's own, and why no more.
    pub fn undisputed(&self) -> (usize, Option<&ChainFault>) {
        match &self.dispute {
            Some((length, why)) => (*length, Some(why)),
            None => self.whole(),
        }
    }
}

/// A file with its chain, while disputes are being settled.
pub struct Claimant<'a> {
    pub name: &'a [u8],
    pub size: u64,
    pub chain: Chain,
}

impl Claimant<'_> {
    /// Whether its chain is sound, and just as long as its size needs.
    fn is_credible(&self) -> bool {
        let needed = self.size.div_ceil(BLOCK_SIZE);
        self.chain.fault.is_none() && self.chain.indexes.len() as u64 == needed
    }

    /// Notes that its block at `position` is `other`'s too. Only the earliest such block matters.
    fn dispute(&mut self, position: usize, other: &[u8]) {
        if self.chain.dispute.as_ref().is_none_or(|(earlier, _)| position <= *earlier) {
            let index = self.chain.indexes[position];
            let why = ChainFault::Shared { index, other: other.to_vec() };
            self.chain.dispute = Some((position, why));
        }
    }
}

/// Where chains merge, at least one leads into another file's data. A file whose chain fits its
/// size is believed over one whose chain does not; otherwise neither is.
pub fn settle_disputes(files: &mut [Claimant], fat_length: usize) {
    let mut credible_first: Vec<usize> = (0..files.len()).collect();
    credible_first.sort_by_key(|file| !files[*file].is_credible());

    // For each FAT index, the first file to claim it, and where in that file's chain it is.
    let mut owners: Vec<Option<(usize, usize)>> = vec![None; fat_length];
    for file in credible_first {
        for position in 0..files[file].chain.indexes.len() {
            let owner = &mut owners[usize::from(files[file].chain.indexes[position])];
            let Some((other, other_position)) = *owner else {
                *owner = Some((file, position));
                continue;
            };

            files[file].dispute(position, files[other].name);
            if files[file].is_credible() == files[other].is_credible() {
                files[other].dispute(other_position, files[file].name);
            }
            break;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const END: u16 = END_OF_CHAIN;

    #[test]
    fn a_chain_stops_at_the_end_mark_or_at_damage() {
        let fat = [END, 2, END, 4, 3, 6, FREE, 99];
        let follow = |first| Chain::follow(&fat, first);
        assert!(matches!(follow(1).whole(), (2, None)));
        assert!(matches!(follow(3).whole(), (2, Some(ChainFault::Loops { index: 3 }))));
        assert!(follow(5).dangles_at(6));
        assert!(matches!(follow(7).whole(), (1, Some(ChainFault::PastEnd { index: 99 }))));
    }

    #[test]
    fn the_file_whose_size_fits_keeps_a_shared_block() {
        let fat = [END, 3, 3, END];
        let file = |name, size, first| Claimant { name, size, chain: Chain::follow(&fat, first) };
        let mut files = [file(b"short", 1, 1), file(b"right", 5000, 2)];
        settle_disputes(&mut files, fat.len());
        assert_eq!(files.map(|file| file.chain.undisputed().0), [1, 2]);
    }
}
