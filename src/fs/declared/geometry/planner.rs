//! Laying the parts of a file system out, one after another, and making sure that they fit.

use std::ops::Range;

use super::super::faults::Misfit;
use super::super::language::{
    Bitmap, BitmapHome, Growth, Home, Layout, MapKind, Number, Numbering, Root, Table, Values,
    Variable,
};
use super::measure::{LAST_BYTE, MOST_THINGS, Ruler, signed_within, within};
use super::{BitmapAt, Bits, Geometry, Inodes, Regions, RootAt, Spacing, TableAt};
use crate::base::numbers::overlap;
use crate::base::{BlockNo, InodeNo, Result, Role, Run};
use crate::fs::common::blockmap::{Coding, HOLE};

/// A directory that is made at its full size has at most this many slots.
const MOST_FIXED_SLOTS: u64 = 1 << 20;
/// No file has more blocks.
const LARGEST_FILE: u64 = 1 << 44;

struct Planner<'a> {
    layout: &'a Layout,
    ruler: Ruler<'a>,
    block_size: u64,
    regions: Regions,
    /// The blocks for files. Bitmaps and the table must cover them.
    data: Range<u64>,
}

/// Works out all of a geometry but its values and its superblock.
pub fn plan(layout: &Layout, ruler: Ruler) -> Result<Geometry> {
    let Ruler { block_size, padding, .. } = ruler;
    let mut planner = Planner {
        layout,
        ruler,
        block_size,
        regions: Regions::new(block_size, padding),
        data: 0..0,
    };

    // The count is that of the image, unless the description gives its own.
    let count = &layout.values.expressions[Values::BLOCK_COUNT];
    let count = count.as_ref().map_or(Ok(0), |count| {
        within(count, ruler.scope, 1..=MOST_THINGS.min(LAST_BYTE / block_size))
    })?;
    let start = ruler.start(&layout.data)? / block_size;
    let length = ruler.room(&layout.data)?.map(|room| room / block_size);
    planner.data = start..length.map_or(count.max(start), |length| start + length);

    let geometry = planner.lay_out(count)?;
    planner.finish(geometry, count)
}

impl Planner<'_> {
    fn lay_out(&mut self, count: u64) -> Result<Geometry> {
        let (layout, block_size, padding) = (self.layout, self.block_size, self.ruler.padding);
        let (coding, data) = (self.coding()?, Run::from(self.data.clone()));
        let table = layout.table.as_ref().map(|table| self.table(table, coding)).transpose()?;
        let superblock_at = self.superblock(table.as_ref())?;
        for (name, place) in &layout.reserved {
            self.regions.add(
                name,
                Role::Reserved,
                self.ruler.start(place)?,
                0,
                self.ruler.room(place)?,
            )?;
        }

        let (slots, fixed_slots) = self.slots()?;
        let inodes = self.inodes(slots, count.max(self.data.end))?;
        let (root, root_at) = self.root(&inodes, slots, coding, superblock_at)?;
        let inodes = Inodes { lowest: self.lowest(&inodes, root, &root_at)?, ..inodes };

        let mut bitmap = |bitmap: &Option<Bitmap>, role, numbers: Range<u64>| {
            bitmap
                .as_ref()
                .map(|bitmap| self.bitmap(bitmap, role, numbers, &inodes, superblock_at))
                .transpose()
        };
        let inode_bitmap =
            bitmap(&layout.inode_bitmap, Role::InodeBitmap(None), inodes.numbers.clone())?;
        let block_bitmap = bitmap(&layout.block_bitmap, Role::BlockBitmap(None), data.range())?;

        let (per_block, capacity) = self.reach()?;
        Ok(Geometry {
            values: Vec::new(),
            superblock: Vec::new(),
            superblock_at,
            block_size,
            blocks: count,
            padding,
            regions: Regions::new(block_size, padding),
            data,
            usable: data,
            coding,
            per_block,
            capacity,
            inodes,
            root,
            root_at,
            slots,
            fixed_slots,
            table,
            block_bitmap,
            inode_bitmap,
        })
    }

    /// Fits the data in among the regions, and the whole into its count of blocks.
    fn finish(self, geometry: Geometry, count: u64) -> Result<Geometry> {
        let (layout, size) = (self.layout, self.block_size);
        let data = self.data.start * size..self.data.end * size;
        let mut blocks = count;
        if !layout.has_block_count && layout.data.blocks.is_some() {
            blocks = self.regions.end().max(data.end).div_ceil(size);
        }

        let whole = if layout.has_block_count { "the file system" } else { "the image" };
        self.regions.check_within(blocks * size, whole)?;
        ensure!(!data.is_empty(), Misfit::NoData);
        ensure!(
            self.data.end <= blocks,
            self.regions.past_end("data", &data, blocks * size, whole)
        );
        self.regions.check_apart("data", &data)?;

        let usable = self.usable(&geometry)?;
        Ok(Geometry {
            blocks,
            usable,
            capacity: geometry.capacity.min(LARGEST_FILE),
            regions: self.regions,
            ..geometry
        })
    }

    /// The data blocks, less any at either end whose pointers are too large or mean something else.
    fn usable(&self, geometry: &Geometry) -> Result<Run> {
        let coding = geometry.coding;
        let mut special = vec![coding.pointer(HOLE)];
        if let Some(table) = &geometry.table {
            special.extend(table.last.iter().chain(&table.free).chain(&table.reserved));
        }

        let map = &self.layout.map;
        let mut largest =
            map.pointers.iter().map(|pointer| pointer.field.largest()).min().unwrap_or(0);
        if let MapKind::Tree { shape, .. } = &map.kind {
            largest = largest.min(shape.slot(0).largest());
        }
        largest = self
            .layout
            .table
            .as_ref()
            .map_or(largest, |table| largest.min(table.entry.field.largest()));

        let Coding::Linear { offset, shift, .. } = coding else { return Ok(geometry.data) };
        let block_of =
            |pointer: u64| (Number::from(pointer) - Number::from(offset)).div_euclid(1 << shift);
        let clamped = |block: Number| block.clamp(0, MOST_THINGS.into()) as u64;
        let first = clamped(block_of(0) + Number::from(offset % (1 << shift) != 0)).max(1);
        let first = first.max(
            geometry.table.as_ref().map_or(0, |table| table.first_block.max(0).cast_unsigned()),
        );
        let mut usable = overlap(&self.data, &(first..clamped(block_of(largest) + 1)));

        let is_special = |block: u64| special.contains(&coding.pointer(BlockNo(block)));
        while !usable.is_empty() && is_special(usable.start) {
            usable.start += 1;
        }
        while !usable.is_empty() && is_special(usable.end - 1) {
            usable.end -= 1;
        }
        for &pointer in &special {
            let block = clamped(block_of(pointer));
            ensure!(
                !usable.contains(&block) || !is_special(block),
                Misfit::SpecialPointer { pointer, block: BlockNo(block) }
            );
        }
        ensure!(!usable.is_empty(), Misfit::NoData);
        Ok(usable.into())
    }

    /// Finds the start and the unit of pointers, by seeing where a few of them lead.
    fn coding(&self) -> Result<Coding> {
        let map = &self.layout.map;
        let byte_of = |pointer: u64| -> Result<Number> {
            let variables = [(Variable::Pointer, pointer)];
            let (scope, far) = (self.ruler.scope.with(&variables), Number::from(LAST_BYTE));
            let block = match &map.target.block {
                Some(block) => signed_within(block, scope, -far, far)?,
                None if map.target.byte.is_some() => 0,
                None => pointer.into(),
            };
            let byte = map
                .target
                .byte
                .as_ref()
                .map_or(Ok(0), |byte| signed_within(byte, scope, -far, far))?;
            Ok(block * Number::from(self.block_size) + byte + Number::from(self.ruler.padding))
        };

        let (start, block_size) = (byte_of(0)?, Number::from(self.block_size));
        let unit = byte_of(1)? - start;
        ensure!(unit > 0 && block_size % unit == 0 && start % unit == 0, Misfit::BadTarget);
        for pointer in [2, 3, 1001, 65_537] {
            ensure!(byte_of(pointer)? == start + unit * Number::from(pointer), Misfit::BadTarget);
        }

        let none =
            map.none.as_ref().map_or(Ok(0), |none| self.ruler.stored(none, &map.pointers[0]))?;
        let offset = i64::try_from(-start / unit).map_err(|_| Misfit::BadTarget)?;
        Ok(Coding::Linear { none, offset, shift: (block_size / unit).ilog2() })
    }

    /// The pointers in a block of them, and the most blocks that a file can have.
    fn reach(&self) -> Result<(u64, u64)> {
        let MapKind::Tree { shape, per_block } = &self.layout.map.kind else {
            return Ok((1, self.data.end.saturating_sub(self.data.start)));
        };
        let most = self.block_size / shape.slot(0).width() as u64;
        let per_block = per_block
            .as_ref()
            .map_or(Ok(most), |given| within(given, self.ruler.scope, 2..=most))?;

        let mut capacity: u64 = 0;
        for level in shape.levels {
            capacity = capacity.saturating_add(per_block.saturating_pow((*level).into()));
        }
        let (what, needed) =
            ("a file that fills its map".to_owned(), capacity.saturating_mul(self.block_size));
        ensure!(needed <= 1 << 62, Misfit::TooSmall { what, needed, room: 1 << 62 });
        Ok((per_block, capacity))
    }

    fn table(&mut self, table: &Table, coding: Coding) -> Result<TableAt> {
        let Coding::Linear { offset, shift: 0, .. } = coding else { bail!(Misfit::BadTarget) };
        let first_block = match &table.first_block {
            Some(given) => within(given, self.ruler.scope, 0..=self.data.start)?.cast_signed(),
            None => -offset.clamp(-(MOST_THINGS as i64), MOST_THINGS as i64),
        };
        let (start, width) = (self.ruler.start(&table.place)?, table.entry.field.width() as u64);
        let entries = self.data.end.saturating_add_signed(-first_block);
        self.regions.add(
            table.called,
            Role::Fat,
            start,
            entries * width,
            self.ruler.room(&table.place)?,
        )?;
        ensure!(
            start.is_multiple_of(width),
            Misfit::Unaligned { what: format!("the {}", table.called), unit: width }
        );

        let stored = |value| self.ruler.stored(value, &table.entry);
        Ok(TableAt {
            start,
            first_block,
            free: table.free.as_ref().map(stored).transpose()?,
            last: table.last.iter().map(stored).collect::<Result<_>>()?,
            reserved: table.reserved.as_ref().map(stored).transpose()?,
        })
    }

    /// The superblock may lie in entries of the table that stand for no data block.
    fn superblock(&mut self, table: Option<&TableAt>) -> Result<u64> {
        let Some(superblock) = &self.layout.superblock else { return Ok(0) };
        let (start, length) = (self.ruler.start(&superblock.place)?, superblock.bytes as u64);

        if let (Some(at), Some(table)) = (table, &self.layout.table) {
            let idle = self.data.start.saturating_add_signed(-at.first_block).max(1);
            if at.start <= start
                && start + length <= at.start + idle * table.entry.field.width() as u64
            {
                return Ok(start);
            }
        }
        self.regions.add("superblock", Role::Superblock, start, length, None)?;
        Ok(start)
    }

    fn slots(&self) -> Result<(Spacing, Option<u64>)> {
        let Some(directories) = &self.layout.directories else {
            return Ok((self.ruler.spacing(&self.layout.file.row, None)?, None));
        };
        let fixed = match &directories.growth {
            Growth::Never(slots) => Some(within(slots, self.ruler.scope, 1..=MOST_FIXED_SLOTS)?),
            _ => None,
        };
        Ok((self.ruler.spacing(&directories.row, Some(self.block_size))?, fixed))
    }

    /// A row that starts at this byte. Only records that may straddle can start within a block.
    fn row_at(&self, start: u64, spacing: Spacing, what: &str) -> Result<Spacing> {
        let skip = start % self.block_size;
        let what = format!("with straddle = false, the {what}");
        ensure!(
            skip == 0 || spacing.per_block.is_none(),
            Misfit::Unaligned { what, unit: self.block_size }
        );
        Ok(Spacing { skip, ..spacing })
    }

    fn inodes(&mut self, slots: Spacing, blocks: u64) -> Result<Inodes> {
        let (Home::Table(numbering) | Home::Blocks(numbering)) = &self.layout.home else {
            let numbers = 0..blocks.min(MOST_THINGS) * slots.most_in_block();
            return Ok(Inodes { numbers, lowest: 0, start: BlockNo(0), spacing: slots });
        };
        let Numbering { place, first, count, .. } = numbering;
        let (at, first) = (self.ruler.start(place)?, self.ruler.count(first, 0)?.unwrap_or(0));
        let start = BlockNo(at / self.block_size);
        let spacing = self.ruler.spacing(&self.layout.file.row, None)?;

        if let Home::Blocks(_) = self.layout.home {
            let what = format!("{} {first}", self.layout.words.inode);
            ensure!(
                at.is_multiple_of(self.block_size),
                Misfit::Unaligned { what, unit: self.block_size }
            );
            let spacing = Spacing { stride: self.block_size, ..spacing };
            let numbers = first..first + blocks.saturating_sub(start.0).max(1);
            return Ok(Inodes { numbers, lowest: first, start, spacing });
        }

        let name = format!("{} table", self.layout.words.inode);
        let (spacing, room) = (self.row_at(at, spacing, &name)?, self.ruler.room(place)?);
        let fitting = spacing.count_before(spacing.skip + room.unwrap_or(0));
        let most = MOST_THINGS.min(LAST_BYTE / spacing.stride.max(self.block_size));
        let count = count.as_ref().map_or(Ok(fitting.clamp(1, most)), |given| {
            within(given, self.ruler.scope, 1..=most)
        })?;
        let needed = spacing.position(count - 1) + spacing.size - spacing.skip;
        self.regions.add(&name, Role::InodeTable(None), at, needed, room)?;
        Ok(Inodes { numbers: first..first + count, lowest: first, start, spacing })
    }

    /// A root that is inode 1 or 2 has those below it set aside, as on Unix.
    fn lowest(&self, inodes: &Inodes, root: InodeNo, root_at: &RootAt) -> Result<u64> {
        let Home::Table(Numbering { lowest, .. }) = &self.layout.home else {
            return Ok(inodes.lowest);
        };
        match lowest {
            Some(given) => {
                within(given, self.ruler.scope, inodes.numbers.start..=inodes.numbers.end - 1)
            }
            None if *root_at == RootAt::Inode && root.0 <= 2 => Ok(root.0),
            None => Ok(inodes.lowest),
        }
    }

    /// An inode that the description names. If it is a block before the data, that is a region.
    fn fixed_inode(&mut self, number: u64, inodes: &Inodes, name: &str) -> Result<InodeNo> {
        let (number, noun) = (InodeNo(number), self.layout.words.inode);
        let at = inodes.byte_of(number);
        let is_among_data = self.data.contains(&(at / self.block_size));
        if matches!(self.layout.home, Home::Blocks(_)) && !is_among_data {
            self.regions.add(
                &format!("{name} {noun}"),
                Role::InodeTable(Some(number)),
                at,
                self.block_size,
                None,
            )?;
        }
        Ok(number)
    }

    fn root(
        &mut self,
        inodes: &Inodes,
        slots: Spacing,
        coding: Coding,
        superblock_at: u64,
    ) -> Result<(InodeNo, RootAt)> {
        // A root that has no inode takes the number after the last.
        let unnumbered = InodeNo(inodes.numbers.end);
        let Some(directories) = &self.layout.directories else {
            return Ok((unnumbered, RootAt::Nowhere));
        };
        let root_at = match &directories.root {
            Root::Inode(number) => {
                let number = within(
                    number,
                    self.ruler.scope,
                    inodes.numbers.start..=inodes.numbers.end - 1,
                )?;
                return Ok((self.fixed_inode(number, inodes, "root")?, RootAt::Inode));
            }
            Root::Entry(place) => {
                let start = self.ruler.start(place)?;
                let superblock = self.layout.superblock.as_ref().map_or(0, |own| own.bytes as u64);
                if start < superblock_at || start + slots.size > superblock_at + superblock {
                    self.regions.add("root entry", Role::Superblock, start, slots.size, None)?;
                }
                RootAt::Entry(start)
            }
            Root::Chain(first) => {
                RootAt::Chain(coding.block(within(first, self.ruler.scope, 0..=MOST_THINGS)?))
            }
            Root::Region(place, count) => {
                let (start, room) = (self.ruler.start(place)?, self.ruler.room(place)?);
                let row = self.row_at(start, slots, "root directory")?;
                let count = self.ruler.count(count, 1)?.unwrap_or(
                    row.count_before(row.skip + room.unwrap_or(0)).clamp(1, MOST_THINGS),
                );
                let bytes = start
                    ..start
                        + (row.end_of(count) - row.skip)
                            .min(room.unwrap_or(u64::MAX).max(row.size));

                // It may be whole blocks among the data, which it then holds as a file would.
                let blocks =
                    self.regions.blocks_of(&(start..start + room.unwrap_or(bytes.end - start)));
                if !Run::from(self.data.clone()).covers(blocks) {
                    let needed = row.position(count - 1) + row.size - row.skip;
                    let room = room.unwrap_or(bytes.end - start);
                    self.regions.add(
                        "root directory",
                        Role::Directory(unnumbered),
                        start,
                        needed,
                        Some(room),
                    )?;
                }
                RootAt::Region(bytes)
            }
        };
        Ok((unnumbered, root_at))
    }

    /// `numbers` are the blocks or the inodes that must each have a bit.
    fn bitmap(
        &mut self,
        bitmap: &Bitmap,
        role: Role,
        numbers: Range<u64>,
        inodes: &Inodes,
        superblock_at: u64,
    ) -> Result<BitmapAt> {
        let first = bitmap.first.as_ref().map_or(Ok(numbers.start), |first| {
            within(first, self.ruler.scope, 0..=numbers.start)
        })?;
        let word = bitmap.style.reversed_word as u64;
        let bytes = numbers.end.saturating_sub(first).div_ceil(8 * word) * word;

        let place = match &bitmap.home {
            BitmapHome::File(number) => {
                let number = within(
                    number,
                    self.ruler.scope,
                    inodes.numbers.start..=inodes.numbers.end - 1,
                )?;
                return Ok(BitmapAt {
                    home: Bits::InFile(self.fixed_inode(number, inodes, bitmap.called)?),
                    first,
                    bytes,
                });
            }
            BitmapHome::InSuperblock(field) => {
                let (what, room) =
                    (format!("the {} in `{}`", bitmap.called, field.name), field.width() as u64);
                ensure!(bytes <= room, Misfit::TooSmall { what, needed: bytes, room });
                superblock_at + field.offset as u64..superblock_at + field.end() as u64
            }
            BitmapHome::Region(place) => {
                let (start, room) = (self.ruler.start(place)?, self.ruler.room(place)?);
                self.regions.add(bitmap.called, role, start, bytes, room)?;
                start..start + room.unwrap_or(bytes)
            }
        };
        ensure!(
            place.start.is_multiple_of(word),
            Misfit::Unaligned { what: format!("the {}", bitmap.called), unit: word }
        );
        Ok(BitmapAt {
            home: Bits::At(place.start..place.end - (place.end - place.start) % word),
            first,
            bytes,
        })
    }
}
