//! Writing: a changed block goes into the running command's layer, and not yet to the device.

use std::rc::Rc;

use super::trace::Direction;
use super::{Mode, Volume, layer};
use crate::base::{Advice, BlockNo, Result, Role, Run, text};

errors! {
    enum Fault {
        ReadOnly OpenReadOnly [Advice::OpenWritable] => "the image is open read-only";
        ReadOnly Broken [Advice::MountAgain] => "writing the image failed earlier";
        Truncated WouldHideLoss { missing: BlockNo } [Advice::Repair]
            => "block {missing} is in use and is missing; growing the image would turn it to zeros";
        Truncated PastEnd { capacity: u64, run: Run }
            => "it has {}, without {}", text::size(*capacity), run.label();
    }
}

impl Volume {
    /// Changes one block in place. This is xv6's `bread` and `log_write` in one.
    pub fn modify<T>(
        &self,
        block: BlockNo,
        role: Role,
        edit: impl FnOnce(&mut [u8]) -> T,
    ) -> Result<T> {
        self.record(Direction::Read, block.into(), role);
        self.before_write(block.into(), role)?;
        let mut state = self.state.borrow_mut();
        if let Some(bytes) = state.current.changes.block_mut(block) {
            return Ok(edit(bytes));
        }

        let mut bytes = match state.changed_block(block)? {
            Some(bytes) => bytes,
            None => {
                let bytes = self.disk_block(block)?;
                if self.needs_witnesses() && !state.is_unreferenced(block) {
                    state.witnesses.add(block, &bytes);
                }
                bytes
            }
        };

        let result = edit(Rc::make_mut(&mut bytes));
        state.current.note_role(block.into(), role);
        state.current.changes.put_block(block, bytes);
        self.spill_if_large(&mut state)?;
        Ok(result)
    }

    /// Starts a block from zeros, without reading what it held.
    pub fn initialise(
        &self,
        block: BlockNo,
        role: Role,
        fill: impl FnOnce(&mut [u8]),
    ) -> Result<()> {
        self.before_write(block.into(), role)?;
        let bytes = layer::new_block(self.block_size, |buffer| {
            fill(buffer);
            Ok(())
        })?;

        let mut state = self.state.borrow_mut();
        state.current.note_role(block.into(), role);
        state.current.changes.put_block(block, bytes);
        self.spill_if_large(&mut state)
    }

    /// Replaces whole blocks from `start`. A short last block is padded with zeros.
    pub fn write(&self, start: BlockNo, bytes: &[u8], role: Role) -> Result<()> {
        let run = Run::new(start, (bytes.len() as u64).div_ceil(self.block_size));
        self.before_write(run, role)?;
        let mut state = self.state.borrow_mut();
        state.current.note_role(run, role);

        if self.may_stream(&mut state, run, bytes.len() as u64) {
            state.current.changes.remove(run);
            self.check_first_witnesses(&state.witnesses)?;
            return self.write_unreferenced(start, bytes);
        }
        state.current.changes.put_run(start, bytes);
        self.spill_if_large(&mut state)
    }

    /// Sends whole blocks straight to the device. Only for those that nothing refers to yet.
    pub(super) fn write_unreferenced(&self, start: BlockNo, bytes: &[u8]) -> Result<()> {
        let run = Run::new(start, bytes.len() as u64 / self.block_size);
        self.cache.borrow_mut().remove(run);
        self.device.write_unreferenced(self.start_of(start), bytes)
    }

    /// Keeps a short image from growing over this block, which something needs and it lacks.
    pub fn set_first_missing(&self, block: Option<BlockNo>) {
        self.first_missing.set(block);
    }

    /// Fails with the reason if nothing may be written.
    pub fn check_writable(&self) -> Result<()> {
        ensure!(self.mode != Mode::ReadOnly || self.is_amending.get(), Fault::OpenReadOnly);
        ensure!(!self.state.borrow().is_broken, Fault::Broken);
        Ok(())
    }

    /// Makes sure that these blocks may be written, and tells the trace.
    fn before_write(&self, run: Run, role: Role) -> Result<()> {
        self.check_writable()?;
        self.state.borrow_mut().current.steps += 1;
        self.environment.cancel.check()?;

        let capacity = self.capacity;
        let is_inside = run.end().0 <= capacity >> self.block_size.ilog2();
        ensure!(is_inside, Fault::PastEnd { capacity, run });
        if let Some(missing) = self.first_missing.get() {
            ensure!(run.end() <= missing, Fault::WouldHideLoss { missing });
        }
        self.device.check_write(self.start_of(run.start)..self.start_of(run.end()))?;

        self.record(Direction::Write, run, role);
        Ok(())
    }
}
