//! LVM2, which pools physical volumes in a group, and cuts logical volumes from the pool.
//!
//! `physical` finds the group's description, `text` parses it, `group` turns it into a `mapping`
//! for each logical volume, and `device` reads and writes through that. We never change the
//! description.

mod device;
mod group;
mod mapping;
mod physical;
mod text;

use std::collections::HashSet;
use std::ops::Range;
use std::rc::Rc;

pub use device::MappedVolume;
pub use group::LogicalVolume;
pub use mapping::Mapping;
pub use physical::has_label;

use super::partition::Table;
use crate::base::device::Device;
use crate::base::numbers::overlap;
use crate::base::record::Record;
use crate::base::{ByteOffset, Cancel, Error, MIB, Message, Result};
use crate::disk::slice::Slice;
use group::{Place, Places};
use physical::PhysicalVolume;
use text::Section;

const MOST_PHYSICAL_VOLUMES: usize = 256;
const MOST_LOGICAL_VOLUMES: usize = 10_000;
/// For all the different texts of one disk together.
const MOST_TEXT: u64 = 16 * MIB;

errors! {
    enum Fault {
        Corrupt NoGroup => "its text describes no volume group";
        Limit TooMuchText => "the disk has more than {} MiB of LVM metadata", MOST_TEXT / MIB;
        Limit TooManyPhysical => "the disk has more than {MOST_PHYSICAL_VOLUMES} of them";
        Limit TooManyLogical => "the disk has more than {MOST_LOGICAL_VOLUMES} logical volumes";
        ReadOnly Overlaps { name: String, other: String }
            => "{name} overlaps {other}, so it cannot be changed";
    }
}
messages! {
    enum Notice {
        Label { start: u64, why: Error }
            => "cannot use the LVM physical volume at byte {start}: {why}";
        Area { start: ByteOffset, why: Error }
            => "cannot use the LVM metadata at byte {start}: {why}";
        Group { name: String, why: Error } => "cannot use volume group {name}: {why}";
    }
}

/// All that LVM has on one disk. Most disks have nothing.
#[derive(Default)]
pub struct Lvm {
    volumes: Vec<LogicalVolume>,
    /// The bytes of the disk that hold labels and metadata.
    own_bytes: Vec<Range<u64>>,
    /// The labels and headers, as they are stored.
    pub records: Vec<Record>,
    /// Damage that was passed over.
    pub notices: Vec<Message>,
}

/// The newest description of each group so far. Every metadata area of a group has a copy.
#[derive(Default)]
struct Descriptions {
    newest: Vec<Description>,
    seen: HashSet<Vec<u8>>,
    bytes_parsed: u64,
}

struct Description {
    id: Vec<u8>,
    /// Each change to the group adds one.
    serial: u64,
    section: Section,
}

impl Descriptions {
    fn add(&mut self, text: Vec<u8>) -> Result<()> {
        if self.seen.contains(&text) {
            return Ok(());
        }
        self.bytes_parsed += text.len() as u64;
        ensure!(self.bytes_parsed <= MOST_TEXT, Fault::TooMuchText);

        let section = text::parse(&text)?.sections.into_iter().next().ok_or(Fault::NoGroup)?;
        let (id, serial) = (section.text("id")?.to_vec(), section.number("seqno")?);
        let new = Description { id, serial, section };
        match self.newest.iter_mut().find(|old| old.id == new.id) {
            Some(old) if old.serial < new.serial => *old = new,
            Some(_) => {}
            None => self.newest.push(new),
        }
        self.seen.insert(text);
        Ok(())
    }
}

impl Lvm {
    /// Looks for physical volumes in each partition, and on the whole disk.
    pub fn read(disk: &Rc<dyn Device>, table: Option<&Table>, cancel: &Cancel) -> Result<Lvm> {
        let mut candidates = Vec::new();
        for partition in table.into_iter().flat_map(Table::usable) {
            candidates.push(Place { partition: Some(partition.number), bytes: partition.bytes() });
        }
        if candidates.iter().all(|place| place.bytes.start > 0) {
            candidates.push(Place { partition: None, bytes: 0..u64::MAX });
        }

        let mut lvm = Lvm::default();
        let mut places = Places::new();
        let mut descriptions = Descriptions::default();
        let mut count = 0;
        for place in candidates {
            cancel.check()?;
            let Range { start, end } = place.bytes;
            let slice = Slice::new(disk.clone(), ByteOffset(start), Some(end - start));
            let Some(outcome) = PhysicalVolume::read(&slice).transpose() else { continue };

            count += 1;
            if count > MOST_PHYSICAL_VOLUMES {
                let notice = Notice::Label { start, why: Fault::TooManyPhysical.into() };
                return Ok(Lvm { notices: vec![notice.into()], ..Lvm::default() });
            }
            match outcome {
                Ok(physical) => {
                    places.entry(physical.id.clone()).or_default().push(place);
                    lvm.read_metadata(physical, &slice, &mut descriptions);
                }
                Err(why) => lvm.notices.push(Notice::Label { start, why }.into()),
            }
        }

        for Description { section, .. } in descriptions.newest {
            cancel.check()?;
            if let Err(why) = lvm.add_group(&section, &places) {
                lvm.notices.push(Notice::Group { name: section.name, why }.into());
            }
        }
        Ok(lvm)
    }

    fn read_metadata(
        &mut self,
        mut physical: PhysicalVolume,
        slice: &Slice,
        to: &mut Descriptions,
    ) {
        let start = slice.start();
        self.own_bytes.push(start.0..(start + physical.data_start).0);

        for index in 0..physical.metadata_areas.len() {
            let text = physical.read_text(slice, index);
            let area = &physical.metadata_areas[index];
            self.own_bytes.push((start + area.start).0..(start + area.end).0);
            if let Err(why) = text.and_then(|text| text.map_or(Ok(()), |text| to.add(text))) {
                self.notices.push(Notice::Area { start: start + area.start, why }.into());
            }
        }
        self.records.append(&mut physical.records);
    }

    fn add_group(&mut self, section: &Section, places: &Places) -> Result<()> {
        let total = self.volumes.len() + section.sections_in("logical_volumes").len();
        ensure!(total <= MOST_LOGICAL_VOLUMES, Fault::TooManyLogical);
        self.volumes.extend(group::volumes(section, places)?);
        Ok(())
    }

    /// The volumes that `lvs` would list, in the order of the metadata.
    pub fn volumes(&self) -> impl Iterator<Item = &LogicalVolume> {
        self.volumes.iter().filter(|volume| volume.is_visible)
    }

    /// Fails if writing one of these volumes could change anything else.
    pub fn check_apart(&self, volume: &LogicalVolume, table: Option<&Table>) -> Result<()> {
        match self.rival_of(volume, table) {
            Some(other) => bail!(Fault::Overlaps { name: volume.name.clone(), other }),
            None => Ok(()),
        }
    }

    /// What else has some of the volume's bytes.
    fn rival_of(&self, volume: &LogicalVolume, table: Option<&Table>) -> Option<String> {
        let mapping = volume.mapping.as_ref().ok()?;
        let touches = |claims: &[Range<u64>]| claims.iter().any(|bytes| mapping.touches(bytes));

        if touches(&self.own_bytes) {
            return Some("LVM's metadata".to_owned());
        }
        let mut others = self.volumes.iter().filter(|other| !std::ptr::eq(*other, volume));
        if let Some(other) = others.find(|other| touches(&other.claims)) {
            return Some(other.name.clone());
        }

        let table = table?;
        if touches(&table.own_bytes) {
            return Some("the partition table".to_owned());
        }
        let mut touched = table.usable().filter(|partition| mapping.touches(&partition.bytes()));
        let other = touched.find(|partition| {
            let mut elsewhere =
                mapping.stripes().filter(|it| it.partition != Some(partition.number));
            elsewhere.any(|stripe| !overlap(&stripe.bytes, &partition.bytes()).is_empty())
        })?;
        Some(format!("partition {}", other.number))
    }
}
