//! The structures of SquashFS, for the views and for `check`.

use rangemap::RangeSet;

use super::Squashfs;
use super::layout::*;
use super::metadata::Cursor;
use crate::base::record::{Field, Record, Title};
use crate::base::{BlockNo, FileBlock, InodeNo, Line, Notes, Result, Role, Run};
use crate::fs::common::{length, only_group_zero, reachable, views};
use crate::fs::{
    DirectoryPage, Fact, Findings, Inode, InodePlace, InodeVisitor, Inspect, Pointee, Scan, Step,
    Value, Verify,
};

impl Inspect for Squashfs {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        self.read_record(number)?;
        let table = self.get(superblock::INODE_TABLE);
        let Cursor { block: at, offset } = Cursor::at(table, number.0);
        notes.work_out(|| {
            Line::equation(
                format!("its block of the inode table is at byte {table} + {number} / 65536"),
                at,
            )
            .then(format!("; unpacked, it has the inode at byte {offset}"))
        });
        Ok(InodePlace {
            block: at.block(BLOCK_SIZE),
            index: 0,
            offset: (at.0 % BLOCK_SIZE) as usize,
            size: 0,
        })
    }

    fn inode_fields(&self) -> &'static [Field] {
        inode::FIELDS
    }

    fn inode_record(&self, number: InodeNo) -> Result<Record> {
        let (bytes, _) = self.read_record(number)?;
        let mut record = Record::new(Title::Inode(number), &bytes, inode::FIELDS);
        record
            .fields
            .to_mut()
            .extend(form_of(inode::TYPE.get(&bytes)).map_or(&[][..], |(_, fields)| fields));
        Ok(record)
    }

    fn inode_facts(&self, number: InodeNo, record: &[u8]) -> Vec<Fact> {
        let mut facts = views::plain_facts(self, number);
        facts.push(Fact::new("Number in Linux", inode::NUMBER.get(record)));
        facts
    }

    fn explain_steps(&self, _: &Inode, block: FileBlock, steps: &[Step], notes: &mut Notes) {
        let each = self.data_size() / BLOCK_SIZE;
        notes.work_out(|| {
            Line::equation(
                format!("{each} are packed together, so piece = {block} / {each}"),
                block.0 / each,
            )
        });
        notes.say(|| "the inode lists the length of each piece, but a short last one may be in a fragment".into());
        views::explain_run("piece", block, steps, notes);
    }

    fn summary(&self) -> Vec<Fact> {
        vec![
            Fact::new("Compression", self.codec.name()),
            Fact::new("Packed together", Value::Size(self.data_size())),
            Fact::new("Fragments", self.get(superblock::FRAGMENTS)),
            Fact::new("Made", Value::Time(self.get(superblock::TIME) as i64)),
        ]
    }

    fn superblock(&self, group: Option<u32>) -> Result<Record> {
        only_group_zero(self, group)?;
        Ok(Record::new("superblock", &self.superblock, superblock::FIELDS))
    }

    fn decode(&self, _: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        let record =
            || Record::new("superblock", &bytes[..self.superblock.len()], superblock::FIELDS);
        (role == Role::Superblock).then(record).into_iter().collect()
    }

    fn directory_pages(&self, directory: &Inode) -> Result<Option<Vec<DirectoryPage>>> {
        self.pages(directory).map(Some)
    }

    fn pointee(&self, record: &Record, field: &Field, value: u64) -> Option<Pointee> {
        let is_superblock = record.title == Title::Only("superblock");
        if field.name == superblock::ROOT.name {
            return Some(Pointee::Inode(InodeNo(value)));
        }
        let is_table =
            is_superblock && field.offset >= superblock::ID_TABLE.offset && value != NO_TABLE;
        is_table.then_some(Pointee::Block(BlockNo(value / BLOCK_SIZE)))
    }

    fn layout(&self) -> Result<Vec<(Run, Role)>> {
        // The lookup tables start with that of the fragments, or else of the ids.
        let directories = self.get(superblock::DIRECTORIES);
        let first = self.block_of(&self.fragments(), 0).or_else(|_| self.block_of(&self.ids(), 0));
        let lookup =
            first.map_or(directories, |first| first.0.clamp(directories, self.bytes_used()));

        // A block that two of them share counts as the first one's.
        let mut runs = vec![(BlockNo(0).into(), Role::Superblock)];
        let mut start = (self.get(superblock::INODE_TABLE) / BLOCK_SIZE).max(1);
        for (end, role) in [
            (directories, Role::InodeTable(None)),
            (lookup, DIRECTORY_TABLE),
            (self.bytes_used(), LOOKUP_TABLES),
        ] {
            let end = end.div_ceil(BLOCK_SIZE).max(start);
            runs.extend((start < end).then(|| (Run::from(start..end), role)));
            start = end;
        }
        Ok(runs)
    }

    fn shares_blocks(&self) -> bool {
        true
    }

    fn each_inode(&self, _: Scan, visit: InodeVisitor) -> Result<()> {
        reachable::each_inode(self, visit)
    }

    fn marked_blocks(&self, _: Run) -> Result<RangeSet<u64>> {
        Ok(views::every_block(self))
    }
}

impl Verify for Squashfs {
    fn verify_volume(&self, findings: &mut Findings) -> Result<()> {
        length::verify(self, findings);
        Ok(())
    }
}
