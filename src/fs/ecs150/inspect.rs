//! The structures of ECS150FS, for the views.

use std::fmt::Write;

use rangemap::RangeSet;

use super::layout::*;
use super::{Ecs150, parse};
use crate::base::record::{Field, Record};
use crate::base::{BlockNo, InodeNo, Notes, Result, Run, text};
use crate::fs::inspect::{InodeVisitor, slot_records, visit_inodes};
use crate::fs::{
    EntryState, Fact, Grid, Inode, InodePlace, Inspect, Read, Scan, Step, StepVisitor, Value,
    WHOLE_FILE, only_group_zero,
};
use crate::volume::Role;

/// Hops that `explain` writes out at each end of a long chain.
const HOPS_SHOWN: usize = 4;

impl Ecs150 {
    /// For each FAT index, the name of the first file whose chain has it.
    fn owners(&self) -> Result<Vec<Option<Value>>> {
        let mut owners = vec![None; self.geometry.data_blocks as usize];
        for found in parse(self.geometry.root_block(), &self.directory()?) {
            for index in &self.chain(found.inode)?.indexes {
                owners[usize::from(*index)].get_or_insert_with(|| Value::Name(found.name.to_vec()));
            }
        }
        Ok(owners)
    }
}

impl Inspect for Ecs150 {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        let place = self.place_of(number)?;
        notes.say(|| "there are no inodes: the directory entry itself describes the file".into());
        notes.say(|| {
            format!(
                "it is slot {number} of block {}, at byte {number} × 32 = {}",
                place.block,
                place.range().start
            )
        });
        Ok(place)
    }

    fn inode_fields(&self) -> &'static [Field] {
        entry::FIELDS
    }

    fn inode_role(&self, _: InodeNo) -> Role {
        Role::Directory(ROOT)
    }

    fn inode_facts(&self, _: InodeNo, record: &[u8]) -> Vec<Fact> {
        let first = entry::FIRST.get(record) as u16;
        let block =
            (first != END_OF_CHAIN && record[0] != 0).then(|| self.geometry.data_block(first).0);
        vec![
            Fact::new("Name", text::quoted(text::until_nul(entry::NAME.bytes(record)))),
            Fact::new("In use", record[0] != 0),
            Fact::new("Size", entry::SIZE.get(record)),
            Fact::new("First FAT index", u64::from(first)),
            Fact::new("First disk block", block),
        ]
    }

    fn explain_steps(&self, inode: &Inode, block: u64, _: &[Step], notes: &mut Notes) {
        let Ok(chain) = self.chain(inode.number) else { return };
        let Some(hops @ [first, ..]) = chain.indexes.get(..=block as usize) else { return };
        notes.say(|| {
            format!(
                "the entry gives the first index, {first}; then {} along the FAT",
                text::counted(block, "hop")
            )
        });
        let folded = HOPS_SHOWN..(hops.len() - 1).saturating_sub(HOPS_SHOWN);
        for (hop, pair) in hops.windows(2).enumerate() {
            if folded.len() < 2 || !folded.contains(&hop) {
                notes.say(|| format!("hop {}: FAT[{}] = {}", hop + 1, pair[0], pair[1]));
            } else if hop == folded.start {
                notes.say(|| format!("… {} more hops …", folded.len()));
            }
        }
        let (index, start) = (hops[hops.len() - 1], self.geometry.data_block(0));
        notes.say(|| {
            format!(
                "disk block = first data block + index = {start} + {index} = {}",
                start + index.into()
            )
        });
    }

    fn summary(&self) -> Vec<Fact> {
        let geometry = self.geometry;
        vec![
            Fact::new("FAT", Run::new(FIRST_FAT_BLOCK, geometry.fat_blocks()).label()),
            Fact::new("Root directory", Run::from(geometry.root_block()).label()),
            Fact::new("Data", Run::new(geometry.data_block(0), geometry.data_blocks).label()),
        ]
    }

    fn superblock(&self, group: Option<u32>) -> Result<Record> {
        only_group_zero(self, group)?;
        let bytes = self.volume.block(BlockNo(0), Role::Superblock)?;
        Ok(Record::new("superblock", &bytes, superblock::FIELDS))
    }

    /// A row for each entry in use, and for each stretch of free ones.
    fn fat(&self) -> Result<Grid> {
        let (entries, owners) = (self.with_fat(|fat| fat.entries.clone())?, self.owners()?);
        let (mut rows, mut index) = (Vec::new(), 0);
        for alike in entries.chunk_by(|a, b| *a == FREE && *b == FREE) {
            let state = match alike[0] {
                FREE => "free",
                _ if index == 0 => "reserved",
                END_OF_CHAIN => "end",
                _ => "link",
            };
            rows.push(vec![
                Value::Number(index as u64),
                Value::Number(alike.len() as u64),
                Value::Number(alike[0].into()),
                state.into(),
                self.geometry.data_block(index as u16).0.into(),
                owners[index].clone().into(),
            ]);
            index += alike.len();
        }
        Ok(Grid { columns: &["Index", "Count", "Next", "State", "Disk block", "File"], rows })
    }

    fn classic_info(&self) -> Result<String> {
        let (bytes, usage) = (self.volume.block(BlockNo(0), Role::Superblock)?, self.usage()?);
        let mut report = String::from("FS Info:\n");
        for (label, field) in [
            ("total_blk_count", superblock::TOTAL),
            ("fat_blk_count", superblock::FAT_BLOCKS),
            ("rdir_blk", superblock::ROOT_BLOCK),
            ("data_blk", superblock::DATA_START),
            ("data_blk_count", superblock::DATA_BLOCKS),
        ] {
            let _ = writeln!(report, "{label}={}", field.get(&bytes));
        }
        let _ =
            writeln!(report, "fat_free_ratio={}/{}", usage.free_blocks, self.geometry.data_blocks);
        let _ = writeln!(report, "rdir_free_ratio={}/{SLOTS}", usage.free_inodes);
        Ok(report)
    }

    fn classic_listing(&self) -> Result<String> {
        let (bytes, mut report) = (self.directory()?, String::from("FS Ls:\n"));
        for found in parse(self.geometry.root_block(), &bytes)
            .filter(|found| found.state == EntryState::Live)
        {
            let (name, record) = (text::escape(found.name), &bytes[found.offset..]);
            let (size, first) = (entry::SIZE.get(record), entry::FIRST.get(record));
            let _ = writeln!(report, "file: {name}, size: {size}, data_blk: {first}");
        }
        Ok(report)
    }

    fn decode(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        match role {
            Role::Superblock => vec![Record::new("superblock", bytes, superblock::FIELDS)],
            Role::Fat => {
                let first = block.0.saturating_sub(FIRST_FAT_BLOCK.0) * ENTRIES_PER_FAT_BLOCK;
                vec![Record::new("FAT", bytes, table::FIELDS).counting_from(first)]
            }
            Role::Directory(_) => slot_records(parse(block, bytes), bytes, entry::FIELDS),
            _ => Vec::new(),
        }
    }

    fn layout(&self) -> Result<Vec<(Run, Role)>> {
        Ok(vec![
            (BlockNo(0).into(), Role::Superblock),
            (Run::new(FIRST_FAT_BLOCK, self.geometry.fat_blocks()), Role::Fat),
            // Index 0 means "free" in the FAT, so no chain can use data block 0.
            (self.geometry.data_block(0).into(), Role::Reserved),
        ])
    }

    fn each_inode(&self, _: Scan, visit: InodeVisitor) -> Result<()> {
        visit_inodes(self, 0..ROOT.0 + 1, visit)
    }

    fn walk_held(&self, inode: &Inode, visit: StepVisitor) -> Result<()> {
        self.walk_chain(inode, WHOLE_FILE, false, visit)
    }

    fn marked_blocks(&self, _: Run) -> Result<RangeSet<u64>> {
        self.with_fat(|fat| {
            let used = (0..=u16::MAX).zip(&fat.entries).filter(|(_, next)| **next != FREE);
            let blocks = used.map(|(index, _)| Run::from(self.geometry.data_block(index)).range());
            blocks.chain(std::iter::once(0..self.geometry.data_block(1).0)).collect()
        })
    }
}
