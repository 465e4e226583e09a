//! The virtual disk: a container over a store, and perhaps a parent disk below it.

use std::cell::{Cell, RefCell};
use std::path::PathBuf;
use std::sync::Arc;

use super::compressed::{self, Compression};
use super::container::{self, Container, Extent, Kind, Packed, ParentLink, Place};
use super::host::Writer;
use super::raw::Raw;
use super::{Access, HostFile, Store, parents};
use crate::base::record::Record;
use crate::base::{About, Notes, Result, is_zero, text};

const LONGEST_CHAIN: usize = 64;

pub struct Disk {
    pub store: Store,
    container: Box<dyn Container>,
    parent: Option<Box<Disk>>,
    last_unpacked: RefCell<Option<(Packed, Vec<u8>)>>,
    has_been_written: Cell<bool>,
}

/// Where a byte finally is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Location {
    File(PathBuf, u64),
    /// Stored nowhere; it reads as zero.
    Hole,
    /// Past the end of its file.
    End,
    Compressed,
    Memory,
}

/// Bytes that can be copied straight from a host file, by any thread.
#[derive(Clone)]
pub struct FileRange {
    pub file: Arc<HostFile>,
    pub offset: u64,
    pub length: u64,
}

impl Disk {
    /// Unpacks, recognises the container and finds its parents. `progress` follows the unpacking.
    pub fn open(
        mut store: Store,
        access: Access,
        follow_backing: bool,
        progress: &dyn Fn(u64, u64),
    ) -> Result<Disk> {
        if let Some(compression) = Compression::detect(&store.read_up_to(0, 8)?) {
            if access == Access::Write {
                return Err(container::only_read(&format!("{} file", compression.name())));
            }
            store = compression.unpack(store, progress)?;
        }
        let mut disk = Disk::new(container::open(&store)?, store);
        disk.find_parents(access, follow_backing)?;
        if access == Access::Write {
            disk.container.check_writable(&disk.store)?;
            parents::check_no_overlay(&disk.store.real_path())?;
        }
        Ok(disk)
    }

    pub(super) fn new(container: Box<dyn Container>, store: Store) -> Disk {
        Disk {
            store,
            container,
            parent: None,
            last_unpacked: RefCell::default(),
            has_been_written: Cell::new(false),
        }
    }

    fn find_parents(&mut self, access: Access, follow_backing: bool) -> Result<()> {
        let mut chain = Vec::new();
        let mut seen = vec![self.store.real_path()];
        while let child = chain.last().unwrap_or(&*self)
            && let Some(link) = child.container.parent()
        {
            let (path, unchanged, is_raw) = match link {
                ParentLink::Uuid { own, modification } => {
                    let (path, unchanged) =
                        parents::by_uuid(&child.store.real_path(), own, modification)?;
                    (path, unchanged, false)
                }
                ParentLink::File { name, is_raw } => (
                    parents::by_name(&child.store.real_path(), &name, follow_backing)?,
                    true,
                    is_raw,
                ),
            };
            let name = text::host_path(&path).into_owned();
            ensure!(!seen.contains(&path), Corrupt, "its chain of parents loops back to {name}");
            ensure!(chain.len() < LONGEST_CHAIN, Limit, "has more than {LONGEST_CHAIN} parents");
            let mut store = Store::open_parent(&path, access).about(&path)?;
            self.store.notices.append(&mut store.notices);
            if !unchanged {
                self.store
                    .notices
                    .push(format!("its parent {name} has changed since the snapshot").into());
            }
            let container = if is_raw {
                Box::new(Raw(store.length()))
            } else {
                container::open(&store).about(&path)?
            };
            chain.push(Disk::new(container, store));
            seen.push(path);
        }
        let link = |parent, disk| Some(Box::new(Disk { parent, ..disk }));
        self.parent = chain.into_iter().rev().fold(None, link);
        Ok(())
    }

    pub fn kind(&self) -> Kind {
        self.container.kind()
    }

    pub fn size(&self) -> u64 {
        if self.kind() == Kind::Raw { self.store.length() } else { self.container.size() }
    }

    pub fn headers(&self) -> Result<Vec<Record>> {
        self.container.headers(&self.store)
    }

    /// This disk, then each that it is based on.
    pub fn chain(&self) -> impl Iterator<Item = &Disk> {
        std::iter::successors(Some(self), |disk| disk.parent.as_deref())
    }

    /// The host's files that the disk was opened from.
    pub fn files(&self) -> impl Iterator<Item = &Arc<HostFile>> {
        self.chain().filter_map(|disk| disk.store.origin())
    }

    /// Those that it still reads. A compressed file is done with once it is unpacked.
    pub fn shared_files(&self) -> impl Iterator<Item = &Arc<HostFile>> {
        self.chain().filter_map(|disk| disk.store.shared_file())
    }

    /// Whether each parent is still the file that its name leads to. If not, the disk will read
    /// otherwise, or not at all, when it is next opened.
    pub fn has_parents_in_place(&self) -> bool {
        self.chain()
            .skip(1)
            .all(|parent| parent.store.origin().is_none_or(|file| file.is_at(&parent.store.path)))
    }

    /// Takes back the locks that [`Disk::unlock`] gave up.
    pub fn lock(&self) -> Result<()> {
        self.chain().try_for_each(|disk| disk.store.lock())
    }

    /// Lets go of every lock, so that the same files can be opened anew.
    pub fn unlock(&self) {
        for disk in self.chain() {
            disk.store.unlock();
        }
    }

    /// The disk of the chain that answers for `offset`, and its answer for at most `length` bytes.
    fn resolve(&self, offset: u64, length: u64, notes: &mut Notes) -> Result<(&Disk, Extent)> {
        let size = self.size();
        ensure!(offset < size, Truncated, "the disk ends at byte {size}, before byte {offset}");
        let Extent { place, length: reach } = self.container.locate(&self.store, offset, notes)?;
        let length = length.min(reach).min(size - offset);
        match (place, &self.parent) {
            (Place::Parent, Some(parent)) if offset < parent.size() => {
                notes.say(|| format!("so ask its parent, {}", text::host_path(&parent.store.path)));
                parent.resolve(offset, length, notes)
            }
            (place, _) => Ok((self, Extent { place, length })),
        }
    }

    pub fn read(&self, mut offset: u64, mut buffer: &mut [u8]) -> Result<()> {
        while !buffer.is_empty() {
            let (disk, extent) = self.resolve(offset, buffer.len() as u64, &mut Notes::silent())?;
            let (part, rest) = buffer.split_at_mut(extent.length as usize);
            match extent.place {
                Place::Stored(at) => disk.store.read(at, part)?,
                Place::Zeros | Place::Parent => part.fill(0),
                Place::Packed(packed) => disk.read_packed(packed, offset, part)?,
            }
            (offset, buffer) = (offset + extent.length, rest);
        }
        Ok(())
    }

    /// Up to `length` bytes: fewer where the disk ends.
    pub fn read_up_to(&self, offset: u64, length: u64) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length.min(self.size().saturating_sub(offset)) as usize];
        self.read(offset, &mut bytes)?;
        Ok(bytes)
    }

    fn read_packed(&self, packed: Packed, offset: u64, part: &mut [u8]) -> Result<()> {
        let unit = self.container.unit();
        let within = (offset % unit) as usize;
        let needed = unit.min(self.size() - offset / unit * unit);
        let cached = self.last_unpacked.take();
        let bytes =
            match cached.filter(|(key, bytes)| *key == packed && bytes.len() as u64 >= needed) {
                Some((_, bytes)) => bytes,
                None => compressed::unpack_unit(&self.store, packed, unit, needed)?,
            };
        part.copy_from_slice(&bytes[within..within + part.len()]);
        self.last_unpacked.replace(Some((packed, bytes)));
        Ok(())
    }

    /// The start of these bytes as a range of a host file, if they are stored plainly.
    pub fn file_range(&self, offset: u64, length: u64) -> Option<FileRange> {
        let (disk, Extent { place: Place::Stored(at), length }) =
            self.resolve(offset, length, &mut Notes::silent()).ok()?
        else {
            return None;
        };
        Some(FileRange { file: disk.store.shareable(at, length)?.clone(), offset: at, length })
    }

    /// How many of the next `length` bytes are known to be zeros without reading them.
    pub fn known_zeros(&self, offset: u64, length: u64) -> u64 {
        let mut zeros = 0;
        while zeros < length
            && let Ok((disk, extent)) =
                self.resolve(offset + zeros, length - zeros, &mut Notes::silent())
        {
            let found = match extent.place {
                Place::Zeros | Place::Parent => extent.length,
                Place::Stored(at) => disk.store.hole_length(at, extent.length),
                Place::Packed(_) => 0,
            };
            zeros += found;
            if found < extent.length {
                break;
            }
        }
        zeros
    }

    pub fn locate(&self, offset: u64, notes: &mut Notes) -> Result<Location> {
        let (disk, extent) = self.resolve(offset, 1, notes)?;
        Ok(match extent.place {
            Place::Stored(at) => {
                disk.store.read(at, &mut [0])?;
                disk.store.location(at)
            }
            Place::Zeros | Place::Parent => Location::Hole,
            Place::Packed(packed) => {
                notes.say(|| format!("it is compressed, from byte {} of the file", packed.offset));
                Location::Compressed
            }
        })
    }

    /// Finds or makes a place in the host file for each part of `bytes`, and hands it to `put`.
    fn place(
        &self,
        mut offset: u64,
        mut bytes: &[u8],
        mut put: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let end = offset + bytes.len() as u64;
        if end > self.size() {
            ensure!(self.kind() == Kind::Raw, Truncated, "the disk ends before byte {end}");
            self.store.set_length(end)?;
        }
        while !bytes.is_empty() {
            let extent = self.container.locate(&self.store, offset, &mut Notes::silent())?;
            let (part, rest) = bytes.split_at(extent.length.min(bytes.len() as u64) as usize);
            let blank = match extent.place {
                Place::Zeros => true,
                Place::Parent => self.parent.is_none(),
                Place::Packed(_) | Place::Stored(_) => false,
            };
            match extent.place {
                Place::Stored(at) => {
                    let inside = at + part.len() as u64 <= self.store.length();
                    ensure!(inside, Truncated, "the file ends before byte {at}");
                    put(at, part)?;
                }
                _ if blank && is_zero(part) => {}
                _ => {
                    let unit = self.container.unit();
                    let old = (!blank).then(|| self.read_up_to(offset / unit * unit, unit));
                    self.container.allocate(&self.store, offset, old.transpose()?.as_deref())?;
                    continue;
                }
            }
            (offset, bytes) = (offset + part.len() as u64, rest);
        }
        Ok(())
    }

    /// Writes at once. Only for bytes that the file system on the disk does not use yet.
    pub fn write_unreferenced(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.place(offset, bytes, |at, part| self.store.write_unreferenced(at, part))
    }

    pub fn begin_batch(&self) -> Result<Batch<'_>> {
        for file in self.shared_files() {
            file.check_unchanged()?;
        }
        ensure!(
            self.has_parents_in_place(),
            ReadOnly,
            "its backing file has been moved or replaced"
        );
        if !self.has_been_written.get() && self.store.shared_file().is_some() {
            self.container.note_modified(&self.store)?;
        }
        Ok(Batch { disk: self, writer: self.store.begin_batch()? })
    }
}

/// Writes that reach the disk together or not at all.
pub struct Batch<'a> {
    disk: &'a Disk,
    writer: Option<Writer>,
}

impl Batch<'_> {
    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        let Batch { disk, writer } = self;
        disk.place(offset, bytes, |at, part| disk.store.add_to_batch(writer, at, part))
    }

    pub fn commit(self) -> Result<()> {
        self.disk.store.finish_batch(self.writer)?;
        self.disk.has_been_written.set(true);
        Ok(())
    }
}
