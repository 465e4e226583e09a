//! ifile's structures, for the views.

use rangemap::RangeSet;

use super::*;
use crate::base::record::{Field, Record};
use crate::fs::inspect::{InodeVisitor, inode_records, type_columns, visit_inodes};
use crate::fs::{Fact, Inspect, Scan, Step};

impl Inspect for Ifile {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        let place = place_of(number)?;
        let InodePlace { block, index, .. } = place;
        notes
            .say(|| format!("inode {number} is in block {number}/128 = {block}, at index {index}"));
        Ok(place)
    }

    fn inode_fields(&self) -> &'static [Field] {
        inode::FIELDS
    }

    fn inode_facts(&self, _: InodeNo, record: &[u8]) -> Vec<Fact> {
        let used = inode::FLAGS.get(record) & USED != 0;
        vec![
            Fact::new(
                "Mode",
                type_columns(
                    inode::MODE.get(record),
                    if used { FileType::File } else { FileType::Unknown },
                ),
            ),
            Fact::new("In use", used),
            Fact::new("Size", inode::SIZE.get(record)),
            Fact::new(
                "UID / GID",
                format!("{} / {}", inode::UID.get(record), inode::GID.get(record)),
            ),
            Fact::new("Head pointer block", inode::HEAD.get(record)),
        ]
    }

    fn explain_steps(&self, _: &Inode, block: u64, steps: &[Step], notes: &mut Notes) {
        SHAPE.explain(BLOCK_SIZE, block, steps, notes);
    }

    fn summary(&self) -> Vec<Fact> {
        vec![
            Fact::new("Bitmap blocks", self.bitmap_blocks),
            Fact::new("Data", self.allocatable().label()),
        ]
    }

    fn superblock(&self, _: Option<u32>) -> Result<Record> {
        bail!(Unsupported, "ifile has no superblock; `info` shows its fixed geometry")
    }

    fn decode(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        match role {
            Role::InodeTable(_) => inode_records(
                bytes,
                block.0 * u64::from(INODES_PER_BLOCK),
                INODE_SIZE,
                inode::FIELDS,
            ),
            Role::BlockBitmap(_) if block == BITMAP => {
                vec![bitmap::record(
                    crate::base::record::Title::WholeBlock(role),
                    &bytes[..BLOCKS as usize / 8],
                    bitmap::blocks::FIELDS,
                    0,
                )]
            }
            Role::Indirect(..) => vec![SHAPE.record(role, bytes)],
            _ => Vec::new(),
        }
    }

    fn layout(&self) -> Result<Vec<(Run, Role)>> {
        let bitmap = Run::new(BITMAP, self.bitmap_blocks);
        Ok(vec![((0..BITMAP.0).into(), Role::InodeTable(None)), (bitmap, Role::BlockBitmap(None))])
    }

    fn each_inode(&self, _: Scan, visit: InodeVisitor) -> Result<()> {
        visit_inodes(self, 0..ROOT.0 + 1, visit)
    }

    /// The bits of the inode table and the bitmap stay clear, though those blocks are not free.
    fn marked_blocks(&self, _: Run) -> Result<RangeSet<u64>> {
        let own = std::iter::once(0..self.allocatable().start.0);
        Ok(bitmap::runs(&self.bitmap()?, 0..BLOCKS, true).chain(own).collect())
    }
}
