//! Writing a whole disk into a new file, for `mkfs` and `save`.

use std::io::Seek;

use super::container::{self, Kind};
use super::qcow2::Qcow2;
use super::raw::Raw;
use super::vdi::Vdi;
use super::vhd::Vhd;
use super::vmdk::Vmdk;
use super::{Disk, NewFile, Store};
use crate::base::interrupt;
use crate::base::{KIB, Result, is_zero};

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

fn store_in(file: &NewFile) -> Result<Store> {
    Store::private(file.handle().try_clone()?, &file.path)
}

/// An all-zero disk in this file.
pub fn blank_disk(file: &NewFile, kind: Kind, size: u64) -> Result<Disk> {
    create_container(store_in(file)?, kind, size)
}

fn create_container(store: Store, kind: Kind, size: u64) -> Result<Disk> {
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
pub fn export(source: &dyn Source, like: &Disk, target: NewFile) -> Result<()> {
    let compression = like.store.compression.filter(|_| !like.store.is_built_in());
    let Some(compression) = compression else {
        write_container(source, like, store_in(&target)?)?;
        return target.finish();
    };
    let mut plain = tempfile::tempfile()?;
    write_container(source, like, Store::private(plain.try_clone()?, &target.path)?)?;
    plain.rewind()?;
    let packed = compression.pack(
        crate::base::waiting::CancellableReader {
            file: plain,
            cancel: crate::base::interrupt::global().cancel.clone(),
        },
        target.handle(),
    );
    interrupt::check()?;
    packed?;
    target.handle().sync_data()?;
    target.finish()
}

fn write_container(source: &dyn Source, like: &Disk, store: Store) -> Result<()> {
    match like.kind() {
        Kind::SparseVmdk | Kind::StreamVmdk => Vmdk::export(&store, source, &like.store)?,
        Kind::FixedVhd | Kind::DynamicVhd => {
            let footer = like.headers()?.into_iter().next().map(|record| record.bytes);
            Vhd::export(&store, source, &footer.unwrap_or_default())?;
        }
        kind => {
            let disk = create_container(store, kind, source.size())?;
            if matches!(kind, Kind::FixedVdi | Kind::DynamicVdi | Kind::SnapshotVdi) {
                Vdi::copy_settings(&like.store, &disk.store)?;
            }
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
