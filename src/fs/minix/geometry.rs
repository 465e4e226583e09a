//! Reading the superblock, and working out from it where everything is.

use super::dialect::{DIALECTS, Dialect};
use super::faults::Fault;
use super::layout::*;
use crate::base::{BlockNo, ByteOffset, Result, Run};
use crate::disk::Device;
use crate::fs::Settings;

#[derive(Clone, Copy)]
pub struct Geometry {
    pub dialect: Dialect,
    pub block_size: u64,
    /// A zone has 2 to this power blocks.
    pub shift: u32,
    pub inodes: u64,
    pub zones: u64,
    pub imap_blocks: u64,
    pub zmap_blocks: u64,
    pub first_zone: u64,
    /// Those that a writer must understand. We know of none.
    pub features: u64,
}

/// The dialect whose magic number this superblock has, in either byte order.
fn dialect_of(bytes: &[u8]) -> Option<Dialect> {
    let both = |dialect| [dialect, Dialect { is_big_endian: true, ..dialect }];
    let mut all = DIALECTS.into_iter().flat_map(both);
    all.find(|dialect| dialect.super_fields().magic.get(bytes) == dialect.magic)
}

impl Geometry {
    pub fn read(device: &dyn Device) -> Result<Geometry> {
        Geometry::parse(&device.read_up_to(ByteOffset(SUPERBLOCK_AT), SUPERBLOCK_SIZE)?)
    }

    pub fn parse(bytes: &[u8]) -> Result<Geometry> {
        let Some(dialect) = dialect_of(bytes) else { bail!(Fault::NoMagic) };
        let fields = dialect.super_fields();
        let block_size = match dialect.version {
            3 => dialect.ordered(super3::BLOCK_SIZE).get(bytes),
            _ => SMALL_BLOCK,
        };
        let shift = fields.shift.get(bytes);
        ensure!(is_block_size(block_size), Fault::BadBlockSize { size: block_size });
        ensure!(shift <= LARGEST_SHIFT, Fault::BadShift { shift });

        let mut geometry = Geometry {
            dialect,
            block_size,
            shift: shift as u32,
            inodes: fields.inodes.get(bytes),
            zones: fields.zones.get(bytes),
            imap_blocks: fields.imap_blocks.get(bytes),
            zmap_blocks: fields.zmap_blocks.get(bytes),
            first_zone: fields.first_zone.get(bytes),
            features: match dialect.version {
                3 => dialect.ordered(super3::FLAGS).get(bytes) & MANDATORY_FEATURES,
                _ => 0,
            },
        };
        // MINIX 3 leaves out a number that does not fit the field.
        if dialect.version == 3 && geometry.first_zone == 0 {
            geometry.first_zone = geometry.zone_after_table();
        }
        geometry.validate()?;
        Ok(geometry)
    }

    /// Fails unless the parts follow one another, and each bitmap has room for its bits.
    fn validate(&self) -> Result<()> {
        let Geometry { inodes, zones, first_zone, .. } = *self;
        let least = self.zone_after_table();
        ensure!((1..u32::MAX.into()).contains(&inodes), Fault::BadInodeCount { inodes });
        ensure!(first_zone >= least, Fault::DataOverTable { first_zone, least });
        ensure!(first_zone < zones, Fault::NoData { first_zone, zones });

        let maps =
            [("inode", self.imap_blocks, inodes), ("zone", self.zmap_blocks, zones - first_zone)];
        for (what, blocks, count) in maps {
            ensure!(
                count < blocks * self.bits_per_block(),
                Fault::SmallMap { what, blocks, count }
            );
        }
        Ok(())
    }

    pub fn bits_per_block(&self) -> u64 {
        8 * self.block_size
    }

    pub fn inodes_per_block(&self) -> u64 {
        self.block_size / self.dialect.inode_size()
    }

    pub fn zone_blocks(&self) -> u64 {
        1 << self.shift
    }

    pub fn blocks(&self) -> u64 {
        self.zones << self.shift
    }

    /// The block that holds the superblock, and the byte at which it starts there.
    pub fn superblock(&self) -> (BlockNo, usize) {
        (BlockNo(SUPERBLOCK_AT / self.block_size), (SUPERBLOCK_AT % self.block_size) as usize)
    }

    pub fn inode_map(&self) -> Run {
        Run::new(INODE_MAP, self.imap_blocks)
    }

    pub fn zone_map(&self) -> Run {
        Run::new(self.inode_map().end(), self.zmap_blocks)
    }

    pub fn inode_table(&self) -> Run {
        Run::new(self.zone_map().end(), self.inodes.div_ceil(self.inodes_per_block()))
    }

    pub fn zone_after_table(&self) -> u64 {
        self.inode_table().end().0.div_ceil(self.zone_blocks())
    }

    pub fn data_blocks(&self) -> Run {
        (self.first_zone << self.shift..self.blocks()).into()
    }

    /// The bytes that a file's tree of pointers can reach.
    pub fn capacity(&self) -> u64 {
        let zones = self.dialect.shape().capacity(self.block_size);
        zones.saturating_mul(self.block_size << self.shift)
    }
}

pub fn is_block_size(size: u64) -> bool {
    size.is_power_of_two() && (SMALL_BLOCK..=LARGEST_BLOCK).contains(&size)
}

/// Two bytes of magic can be chance, so the sizes must agree too, and the root be a directory.
pub fn recognise(device: &dyn Device, _: &Settings) -> Result<Option<&'static str>> {
    let bytes = device.read_up_to(ByteOffset(SUPERBLOCK_AT), SUPERBLOCK_SIZE)?;
    let Ok(geometry) = Geometry::parse(&bytes) else { return Ok(None) };

    let dialect = geometry.dialect;
    let table = geometry.inode_table().start.start(geometry.block_size);
    let root = device.read_up_to(table, dialect.inode_size())?;
    let is_directory = dialect.inode_fields().mode.get(&root) & TYPE_MASK == 0o040000;
    Ok(is_directory.then(|| dialect.name()))
}
