//! The disk inside a container, as a device. What the container lacks comes from its parent.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;

use super::compression::{Packed, UnitCache};
use rangemap::RangeSet;

use super::{Compaction, Container, Kept, Mapping, units};
use crate::base::device::{Batch, Device, FileRange, Location, Savepoint};
use crate::base::host_file::SharedFile;
use crate::base::{Advice, ByteOffset, Environment, KIB, MIB, Notes, Result, is_zero, text};
use crate::disk::overlay::Overlay;

/// Runs of zeros of this length are left out of a copy. It is the usual block of a host.
const SHORTEST_HOLE: u64 = 4 * KIB;

errors! {
    enum Fault {
        Truncated DiskEnds { size: u64, offset: ByteOffset }
            => "the disk ends at byte {size}, before byte {offset}";
        Truncated FileEnds { at: ByteOffset } => "the file ends before byte {at}";
        Unsupported LargerParent [Advice::UseScratchThenSave]
            => "its backing file reaches past the disk's old or new end, and could show through";
        ReadOnly ParentMoved => "its backing file has been moved or replaced";
    }
}

/// A container over any device, and perhaps the disk that it is based on.
pub struct VirtualDisk {
    container: Box<dyn Container>,
    parent: Option<Box<Parent>>,
    environment: Arc<Environment>,
    unpacked: RefCell<UnitCache>,
    has_been_written: Cell<bool>,
}

/// A disk that another is based on.
pub struct Parent {
    pub path: PathBuf,
    pub disk: VirtualDisk,
}

impl VirtualDisk {
    pub fn new(
        container: Box<dyn Container>,
        parent: Option<Box<Parent>>,
        environment: &Arc<Environment>,
    ) -> VirtualDisk {
        VirtualDisk {
            container,
            parent,
            environment: environment.clone(),
            unpacked: RefCell::default(),
            has_been_written: Cell::new(false),
        }
    }

    pub fn container(&self) -> &dyn Container {
        &*self.container
    }

    /// Each disk that this one is based on, the nearest first.
    pub fn parents(&self) -> impl Iterator<Item = &Parent> {
        std::iter::successors(self.parent.as_deref(), |parent| parent.disk.parent.as_deref())
    }

    /// The host files that its reads go to, and that other programs can reach.
    pub fn shared_files(&self) -> impl Iterator<Item = Arc<dyn SharedFile>> {
        let disks = std::iter::once(self).chain(self.parents().map(|parent| &parent.disk));
        disks.flat_map(|disk| {
            let extents = disk.container.extent_files().iter();
            disk.shared_file()
                .into_iter()
                .chain(extents.filter_map(|file| file.device.shared_file()))
        })
    }

    /// Whether each parent and extent is still the file that its name leads to. If not, the disk will read
    /// otherwise, or not at all, when it is next opened.
    pub fn has_parents_in_place(&self) -> bool {
        let is_at =
            |device: &dyn Device, path| device.shared_file().is_none_or(|file| file.is_at(path));
        let disks = std::iter::once(self).chain(self.parents().map(|parent| &parent.disk));
        let mut extents = disks.flat_map(|disk| disk.container.extent_files());

        self.parents().all(|Parent { path, disk }| is_at(disk, path))
            && extents.all(|file| file.path.as_ref().is_none_or(|path| is_at(&*file.device, path)))
    }

    /// Copies `source` into this disk, which is new and all zeros.
    pub fn fill_from(&self, source: &dyn Device) -> Result<()> {
        units::each_used_run(source, SHORTEST_HOLE, &self.environment, |first, bytes| {
            let start = first * SHORTEST_HOLE;
            let used = (source.size() - start).min(bytes.len() as u64);
            self.write_unreferenced(ByteOffset(start), &bytes[..used as usize])
        })?;
        self.begin_batch()?.commit()
    }

    /// The disk of the chain that answers for `offset`, and its answer for at most `length` bytes.
    fn resolve(
        &self,
        offset: ByteOffset,
        length: u64,
        notes: &mut Notes,
    ) -> Result<(&VirtualDisk, Mapping)> {
        let size = self.size();
        ensure!(offset.0 < size, Fault::DiskEnds { size, offset });
        let mapping = self.container.map(offset, notes)?;
        let length = length.min(mapping.length).min(size - offset.0);

        if let Kept::ByParent = mapping.kept
            && let Some(parent) = &self.parent
            && offset.0 < parent.disk.size()
        {
            notes.say(|| format!("so ask its parent, {}", text::host_path(&parent.path)));
            return parent.disk.resolve(offset, length, notes);
        }
        Ok((self, Mapping { length, ..mapping }))
    }

    /// The container whose file holds `offset`, which may be an extent's, and the offset in that.
    fn keeper(&self, offset: ByteOffset) -> (&dyn Container, ByteOffset) {
        self.container.extent_at(offset).unwrap_or((&*self.container, offset))
    }

    /// The file that the mapping of `offset` is about.
    fn file_for(&self, offset: ByteOffset) -> &dyn Device {
        &**self.keeper(offset).0.file()
    }

    /// Reads `part`, which lies within one compressed unit.
    fn read_packed(&self, packed: Packed, offset: ByteOffset, part: &mut [u8]) -> Result<()> {
        let (keeper, in_keeper) = self.keeper(offset);
        let unit = keeper.unit();
        let within = in_keeper.0 % unit;
        // The last unit may be short.
        let needed = unit.min(keeper.size() - (in_keeper.0 - within));

        let file = &**keeper.file();
        let mut cache = self.unpacked.borrow_mut();
        cache.move_to(ByteOffset(offset.0 - in_keeper.0));
        let (found, ahead) = cache.get(file, in_keeper.0 / unit, packed, unit)?;
        for number in ahead.take_while(|number| *number < keeper.size().div_ceil(unit)) {
            if !cache.has(number)
                && let Ok(next) = keeper.map(ByteOffset(number * unit), &mut Notes::silent())
                && let Kept::Packed(packed) = next.kept
            {
                cache.read_ahead(&*self.environment.host, file, number, packed, unit);
            }
        }

        part.copy_from_slice(&found.bytes(needed)?[within as usize..][..part.len()]);
        Ok(())
    }

    /// Reads `part`, which lies within a run that repeats the four bytes at `at`.
    fn read_repeating(&self, at: ByteOffset, offset: ByteOffset, part: &mut [u8]) -> Result<()> {
        let mut pattern = [0; 4];
        self.container.file().read(at, &mut pattern)?;
        pattern.rotate_left((offset.0 % 4) as usize);
        for piece in part.chunks_mut(4) {
            piece.copy_from_slice(&pattern[..piece.len()]);
        }
        Ok(())
    }

    /// Finds or makes a place in the file for each part of `bytes`, and hands it to `write`.
    fn write_with(
        &self,
        mut offset: ByteOffset,
        mut bytes: &[u8],
        mut write: impl FnMut(ByteOffset, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let end = offset + bytes.len() as u64;
        if end.0 > self.size() {
            self.container.grow(end)?;
        }

        while !bytes.is_empty() {
            let Mapping { kept, length } = self.container.map(offset, &mut Notes::silent())?;
            let (part, rest) = bytes.split_at(length.min(bytes.len() as u64) as usize);
            let is_blank =
                kept == Kept::AsZeros || (kept == Kept::ByParent && self.parent.is_none());

            if let Kept::At(at) = kept {
                let is_inside = (at + part.len() as u64).0 <= self.container.file().size();
                ensure!(is_inside, Fault::FileEnds { at });
                write(at, part)?;
            } else if !(is_blank && is_zero(part)) {
                // Give the unit a place, and then map the same offset again.
                self.allocate(offset, is_blank)?;
                continue;
            }
            offset = offset + part.len() as u64;
            bytes = rest;
        }
        Ok(())
    }

    /// Gives the unit that holds `offset` a place in the file, with the bytes that it now reads as.
    fn allocate(&self, offset: ByteOffset, is_blank: bool) -> Result<()> {
        if is_blank {
            return self.container.allocate(offset, None);
        }
        let unit = self.container.unit();
        let contents = self.read_up_to(ByteOffset(offset.0 / unit * unit), unit)?;
        self.container.allocate(offset, Some(&contents))
    }
}

impl Device for VirtualDisk {
    fn size(&self) -> u64 {
        self.container.size()
    }

    fn read(&self, mut offset: ByteOffset, mut buffer: &mut [u8]) -> Result<()> {
        while !buffer.is_empty() {
            let (disk, mapping) =
                self.resolve(offset, buffer.len() as u64, &mut Notes::silent())?;
            let (part, rest) = buffer.split_at_mut(mapping.length as usize);
            match mapping.kept {
                Kept::At(at) => disk.file_for(offset).read(at, part)?,
                Kept::AsZeros | Kept::ByParent => part.fill(0),
                Kept::Packed(packed) => disk.read_packed(packed, offset, part)?,
                Kept::Repeating(at) => disk.read_repeating(at, offset, part)?,
            }
            offset = offset + mapping.length;
            buffer = rest;
        }
        Ok(())
    }

    fn left_out(&self) -> Vec<Range<u64>> {
        self.container().left_out()
    }

    fn known_zeros(&self, offset: ByteOffset, length: u64) -> u64 {
        let mut zeros = 0;
        while zeros < length {
            let resolved = self.resolve(offset + zeros, length - zeros, &mut Notes::silent());
            let Ok((disk, mapping)) = resolved else { break };
            let found = match mapping.kept {
                Kept::AsZeros | Kept::ByParent => mapping.length,
                Kept::At(at) => disk.file_for(offset + zeros).known_zeros(at, mapping.length),
                Kept::Packed(_) | Kept::Repeating(_) => 0,
            };

            zeros += found;
            if found < mapping.length {
                break;
            }
        }
        zeros
    }

    fn is_whole_file(&self) -> bool {
        self.container.is_raw() && self.container.file().is_whole_file()
    }

    fn locate(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Location> {
        let (disk, mapping) = self.resolve(offset, 1, notes)?;
        match mapping.kept {
            Kept::At(at) => {
                // A table may point past the end of its file, and reading shows that.
                disk.file_for(offset).read(at, &mut [0])?;
                disk.file_for(offset).locate(at, notes)
            }
            Kept::Repeating(at) => disk.container.file().locate(at + offset.0 % 4, notes),
            Kept::AsZeros | Kept::ByParent => Ok(Location::Hole),
            Kept::Packed(packed) => {
                notes.say(|| format!("it is compressed, from byte {} of the file", packed.offset));
                Ok(Location::Compressed)
            }
        }
    }

    fn file_range(&self, offset: ByteOffset, length: u64) -> Option<FileRange> {
        let (disk, mapping) = self.resolve(offset, length, &mut Notes::silent()).ok()?;
        let Kept::At(at) = mapping.kept else { return None };
        disk.file_for(offset).file_range(at, mapping.length)
    }

    fn shared_file(&self) -> Option<Arc<dyn SharedFile>> {
        self.container.file().shared_file()
    }

    fn write_unreferenced(&self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        let file = self.container.file();
        self.write_with(offset, bytes, |at, part| file.write_unreferenced(at, part))
    }

    fn begin_batch(&self) -> Result<Box<dyn Batch + '_>> {
        for file in self.shared_files() {
            file.check_unchanged()?;
        }
        ensure!(self.has_parents_in_place(), Fault::ParentMoved);

        if !self.has_been_written.get() && self.shared_file().is_some() {
            self.container.note_modified(&self.environment.clock)?;
        }
        let below = self.container.file().begin_batch()?;
        Ok(Box::new(DiskBatch { disk: self, below, resizes_file: false, shrinking: None }))
    }

    fn savepoint(&self) -> Savepoint {
        self.container.tables().savepoint()
    }

    fn restore(&self, savepoint: Savepoint) {
        self.container.tables().restore(savepoint);
        self.container.reread_header();
    }
}

/// A batch of the container's file. The container's changed tables join it last.
struct DiskBatch<'a> {
    disk: &'a VirtualDisk,
    below: Box<dyn Batch + 'a>,
    /// The disk is a raw file, whose new length is part of the batch.
    resizes_file: bool,
    shrinking: Option<Shrinking>,
}

/// A container that shrinks may move its units about, so the writes wait until it has.
struct Shrinking {
    size: u64,
    file: Overlay,
}

impl DiskBatch<'_> {
    fn shrink(&mut self, Shrinking { size, file }: Shrinking) -> Result<()> {
        let file = Rc::new(file);
        file.resize(file.below().size())?;
        let Compaction { moves, file_length } = self.disk.container.set_size(size)?;

        let compacted = Overlay::new(file.clone(), &self.disk.environment);
        let mut changed = RangeSet::from_iter(file.changed());
        for moved in moves {
            changed.insert(moved.to.clone());
            compacted.copy(moved);
        }
        if let Some(length) = file_length {
            self.below.set_size(length)?;
            changed.remove(length..u64::MAX);
        }

        for bytes in changed {
            for start in bytes.clone().step_by(MIB as usize) {
                let piece = compacted.read_up_to(ByteOffset(start), MIB.min(bytes.end - start))?;
                self.below.write(ByteOffset(start), &piece)?;
            }
        }
        Ok(())
    }
}

impl Batch for DiskBatch<'_> {
    fn set_size(&mut self, size: u64) -> Result<()> {
        let VirtualDisk { container, parent, environment, .. } = self.disk;
        if container.is_raw() {
            self.resizes_file = true;
            return self.below.set_size(size);
        }

        // `undo` grows what has shrunk, so the parent matters either way.
        let old = container.size();
        let shows = parent.as_ref().is_some_and(|parent| parent.disk.size() > old.min(size));
        ensure!(!shows, Fault::LargerParent);
        if size < old {
            let file = Overlay::new(container.file().clone(), environment);
            self.shrinking = Some(Shrinking { size, file });
            return Ok(());
        }

        // The last unit may still hold bytes from a time when the disk was longer.
        container.set_size(size)?;
        self.disk.unpacked.take();
        let rest = size.min(old.next_multiple_of(container.unit())) - old;
        if !is_zero(&self.disk.read_up_to(ByteOffset(old), rest)?) {
            self.disk.write_unreferenced(ByteOffset(old), &vec![0; rest as usize])?;
        }
        Ok(())
    }

    fn write(&mut self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        match &self.shrinking {
            Some(Shrinking { file, .. }) => self.disk.write_with(offset, bytes, |at, part| {
                // Giving the unit a place may have lengthened the real file.
                file.resize(file.below().size())?;
                file.write_unreferenced(at, part)
            }),
            None if self.resizes_file => self.below.write(offset, bytes),
            None => self.disk.write_with(offset, bytes, |at, part| self.below.write(at, part)),
        }
    }

    fn commit(mut self: Box<Self>) -> Result<()> {
        if let Some(shrinking) = self.shrinking.take() {
            self.shrink(shrinking)?;
        }
        self.disk.container.tables().commit_with(self.below)?;
        self.disk.has_been_written.set(true);
        Ok(())
    }
}
