//! Temporary files for changed blocks that do not fit in memory.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use crate::base::{Environment, KIB, MIB, Result, TemporaryFile};
#[cfg(test)]
use crate::disk::faults;

/// A spool this large is left to the layers that use it, so that it goes when they do.
const FULL: u64 = 64 * MIB;
/// Small pieces are gathered up to this size, since a write for each costs far more than a copy.
const GATHERED: usize = 256 * KIB as usize;

/// A nameless, append-only temporary file. It goes when the last layer that uses it does.
pub struct Spool {
    file: Arc<dyn TemporaryFile>,
    /// How many bytes the file has.
    written: Cell<u64>,
    /// The bytes that follow those.
    tail: RefCell<Vec<u8>>,
}

impl Spool {
    /// Where the next bytes will go.
    pub fn length(&self) -> u64 {
        self.written.get() + self.tail.borrow().len() as u64
    }

    /// If this fails, all earlier bytes can still be read.
    pub fn append(&self, bytes: &[u8]) -> Result<()> {
        #[cfg(test)]
        faults::intercept_other(faults::Other::Spool)?;

        let mut tail = self.tail.borrow_mut();
        if tail.len() + bytes.len() > GATHERED {
            self.write(&tail)?;
            tail.clear();
        }
        if bytes.len() > GATHERED {
            return self.write(bytes);
        }
        tail.extend_from_slice(bytes);
        Ok(())
    }

    fn write(&self, bytes: &[u8]) -> Result<()> {
        self.file.write_at(self.written.get(), bytes)?;
        self.written.set(self.written.get() + bytes.len() as u64);
        Ok(())
    }

    /// Reads bytes that have been appended.
    pub fn read(&self, position: u64, buffer: &mut [u8]) -> Result<()> {
        let written = self.written.get();
        let in_file = written.saturating_sub(position).min(buffer.len() as u64);
        let (from_file, from_tail) = buffer.split_at_mut(in_file as usize);

        let start = position.saturating_sub(written) as usize;
        from_tail.copy_from_slice(&self.tail.borrow()[start..][..from_tail.len()]);
        if from_file.is_empty() { Ok(()) } else { self.file.read_at(position, from_file) }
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
        let file = self.environment.host.temporary_file()?;
        let spool = Spool { file, written: Cell::new(0), tail: RefCell::default() };
        Ok(self.current.insert(Rc::new(spool)).clone())
    }

    /// Lets go of the spool if it is full, so that the next blocks go to a new one.
    pub fn retire_if_full(&mut self) {
        self.current.take_if(|spool| spool.length() > FULL);
    }
}
