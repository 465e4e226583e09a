//! No container at all: the file is the disk.

use super::container::{Container, Extent, Kind, Place};
use super::{SECTOR, Store};
use crate::base::record::Record;
use crate::base::{Notes, Result};

/// Holds the length of the file.
pub struct Raw(pub u64);

impl Container for Raw {
    fn kind(&self) -> Kind {
        Kind::Raw
    }

    fn size(&self) -> u64 {
        self.0
    }

    fn unit(&self) -> u64 {
        SECTOR
    }

    fn locate(&self, _store: &Store, offset: u64, notes: &mut Notes) -> Result<Extent> {
        notes.say(|| {
            format!("a raw image is the disk itself, so this is byte {offset} of the file")
        });
        Ok(Extent { place: Place::Stored(offset), length: u64::MAX - offset })
    }

    fn headers(&self, _store: &Store) -> Result<Vec<Record>> {
        Ok(Vec::new())
    }

    fn check_writable(&self, _store: &Store) -> Result<()> {
        Ok(())
    }
}
