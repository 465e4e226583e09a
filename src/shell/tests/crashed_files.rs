//! What a power cut may leave of an image and its journal, from a record of every write and flush.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use crate::base::is_zero;
use crate::disk::faults::Operation;
use crate::host::platform;

const SECTOR: usize = 512;

/// A file, by sector, so that one of 64 MiB costs only what it holds.
#[derive(Clone, Default, Hash)]
pub struct Sparse {
    pub length: u64,
    sectors: BTreeMap<u64, [u8; SECTOR]>,
}

impl Sparse {
    pub fn write(&mut self, offset: u64, bytes: &[u8], mut lands: impl FnMut() -> bool) {
        let (mut at, mut rest) = (offset, bytes);
        while !rest.is_empty() {
            let within = at as usize % SECTOR;
            let (part, after) = rest.split_at(rest.len().min(SECTOR - within));
            if lands() {
                if !is_zero(part) || self.sectors.contains_key(&(at / 512)) {
                    self.sectors.entry(at / 512).or_insert([0; SECTOR])[within..][..part.len()]
                        .copy_from_slice(part);
                }
                self.length = self.length.max(at + part.len() as u64);
            }
            (at, rest) = (at + part.len() as u64, after);
        }
    }

    pub fn store(&self, path: &Path) {
        let file = File::create(path).unwrap();
        let sectors: Vec<_> = self.sectors.iter().collect();
        for run in sectors.chunk_by(|a, b| a.0 + 1 == *b.0) {
            let bytes: Vec<u8> = run.iter().flat_map(|(_, sector)| **sector).collect();
            platform::write_all_at(&file, run[0].0 * 512, &bytes).unwrap();
        }
        file.set_len(self.length).unwrap();
    }
}

/// The image, and the journal if there is one, after these operations. An operation that no later
/// flush covers takes effect, sector by sector, only where `lands` says so.
pub fn after_crash(
    start: &Sparse,
    image: &Path,
    log: &[(PathBuf, Operation)],
    mut lands: impl FnMut() -> bool,
) -> (Sparse, Option<Sparse>) {
    let (mut disk, mut journal, mut named) = (start.clone(), Sparse::default(), None);
    for (index, (path, operation)) in log.iter().enumerate() {
        let later =
            || log[index..].iter().filter(|(other, _)| other == path).map(|(_, later)| later);
        let flushed = later()
            .take_while(|later| !matches!(later, Operation::Create))
            .any(|later| matches!(later, Operation::Flush));
        let name_flushed = later().any(|later| matches!(later, Operation::FlushName));
        let file = if path == image { &mut disk } else { &mut journal };
        match operation {
            Operation::Write(offset, bytes) => file.write(*offset, bytes, || flushed || lands()),
            Operation::SetLength(length) if flushed || lands() => {
                file.sectors.split_off(&length.div_ceil(512));
                file.length = *length;
            }
            Operation::Create => {
                let old = std::mem::take(file);
                named = if name_flushed || lands() {
                    Some(None)
                } else {
                    named.map(|kept: Option<Sparse>| kept.or(Some(old)))
                };
            }
            Operation::Remove if name_flushed || lands() => named = None,
            _ => {}
        }
    }
    (disk, named.map(|kept| kept.unwrap_or(journal)))
}
