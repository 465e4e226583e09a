//! A place on a disk where a file system can be, and what is in it.

use super::contents::Probe;
use super::remarks::Site;
use crate::base::Result;
use crate::disk::Slice;
use crate::disk::lvm::LogicalVolume;
use crate::disk::partition::Partition;

/// A partition, a logical volume, or a disk that has neither.
#[derive(Clone, Copy)]
pub enum Place<'a> {
    WholeDisk,
    Partition(&'a Partition),
    Volume(&'a LogicalVolume),
}

impl Place<'_> {
    pub fn site(self) -> Site {
        match self {
            Place::WholeDisk => Site::WholeDisk,
            Place::Partition(partition) => Site::Partition(partition.number),
            Place::Volume(volume) => Site::Volume(volume.name.clone()),
        }
    }

    /// Its bytes, to be looked into.
    pub fn slice(self, probe: &Probe) -> Result<Slice> {
        match self {
            Place::WholeDisk => Ok(probe.whole_disk()),
            Place::Partition(partition) => Ok(probe.partition(partition)),
            Place::Volume(volume) => probe.volume(volume, None),
        }
    }
}

/// What is in a place, and what that calls itself.
#[derive(Default)]
pub struct Identity {
    /// Its kind, in a word.
    pub holds: Option<&'static str>,
    pub label: Option<Vec<u8>>,
    pub uuid: Option<String>,
}

impl Identity {
    pub(super) fn of(probe: &Probe, part: Place) -> Identity {
        let is_extended = matches!(part, Place::Partition(partition) if partition.extended);
        let Some(slice) = part.slice(probe).ok().filter(|_| !is_extended) else {
            return Identity::default();
        };

        let holds = probe.describe_slice(&slice);
        let fs = probe.file_system(slice);
        let inspect = fs.as_deref().and_then(|fs| fs.as_inspect().ok());
        Identity {
            holds,
            label: inspect.and_then(|fs| fs.label()).filter(|label| !label.is_empty()),
            uuid: inspect.and_then(|fs| fs.uuid()),
        }
    }
}
