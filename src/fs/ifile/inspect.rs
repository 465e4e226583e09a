//! ifile's structures, for the views.

use rangemap::RangeSet;

use super::faults::Fault;
use super::layout::*;
use super::{Ifile, place_of};
use crate::base::record::{Field, Record};
use crate::base::{BlockNo, FileBlock, InodeNo, Line, Notes, Result, Role, Run};
use crate::fs::common::{bitmap, views};
use crate::fs::{Fact, FileType, Inode, InodePlace, InodeVisitor, Inspect, Pointee, Scan, Step};

impl Inspect for Ifile {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        let place = place_of(number)?;
        notes.work_out(|| {
            Line::equation(format!("inode {number} is in block {number}/128"), place.block)
                .then(format!(", at index {}", place.index))
        });
        Ok(place)
    }

    fn inode_fields(&self) -> &'static [Field] {
        inode::FIELDS
    }

    fn inode_facts(&self, _: InodeNo, record: &[u8]) -> Vec<Fact> {
        let kind = if is_used(record) { FileType::File } else { FileType::Unknown };
        vec![
            views::mode_fact(inode::MODE.get(record), kind),
            Fact::new("In use", is_used(record)),
            Fact::new("Size", inode::SIZE.get(record)),
            views::owner_fact(inode::UID.get(record), inode::GID.get(record)),
            Fact::new("Head pointer block", inode::HEAD.get(record)),
        ]
    }

    fn explain_steps(&self, _: &Inode, block: FileBlock, steps: &[Step], notes: &mut Notes) {
        SHAPE.explain(BLOCK_SIZE, block, steps, notes);
    }

    fn summary(&self) -> Vec<Fact> {
        vec![
            Fact::new("Bitmap blocks", self.bitmap_blocks),
            Fact::new("Data", self.data_blocks().label()),
        ]
    }

    fn superblock(&self, _: Option<u32>) -> Result<Record> {
        bail!(Fault::NoSuperblock)
    }

    fn pointee(&self, _: &Record, field: &Field, value: u64) -> Option<Pointee> {
        match field.name {
            "head" | "pointer" | "block" => Pointee::block(value),
            _ => None,
        }
    }

    fn decode(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        match role {
            Role::InodeTable(_) => {
                let first = block.0 * INODES_PER_BLOCK;
                views::inode_records(bytes, first, INODE_SIZE, inode::FIELDS)
            }
            Role::BlockBitmap(_) if block == BITMAP => {
                let bits = &bytes[..BLOCKS as usize / 8];
                vec![bitmap::record(role, bits, bitmap::blocks::FIELDS, 0)]
            }
            Role::Indirect(..) => vec![SHAPE.record(role, bytes)],
            _ => Vec::new(),
        }
    }

    fn layout(&self) -> Result<Vec<(Run, Role)>> {
        Ok(vec![
            ((0..BITMAP.0).into(), Role::InodeTable(None)),
            (Run::new(BITMAP, self.bitmap_blocks), Role::BlockBitmap(None)),
        ])
    }

    fn each_inode(&self, _: Scan, visit: InodeVisitor) -> Result<()> {
        views::visit_inodes(self, 0..ROOT.0 + 1, visit)
    }

    /// The bits of the inode table and the bitmap stay clear, though those blocks are not free.
    fn marked_blocks(&self, _: Run) -> Result<RangeSet<u64>> {
        let mut marked: RangeSet<u64> = bitmap::runs(&self.bitmap()?, 0..BLOCKS, true).collect();
        marked.insert(0..self.data_blocks().start.0);
        Ok(marked)
    }
}
