//! Making new image files, for `mkfs` and `save`. A file is built under a temporary name and
//! renamed when whole, so a failure leaves nothing behind and replaces nothing.

use std::fs::File;
use std::io::Seek;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::container::{self, Kind};
use super::durable::{self, folder_of};
use super::qcow2::Qcow2;
use super::raw::Raw;
use super::sharing::Lock;
use super::vdi::Vdi;
use super::vhd::Vhd;
use super::vmdk::Vmdk;
use super::{Disk, Store, store};
use crate::base::{KIB, Result, interrupt, is_zero, platform};

/// A whole disk or file, to be written out or looked at.
pub trait Source {
    fn size(&self) -> u64;

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()>;

    /// How many of the next `length` bytes are known to be zeros without reading them.
    fn known_zeros(&self, offset: u64, length: u64) -> u64;

    /// Visits each unit that is not all zeros, by number. The last is padded.
    fn each_unit(&self, unit: u64, visit: &mut dyn FnMut(u64, &[u8]) -> Result<()>) -> Result<()> {
        let mut buffer = vec![0; unit as usize];
        let mut offset = 0;
        while offset < self.size() {
            interrupt::check()?;
            let skipped = self.known_zeros(offset, (self.size() - offset).min(1 << 32));
            if skipped >= unit {
                offset += skipped / unit * unit;
                continue;
            }
            let (used, padding) = buffer.split_at_mut(unit.min(self.size() - offset) as usize);
            self.read(offset, used)?;
            padding.fill(0);
            if !is_zero(&buffer) {
                visit(offset / unit, &buffer)?;
            }
            offset += unit;
        }
        Ok(())
    }
}

impl Source for Disk {
    fn size(&self) -> u64 {
        Disk::size(self)
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        Disk::read(self, offset, buffer)
    }

    fn known_zeros(&self, offset: u64, length: u64) -> u64 {
        Disk::known_zeros(self, offset, length)
    }
}

impl Source for Store {
    fn size(&self) -> u64 {
        self.length()
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        Store::read(self, offset, buffer)
    }

    fn known_zeros(&self, offset: u64, length: u64) -> u64 {
        self.hole_length(offset, length)
    }
}

pub struct NewImage {
    temporary: NamedTempFile,
    path: PathBuf,
    /// The file being replaced, locked so that no writer is working on it.
    replaced: Option<(File, Lock)>,
}

impl NewImage {
    pub fn new(path: &Path, overwrite: bool) -> Result<NewImage> {
        let (mut path, mut replaced) = (path.to_owned(), None);
        if path.symlink_metadata().is_ok() {
            ensure!(overwrite, Invalid, "already exists; add --force to overwrite it");
            ensure!(path.is_file(), Invalid, "is not a regular file, and is never overwritten");
            path = path.canonicalize()?;
            let old = File::options().read(true).write(true).open(&path)?;
            let lock = Lock::take(&old)?;
            replaced = Some((old, lock));
        }
        let create =
            |name: &Path| File::options().read(true).write(true).create_new(true).open(name);
        let temporary =
            tempfile::Builder::new().prefix(".fsdive").make_in(folder_of(&path), create)?;
        if let Some((old, _)) = &replaced {
            let mode = platform::details(&old.metadata()?).mode;
            platform::set_file_mode(temporary.as_file(), mode)?;
        }
        Ok(NewImage { temporary, path, replaced })
    }

    fn store(&self) -> Result<Store> {
        Store::private(self.temporary.as_file().try_clone()?, &self.path)
    }

    /// An all-zero disk in this file.
    pub fn blank_disk(&self, kind: Kind, size: u64) -> Result<Disk> {
        blank_disk(self.store()?, kind, size)
    }

    /// Gives the finished file its name.
    pub fn finish(self) -> Result<()> {
        let named = match self.replaced {
            Some(_) => self.temporary.persist(&self.path),
            None => self.temporary.persist_noclobber(&self.path),
        };
        named.map_err(|failure| failure.error)?;
        // A journal left by an earlier file of this name must never meet the new one.
        let _ = std::fs::remove_file(store::journal_path(&self.path, false)?);
        Ok(durable::flush_name(&self.path)?)
    }
}

fn blank_disk(store: Store, kind: Kind, size: u64) -> Result<Disk> {
    match kind {
        Kind::Raw => {
            store.set_length(size)?;
            return Ok(Disk::new(Box::new(Raw(size)), store));
        }
        Kind::Qcow2 => Qcow2::create(&store, size)?,
        _ => Vdi::create(&store, size, kind == Kind::FixedVdi)?,
    }
    Ok(Disk::new(container::open(&store)?, store))
}

/// Writes `source` to a new file in the container, and compression, of `like`. The result stands
/// alone: it has no parent.
pub fn export(source: &dyn Source, like: &Disk, target: NewImage) -> Result<()> {
    let compression = like.store.compression.filter(|_| !like.store.is_built_in());
    let Some(compression) = compression else {
        write_container(source, like, target.store()?)?;
        return target.finish();
    };
    let mut plain = tempfile::tempfile()?;
    write_container(source, like, Store::private(plain.try_clone()?, &target.path)?)?;
    plain.rewind()?;
    compression.pack(plain, target.temporary.as_file())?;
    target.temporary.as_file().sync_data()?;
    target.finish()
}

fn write_container(source: &dyn Source, like: &Disk, store: Store) -> Result<()> {
    match like.kind() {
        Kind::SparseVmdk | Kind::StreamVmdk => Vmdk::export(&store, source)?,
        Kind::FixedVhd | Kind::DynamicVhd => {
            let footer = like.headers()?.into_iter().next().map(|record| record.bytes);
            Vhd::export(&store, source, &footer.unwrap_or_default())?;
        }
        kind => {
            let disk = blank_disk(store, kind, source.size())?;
            let unit = 64 * KIB;
            source.each_unit(unit, &mut |number, bytes| {
                let used = unit.min(source.size() - number * unit);
                disk.write_unreferenced(number * unit, &bytes[..used as usize])
            })?;
            return disk.begin_batch()?.commit();
        }
    }
    store.finish_batch(None)
}
