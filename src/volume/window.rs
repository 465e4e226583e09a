//! The stretch of a disk that one file system may touch: a partition, or all from an offset on.

use std::ops::Range;
use std::rc::Rc;

use crate::base::numbers::overlap;
use crate::base::{ByteOffset, Notes, Result};
use crate::disk::{Device, Disk, FileRange, Kind, Location};

#[derive(Clone)]
pub struct Window {
    disk: Rc<Disk>,
    start: u64,
    /// A partition's length.
    limit: Option<u64>,
    /// Bytes of the disk that another partition claims too, each with its number.
    shared: Vec<(Range<u64>, u32)>,
}

impl Window {
    pub fn new(disk: Rc<Disk>, start: u64, limit: Option<u64>) -> Window {
        Window { disk, start, limit, shared: Vec::new() }
    }

    /// Forbids writing these bytes of the disk, which are another partition's too.
    pub fn keep_off(&mut self, bytes: Range<u64>, partition: u32) {
        self.shared.push((bytes, partition));
    }

    /// Fails if a write to these bytes of the window would land in another partition as well.
    pub(super) fn check_unshared(&self, bytes: Range<u64>) -> Result<()> {
        for (shared, partition) in &self.shared {
            ensure!(
                overlap(shared, &(self.start + bytes.start..self.start + bytes.end)).is_empty(),
                ReadOnly,
                "cannot write where this partition overlaps partition {partition}; with --offset {} \
                 it is written all the same",
                self.start
            );
        }
        Ok(())
    }

    pub fn disk(&self) -> &Disk {
        &self.disk
    }

    pub fn start(&self) -> u64 {
        self.start
    }

    /// Bytes that can be read.
    pub fn present(&self) -> u64 {
        self.disk.size().saturating_sub(self.start).min(self.limit.unwrap_or(u64::MAX))
    }

    /// Whether the file system is the whole of a raw file.
    pub fn is_bare(&self) -> bool {
        self.start == 0 && self.limit.is_none() && self.disk.kind() == Kind::Raw
    }

    /// Bytes that can be written. A bare file can grow, which short V6 packs rely on.
    pub fn capacity(&self) -> u64 {
        if self.is_bare() { u64::MAX } else { self.present() }
    }

    /// Up to `length` bytes, for recognising a format before there is a volume.
    pub fn peek(&self, offset: u64, length: u64) -> Result<Vec<u8>> {
        let length = length.min(self.present().saturating_sub(offset));
        self.disk.read_up_to(self.start.saturating_add(offset), length)
    }

    pub(super) fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.disk.read(self.start + offset, buffer)
    }

    pub(super) fn write_unreferenced(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.disk.write_unreferenced(self.start + offset, bytes)
    }

    pub(super) fn file_range(&self, offset: u64, length: u64) -> Option<FileRange> {
        let inside = offset.saturating_add(length) <= self.present();
        inside.then(|| self.disk.file_range(self.start + offset, length))?
    }

    pub(super) fn known_zeros(&self, offset: u64, length: u64) -> u64 {
        let length = length.min(self.present().saturating_sub(offset));
        self.disk.known_zeros(self.start.saturating_add(offset), length)
    }

    pub(super) fn locate(&self, offset: u64, notes: &mut Notes) -> Result<Location> {
        ensure!(offset < self.present(), Truncated, "it ends before byte {offset}");
        let (start, on_disk) = (self.start, self.start + offset);
        if start > 0 {
            let what = if self.limit.is_some() { "partition" } else { "file system" };
            notes.say(|| format!("the {what} starts at byte {start} of the disk"));
            notes.say(|| format!("disk byte = {start} + {offset} = {on_disk}"));
        }
        self.disk.locate(on_disk, notes)
    }
}

impl Device for Window {
    fn size(&self) -> u64 {
        self.present()
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        Window::read(self, offset.0, buffer)
    }

    fn is_whole_file(&self) -> bool {
        self.is_bare()
    }
}
