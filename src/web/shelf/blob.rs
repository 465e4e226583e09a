//! One of the browser's files. Nothing can change it, so it needs no lock and no journal.

use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use crate::base::clock::Time;
use crate::base::device::{Device, DeviceFault, Location};
use crate::base::host_file::{Access, SharedFile, Stream, Whereabouts};
use crate::base::readers::Readers;
use crate::base::{ByteOffset, Cancel, ImageFile, Message, Notes, Result};
use crate::web::outside;

/// A path as the shelf keeps it: from the top, and without `.` or `..`.
pub fn plain_path(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for component in path.components() {
        match component {
            Component::Normal(name) => plain.push(name),
            Component::ParentDir => _ = plain.pop(),
            _ => {}
        }
    }
    plain
}

/// The worker forgets the file when the last clone is dropped.
#[derive(Clone)]
pub struct Blob(Arc<Handle>);

struct Handle {
    /// What the worker knows it by.
    number: u32,
    path: PathBuf,
    size: u64,
    modified: Time,
}

impl Drop for Handle {
    fn drop(&mut self) {
        outside::forget_file(self.number);
    }
}

impl Blob {
    pub fn new(number: u32, path: &Path, size: u64, modified: Time) -> Blob {
        Blob(Arc::new(Handle { number, path: plain_path(path), size, modified }))
    }

    pub fn number(&self) -> u32 {
        self.0.number
    }

    pub fn modified(&self) -> Time {
        self.0.modified
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let failure = outside::read_file(self.0.number, offset as f64, buffer);
        failure.map_or(Ok(()), |why| Err(io::Error::other(why)))
    }
}

impl Device for Blob {
    fn size(&self) -> u64 {
        self.0.size
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        let needed = offset + buffer.len() as u64;
        ensure!(needed.0 <= self.size(), DeviceFault::FileEnds { length: self.size(), needed });
        Ok(self.read_at(offset.0, buffer)?)
    }

    fn is_whole_file(&self) -> bool {
        true
    }

    fn locate(&self, offset: ByteOffset, _: &mut Notes) -> Result<Location> {
        Ok(if offset.0 < self.size() {
            Location::File(self.0.path.clone(), offset.0)
        } else {
            Location::End
        })
    }

    fn shared_file(&self) -> Option<Arc<dyn SharedFile>> {
        Some(self.0.clone())
    }
}

impl ImageFile for Blob {
    fn lock(&self) -> Result<()> {
        Ok(())
    }

    fn unlock(&self) {}

    fn reopen(&self, _: &Path, _: &Cancel, _: &mut Vec<Message>) -> Result<Rc<dyn ImageFile>> {
        Ok(Rc::new(self.clone()))
    }
}

/// If another program changes the file, the browser refuses to read it.
impl SharedFile for Handle {
    fn path(&self) -> PathBuf {
        Path::new("/").join(&self.path)
    }

    fn is_at(&self, path: &Path) -> bool {
        plain_path(path) == self.path
    }

    fn find(&self) -> Whereabouts {
        Whereabouts::Unmoved
    }

    fn access(&self) -> Access {
        Access::Read
    }

    fn has_sole_writer(&self) -> bool {
        false
    }

    fn readers(&self) -> Result<Readers> {
        Ok(Readers::ANYONE)
    }

    fn check_unchanged(&self) -> Result<()> {
        Ok(())
    }

    fn check_device_idle(&self) -> Result<()> {
        Ok(())
    }

    fn note_disturbed(&self) {}

    fn was_disturbed(&self) -> bool {
        false
    }

    fn is_broken(&self) -> bool {
        false
    }

    fn has_less_room_than(&self, _: u64) -> bool {
        false
    }

    fn loop_device(&self) -> Option<String> {
        None
    }
}

/// A file that is read from start to end.
pub struct Reader {
    blob: Blob,
    position: u64,
}

impl Reader {
    pub fn new(blob: Blob) -> Reader {
        Reader { blob, position: 0 }
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = (self.blob.size() - self.position).min(buffer.len() as u64);
        self.blob.read_at(self.position, &mut buffer[..count as usize])?;
        self.position += count;
        Ok(count as usize)
    }
}

impl Stream for Reader {}
