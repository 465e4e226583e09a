//! V6's structures, for the views.

use rangemap::RangeSet;

use super::layout::*;
use super::{V6, directory, inode};
use crate::base::record::{Field, Record, Title};
use crate::base::{BlockNo, FileBlock, InodeNo, Notes, Result, Role, Run};
use crate::fs::common::{only_group_zero, views};
use crate::fs::{
    Fact, FileType, Inode, InodePlace, InodeVisitor, Inspect, Pointee, Scan, Step, Value,
};

impl Inspect for V6 {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        self.place_of(number, notes)
    }

    fn inode_fields(&self) -> &'static [Field] {
        dinode::FIELDS
    }

    fn inode_facts(&self, number: InodeNo, record: &[u8]) -> Vec<Fact> {
        let file = inode::decode(number, record);
        let kind = if file.in_use { file.kind } else { FileType::Unknown };
        let time = |field: Field| Value::Time(field.get_u32(record).into());
        let mut facts = vec![
            views::mode_fact(dinode::MODE.get(record), kind),
            Fact::new("Allocated", file.in_use),
            Fact::new("Large", inode::is_large(record)),
            Fact::new("Size", file.size),
            views::owner_fact(dinode::UID.get(record), dinode::GID.get(record)),
            Fact::new("Links", dinode::NLINK.get(record)),
            Fact::new("Last access", time(dinode::ATIME)),
            Fact::new("Last modification", time(dinode::MTIME)),
        ];

        let addresses = dinode::ADDR.values(record);
        if let Some(device) = file.device {
            facts.push(Fact::new("Device", format!("{}, {}", device.major, device.minor)));
        } else if inode::is_large(record) {
            facts.extend(views::pointer_facts("Indirect blocks", &addresses[..7]));
            facts.push(Fact::new("Double indirect block", addresses[7]));
        } else {
            facts.extend(views::pointer_facts("Direct blocks", &addresses));
        }
        facts
    }

    fn explain_steps(&self, file: &Inode, block: FileBlock, steps: &[Step], notes: &mut Notes) {
        let meaning = if inode::is_large(&file.raw) {
            "the large flag is set: addr[0] to [6] are indirect, [7] doubly so"
        } else {
            "the large flag is clear: all eight addresses are data blocks"
        };
        notes.say(|| meaning.into());
        inode::shape_of(&file.raw).explain(BLOCK_SIZE, block, steps, notes);
    }

    fn summary(&self) -> Vec<Fact> {
        vec![
            Fact::new("Inode table", self.inode_table().label()),
            Fact::new("Data", self.data_blocks().label()),
        ]
    }

    fn superblock(&self, group: Option<u32>) -> Result<Record> {
        only_group_zero(self, group)?;
        let bytes = self.volume.block(SUPERBLOCK, Role::Superblock)?;
        Ok(Record::new("superblock", &bytes, superblock::FIELDS))
    }

    fn pointee(&self, _: &Record, field: &Field, value: u64) -> Option<Pointee> {
        match field.name {
            "i_addr" | "pointer" | "s_free" | "free" => Pointee::block(value),
            "inode" | "s_inode" => Pointee::inode(value),
            _ => None,
        }
    }

    fn decode(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        match role {
            Role::Superblock => vec![Record::new("superblock", bytes, superblock::FIELDS)],
            Role::FreeList => {
                let title = Title::Numbered("free list in block", block.0);
                vec![Record::new(title, bytes, chain::FIELDS)]
            }
            Role::Indirect(..) => vec![inode::LARGE_FILE.record(role, bytes)],
            Role::InodeTable(_) => {
                let first = (block - FIRST_INODE_BLOCK) * INODES_PER_BLOCK + 1;
                views::inode_records(bytes, first, INODE_SIZE, dinode::FIELDS)
            }
            Role::Directory(_) => {
                views::slot_records(directory::SLOT.parse(block, bytes), bytes, entry::FIELDS)
            }
            _ => Vec::new(),
        }
    }

    fn layout(&self) -> Result<Vec<(Run, Role)>> {
        Ok(vec![
            (BlockNo(0).into(), Role::Boot),
            (SUPERBLOCK.into(), Role::Superblock),
            (self.inode_table(), Role::InodeTable(None)),
        ])
    }

    fn free_list_blocks(&self) -> Vec<BlockNo> {
        self.free_list().map(|list| list.links).unwrap_or_default()
    }

    fn each_inode(&self, _: Scan, visit: InodeVisitor) -> Result<()> {
        views::visit_inodes(self, 1..self.inode_count() + 1, visit)
    }

    /// Whatever is not on the free list counts as used.
    fn marked_blocks(&self, within: Run) -> Result<RangeSet<u64>> {
        Ok(self.free_list()?.blocks.gaps(&within.range()).collect())
    }
}
