//! Blocks, inodes and superblocks as they lie on the disk, taken apart into their records.

use std::rc::Rc;

use super::ownership;
use crate::base::record::Record;
use crate::base::{BlockNo, InodeNo, Notes, Result, Role, Run, Sink, is_zero};
use crate::fs::{Fact, FileSystem, InodePlace, Inspect};
use crate::volume::Block;

/// A block, and the records in it.
pub struct DecodedBlock {
    pub block: BlockNo,
    pub role: Role,
    pub bytes: Block,
    pub records: Vec<Record>,
}

impl DecodedBlock {
    /// Reads a block whose role is known. Of a table of records, the blank ones are left out.
    pub fn read(fs: &dyn Inspect, block: BlockNo, role: Role) -> Result<DecodedBlock> {
        let bytes = fs.volume().block(block, role)?;
        let mut records = fs.decode(block, role, &bytes);
        if records.len() > 1 {
            records.retain(|record| !is_zero(&record.bytes));
        }
        Ok(DecodedBlock { block, role, bytes, records })
    }
}

/// Works out what each of these blocks is for, and sends it decoded.
pub fn blocks(fs: &dyn Inspect, run: Run, sink: &mut dyn Sink<DecodedBlock>) -> Result<()> {
    for block in run.range().map(BlockNo) {
        let role = ownership::role_of(fs, block)?;
        sink.send(DecodedBlock::read(fs, block, role)?)?;
    }
    Ok(())
}

/// Sends the blocks of the file system's first structure with this role, and not its backups.
pub fn structure(fs: &dyn Inspect, role: Role, sink: &mut dyn Sink<DecodedBlock>) -> Result<()> {
    let layout = fs.layout()?;
    let Some((run, _)) = layout.iter().find(|(_, found)| *found == role) else { return Ok(()) };

    for block in run.range().map(BlockNo) {
        sink.send(DecodedBlock::read(fs, block, role)?)?;
    }
    Ok(())
}

/// An inode, which may be free or damaged.
pub struct DecodedInode {
    pub number: InodeNo,
    pub place: InodePlace,
    pub record: Record,
    fs: Rc<dyn FileSystem>,
}

impl DecodedInode {
    /// Reads the inode with this number.
    pub fn read(fs: Rc<dyn FileSystem>, number: InodeNo) -> Result<DecodedInode> {
        let record = fs.as_inspect()?.inode_record(number)?;
        let place = fs.as_inspect()?.inode_place(number, &mut Notes::silent())?;
        Ok(DecodedInode { number, place, record, fs })
    }

    /// The format's own account of the fields. It may read more blocks, so it is made on demand.
    pub fn facts(&self) -> Vec<Fact> {
        let inspect = self.fs.as_inspect();
        inspect.map(|fs| fs.inode_facts(self.number, &self.record.bytes)).unwrap_or_default()
    }
}

/// A superblock, and what it makes the file system out to be.
pub struct Superblock {
    pub format: &'static str,
    pub block_size: u64,
    pub record: Record,
}

impl Superblock {
    /// Reads the superblock, or its backup in a group.
    pub fn read(fs: &dyn Inspect, group: Option<u32>) -> Result<Superblock> {
        let record = fs.superblock(group)?;
        Ok(Superblock { format: fs.name(), block_size: fs.volume().block_size(), record })
    }
}
