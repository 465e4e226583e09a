//! The second half of `put`: filling the new files, once it is known that their data can fit.

use std::iter::once;

use super::faults::Fault;
use super::reader;
use super::source::PendingFile;
use crate::base::{FileBlock, InodeNo, MIB, Observer, Result};
use crate::fs::{Attributes, ExtendedAttributes, FileSystem};
use crate::session::Files;
use crate::tools::build::TreeBuilder;

/// With less data than this, `put` holds it all in memory and starts no reading thread.
const WORTH_STREAMING: u64 = MIB;

/// The inodes that have been made, and what each still lacks.
#[derive(Default)]
pub struct Unfilled {
    pending: Vec<PendingFile>,
    /// Each inode's mode, owner and times. They are set last, since writing changes the times.
    attributes: Vec<(InodeNo, Attributes)>,
    extended: Vec<(InodeNo, ExtendedAttributes)>,
}

/// How many blocks the data will take. The exact count depends on the format's block maps.
struct BlocksNeeded {
    least: u64,
    most: u64,
}

impl Unfilled {
    /// Adds a file whose data is to be copied.
    pub fn add_data(&mut self, file: PendingFile) {
        self.pending.push(file);
    }

    /// Adds the attributes that an inode is to end up with.
    pub fn add_attributes(&mut self, inode: InodeNo, attributes: Attributes) {
        self.attributes.push((inode, attributes));
    }

    /// Adds the extended attributes that an inode is to get, if there are any.
    pub fn add_extended(&mut self, inode: InodeNo, extended: ExtendedAttributes) {
        if !extended.is_empty() {
            self.extended.push((inode, extended));
        }
    }

    /// Copies all the data, and then sets all the attributes.
    pub fn fill(&self, builder: &mut TreeBuilder) -> Result<()> {
        let files = builder.files;
        self.copy_data(files, builder.observer)?;

        // A file that ends in a hole is too short once its data is written.
        for file in &self.pending {
            if file.is_sparse() {
                files.truncate(file.copy, file.size)?;
            }
        }

        for (inode, attributes) in &self.attributes {
            builder.set_attributes(*inode, attributes)?;
        }
        for (inode, extended) in &self.extended {
            builder.set_extended(*inode, extended)?;
        }
        Ok(())
    }

    fn copy_data(&self, files: &Files, observer: &mut dyn Observer) -> Result<()> {
        let total = self.total_bytes();
        let mut done = 0;
        let mut write = |copy, offset, bytes: &[u8]| {
            done += bytes.len() as u64;
            observer.progress(done, Some(total));
            files.write_all(copy, offset, bytes)
        };

        let cancel = &files.environment().cancel;
        if total < WORTH_STREAMING {
            return reader::read_on_this_thread(&self.pending, cancel, &mut write);
        }
        self.check_room(&*files.fs, total)?;
        reader::read_on_another_thread(&self.pending, cancel, &mut write)
    }

    fn total_bytes(&self) -> u64 {
        let mut total: u64 = 0;
        for range in self.pending.iter().flat_map(PendingFile::ranges) {
            total = total.saturating_add(range.end - range.start);
        }
        total
    }

    /// Fails if the data cannot fit. If it is sure to, lets it stream to the image, rather than
    /// wait for the end of the command.
    fn check_room(&self, fs: &dyn FileSystem, total: u64) -> Result<()> {
        let block_size = fs.volume().block_size();
        let needed = self.blocks_needed(fs, block_size);
        let free = fs.usage()?.free_blocks;

        if needed.least > free {
            bail!(Fault::NoRoom { needed: total, free: free.saturating_mul(block_size) });
        }
        if needed.most <= free {
            fs.volume().start_streaming();
        }
        Ok(())
    }

    fn blocks_needed(&self, fs: &dyn FileSystem, block_size: u64) -> BlocksNeeded {
        let blocks_touched = |bytes| {
            let blocks = FileBlock::covering(&bytes, block_size);
            (blocks.end - blocks.start).next_multiple_of(fs.rules().space.first_cluster.count)
        };

        let mut needed = BlocksNeeded { least: 0, most: 0 };
        for file in &self.pending {
            for range in file.ranges() {
                needed.least += (range.end - range.start) / block_size;
                needed.most += blocks_touched(range);
            }
            let length = file.size.div_ceil(block_size);
            let stretches = file.ranges().map(blocks_touched);
            needed.most += fs.rules().space.most_map_blocks(length, stretches);
        }

        // At worst each value has blocks and a map of its own, beside a block for the names.
        for (_, extended) in &self.extended {
            needed.most += 1;
            for (_, value) in extended {
                let length = (value.len() as u64).div_ceil(block_size);
                needed.most += length + fs.rules().space.most_map_blocks(length, once(length));
            }
        }
        needed
    }
}
