//! A declared layout's structures, for the views.

use std::ops::Range;

use rangemap::{RangeMap, RangeSet};

use super::Declared;
use super::faults::Fault;
use super::geometry::{BitmapAt, RootAt};
use super::language::{Home, MapKind, Member};
use crate::base::numbers::overlap;
use crate::base::record::{Encoding, Field, Record, Show, Title};
use crate::base::{BlockNo, FileBlock, InodeNo, Notes, Result, Role, Run, text};
use crate::fs::common::{only_group_zero, views};
use crate::fs::{
    Fact, FileSystem, Grid, Inode, InodePlace, InodeVisitor, Inspect, Pointee, Scan, Step,
    StepKind, StepVisitor, Value, WHOLE_FILE, holdings,
};

/// A field as a line, or as rows of pointers.
fn field_facts(field: &Field, record: &[u8]) -> Vec<Fact> {
    let number = field.get(record);
    let value = match (field.encoding, field.show) {
        (Encoding::Text(_), _) => Value::Name(text::until_nul(field.bytes(record)).to_vec()),
        (Encoding::Bytes(_), _) => return Vec::new(),
        (Encoding::Array(..) | Encoding::BeArray(..), _) => return array_facts(field, record),
        (_, Show::Time) => Value::Time(number.cast_signed()),
        (_, Show::Octal) => format!("0{number:o}").into(),
        (_, Show::Hex) => format!("{number:#x}").into(),
        (_, Show::Signed) => field.as_signed(number).to_string().into(),
        _ => number.into(),
    };
    vec![Fact::new(field.name, value)]
}

/// An array, less the run of equal values that it ends in.
fn array_facts(field: &Field, record: &[u8]) -> Vec<Fact> {
    let values = field.values(record);
    let alike = values.iter().rev().take_while(|value| Some(*value) == values.last()).count();
    let shown = (values.len() - alike + 1).next_multiple_of(4).min(values.len());
    let spelt = |value: u64| match field.show {
        Show::Signed => field.as_signed(value).to_string(),
        _ => value.to_string(),
    };

    let mut facts = views::pointer_facts(
        field.name,
        &values[..shown].iter().copied().map(spelt).collect::<Vec<_>>(),
    );
    if let Some(&rest) = values.get(shown) {
        facts.push(Fact::new(
            Run::from(shown as u64..values.len() as u64).to_string(),
            format!("all {}", spelt(rest)),
        ));
    }
    facts
}

impl Declared {
    /// The blocks of a root that is a region, if they are among the data and so are held like a file's.
    pub(super) fn root_among_data(&self) -> Option<Run> {
        let RootAt::Region(bytes) = &self.geometry.root_at else { return None };
        Some(self.geometry.regions.blocks_of(bytes)).filter(|run| self.geometry.data.covers(*run))
    }

    /// Data blocks that the table keeps back from files.
    pub(super) fn reserved_in_table(&self) -> Result<Vec<Range<u64>>> {
        let Some(mut links) = self.links() else { return Ok(Vec::new()) };
        let at = links.at;
        let Some(reserved) =
            at.reserved.filter(|value| !at.last.contains(value) && at.free != Some(*value))
        else {
            return Ok(Vec::new());
        };
        links.runs_where(self.geometry.usable.range(), |value| value == reserved)
    }

    /// A row for each entry of the table that is in use, and for each stretch of others.
    fn table_grid(&self) -> Option<Result<Grid>> {
        let mut links = self.links()?;
        let mut rows_of_table = || -> Result<Vec<Vec<Value>>> {
            let mut owners = RangeMap::new();
            self.each_inode(Scan::Trusting, &mut |number, inode| {
                let mut own = |run: Run, _| {
                    owners.extend(Some((run.range(), number.0)).filter(|_| run.count > 0))
                };
                inode.map_or(Ok(()), |inode| holdings::file_blocks(self, &inode, &mut own))
            })?;

            let mut rows: Vec<Vec<Value>> = Vec::new();
            let mut last_idle = None;
            for block in self.geometry.usable.range() {
                let next = links.get(block)?;
                let state = match next {
                    _ if links.at.last.contains(&next) => "end",
                    _ if links.at.free == Some(next) => "free",
                    _ if links.at.reserved == Some(next) => "reserved",
                    _ => "link",
                };
                match rows.last_mut().map(|row| &mut row[1]) {
                    Some(Value::Number(count)) if last_idle == Some(next) => *count += 1,
                    _ => {
                        let (index, owner) = (links.index_of(block), owners.get(&block).copied());
                        rows.push(vec![
                            index.into(),
                            1.into(),
                            next.into(),
                            state.into(),
                            block.into(),
                            owner.into(),
                        ]);
                    }
                }
                last_idle = links.is_idle(next).then_some(next);
            }
            Ok(rows)
        };
        let columns = &["Index", "Count", "Next", "State", "Disk block", "File"];
        Some(rows_of_table().map(|rows| Grid { columns, rows }))
    }
}

impl Inspect for Declared {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        let spot = self.spot_of(number)?;
        if notes.is_recording() {
            self.explain_place(number, spot, notes);
        }
        let index = spot.offset / self.geometry.inodes.spacing.stride as usize;
        Ok(InodePlace { block: spot.block, index, offset: spot.offset, size: spot.length })
    }

    fn inode_fields(&self) -> &'static [Field] {
        self.layout.file.row.fields
    }

    fn inode_role(&self, number: InodeNo) -> Role {
        self.role_of_record(number)
    }

    fn inode_record(&self, number: InodeNo) -> Result<Record> {
        let title = self.title_of(number);
        self.with_record(number, |record| Ok(Record::new(title, record, self.inode_fields())))
    }

    fn write_inode(&self, number: InodeNo, edit: &mut dyn FnMut(&mut [u8])) -> Result<()> {
        self.spot_of(number)?.edit(&self.volume, self.role_of_record(number), |record| {
            edit(record);
            Ok(())
        })
    }

    fn inode_facts(&self, number: InodeNo, record: &[u8]) -> Vec<Fact> {
        let file = self.fetch_inode(number).ok().filter(|file| file.in_use);
        let mut facts = vec![Fact::new(
            "Holds",
            file.map_or("nothing; it is free", |file| file.kind.description()),
        )];
        for field in self.inode_fields() {
            facts.extend(field_facts(field, record));
        }
        facts
    }

    fn explain_steps(&self, inode: &Inode, block: FileBlock, steps: &[Step], notes: &mut Notes) {
        self.explain_map(inode, block, steps, notes);
    }

    fn summary(&self) -> Vec<Fact> {
        let (layout, geometry) = (self.layout, &self.geometry);
        let map = match layout.map.kind {
            MapKind::Tree { .. } => "pointers",
            MapKind::Extents { .. } => "extents",
            MapKind::Chain => "chains",
        };
        let mut facts = vec![
            Fact::new("Layout", layout.title.as_str()),
            Fact::new(
                "Byte order",
                if layout.is_big_endian { "big-endian" } else { "little-endian" },
            ),
            Fact::new("Files are", map),
            Fact::new(
                "Largest file",
                Value::Size(
                    self.rules.space.largest_file.min(geometry.capacity * geometry.block_size),
                ),
            ),
        ];
        facts.extend(
            layout
                .directories
                .as_ref()
                .map(|_| Fact::new("Longest name", self.rules.names.longest as u64)),
        );
        facts.extend(
            layout.header.as_ref().map(|header| Fact::new("Bytes before block 0", header.bytes)),
        );

        let mut regions = geometry.regions.all.clone();
        regions.sort_by_key(|region| region.bytes.start);
        for region in regions {
            facts.push(Fact::new(
                text::capitalised(&region.name),
                geometry.regions.label(&region.bytes),
            ));
        }
        facts.extend(self.root_among_data().map(|run| Fact::new("Root directory", run.label())));
        facts.push(Fact::new("Data", geometry.data.label()));
        facts
    }

    fn label(&self) -> Option<Vec<u8>> {
        let field = self.layout.superblock.as_ref()?.label?;
        Some(text::until_nul(field.bytes(&self.geometry.superblock)).to_vec())
    }

    fn superblock(&self, group: Option<u32>) -> Result<Record> {
        only_group_zero(self, group)?;
        let Some(superblock) = &self.layout.superblock else {
            bail!(Fault::NoSuperblock { layout: self.layout.name })
        };
        let spot = self.superblock_spot();
        let record = Record::new(
            "superblock",
            &spot.bytes(&self.volume, Role::Superblock)?,
            superblock.fields,
        );
        Ok(record.at(spot.offset))
    }

    fn special_view(&self, command: &str) -> Option<Result<Grid>> {
        if command == views::FAT_VIEW.command { self.table_grid() } else { None }
    }

    fn decode(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        self.volume.untraced(|| self.records_in(block, role, bytes))
    }

    fn pointee(&self, record: &Record, field: &Field, value: u64) -> Option<Pointee> {
        let is_named = |member: &Member| member.field.name == field.name;
        let is_file = matches!(record.title, Title::Inode(_))
            || self.has_no_inodes()
                && matches!(record.title, Title::Named(..) | Title::Numbered(..));
        let entry_inode = self.layout.directories.as_ref().and_then(|all| all.inode.as_ref());
        match record.title {
            Title::WholeBlock(Role::BlockBitmap(_)) => Some(Pointee::Block(BlockNo(value))),
            Title::WholeBlock(Role::InodeBitmap(_)) => Some(Pointee::Inode(InodeNo(value))),
            Title::WholeBlock(_) => self.block_pointed_at(value),
            _ if is_file && self.layout.map.pointers.iter().any(is_named) => {
                self.block_pointed_at(value)
            }
            Title::Named(..) if !record.is_leftover && entry_inode.is_some_and(is_named) => {
                Some(Pointee::Inode(InodeNo(value)))
            }
            _ => None,
        }
    }

    /// Regions may share a block. It then goes by the one that starts first.
    fn layout(&self) -> Result<Vec<(Run, Role)>> {
        let geometry = &self.geometry;
        let mut roles = RangeMap::new();
        roles.insert(0..geometry.blocks, Role::Reserved);
        roles.remove(geometry.usable.range());
        roles.extend(self.reserved_in_table()?.into_iter().map(|blocks| (blocks, Role::Reserved)));
        if let Some(root) = self.root_among_data() {
            roles.remove(root.range());
        }

        let mut regions: Vec<_> = geometry.regions.all.iter().collect();
        regions.sort_by_key(|region| std::cmp::Reverse(region.bytes.start));
        for region in regions {
            roles.insert(geometry.regions.blocks_of(&region.bytes).range(), region.role);
        }
        Ok(roles.into_iter().map(|(blocks, role)| (blocks.into(), role)).collect())
    }

    fn each_inode(&self, scan: Scan, visit: InodeVisitor) -> Result<()> {
        self.volume.without_notices(|| self.visit_inodes(scan, visit))
    }

    /// An inode that is a block among the data holds that block too.
    fn walk_held(&self, inode: &Inode, visit: StepVisitor) -> Result<()> {
        if self.lacks_record(inode.number) {
            let is_a_region = matches!(self.geometry.root_at, RootAt::Region(_))
                && self.root_among_data().is_none();
            return if is_a_region { Ok(()) } else { self.walk(inode, WHOLE_FILE, visit) };
        }
        if let Home::Blocks(_) = self.layout.home
            && let block = self.block_of_inode(inode.number)?
            && self.geometry.usable.contains(block)
        {
            visit(&Step::top(
                StepKind::Index(Role::InodeTable(Some(inode.number))),
                FileBlock(0),
                0,
                block,
            ))?;
        }
        self.walk(inode, WHOLE_FILE, visit)
    }

    fn contents_role(&self, inode: &Inode) -> Role {
        let is_its = |bitmap: &Option<BitmapAt>| {
            bitmap.as_ref().and_then(BitmapAt::file) == Some(inode.number)
        };
        if is_its(&self.geometry.block_bitmap) {
            Role::BlockBitmap(None)
        } else if is_its(&self.geometry.inode_bitmap) {
            Role::InodeBitmap(None)
        } else {
            inode.role()
        }
    }

    /// Blocks that are not for files count as used, unless they have bits that should say so.
    fn marked_blocks(&self, within: Run) -> Result<RangeSet<u64>> {
        let usable = self.geometry.usable.range();
        let mut marked = self.taken_blocks(overlap(&within.range(), &usable))?;
        marked.extend(
            [0..usable.start, usable.end..self.geometry.blocks]
                .into_iter()
                .filter(|blocks| !blocks.is_empty()),
        );

        let before = self.marked_before_data();
        if !before.is_empty() {
            marked.remove(before.clone());
            marked.extend(self.taken_blocks(before)?);
        }
        Ok(marked)
    }

    fn inode_in_use(&self, number: InodeNo) -> Result<bool> {
        if self.lacks_record(number) {
            return Ok(true);
        }
        let block = self.spot_of(number)?.block;
        match (&self.layout.home, self.inode_bit(number)?) {
            (_, Some(is_used)) => Ok(is_used),
            (Home::Blocks(_), _) => Ok(self.marked_blocks(block.into())?.contains(&block.0)),
            _ => Ok(self.fetch_inode(number)?.in_use),
        }
    }
}
