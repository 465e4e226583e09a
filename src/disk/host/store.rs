//! The bytes under a container, and the two ways in which writes reach them.
//!
//! [`Store::write_unreferenced`] is for places that nothing on the disk points to yet, where a
//! crash does no harm. Everything else, a container's own tables included, waits for a batch and
//! goes through the crash journal.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::durable::EarlyFlush;
use super::file::{Access, HostFile, Whereabouts};
use super::holes::FilledHoles;
use super::journal::{Journal, Writer};
use super::lock::{self, Lock, Purpose};
use super::mark::Mark;
use super::recovery;
use crate::base::record::Field;
use crate::base::{About, Error, Result, platform, text};
use crate::disk::compressed::Compression;
use crate::disk::{Location, SECTOR};

const CACHED_SECTORS: usize = 4096;

type Sector = [u8; SECTOR as usize];

enum Medium {
    File(Arc<HostFile>),
    BuiltIn(&'static [u8]),
}

pub struct Store {
    medium: Medium,
    /// The file that the user named. It is the medium too, unless it was compressed.
    origin: Option<Arc<HostFile>>,
    /// As the user named it.
    pub path: PathBuf,
    /// Set when the medium is a temporary, unpacked copy of `path`.
    pub compression: Option<Compression>,
    /// What the user should hear about opening it.
    pub notices: Vec<crate::base::Message>,
    built_in: bool,
    length: Cell<u64>,
    /// A half-applied journal that a reader lays over the file.
    recovered: Option<Journal>,
    table_cache: RefCell<FxHashMap<u64, Sector>>,
    table_changes: RefCell<BTreeMap<u64, Sector>>,
    filled: RefCell<FilledHoles>,
    unflushed: Cell<bool>,
    early_flush: RefCell<EarlyFlush>,
    /// After a failed flush the host may have dropped any write, so there is no second try.
    flush_failed: Cell<bool>,
    purpose: Option<Purpose>,
    lock: RefCell<Option<Lock>>,
}

/// The state to return to if a command or a batch fails after it has written new data.
pub struct Savepoint {
    length: u64,
    table_changes: BTreeMap<u64, Sector>,
    filled: FilledHoles,
}

impl Store {
    fn new(medium: Medium, path: &Path, length: u64) -> Store {
        Store {
            built_in: matches!(medium, Medium::BuiltIn(_)),
            medium,
            origin: None,
            path: path.to_owned(),
            compression: None,
            notices: Vec::new(),
            length: Cell::new(length),
            recovered: None,
            table_cache: RefCell::default(),
            table_changes: RefCell::default(),
            filled: RefCell::default(),
            unflushed: Cell::new(false),
            early_flush: RefCell::default(),
            flush_failed: Cell::new(false),
            purpose: None,
            lock: RefCell::default(),
        }
    }

    pub fn built_in(name: &str, bytes: &'static [u8]) -> Store {
        Store::new(Medium::BuiltIn(bytes), Path::new(name), bytes.len() as u64)
    }

    /// A file that nobody else knows of yet, and that therefore needs no journal.
    pub fn private(file: File, path: &Path) -> Result<Store> {
        let length = (&file).seek(SeekFrom::End(0))?;
        Ok(Store::new(Medium::File(Arc::new(HostFile::private(file, path))), path, length))
    }

    /// An image that the user named `path`.
    pub fn open(file: HostFile, path: &Path) -> Result<Store> {
        let purpose = (file.access() == Access::Write).then_some(Purpose::Writing);
        Store::open_for(file, path, purpose)
    }

    /// An image that another is based on. It must stay as it is while that one is written.
    pub fn open_parent(path: &Path, child_access: Access) -> Result<Store> {
        let purpose = (child_access == Access::Write).then_some(Purpose::Parent);
        Store::open_for(HostFile::open(path, Access::Read)?, path, purpose)
    }

    fn open_for(file: HostFile, path: &Path, purpose: Option<Purpose>) -> Result<Store> {
        let file = Arc::new(file);
        let length = file.handle().seek(SeekFrom::End(0))?;
        let mut store = Store::new(Medium::File(file.clone()), path, length);
        store.origin = Some(file.clone());
        store.purpose = purpose;
        store.lock()?;

        if file.access() == Access::Write {
            recovery::check_journal_can_be_kept(&file)?;
        } else if lock::has_foreign_writer(file.handle()) {
            let name = text::host_path(path);
            store.notices.push(
                format!(
                    "another program is writing {name}, and may have left it inconsistent for now"
                )
                .into(),
            );
        }
        ensure!(length > 0, Invalid, "is an empty file");
        store.recovered = recovery::recover(&file, length, &mut store.notices)?;
        file.note_flushed();
        Ok(store)
    }

    /// Takes whatever lock this store needs.
    pub fn lock(&self) -> Result<()> {
        if let (Some(file), Some(purpose)) = (&self.origin, self.purpose) {
            self.unlock();
            self.lock.replace(Some(Lock::take(file.handle(), purpose)?));
        }
        Ok(())
    }

    /// Lets go of the lock, so that the same file can be opened anew.
    pub fn unlock(&self) {
        self.lock.take();
    }

    pub fn length(&self) -> u64 {
        self.length.get()
    }

    pub fn is_built_in(&self) -> bool {
        self.built_in
    }

    /// The host's file that this store came from, unless it is built in or still being made.
    pub fn origin(&self) -> Option<&Arc<HostFile>> {
        self.origin.as_ref()
    }

    /// The file that reads go to, if other programs can reach it.
    pub fn shared_file(&self) -> Option<&Arc<HostFile>> {
        self.file().ok().filter(|file| !file.is_private())
    }

    fn file(&self) -> Result<&Arc<HostFile>> {
        match &self.medium {
            Medium::File(file) => Ok(file),
            Medium::BuiltIn(_) => bail!(ReadOnly, "a built-in sample cannot change"),
        }
    }

    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let end = offset.saturating_add(buffer.len() as u64);
        let length = self.length();
        ensure!(end <= length, Truncated, "the file ends at byte {length}, and {end} are needed");

        match &self.medium {
            Medium::File(file) => file.read(offset, buffer)?,
            Medium::BuiltIn(bytes) => buffer.copy_from_slice(&bytes[offset as usize..end as usize]),
        }
        if let Some(journal) = &self.recovered {
            journal.overlay(offset, buffer)?;
        }
        Ok(())
    }

    /// Up to `length` bytes: fewer where the file ends.
    pub fn read_up_to(&self, offset: u64, length: u64) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length.min(self.length().saturating_sub(offset)) as usize];
        self.read(offset.min(self.length()), &mut bytes)?;
        Ok(bytes)
    }

    /// The file itself, if these bytes can be copied straight from it.
    pub fn shareable(&self, offset: u64, length: u64) -> Option<&Arc<HostFile>> {
        let end = offset.checked_add(length).filter(|end| *end <= self.length())?;
        let is_overlaid =
            self.recovered.as_ref().is_some_and(|journal| journal.touches(&(offset..end)));
        self.file().ok().filter(|_| !is_overlaid)
    }

    /// How many of the next `length` bytes are a hole in the host file.
    pub fn hole_length(&self, offset: u64, length: u64) -> u64 {
        let Some(file) = self.shareable(offset, length) else { return 0 };
        let hole = match platform::next_data(file.handle(), offset) {
            Some(data) => data.saturating_sub(offset).min(length),
            None => length,
        };
        if hole > 0 && file.check_unchanged().is_ok() { hole } else { 0 }
    }

    pub fn location(&self, offset: u64) -> Location {
        match (self.compression, self.shareable(offset, 1)) {
            (Some(_), _) if !self.built_in => Location::Compressed,
            (None, Some(_)) => Location::File(self.current_path(), offset),
            _ => Location::Memory,
        }
    }

    /// Where the file is, free of symbolic links.
    pub fn real_path(&self) -> PathBuf {
        self.origin.as_ref().map_or_else(|| self.path.clone(), |file| file.path())
    }

    /// The name that the user gave, or the file's new one if it has been renamed since.
    pub fn current_path(&self) -> PathBuf {
        match &self.origin {
            Some(file) if !file.is_at(&self.path) => file.path(),
            _ => self.path.clone(),
        }
    }

    /// This store's stand-in: `unpacked` holds what its compressed bytes expand to.
    pub fn unpacked(self, unpacked: File, compression: Compression) -> Result<Store> {
        let Store { origin, path, notices, built_in, .. } = self;
        let compression = Some(compression);
        Ok(Store { origin, notices, built_in, compression, ..Store::private(unpacked, &path)? })
    }

    fn table_sector(&self, number: u64) -> Result<Sector> {
        if let Some(sector) = self.table_changes.borrow().get(&number) {
            return Ok(*sector);
        }
        let mut cache = self.table_cache.borrow_mut();
        if let Some(sector) = cache.get(&number) {
            return Ok(*sector);
        }

        let mut sector = [0; SECTOR as usize];
        let bytes = self.read_up_to(number * SECTOR, SECTOR)?;
        sector[..bytes.len()].copy_from_slice(&bytes);
        if cache.len() >= CACHED_SECTORS {
            cache.clear();
        }
        cache.insert(number, sector);
        Ok(sector)
    }

    /// The sector that holds `field` of the record at `record`, and the field's place in it.
    fn table_place(&self, record: u64, field: &Field) -> Result<(u64, Field)> {
        let at = record.saturating_add(field.offset as u64);
        let inside = at.saturating_add(field.width() as u64) <= self.length();
        ensure!(inside, Truncated, "its {} at byte {at} is past the end of the file", field.name);
        let placed = Field { offset: (at % SECTOR) as usize, ..*field };
        ensure!(placed.end() as u64 <= SECTOR, Corrupt, "its {} is misaligned", field.name);
        Ok((at / SECTOR, placed))
    }

    /// One number from a container's tables, which are thus never loaded whole.
    pub fn entry(&self, record: u64, field: &Field) -> Result<u64> {
        let (number, field) = self.table_place(record, field)?;
        Ok(field.get(&self.table_sector(number)?))
    }

    /// Changes a number in a container's tables. The file sees it with the next batch.
    pub fn set_entry(&self, record: u64, field: &Field, value: u64) -> Result<()> {
        self.edit_table(record, field, |field, sector| field.set(sector, value))
    }

    /// [`Store::set_entry`] for a field that is not a number.
    pub fn set_entry_bytes(&self, record: u64, field: &Field, value: &[u8]) -> Result<()> {
        self.edit_table(record, field, |field, sector| field.set_bytes(sector, value))
    }

    fn edit_table(
        &self,
        record: u64,
        field: &Field,
        edit: impl FnOnce(Field, &mut [u8]),
    ) -> Result<()> {
        let (number, field) = self.table_place(record, field)?;
        let mut sector = self.table_sector(number)?;
        edit(field, &mut sector);
        self.table_changes.borrow_mut().insert(number, sector);
        Ok(())
    }

    /// Writes at once, without the journal. Only for bytes that nothing refers to yet.
    pub fn write_unreferenced(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let image = self.file()?;
        let end = offset + bytes.len() as u64;
        if !image.is_private() {
            self.filled.borrow_mut().note_write(image.handle(), offset..end);
        }

        // Counted first, since a write that fails half way may still have grown the file.
        self.length.set(self.length().max(end));
        self.unflushed.set(true);
        image.change(|file| file.write(offset, bytes))?;
        self.early_flush.borrow_mut().wrote(&image.durable.file, bytes.len() as u64);
        Ok(())
    }

    pub fn set_length(&self, length: u64) -> Result<()> {
        self.unflushed.set(true);
        self.file()?.change(|file| file.set_length(length))?;
        self.length.set(length);
        Ok(())
    }

    pub fn savepoint(&self) -> Savepoint {
        Savepoint {
            length: self.length(),
            table_changes: self.table_changes.borrow().clone(),
            filled: self.filled.borrow().clone(),
        }
    }

    /// Forgets what was written since `savepoint`, and gives its space back to the host. If that
    /// fails, the file only keeps bytes that nothing refers to. If another program has written the
    /// file, those bytes may be its own by now, and nothing is touched.
    pub fn restore(&self, savepoint: Savepoint) {
        self.table_changes.replace(savepoint.table_changes);
        self.table_cache.take();

        let Ok(image) = self.file() else { return };
        if self.length() > savepoint.length {
            let _ = self.set_length(savepoint.length);
        }
        let _ = image.change(|file| {
            self.filled.borrow_mut().give_back(&file.file, savepoint.filled);
            Ok(())
        });
    }

    /// Whether the host's disk has less room than this.
    pub fn has_less_room_than(&self, bytes: u64) -> bool {
        let Some(file) = self.shared_file().filter(|file| !file.is_device()) else { return false };
        platform::free_space(file.handle()).is_some_and(|free| free < bytes)
    }

    /// Whether a write has failed in a way that rules out trying again.
    pub fn is_broken(&self) -> bool {
        self.flush_failed.get()
    }

    /// Starts the journal for a batch, beside whatever name the file has now.
    pub fn begin_batch(&self) -> Result<Option<Writer>> {
        let Some(image) = self.shared_file() else { return Ok(None) };
        if let Whereabouts::Deleted | Whereabouts::Replaced = image.find() {
            bail!(ReadOnly, "another program has deleted or replaced the image");
        }
        image.check_unchanged()?;
        image.check_device_idle()?;
        recovery::check_journal_can_be_kept(image)?;

        let Some(path) = recovery::journal_path(image) else { return Ok(None) };
        if path.symlink_metadata().is_ok() {
            // It was left by an earlier file with the name that ours has now.
            recovery::set_aside(&path).about(&path)?;
        }
        Ok(Some(Writer::create(&path, image.handle()).about(&path)?))
    }

    pub fn add_to_batch(&self, writer: &mut Option<Writer>, at: u64, new: &[u8]) -> Result<()> {
        let Some(writer) = writer else { return self.write_unreferenced(at, new) };
        let image = self.file()?;

        // A host that runs out of space must say so now, and not half way through the batch.
        let bytes = at..at + new.len() as u64;
        if self.filled.borrow_mut().note_write(image.handle(), bytes.clone()) {
            image.change(|file| platform::reserve_space(&file.file, bytes))?;
        }
        Ok(writer.add(&image.durable, at, new)?)
    }

    /// The order here is what survives a power cut: new data, then the journal, then the rest.
    pub fn finish_batch(&self, mut writer: Option<Writer>) -> Result<()> {
        for (number, sector) in self.table_changes.borrow().iter() {
            let inside = SECTOR.min(self.length() - number * SECTOR) as usize;
            self.add_to_batch(&mut writer, number * SECTOR, &sector[..inside])?;
        }
        self.flush_new_data().inspect_err(|_| self.flush_failed.set(true))?;
        if let Some(writer) = writer {
            self.land(writer)?;
        }

        self.table_changes.take();
        self.table_cache.take();
        self.filled.take();
        Ok(())
    }

    fn flush_new_data(&self) -> Result<()> {
        self.early_flush.borrow_mut().finish()?;
        if self.unflushed.replace(false) {
            self.file()?.durable.flush()?;
        }
        Ok(())
    }

    /// Seals the journal, and then copies it into the image.
    fn land(&self, mut writer: Writer) -> Result<()> {
        let image = self.file()?;
        if let Some(mark) = writer.mark() {
            place_mark(image, &mark)?;
        }
        writer.seal(self.length())?;

        // Flushing takes long, so this is the moment for a last look at the file.
        let _landing = image.warn_readers()?;

        let journal = writer.into_journal();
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

/// With one name the mark is only a help, in case the file is renamed after a crash. With several
/// it is the only way to the journal, and must be on the disk before the batch is.
fn place_mark(image: &HostFile, mark: &Mark) -> Result<()> {
    let is_needed = recovery::has_other_names(image)?;
    image.change(|file| match mark.write(&file.file) {
        Ok(()) if is_needed => file.file.sync_all(),
        Err(error) if is_needed => Err(error),
        _ => Ok(()),
    })
}
