//! The host file under a container: its lock, its crash journal, and the container's tables.
//!
//! Bytes reach the file in two ways. [`Store::write_unreferenced`] is for places that nothing on
//! the disk points to yet, where a crash does no harm. Everything else, a container's own tables
//! included, waits for a batch and goes through the journal.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{ErrorKind, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::compressed::Compression;
use super::durable::{self, DurableFile, EarlyFlush, folder_of};
use super::journal::{Found, Journal, Writer};
use super::sharing::{Lock, Stamp};
use super::{Location, SECTOR};
use crate::base::platform::{self, Special};
use crate::base::record::Field;
use crate::base::{About, Error, Result, text};

const CACHED_SECTORS: usize = 4096;
const JOURNAL_SUFFIX: &str = ".fsdive-journal";

type Sector = [u8; SECTOR as usize];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

enum Medium {
    File(DurableFile),
    BuiltIn(&'static [u8]),
}

pub struct Store {
    medium: Medium,
    /// As the user named it.
    pub path: PathBuf,
    /// Set when the medium is a temporary, unpacked copy of `path`.
    pub compression: Option<Compression>,
    /// What the user should hear about opening it.
    pub notices: Vec<String>,
    built_in: bool,
    length: Cell<u64>,
    /// Where batches are journalled. A file that is still being made needs no journal.
    journal_path: Option<PathBuf>,
    /// A half-applied journal that a reader lays over the file.
    recovered: Option<Journal>,
    table_cache: RefCell<FxHashMap<u64, Sector>>,
    table_changes: RefCell<BTreeMap<u64, Sector>>,
    unflushed: Cell<bool>,
    early_flush: RefCell<EarlyFlush>,
    /// How the file was when we last left it. `None` while we are writing it.
    stamp: Cell<Option<Stamp>>,
    _lock: Option<Lock>,
}

/// The state to return to if a command that grew the container fails.
pub struct Savepoint {
    length: u64,
    table_changes: BTreeMap<u64, Sector>,
}

impl Store {
    fn new(medium: Medium, path: &Path, length: u64) -> Store {
        Store {
            built_in: matches!(medium, Medium::BuiltIn(_)),
            medium,
            path: path.to_owned(),
            compression: None,
            notices: Vec::new(),
            length: Cell::new(length),
            journal_path: None,
            recovered: None,
            table_cache: RefCell::default(),
            table_changes: RefCell::default(),
            unflushed: Cell::new(false),
            early_flush: RefCell::default(),
            stamp: Cell::new(None),
            _lock: None,
        }
    }

    pub fn built_in(name: &str, bytes: &'static [u8]) -> Store {
        Store::new(Medium::BuiltIn(bytes), Path::new(name), bytes.len() as u64)
    }

    /// A file that nobody else knows of yet.
    pub(super) fn private(file: File, path: &Path) -> Result<Store> {
        let length = (&file).seek(SeekFrom::End(0))?;
        Ok(Store::new(Medium::File(DurableFile::new(file, path)), path, length))
    }

    pub fn open(path: &Path, access: Access) -> Result<Store> {
        let metadata = path.metadata()?;
        let is_device = matches!(platform::details(&metadata).special, Some(Special::Block(_)));
        ensure!(!metadata.is_dir(), Invalid, "is a directory, not an image");
        ensure!(metadata.is_file() || is_device, Invalid, "is not a file or a block device");
        let mut options = File::options();
        options.read(true).write(access == Access::Write);
        if is_device && access == Access::Write {
            platform::open_exclusively(&mut options);
        }
        let file = options.open(path)?;
        let journal_path = journal_path(path, is_device)?;
        let lock = (access == Access::Write).then(|| Lock::take(&file)).transpose()?;
        if access == Access::Write {
            let folder = folder_of(&journal_path);
            let _ = std::fs::create_dir_all(folder);
            ensure!(
                platform::can_create_in(folder),
                ReadOnly,
                "cannot be written safely: the crash journal cannot be made in {}",
                text::host_path(folder)
            );
        }
        let mut store = Store { _lock: lock, ..Store::private(file, path)? };
        ensure!(store.length() > 0, Invalid, "is an empty file");
        match journal_path.symlink_metadata() {
            Ok(_) => store.recover(&journal_path, access).about(text::host_path(&journal_path))?,
            Err(error) if access == Access::Read || error.kind() == ErrorKind::NotFound => {}
            Err(error) => {
                return Err(error).about("cannot be written safely, for want of a crash journal");
            }
        }
        store.take_stamp();
        store.journal_path = Some(journal_path);
        Ok(store)
    }

    fn recover(&mut self, path: &Path, access: Access) -> Result<()> {
        let image = self.file()?.clone();
        let name = text::host_path(path);
        match (Journal::examine(path, &image.file, self.length())?, access) {
            (Found::Needless, Access::Read) => {}
            (Found::Needless, Access::Write) => {
                // A killed writer's last batch may still be only in the host's cache.
                image.flush()?;
                durable::remove(path)?;
            }
            (Found::HalfApplied(journal), Access::Read) => {
                self.recovered = Some(journal);
                self.notices.push(format!(
                    "a write was cut short; showing it completed from {name} (-w completes it)"
                ));
            }
            (Found::HalfApplied(journal), Access::Write) => {
                journal.apply(&image)?;
                self.notices.push("completed a write that was cut short, from its journal".into());
            }
            (Found::Mismatched, Access::Read) => {
                self.notices.push(format!("{name} does not match the image, and is ignored"));
            }
            (Found::Mismatched, Access::Write) => {
                std::fs::rename(path, path.with_added_extension("stale"))?;
                self.notices.push(format!("{name} does not match the image; renamed to *.stale"));
            }
        }
        Ok(())
    }

    pub fn length(&self) -> u64 {
        self.length.get()
    }

    /// Takes the file as it now is for the one that we know.
    pub fn take_stamp(&self) {
        self.stamp.set(Stamp::of(&self.path));
    }

    /// Whether another program has written or replaced the file since we last touched it.
    pub fn changed_outside(&self) -> bool {
        self.stamp.get().is_some_and(|ours| Stamp::of(&self.path).is_some_and(|now| now != ours))
    }

    /// What we remember of a file that someone else has changed must not be written over it.
    fn file_to_write(&self) -> Result<&DurableFile> {
        ensure!(!self.changed_outside(), ReadOnly, "another program has changed the image");
        self.stamp.take();
        self.file()
    }

    pub fn is_built_in(&self) -> bool {
        self.built_in
    }

    fn file(&self) -> Result<&DurableFile> {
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
            Medium::File(image) => platform::read_exact_at(&image.file, offset, buffer)?,
            Medium::BuiltIn(bytes) => buffer.copy_from_slice(&bytes[offset as usize..end as usize]),
        }
        Ok(self.recovered.as_ref().map_or(Ok(()), |journal| journal.overlay(offset, buffer))?)
    }

    /// Up to `length` bytes: fewer where the file ends.
    pub fn read_up_to(&self, offset: u64, length: u64) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length.min(self.length().saturating_sub(offset)) as usize];
        self.read(offset.min(self.length()), &mut bytes)?;
        Ok(bytes)
    }

    /// The file itself, if these bytes can be copied straight from it.
    pub(super) fn shareable(&self, offset: u64, length: u64) -> Option<&Arc<File>> {
        let range = offset..offset.checked_add(length).filter(|end| *end <= self.length())?;
        let overlaid = self.recovered.as_ref().is_some_and(|journal| journal.touches(&range));
        self.file().ok().filter(|_| !overlaid).map(|image| &image.file)
    }

    /// How many of the next `length` bytes are a hole in the host file.
    pub(super) fn hole_length(&self, offset: u64, length: u64) -> u64 {
        let Some(file) = self.shareable(offset, length) else { return 0 };
        platform::next_data(file, offset).map_or(length, |at| at.saturating_sub(offset).min(length))
    }

    pub(super) fn location(&self, offset: u64) -> Location {
        match (self.compression, self.shareable(offset, 1)) {
            (Some(_), _) if !self.built_in => Location::Compressed,
            (None, Some(_)) => Location::File(self.path.clone(), offset),
            _ => Location::Memory,
        }
    }

    /// This store's stand-in: `unpacked` holds what its compressed bytes expand to.
    pub(super) fn unpacked(self, unpacked: File, compression: Compression) -> Result<Store> {
        let Store { path, notices, built_in, .. } = self;
        let compression = Some(compression);
        Ok(Store { notices, built_in, compression, ..Store::private(unpacked, &path)? })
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
    pub(super) fn entry(&self, record: u64, field: &Field) -> Result<u64> {
        let (number, field) = self.table_place(record, field)?;
        Ok(field.get(&self.table_sector(number)?))
    }

    /// Changes a container's table. The file sees it with the next batch.
    pub(super) fn set_entry(&self, record: u64, field: &Field, value: u64) -> Result<()> {
        let (number, field) = self.table_place(record, field)?;
        let mut sector = self.table_sector(number)?;
        field.set(&mut sector, value);
        self.table_changes.borrow_mut().insert(number, sector);
        Ok(())
    }

    pub(super) fn write_unreferenced(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.unflushed.set(true);
        let image = self.file_to_write()?;
        image.write(offset, bytes)?;
        self.early_flush.borrow_mut().wrote(&image.file, bytes.len() as u64);
        self.length.set(self.length().max(offset + bytes.len() as u64));
        Ok(())
    }

    pub(super) fn set_length(&self, length: u64) -> Result<()> {
        self.unflushed.set(true);
        self.file_to_write()?.set_length(length)?;
        self.length.set(length);
        Ok(())
    }

    pub fn savepoint(&self) -> Savepoint {
        Savepoint { length: self.length(), table_changes: self.table_changes.borrow().clone() }
    }

    pub fn restore(&self, savepoint: Savepoint) {
        self.table_changes.replace(savepoint.table_changes);
        self.table_cache.take();
        if self.length() > savepoint.length {
            // Should this fail, the file keeps a tail that nothing refers to.
            let _ = self.set_length(savepoint.length);
        }
        if !self.changed_outside() {
            self.take_stamp();
        }
    }

    pub(super) fn begin_batch(&self) -> Result<Option<Writer>> {
        let Some(path) = &self.journal_path else { return Ok(None) };
        // The journal holds bytes of the image, so it is no more readable than the image.
        let mode = platform::details(&self.file_to_write()?.file.metadata()?).mode & 0o666 | 0o600;
        Ok(Some(Writer::create(path, mode).about(text::host_path(path))?))
    }

    pub(super) fn add_to_batch(&self, to: &mut Option<Writer>, at: u64, new: &[u8]) -> Result<()> {
        match to {
            Some(writer) => Ok(writer.add(&self.file()?.file, at, new)?),
            None => self.write_unreferenced(at, new),
        }
    }

    /// The order here is what survives a power cut: new data, then the journal, then the rest.
    pub(super) fn finish_batch(&self, mut writer: Option<Writer>) -> Result<()> {
        for (number, sector) in self.table_changes.borrow().iter() {
            let inside = SECTOR.min(self.length() - number * SECTOR) as usize;
            self.add_to_batch(&mut writer, number * SECTOR, &sector[..inside])?;
        }
        let image = self.file()?;
        self.early_flush.borrow_mut().finish()?;
        if self.unflushed.replace(false) {
            image.flush()?;
        }
        if let Some(writer) = writer {
            writer
                .seal(self.length())?
                .apply(image)
                .map_err(|error| Error::HalfWritten(Box::new(error.into())))?;
            self.take_stamp();
        }
        self.table_changes.take();
        self.table_cache.take();
        Ok(())
    }
}

/// Beside the real file, whatever link it was named by; `/dev` does not outlive a power cut.
pub(super) fn journal_path(image: &Path, is_device: bool) -> Result<PathBuf> {
    let real = image.canonicalize()?;
    let mut name = real.file_name().unwrap_or_default().to_owned();
    name.push(JOURNAL_SUFFIX);
    let folder = platform::state_directory().filter(|_| is_device);
    Ok(folder.unwrap_or_else(|| folder_of(&real).to_owned()).join(name))
}
