//! The table that says which block follows each, and following a chain through it.

use std::ops::Range;
use std::rc::Rc;

use rangemap::RangeSet;

use super::Declared;
use super::faults::Fault;
use super::geometry::TableAt;
use super::language::Table;
use super::runs::Runs;
use crate::base::record::Field;
use crate::base::{BlockNo, Message, Result, Role, Run};
use crate::fs::common::blockmap::HOLE;
use crate::volume::{Block, Volume};

/// How many chains are remembered, so that reading or writing on does not start from the top.
const REMEMBERED: usize = 64;

/// A way into the table, which keeps the block that it last read.
pub struct Links<'a> {
    volume: &'a Volume,
    pub table: &'a Table,
    pub at: &'a TableAt,
    last_read: Option<(BlockNo, Block)>,
}

impl Links<'_> {
    /// The index of a block's entry.
    pub fn index_of(&self, block: u64) -> u64 {
        block.saturating_add_signed(-self.at.first_block)
    }

    /// The block of the table that has an entry, and the entry as a field of that.
    #[inline]
    fn place_of(&self, index: u64) -> (BlockNo, Field) {
        let (field, size) = (self.table.entry.field, self.volume.block_size());
        let byte = self.at.start + index * field.width() as u64;
        (BlockNo(byte >> size.ilog2()), Field { offset: (byte & (size - 1)) as usize, ..field })
    }

    /// What the table holds for a block.
    #[inline]
    pub fn get(&mut self, block: u64) -> Result<u64> {
        let (holder, field) = self.place_of(self.index_of(block));
        if let Some((read, bytes)) = &self.last_read
            && *read == holder
        {
            return Ok(field.get(bytes));
        }
        let (_, bytes) = self.last_read.insert((holder, self.volume.block(holder, Role::Fat)?));
        Ok(field.get(bytes))
    }

    /// Sets the entries with these indexes, each to the value for its index.
    pub fn set_entries(
        &mut self,
        mut indexes: Range<u64>,
        value: impl Fn(u64) -> u64,
    ) -> Result<()> {
        self.last_read = None;
        while !indexes.is_empty() {
            let (holder, mut field) = self.place_of(indexes.start);
            self.volume.modify(holder, Role::Fat, |bytes| {
                while field.end() <= bytes.len()
                    && let Some(index) = indexes.next()
                {
                    field.set(bytes, value(index));
                    field.offset = field.end();
                }
            })?;
        }
        Ok(())
    }

    pub fn set(&mut self, run: Run, value: impl Fn(BlockNo) -> u64) -> Result<()> {
        let first = self.index_of(run.start.0);
        self.set_entries(first..first + run.count, |index| value(run.start + (index - first)))
    }

    /// The stretches of these blocks whose entries pass a test.
    pub fn runs_where(
        &mut self,
        blocks: Range<u64>,
        test: impl Fn(u64) -> bool,
    ) -> Result<Vec<Range<u64>>> {
        let mut found: Vec<Range<u64>> = Vec::new();
        let mut block = blocks.start;
        while block < blocks.end {
            let (holder, mut field) = self.place_of(self.index_of(block));
            let bytes = self.volume.block(holder, Role::Fat)?;
            loop {
                if test(field.get(&bytes)) {
                    match found.last_mut() {
                        Some(last) if last.end == block => last.end += 1,
                        _ => found.push(block..block + 1),
                    }
                }
                (block, field.offset) = (block + 1, field.end());
                if block == blocks.end || field.end() > bytes.len() {
                    break;
                }
            }
        }
        Ok(found)
    }

    /// Whether an entry says that its block is in no chain.
    pub fn is_idle(&self, value: u64) -> bool {
        !self.at.last.contains(&value) && [self.at.free, self.at.reserved].contains(&Some(value))
    }
}

impl Declared {
    pub(super) fn links(&self) -> Option<Links<'_>> {
        let (table, at) = (self.layout.table.as_ref()?, self.geometry.table.as_ref()?);
        Some(Links { volume: &self.volume, table, at, last_read: None })
    }

    /// The block that a record's chain starts with. An empty file may have the end mark there.
    pub(super) fn first_of_chain(&self, record: &[u8]) -> BlockNo {
        let pointer = self.layout.map.pointers[0].field.get(record);
        let is_end =
            self.geometry.table.as_ref().is_some_and(|table| table.last.contains(&pointer));
        if is_end { HOLE } else { self.geometry.coding.block(pointer) }
    }

    /// The chain that starts with this block.
    pub(super) fn chain(&self, first: BlockNo) -> Result<Rc<Runs>> {
        if let Some(known) = self.learnt.chains.borrow().get(&first) {
            return Ok(known.clone());
        }
        let chain = Rc::new(self.follow(first)?);
        self.remember_chain(first, chain.clone());
        Ok(chain)
    }

    pub(super) fn remember_chain(&self, first: BlockNo, chain: Rc<Runs>) {
        let mut chains = self.learnt.chains.borrow_mut();
        if chains.len() >= REMEMBERED {
            chains.clear();
        }
        chains.insert(first, chain);
    }

    /// The chain, to be changed. It is no longer remembered.
    pub(super) fn take_chain(&self, first: BlockNo) -> Result<Runs> {
        let chain = self.chain(first)?;
        self.learnt.chains.borrow_mut().remove(&first);
        Ok(Rc::unwrap_or_clone(chain))
    }

    /// Goes from entry to entry until the end mark, or until something is wrong.
    fn follow(&self, first: BlockNo) -> Result<Runs> {
        let mut chain = Runs::default();
        let Some(mut links) = self.links().filter(|_| first != HOLE) else { return Ok(chain) };
        let (table, coding) = (links.table.called, self.geometry.coding);

        // These are the runs before the latest.
        let mut earlier = RangeSet::new();
        let (mut block, mut pointer) = (first, coding.pointer(first));
        loop {
            let latest = chain.list.last().map(|(_, run)| *run);
            if !self.geometry.usable.contains(block) {
                let name = match chain.last_block() {
                    Some(last) => format!("{table}[{}]", links.index_of(last.0)),
                    None => self.layout.map.pointers[0].name(),
                };
                chain.fault = Some(self.wild(name, pointer.into()));
                return Ok(chain);
            }

            let (index, next) = (links.index_of(block.0), links.get(block.0)?);
            if latest.is_some_and(|run| run.contains(block)) || earlier.contains(&block.0) {
                chain.fault = Some(Fault::Loops { table, index }.into());
            } else if links.is_idle(next) {
                chain.fault = Some(Fault::RunsIntoFree { table, index, block }.into());
            } else {
                earlier.extend(latest.filter(|run| run.end() != block).map(Run::range));
                chain.append(block.into());
            }
            if chain.fault.is_some() || links.at.last.contains(&next) {
                return Ok(chain);
            }
            (block, pointer) = (coding.block(next), next);
        }
    }

    /// The fault of a pointer that leads nowhere.
    pub(super) fn wild(&self, pointer: String, value: i128) -> Message {
        Fault::Wild { pointer, value, data: self.geometry.usable }.into()
    }

    /// Makes these blocks a chain of their own, if the layout has chains.
    pub(super) fn link_run(&self, run: Run) -> Result<()> {
        let Some(mut links) = self.links() else { return Ok(()) };
        let (last, coding) = (links.at.last[0], self.geometry.coding);
        links
            .set(run, |block| if block + 1 == run.end() { last } else { coding.pointer(block + 1) })
    }

    /// Says what follows a block. With nothing, it ends its chain.
    pub(super) fn set_next(&self, block: BlockNo, next: Option<BlockNo>) -> Result<()> {
        let Some(mut links) = self.links() else { return Ok(()) };
        let value = next.map_or(links.at.last[0], |next| self.geometry.coding.pointer(next));
        links.set(block.into(), |_| value)
    }
}
