//! For tests: records what `host/image_file/durable.rs` does on this thread, and fails one chosen operation.

use std::cell::RefCell;
use std::io;
use std::path::{Path, PathBuf};

#[derive(Clone, Debug)]
pub enum Operation {
    Create,
    Write(u64, Vec<u8>),
    SetLength(u64),
    Flush,
    FlushName,
    Remove,
}

pub type Log = Vec<(PathBuf, Operation)>;

/// An operation that a crash cannot affect, but that can fail.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Other {
    Read,
    Spool,
}

/// What is to go wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    None,
    /// The operation with this index in the log.
    Write(usize),
    /// The read that follows so many others.
    Read(usize),
    /// There is no memory to hold blocks, and the host's disk is full after so many more writes to
    /// a spool or a new journal.
    NoSpace(usize),
}

thread_local!(static WATCH: RefCell<Option<(Log, Fault)>> = const { RefCell::new(None) });

/// Runs `work` with a fault, and returns all the changes that it attempted.
pub fn watch<T>(fault: Fault, work: impl FnOnce() -> T) -> (T, Log) {
    WATCH.set(Some((Vec::new(), fault)));
    let result = work();
    (result, WATCH.take().map(|(log, _)| log).unwrap_or_default())
}

pub fn is_memory_short() -> bool {
    WATCH.with_borrow(|watch| matches!(watch, Some((_, Fault::NoSpace(_)))))
}

fn injected() -> io::Result<()> {
    Err(io::Error::other("injected fault"))
}

fn use_space(fault: &mut Fault) -> io::Result<()> {
    match fault {
        Fault::NoSpace(0) => return injected(),
        Fault::NoSpace(left) => *left -= 1,
        _ => {}
    }
    Ok(())
}

pub fn intercept(path: &Path, operation: impl FnOnce() -> Operation) -> io::Result<()> {
    WATCH.with_borrow_mut(|watch| {
        let Some((log, fault)) = watch else { return Ok(()) };
        log.push((path.to_owned(), operation()));
        if let Some((_, Operation::Create)) = log.last() {
            use_space(fault)?;
        }
        if *fault == Fault::Write(log.len() - 1) { injected() } else { Ok(()) }
    })
}

pub fn intercept_other(operation: Other) -> io::Result<()> {
    WATCH.with_borrow_mut(|watch| {
        let Some((_, fault)) = watch else { return Ok(()) };
        match (operation, *fault) {
            (Other::Spool, _) => use_space(fault),
            (Other::Read, Fault::Read(0)) => {
                *fault = Fault::None;
                injected()
            }
            (Other::Read, Fault::Read(before)) => {
                *fault = Fault::Read(before - 1);
                Ok(())
            }
            _ => Ok(()),
        }
    })
}
