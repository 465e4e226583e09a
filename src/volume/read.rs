//! Reading: each block comes from the newest layer that has it, or else from the device.

use super::layer::Layer;
use super::trace::Direction;
use super::{Block, Volume};
use crate::base::{BlockNo, ByteOffset, Error, Notes, Result, Role, Run};
use crate::disk::{FileRange, Location};

errors! {
    enum Fault {
        Truncated Missing { present: u64, missing: Run }
            => "it ends after {present} blocks, without {}", missing.label();
    }
}

impl Volume {
    /// Reads one block through the cache. This is xv6's `bread`.
    pub fn block(&self, block: BlockNo, role: Role) -> Result<Block> {
        self.environment.cancel.check()?;
        self.record(Direction::Read, block.into(), role);
        match self.state.borrow().changed_block(block)? {
            Some(bytes) => Ok(bytes),
            None => self.disk_block(block),
        }
    }

    /// Reads any bytes, past the cache: file data is seldom read twice.
    pub fn read(&self, offset: ByteOffset, buffer: &mut [u8], role: Role) -> Result<()> {
        self.environment.cancel.check()?;
        self.record(Direction::Read, self.blocks_of(offset, buffer.len() as u64), role);
        let state = self.state.borrow();
        self.read_through(state.layers(), offset, buffer)
    }

    /// The start of these bytes as a range of a host file, for another thread to read.
    pub fn file_range(&self, offset: ByteOffset, length: u64) -> Option<FileRange> {
        let length = self.unchanged_length(offset, length);
        // A trace would miss that thread's reads.
        if length == 0 || self.is_traced() {
            return None;
        }
        self.device.file_range(offset, length)
    }

    /// Whether these blocks are known to be all zeros without reading them.
    pub fn is_blank(&self, run: Run) -> bool {
        let offset = self.start_of(run.start);
        let length = run.count.saturating_mul(self.block_size);
        self.unchanged_length(offset, length) == length
            && self.device.known_zeros(offset, length) == length
    }

    /// Whether these blocks exist. A short image grows by those that are written past its end.
    pub fn has(&self, run: Run) -> bool {
        let past_end = run.start.0.max(self.blocks_present())..run.end().0;
        past_end.into_iter().all(|block| self.has_changed(BlockNo(block)))
    }

    /// Whether a block has changes that are not in the image.
    pub fn has_changed(&self, block: BlockNo) -> bool {
        self.unchanged_length(self.start_of(block), 1) == 0
    }

    /// Follows a byte down to the host file.
    pub fn locate(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Location> {
        if self.unchanged_length(offset, 1) == 0 {
            notes.say(|| "this block has been changed, and the change is not in the image".into());
            return Ok(Location::Memory);
        }
        self.device.locate(offset, notes)
    }

    /// A block as it will be again if the running command fails.
    pub fn block_before_command(&self, block: BlockNo) -> Result<Block> {
        self.finished_block(&self.state.borrow().pending, block)
    }

    /// The same for any bytes, past the cache.
    pub fn read_before_command(
        &self,
        offset: ByteOffset,
        buffer: &mut [u8],
        role: Role,
    ) -> Result<()> {
        self.environment.cancel.check()?;
        self.record(Direction::Read, self.blocks_of(offset, buffer.len() as u64), role);
        self.read_through(self.state.borrow().lower_layers(), offset, buffer)
    }

    /// A block as the last finished command left it.
    pub(super) fn finished_block(&self, pending: &Layer, block: BlockNo) -> Result<Block> {
        match pending.block(block)? {
            Some(bytes) => Ok(bytes),
            None => self.disk_block(block),
        }
    }

    /// A block as the device has it.
    pub(super) fn disk_block(&self, block: BlockNo) -> Result<Block> {
        let offset = self.start_of(block);
        self.cache.borrow_mut().get_or_read(
            block,
            |buffer| self.read_disk(offset, buffer),
            |several| self.device.read(offset, several).is_ok(),
        )
    }

    /// Reads the device itself, and remembers if the host refused.
    pub(super) fn read_disk(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        let length = buffer.len() as u64;
        if (offset + length).0 > self.device.size() {
            let wanted = self.blocks_of(offset, length);
            let present = self.blocks_present();
            let missing = Run::from(wanted.start.0.max(present)..wanted.end().0);
            bail!(Fault::Missing { present, missing });
        }

        // The top of the stack that `disk/mod.rs` draws, put here by `session/image/open.rs`.
        let outcome = self.device.read(offset, buffer);
        if let Err(Error::Io(error)) = &outcome {
            self.failed_read.set(Some(Error::Io(error.clone())));
        }
        outcome
    }

    /// Takes each byte from the first of `layers` that has it, or else from the device.
    pub(super) fn read_through<'a>(
        &self,
        mut layers: impl Iterator<Item = &'a Layer> + Clone,
        offset: ByteOffset,
        buffer: &mut [u8],
    ) -> Result<()> {
        let Some(top) = layers.next() else { return self.read_disk(offset, buffer) };
        top.read(offset, buffer, &|at, gap| self.read_through(layers.clone(), at, gap))
    }

    /// How many of the next `length` bytes no layer has changed.
    pub(super) fn unchanged_length(&self, offset: ByteOffset, length: u64) -> u64 {
        let state = self.state.borrow();
        let blocks = self.blocks_of(offset, length);
        match state.layers().filter_map(|layer| layer.first_within(blocks)).min() {
            Some(first_changed) => self.start_of(first_changed) - offset,
            None => length,
        }
    }
}
