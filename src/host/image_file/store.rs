//! A host file as a device, at the bottom of the stack. It can be written in two ways.
//!
//! Bytes that nothing refers to yet go straight into the file. A batch of other writes goes into
//! the crash journal first.

use std::cell::{Cell, RefCell};
use std::fs::File;
use std::io::{Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use super::durable::WriteBehind;
use super::file::HostFile;
use super::holes::FilledHoles;
use super::journal::{Journal, Lengths, Writer};
use super::lock::{self, Lock, Purpose};
use super::mark::Mark;
use super::recovery;
use crate::base::device::{Batch, Device, DeviceFault, FileRange, Location, Savepoint};
use crate::base::host_file::{Access, SharedFile, Whereabouts};
use crate::base::{
    About, ByteOffset, Cancel, Error, ImageFile, Message, Notes, ReadAt, Result, Use, text,
};
use crate::host::platform;

const LONG_WRITE: usize = 128 * 1024;

errors! {
    enum Fault {
        Invalid Empty => "is an empty file";
        Invalid Unmeasured => "is a device that is empty, or whose size the host does not tell";
        ReadOnly Gone => "another program has deleted or replaced the image";
    }
}
messages! {
    enum Notice {
        OtherWriter { path: PathBuf }
            => "another program is writing {}, and may have left it inconsistent for now",
               text::host_path(path);
    }
}

/// A host file, with its lock and what a crash may have left of its journal.
pub struct Store {
    file: Arc<HostFile>,
    /// The file's path, as the user gave it.
    path: PathBuf,
    length: Cell<u64>,
    /// A half-applied journal that a reader lays over the file.
    recovered: Option<Journal>,
    filled: RefCell<FilledHoles>,
    unflushed: Cell<bool>,
    write_behind: RefCell<WriteBehind>,
    /// Why the file must be locked, or `None` if it needs no lock.
    purpose: Option<Purpose>,
    lock: RefCell<Option<Lock>>,
}

impl Store {
    fn new(file: HostFile, path: &Path, purpose: Option<Purpose>) -> Result<Store> {
        let length = file.handle().seek(SeekFrom::End(0))?;
        Ok(Store {
            file: Arc::new(file),
            path: path.to_owned(),
            length: Cell::new(length),
            recovered: None,
            filled: RefCell::default(),
            unflushed: Cell::new(false),
            write_behind: RefCell::default(),
            purpose,
            lock: RefCell::default(),
        })
    }

    /// A file that nobody else knows of yet, and that therefore needs no journal.
    pub fn private(file: File, path: &Path) -> Result<Store> {
        Store::new(HostFile::private(file, path), path, None)
    }

    /// An image, or a part of one, that is known by `path`.
    pub fn open(
        file: HostFile,
        path: &Path,
        used: Use,
        notices: &mut Vec<Message>,
    ) -> Result<Store> {
        let purpose = match used {
            Use::Image(Access::Write) => Some(Purpose::Writing),
            Use::PartOf(Access::Write) => Some(Purpose::Parent),
            Use::Image(Access::Read) | Use::PartOf(Access::Read) => None,
        };
        Store::new(file, path, purpose)?.lock_and_recover(notices)
    }

    fn lock_and_recover(mut self, notices: &mut Vec<Message>) -> Result<Store> {
        self.lock()?;
        if self.file.access() == Access::Write {
            recovery::check_journal_can_be_kept(&self.file)?;
        } else if lock::has_foreign_writer(self.file.handle()) {
            notices.push(Notice::OtherWriter { path: self.path.clone() }.into());
        }

        ensure!(self.size() > 0 || !self.file.is_device(), Fault::Unmeasured);
        ensure!(self.size() > 0, Fault::Empty);
        self.recovered = recovery::recover(&self.file, self.size(), notices)?;
        self.file.note_flushed();

        // A batch that was cut short may have been about to change the length.
        match self.recovered.as_ref().and_then(|journal| journal.lengths) {
            Some(lengths) => self.length.set(lengths.new),
            None if self.file.access() == Access::Write => {
                self.length.set(self.file.handle().seek(SeekFrom::End(0))?);
            }
            None => {}
        }
        Ok(self)
    }

    /// The name that the user gave, or the file's new one if it has been renamed since.
    fn current_path(&self) -> PathBuf {
        if self.file.is_at(&self.path) { self.path.clone() } else { self.file.path() }
    }

    /// Whether the file itself has these bytes, with no journal laid over them.
    fn holds_plainly(&self, offset: ByteOffset, length: u64) -> bool {
        let bytes = offset.0..(offset + length).0;
        let is_overlaid = self.recovered.as_ref().is_some_and(|journal| journal.touches(&bytes));
        bytes.end <= self.surely_stored() && !is_overlaid
    }

    /// How many bytes the file has for certain. A recovered journal may stand for more.
    fn surely_stored(&self) -> u64 {
        let lengths = self.recovered.as_ref().and_then(|journal| journal.lengths);
        lengths.map_or(self.size(), |lengths| lengths.old.min(lengths.new))
    }

    /// Starts the journal for a batch, beside whatever name the file has now.
    fn start_journal(&self) -> Result<Option<Writer>> {
        let image = &*self.file;
        if image.is_private() {
            return Ok(None);
        }
        if let Whereabouts::Deleted | Whereabouts::Replaced = image.find() {
            bail!(Fault::Gone);
        }
        image.check_unchanged()?;
        image.check_device_idle()?;
        recovery::check_journal_can_be_kept(image)?;

        let Some(path) = recovery::journal_path(image) else { return Ok(None) };
        if path.symlink_metadata().is_ok() {
            // This journal was left by an earlier file that had the name ours has now.
            recovery::set_aside(&path).about(&path)?;
        }
        Ok(Some(Writer::create(&path, image.handle()).about(&path)?))
    }

    fn flush_new_data(&self) -> Result<()> {
        if self.unflushed.replace(false) {
            self.file.durable.flush()?;
        }
        Ok(())
    }

    /// Seals the journal, and then copies it into the image.
    fn land(&self, mut writer: Writer) -> Result<()> {
        let image = &self.file;
        if let Some(mark) = writer.mark() {
            place_mark(image, &mark)?;
        }
        writer.seal(self.size())?;

        // Sealing was slow, so check again that nobody has written the file, and hold off readers.
        let _landing = image.warn_readers()?;

        let journal = writer.into_journal();
        if let Err(refusal) = journal.set_length(&image.durable) {
            // The host allows no file of that length, and the image is still as it was.
            Mark::remove(image.handle());
            let _ = image.take_stamp().and_then(|()| journal.remove());
            return Err(refusal.into());
        }
        if let Some(lengths) = journal.lengths {
            self.length.set(lengths.new);
        }

        let applied = journal.apply(&image.durable);
        if applied.is_ok() {
            Mark::remove(image.handle());
        }
        let stamped = image.take_stamp();
        image.note_flushed();
        applied
            .and(stamped)
            .and_then(|()| journal.remove())
            .map_err(|error| Error::HalfWritten(Box::new(error.into())))
    }
}

impl ImageFile for Store {
    fn lock(&self) -> Result<()> {
        if let Some(purpose) = self.purpose {
            self.unlock();
            self.lock.replace(Some(Lock::take(self.file.handle(), &self.file.path(), purpose)?));
        }
        Ok(())
    }
    fn unlock(&self) {
        self.lock.take();
    }

    fn reopen(
        &self,
        path: &Path,
        cancel: &Cancel,
        notices: &mut Vec<Message>,
    ) -> Result<Rc<dyn ImageFile>> {
        let file = self.file.reopen(cancel)?;
        Ok(Rc::new(Store::new(file, path, self.purpose)?.lock_and_recover(notices)?))
    }
}

impl Device for Store {
    fn size(&self) -> u64 {
        self.length.get()
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        let end = offset + buffer.len() as u64;
        ensure!(end.0 <= self.size(), DeviceFault::FileEnds { length: self.size(), needed: end });

        let Some(journal) = &self.recovered else { return self.file.read_at(offset.0, buffer) };

        let present = self.surely_stored().saturating_sub(offset.0).min(buffer.len() as u64);
        let (stored, gained) = buffer.split_at_mut(present as usize);
        self.file.read_at(offset.0, stored)?;
        gained.fill(0);
        Ok(journal.overlay(offset.0, buffer)?)
    }

    /// Counts the zeros at `offset` without reading them, by asking the host for the file's holes.
    fn known_zeros(&self, offset: ByteOffset, length: u64) -> u64 {
        if !self.holds_plainly(offset, length) {
            return 0;
        }
        let hole = match platform::next_data(self.file.handle(), offset.0) {
            Some(data) => data.saturating_sub(offset.0).min(length),
            None => length,
        };
        if hole > 0 && self.file.check_unchanged().is_ok() { hole } else { 0 }
    }

    fn is_whole_file(&self) -> bool {
        true
    }

    fn locate(&self, offset: ByteOffset, _notes: &mut Notes) -> Result<Location> {
        if !self.holds_plainly(offset, 1) {
            return Ok(Location::Memory);
        }
        Ok(Location::File(self.current_path(), offset.0))
    }

    fn file_range(&self, offset: ByteOffset, length: u64) -> Option<FileRange> {
        if !self.holds_plainly(offset, length) {
            return None;
        }
        Some(FileRange { file: self.file.clone(), offset: offset.0, length })
    }

    fn shared_file(&self) -> Option<Arc<dyn SharedFile>> {
        if self.file.is_private() { None } else { Some(self.file.clone()) }
    }

    fn write_unreferenced(&self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        let end = offset + bytes.len() as u64;
        let fills_hole = !self.file.is_private()
            && self.filled.borrow_mut().note_write(self.file.handle(), offset.0..end.0);

        // Record the new length first, since a write that fails half way may still grow the file.
        self.length.set(self.size().max(end.0));
        self.unflushed.set(true);
        self.file.change(|file| {
            // The host finds room for a long write more quickly at once than page by page.
            if fills_hole && bytes.len() >= LONG_WRITE {
                platform::reserve_space(&file.file, offset.0..end.0)?;
            }
            file.write(offset.0, bytes)
        })?;
        self.write_behind.borrow_mut().wrote(&self.file.durable.file, offset.0..end.0);
        Ok(())
    }

    fn resize(&self, size: u64) -> Result<()> {
        self.unflushed.set(true);
        self.file.change(|file| file.set_length(size))?;
        self.length.set(size);
        Ok(())
    }

    fn begin_batch(&self) -> Result<Box<dyn Batch + '_>> {
        Ok(Box::new(FileBatch { store: self, journal: self.start_journal()? }))
    }

    fn savepoint(&self) -> Savepoint {
        let filled_holes = self.filled.borrow().filled.clone();
        Savepoint { file_length: self.size(), filled_holes, table_changes: Vec::new() }
    }

    /// Gives back the space taken since the savepoint. A failure only leaves bytes that nothing
    /// refers to. If another program has written the file, nothing is touched.
    fn restore(&self, savepoint: Savepoint) {
        if self.size() > savepoint.file_length {
            let _ = self.resize(savepoint.file_length);
        }
        let _ = self.file.change(|file| {
            self.filled.borrow_mut().give_back(&file.file, savepoint.filled_holes);
            Ok(())
        });
    }
}

struct FileBatch<'a> {
    store: &'a Store,
    /// The batch's journal. A private file has none, and is written directly.
    journal: Option<Writer>,
}

impl Batch for FileBatch<'_> {
    fn set_size(&mut self, size: u64) -> Result<()> {
        ensure!(!self.store.file.is_device(), DeviceFault::FixedSize);
        match &mut self.journal {
            Some(journal) => journal.set_lengths(Lengths { old: self.store.size(), new: size }),
            None => self.store.resize(size)?,
        }
        Ok(())
    }

    fn write(&mut self, offset: ByteOffset, new: &[u8]) -> Result<()> {
        let Some(journal) = &mut self.journal else {
            return self.store.write_unreferenced(offset, new);
        };
        let image = &self.store.file;

        // A host that runs out of space must say so now, and not half way through the batch.
        let bytes = offset.0..offset.0 + new.len() as u64;
        if self.store.filled.borrow_mut().note_write(image.handle(), bytes.clone()) {
            image.change(|file| platform::reserve_space(&file.file, bytes))?;
        }
        Ok(journal.add(&image.durable, offset.0, new)?)
    }

    /// The order here is what survives a power cut: new data, then the journal, then the rest.
    fn commit(self: Box<Self>) -> Result<()> {
        let FileBatch { store, journal } = *self;
        store.flush_new_data().inspect_err(|_| store.file.note_flush_failed())?;
        if let Some(journal) = journal {
            store.land(journal)?;
        }
        store.filled.take();
        Ok(())
    }
}

/// Marks the image with its journal's path. With one name, the mark only helps if the file is
/// renamed after a crash. With several, it is the only way to find the journal, so it must reach
/// the disk before the batch does.
fn place_mark(image: &HostFile, mark: &Mark) -> Result<()> {
    let is_needed = recovery::has_other_names(image)?;
    image.change(|file| match mark.write(&file.file) {
        Ok(()) if is_needed => file.file.sync_all(),
        Err(error) if is_needed => Err(error),
        _ => Ok(()),
    })
}
