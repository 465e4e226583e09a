//! Which of a command's block writes reach the disk if the power fails part of the way through.

use rangemap::RangeSet;

use crate::base::{Result, Run};
use crate::volume::{Access, Direction};

errors! {
    enum Fault {
        Invalid NothingWritten => "that command wrote nothing, so there is nothing to cut short";
    }
}

/// A command's writes, parted at the moment when the power failed. Both lists are in order.
pub struct PowerCut {
    pub kept: Vec<Access>,
    pub lost: Vec<Access>,
}

impl PowerCut {
    /// Cuts the power once `blocks` blocks have been written, even in the middle of a run.
    pub fn after(blocks: u64, accesses: &[Access]) -> Result<PowerCut> {
        let mut cut = PowerCut { kept: Vec::new(), lost: Vec::new() };
        let mut left = blocks;
        for write in accesses.iter().filter(|access| access.direction == Direction::Write) {
            let before = Run::new(write.run.start, write.run.count.min(left));
            let after = Run::new(before.end(), write.run.count - before.count);
            left -= before.count;

            if before.count > 0 {
                cut.kept.push(Access { run: before, ..*write });
            }
            if after.count > 0 {
                cut.lost.push(Access { run: after, ..*write });
            }
        }

        ensure!(!cut.kept.is_empty() || !cut.lost.is_empty(), Fault::NothingWritten);
        Ok(cut)
    }

    /// The blocks that were written in time.
    pub fn kept_blocks(&self) -> RangeSet<u64> {
        self.kept.iter().map(|write| write.run.range()).collect()
    }

    /// The blocks that were still to be written, perhaps for a second time.
    pub fn lost_blocks(&self) -> RangeSet<u64> {
        self.lost.iter().map(|write| write.run.range()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Role;

    fn access(direction: Direction, blocks: std::ops::Range<u64>) -> Access {
        Access { direction, run: blocks.into(), role: Role::Raw }
    }

    fn runs(writes: &[Access]) -> Vec<Run> {
        writes.iter().map(|write| write.run).collect()
    }

    #[test]
    fn the_cut_counts_written_blocks_and_can_split_a_run() {
        let accesses = [
            access(Direction::Write, 9..10),
            access(Direction::Read, 1..5),
            access(Direction::Write, 20..24),
            access(Direction::Write, 2..3),
        ];
        let cut = PowerCut::after(3, &accesses).unwrap();
        assert_eq!(runs(&cut.kept), [Run::from(9..10), Run::from(20..22)]);
        assert_eq!(runs(&cut.lost), [Run::from(22..24), Run::from(2..3)]);
        assert!(PowerCut::after(3, &accesses[1..2]).is_err());
    }
}
