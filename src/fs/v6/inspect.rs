//! V6's structures, for the views.

use rangemap::RangeSet;

use super::layout::*;
use super::{V6, decode_inode, directory, file};
use crate::base::record::{Field, Record};
use crate::base::{BlockNo, InodeNo, Notes, Result, Run};
use crate::fs::inspect::{InodeVisitor, inode_records, slot_records, type_columns, visit_inodes};
use crate::fs::{Fact, FileType, Inode, InodePlace, Inspect, Scan, Step, Value, only_group_zero};
use crate::volume::Role;

impl Inspect for V6 {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        self.place_of(number, notes)
    }

    fn inode_fields(&self) -> &'static [Field] {
        inode::FIELDS
    }

    fn inode_facts(&self, number: InodeNo, record: &[u8]) -> Vec<Fact> {
        let file = decode_inode(number, record);
        let (mode, addresses) = (inode::MODE.get(record), inode::ADDR.values(record));
        let mut facts = vec![
            Fact::new(
                "Mode",
                type_columns(mode, if file.in_use { file.kind } else { FileType::Unknown }),
            ),
            Fact::new("Allocated", file.in_use),
            Fact::new("Large", file::is_large(record)),
            Fact::new("Size", file.size),
            Fact::new(
                "UID / GID",
                format!("{} / {}", inode::UID.get(record), inode::GID.get(record)),
            ),
            Fact::new("Links", inode::NLINK.get(record)),
            Fact::new("Last access", Value::Time(inode::ATIME.get(record) as i64)),
            Fact::new("Last modification", Value::Time(inode::MTIME.get(record) as i64)),
        ];
        if let Some(device) = file.device {
            facts.push(Fact::new("Device", format!("{}, {}", device.major, device.minor)));
        } else if file::is_large(record) {
            facts.extend(Fact::pointer_rows("Indirect blocks", &addresses[..7]));
            facts.push(Fact::new("Double indirect block", addresses[7]));
        } else {
            facts.extend(Fact::pointer_rows("Direct blocks", &addresses));
        }
        facts
    }

    fn explain_steps(&self, inode: &Inode, block: u64, steps: &[Step], notes: &mut Notes) {
        notes.say(|| match file::is_large(&inode.raw) {
            true => "the large flag is set: addr[0] to [6] are indirect, [7] doubly so".into(),
            false => "the large flag is clear: all eight addresses are data blocks".into(),
        });
        file::shape_of(&inode.raw).explain(BLOCK_SIZE, block, steps, notes);
    }

    fn summary(&self) -> Vec<Fact> {
        let inode_blocks = Run::new(BlockNo(FIRST_INODE_BLOCK), self.isize);
        vec![
            Fact::new("Inode table", inode_blocks.label()),
            Fact::new("Data", self.data_blocks().label()),
        ]
    }

    fn superblock(&self, group: Option<u32>) -> Result<Record> {
        only_group_zero(self, group)?;
        let bytes = self.volume.block(SUPERBLOCK, Role::Superblock)?;
        Ok(Record::new("superblock", &bytes, superblock::FIELDS))
    }

    fn decode(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        match role {
            Role::Superblock => vec![Record::new("superblock", bytes, superblock::FIELDS)],
            Role::FreeList => {
                vec![Record::new(
                    crate::base::record::Title::Numbered("free list in block", block.0),
                    bytes,
                    chain::FIELDS,
                )]
            }
            Role::Indirect(..) => vec![file::LARGE_FILE.record(role, bytes)],
            Role::InodeTable(_) => {
                let first = block.0.saturating_sub(FIRST_INODE_BLOCK) * INODES_PER_BLOCK + 1;
                inode_records(bytes, first, INODE_SIZE, inode::FIELDS)
            }
            Role::Directory(_) => {
                slot_records(directory::parse(block, bytes), bytes, entry::FIELDS)
            }
            _ => Vec::new(),
        }
    }

    fn layout(&self) -> Result<Vec<(Run, Role)>> {
        Ok(vec![
            (BlockNo(0).into(), Role::Boot),
            (SUPERBLOCK.into(), Role::Superblock),
            (Run::new(BlockNo(FIRST_INODE_BLOCK), self.isize), Role::InodeTable(None)),
        ])
    }

    fn free_list_blocks(&self) -> Vec<BlockNo> {
        self.free_list().map(|list| list.links).unwrap_or_default()
    }

    fn each_inode(&self, _: Scan, visit: InodeVisitor) -> Result<()> {
        visit_inodes(self, 1..self.inode_count() + 1, visit)
    }

    fn marked_blocks(&self, within: Run) -> Result<RangeSet<u64>> {
        Ok(self.free_list()?.blocks.gaps(&within.range()).collect())
    }
}
