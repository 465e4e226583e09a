//! The only calls that change an image or its journal. Crash safety is a matter of their order,
//! so the tests record, fail and reorder exactly these. Every read ends here too.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

#[cfg(test)]
use super::faults::{Operation, Other, intercept, intercept_other};
use crate::base::{MIB, platform};

/// An open file, and the name that the tests know it by.
#[derive(Clone)]
pub struct DurableFile {
    pub file: Arc<File>,
    pub path: PathBuf,
}

impl DurableFile {
    pub fn new(file: File, path: &Path) -> DurableFile {
        DurableFile { file: Arc::new(file), path: path.to_owned() }
    }

    /// A new file that only its owner can read. Never follows a link or replaces a file.
    pub fn create(path: &Path) -> io::Result<DurableFile> {
        #[cfg(test)]
        intercept(path, || Operation::Create)?;
        let mut options = File::options();
        platform::create_with_mode(options.read(true).write(true).create_new(true), 0o600);
        Ok(DurableFile::new(options.open(path)?, path))
    }

    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        #[cfg(test)]
        intercept_other(Other::Read)?;
        platform::read_exact_at(&self.file, offset, buffer)
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        #[cfg(test)]
        intercept(&self.path, || Operation::Write(offset, bytes.to_vec()))?;
        platform::write_all_at(&self.file, offset, bytes)
    }

    pub fn set_length(&self, length: u64) -> io::Result<()> {
        #[cfg(test)]
        intercept(&self.path, || Operation::SetLength(length))?;
        self.file.set_len(length)
    }

    pub fn flush(&self) -> io::Result<()> {
        #[cfg(test)]
        intercept(&self.path, || Operation::Flush)?;
        self.file.sync_data()
    }
}

/// Has the host write out streamed data while more is on its way, so that the flush that counts
/// finds little left to do. Flushing early is always safe.
#[derive(Default)]
pub struct EarlyFlush {
    bytes: u64,
    running: Option<JoinHandle<io::Result<()>>>,
}

impl EarlyFlush {
    const EVERY: u64 = 12 * MIB;

    /// Counts bytes written, and starts a flush if there are enough.
    pub fn wrote(&mut self, file: &Arc<File>, bytes: u64) {
        self.bytes += bytes;
        if self.bytes < EarlyFlush::EVERY
            || self.running.as_ref().is_some_and(|thread| !thread.is_finished())
        {
            return;
        }
        // The host reports a failed flush only once, so each thread hands on the one before's.
        let earlier = self.finish();
        let file = file.clone();
        self.running =
            thread::Builder::new().spawn(move || earlier.and_then(|()| file.sync_data())).ok();
    }

    /// Waits for the flush, and tells whether any has failed.
    pub fn finish(&mut self) -> io::Result<()> {
        self.bytes = 0;
        let joined = self.running.take().map_or(Ok(Ok(())), JoinHandle::join);
        joined.unwrap_or_else(|_| Err(io::Error::other("the flushing thread failed")))
    }
}

/// Makes the existence of `path` survive a power cut.
pub fn flush_name(path: &Path) -> io::Result<()> {
    #[cfg(test)]
    intercept(path, || Operation::FlushName)?;
    platform::flush_directory(folder_of(path))
}

/// Removes a file's name.
pub fn remove(path: &Path) -> io::Result<()> {
    #[cfg(test)]
    intercept(path, || Operation::Remove)?;
    std::fs::remove_file(path)
}

/// The folder that holds `path`.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// All that is in a folder, in order; nothing if it cannot be read.
pub fn sorted_paths_in(folder: &Path) -> Vec<PathBuf> {
    let Ok(entries) = std::fs::read_dir(folder) else { return Vec::new() };
    let mut paths: Vec<PathBuf> = entries.flatten().map(|entry| entry.path()).collect();
    paths.sort();
    paths
}
