//! toy, the smallest whole format. It is only for the tests, and shows all that a format must do.
//!
//! Block 0 starts with a signature. Block 1 is a table of 16 inodes, each with its own name and the
//! number of its directory. Inode 0 is the root. A file's blocks lie in a row.

use std::ops::Range;
use std::rc::Rc;

use super::{
    Entry, EntrySearch, EntryState, FileSystem, FileType, Format, Inode, Next, Opened, Step,
    StepKind, StepSearch,
};
use crate::base::{BlockNo, ByteOffset, FileBlock, InodeNo, Result, Role, text};
use crate::volume::Volume;

pub const SIGNATURE: &[u8] = b"TOYFS";
pub const BLOCK_SIZE: u64 = 512;
pub const INODE_SIZE: usize = 32;
const INODES: u64 = 16;
const TABLE: BlockNo = BlockNo(1);

record! {
    #[allow(dead_code)]
    pub mod inode {
        NAME @ 0 "name" Text(20) => "empty in the root, and in a free inode";
        PARENT @ 20 "parent" Le(2) => "the directory that it is in";
        IS_DIRECTORY @ 22 "is_directory" Le(2) => "0 for a file";
        START @ 24 "start" Le(4) => "its first block";
        SIZE @ 28 "size" Le(4) => "bytes in the file";
    }
}

pub const FORMAT: Format = Format::new(
    "toy",
    &|device, _| Ok((device.read_up_to(ByteOffset(0), 5)? == SIGNATURE).then_some("toy")),
    &|_, _| Ok(BLOCK_SIZE),
    &|volume, _| Ok(Opened { fs: Box::new(Toy { volume }), notices: Vec::new() }),
);

struct Toy {
    volume: Rc<Volume>,
}

impl FileSystem for Toy {
    fn name(&self) -> &'static str {
        FORMAT.name
    }

    fn volume(&self) -> &Volume {
        &self.volume
    }

    fn root(&self) -> InodeNo {
        InodeNo(0)
    }

    fn fetch_inode(&self, number: InodeNo) -> Result<Inode> {
        ensure!(number.0 < INODES, Invalid, "there is no inode {number}");
        let table = self.volume.block(TABLE, Role::InodeTable(Some(number)))?;
        let record = &table[number.0 as usize * INODE_SIZE..][..INODE_SIZE];

        let is_directory = inode::IS_DIRECTORY.get(record) != 0;
        let kind = if is_directory { FileType::Directory } else { FileType::File };
        let in_use = number == self.root() || record[0] != 0;
        Ok(Inode { in_use, ..Inode::new(number, kind, inode::SIZE.get(record), record) })
    }

    fn search_map(&self, file: &Inode, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        let count = file.size.div_ceil(BLOCK_SIZE);
        if blocks.start.0 < count {
            let start = BlockNo(inode::START.get(&file.raw));
            visit(Step::top(StepKind::Data, FileBlock(0), count, start))?;
        }
        Ok(())
    }

    fn search_entries(&self, directory: &Inode, _: bool, visit: EntrySearch) -> Result<()> {
        let table = self.volume.block(TABLE, Role::InodeTable(None))?;
        for (index, record) in table.chunks(INODE_SIZE).enumerate() {
            let name = text::until_nul(inode::NAME.bytes(record));
            if name.is_empty() || inode::PARENT.get(record) != directory.number.0 {
                continue;
            }

            let entry = Entry {
                name,
                inode: InodeNo(index as u64),
                kind: None,
                state: EntryState::Live,
                block: TABLE,
                offset: index * INODE_SIZE,
                length: INODE_SIZE,
                slack: 0,
            };
            if visit(Ok(entry))? == Next::Stop {
                break;
            }
        }
        Ok(())
    }
}
