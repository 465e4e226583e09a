//! Walking a host tree for `put`, on another thread, in an order that is the same on every host.

use std::cmp::Reverse;
use std::fs::{self, DirEntry};
use std::path::Path;
use std::sync::mpsc::{self, SyncSender};
use std::{mem, thread};

use super::faults::Fault;
use super::source::HostNode;
use crate::base::{About, Cancel, Error, Result};
use crate::host::platform;
use crate::session::Follow;

const FOUND_IN_BATCH: usize = 128;
const BATCHES_AHEAD: usize = 32;

/// Something under the top of a host tree.
pub struct Found {
    pub node: HostNode,
    /// How deep the file is: 0 if it is directly inside the top directory.
    pub depth: usize,
}

/// Visits all that is under `top` in name order, each directory before what is in it.
pub fn scan(
    top: &Path,
    follow: Follow,
    cancel: &Cancel,
    visit: &mut dyn FnMut(Found) -> Result<()>,
) -> Result<()> {
    thread::scope(|scope| {
        let (sender, batches) = mpsc::sync_channel(BATCHES_AHEAD);
        let walker = thread::Builder::new()
            .spawn_scoped(scope, move || walk(top, follow, cancel, &sender))?;

        for batch in batches {
            for found in batch {
                visit(found)?;
            }
        }
        walker.join().map_err(|_| Fault::ScannerFailed)?
    })
}

/// The other thread's work: walks the tree, and sends what it finds in batches.
fn walk(
    top: &Path,
    follow: Follow,
    cancel: &Cancel,
    sender: &SyncSender<Vec<Found>>,
) -> Result<()> {
    // If nobody is listening, the command has failed, and this thread only has to end.
    let send = |batch| sender.send(batch).map_err(|_| Error::Interrupted);
    // For each directory that the walk is inside, the entries that are still to be visited.
    let mut stack = vec![entries(top, cancel)?];
    // Only a link can lead back to one of those, so their real paths are kept only then.
    let real_path = |path: &Path| match follow {
        Follow::Yes => platform::real_path(path).about(path).map(Some),
        Follow::No => Ok(None),
    };
    let mut inside = vec![real_path(top)?];
    let mut batch = Vec::new();

    while let Some(remaining) = stack.last_mut() {
        let Some(entry) = remaining.pop() else {
            stack.pop();
            inside.pop();
            continue;
        };

        let path = entry.path();
        let metadata = entry.metadata().about(&path)?;
        let node = HostNode::new(path, metadata, follow)?;
        let depth = stack.len() - 1;
        if node.metadata.is_dir() {
            let real = real_path(&node.path)?;
            ensure!(real.is_none() || !inside.contains(&real), Fault::Loop { link: node.path });
            inside.push(real);
            stack.push(entries(&node.path, cancel)?);
        }

        batch.push(Found { node, depth });
        if batch.len() == FOUND_IN_BATCH {
            send(mem::take(&mut batch))?;
        }
    }
    send(batch)
}

/// A directory's entries, last name first, so that popping gives them in order.
fn entries(directory: &Path, cancel: &Cancel) -> Result<Vec<DirEntry>> {
    let mut all = Vec::new();
    for entry in fs::read_dir(directory).about(directory)? {
        cancel.check()?;
        all.push(entry.about(directory)?);
    }
    all.sort_by_cached_key(|entry| Reverse(entry.file_name()));
    Ok(all)
}
