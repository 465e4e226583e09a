//! No container at all: the file is the disk.

use std::rc::Rc;

use super::tables::Tables;
use super::virtual_disk::VirtualDisk;
use super::{Container, Destination, Kept, Kind, Mapping};
use crate::base::clock::Clock;
use crate::base::device::Device;
use crate::base::record::Record;
use crate::base::{ByteOffset, Environment, Notes, Result};
use crate::disk::SECTOR;

pub const KIND: Kind = Kind { format: "raw", description: "raw image", create: Some(create) };

/// It has no tables, so these stay empty.
pub struct Raw(Tables);

impl Raw {
    pub fn new(file: Rc<dyn Device>) -> Raw {
        Raw(Tables::new(file))
    }
}

fn create(file: Rc<dyn Device>, size: u64, _clock: &Clock) -> Result<Box<dyn Container>> {
    file.resize(size)?;
    Ok(Box::new(Raw::new(file)))
}

impl Container for Raw {
    fn kind(&self) -> Kind {
        KIND
    }

    fn tables(&self) -> &Tables {
        &self.0
    }

    fn size(&self) -> u64 {
        self.file().size()
    }

    fn unit(&self) -> u64 {
        SECTOR
    }

    fn map(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Mapping> {
        notes.say(|| {
            format!("a raw image is the disk itself, so this is byte {offset} of the file")
        });
        Ok(Mapping { kept: Kept::At(offset), length: u64::MAX - offset.0 })
    }

    fn headers(&self) -> Result<Vec<Record>> {
        Ok(Vec::new())
    }

    fn export(&self, source: &dyn Device, to: Destination) -> Result<()> {
        let empty = create(to.file, source.size(), &to.environment.clock)?;
        VirtualDisk::new(empty, None, to.environment).fill_from(source)
    }

    fn is_raw(&self) -> bool {
        true
    }

    fn check_writable(&self, _environment: &Environment) -> Result<()> {
        Ok(())
    }
}
