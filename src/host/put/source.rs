//! What `put` knows of a file on the host: first as it was found, then as data to be read.

use std::borrow::Cow;
use std::fs::{File, Metadata};
use std::ops::Range;
use std::path::PathBuf;
use std::time::SystemTime;

use super::faults::Fault;
use crate::base::{About, DeviceNumber, InodeNo, Result};
use crate::fs::{ExtendedAttributes, FileType};
use crate::host::platform::{self, Details, Special};
use crate::session::Follow;

const READABLE_BY_ALL: u16 = 0o444;

/// A file of any kind on the host.
pub struct HostNode {
    pub path: PathBuf,
    pub metadata: Metadata,
    pub details: Details,
    /// Its extended attributes, or why the host would not give them.
    pub extended: Result<ExtendedAttributes>,
}

impl HostNode {
    /// `metadata` is that of the path itself, even if it is a link that is to be followed.
    pub fn new(path: PathBuf, mut metadata: Metadata, follow: Follow) -> Result<HostNode> {
        let mut real_path = Cow::Borrowed(path.as_path());
        if follow == Follow::Yes && metadata.is_symlink() {
            metadata = path.metadata().about(&path)?;
            real_path = Cow::Owned(platform::real_path(&path).about(&path)?);
        }
        let extended = platform::attributes_at(&real_path).about(&path);
        Ok(HostNode { path, details: platform::details(&metadata), metadata, extended })
    }

    /// The name for its copy.
    pub fn name(&self) -> Cow<'_, [u8]> {
        platform::name_in_image(self.path.file_name().unwrap_or_default())
    }

    /// The kind of inode that its copy needs.
    pub fn kind(&self) -> FileType {
        match self.details.special {
            Some(Special::Char(_)) => FileType::Char,
            Some(Special::Block(_)) => FileType::Block,
            Some(Special::Fifo) => FileType::Fifo,
            Some(Special::Socket) => FileType::Socket,
            None if self.metadata.is_dir() => FileType::Directory,
            None if self.metadata.is_symlink() => FileType::Symlink,
            None => FileType::File,
        }
    }

    /// The numbers of a device file, and zeros for any other.
    pub fn device(&self) -> DeviceNumber {
        match self.details.special {
            Some(Special::Char(device) | Special::Block(device)) => device,
            _ => DeviceNumber::default(),
        }
    }
}

/// A regular file on the host whose data has yet to be copied.
pub struct PendingFile {
    pub path: PathBuf,
    /// The empty inode that is waiting for the data.
    pub copy: InodeNo,
    pub size: u64,
    modified: Option<SystemTime>,
    /// If its holes are to be kept: the parts that are not holes.
    sparse_data: Option<Vec<Range<u64>>>,
}

impl PendingFile {
    /// With `keep_holes`, asks the host where the file's holes are.
    pub fn new(node: HostNode, copy: InodeNo, keep_holes: bool) -> Result<PendingFile> {
        let HostNode { path, metadata, details, .. } = node;
        let size = metadata.len();

        let mut sparse_data = None;
        if keep_holes {
            let file = File::open(&path).about(&path)?;
            sparse_data = Some(platform::data_ranges(&file, size));
        } else if details.mode & READABLE_BY_ALL != READABLE_BY_ALL {
            // Opening it now finds an unreadable file before anything is written.
            File::open(&path).about(&path)?;
        }
        Ok(PendingFile { path, copy, size, modified: metadata.modified().ok(), sparse_data })
    }

    /// Whether only the parts between its holes are copied.
    pub fn is_sparse(&self) -> bool {
        self.sparse_data.is_some()
    }

    /// The bytes to copy: the parts between its holes, or else the whole file.
    pub fn ranges(&self) -> impl Iterator<Item = Range<u64>> {
        let parts = self.sparse_data.as_deref().unwrap_or_default();
        let whole = if self.is_sparse() { None } else { Some(0..self.size) };
        parts.iter().cloned().chain(whole)
    }

    /// Fails if the file was written after we first saw it, since the copy could be a mixture.
    pub fn check_unchanged(&self, file: &File) -> Result<()> {
        let now = file.metadata()?;
        ensure!(now.len() == self.size, Fault::SourceChanged);
        // The files in /proc have no size, and a time that means nothing.
        ensure!(self.size == 0 || now.modified().ok() == self.modified, Fault::SourceChanged);
        Ok(())
    }
}
