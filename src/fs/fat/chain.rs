//! Following a chain through the table. It is kept as runs, since most files lie in one piece.

use std::ops::Range;
use std::rc::Rc;

use rangemap::RangeSet;

use super::Fat;
use super::faults::ChainFault;
use super::geometry::Cluster;
use super::table::Link;
use crate::base::{BlockNo, FileBlock, Message, Result};
use crate::fs::{FileSystem, Next, Step, StepKind, StepSearch};

/// How many chains are remembered, so that reading or writing on does not start from the top.
const REMEMBERED: usize = 64;

/// Consecutive clusters of a chain.
#[derive(Clone, Debug)]
pub struct Stretch {
    /// How many clusters of the chain come before it.
    pub index: u64,
    pub clusters: Range<u32>,
}

impl Stretch {
    fn end(&self) -> u64 {
        self.index + self.clusters.len() as u64
    }
}

/// The clusters of one file or directory, in order.
#[derive(Clone, Default)]
pub struct Chain {
    pub stretches: Vec<Stretch>,
    /// Why it stops without an end mark.
    pub fault: Option<ChainFault>,
}

impl Chain {
    pub fn length(&self) -> u64 {
        self.stretches.last().map_or(0, Stretch::end)
    }

    pub fn last(&self) -> Option<u32> {
        Some(self.stretches.last()?.clusters.end - 1)
    }

    /// The stretches from the one that holds the chain's nth cluster.
    pub fn from(&self, index: u64) -> &[Stretch] {
        &self.stretches[self.stretches.partition_point(|stretch| stretch.end() <= index)..]
    }

    pub fn nth(&self, index: u64) -> Option<Cluster> {
        let stretch = self.from(index).first()?;
        Some(Cluster(stretch.clusters.start + (index - stretch.index) as u32))
    }

    pub fn clusters(&self) -> impl Iterator<Item = Cluster> {
        self.stretches.iter().flat_map(|stretch| stretch.clusters.clone()).map(Cluster)
    }

    pub fn push(&mut self, clusters: Range<u32>) {
        let index = self.length();
        match self.stretches.last_mut() {
            Some(last) if last.clusters.end == clusters.start => last.clusters.end = clusters.end,
            _ if clusters.is_empty() => {}
            _ => self.stretches.push(Stretch { index, clusters }),
        }
    }
}

impl Fat {
    /// The chain that starts at `first`.
    pub(super) fn chain(&self, first: Cluster) -> Result<Rc<Chain>> {
        if let Some(known) = self.chains.borrow().get(&first) {
            return Ok(known.clone());
        }
        let chain = Rc::new(self.follow(first)?);
        self.remember_chain(first, chain.clone());
        Ok(chain)
    }

    pub(super) fn remember_chain(&self, first: Cluster, chain: Rc<Chain>) {
        let mut chains = self.chains.borrow_mut();
        if chains.len() >= REMEMBERED {
            chains.clear();
        }
        chains.insert(first, chain);
    }

    /// Goes from entry to entry until the end mark, or until something is wrong.
    fn follow(&self, first: Cluster) -> Result<Chain> {
        let mut chain = Chain::default();
        if first == Cluster::NONE {
            return Ok(chain);
        }
        let all = self.geometry.clusters();
        let mut cursor = self.cursor();
        let mut visited = RangeSet::new();
        let mut start = first.0;

        loop {
            // A stretch cannot go on into clusters that the chain has been through.
            let limit =
                visited.overlapping(start..u32::MAX).next().map_or(all.end, |run| run.start);
            if !all.contains(&start) || limit <= start {
                let outside = ChainFault::Outside { number: start };
                let loops = ChainFault::Loops { cluster: Cluster(start) };
                chain.fault = Some(if all.contains(&start) { loops } else { outside });
                return Ok(chain);
            }

            let mut last = start;
            let mut link = cursor.link(last)?;
            while link == Link::Next(Cluster(last + 1)) && last + 1 < limit {
                last += 1;
                link = cursor.link(last)?;
            }

            chain.fault = match link {
                Link::Free => Some(ChainFault::IntoFree { cluster: Cluster(last) }),
                Link::Bad => Some(ChainFault::IntoBad { cluster: Cluster(last) }),
                Link::Next(_) | Link::End => None,
            };
            chain.push(start..last + u32::from(chain.fault.is_none()));
            let Link::Next(next) = link else { return Ok(chain) };
            visited.insert(start..last + 1);
            start = next.0;
        }
    }

    /// Visits the stretches that cover these sectors of a file, and then whatever stopped the chain.
    pub(super) fn search_chain(
        &self,
        chain: &Chain,
        size: u64,
        blocks: Range<FileBlock>,
        visit: StepSearch,
    ) -> Result<()> {
        let each = self.geometry.cluster_sectors;
        for stretch in chain.from(blocks.start.0 / each) {
            let run = self.geometry.sectors_of(&stretch.clusters);
            let step =
                Step::top(StepKind::Data, FileBlock(stretch.index * each), run.count, run.start);
            if step.first >= blocks.end || visit(step)? == Next::Stop {
                return Ok(());
            }
        }

        let end = FileBlock(chain.length() * each);
        if let Some(why) = chain.fault.clone().filter(|_| blocks.end > end) {
            let lost = (FileBlock(size.div_ceil(self.geometry.sector_size)) - end).max(1);
            let why = Message::from(why).in_words(self.words());
            visit(Step::top(StepKind::Broken(why), end, lost, BlockNo(0)))?;
        }
        Ok(())
    }
}
