//! The geometry of the same volume at another size. Its clusters keep their size and their
//! places, and its tables never get shorter.

use crate::base::{BlockNo, Message};
use crate::fs::fat::geometry::{Cluster, Geometry, Width};
use crate::fs::fat::layout::BACKUP_SECTOR;

/// What FAT32 usually reserves, for the backup of its boot sector among others.
const FAT32_RESERVED: u64 = 32;
/// Systems disagree about the two counts at the border of FAT12 and FAT16.
const DISPUTED: u64 = 2;

messages! {
    enum Limit {
        Sectors => "FAT counts its sectors in 32 bits";
        Clusters { each: u64 } => "its clusters have {each} bytes, and FAT32 numbers them in 28 bits";
    }
}

/// The most sectors that it can have, and why.
pub fn largest(old: &Geometry) -> (u64, Message) {
    let by_clusters = (Width::Fat32.cluster_counts().end - 1) * old.cluster_sectors;
    if by_clusters < u32::MAX.into() {
        return (by_clusters, Limit::Clusters { each: old.cluster_size() }.into());
    }
    (u32::MAX.into(), Limit::Sectors.into())
}

fn fewest_of(width: Width) -> u64 {
    width.cluster_counts().start + if width == Width::Fat16 { DISPUTED } else { 0 }
}

/// With fewer clusters, other systems would take it for a narrower FAT. Some FAT32s are made with
/// too few, and Linux does not mind.
pub fn fewest_clusters(old: &Geometry) -> u64 {
    match (old.clusters_in_data_area(), fewest_of(old.width)) {
        (present, fewest) if present >= fewest => fewest,
        _ if old.width == Width::Fat32 => 1,
        (present, _) => present,
    }
}

/// The geometry for so many sectors: of the old width if that can number the clusters.
pub fn resized(old: &Geometry, total_sectors: u64) -> Option<Geometry> {
    let mut narrower: Option<Geometry> = None;
    for width in Width::ALL.into_iter().filter(|width| width.bits() >= old.width.bits()) {
        let geometry = with_tables(old, width, total_sectors);
        let (count, end) = (geometry.clusters_in_data_area(), width.cluster_counts().end);

        // The wider tables may leave too few clusters. The narrower then stop short of the end.
        let fewest = if width == old.width { fewest_clusters(old) } else { fewest_of(width) };
        if count < fewest {
            break;
        }
        if count < end {
            return Some(geometry);
        }
        let total_sectors = geometry.data_start().0 + (end - 1) * old.cluster_sectors;
        narrower = Some(Geometry { total_sectors, ..geometry });
    }
    narrower
}

fn with_tables(old: &Geometry, width: Width, total_sectors: u64) -> Geometry {
    let mut new = Geometry { width, total_sectors, only_fat: None, ..*old };
    if width == Width::Fat32 && old.width != Width::Fat32 {
        new.reserved = new.reserved.max(FAT32_RESERVED);
        new.root_entries = 0;
        new.root_cluster = Some(Cluster::FIRST);
        (new.fsinfo, new.backup) = (Some(BlockNo(1)), Some(BlockNo(BACKUP_SECTOR)));
    }

    // Each sector of the table numbers so many clusters, and costs a sector in each copy.
    let covers = |it: &Geometry| it.clusters().len() as u64 >= it.clusters_in_data_area();
    if !covers(&new) {
        let room = total_sectors.saturating_sub(new.reserved + new.fixed_root().count);
        let per_sector = 8 * new.sector_size * new.cluster_sectors + new.fats * width.bits();
        new.fat_sectors = new.fat_sectors.max(room * width.bits() / per_sector);
    }
    while !covers(&new) || new.data_start() < old.data_start() {
        new.fat_sectors += 1;
    }

    // The clusters must start where some of the old ones did.
    let excess = |it: &Geometry| (it.data_start() - old.data_start()) % old.cluster_sectors;
    let mut longer = (0..old.cluster_sectors)
        .map(|more| Geometry { fat_sectors: new.fat_sectors + more, ..new });
    let padded = Geometry { reserved: new.reserved + old.cluster_sectors - excess(&new), ..new };
    longer.find(|it| excess(it) == 0).unwrap_or(padded)
}
