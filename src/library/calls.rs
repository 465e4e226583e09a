//! The calls that course handouts on ext2 teach, as far as a format has them.
//! `fs/ext/calls` has ext's own.

use super::error::Result;
use super::image::Image;
use super::metadata::Metadata;
use crate::analysis::allocation::{self, Unit};
use crate::base::{self, FileBlock, InodeNo};
use crate::fs::{content, disk_full};
use crate::session::{Files, Stride, check_regular};

/// The calls of the ext2 handouts, by inode number. `write_inode`, `allocate_inode` and `free_inode`
/// do just what they say, so they can leave the file system inconsistent.
///
/// ```
/// let mut image = fsdive::Image::from_bytes(std::fs::read("sample-images/ext2.vdi")?)?;
/// let inode = image.metadata("/hello.txt")?.ino();
/// assert!(image.inode_in_use(inode)?);
///
/// let size = image.block_size()?;
/// image.write_block_to_file(inode, 300, &vec![7; size as usize])?;
/// assert_eq!(image.fetch_block_from_file(inode, 300)?[0], 7);
/// assert_eq!(image.fetch_inode(inode)?.len(), 301 * size);
/// assert!(image.check()?.is_consistent());
/// # Ok::<(), fsdive::Error>(())
/// ```
impl Image {
    /// The bytes in a block.
    pub fn block_size(&self) -> Result<u64> {
        self.look(|files| Ok(files.fs.volume().block_size()))
    }

    /// Reads an inode, whether it is in use or free.
    pub fn fetch_inode(&self, inode: u64) -> Result<Metadata> {
        self.look(move |files| files.fs.fetch_inode(InodeNo(inode)).map(Metadata))
    }

    /// An inode's bytes, as its table has them.
    pub fn inode_bytes(&self, inode: u64) -> Result<Vec<u8>> {
        self.look(move |files| Ok(files.fs.as_inspect()?.inode_record(InodeNo(inode))?.bytes))
    }

    /// Replaces all of an inode's bytes. Its checksum follows, unless the bytes change that too.
    pub fn write_inode(&mut self, inode: u64, bytes: &[u8]) -> Result<()> {
        let bytes = bytes.to_vec();
        self.raw_edit(move |files| {
            let fs = files.fs.as_inspect()?;
            let size = fs.inode_record(InodeNo(inode))?.bytes.len();
            ensure!(
                bytes.len() == size,
                Invalid,
                "an inode has {size} bytes, and not {}",
                bytes.len()
            );
            fs.write_inode(InodeNo(inode), &mut |record| record.copy_from_slice(&bytes))
        })
    }

    /// Whether the bitmap or the free list counts an inode as used.
    pub fn inode_in_use(&self, inode: u64) -> Result<bool> {
        self.look(move |files| files.fs.as_inspect()?.inode_in_use(InodeNo(inode)))
    }

    /// Marks a free inode as used, in this block group if one is given, and returns its number.
    pub fn allocate_inode(&mut self, group: Option<u32>) -> Result<u64> {
        self.raw_edit(move |files| Ok(files.fs.as_change()?.allocate_inode(group)?.0))
    }

    /// Marks an inode as free, whether or not something still names it.
    pub fn free_inode(&mut self, inode: u64) -> Result<()> {
        self.raw_edit(move |files| allocation::mark_free(&*files.fs, Unit::Inode(InodeNo(inode))))
    }

    /// One whole block of a file or a directory, counted from 0. A hole reads as zeros, and a
    /// block past the end is an error.
    pub fn fetch_block_from_file(&self, inode: u64, block: u64) -> Result<Vec<u8>> {
        self.look(move |files| {
            let file = content::live_inode(&*files.fs, existing(files, inode)?)?;
            let blocks = file.size.div_ceil(files.fs.volume().block_size());
            ensure!(
                block < blocks,
                Invalid,
                "inode {inode} has no block {block}, since it has {blocks}"
            );
            content::fetch_block(&*files.fs, &file, FileBlock(block))
        })
    }

    /// Writes one block of a regular file, or the start of one. The file gets that block if it has
    /// none there, and grows if need be.
    pub fn write_block_to_file(&mut self, inode: u64, block: u64, bytes: &[u8]) -> Result<()> {
        let bytes = bytes.to_vec();
        self.worker.run(move |core| {
            core.change(|_, files| {
                let file = content::live_inode(&*files.fs, existing(files, inode)?)?;
                check_regular(&file)?;
                let size = files.fs.volume().block_size();
                ensure!(bytes.len() as u64 <= size, Invalid, "a block has only {size} bytes");

                let offset = FileBlock(block).start(size);
                let written = files.write_some(file.number, offset, &bytes, Stride::Blocks)?;
                ensure!(written == bytes.len(), disk_full());
                Ok(())
            })
        })
    }

    fn look<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Files) -> base::Result<T> + Send + 'static,
    ) -> Result<T> {
        self.worker.run(|core| core.read(|_, files| work(files)))
    }

    fn raw_edit<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&Files) -> base::Result<T> + Send + 'static,
    ) -> Result<T> {
        self.worker.run(|core| core.change(|core, _| core.session()?.raw_edit(work)))
    }
}

/// Fails unless the caller's number is that of an inode in use.
fn existing(files: &Files, inode: u64) -> base::Result<InodeNo> {
    ensure!(files.fs.fetch_inode(InodeNo(inode))?.in_use, Invalid, "inode {inode} is free");
    Ok(InodeNo(inode))
}
