//! The only calls that change an image or its journal. Crash safety is a matter of their order,
//! so the tests record, fail and reorder exactly these. Every read ends here too.

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Weak};
use std::{io, thread};

use crate::base::host_path::folder_of;
use crate::base::{KIB, MIB};
#[cfg(test)]
use crate::disk::faults::{Operation, Other, intercept, intercept_other};
use crate::host::platform;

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
/// finds little left to do. Writing early is always safe, and that flush reports any failure.
#[derive(Default)]
pub struct WriteBehind {
    /// The bytes written since the thread was last told, and a range that they all lie in.
    count: u64,
    within: Option<Range<u64>>,
    thread: Option<Sender<Range<u64>>>,
}

impl WriteBehind {
    const EVERY: u64 = 2 * MIB;
    /// A short write keeps the disk as busy as one of this length.
    const LEAST_COST: u64 = 32 * KIB;

    /// Records a write. Every `EVERY` bytes, it has the thread start writing them to the disk.
    pub fn wrote(&mut self, file: &Arc<File>, bytes: Range<u64>) {
        self.count += WriteBehind::LEAST_COST.max(bytes.end - bytes.start);
        let earlier = self.within.take().unwrap_or(bytes.clone());
        let within = earlier.start.min(bytes.start)..earlier.end.max(bytes.end);
        if self.count < WriteBehind::EVERY {
            self.within = Some(within);
            return;
        }

        self.count = 0;
        let _ = self.thread.get_or_insert_with(|| start_thread(Arc::downgrade(file))).send(within);
    }
}

/// Starts the write-behind thread, which ends with the sender and does not keep the file open.
fn start_thread(file: Weak<File>) -> Sender<Range<u64>> {
    let (sender, ranges) = mpsc::channel();
    let _ = thread::Builder::new().spawn(move || {
        for bytes in ranges {
            if let Some(file) = file.upgrade() {
                platform::start_writing_out(&file, bytes);
            }
        }
    });
    sender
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
