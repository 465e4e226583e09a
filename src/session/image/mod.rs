//! An open image: its disk, its partitions, and the file system chosen from them.
//!
//! `open` goes from a path to an [`Image`]. On the way, `detect` chooses the partition and format,
//! and `claims` makes sure that nothing else lies on the same bytes. `edit` changes the disk as a
//! whole, `make` makes a new one, and `save` copies it.

mod carry;
mod claims;
mod contents;
mod copy;
mod detect;
mod edit;
pub mod endings;
mod every_place;
mod fstab;
mod inside;
pub mod make;
mod named;
mod open;
mod options;
mod place;
mod remarks;
mod save;
pub mod scan;
mod survey;
mod trim;

use std::cell::{Cell, RefCell};
use std::path::{Path, PathBuf};
use std::rc::{Rc, Weak};
use std::sync::Arc;

pub use edit::Reopen;
pub use options::{MountOptions, Selector};
pub use place::{Identity, Place};
pub use remarks::Site;
pub use save::{Saved, Saving, WriteBack};

use super::staging::final_path;
use crate::base::host_file::{SharedFile, Whereabouts};
use crate::base::readers::Readers;
use crate::base::record::Record;
use crate::base::{ByteOffset, Environment, Error, Message, Result};
use crate::disk::lvm::{LogicalVolume, Lvm, Mapping};
use crate::disk::partition::{Partition, Table};
use crate::disk::{self, Device, Disk};
use crate::fs::{FileSystem, Format};
use crate::volume::{Mode, PatchedDisk, Volume};

/// An open image. It need not hold a file system that we know.
pub struct Image {
    pub options: MountOptions,
    /// Safe to print.
    pub name: String,
    pub mode: Mode,
    pub(super) disk: Disk,
    carried: Option<carry::Carried>,
    /// What `undo` goes back to, if this is the result of a change to the whole disk.
    earlier: Option<Box<edit::Earlier>>,
    /// The file that it is to become, if that cannot be changed in place.
    write_back: Option<Rc<WriteBack>>,
    covered: RefCell<fstab::Covered>,
    pub table: Option<Table>,
    pub lvm: Lvm,
    /// The file system is in one of these two, or in neither.
    pub partition: Option<Partition>,
    pub logical_volume: Option<LogicalVolume>,
    pub notices: Vec<Message>,
    /// What the user was last told about its name.
    pub(super) whereabouts: Whereabouts,
    /// A disk without a file system that we know can still be looked at. The error says why not.
    mounted: Result<Mounted>,
    environment: Arc<Environment>,
    /// The volume's revision when it was last saved.
    saved: Cell<u64>,
}

/// An open file system, and what is needed to read it afresh.
pub struct Mounted {
    pub fs: Rc<dyn FileSystem>,
    volume: Rc<Volume>,
    /// Where on the disk it starts.
    start: ByteOffset,
    /// Where the rest of it is, if it is in a logical volume.
    mapping: Option<Rc<Mapping>>,
    pub format: &'static Format,
}

impl Mounted {
    /// A pointer by which to know this volume again.
    pub fn weak_volume(&self) -> Weak<Volume> {
        Rc::downgrade(&self.volume)
    }
}

impl Image {
    /// The file system, or why there is none.
    pub fn mounted(&self) -> Result<&Mounted> {
        self.mounted.as_ref().map_err(|why| Error::CannotOpen(Box::new(why.clone())))
    }

    /// The file as the user named it, or a sample's name.
    pub fn named_path(&self) -> &Path {
        self.disk.named_path()
    }

    /// The same, or its new name if it has been renamed.
    pub fn current_path(&self) -> PathBuf {
        self.disk.current_path()
    }

    /// Whether it is one of the samples.
    pub fn is_built_in(&self) -> bool {
        self.disk.is_built_in() && self.write_back.is_none()
    }

    /// What the file system's disk is kept in.
    pub fn container(&self) -> ContainerSummary {
        ContainerSummary {
            kind: self.disk.container().kind(),
            compression: self.disk.compression().map(|compression| compression.name()),
            member: self.disk.member_name().map(<[u8]>::to_vec),
            extents: self.disk.extent_paths(),
            parents: self.disk.parent_paths(),
            disk_size: self.disk_bytes().size(),
            file_size: self.file_bytes().size(),
        }
    }

    /// The container's headers, field by field.
    pub fn container_headers(&self) -> Result<Vec<Record>> {
        self.disk.headers()
    }

    /// The partition table's header, if it has one, its entries, and LVM's headers.
    pub fn partition_records(&self) -> Option<Vec<Record>> {
        let mut records = Vec::new();
        if let Some(table) = &self.table {
            records.extend(table.header.clone());
            records.extend(table.partitions.iter().map(|partition| partition.entry.clone()));
        }
        records.extend(self.lvm.records.iter().cloned());
        if self.table.is_none() && records.is_empty() { None } else { Some(records) }
    }

    /// The byte of the disk at which the file system starts.
    pub fn start(&self) -> Option<ByteOffset> {
        Some(self.mounted.as_ref().ok()?.start)
    }

    /// The bytes of the host file, after any unpacking.
    pub fn file_bytes(&self) -> Rc<dyn Device> {
        self.disk.container().file().clone()
    }

    /// The bytes of the virtual disk, with this session's changes.
    pub fn disk_bytes(&self) -> Rc<dyn Device> {
        let disk = self.carried.as_ref().map_or(self.disk.device(), |kept| kept.disk.clone());
        let Ok(Mounted { volume, start, mapping, .. }) = &self.mounted else { return disk };
        Rc::new(PatchedDisk {
            disk,
            volume: volume.clone(),
            start: *start,
            mapping: mapping.clone(),
        })
    }

    /// The path by which `mount` finds the same image again.
    pub fn path_to_reopen(&self) -> PathBuf {
        if let Some(write_back) = &self.write_back {
            return write_back.path.clone();
        }
        match self.disk.own_file().map(|file| file.find()) {
            Some(Whereabouts::Replaced | Whereabouts::Deleted) => self.named_path().to_owned(),
            _ => self.disk.current_path(),
        }
    }

    /// Whether `path` is this image's file, or that of one of its parents.
    pub fn is_made_of(&self, path: &Path) -> bool {
        let staged = self.disk.own_store().and_then(|store| store.staged_path());
        self.disk.files().any(|file| file.is_at(path))
            || staged.is_some_and(|staged| staged == final_path(&*self.environment.host, path))
    }

    /// Whether another program has written any of its files.
    pub(super) fn has_changed(&self) -> bool {
        self.disk.files().any(is_changed)
    }

    /// The same, for the files that are still being read.
    pub fn has_changed_under_us(&self) -> bool {
        self.disk.shared_files().any(is_changed)
    }

    /// Whether what we hold is no longer what is on the host under the image's name.
    pub fn is_out_of_date(&self) -> bool {
        let whereabouts = self.disk.own_file().map(|file| file.find());
        self.has_changed()
            || !self.disk.has_parents_in_place()
            || whereabouts == Some(Whereabouts::Replaced)
    }

    /// Whether its file has lost its name, and no other has that.
    pub fn is_deleted(&self) -> bool {
        self.disk.own_file().is_some_and(|file| file.find() == Whereabouts::Deleted)
    }

    /// Whether closing it would drop scratch changes to a file of the user's.
    pub fn has_unsaved_changes(&self) -> bool {
        !self.disk.is_built_in() && self.has_changed_since_saving()
    }

    /// The same for any image, even a sample.
    pub fn has_changed_since_saving(&self) -> bool {
        let is_behind = self.mounted.as_ref().is_ok_and(|Mounted { volume, .. }| {
            volume.has_history() && volume.next_serial() != self.saved.get()
        });
        let carries_unsaved = self.carried.as_ref().is_some_and(|carried| !carried.is_saved.get());
        self.mode == Mode::Scratch && self.write_back.is_none() && (is_behind || carries_unsaved)
    }

    /// Whether it holds changes that its file lacks, be they saved elsewhere or not.
    pub fn has_scratch_changes(&self) -> bool {
        let has_own = self.mounted().is_ok_and(|mounted| mounted.volume.has_pending());
        self.mode == Mode::Scratch && (has_own || self.has_carried_changes())
    }

    /// The host's files that the image is made of.
    pub fn host_files(&self) -> Vec<Arc<dyn SharedFile>> {
        self.disk.files().collect()
    }

    /// Who may read the image's files, and so anything that is copied from them.
    pub fn readers(&self) -> Result<Readers> {
        let mut readers = Readers::ANYONE;
        for file in self.disk.files() {
            readers = readers.and(file.readers()?);
        }
        Ok(readers)
    }
}

fn is_changed(file: Arc<dyn SharedFile>) -> bool {
    file.check_unchanged().is_err() || file.check_device_idle().is_err()
}

/// How a disk is kept on the host.
pub struct ContainerSummary {
    pub kind: disk::Kind,
    pub compression: Option<&'static str>,
    /// Its name in the archive, if it is in one.
    pub member: Option<Vec<u8>>,
    /// The files that its descriptor lists.
    pub extents: Vec<PathBuf>,
    /// The files that it is based on, the nearest first.
    pub parents: Vec<PathBuf>,
    pub disk_size: u64,
    pub file_size: u64,
}
