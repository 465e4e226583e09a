//! Files that any thread can read, and the temporary ones that hold what may not fit in memory.

use std::collections::btree_map::{BTreeMap, Entry};
use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::error::Result;
use super::{is_zero, text};

/// A file that is read by offset, so that threads can share it.
pub trait ReadAt: Send + Sync {
    /// Fills `buffer`, or fails if the file ends first.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()>;
}

/// A file without a name. What has never been written is a hole, and takes no room.
pub trait TemporaryFile: ReadAt {
    /// Writes all the bytes, and lengthens the file if need be.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()>;

    /// Cuts the file short, or lengthens it with a hole.
    fn set_length(&self, length: u64) -> Result<()>;

    /// Where data starts at or after `offset`, or `None` if only a hole follows.
    fn next_data(&self, offset: u64) -> Option<u64>;
}

/// A file in memory is kept in pages of this many bytes.
const PAGE: usize = 64 * 1024;

/// The memory that some temporary files may take between them. Clones share it.
#[derive(Clone)]
pub struct Room {
    most: u64,
    taken: Arc<AtomicU64>,
}

impl Room {
    pub fn of(bytes: u64) -> Room {
        Room { most: bytes, taken: Arc::default() }
    }
}

/// A page of a file, which has its share of the room until it is dropped.
struct Page {
    bytes: Vec<u8>,
    room: Room,
}

impl Page {
    fn new(room: &Room) -> Result<Page> {
        let taken = room.taken.fetch_add(PAGE as u64, Ordering::Relaxed);
        let mut page = Page { bytes: Vec::new(), room: room.clone() };
        if taken >= room.most {
            let most = text::size(room.most);
            let why =
                format!("scratch changes, unpacked images and new files may take only {most} here");
            bail!(io::Error::new(ErrorKind::StorageFull, why));
        }

        // Running out of memory is an error like a full disk, and must not end the program.
        page.bytes.try_reserve_exact(PAGE).map_err(io::Error::from)?;
        page.bytes.resize(PAGE, 0);
        Ok(page)
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        self.room.taken.fetch_sub(PAGE as u64, Ordering::Relaxed);
    }
}

/// A temporary file for a program that has no disk to put one on.
pub struct InMemory {
    pages: Mutex<Pages>,
    room: Room,
}

#[derive(Default)]
struct Pages {
    /// The pages that have been written, by number.
    written: BTreeMap<u64, Page>,
    length: u64,
}

impl InMemory {
    pub fn within(room: Room) -> InMemory {
        InMemory { pages: Mutex::default(), room }
    }

    fn pages(&self) -> MutexGuard<'_, Pages> {
        self.pages.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The page that holds a byte, and the byte's place in that page.
fn page_of(offset: u64) -> (u64, usize) {
    (offset / PAGE as u64, (offset % PAGE as u64) as usize)
}

impl ReadAt for InMemory {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let pages = self.pages();
        let end = offset.saturating_add(buffer.len() as u64);
        ensure!(end <= pages.length, io::Error::from(ErrorKind::UnexpectedEof));

        let mut done = 0;
        while done < buffer.len() {
            let (number, within) = page_of(offset + done as u64);
            let count = (PAGE - within).min(buffer.len() - done);
            let part = &mut buffer[done..][..count];
            match pages.written.get(&number) {
                Some(page) => part.copy_from_slice(&page.bytes[within..][..count]),
                None => part.fill(0),
            }
            done += count;
        }
        Ok(())
    }
}

impl TemporaryFile for InMemory {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let mut pages = self.pages();
        let mut done = 0;
        while done < bytes.len() {
            let (number, within) = page_of(offset + done as u64);
            let count = (PAGE - within).min(bytes.len() - done);
            let part = &bytes[done..][..count];

            // Zeros that fall in a hole need no page.
            if pages.written.contains_key(&number) || !is_zero(part) {
                let page = match pages.written.entry(number) {
                    Entry::Occupied(old) => old.into_mut(),
                    Entry::Vacant(hole) => hole.insert(Page::new(&self.room)?),
                };
                page.bytes[within..][..count].copy_from_slice(part);
            }
            done += count;
            pages.length = pages.length.max(offset + done as u64);
        }
        Ok(())
    }

    fn set_length(&self, length: u64) -> Result<()> {
        let mut pages = self.pages();
        let (last, within) = page_of(length);
        pages.written.split_off(&(last + 1));

        // What is cut off must not show again if the file grows.
        if let Some(page) = pages.written.get_mut(&last) {
            page.bytes[within..].fill(0);
        }
        pages.length = length;
        Ok(())
    }

    fn next_data(&self, offset: u64) -> Option<u64> {
        let pages = self.pages();
        let (number, _) = pages.written.range(page_of(offset).0..).next()?;
        Some(offset.max(number * PAGE as u64))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_in_memory_reads_as_a_vector_would() {
        let mut random = fastrand::Rng::with_seed(1);
        let (file, mut model) = (InMemory::within(Room::of(u64::MAX)), Vec::new());
        for round in 1..=200 {
            let offset = random.usize(..6 * PAGE);
            if round % 5 == 0 {
                file.set_length(offset as u64).unwrap();
                model.resize(offset, 0);
            } else {
                let bytes = vec![round; random.usize(1..2 * PAGE)];
                file.write_at(offset as u64, &bytes).unwrap();
                model.resize(model.len().max(offset + bytes.len()), 0);
                model[offset..][..bytes.len()].copy_from_slice(&bytes);
            }

            let mut found = vec![0xff; model.len()];
            file.read_at(0, &mut found).unwrap();
            assert!(found == model, "round {round}");
            assert!(file.read_at(1, &mut found).is_err());
        }
    }

    #[test]
    fn files_share_their_room_and_give_it_back() {
        let room = Room::of(2 * PAGE as u64);
        let (first, second) = (InMemory::within(room.clone()), InMemory::within(room));
        first.write_at(0, &[1; PAGE + 1]).unwrap();
        second.write_at(0, &[0; PAGE]).unwrap();
        assert!(second.write_at(0, b"a").unwrap_err().to_string().contains("128 KiB"));

        drop(first);
        second.write_at(0, &[1; 2 * PAGE]).unwrap();
    }

    #[test]
    fn what_was_never_written_is_a_hole() {
        let file = InMemory::within(Room::of(u64::MAX));
        file.write_at(1 << 40, b"far").unwrap();
        assert_eq!(file.next_data(5), Some(1 << 40));
        assert_eq!(file.next_data(1 << 41), None);
    }
}
