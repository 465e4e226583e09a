//! Walking a host tree for `put`, on another thread, in an order that is the same on every host.

use std::fs::{self, DirEntry, Metadata};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread;

use crate::base::{About, Error, Result, interrupt};

const BATCH: usize = 128;
const BATCHES_AHEAD: usize = 8;

pub struct Found {
    pub path: PathBuf,
    pub metadata: Metadata,
    /// 0 directly inside the top.
    pub depth: usize,
}

/// A directory's entries, last name first.
fn entries(directory: &Path) -> Result<Vec<DirEntry>> {
    let mut all = Vec::new();
    for entry in fs::read_dir(directory).about(directory)? {
        interrupt::check()?;
        all.push(entry.about(directory)?);
    }
    all.sort_by_cached_key(|entry| std::cmp::Reverse(entry.file_name()));
    Ok(all)
}

fn walk(top: &Path, send: &dyn Fn(Vec<Found>) -> Result<()>) -> Result<()> {
    let (mut open, mut batch) = (vec![entries(top)?], Vec::new());
    while let Some(directory) = open.last_mut() {
        let Some(entry) = directory.pop() else {
            open.pop();
            continue;
        };
        let (path, depth) = (entry.path(), open.len() - 1);
        let metadata = entry.metadata().map_err(|error| Error::from(error).about(&path))?;
        if metadata.is_dir() {
            open.push(entries(&path)?);
        }
        batch.push(Found { path, metadata, depth });
        if batch.len() == BATCH {
            send(std::mem::take(&mut batch))?;
        }
    }
    send(batch)
}

/// Visits all that is under `top` in name order, each directory before what is in it.
pub fn scan(top: &Path, visit: &mut dyn FnMut(Found) -> Result<()>) -> Result<()> {
    thread::scope(|scope| {
        let (sender, batches) = mpsc::sync_channel(BATCHES_AHEAD);
        let walker = thread::Builder::new().spawn_scoped(scope, move || {
            walk(top, &|batch| sender.send(batch).map_err(|_| Error::Interrupted))
        })?;
        batches.into_iter().flatten().try_for_each(visit)?;
        walker.join().unwrap_or_else(|_| bail!(Invalid, "the scanning thread failed"))
    })
}
