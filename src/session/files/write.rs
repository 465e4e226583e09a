//! Changing what is in a file: its bytes, its size and its attributes.

use super::Files;
use super::path::ImagePath;
use crate::base::{About, Error, InodeNo, MIB, Result};
use crate::fs::{Attributes, FileType, Inode, disk_full};

errors! {
    enum Fault {
        Invalid NotRegular { kind: FileType } => "is a {}, not a regular file", kind.description();
    }
}

/// How much of a file is found and moved at once. The result is the same either way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stride {
    /// One block: the plain way.
    Blocks,
    /// All the blocks that lie in a row: the fast way.
    Runs,
}

impl Stride {
    /// A descriptor goes the plain way, unless one call moves so many bytes that speed matters.
    pub fn for_descriptor(bytes: u64) -> Stride {
        if bytes < MIB { Stride::Blocks } else { Stride::Runs }
    }
}

/// Fails unless this is a regular file, the only kind that can be opened or written.
pub fn check_regular(file: &Inode) -> Result<()> {
    ensure!(!file.is_directory(), Error::IsADirectory);
    ensure!(file.kind == FileType::File, Fault::NotRegular { kind: file.kind });
    Ok(())
}

impl Files {
    /// The regular file at a path, created if need be. `emptied` is the `O_TRUNC` of `open`.
    pub fn file_for_writing(&self, path: &ImagePath, emptied: bool) -> Result<Inode> {
        let file = self.find_or_create(path)?;
        check_regular(&file).about(path)?;
        self.fs.as_change()?.check_may_write(file.number, !emptied).about(path)?;
        if !emptied || file.size == 0 {
            return Ok(file);
        }

        self.fs.as_change()?.truncate(file.number, 0).about(path)?;
        self.fs.fetch_inode(file.number).about(path)
    }

    /// Writes as many of the bytes as the disk has room for, and returns that count, which may be 0.
    /// After an error the file may be half changed, so the command must be rolled back.
    pub fn write_some(
        &self,
        file: InodeNo,
        offset: u64,
        bytes: &[u8],
        stride: Stride,
    ) -> Result<usize> {
        if bytes.is_empty() {
            return Ok(0);
        }
        self.check_size(offset.saturating_add(bytes.len() as u64))?;

        let fs = self.fs.as_change()?;
        match stride {
            Stride::Blocks => fs.write_by_block(file, offset, bytes),
            Stride::Runs => fs.write(file, offset, bytes),
        }
    }

    /// Writes all of the bytes, or fails.
    pub fn write_all(&self, file: InodeNo, offset: u64, bytes: &[u8]) -> Result<()> {
        let written = self.write_some(file, offset, bytes, Stride::Runs)?;
        ensure!(written == bytes.len(), disk_full());
        Ok(())
    }

    /// Sets a file's size, by cutting it short or adding zeros.
    pub fn truncate(&self, file: InodeNo, size: u64) -> Result<()> {
        self.check_size(size)?;
        self.fs.as_change()?.truncate(file, size)
    }

    /// Sets attributes that the user asked for by name, so one that cannot be held is an error.
    pub fn set_attributes(&self, file: InodeNo, attributes: &Attributes) -> Result<()> {
        self.check_attributes(file, attributes)?;
        self.fs.as_change()?.set_attributes(file, attributes)
    }

    /// The modification time that a file has, if the format could not hold the one just given.
    pub fn time_stored_instead(&self, file: InodeNo, given: Option<i64>) -> Result<Option<i64>> {
        let Some(given) = given else { return Ok(None) };
        if self.fs.rules().times.as_ref().is_none_or(|held| held.contains(&given)) {
            return Ok(None);
        }

        match self.fs.fetch_inode(file)?.modified {
            Some(stored) if stored.seconds != given => Ok(Some(stored.seconds)),
            _ => Ok(None),
        }
    }
}
