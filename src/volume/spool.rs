//! Temporary files for changed blocks that do not fit in memory.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use crate::base::{Environment, MIB, Result, TemporaryFile};
#[cfg(test)]
use crate::disk::faults;

/// A spool this large is left to the layers that use it, so that it goes when they do.
const FULL: u64 = 64 * MIB;

/// A nameless, append-only temporary file. It goes when the last layer that uses it does.
pub struct Spool {
    file: Arc<dyn TemporaryFile>,
    length: Cell<u64>,
}

impl Spool {
    /// Where the next bytes will go.
    pub fn length(&self) -> u64 {
        self.length.get()
    }

    pub fn append(&self, bytes: &[u8]) -> Result<()> {
        #[cfg(test)]
        faults::intercept_other(faults::Other::Spool)?;
        self.file.write_at(self.length(), bytes)?;
        self.length.set(self.length() + bytes.len() as u64);
        Ok(())
    }

    pub fn read(&self, position: u64, buffer: &mut [u8]) -> Result<()> {
        self.file.read_at(position, buffer)
    }
}

/// Hands one spool to all the layers of a volume, and makes it only when one is needed.
pub struct Spooler {
    environment: Arc<Environment>,
    current: Option<Rc<Spool>>,
}

impl Spooler {
    pub fn new(environment: Arc<Environment>) -> Spooler {
        Spooler { environment, current: None }
    }

    /// The spool to append to.
    pub fn current(&mut self) -> Result<Rc<Spool>> {
        if let Some(spool) = &self.current {
            return Ok(spool.clone());
        }
        let spool = Spool { file: self.environment.host.temporary_file()?, length: Cell::new(0) };
        Ok(self.current.insert(Rc::new(spool)).clone())
    }

    /// Lets go of the spool if it is full, so that the next blocks go to a new one.
    pub fn retire_if_full(&mut self) {
        self.current.take_if(|spool| spool.length() > FULL);
    }
}
