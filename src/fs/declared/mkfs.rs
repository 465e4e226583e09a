//! Making a file system from its description.
//!
//! `[mkfs.superblock]` says what the superblock holds, and the rest follows from that. A bitmap may
//! be a file, which needs blocks before there is a bitmap to give them. So blocks are first handed
//! out from memory, and the bitmaps are written last.

use std::rc::Rc;

use rangemap::RangeSet;

use super::faults::{Fault, Notice};
use super::geometry::measure::{LAST_BYTE, MOST_THINGS, within};
use super::geometry::{self, Geometry, RootAt};
use super::language::{Expression, Home, Layout, Scope, Variable};
use super::{Declared, Space};
use crate::base::{Error, InodeNo, MIB, Result, Role, Run, is_zero};
use crate::fs::{FileSystem, FileType, MakeOptions, NewNode, Plan, settings};
use crate::volume::Volume;

/// Unless the description or the user says otherwise.
const USUAL_BYTES: u64 = MIB;
const USUAL_BLOCK_SIZE: u64 = 512;
const BLOCKS_FOR_AN_INODE: u64 = 4;

/// What the user asked for, with the description's choices for the rest.
struct Wishes {
    bytes: u64,
    block_size: u64,
    inodes: u64,
}

fn wishes(layout: &Layout, options: &MakeOptions) -> Result<Wishes> {
    let (mkfs, given) = (&layout.mkfs, &options.settings);
    let values = layout.values.work_out(0, &[]);
    let scope = Scope { values: &values, ..Scope::default() };
    let choice = |expression: &Option<Expression>, variables: &[(Variable, u64)], most| {
        expression
            .as_ref()
            .map(|expression| within(expression, scope.with(variables), 1..=most))
            .transpose()
    };

    let bytes = options.size.or(choice(&mkfs.bytes, &[], LAST_BYTE)?).unwrap_or(USUAL_BYTES);
    let usual = choice(&mkfs.block_size, &[(Variable::NewBytes, bytes)], MOST_THINGS)?;
    let usual = usual.or(geometry::block_size(layout, scope).ok()).unwrap_or(USUAL_BLOCK_SIZE);
    let block_size = given.number(&settings::BLOCK_SIZE)?.unwrap_or(usual).max(1);
    let bytes = given
        .number(&settings::BLOCKS)?
        .map_or(bytes, |blocks| blocks.saturating_mul(block_size))
        .min(LAST_BYTE);

    let variables = [
        (Variable::NewBytes, bytes),
        (Variable::NewBlockSize, block_size),
        (Variable::NewBlocks, bytes / block_size),
    ];
    let usual = choice(&mkfs.inodes, &variables, MOST_THINGS)?
        .unwrap_or((bytes / block_size).div_ceil(BLOCKS_FOR_AN_INODE));
    Ok(Wishes { bytes, block_size, inodes: given.number(&settings::INODES)?.unwrap_or(usual) })
}

/// Fills in a superblock, field by field, and works out the geometry from it.
fn design(layout: &Layout, options: &MakeOptions) -> Result<Geometry> {
    let Wishes { bytes, block_size, inodes } = wishes(layout, options)?;
    let image_bytes = bytes + layout.header.as_ref().map_or(0, |header| header.bytes);
    let variables = [
        (Variable::NewBytes, bytes),
        (Variable::NewBlockSize, block_size),
        (Variable::NewBlocks, bytes / block_size),
        (Variable::NewInodes, inodes),
    ];

    let mut record = vec![0; layout.superblock.as_ref().map_or(0, |superblock| superblock.bytes)];
    let mut fill = |step: &dyn Fn(Scope, &mut [u8]) -> Result<()>| {
        let (values, before) = (layout.values.work_out(image_bytes, &record), record.clone());
        step(Scope { values: &values, superblock: &before, variables: &variables }, &mut record)
    };
    if let Some(superblock) = &layout.superblock {
        superblock
            .signature
            .iter()
            .try_for_each(|signature| fill(&|scope, record| signature.make(true, scope, record)))?;
        for rule in layout
            .mkfs
            .superblock
            .iter()
            .chain(superblock.always.iter().filter(|rule| !rule.counts_free()))
        {
            fill(&|scope, record| rule.apply(scope, record))?;
        }
    }

    let geometry = Geometry::of(layout, image_bytes, record)?;
    let name = layout.name;
    let is_as_asked = options
        .settings
        .number(&settings::BLOCK_SIZE)?
        .is_none_or(|asked| asked == geometry.block_size);
    ensure!(is_as_asked, Fault::OtherBlockSize { layout: name, size: geometry.block_size });
    let count = geometry.inodes.numbers.end - geometry.inodes.numbers.start;
    ensure!(
        options.settings.number(&settings::INODES)?.is_none_or(|asked| asked <= count),
        Fault::FewInodes { layout: name, count }
    );
    Ok(geometry)
}

pub fn plan(layout: &'static Layout, options: &MakeOptions) -> Result<Plan> {
    options
        .settings
        .require(layout.name, &[(settings::INODE_SIZE, layout.file.row.bytes as u64)])?;
    let geometry = design(layout, options).map_err(|why| match why {
        _ if layout.superblock.is_some() && layout.mkfs.superblock.is_empty() => {
            Fault::NoRecipe { layout: layout.name }.into()
        }
        Error::Invalid(_) => Fault::CannotMake { layout: layout.name, why }.into(),
        other => other,
    })?;

    let mut header = vec![0; layout.header.as_ref().map_or(0, |header| header.bytes as usize)];
    if let Some(signature) = layout.header.as_ref().and_then(|header| header.signature.as_ref()) {
        signature.make(true, geometry.scope(), &mut header)?;
    }
    let (origin, partition_type) = (geometry.origin(layout), layout.mkfs.partition_type);
    let mut plan = Plan {
        origin,
        header,
        exact: true,
        partition_type,
        ..Plan::new(geometry.block_size, geometry.blocks)
    };

    let bytes = plan.bytes();
    if options.size.is_some_and(|size| bytes < size - size / 8)
        && options.settings.number(&settings::BLOCKS)?.is_none()
    {
        plan.notices.push(Notice::Smaller { layout: layout.name, bytes }.into());
    }
    Ok(plan)
}

pub fn make(layout: &'static Layout, volume: Rc<Volume>, options: &MakeOptions) -> Result<()> {
    let fs = Declared {
        is_making: true,
        ..Declared::new(volume.clone(), layout, design(layout, options)?)
    };
    fs.learnt.space.replace(Some(Space::default()));
    fs.write_empty_table()?;
    fs.superblock_spot().write(&volume, Role::Superblock, &fs.geometry.superblock)?;
    fs.write_free_inodes()?;
    fs.make_first_files()?;

    let used = fs.with_space(|space| space.used.clone())?;
    Declared::new(volume, layout, design(layout, options)?).write_first_marks(used)
}

impl Declared {
    /// Entries that stand for no data block are reserved, or else look like the end of a chain.
    fn write_empty_table(&self) -> Result<()> {
        let Some(mut links) = self.links() else { return Ok(()) };
        let (at, usable) = (links.at, self.geometry.usable);
        links.set_entries(0..links.index_of(usable.start.0), |_| {
            at.reserved.unwrap_or(at.last[0])
        })?;
        match at.free {
            Some(free @ 1..) => links.set(usable, |_| free),
            _ => Ok(()),
        }
    }

    /// The table is all zeros, which will not do if that reads as an inode in use.
    fn write_free_inodes(&self) -> Result<()> {
        let Home::Table(_) = self.layout.home else { return Ok(()) };
        let mut record = vec![0; self.layout.file.row.bytes];
        self.layout.file.mark_free(self.geometry.scope(), &mut record)?;
        if !is_zero(&record) {
            for number in self.geometry.inodes.numbers.clone() {
                self.write_record(InodeNo(number), &record)?;
            }
        }
        Ok(())
    }

    pub(super) fn write_root_record(&self) -> Result<()> {
        let root = self.geometry.root;
        let mut record = self.new_record(root, &NewNode::of(FileType::Directory))?;
        if self.has_no_inodes() {
            self.set_name(self.directories()?, &mut record, b"/")?;
        }
        self.write_record(root, &record)
    }

    /// Makes the files that hold bitmaps, and then the root.
    fn make_first_files(&self) -> Result<()> {
        let (geometry, root) = (&self.geometry, self.geometry.root);
        let mut own_blocks: Vec<Run> = self.root_among_data().into_iter().collect();
        for number in
            geometry.own_files().chain([root]).filter(|number| !self.lacks_record(*number))
        {
            own_blocks.push(self.spot_of(number)?.block.into());
        }
        if let RootAt::Chain(first) = geometry.root_at {
            self.mark_blocks(first.into(), true)?;
        }
        for run in own_blocks.into_iter().filter(|run| geometry.usable.covers(*run)) {
            self.mark_blocks(run, true)?;
        }

        for bitmap in [&geometry.block_bitmap, &geometry.inode_bitmap].into_iter().flatten() {
            if let Some(number) = bitmap.file() {
                // The courses keep a bitmap in words of 32 bits.
                self.write_record(number, &self.new_record(number, &NewNode::of(FileType::File))?)?;
                let mut file = self.open_file(number)?;
                file.resize(bitmap.bytes.next_multiple_of(4))?;
                file.provide(0..file.held)?;
                file.store(false)?;
            }
        }

        match &geometry.root_at {
            RootAt::Nowhere => return Ok(()),
            RootAt::Inode | RootAt::Entry(_) => self.write_root_record()?,
            RootAt::Chain(_) | RootAt::Region(_) => {
                let (directory, blank) = (self.fetch_inode(root)?, self.blank_slot()?);
                for slot in (0..self.spacing_of(root).count_before(directory.size))
                    .take_while(|_| !is_zero(&blank))
                {
                    self.write_slot(root, self.spot_of_slot(&directory, slot)?, &blank)?;
                }
            }
        }
        self.furnish(root, root, &NewNode::of(FileType::Directory))
    }

    /// Writes every bit of each bitmap, and then the counts of what is free.
    fn write_first_marks(&self, mut blocks: RangeSet<u64>) -> Result<()> {
        let (layout, geometry) = (self.layout, &self.geometry);
        let (usable, inodes) = (geometry.usable.range(), &geometry.inodes);
        let before = self.marked_before_data();
        let bitmaps = [
            (
                self.block_marks()?,
                &layout.block_bitmap,
                geometry.data.start.0..usable.start,
                usable.end,
            ),
            (self.inode_marks()?, &layout.inode_bitmap, 0..inodes.lowest, inodes.numbers.end),
        ];
        for (marks, bitmap, set_aside, end) in bitmaps {
            let (Some(marks), Some(bitmap)) = (marks, bitmap) else { continue };
            let past_end = marks.bits(end..end).start..marks.map.bits.end;
            let used = [marks.bits(set_aside), if bitmap.marks_past_end { past_end } else { 0..0 }];
            marks.map.make_agree(
                &self.volume,
                marks.map.bits.clone(),
                &used.into_iter().filter(|bits| !bits.is_empty()).collect(),
            )?;
        }

        blocks.extend(Some(before).filter(|before| !before.is_empty()));
        let files =
            geometry.own_files().chain([geometry.root]).map(|number| number.0..number.0 + 1);
        self.write_marks(&blocks, &files.collect())?;
        self.write_counts()
    }
}
