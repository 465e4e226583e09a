//! Output that is kept until its command has ended.

use std::sync::Arc;

use crate::base::{Environment, Host, MIB, Result, TemporaryFile};

/// The bytes that a command has printed. The first are in memory, and the rest in a temporary file.
pub struct Held {
    start: Vec<u8>,
    rest: Option<Arc<dyn TemporaryFile>>,
    rest_length: u64,
    /// How many more bytes it will take.
    room: u64,
    host: Arc<dyn Host>,
}

impl Held {
    /// It takes at most `room` bytes.
    pub fn new(room: u64, environment: &Environment) -> Held {
        Held { start: Vec::new(), rest: None, rest_length: 0, room, host: environment.host.clone() }
    }

    pub(super) fn add(&mut self, bytes: &[u8]) -> Result<()> {
        ensure!(bytes.len() as u64 <= self.room, Full, "the output is larger than the disk");
        self.room -= bytes.len() as u64;

        let (head, tail) = bytes.split_at(bytes.len().min(MIB as usize - self.start.len()));
        self.start.extend_from_slice(head);
        if tail.is_empty() {
            return Ok(());
        }

        let file = match &self.rest {
            Some(file) => file,
            None => self.rest.insert(self.host.temporary_file()?),
        };
        file.write_at(self.rest_length, tail)?;
        self.rest_length += tail.len() as u64;
        Ok(())
    }

    /// Visits the bytes in order, at most a MiB at a time.
    pub fn each_chunk(self, mut visit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut chunk = self.start;
        if !chunk.is_empty() {
            visit(&chunk)?;
        }

        let Some(file) = self.rest else { return Ok(()) };
        for offset in (0..self.rest_length).step_by(MIB as usize) {
            chunk.truncate(MIB.min(self.rest_length - offset) as usize);
            file.read_at(offset, &mut chunk)?;
            visit(&chunk)?;
        }
        Ok(())
    }
}
