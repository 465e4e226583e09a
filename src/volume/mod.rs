//! The volume: a file system's blocks. Every access passes through here with its [`Role`], and
//! that one seam gives the cache, transactions, scratch mode, `undo`, `changes` and `trace`.
//!
//! A read takes each block from the first of these that has it:
//!
//! ```text
//! current   what the running command has written; dropped whole if it fails
//! pending   what finished commands have written; committed in batches, or never in scratch mode
//! cache     blocks lately read one at a time; a file's data goes past it
//! device
//! ```
//!
//! Start with `read` and `write`. `transaction` ends a command, `commit` puts finished commands
//! into the image, and `history` takes them back. `amend` is for a file system's own recovery,
//! `logged` for its own log, and `cut` for `crash`.

mod amend;
mod cache;
mod commit;
mod cut;
mod footprints;
mod history;
mod layer;
mod logged;
mod notices;
mod packed;
mod patched;
mod read;
mod snapshot;
mod spool;
#[cfg(test)]
mod tests;
mod trace;
mod transaction;
mod witness;
mod write;

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use rangemap::RangeSet;

pub use crate::base::Role;
pub use cut::Recording;
pub use footprints::Footprints;
pub use history::{Change, Moment};
pub use packed::{Packed, Packing};
pub use patched::PatchedDisk;
pub use snapshot::{Seen, Snapshot};
pub use trace::{Access, Direction, Stage};

use crate::base::{BlockNo, ByteOffset, Environment, Error, MIB, Memo, Result, Run};
use crate::disk::Device;
#[cfg(test)]
use crate::disk::Memory;
use cache::Cache;
use history::History;
use layer::Layer;
use spool::Spooler;
use trace::Trace;
use transaction::Transaction;
use witness::Witnesses;

const UNPACKED_BYTES: u64 = 16 * MIB;

/// One block's bytes, shared with the cache.
pub type Block = Rc<[u8]>;

/// What becomes of changes: they are refused, go to the image, or are held aside.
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

/// A device as numbered blocks, with the changes that have yet to reach it.
pub struct Volume {
    device: Rc<dyn Device>,
    environment: Arc<Environment>,
    block_size: u64,
    /// In bytes: what the device had at first, and the most that it can grow to.
    first_size: u64,
    capacity: u64,
    /// See [`Device::left_out`].
    left_out: Vec<Range<u64>>,
    mode: Mode,
    state: RefCell<State>,
    cache: RefCell<Cache>,
    unpacked: Memo<Packing, Arc<Packed>>,
    trace: RefCell<Option<Trace>>,
    footprints: RefCell<Option<Footprints>>,
    /// Why the host refused one of the running command's reads.
    failed_read: Cell<Option<Error>>,
    is_amending: Cell<bool>,
    first_missing: Cell<Option<BlockNo>>,
    notices: notices::Notices,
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
    /// `undo` can go back past the volume's opening, to a disk that needs some of those blocks.
    follows_disk_edit: bool,
    spooler: Spooler,
    witnesses: Witnesses,
    last_batch_failed: bool,
    /// What is pending is half a recovery, which may be written only along with a change.
    is_held_back: bool,
    /// A batch failed in a way that rules out writing any more.
    is_broken: bool,
}

impl State {
    fn new(block_size: u64, environment: &Arc<Environment>) -> State {
        State {
            current: Transaction::new(block_size),
            pending: Layer::new(block_size),
            pending_unreferenced: RangeSet::new(),
            still_needed: RangeSet::new(),
            history: History::default(),
            follows_disk_edit: false,
            spooler: Spooler::new(environment.clone()),
            witnesses: Witnesses::default(),
            last_batch_failed: false,
            is_held_back: false,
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

    /// Whether the block is newly allocated, so that nothing on the disk points to it yet.
    fn is_unreferenced(&self, block: BlockNo) -> bool {
        self.current.unreferenced.contains(&block.0) || self.pending_unreferenced.contains(&block.0)
    }
}

impl Volume {
    /// `block_size` must be a power of two.
    pub fn new(
        device: Rc<dyn Device>,
        block_size: u64,
        mode: Mode,
        environment: &Arc<Environment>,
    ) -> Volume {
        Volume {
            first_size: device.size(),
            capacity: device.capacity(),
            left_out: device.left_out(),
            device,
            environment: environment.clone(),
            block_size,
            mode,
            state: RefCell::new(State::new(block_size, environment)),
            cache: RefCell::new(Cache::new(block_size)),
            unpacked: Memo::holding(UNPACKED_BYTES),
            trace: RefCell::default(),
            footprints: RefCell::default(),
            failed_read: Cell::default(),
            is_amending: Cell::new(false),
            first_missing: Cell::default(),
            notices: notices::Notices::default(),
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
        &*self.device
    }

    /// The clock, the flag that cancels, and room for temporary files.
    pub fn environment(&self) -> &Arc<Environment> {
        &self.environment
    }

    /// A volume on these bytes, in scratch mode.
    #[cfg(test)]
    pub fn in_memory(bytes: Vec<u8>, block_size: u64) -> Rc<Volume> {
        let device = Rc::new(Memory::new(bytes));
        Rc::new(Volume::new(device, block_size, Mode::Scratch, &Environment::for_tests()))
    }

    /// How many whole blocks the image really has, whatever the file system believes.
    pub fn blocks_present(&self) -> u64 {
        // Asking goes through the whole stack, and only a device that we write can grow.
        let size = if self.mode == Mode::Write { self.device.size() } else { self.first_size };
        size >> self.block_size.ilog2()
    }

    /// How many it had when it was opened.
    pub fn blocks_at_first(&self) -> u64 {
        self.first_size >> self.block_size.ilog2()
    }

    /// The byte at which a block starts.
    #[inline]
    fn start_of(&self, block: BlockNo) -> ByteOffset {
        block.start(self.block_size)
    }

    /// The blocks that hold any of these bytes.
    fn blocks_of(&self, offset: ByteOffset, length: u64) -> Run {
        let first = offset.block(self.block_size);
        let end = (offset + length).0.div_ceil(self.block_size);
        Run::from(first.0..end)
    }

    #[cfg(test)]
    pub fn empty_cache(&self) {
        self.cache.borrow_mut().clear();
    }
}
