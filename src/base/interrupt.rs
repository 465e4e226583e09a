//! Ctrl-C, SIGTERM and SIGHUP. A handler only raises a flag. Block access and output look at it and
//! fail, which rolls the command back like any other error.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, mpsc};
use std::time::Duration;

use signal_hook::consts::SIGINT;

use super::{Error, Result, platform};

/// How long a wait lasts before the flag is looked at again.
const WAIT_MILLIS: u32 = 100;
/// A pipe that has any room takes this many bytes without blocking.
const PIPE_ATOM: usize = 512;

static RAISED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
/// Unlike Ctrl-C, the other signals end the program even at the prompt.
static TERMINATING: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Catches the signals from now on. With `twice_exits`, a second Ctrl-C ends the process at once.
pub fn catch(twice_exits: bool) -> Result<()> {
    if twice_exits {
        signal_hook::flag::register_conditional_shutdown(SIGINT, 130, Arc::clone(&RAISED))?;
    }
    signal_hook::flag::register(SIGINT, Arc::clone(&RAISED))?;
    for signal in platform::termination_signals() {
        signal_hook::flag::register(signal, Arc::clone(&TERMINATING))?;
        signal_hook::flag::register(signal, Arc::clone(&RAISED))?;
    }
    Ok(())
}

#[inline]
pub fn check() -> Result<()> {
    if RAISED.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
}

pub fn is_terminating() -> bool {
    TERMINATING.load(Ordering::Relaxed)
}

pub fn clear() {
    RAISED.store(is_terminating(), Ordering::Relaxed);
}

/// Opens a host file that exists. Opening a fifo waits for its other end, and no signal ends that
/// wait, so it is left to a thread that we can walk away from.
pub fn open(path: &Path, for_writing: bool) -> Result<File> {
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
        check()?;
    }
}

/// Writes all of `bytes`, unless a signal comes while a pipe is full.
pub fn write_all(mut file: &File, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        // A signal cuts short a write that has begun, but not one that is still waiting to begin.
        let has_room = platform::output_ready(file, WAIT_MILLIS);
        let most = match (has_room, check()) {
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

/// A file whose reads wait for input as usual, but fail once a signal has come.
pub struct Patient(pub File);

impl Read for Patient {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            check().map_err(io::Error::other)?;
            if platform::input_ready(&self.0, WAIT_MILLIS) {
                return self.0.read(buffer);
            }
        }
    }
}
