//! A real computer, as the core's [`Host`].

use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::image_file::{HostFile, Store, UnfinishedFile};
use super::platform;
use super::waiting::{self, CancellableReader};
use crate::base::host_file::{Access, Stream};
use crate::base::readers::Readers;
use crate::base::{
    About, Cancel, Found, Host, ImageFile, Job, Message, NewFile, ReadAt, Result, TemporaryFile,
    Use,
};

errors! {
    enum Fault {
        Invalid NotAFile => "is not a regular file";
    }
}

/// What errors call a temporary file.
const TEMPORARY: &str = "a temporary file";

/// The computer that this process runs on.
pub struct Computer;

impl Host for Computer {
    fn temporary_file(&self) -> Result<Arc<dyn TemporaryFile>> {
        Ok(Arc::new(Nameless(tempfile::tempfile().about(TEMPORARY)?)))
    }

    fn threads(&self) -> usize {
        thread::available_parallelism().map_or(1, usize::from)
    }

    fn spawn(&self, job: Job) -> bool {
        thread::Builder::new().spawn(job).is_ok()
    }

    fn wait(&self, time: Duration) -> Result<()> {
        thread::sleep(time);
        Ok(())
    }

    fn memory_in_use(&self) -> Option<u64> {
        platform::memory_in_use()
    }

    fn open_image(
        &self,
        path: &Path,
        used: Use,
        cancel: &Cancel,
        notices: &mut Vec<Message>,
    ) -> Result<Rc<dyn ImageFile>> {
        let access = match used {
            Use::Image(access) => access,
            Use::PartOf(_) => Access::Read,
        };
        let file = HostFile::open(path, access, cancel)?;
        Ok(Rc::new(Store::open(file, path, used, notices)?))
    }

    fn create_file(
        &self,
        path: &Path,
        overwrite: bool,
        readers: Readers,
    ) -> Result<Box<dyn NewFile>> {
        Ok(Box::new(UnfinishedFile::new(path, overwrite, readers)?))
    }

    fn create_folder(&self, path: &Path) -> Result<()> {
        Ok(std::fs::create_dir_all(path)?)
    }

    fn open_stream(&self, path: &Path, cancel: &Cancel) -> Result<Box<dyn Stream>> {
        let file = waiting::open(path, false, cancel)?;
        Ok(Box::new(CancellableReader { file, cancel: cancel.clone() }))
    }

    fn peek(&self, path: &Path, offset: u64, length: u64) -> Result<Vec<u8>> {
        // Opening anything else, such as a fifo, could wait for ever.
        ensure!(path.metadata()?.is_file(), Fault::NotAFile);

        let mut bytes = vec![0; length as usize];
        let count = platform::read_fully_at(&File::open(path)?, offset, &mut bytes)?;
        bytes.truncate(count);
        Ok(bytes)
    }

    fn look_at(&self, path: &Path) -> Result<Found> {
        let metadata = path.metadata()?;
        if metadata.is_file() {
            Ok(Found::File { length: metadata.len() })
        } else if metadata.is_dir() {
            Ok(Found::Directory)
        } else {
            Ok(Found::Special)
        }
    }

    fn has_name(&self, path: &Path) -> bool {
        path.symlink_metadata().is_ok()
    }

    fn names_in(&self, folder: &Path) -> Vec<OsString> {
        // Joining makes the empty path stand for the current directory.
        let Ok(entries) = Path::new(".").join(folder).read_dir() else { return Vec::new() };
        let mut names: Vec<OsString> = entries.flatten().map(|entry| entry.file_name()).collect();
        names.sort();
        names
    }

    fn real_path(&self, path: &Path) -> Result<PathBuf> {
        Ok(platform::real_path(path)?)
    }

    fn absolute_path(&self, path: &Path) -> Result<PathBuf> {
        Ok(std::path::absolute(path)?)
    }

    fn is_same_file(&self, one: &Path, other: &Path) -> bool {
        one.is_file() && File::open(one).is_ok_and(|file| platform::is_file_at(&file, other))
    }

    fn home(&self) -> Option<PathBuf> {
        std::env::home_dir()
    }
}

/// A file in the folder for temporary files. It has no name, so it goes when it is closed.
struct Nameless(File);

impl ReadAt for Nameless {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        platform::read_exact_at(&self.0, offset, buffer).about(TEMPORARY)
    }
}

impl TemporaryFile for Nameless {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        platform::write_all_at(&self.0, offset, bytes).about(TEMPORARY)
    }

    fn set_length(&self, length: u64) -> Result<()> {
        self.0.set_len(length).about(TEMPORARY)
    }

    fn next_data(&self, offset: u64) -> Option<u64> {
        platform::next_data(&self.0, offset)
    }
}
