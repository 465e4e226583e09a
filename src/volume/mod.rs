//! The volume: a file system's blocks. Every access passes through here with its [`Role`], and
//! that one seam gives the cache, transactions, scratch mode, `undo`, `changes` and `trace`.
//!
//! A read takes each block from the first of these that has it:
//!
//! ```text
//! current   what the running command has written; dropped whole if it fails
//! pending   what finished commands have written; committed in batches, or never in scratch mode
//! cache     blocks lately read from the disk
//! disk
//! ```

mod cache;
mod commit;
mod history;
mod layer;
mod trace;
mod transaction;
mod window;
mod witness;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use rangemap::RangeSet;

pub use crate::base::Role;
pub use history::Change;
pub use trace::{Access, Direction};
pub use window::Window;

use crate::base::{BlockNo, ByteOffset, Environment, Error, Notes, Result, Run, interrupt, text};
use crate::disk::{Device, FileRange, Location, Source};
use cache::Cache;
use history::History;
use layer::{Layer, Spool};
use trace::Trace;
use transaction::Transaction;
use witness::Witnesses;

/// One block's bytes, shared with the cache.
pub type Block = Rc<[u8]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    ReadOnly,
    Write,
    Scratch,
}

impl Mode {
    pub fn name(self) -> &'static str {
        match self {
            Mode::ReadOnly => "read-only",
            Mode::Write => "write",
            Mode::Scratch => "scratch",
        }
    }
}

pub struct Volume {
    window: Window,
    block_size: u64,
    mode: Mode,
    state: RefCell<State>,
    cache: RefCell<Cache>,
    trace: RefCell<Option<Trace>>,
    /// Why the host refused one of the running command's reads.
    failed_read: Cell<Option<Error>>,
}

/// The changes that a volume holds.
struct State {
    /// The running command's.
    current: Transaction,
    /// Those of finished commands, and which of their blocks need not go through the journal.
    pending: Layer,
    pending_unreferenced: RangeSet<u64>,
    /// Blocks that were freed, but that the image or the undo history may still need.
    still_needed: RangeSet<u64>,
    history: History,
    spool: Option<Rc<Spool>>,
    witnesses: Witnesses,
    last_batch_failed: bool,
    /// A batch failed in a way that rules out writing any more.
    is_broken: bool,
}

impl State {
    fn new(block_size: u64) -> State {
        State {
            current: Transaction::new(block_size),
            pending: Layer::new(block_size),
            pending_unreferenced: RangeSet::new(),
            still_needed: RangeSet::new(),
            history: History::default(),
            spool: None,
            witnesses: Witnesses::default(),
            last_batch_failed: false,
            is_broken: false,
        }
    }

    /// The layers under the running command's own writes, the newest first.
    fn lower_layers(&self) -> impl Iterator<Item = &Layer> + Clone {
        let restored = self.current.restored.as_ref().map(|old| &old.layer);
        restored.into_iter().chain([&self.pending])
    }

    /// Every layer, the newest first.
    fn layers(&self) -> impl Iterator<Item = &Layer> + Clone {
        [&self.current.changes].into_iter().chain(self.lower_layers())
    }

    /// A block's bytes, if any layer has changed it.
    #[inline]
    fn changed_block(&self, block: BlockNo) -> Result<Option<Block>> {
        for layer in self.layers() {
            if let Some(bytes) = layer.block(block)? {
                return Ok(Some(bytes));
            }
        }
        Ok(None)
    }

    fn is_unreferenced(&self, block: BlockNo) -> bool {
        self.current.unreferenced.contains(&block.0) || self.pending_unreferenced.contains(&block.0)
    }
}

impl Volume {
    pub fn new(window: Window, block_size: u64, mode: Mode) -> Volume {
        let state = RefCell::new(State::new(block_size));
        Volume {
            window,
            block_size,
            mode,
            state,
            cache: RefCell::new(Cache::new(block_size)),
            trace: RefCell::default(),
            failed_read: Cell::default(),
        }
    }

    pub fn block_size(&self) -> u64 {
        self.block_size
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// What the file system lies on.
    pub fn device(&self) -> &dyn Device {
        &self.window
    }

    pub fn environment(&self) -> &Environment {
        interrupt::global()
    }

    /// A volume on these bytes, in scratch mode.
    #[cfg(test)]
    pub fn in_memory(bytes: Vec<u8>, block_size: u64) -> Rc<Volume> {
        use crate::disk::{self, Disk, Store};
        let store = Store::built_in("memory", bytes.leak());
        let disk = Disk::open(store, disk::Access::Read, false, &|_, _| {}).unwrap();
        Rc::new(Volume::new(Window::new(Rc::new(disk), 0, None), block_size, Mode::Scratch))
    }

    pub fn window(&self) -> &Window {
        &self.window
    }

    /// How many whole blocks the image really has, whatever the file system believes.
    pub fn blocks_present(&self) -> u64 {
        self.window.present() >> self.block_size.ilog2()
    }

    fn blocks_of(&self, offset: u64, length: u64) -> Run {
        (offset / self.block_size..offset.saturating_add(length).div_ceil(self.block_size)).into()
    }

    /// Reads one block through the cache.
    pub fn block(&self, block: BlockNo, role: Role) -> Result<Block> {
        interrupt::check()?;
        self.record(Direction::Read, block.into(), role);
        match self.state.borrow().changed_block(block)? {
            Some(bytes) => Ok(bytes),
            None => self.disk_block(block),
        }
    }

    /// A block as the last finished command left it.
    fn finished_block(&self, pending: &Layer, block: BlockNo) -> Result<Block> {
        match pending.block(block)? {
            Some(bytes) => Ok(bytes),
            None => self.disk_block(block),
        }
    }

    /// A block as the disk has it.
    fn disk_block(&self, block: BlockNo) -> Result<Block> {
        let offset = block.0.saturating_mul(self.block_size);
        self.cache.borrow_mut().get_or_read(block, |buffer| self.read_disk(offset, buffer))
    }

    fn read_disk(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let blocks = self.blocks_of(offset, buffer.len() as u64);
        if offset.saturating_add(buffer.len() as u64) > self.window.present() {
            let first = blocks.start.0.max(self.blocks_present());
            let missing = Run::from(first..blocks.end().0).label();
            bail!(Truncated, "it ends after {} blocks, without {missing}", self.blocks_present());
        }
        let outcome = self.window.read(offset, buffer);
        if let Err(Error::Io(error)) = &outcome {
            self.failed_read.set(Some(Error::Io(error.clone())));
        }
        outcome
    }

    /// Reads any bytes, past the cache: file data is seldom read twice.
    pub fn read(
        &self,
        ByteOffset(offset): ByteOffset,
        buffer: &mut [u8],
        role: Role,
    ) -> Result<()> {
        interrupt::check()?;
        self.record(Direction::Read, self.blocks_of(offset, buffer.len() as u64), role);
        let state = self.state.borrow();
        self.read_through(state.layers(), offset, buffer)
    }

    /// Takes each byte from the first of `layers` that has it, or else from the disk.
    fn read_through<'a>(
        &self,
        mut layers: impl Iterator<Item = &'a Layer> + Clone,
        offset: u64,
        buffer: &mut [u8],
    ) -> Result<()> {
        match layers.next() {
            Some(top) => {
                top.read(offset, buffer, &|at, gap| self.read_through(layers.clone(), at, gap))
            }
            None => self.read_disk(offset, buffer),
        }
    }

    /// How many of the next `length` bytes no layer has changed.
    fn unchanged_length(&self, offset: u64, length: u64) -> u64 {
        let state = self.state.borrow();
        let blocks = self.blocks_of(offset, length);
        let changed = state.layers().filter_map(|layer| layer.first_within(blocks)).min();
        changed.map_or(length, |block| (block.0 * self.block_size).saturating_sub(offset))
    }

    /// The start of these bytes as a range of a host file, for another thread to read.
    pub fn file_range(&self, ByteOffset(offset): ByteOffset, length: u64) -> Option<FileRange> {
        let length = self.unchanged_length(offset, length);
        let usable = length > 0 && !self.is_traced();
        usable.then(|| self.window.file_range(offset, length))?
    }

    /// Whether these blocks are known to be all zeros without reading them.
    pub fn is_blank(&self, run: Run) -> bool {
        let (offset, length) = (run.start.0 * self.block_size, run.count * self.block_size);
        self.unchanged_length(offset, length) == length
            && self.window.known_zeros(offset, length) == length
    }

    /// Follows a byte down to the host file.
    pub fn locate(&self, ByteOffset(offset): ByteOffset, notes: &mut Notes) -> Result<Location> {
        if self.unchanged_length(offset, 1) == 0 {
            notes.say(|| "this block has been changed, and the change is not in the image".into());
            return Ok(Location::Memory);
        }
        self.window.locate(offset, notes)
    }

    /// Changes one block in place.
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
        if state.current.may_stream(run, bytes.len() as u64, self.block_size) {
            state.current.changes.remove(run);
            self.check_first_witnesses(&state.witnesses)?;
            return self.write_unreferenced(start, bytes);
        }
        state.current.changes.put_run(start, bytes);
        self.spill_if_large(&mut state)
    }

    fn write_unreferenced(&self, start: BlockNo, bytes: &[u8]) -> Result<()> {
        let run = Run::new(start, bytes.len() as u64 / self.block_size);
        self.cache.borrow_mut().remove(run);
        self.window.write_unreferenced(start.0 * self.block_size, bytes)
    }

    #[cfg(test)]
    pub fn empty_cache(&self) {
        self.cache.borrow_mut().clear();
    }

    /// Fails with the reason if nothing may be written.
    pub fn check_writable(&self) -> Result<()> {
        ensure!(
            self.mode != Mode::ReadOnly,
            ReadOnly,
            "the image is open read-only; open it with -w to change it, or with -s to try \
             changes in scratch mode"
        );
        let is_broken = self.state.borrow().is_broken;
        ensure!(!is_broken, ReadOnly, "writing the image failed earlier; mount it again");
        Ok(())
    }

    fn before_write(&self, run: Run, role: Role) -> Result<()> {
        interrupt::check()?;
        self.check_writable()?;
        let room = self.window.capacity();
        let inside = run.end().0 <= room >> self.block_size.ilog2();
        ensure!(inside, Truncated, "it has {}, without {}", text::size(room), run.label());
        self.window.check_unshared(run.start.0 * self.block_size..run.end().0 * self.block_size)?;
        self.record(Direction::Write, run, role);
        Ok(())
    }
}

/// The whole disk with this volume's changes laid over it, for `save`.
impl Source for Volume {
    fn size(&self) -> u64 {
        let changed_end = self.state.borrow().pending.end().0 * self.block_size;
        self.window.disk().size().max(self.window.start() + changed_end)
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let disk = self.window.disk();
        let read_disk = |at: u64, into: &mut [u8]| {
            let present = disk.size().saturating_sub(at).min(into.len() as u64);
            let (stored, beyond) = into.split_at_mut(present as usize);
            beyond.fill(0);
            disk.read(at, stored)
        };
        let start = self.window.start();
        let before = start.saturating_sub(offset).min(buffer.len() as u64);
        let (outside, inside) = buffer.split_at_mut(before as usize);
        read_disk(offset, outside)?;
        let within = (offset + before).saturating_sub(start);
        self.state.borrow().pending.read(within, inside, &|at, gap| read_disk(start + at, gap))
    }

    fn known_zeros(&self, offset: u64, length: u64) -> u64 {
        let length = match offset.checked_sub(self.window.start()) {
            Some(within) => self.unchanged_length(within, length),
            None => length.min(self.window.start() - offset),
        };
        self.window.disk().known_zeros(offset, length)
    }
}
