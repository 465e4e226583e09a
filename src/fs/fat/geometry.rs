//! Where everything is, as the boot sector gives it.

use std::fmt;
use std::ops::Range;

use super::layout::*;
use crate::base::record::Field;
use crate::base::{BlockNo, Result, Run};

errors! {
    pub enum BootFault {
        Corrupt Field { field: &'static str, found: u64 }
            => "the boot sector's {field} is {found}, which no FAT can have";
        Corrupt TooMany { clusters: u64, width: Width }
            => "the boot sector gives {clusters} clusters, too many for {}", width.title();
    }
}

/// The number of a cluster. The first is 2, since the table's entries 0 and 1 are reserved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cluster(pub u32);

impl Cluster {
    pub const FIRST: Cluster = Cluster(2);
    /// What the entry of an empty file holds, and a `..` that means the root.
    pub const NONE: Cluster = Cluster(0);
}

impl fmt::Display for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// How many bits an entry of the table has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    Fat12,
    Fat16,
    Fat32,
}

impl Width {
    pub const ALL: [Width; 3] = [Width::Fat12, Width::Fat16, Width::Fat32];

    pub fn name(self) -> &'static str {
        match self {
            Width::Fat12 => "fat12",
            Width::Fat16 => "fat16",
            Width::Fat32 => "fat32",
        }
    }

    /// As a boot sector spells it.
    pub fn title(self) -> &'static str {
        match self {
            Width::Fat12 => "FAT12",
            Width::Fat16 => "FAT16",
            Width::Fat32 => "FAT32",
        }
    }

    pub fn bits(self) -> u64 {
        match self {
            Width::Fat12 => 12,
            Width::Fat16 => 16,
            Width::Fat32 => 32,
        }
    }

    /// The bits of an entry that count. All of them set is the usual end of a chain.
    pub fn mask(self) -> u32 {
        match self {
            Width::Fat12 => 0xfff,
            Width::Fat16 => 0xffff,
            Width::Fat32 => 0x0fff_ffff,
        }
    }

    /// The counts of clusters by which every system knows this width.
    pub fn cluster_counts(self) -> Range<u64> {
        match self {
            Width::Fat12 => 1..4085,
            Width::Fat16 => 4085..65_525,
            Width::Fat32 => 65_525..0x0fff_fff6,
        }
    }

    /// What an MBR calls a partition that holds it.
    pub fn partition_type(self) -> u8 {
        match self {
            Width::Fat12 => 0x01,
            Width::Fat16 => 0x0e,
            Width::Fat32 => 0x0c,
        }
    }

    /// Where the extended record is in the boot sector.
    pub fn extended_at(self) -> usize {
        if self == Width::Fat32 { 64 } else { 36 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    pub width: Width,
    pub media: u64,
    pub sector_size: u64,
    pub cluster_sectors: u64,
    pub reserved: u64,
    pub fats: u64,
    pub fat_sectors: u64,
    pub root_entries: u64,
    pub total_sectors: u64,
    /// The table that is in use, if the others are not kept up.
    pub only_fat: Option<u64>,
    /// Where the root's chain starts, on FAT32. The others have a root of fixed size.
    pub root_cluster: Option<Cluster>,
    pub fsinfo: Option<BlockNo>,
    pub backup: Option<BlockNo>,
}

/// The one of the boot sector's two fields for the volume's size that is in use.
pub fn total_field(boot_sector: &[u8]) -> Field {
    if boot::TOTAL_16.get(boot_sector) == 0 { boot::TOTAL_32 } else { boot::TOTAL_16 }
}

impl Geometry {
    /// Reads a boot sector, or says which of its fields no FAT can have.
    pub fn read(bytes: &[u8]) -> Result<Geometry> {
        let is_fat32 = boot::FAT_SECTORS_16.get(bytes) == 0;
        let either = |short: u64, long: u64| if short == 0 { long } else { short };
        let mut geometry = Geometry {
            width: Width::Fat32,
            media: boot::MEDIA.get(bytes),
            sector_size: boot::SECTOR_SIZE.get(bytes),
            cluster_sectors: boot::CLUSTER_SECTORS.get(bytes),
            reserved: boot::RESERVED.get(bytes),
            fats: boot::FATS.get(bytes),
            fat_sectors: either(boot::FAT_SECTORS_16.get(bytes), boot32::FAT_SECTORS.get(bytes)),
            root_entries: boot::ROOT_ENTRIES.get(bytes),
            total_sectors: either(boot::TOTAL_16.get(bytes), boot::TOTAL_32.get(bytes)),
            only_fat: None,
            root_cluster: None,
            fsinfo: None,
            backup: None,
        };
        geometry.check_fields(is_fat32)?;

        let clusters = geometry.clusters_in_data_area();
        if is_fat32 {
            geometry.read_fat32_fields(bytes)?;
        } else if clusters < Width::Fat12.cluster_counts().end {
            geometry.width = Width::Fat12;
        } else {
            geometry.width = Width::Fat16;
        }
        let width = geometry.width;
        ensure!(clusters < width.cluster_counts().end, BootFault::TooMany { clusters, width });
        Ok(geometry)
    }

    fn check_fields(&self, is_fat32: bool) -> Result<()> {
        let media = self.media;
        let require = |holds: bool, field, found| {
            if holds { Ok(()) } else { Err(BootFault::Field { field, found }) }
        };
        let size = self.sector_size;
        require(size >= 512 && size.is_power_of_two(), boot::SECTOR_SIZE.name, size)?;
        let sectors = self.cluster_sectors;
        require(sectors.is_power_of_two(), boot::CLUSTER_SECTORS.name, sectors)?;
        require(self.reserved > 0, boot::RESERVED.name, 0)?;
        require((1..=4).contains(&self.fats), boot::FATS.name, self.fats)?;
        require(media == 0xf0 || media >= 0xf8, boot::MEDIA.name, media)?;
        require(self.fat_sectors > 0, "sectors_per_fat", 0)?;
        require(is_fat32 || self.root_entries > 0, boot::ROOT_ENTRIES.name, 0)?;
        Ok(require(self.clusters_in_data_area() > 0, "total_sectors", self.total_sectors)?)
    }

    fn read_fat32_fields(&mut self, bytes: &[u8]) -> Result<()> {
        let flags = boot32::FLAGS.get(bytes);
        if flags & NO_MIRRORING != 0 {
            let field = boot32::FLAGS.name;
            ensure!(flags & 0x0f < self.fats, BootFault::Field { field, found: flags });
            self.only_fat = Some(flags & 0x0f);
        }
        self.root_cluster = Some(Cluster(boot32::ROOT_CLUSTER.get_u32(bytes)));

        let reserved = self.reserved;
        let in_reserved = |sector| (1..reserved).contains(&sector).then_some(BlockNo(sector));
        self.fsinfo = in_reserved(boot32::FSINFO.get(bytes));
        self.backup = in_reserved(boot32::BACKUP.get(bytes));
        Ok(())
    }

    /// The sectors of one copy of the table, counted from 0.
    pub fn fat(&self, copy: u64) -> Run {
        Run::new(BlockNo(self.reserved + copy * self.fat_sectors), self.fat_sectors)
    }

    /// The copy that is read.
    pub fn live_fat(&self) -> Run {
        self.fat(self.only_fat.unwrap_or(0))
    }

    /// The copies that are kept equal to it.
    pub fn mirrors(&self) -> Range<u64> {
        1..if self.only_fat.is_some() { 1 } else { self.fats }
    }

    pub fn fixed_root(&self) -> Run {
        let sectors = (self.root_entries * ENTRY_SIZE as u64).div_ceil(self.sector_size);
        Run::new(self.fat(self.fats).start, sectors)
    }

    pub fn data_start(&self) -> BlockNo {
        self.fixed_root().end()
    }

    pub fn cluster_size(&self) -> u64 {
        self.cluster_sectors * self.sector_size
    }

    pub fn clusters_in_data_area(&self) -> u64 {
        (BlockNo(self.total_sectors) - self.data_start()) / self.cluster_sectors
    }

    /// The clusters that can be used: those that both fit the volume and have an entry.
    pub fn clusters(&self) -> Range<u32> {
        let entries = self.fat_sectors * self.sector_size * 8 / self.width.bits();
        let end = entries.min(self.clusters_in_data_area() + u64::from(Cluster::FIRST.0));
        Cluster::FIRST.0..u32::try_from(end).unwrap_or(u32::MAX)
    }

    /// The first sector of a cluster.
    pub fn sector_of(&self, cluster: Cluster) -> BlockNo {
        let index = cluster.0.saturating_sub(Cluster::FIRST.0);
        self.data_start() + u64::from(index) * self.cluster_sectors
    }

    /// The sectors of consecutive clusters.
    pub fn sectors_of(&self, clusters: &Range<u32>) -> Run {
        let count = clusters.len() as u64 * self.cluster_sectors;
        Run::new(self.sector_of(Cluster(clusters.start)), count)
    }

    /// The cluster that a sector is part of, if any.
    pub fn cluster_of(&self, sector: BlockNo) -> Option<Cluster> {
        let index = sector.0.checked_sub(self.data_start().0)? / self.cluster_sectors;
        let number = u32::try_from(index).ok()?.checked_add(Cluster::FIRST.0)?;
        self.clusters().contains(&number).then_some(Cluster(number))
    }

    /// The sector after the last cluster. A few more may follow, which nothing can use.
    pub fn end(&self) -> BlockNo {
        self.sector_of(Cluster(self.clusters().end))
    }
}

/// Where the geometry was found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    BootSector,
    /// FAT32 keeps a copy of the boot sector.
    Backup(BlockNo),
    /// DOS 1 wrote no fields. The floppy's size and the first byte of its FAT say it all.
    MediaByte,
    /// The boot sector, with one impossible field worked out anew.
    Guess,
}

impl Source {
    pub fn block(self) -> BlockNo {
        if let Source::Backup(block) = self { block } else { BlockNo(0) }
    }
}

/// Whether a sector starts as a table does: with a media byte, and then ones.
pub fn starts_a_table(bytes: &[u8]) -> bool {
    matches!(bytes, [0xf0 | 0xf8..=0xff, second, ..] if second & 0xf == 0xf)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The boot sector of a 1.44 MB floppy, with one field changed.
    fn floppy(changed: Field, value: u64) -> Result<Geometry> {
        let mut bytes = [0; 512];
        for (field, value) in [
            (boot::SECTOR_SIZE, 512),
            (boot::CLUSTER_SECTORS, 1),
            (boot::RESERVED, 1),
            (boot::FATS, 2),
            (boot::ROOT_ENTRIES, 224),
            (boot::TOTAL_16, 2880),
            (boot::MEDIA, 0xf0),
            (boot::FAT_SECTORS_16, 9),
            (changed, value),
        ] {
            field.set(&mut bytes, value);
        }
        Geometry::read(&bytes)
    }

    #[test]
    fn the_count_of_clusters_decides_the_width() {
        let usual = floppy(boot::HEADS, 2).unwrap();
        assert_eq!((usual.data_start(), usual.clusters()), (BlockNo(33), 2..2849));
        assert_eq!(floppy(boot::TOTAL_16, 33 + 4084).unwrap().width, Width::Fat12);
        assert_eq!(floppy(boot::TOTAL_16, 33 + 4085).unwrap().width, Width::Fat16);
    }

    #[test]
    fn clusters_that_the_table_has_no_room_for_are_not_used() {
        assert_eq!(floppy(boot::FAT_SECTORS_16, 3).unwrap().clusters(), 2..1024);
    }

    #[test]
    fn an_impossible_field_is_named() {
        let error = floppy(boot::CLUSTER_SECTORS, 3).unwrap_err();
        assert!(error.to_string().contains("sectors_per_cluster is 3"), "{error}");
    }
}
