//! What an inode and a directory entry say.

use std::time::SystemTime;

use super::error::Result;
use crate::base::clock::Time;
use crate::fs::{self, Inode};

/// The kind of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FileType {
    /// A regular file.
    File,
    /// A directory.
    Directory,
    /// A symbolic link.
    Symlink,
    /// A character device.
    CharDevice,
    /// A block device.
    BlockDevice,
    /// A named pipe.
    Fifo,
    /// A Unix socket.
    Socket,
    /// An inode that is free or damaged.
    Unknown,
}

/// A file's inode, as it was when it was read. What the format does not keep is `None`.
#[derive(Clone, Debug)]
pub struct Metadata(pub(super) Inode);

#[allow(clippy::len_without_is_empty, reason = "std::fs::Metadata has none")]
impl Metadata {
    /// The size in bytes.
    pub fn len(&self) -> u64 {
        self.0.size
    }

    /// What kind of file it is.
    pub fn file_type(&self) -> FileType {
        match self.0.kind {
            fs::FileType::File => FileType::File,
            fs::FileType::Directory => FileType::Directory,
            fs::FileType::Symlink => FileType::Symlink,
            fs::FileType::Char => FileType::CharDevice,
            fs::FileType::Block => FileType::BlockDevice,
            fs::FileType::Fifo => FileType::Fifo,
            fs::FileType::Socket => FileType::Socket,
            fs::FileType::Unknown => FileType::Unknown,
        }
    }

    /// Whether it is a regular file.
    pub fn is_file(&self) -> bool {
        self.file_type() == FileType::File
    }

    /// Whether it is a directory.
    pub fn is_dir(&self) -> bool {
        self.file_type() == FileType::Directory
    }

    /// Whether it is a symbolic link.
    pub fn is_symlink(&self) -> bool {
        self.file_type() == FileType::Symlink
    }

    /// The inode's number.
    pub fn ino(&self) -> u64 {
        self.0.number.0
    }

    /// The twelve permission bits, such as `0o644`.
    pub fn permissions(&self) -> Option<u32> {
        self.0.mode.map(u32::from)
    }

    /// How many names the inode counts.
    pub fn nlink(&self) -> Option<u32> {
        self.0.links
    }

    /// The owner.
    pub fn uid(&self) -> Option<u32> {
        self.0.uid
    }

    /// The group.
    pub fn gid(&self) -> Option<u32> {
        self.0.gid
    }

    /// When its contents last changed.
    pub fn modified(&self) -> Option<SystemTime> {
        self.0.modified.map(Time::to_system)
    }

    /// When it was last read.
    pub fn accessed(&self) -> Option<SystemTime> {
        self.0.accessed.map(Time::to_system)
    }

    /// When it was made.
    pub fn created(&self) -> Option<SystemTime> {
        self.0.born.map(Time::to_system)
    }
}

/// One name in a directory.
#[derive(Clone, Debug)]
pub struct DirEntry {
    pub(super) name: Vec<u8>,
    pub(super) path: Vec<u8>,
    pub(super) metadata: Result<Metadata>,
}

impl DirEntry {
    /// The name. It is never empty, `.` or `..`, and has no `/` or NUL, but may be any other bytes.
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// The directory's path as it was given, and then the name.
    pub fn path(&self) -> &[u8] {
        &self.path
    }

    /// Its inode, when the directory was read. A symbolic link is not followed.
    pub fn metadata(&self) -> Result<Metadata> {
        self.metadata.clone()
    }
}

/// The entries of a directory, sorted by name, and then an error for any damage that hides others.
#[derive(Debug)]
pub struct ReadDir(pub(super) std::vec::IntoIter<Result<DirEntry>>);

impl Iterator for ReadDir {
    type Item = Result<DirEntry>;

    fn next(&mut self) -> Option<Result<DirEntry>> {
        self.0.next()
    }
}
