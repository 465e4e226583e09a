//! Working out one wrong field of a boot sector that has no backup. The tables and the directories
//! are the evidence: with the right value, far more of them make sense.

use std::rc::Rc;

use super::Fat;
use super::codepage::CodePage;
use super::evidence::{Spares, Weight};
use super::faults::Flaw;
use super::geometry::{Cluster, Geometry, Source, starts_a_table, total_field};
use super::layout::*;
use crate::base::record::Field;
use crate::base::{BlockNo, Result, Role, if_sound};
use crate::volume::Volume;

/// So many sectors from the start are searched for the two tables of FAT12 or FAT16.
const SECTORS_SEARCHED: u64 = 640;
const CLUSTERS_SEARCHED: usize = 4096;
/// One damaged entry can explain a gain of up to two files, and is likelier than a wrong field.
const CONVINCING_GAIN: u64 = 3;

/// Another value for one field.
#[derive(Clone, Copy)]
pub struct Guess {
    pub field: Field,
    pub value: u64,
    stored: u64,
    pub geometry: Geometry,
    pub weight: Weight,
}

impl Guess {
    pub fn flaw(&self) -> Flaw {
        Flaw::BootField { field: self.field.name, found: self.stored, right: self.value }
    }
}

fn is_start_of_table(volume: &Volume, block: BlockNo) -> bool {
    let is_erased = |bytes: &[u8]| bytes.iter().all(|byte| *byte == 0xff);
    volume.block(block, Role::Fat).is_ok_and(|bytes| starts_a_table(&bytes) && !is_erased(&bytes))
}

/// Each field, with the values that are worth weighing.
fn values_to_try(volume: &Volume, stored: &[u8]) -> Result<Vec<(Field, Vec<u64>)>> {
    let present = volume.blocks_present();
    let (reserved, length) = (boot::RESERVED.get(stored), boot::FAT_SECTORS_16.get(stored));
    let is_table = |block: &u64| is_start_of_table(volume, BlockNo(*block));
    let tables = (0..3).map(|copy| reserved + copy * length).take_while(is_table).count() as u64;

    // A size that is too large may only mean that the image was cut short.
    let total = total_field(stored);
    let is_short = (total.get(stored)..=total.largest()).contains(&present);
    let mut tries = vec![
        (boot::SECTOR_SIZE, vec![volume.block_size()]),
        (boot::CLUSTER_SECTORS, (0..8).map(|power| 1 << power).collect()),
        (boot::FATS, vec![tables]),
        (boot::ROOT_ENTRIES, vec![512, 224, 112, 16, 32, 64, 128, 240, 256, 1024]),
        (total, Vec::from_iter(is_short.then_some(present))),
    ];
    if tables > 0 {
        tries.push((boot::MEDIA, vec![volume.block(BlockNo(reserved), Role::Fat)?[0].into()]));
    }

    // Two tables that start where they should bear out the fields that place them.
    if tables < 2 || length == 0 {
        let starts: Vec<u64> =
            (1..SECTORS_SEARCHED.min(present)).filter(is_table).take(8).collect();
        let lengths = starts.iter().filter_map(|start| start.checked_sub(reserved));
        tries.push((boot::FAT_SECTORS_16, lengths.collect()));
        tries.push((boot::RESERVED, starts));
    }
    Ok(tries)
}

/// For each field, the best of its values that lead to tables and are `convincing`.
fn best_values(
    volume: &Rc<Volume>,
    page: CodePage,
    is_convincing: impl Fn(&Guess) -> bool,
) -> Result<Vec<Guess>> {
    let stored = volume.block(BlockNo(0), Role::Boot)?;
    let mut guesses = Vec::new();
    for (field, values) in values_to_try(volume, &stored)? {
        let mut best: Option<Guess> = None;
        for value in values.into_iter().filter(|value| *value != field.get(&stored)) {
            let mut bytes = stored.to_vec();
            field.set(&mut bytes, value);
            let Ok(geometry) = Geometry::read(&bytes) else { continue };
            let fs = Fat::new(volume.clone(), geometry, Source::BootSector, page);
            let fits = geometry.sector_size == volume.block_size()
                && geometry.end().0 <= volume.blocks_present();
            if !fits || !fs.has_usual_tables() {
                continue;
            }

            let Some(weight) = if_sound(fs.reading(Spares::new()).weight())? else { continue };
            let guess = Guess { field, value, stored: field.get(&stored), geometry, weight };
            if is_convincing(&guess) && best.is_none_or(|best| weight > best.weight) {
                best = Some(guess);
            }
        }
        guesses.extend(best);
    }
    Ok(guesses)
}

/// The ways to make sense of a boot sector that no FAT can have, the best first.
pub fn make_sense_of(volume: &Rc<Volume>, page: CodePage) -> Result<Vec<Guess>> {
    let explains_most =
        |Guess { weight, .. }: &Guess| weight.is_faultless() || weight.sound > weight.unsound.0;
    let mut guesses = best_values(volume, page, explains_most)?;
    guesses.sort_by_key(|guess| std::cmp::Reverse(guess.weight));
    Ok(guesses)
}

impl Fat {
    /// Whether every table starts as one should, and other systems would agree on its width.
    fn has_usual_tables(&self) -> bool {
        let starts_well = |copy| is_start_of_table(&self.volume, self.geometry.fat(copy).start);
        (0..self.geometry.fats).all(starts_well) && !self.has_few_clusters()
    }

    /// How many of the first clusters start with a `.` that names them. Each shows that the data is
    /// where this geometry says, whatever has become of the root.
    fn directories_in_place(&self) -> usize {
        let clusters = self.geometry.clusters().take(CLUSTERS_SEARCHED).map(Cluster);
        clusters.filter(|cluster| self.starts_a_directory(*cluster).unwrap_or(false)).count()
    }

    /// The changes of one field that explain clearly more than the boot sector does as it is.
    pub(super) fn better_fields(&self) -> Result<Vec<Guess>> {
        match self.source {
            Source::BootSector => {}
            Source::Guess => return make_sense_of(&self.volume, self.page),
            Source::Backup(_) | Source::MediaByte => return Ok(Vec::new()),
        }
        let Some(present) = if_sound(self.weight())? else { return Ok(Vec::new()) };
        let has_tables = self.has_usual_tables();
        if present.unsound.0 == 0 && has_tables {
            return Ok(Vec::new());
        }

        best_values(&self.volume, self.page, |Guess { field, weight, geometry, .. }| {
            // Another size of cluster can make a lone file's wrong size look right.
            let is_gain = weight.sound > present.sound && field.name != boot::CLUSTER_SECTORS.name;
            let is_convincing = weight.sound >= present.sound + CONVINCING_GAIN
                || weight.is_faultless() && (is_gain || !has_tables && *weight >= present);
            let other = || Fat::new(self.volume.clone(), *geometry, Source::BootSector, self.page);
            is_convincing
                && weight.reached >= present.reached
                && other().directories_in_place() >= self.directories_in_place()
        })
    }
}
