//! Writing a file's bytes, through any kind of block map. The textbook calls this `writei`.

use std::ops::Range;

use crate::base::numbers::overlap;
use crate::base::{BlockNo, FileBlock, InodeNo, Result, Role, Run, is_zero};
use crate::fs::{Next, StepSearch};
use crate::volume::Volume;

/// How a map gets blocks and gives them back: the textbook's `balloc` and `bfree`.
pub trait Allocator {
    /// From one block up to `most` consecutive ones, or `None` on a full disk.
    fn allocate(&self, most: u64) -> Result<Option<Run>>;

    /// A block for the map itself, where the map does not want it beside the data.
    fn allocate_for_map(&self) -> Result<Option<BlockNo>> {
        Ok(self.allocate(1)?.map(|run| run.start))
    }

    fn free(&self, run: Run) -> Result<()>;

    /// Fails unless a file may own these blocks: a damaged pointer must not steer a write.
    fn validate(&self, _run: Run) -> Result<()> {
        Ok(())
    }
}

/// The disk blocks behind a stretch of a file.
pub struct Mapped {
    pub run: Run,
    /// They have just been given to the file, so what they hold is not the file's.
    pub is_fresh: bool,
}

impl Mapped {
    /// Writes as much of `bytes` as fits from byte `within` of the first block, and says how much.
    /// A block that is written in part is read first, unless it is fresh and starts from zeros.
    pub fn write(&self, volume: &Volume, within: usize, bytes: &[u8], role: Role) -> Result<usize> {
        let size = volume.block_size() as usize;
        let room = self.run.count.saturating_mul(volume.block_size()) - within as u64;
        let fitting = room.min(bytes.len() as u64) as usize;
        let mut rest = &bytes[..fitting];
        let mut block = self.run.start;

        if within > 0 {
            let (head, after) = rest.split_at(rest.len().min(size - within));
            let patch = |old: &mut [u8]| old[within..][..head.len()].copy_from_slice(head);
            if self.is_fresh {
                volume.initialise(block, role, patch)?;
            } else {
                volume.modify(block, role, patch)?;
            }
            block = block + 1;
            rest = after;
        }

        // The volume pads a short last block with zeros, which is right only for a fresh one.
        let replaced = if self.is_fresh { rest.len() } else { rest.len() / size * size };
        let (whole, tail) = rest.split_at(replaced);
        if !whole.is_empty() {
            volume.write(block, whole, role)?;
        }
        if !tail.is_empty() {
            let last = block + (whole.len() / size) as u64;
            volume.modify(last, role, |old| old[..tail.len()].copy_from_slice(tail))?;
        }
        Ok(fitting)
    }
}

/// A file's block map, opened for changing. The first six methods are what differs between kinds
/// of map, and the rest is written once on top of them.
pub trait BlockMap {
    fn volume(&self) -> &Volume;

    fn owner(&self) -> InodeNo;

    /// The role of the data blocks.
    fn role(&self) -> Role;

    fn search(&self, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()>;

    /// Finds the disk blocks for up to `most` blocks of the file from `block`, and allocates them
    /// if the file has none there. `None` if the disk is full.
    fn bmap(
        &mut self,
        block: FileBlock,
        most: u64,
        allocator: &dyn Allocator,
    ) -> Result<Option<Mapped>>;

    /// Frees the file's blocks from `end` on, and the blocks of the map that this leaves empty. The
    /// textbook calls this `itrunc`.
    fn truncate(&mut self, end: FileBlock, allocator: &dyn Allocator) -> Result<()>;

    /// Writes into a file that has `size` bytes, and returns how many fitted on the disk.
    fn write(
        &mut self,
        size: u64,
        offset: u64,
        bytes: &[u8],
        allocator: &dyn Allocator,
    ) -> Result<usize> {
        let block_size = self.volume().block_size();
        let end = offset + bytes.len() as u64;
        self.clear_past_end(size, offset..end, allocator)?;

        let mut done = 0;
        while done < bytes.len() {
            let position = offset + done as u64;
            let blocks = FileBlock::covering(&(position..end), block_size);
            let Some(mapped) = self.bmap(blocks.start, blocks.end - blocks.start, allocator)?
            else {
                break;
            };
            let within = (position % block_size) as usize;
            done += mapped.write(self.volume(), within, &bytes[done..], self.role())?;
        }
        Ok(done)
    }

    /// Gets a file of `size` bytes ready for a write of these bytes. If that lengthens it, old bytes
    /// past its end must not show.
    fn clear_past_end(
        &self,
        size: u64,
        write: Range<u64>,
        allocator: &dyn Allocator,
    ) -> Result<()> {
        if write.end <= size {
            return Ok(());
        }
        let block_size = self.volume().block_size();
        self.zero(size..write.start.max(size).next_multiple_of(block_size), allocator)
    }

    /// Clears those of these bytes that have blocks. Past a file's end they may hold anything,
    /// which must not show when the file grows.
    fn zero(&self, bytes: Range<u64>, allocator: &dyn Allocator) -> Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        let size = self.volume().block_size();
        let blocks = FileBlock::covering(&bytes, size);

        self.search(blocks.clone(), &mut |step| {
            step.check_sound(self.owner())?;
            if step.is_data() {
                let inside = overlap(&step.file_blocks(), &blocks);
                for block in (inside.start.0..inside.end.0).map(FileBlock) {
                    let start = block.start(size);
                    let part = overlap(&bytes, &(start..start + size));
                    let part = (part.start - start) as usize..(part.end - start) as usize;
                    zero_part(self.volume(), step.disk_block(block), self.role(), part, allocator)?;
                }
            }
            Ok(Next::GoOn)
        })
    }

    /// Changes the size of a file that may have holes.
    fn resize(&mut self, old: u64, new: u64, allocator: &dyn Allocator) -> Result<()> {
        let size = self.volume().block_size();
        self.truncate(FileBlock(new.div_ceil(size)), allocator)?;
        self.zero(old.min(new)..new.next_multiple_of(size), allocator)
    }
}

/// Clears part of a block, and leaves the block alone if that part is clear already.
fn zero_part(
    volume: &Volume,
    block: BlockNo,
    role: Role,
    part: Range<usize>,
    allocator: &dyn Allocator,
) -> Result<()> {
    if is_zero(&volume.block(block, role)?[part.clone()]) {
        return Ok(());
    }
    allocator.validate(block.into())?;
    volume.modify(block, role, |old| old[part].fill(0))
}
