//! `save`: a copy of the disk, with this session's changes, in any container.

use std::cell::Cell;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::contents::Probe;
use super::{Image, Place, Selector};
use crate::base::{About, Message, Result};
use crate::disk::{self, Device, Export, Kind, Wrapping};
use crate::session::Staging;

errors! {
    enum Fault {
        Invalid SaveOverItself => "is the open image; save under another name";
        Truncated CutOff { number: u32 } => "it ends inside partition {number}";
    }
}

/// What `save` has been told.
pub struct Saving<'a> {
    pub wrapping: Wrapping,
    /// Whether free blocks become zeros.
    pub trims: bool,
    /// The one partition or volume to copy.
    pub only: Option<Selector>,
    pub progress: &'a dyn Fn(u64, u64),
    pub staging: Staging,
}

/// What a copy turned out to be, and what the user should hear about it.
pub struct Saved {
    pub kind: Kind,
    pub notices: Vec<Message>,
}

/// A file that is written whole whenever the image has changed. The image itself is in memory.
pub struct WriteBack {
    pub path: PathBuf,
    pub wrapping: Wrapping,
    pub is_behind: Cell<bool>,
}

impl Image {
    /// A copy of the whole disk in the container, and the compression, of the image.
    pub fn saving_alike(&self) -> Saving<'static> {
        let compression = self.disk.compression_of_copy();
        let wrapping = Wrapping { format: None, compresses_units: false, compression };
        Saving {
            wrapping,
            trims: false,
            only: None,
            progress: &|_, _| {},
            staging: Staging::default(),
        }
    }

    /// Writes the copy to a new file. One of the whole disk counts as saving the changes.
    pub fn save(&self, path: &Path, overwrite: bool, how: &Saving) -> Result<Saved> {
        let saved = self.write_copy(path, overwrite, how).about(path)?;
        self.note_saved(how);
        Ok(saved)
    }

    pub fn save_to_stream(&self, stream: &mut dyn Write, how: &Saving) -> Result<Saved> {
        let saved = self.export(how, |export| export.to_stream(Path::new("disk"), stream))?;
        self.note_saved(how);
        Ok(saved)
    }

    fn note_saved(&self, how: &Saving) {
        if how.only.is_none() {
            self.saved.set(self.mounted.as_ref().map_or(0, |it| it.volume.next_serial()));
            self.carried.iter().for_each(|carried| carried.is_saved.set(true));
        }
    }

    /// Like [`Image::save`], but its changes still count as unsaved.
    pub fn write_copy(&self, path: &Path, overwrite: bool, how: &Saving) -> Result<Saved> {
        ensure!(!self.is_made_of(path), Fault::SaveOverItself);
        let host = &*self.environment.host;
        disk::check_no_overlay(host, path)?;
        let target =
            how.staging.create_file(path, overwrite, self.readers()?, &self.environment)?;
        self.export(how, |export| export.to_file(target))
    }

    fn export(&self, how: &Saving, write: impl FnOnce(&Export) -> Result<()>) -> Result<Saved> {
        let only = how.only.as_ref().map(|selector| self.place_called(selector)).transpose()?;
        let mut notices = Vec::new();
        let mut source: Rc<dyn Device> = self.disk_bytes();
        if how.trims {
            source = self.trimmed(only, &mut notices)?;
        }
        if let Some(place) = only {
            let probe = Probe { disk: source, environment: &self.environment };
            let slice = place.slice(&probe)?;
            if let Place::Partition(partition) = place {
                ensure!(
                    slice.size() == partition.length,
                    Fault::CutOff { number: partition.number }
                );
            }
            source = Rc::new(slice);
        }

        let export = Export {
            source: &*source,
            original: Some(&self.disk).filter(|_| only.is_none()),
            wrapping: how.wrapping,
            environment: &self.environment,
            progress: how.progress,
        };
        write(&export)?;
        Ok(Saved { kind: export.kind(), notices })
    }

    pub fn write_back(&self) -> Option<&WriteBack> {
        self.write_back.as_deref()
    }

    pub(in crate::session) fn write_file_back(&self, staging: Staging) -> Result<()> {
        if let Some(WriteBack { path, wrapping, is_behind }) = self.write_back()
            && is_behind.get()
        {
            self.save(path, true, &Saving { wrapping: *wrapping, staging, ..self.saving_alike() })?;
            is_behind.set(false);
        }
        Ok(())
    }
}
