//! A real computer, as the core's [`Host`].

use std::fs::File;
use std::sync::Arc;
use std::thread;

use crate::base::{About, Host, Job, ReadAt, Result, TemporaryFile, platform};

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
