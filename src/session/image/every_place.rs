//! Every place on a disk where a file system can be, for the commands that look at them all.

use std::rc::Rc;

use super::carry::Carried;
use super::contents::{Probe, is_blank};
use super::place::{Identity, Place};
use super::{Image, MountOptions, Selector, Site, survey};
use crate::base::{Cancel, Result};
use crate::disk::partition::{Partition, Table};
use crate::disk::{Slice, foreign};
use crate::fs::{Evidence, FileSystem, registry};
use crate::volume::Mode;

impl Image {
    /// The disk with this session's changes, to be looked into.
    pub(super) fn probe(&self) -> Probe<'_> {
        Probe { disk: self.disk_bytes(), environment: &self.environment }
    }

    pub(super) fn usable_partitions(&self) -> Vec<&Partition> {
        self.table.iter().flat_map(Table::usable).collect()
    }

    pub fn cancel(&self) -> &Cancel {
        &self.environment.cancel
    }

    pub fn places(&self) -> Vec<Place<'_>> {
        let mut places = survey::parts_to_name(&self.usable_partitions(), &self.lvm);
        let probe = self.probe();
        let is_hybrid = matches!(probe.recognise(&probe.whole_disk()), Ok(Some(it)) if it.format.holds_partitions);
        if self.table.is_none() && places.is_empty()
            || is_hybrid
            || self.is_open_at(Place::WholeDisk)
        {
            places.insert(0, Place::WholeDisk);
        }
        places
    }

    /// Whether the open file system is in this place.
    pub fn is_open_at(&self, place: Place) -> bool {
        let open = match (&self.partition, &self.logical_volume) {
            (Some(partition), _) => Place::Partition(partition),
            (None, Some(volume)) => Place::Volume(volume),
            (None, None) => Place::WholeDisk,
        };
        self.mounted.is_ok() && open.site() == place.site()
    }

    pub fn identity_of(&self, place: Place) -> Identity {
        Identity::of(&self.probe(), place)
    }

    pub fn bytes_of(&self, place: Place) -> Result<Slice> {
        place.slice(&self.probe())
    }

    /// The place that `-p` would choose.
    pub fn place_called(&self, selector: &Selector) -> Result<Place<'_>> {
        super::detect::select(&self.probe(), &self.usable_partitions(), &self.lvm, selector, None)
    }

    /// What formatting a place would destroy, if anything that can be named.
    pub fn occupant_of(&self, place: Place) -> Result<Option<&'static str>> {
        let (probe, slice) = (self.probe(), self.bytes_of(place)?);
        if let Some(found) = probe.recognise(&slice)?
            && (found.format.evidence != Evidence::Guess || !is_blank(&slice))
        {
            return Ok(Some(found.variety));
        }
        let named =
            self.mounted.as_ref().ok().filter(|_| self.is_open_at(place) && !is_blank(&slice));
        let damaged = || registry::advise_rescue(&slice).map(|_| "a damaged file system");
        let other = foreign::identify(&slice).map(|other| other.description);
        Ok(named.map(|mounted| mounted.fs.name()).or(other).or_else(damaged))
    }

    pub fn is_blank_at(&self, place: Place) -> bool {
        self.bytes_of(place).is_ok_and(|slice| is_blank(&slice))
    }

    /// The file system in a place, read-only. `None` if there is none that we know.
    pub fn open_at(&self, place: Place) -> Result<Option<Rc<dyn FileSystem>>> {
        if self.is_open_at(place) {
            return Ok(Some(self.mounted()?.fs.clone()));
        }
        let (probe, slice) = (self.probe(), self.bytes_of(place)?);
        let is_ours =
            probe.recognise(&slice)?.is_some() || registry::advise_rescue(&slice).is_some();
        if !is_ours || self.occupant_of(place)?.is_none() {
            return Ok(None);
        }

        let partition = match place.site() {
            Site::Partition(number) => Some(Selector::Number(number.into())),
            Site::Volume(name) => Some(Selector::Name(name.into())),
            Site::WholeDisk | Site::Offset(_) => None,
        };
        let offset = partition.is_none().then_some(0);
        let options = MountOptions { partition, offset, ..MountOptions::in_mode(Mode::ReadOnly) };
        let image = self.another_on(Some(Carried::to_read(probe.disk)), &options)?;
        Ok(Some(image.mounted.map_err(|why| why.cause().clone())?.fs))
    }
}
