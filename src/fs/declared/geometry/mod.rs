//! Where everything is on one image: a description's expressions, worked out from its superblock.
//!
//! All that leaves this folder counts in the volume's blocks and bytes. Those differ from the
//! description's only if its blocks are not aligned: the volume then starts with some `padding`.

pub mod measure;
mod planner;
mod regions;
mod spacing;

use std::ops::Range;

use super::faults::Misfit;
use super::language::{Layout, Outcome, Scope, Values};
use crate::base::{BlockNo, ByteOffset, InodeNo, Result, Role, Run};
use crate::fs::common::blockmap::Coding;
use crate::volume::Volume;
use measure::{Ruler, require, within};
pub use regions::Regions;
pub use spacing::Spacing;

pub const BLOCK_SIZES: std::ops::RangeInclusive<u64> = 32..=65_536;

pub struct Geometry {
    pub values: Vec<Outcome>,
    /// The superblock as it was when it was read, and where it is. It is empty if there is none.
    pub superblock: Vec<u8>,
    pub superblock_at: u64,
    pub block_size: u64,
    pub blocks: u64,
    pub padding: u64,
    pub regions: Regions,

    /// The blocks for files, and those of them that a pointer can lead to.
    pub data: Run,
    pub usable: Run,
    pub coding: Coding,
    /// The pointers in a block of pointers.
    pub per_block: u64,
    /// How many blocks a file's map can reach.
    pub capacity: u64,

    pub inodes: Inodes,
    pub root: InodeNo,
    pub root_at: RootAt,
    /// A directory's slots, and how many there are if it never grows.
    pub slots: Spacing,
    pub fixed_slots: Option<u64>,

    pub table: Option<TableAt>,
    pub block_bitmap: Option<BitmapAt>,
    pub inode_bitmap: Option<BitmapAt>,
}

/// The numbers of the files' records, and where they are.
#[derive(Clone)]
pub struct Inodes {
    pub numbers: Range<u64>,
    /// The lowest that a file can have.
    pub lowest: u64,
    /// The block that has the first, and the row that starts there. Entries have no such row.
    pub start: BlockNo,
    pub spacing: Spacing,
}

#[derive(Clone, PartialEq, Eq)]
pub enum RootAt {
    Inode,
    /// Its record is at this byte.
    Entry(u64),
    Chain(BlockNo),
    Region(Range<u64>),
    /// There is no directory. The one that is shown has the numbers of the inodes for names.
    Nowhere,
}

pub struct TableAt {
    pub start: u64,
    /// The block that entry 0 stands for. It may be below 0.
    pub first_block: i64,
    pub free: Option<u64>,
    pub last: Vec<u64>,
    pub reserved: Option<u64>,
}

pub enum Bits {
    /// They are these bytes of the volume.
    At(Range<u64>),
    InFile(InodeNo),
}

pub struct BitmapAt {
    pub home: Bits,
    /// What bit 0 stands for, and how many bytes all the bits need.
    pub first: u64,
    pub bytes: u64,
}

impl BitmapAt {
    /// The file that holds it, if one does.
    pub fn file(&self) -> Option<InodeNo> {
        if let Bits::InFile(inode) = self.home { Some(inode) } else { None }
    }
}

/// Reads so many bytes at a byte that is counted from the end of the header. It gives fewer where
/// the image ends.
pub type Read<'a> = &'a dyn Fn(u64, u64) -> Result<Vec<u8>>;

impl Geometry {
    /// Finds and reads the superblock, and works the rest out from it.
    pub fn read(layout: &Layout, image_bytes: u64, read: Read) -> Result<Geometry> {
        let superblock = read_superblock(layout, image_bytes, read)?;
        let geometry = Geometry::of(layout, image_bytes, superblock)?;

        let header = layout.header.as_ref().map_or(0, |header| header.bytes);
        geometry
            .regions
            .check_within(image_bytes.saturating_sub(header) + geometry.padding, "the image")?;
        Ok(geometry)
    }

    /// The geometry that the superblock in a volume gives.
    pub fn in_volume(volume: &Volume, layout: &Layout) -> Result<Geometry> {
        let (origin, size) = (volume.device().origin(), volume.device().size());
        let padding =
            layout.header.as_ref().map_or(0, |header| header.bytes).saturating_add_signed(-origin);
        let geometry =
            Geometry::read(layout, size.saturating_add_signed(origin), &|start, length| {
                let mut bytes = vec![0; length.min(size.saturating_sub(padding + start)) as usize];
                if !bytes.is_empty() {
                    volume.read(ByteOffset(padding + start), &mut bytes, Role::Superblock)?;
                }
                Ok(bytes)
            })?;
        ensure!(
            geometry.block_size == volume.block_size() && geometry.origin(layout) == origin,
            Misfit::Moved
        );
        Ok(geometry)
    }

    /// The geometry of an image that has this superblock.
    pub fn of(layout: &Layout, image_bytes: u64, superblock: Vec<u8>) -> Result<Geometry> {
        let values = layout.values.work_out(image_bytes, &superblock);
        let scope = Scope { values: &values, superblock: &superblock, variables: &[] };
        if let Some(signature) = layout.superblock.as_ref().and_then(|own| own.signature.as_ref()) {
            require(signature, scope, &superblock)?;
        }
        for condition in &layout.requires {
            require(condition, scope, &[])?;
        }

        // Files' blocks must be the volume's blocks, so the padding brings the first into line.
        let block_size = block_size(layout, scope)?;
        let data_start = Ruler { scope, block_size, padding: 0 }.start(&layout.data)?;
        let padding = data_start.next_multiple_of(block_size) - data_start;

        let geometry = planner::plan(layout, Ruler { scope, block_size, padding })?;
        Ok(Geometry { values, superblock, ..geometry })
    }

    pub fn scope(&self) -> Scope<'_> {
        Scope { values: &self.values, superblock: &self.superblock, variables: &[] }
    }

    /// Whether the two put the same things in the same places.
    pub fn is_like(&self, other: &Geometry) -> bool {
        let places = |geometry: &Geometry| {
            geometry.regions.all.iter().map(|region| region.bytes.clone()).collect::<Vec<_>>()
        };
        (self.blocks, self.data, &self.inodes.numbers, &self.root_at)
            == (other.blocks, other.data, &other.inodes.numbers, &other.root_at)
            && places(self) == places(other)
    }

    /// See [`crate::fs::Format::origin`].
    pub fn origin(&self, layout: &Layout) -> i64 {
        let header = layout.header.as_ref().map_or(0, |header| header.bytes);
        header.cast_signed() - self.padding.cast_signed()
    }

    /// The inodes that are files of the layout's own, as a bitmap can be.
    pub fn own_files(&self) -> impl Iterator<Item = InodeNo> {
        [&self.block_bitmap, &self.inode_bitmap].into_iter().flatten().filter_map(BitmapAt::file)
    }

    /// The byte at which an inode of a table starts, or one that is a block.
    #[inline]
    pub fn inode_at(&self, number: InodeNo) -> u64 {
        self.inodes.byte_of(number)
    }
}

impl Inodes {
    #[inline]
    fn byte_of(&self, number: InodeNo) -> u64 {
        self.start.start(self.spacing.block_size).0
            + self.spacing.position(number.0 - self.numbers.start)
    }
}

pub fn block_size(layout: &Layout, scope: Scope) -> Result<u64> {
    let Some(expression) = &layout.values.expressions[Values::BLOCK_SIZE] else {
        bail!(Misfit::NoData)
    };
    let value = within(expression, scope, BLOCK_SIZES)?;
    if !value.is_power_of_two() {
        let (expression, values) = (expression.quoted(), expression.values(scope, &[]));
        bail!(Misfit::NotPowerOfTwo { expression, value, values });
    }
    Ok(value)
}

pub fn read_superblock(layout: &Layout, image_bytes: u64, read: Read) -> Result<Vec<u8>> {
    let Some(superblock) = &layout.superblock else { return Ok(Vec::new()) };
    let values = layout.values.work_out(image_bytes, &[]);
    let scope = Scope { values: &values, ..Scope::default() };

    // The size of a block may be in the superblock, and is not needed to find block 0.
    let block = superblock.place.block.as_ref().map_or(Ok(0), |block| block.number(scope, &[]))?;
    let block_size = if block == 0 { 1 } else { block_size(layout, scope)? };
    let start = Ruler { scope, block_size, padding: 0 }.start(&superblock.place)?;

    let bytes = read(start, superblock.bytes as u64)?;
    if bytes.len() < superblock.bytes {
        let what =
            format!("the superblock (bytes {})", Run::new(BlockNo(start), superblock.bytes as u64));
        bail!(Misfit::PastEnd { what, end: image_bytes, whole: "the image" });
    }
    Ok(bytes)
}
