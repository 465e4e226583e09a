//! What the core asks of the computer that it runs on, which we call the host.
//!
//! Each method's own body is the answer when there is no host: temporary files are in memory, and
//! there is one thread. `host::Computer` gives the answers of a real one.

use std::sync::Arc;

use super::error::Result;
use super::temporary::{InMemory, TemporaryFile};

/// Work for another thread.
pub type Job = Box<dyn FnOnce() + Send>;

pub trait Host: Send + Sync {
    /// Room for bytes that may not fit in memory. It is given back when the file is dropped.
    fn temporary_file(&self) -> Result<Arc<dyn TemporaryFile>> {
        Ok(Arc::new(InMemory::default()))
    }

    /// How many threads can work at once. It is 0 if no thread can be started.
    fn threads(&self) -> usize {
        0
    }

    /// Starts a thread for the job. Returns false if the job has been dropped instead.
    fn spawn(&self, _job: Job) -> bool {
        false
    }
}

/// No computer at all.
#[cfg(test)]
pub struct NoHost;

#[cfg(test)]
impl Host for NoHost {}
