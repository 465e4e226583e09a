//! Giving a file system another size.
//!
//! The old file system is only read. A plan says which of its blocks go elsewhere, and then writes
//! the structures of the new one on a volume of its own, on which those blocks have moved already.

use std::ops::Range;
use std::rc::Rc;

use rangemap::RangeSet;

use crate::base::{BlockNo, Message, Result, Run};
use crate::volume::Volume;

pub trait Resize {
    /// Learns once what is where, for the many plans that finding the least size takes. The
    /// caller has made sure that the file system is consistent.
    fn survey(&self) -> Result<Box<dyn Resizer + '_>>;
}

pub trait Resizer {
    /// The blocks that the file system cannot do without, as it is now.
    fn needed_blocks(&self) -> RangeSet<u64>;

    /// The most blocks that it can have, and what sets that limit.
    fn largest(&self) -> (u64, Message);

    /// How to make it so many blocks long, or a little less. `None` if it does not fit.
    fn plan(&self, blocks: u64) -> Result<Option<ResizePlan<'_>>>;

    /// What keeps it from being smaller, if that is not just its contents.
    fn hindrance(&self) -> Option<Message> {
        None
    }
}

/// Writes the structures of the resized file system.
pub type Rewrite<'a> = Box<dyn FnOnce(Rc<Volume>) -> Result<()> + 'a>;

pub struct ResizePlan<'a> {
    pub blocks: u64,
    /// At least so many are free afterwards.
    pub free_blocks: u64,
    /// Blocks that are copied as they are, each run with its new start.
    pub moves: Vec<(Run, BlockNo)>,
    pub rewrite: Rewrite<'a>,
    /// What an MBR should call its partition from now on, if that changes.
    pub partition_type: Option<u8>,
    pub notices: Vec<Message>,
}

/// How many numbers a set has.
pub fn count_of(set: &RangeSet<u64>) -> u64 {
    set.iter().map(|Range { start, end }| end - start).sum()
}
