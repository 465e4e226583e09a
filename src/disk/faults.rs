//! For tests: records what `durable.rs` does on this thread, and fails one chosen operation.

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

thread_local!(static WATCH: RefCell<Option<(Log, Option<usize>)>> = const { RefCell::new(None) });

/// Runs `work`, failing its operation number `fail`, and returns all that it attempted.
pub fn watch<T>(fail: Option<usize>, work: impl FnOnce() -> T) -> (T, Log) {
    WATCH.set(Some((Vec::new(), fail)));
    let result = work();
    (result, WATCH.take().map(|(log, _)| log).unwrap_or_default())
}

pub fn intercept(path: &Path, operation: impl FnOnce() -> Operation) -> io::Result<()> {
    WATCH.with_borrow_mut(|watch| {
        let Some((log, fail)) = watch else { return Ok(()) };
        log.push((path.to_owned(), operation()));
        if *fail == Some(log.len() - 1) { Err(io::Error::other("injected fault")) } else { Ok(()) }
    })
}
