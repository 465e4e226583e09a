//! Waiting for a pipe or a fifo in such a way that the wait can be cancelled.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::mpsc;
use std::time::Duration;

use super::platform;
use crate::base::host_file::Stream;
use crate::base::{Cancel, Result};

/// How long a wait lasts before the cancel flag is checked again.
const WAIT_MILLIS: u32 = 100;
/// A pipe that has any room takes this many bytes without blocking.
const PIPE_ATOM: usize = 512;
/// A write of this many bytes is worth a roomier pipe.
const LONG_WRITE: usize = 128 * 1024;

/// Opens a host file that exists. Opening a fifo waits for its other end, and nothing can end that
/// wait, so it is left to a thread that we can walk away from.
pub fn open(path: &Path, for_writing: bool, cancel: &Cancel) -> Result<File> {
    let mut options = File::options();
    options.read(!for_writing).write(for_writing);
    if path.is_file() {
        return Ok(options.open(path)?);
    }

    let (sender, receiver) = mpsc::channel();
    let path = path.to_owned();
    std::thread::Builder::new().spawn(move || sender.send(options.open(path)))?;
    loop {
        if let Ok(opened) = receiver.recv_timeout(Duration::from_millis(WAIT_MILLIS.into())) {
            return Ok(opened?);
        }
        cancel.check()?;
    }
}

/// Writes all of `bytes`, unless the command is cancelled while a pipe is full.
pub fn write_all(mut file: &File, mut bytes: &[u8], cancel: &Cancel) -> io::Result<()> {
    while !bytes.is_empty() {
        // Ctrl-C cuts short a write that has begun, but not one that is still waiting to begin.
        let has_room = platform::output_ready(file, WAIT_MILLIS);
        let most = match (has_room, cancel.check()) {
            (true, Ok(())) => bytes.len(),
            (true, Err(_)) => bytes.len().min(PIPE_ATOM),
            (false, Ok(())) => continue,
            (false, Err(_)) => return Err(io::ErrorKind::Interrupted.into()),
        };
        match file.write(&bytes[..most]) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(count) => bytes = &bytes[count..],
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// A file or a pipe whose writes can be cancelled.
pub struct CancellableWriter {
    file: File,
    cancel: Cancel,
    has_widened: bool,
}

impl CancellableWriter {
    pub fn new(file: File, cancel: Cancel) -> CancellableWriter {
        CancellableWriter { file, cancel, has_widened: false }
    }
}

impl Write for CancellableWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes)?;
        Ok(bytes.len())
    }

    /// Replaces the default `write_all`, which would retry a cancelled write as if interrupted.
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        if bytes.len() >= LONG_WRITE && !self.has_widened {
            platform::widen_pipe(&self.file);
            self.has_widened = true;
        }
        write_all(&self.file, bytes, &self.cancel)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A file whose reads wait for input as usual, but fail once the command is cancelled.
pub struct CancellableReader {
    pub file: File,
    pub cancel: Cancel,
}

impl Read for CancellableReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !platform::input_ready(&self.file, WAIT_MILLIS) {
            self.cancel.check().map_err(io::Error::other)?;
        }
        self.file.read(buffer)
    }
}

impl Stream for CancellableReader {
    fn is_ready(&self) -> bool {
        platform::input_ready(&self.file, 0)
    }

    fn is_terminal(&self) -> bool {
        io::IsTerminal::is_terminal(&self.file)
    }
}
