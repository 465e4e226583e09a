//! Finding, on every core, which small files of an image are the same as their namesakes on the
//! host. That is most of them, in most comparisons. `diff` then looks closely at the rest.

use std::ffi::OsStr;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use super::pieces::{Piece, as_pieces};
use super::platform;
use crate::base::{InodeNo, MIB, Result, are_equal, is_zero};
use crate::fs::{FileSystem, FileType, content};

/// The files that are compared together have at most so many bytes, since pieces may take memory.
const BATCH_BYTES: u64 = 16 * MIB;
/// A thread is worth starting for so many files.
const FILES_FOR_A_THREAD: usize = 8;

struct Pair {
    index: usize,
    path: PathBuf,
    size: u64,
    pieces: Vec<Piece>,
}

/// The indexes of the pairs that surely have the same bytes. The names are those of regular files,
/// so opening one cannot wait. A pair that cannot be read is left out, like one that differs.
pub fn surely_alike(
    folder: &Path,
    fs: &dyn FileSystem,
    names: &[(&OsStr, InodeNo)],
    threads: usize,
) -> Vec<usize> {
    let (mut alike, mut batch, mut bytes) = (Vec::new(), Vec::new(), 0);
    for (index, (name, number)) in names.iter().enumerate() {
        if let Ok(inode) = content::live_inode(fs, *number)
            && inode.kind == FileType::File
            && let Ok(Some(pieces)) = as_pieces(fs, &inode)
        {
            batch.push(Pair { index, path: folder.join(name), size: inode.size, pieces });
            bytes += inode.size;
        }
        if bytes >= BATCH_BYTES || index + 1 == names.len() {
            alike.extend(compare_all(&std::mem::take(&mut batch), threads));
            bytes = 0;
        }
    }
    alike
}

fn compare_all(pairs: &[Pair], threads: usize) -> Vec<usize> {
    let next = AtomicUsize::new(0);
    let work = || {
        let (mut alike, mut buffers) = (Vec::new(), Default::default());
        while let Some(pair) = pairs.get(next.fetch_add(1, Ordering::Relaxed)) {
            if pair.is_alike(&mut buffers).unwrap_or(false) {
                alike.push(pair.index);
            }
        }
        alike
    };

    thread::scope(|scope| {
        let start = |_| thread::Builder::new().spawn_scoped(scope, work).ok();
        let others: Vec<_> =
            (1..threads.min(pairs.len() / FILES_FOR_A_THREAD)).filter_map(start).collect();
        let mut alike = work();
        alike.extend(others.into_iter().flat_map(|other| other.join().unwrap_or_default()));
        alike
    })
}

impl Pair {
    fn is_alike(&self, (theirs, ours): &mut (Vec<u8>, Vec<u8>)) -> Result<bool> {
        let file = File::open(&self.path)?;
        let metadata = file.metadata()?;
        if !metadata.is_file() || metadata.len() != self.size {
            return Ok(false);
        }
        theirs.resize(self.size as usize, 0);
        platform::read_exact_at(&file, 0, theirs)?;

        // Between the pieces there are holes.
        let mut end = 0;
        for piece in &self.pieces {
            let (start, bytes) = (piece.offset as usize, piece.bytes(ours)?);
            let is_same = |theirs| are_equal(theirs, bytes);
            if !is_zero(&theirs[end..start])
                || !theirs[start..].get(..bytes.len()).is_some_and(is_same)
            {
                return Ok(false);
            }
            end = start + bytes.len();
        }
        Ok(is_zero(&theirs[end..]))
    }
}
