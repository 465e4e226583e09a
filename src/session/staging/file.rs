//! An image's file as a script has left it so far, which the host has yet to see.

use std::cell::{Cell, RefCell};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use super::final_path;
use crate::base::device::{Batch, Device, Location, Savepoint};
use crate::base::host_file::SharedFile;
use crate::base::{
    ByteOffset, Cancel, Environment, Host, ImageFile, MIB, Message, NewFile, Notes, Result,
};
use crate::disk::{DiskEdit, Overlay};

errors! {
    enum Fault {
        Invalid Torn => "a write failed half way, so none of the script's changes is kept";
    }
}

/// Its clones are handles on the same bytes.
#[derive(Clone)]
pub struct StagedFile(Rc<Staged>);

struct Staged {
    path: PathBuf,
    bytes: Rc<dyn Device>,
    destination: Destination,
    environment: Arc<Environment>,
    /// A batch failed half way, and its writes cannot be taken back.
    is_torn: Cell<bool>,
}

enum Destination {
    /// A file that exists, and stays locked. The changes lie over it.
    Old { store: Rc<dyn ImageFile>, changes: Rc<Overlay> },
    /// A file with no name, which is written directly. There is none once it has landed.
    New(RefCell<Option<Box<dyn NewFile>>>),
}

impl StagedFile {
    pub fn over(store: Rc<dyn ImageFile>, path: PathBuf, environment: &Arc<Environment>) -> Self {
        let changes = Rc::new(Overlay::new(store.clone(), environment));
        StagedFile::of(path, changes.clone(), Destination::Old { store, changes }, environment)
    }

    pub fn new(
        file: Box<dyn NewFile>,
        path: PathBuf,
        environment: &Arc<Environment>,
    ) -> Result<Self> {
        let bytes = file.device()?;
        Ok(StagedFile::of(path, bytes, Destination::New(RefCell::new(Some(file))), environment))
    }

    fn of(
        path: PathBuf,
        bytes: Rc<dyn Device>,
        destination: Destination,
        environment: &Arc<Environment>,
    ) -> StagedFile {
        let (environment, is_torn) = (environment.clone(), Cell::new(false));
        StagedFile(Rc::new(Staged { path, bytes, destination, environment, is_torn }))
    }

    pub fn path(&self) -> &Path {
        &self.0.path
    }

    /// Whether `path` leads to it, or will.
    pub fn is_for(&self, host: &dyn Host, path: &Path) -> bool {
        self.shared_file().is_some_and(|file| file.is_at(path))
            || final_path(host, path) == self.0.path
    }

    pub fn is_changed(&self) -> bool {
        match &self.0.destination {
            Destination::Old { store, changes } => {
                changes.size() != store.size() || !changes.changed().is_empty()
            }
            Destination::New(_) => true,
        }
    }

    /// Gives up its lock, for a file that is to take its place.
    pub fn let_go(&self) {
        match &self.0.destination {
            Destination::Old { store, .. } => store.unlock(),
            Destination::New(file) => file.borrow_mut().iter_mut().for_each(|file| file.unlock()),
        }
    }

    pub fn check_can_land(&self) -> Result<()> {
        ensure!(!self.0.is_torn.get(), Fault::Torn);
        self.shared_file().map_or(Ok(()), |file| file.check_unchanged())
    }

    pub fn land(&self) -> Result<()> {
        let environment = &self.0.environment;
        match &self.0.destination {
            Destination::Old { .. } if !self.is_changed() => Ok(()),
            Destination::Old { changes, .. } => {
                DiskEdit::land_whole(changes.clone(), environment, &mut |_, _| {})
            }
            Destination::New(file) => {
                // An empty batch flushes the file.
                self.0.bytes.begin_batch()?.commit()?;
                file.take().map_or(Ok(()), |file| file.finish(&environment.cancel))
            }
        }
    }
}

/// The lock is kept from the first opening to the end, whatever is mounted in between.
impl ImageFile for StagedFile {
    fn lock(&self) -> Result<()> {
        Ok(())
    }

    fn unlock(&self) {}

    fn reopen(&self, _: &Path, _: &Cancel, _: &mut Vec<Message>) -> Result<Rc<dyn ImageFile>> {
        Ok(Rc::new(self.clone()))
    }

    fn staged_path(&self) -> Option<&Path> {
        Some(self.path())
    }
}

impl Device for StagedFile {
    fn size(&self) -> u64 {
        self.0.bytes.size()
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        self.0.bytes.read(offset, buffer)
    }

    fn known_zeros(&self, offset: ByteOffset, length: u64) -> u64 {
        self.0.bytes.known_zeros(offset, length)
    }

    fn is_whole_file(&self) -> bool {
        true
    }

    fn locate(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Location> {
        self.0.bytes.locate(offset, notes)
    }

    fn shared_file(&self) -> Option<Arc<dyn SharedFile>> {
        match &self.0.destination {
            Destination::Old { store, .. } => store.shared_file(),
            Destination::New(_) => None,
        }
    }

    fn write_unreferenced(&self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        write_and_grow(&*self.0.bytes, offset, bytes)
    }

    fn resize(&self, size: u64) -> Result<()> {
        self.0.bytes.resize(size)
    }

    fn begin_batch(&self) -> Result<Box<dyn Batch + '_>> {
        let writes = Overlay::blank(0, &self.0.environment);
        Ok(Box::new(StagedBatch { file: &self.0, size: None, writes }))
    }

    fn savepoint(&self) -> Savepoint {
        Savepoint { file_length: self.size(), ..Savepoint::default() }
    }

    fn restore(&self, savepoint: Savepoint) {
        if self.size() > savepoint.file_length {
            let _ = self.resize(savepoint.file_length);
        }
    }
}

/// A write past the end makes the device longer, as it does a file.
fn write_and_grow(device: &dyn Device, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
    let end = offset.0 + bytes.len() as u64;
    if end > device.size() {
        device.resize(end)?;
    }
    device.write_unreferenced(offset, bytes)
}

/// As with a real file, its writes cannot be read until it is committed.
struct StagedBatch<'a> {
    file: &'a Staged,
    size: Option<u64>,
    writes: Overlay,
}

impl StagedBatch<'_> {
    fn apply(&self) -> Result<()> {
        let bytes = &*self.file.bytes;
        self.size.map_or(Ok(()), |size| bytes.resize(size))?;
        for range in self.writes.changed() {
            for start in range.clone().step_by(MIB as usize) {
                let piece =
                    self.writes.read_up_to(ByteOffset(start), MIB.min(range.end - start))?;
                write_and_grow(bytes, ByteOffset(start), &piece)?;
            }
        }
        Ok(())
    }
}

impl Batch for StagedBatch<'_> {
    fn set_size(&mut self, size: u64) -> Result<()> {
        self.size = Some(size);
        Ok(())
    }

    fn write(&mut self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        write_and_grow(&self.writes, offset, bytes)
    }

    fn commit(self: Box<Self>) -> Result<()> {
        self.apply().inspect_err(|_| self.file.is_torn.set(true))
    }
}
