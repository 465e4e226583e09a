//! xv6's structures, for the views.

use rangemap::RangeSet;

use super::addresses::Source;
use super::free::BITMAP;
use super::layout::*;
use super::{Xv6, directory};
use crate::base::numbers::overlap;
use crate::base::record::{Encoding, Field, Record};
use crate::base::{BlockNo, FileBlock, InodeNo, Notes, Result, Role, Run};
use crate::fs::common::views::LOG_VIEW;
use crate::fs::common::{bitmap, only_group_zero, views};
use crate::fs::{Fact, Grid, Inode, InodePlace, InodeVisitor, Inspect, Pointee, Scan, Step};

impl Xv6 {
    fn super_record(&self, bytes: &[u8]) -> Record {
        let fields = self.geometry.edition.superblock_fields();
        let end = fields.last().map_or(0, Field::end);
        Record { fields: fields.into(), ..Record::new("superblock", &bytes[..end], &[]) }
    }

    fn header_record(&self, bytes: &[u8]) -> Record {
        let homes = self.geometry.log_capacity();
        let record =
            Record::new("log header", &bytes[..home_field(homes).offset], logheader::FIELDS);
        record.ending_in(Encoding::Array(homes as usize, 4))
    }
}

impl Inspect for Xv6 {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        self.place_of(number, notes)
    }

    fn inode_fields(&self) -> &'static [Field] {
        dinode::FIELDS
    }

    fn inode_facts(&self, number: InodeNo, record: &[u8]) -> Vec<Fact> {
        let file = self.decode_inode(number, record);
        let kind = if file.in_use { file.kind.description() } else { "free" };
        let mut facts = vec![
            Fact::new("Type", format!("{} ({kind})", dinode::TYPE.get(record))),
            Fact::new("Size", file.size),
            Fact::new("Links", dinode::NLINK.get(record)),
        ];
        if let Some(device) = file.device {
            facts.push(Fact::new("Device", format!("{}, {}", device.major, device.minor)));
            return facts;
        }

        let addresses = dinode::ADDRS.values(record);
        let (direct, indirect) = addresses.split_at(self.addresses.direct());
        facts.extend(views::pointer_facts("Direct blocks", direct));
        for (label, block) in
            ["Single indirect block", "Double indirect block"].iter().zip(indirect)
        {
            facts.push(Fact::new(*label, *block));
        }
        facts
    }

    fn explain_steps(&self, _: &Inode, block: FileBlock, steps: &[Step], notes: &mut Notes) {
        self.addresses.shape().explain(self.geometry.block_size, block, steps, notes);
    }

    fn summary(&self) -> Vec<Fact> {
        let geometry = &self.geometry;
        let source = match self.source {
            Source::Given => "given",
            Source::Inferred => "inferred from the large files",
            Source::Assumed | Source::Misfit(_) => "assumed",
        };
        vec![
            Fact::new("Layout", geometry.edition.name()),
            Fact::new("Direct blocks", self.addresses.direct() as u64),
            Fact::new("That count is", source),
            Fact::new("Log", (geometry.log.count > 0).then(|| geometry.log.label())),
            Fact::new("Inode table", geometry.inode_table.label()),
            Fact::new("Block bitmap", geometry.bitmap.label()),
            Fact::new("Data", geometry.data.label()),
        ]
    }

    fn superblock(&self, group: Option<u32>) -> Result<Record> {
        only_group_zero(self, group)?;
        Ok(self.super_record(&self.volume.block(SUPERBLOCK, Role::Superblock)?))
    }

    fn special_view(&self, command: &str) -> Option<Result<Grid>> {
        (command == LOG_VIEW.command).then(|| self.log_table())
    }

    fn pointee(&self, _: &Record, field: &Field, value: u64) -> Option<Pointee> {
        match field.name {
            "addrs" | "pointer" | "block" | "logstart" | "inodestart" | "bmapstart" => {
                Pointee::block(value)
            }
            "inum" => Pointee::inode(value),
            _ => None,
        }
    }

    fn decode(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        let geometry = &self.geometry;
        match role {
            Role::Superblock => vec![self.super_record(bytes)],
            Role::LogHeader => vec![self.header_record(bytes)],
            Role::BlockBitmap(_) => {
                let first = (block - geometry.bitmap.start) * geometry.bits_per_block();
                vec![bitmap::record(role, bytes, bitmap::blocks::FIELDS, first)]
            }
            Role::InodeTable(_) => {
                let first = (block - geometry.inode_table.start) * geometry.inodes_per_block();
                views::inode_records(bytes, first, INODE_SIZE as usize, dinode::FIELDS)
            }
            Role::Indirect(..) => vec![self.addresses.shape().record(role, bytes)],
            Role::Directory(_) => {
                views::slot_records(directory::SLOT.parse(block, bytes), bytes, dirent::FIELDS)
            }
            _ => Vec::new(),
        }
    }

    fn layout(&self) -> Result<Vec<(Run, Role)>> {
        let geometry = &self.geometry;
        let (log, table) = (geometry.log, geometry.inode_table);
        let header = Run::new(log.start, log.count.min(1));
        let mut parts = vec![
            (BlockNo(0).into(), Role::Boot),
            (SUPERBLOCK.into(), Role::Superblock),
            (header, Role::LogHeader),
            (Run::new(header.end(), log.count - header.count), Role::Log),
            (table, Role::InodeTable(None)),
            (geometry.bitmap, BITMAP),
        ];
        parts.retain(|(run, _)| run.count > 0);

        // A changed mkfs may leave blocks between the areas.
        let known: RangeSet<u64> = parts.iter().map(|(run, _)| run.range()).collect();
        parts.extend(known.gaps(&(0..table.start.0)).map(|gap| (gap.into(), Role::Reserved)));
        parts.sort_by_key(|(run, _)| run.start);
        Ok(parts)
    }

    fn each_inode(&self, _: Scan, visit: InodeVisitor) -> Result<()> {
        views::visit_inodes(self, ROOT.0..self.geometry.inodes, visit)
    }

    /// A log at the end counts as used, though mkfs does not set its bits.
    fn marked_blocks(&self, within: Run) -> Result<RangeSet<u64>> {
        let end = self.geometry.data.end().0;
        let wanted = overlap(&within.range(), &(0..end));
        let mut marked = RangeSet::new();
        if !wanted.is_empty() {
            marked.extend(self.blocks_marked(wanted.into(), true)?);
        }
        if end < self.geometry.blocks {
            marked.insert(end..self.geometry.blocks);
        }
        Ok(marked)
    }
}
