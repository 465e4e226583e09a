//! The structures of ECS150FS, for the views.

use rangemap::RangeSet;

use super::layout::*;
use super::table::Trust;
use super::{Ecs150, directory};
use crate::base::record::{Field, Record};
use crate::base::{BlockNo, FileBlock, InodeNo, Line, Notes, Result, Role, Run, text};
use crate::fs::common::{only_group_zero, views};
use crate::fs::{
    Entry, EntryState, Fact, FileSystem, Grid, Imitated, Inode, InodePlace, InodeVisitor, Inspect,
    Next, Pointee, Scan, Step, StepVisitor, Value, WHOLE_FILE,
};

impl Ecs150 {
    /// For each FAT index, the name of the first file whose chain has it.
    fn owners(&self) -> Result<Vec<Option<Value>>> {
        let mut owners = vec![None; self.geometry.data_blocks as usize];
        for slot in directory::parse(self.geometry.root_block(), &self.root_directory()?) {
            for index in &self.chain(slot.inode)?.indexes {
                owners[usize::from(*index)].get_or_insert_with(|| Value::Name(slot.name.to_vec()));
            }
        }
        Ok(owners)
    }

    /// A row for each entry in use, and for each stretch of free ones.
    fn fat_table(&self) -> Result<Grid> {
        let entries = self.with_fat(|fat| fat.entries.clone())?;
        let owners = self.owners()?;

        let mut rows = Vec::new();
        let mut index = 0;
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
                Value::Number((self.geometry.data_block(0) + index as u64).0),
                owners[index].clone().into(),
            ]);
            index += alike.len();
        }
        Ok(Grid { columns: &["Index", "Count", "Next", "State", "Disk block", "File"], rows })
    }

    /// What the course's `fs_info` prints.
    fn reference_info(&self) -> Result<String> {
        let bytes = self.volume.block(BlockNo(0), Role::Superblock)?;
        let usage = self.usage()?;

        let mut text = String::from("FS Info:\n");
        for (label, field) in [
            ("total_blk_count", superblock::TOTAL),
            ("fat_blk_count", superblock::FAT_BLOCKS),
            ("rdir_blk", superblock::ROOT_BLOCK),
            ("data_blk", superblock::DATA_START),
            ("data_blk_count", superblock::DATA_BLOCKS),
        ] {
            text += &format!("{label}={}\n", field.get(&bytes));
        }
        text += &format!("fat_free_ratio={}/{}\n", usage.free_blocks, self.geometry.data_blocks);
        text += &format!("rdir_free_ratio={}/{SLOTS}\n", usage.free_inodes);
        Ok(text)
    }

    /// What the course's `fs_ls` prints.
    fn reference_listing(&self) -> Result<String> {
        let bytes = self.root_directory()?;
        let mut listing = String::from("FS Ls:\n");
        for slot in directory::parse(self.geometry.root_block(), &bytes) {
            if slot.state == EntryState::Live {
                let name = text::escape(slot.name);
                let size = entry::SIZE.get(&bytes[slot.offset..]);
                let first = entry::FIRST.get(&bytes[slot.offset..]);
                listing += &format!("file: {name}, size: {size}, data_blk: {first}\n");
            }
        }
        Ok(listing)
    }
}

impl Inspect for Ecs150 {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        let place = self.place_of(number)?;
        notes.say(|| "there are no inodes: the directory entry itself describes the file".into());
        notes.work_out(|| {
            let block = place.block;
            let working = format!("it is slot {number} of block {block}, at byte {number} × 32");
            Line::equation(working, place.range().start)
        });
        Ok(place)
    }

    fn inode_fields(&self) -> &'static [Field] {
        entry::FIELDS
    }

    fn inode_role(&self, _: InodeNo) -> Role {
        Role::Directory(ROOT)
    }

    fn shown_name(&self, entry: &Entry) -> Vec<u8> {
        let wiped: &[u8] = if entry.state == EntryState::Deleted { b"?" } else { b"" };
        [wiped, entry.name].concat()
    }

    fn inode_facts(&self, _: InodeNo, record: &[u8]) -> Vec<Fact> {
        let first = directory::first_index(record);
        let has_blocks = first != END_OF_CHAIN && directory::is_live(record);
        let first_block = if has_blocks { Some(self.geometry.data_block(first).0) } else { None };
        vec![
            Fact::new("Name", text::quoted(text::until_nul(entry::NAME.bytes(record)))),
            Fact::new("In use", directory::is_live(record)),
            Fact::new("Size", entry::SIZE.get(record)),
            Fact::new("First FAT index", u64::from(first)),
            Fact::new("First disk block", first_block),
        ]
    }

    fn explain_steps(&self, inode: &Inode, block: FileBlock, _: &[Step], notes: &mut Notes) {
        let Ok(chain) = self.chain(inode.number) else { return };
        let Some(indexes) = chain.indexes.get(..=block.0 as usize) else { return };

        notes.say(|| {
            let hops = text::counted(block.0, "hop");
            format!("the entry gives the first index, {}; then {hops} along the FAT", indexes[0])
        });
        views::explain_hops(block.0, |hop| indexes[hop as usize].into(), notes);

        let index = indexes[indexes.len() - 1];
        let start = self.geometry.data_block(0);
        notes.work_out(|| {
            let working = format!("disk block = first data block + index = {start} + {index}");
            Line::equation(working, self.geometry.data_block(index))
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

    fn special_view(&self, command: &str) -> Option<Result<Grid>> {
        (command == views::FAT_VIEW.command).then(|| self.fat_table())
    }

    fn imitate(&self, command: Imitated) -> Result<String> {
        match command {
            Imitated::Info => self.reference_info(),
            Imitated::Listing => self.reference_listing(),
        }
    }

    fn pointee(&self, _: &Record, field: &Field, value: u64) -> Option<Pointee> {
        match field.name {
            "root_block" | "data_start" => Pointee::block(value),
            "first_index" | "entry" if (1..self.geometry.data_blocks).contains(&value) => {
                Some(Pointee::Block(self.geometry.data_block(value as u16)))
            }
            _ => None,
        }
    }

    fn decode(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        match role {
            Role::Superblock => vec![Record::new("superblock", bytes, superblock::FIELDS)],
            Role::Fat => {
                let first = (block - FIRST_FAT_BLOCK) * ENTRIES_PER_FAT_BLOCK;
                vec![Record::new("FAT", bytes, fat_block::FIELDS).counting_from(first)]
            }
            Role::Directory(_) => {
                views::slot_records(directory::parse(block, bytes), bytes, entry::FIELDS)
            }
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
        views::visit_inodes(self, 0..ROOT.0 + 1, visit)
    }

    /// A block that two chains share is held by both.
    fn walk_held(&self, inode: &Inode, visit: StepVisitor) -> Result<()> {
        let search = &mut |step| visit(&step).and(Ok(Next::GoOn));
        self.search_chain(inode, WHOLE_FILE, Trust::Everything, search)
    }

    fn marked_blocks(&self, _: Run) -> Result<RangeSet<u64>> {
        let mut marked = RangeSet::new();
        marked.insert(0..self.geometry.data_block(1).0);
        self.with_fat(|fat| {
            for (index, next) in (0..=u16::MAX).zip(&fat.entries) {
                if *next != FREE {
                    marked.insert(Run::from(self.geometry.data_block(index)).range());
                }
            }
        })?;
        Ok(marked)
    }
}
