//! Making a disk in a new file: with an empty table, or with one file system.

use std::rc::Rc;

use super::Contents;
use crate::base::{ByteOffset, Observer, Result};
use crate::disk::draft::{ALIGNMENT, Draft, Length, PartitionType, Settings};
use crate::disk::partition::Scheme;
use crate::disk::{Device, SECTOR, Slice};
use crate::session::make::{HeldDisk, NewDisk, Recipe};

/// `id` is as the user typed it.
pub fn empty_table(file: &NewDisk, size: u64, scheme: Scheme, id: Option<&[u8]>) -> Result<Draft> {
    let clock = &file.environment.clock;
    clock.vary_by(format!("{} {size}", scheme.name()).as_bytes());
    Draft::new(scheme, size, id, clock)
}

/// A disk with one file system.
pub struct Formatted {
    recipe: Recipe,
    is_partitioned: bool,
}

impl Formatted {
    /// Where on such a disk the file system starts.
    pub fn start(is_partitioned: bool) -> u64 {
        if is_partitioned { ALIGNMENT } else { 0 }
    }

    /// The recipe's size is that of the whole disk.
    pub fn new(mut recipe: Recipe, is_partitioned: bool) -> Formatted {
        let start = Formatted::start(is_partitioned);
        let options = &mut recipe.options;
        options.size = options.size.map(|size| size.saturating_sub(start) / SECTOR * SECTOR);
        options.start = start;
        Formatted { recipe, is_partitioned }
    }

    pub fn recipe(&self) -> &Recipe {
        &self.recipe
    }

    pub fn make(
        &self,
        file: &NewDisk,
        contents: Option<Contents>,
        observer: &mut dyn Observer,
    ) -> Result<Option<HeldDisk>> {
        let Formatted { recipe, is_partitioned } = self;
        let (environment, start) = (&file.environment, recipe.options.start);
        let (plan, length) = recipe.plan()?;
        let length = if *is_partitioned { length.next_multiple_of(SECTOR) } else { length };
        let size = file.size_for(start + length);
        recipe.vary_uuids(&format!("{size} {is_partitioned}"), environment);

        file.make(size, |disk| {
            if *is_partitioned {
                let mut table = Draft::new(Scheme::Mbr, size, None, &environment.clock)?;
                let only = Settings {
                    start: Some(start),
                    length: Some(Length::Bytes(length)),
                    kind: plan.partition_type.map(PartitionType::byte),
                    ..Settings::default()
                };
                table.add(&only, &environment.clock)?;
                table.store(&*disk)?;
            }

            let device: Rc<dyn Device> =
                Rc::new(Slice::new(disk, ByteOffset(start), Some(size - start)));
            recipe.format(&plan, &device, environment)?;
            contents.map_or(Ok(()), |put| {
                recipe.change(&device, environment, |files| put(files, observer))
            })
        })
    }
}
