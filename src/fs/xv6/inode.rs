//! A file: finding its inode, reading its fields, and changing its contents. `common/blockmap`
//! walks and grows the tree of addresses.

use std::ops::Range;

use super::Xv6;
use super::addresses::Addresses;
use super::faults::Fault;
use super::layout::*;
use crate::base::record::little_endian;
use crate::base::{DeviceNumber, FileBlock, InodeNo, KIB, Notes, Result, Role, text};
use crate::fs::common::blockmap::{BlockMap, PointerTree};
use crate::fs::common::inode_table::InodeTable;
use crate::fs::{Change, FileType, Inode, InodePlace, Inspect, StepKind, StepSearch};

/// A file is filled with zeros this many bytes at a time.
const ZEROS_AT_ONCE: u64 = 64 * KIB;

/// Solutions of the symbolic-link lab store the target bare, or end it with a zero and perhaps
/// junk, or put its length in front.
pub fn link_target(contents: &[u8]) -> &[u8] {
    if let Some((length, rest)) = contents.split_at_checked(4)
        && let Some(counted) = rest.get(..little_endian(length) as usize)
        && little_endian(length) > 0
        // A short target that is padded with zeros looks like a length too, but no path follows.
        && counted[0] != 0
        && !counted[..counted.len() - 1].contains(&0)
    {
        return text::until_nul(counted);
    }
    text::until_nul(contents)
}

impl Xv6 {
    pub(super) fn place_of(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        let table = InodeTable {
            start: self.geometry.inode_table.start,
            inode_size: INODE_SIZE,
            per_block: self.geometry.inodes_per_block(),
            has_zero: true,
            last: self.geometry.inodes - 1,
        };
        table.place(number, notes)
    }

    pub(super) fn read_inode(&self, number: InodeNo) -> Result<Inode> {
        let place = self.place_of(number, &mut Notes::silent())?;
        let block = self.volume.block(place.block, Role::InodeTable(Some(number)))?;
        Ok(self.decode_inode(number, &block[place.range()]))
    }

    pub(super) fn decode_inode(&self, number: InodeNo, record: &[u8]) -> Inode {
        let (stored, size) = (dinode::TYPE.get(record), dinode::SIZE.get(record));
        let kind = match stored {
            DIRECTORY => FileType::Directory,
            FILE => FileType::File,
            DEVICE => FileType::Char,
            // Other assignments use this type for other things.
            SYMLINK if size <= self.geometry.block_size => FileType::Symlink,
            _ => FileType::Unknown,
        };
        let (major, minor) = (dinode::MAJOR.get_u32(record), dinode::MINOR.get_u32(record));

        Inode {
            in_use: stored != FREE,
            capacity: self.rules.space.largest_file,
            links: Some(dinode::NLINK.get_u32(record)),
            device: (kind == FileType::Char).then_some(DeviceNumber { major, minor }),
            ..Inode::new(number, kind, size, record)
        }
    }

    /// A file's block map, if its addresses have this meaning.
    pub(super) fn tree_as(&self, file: &Inode, addresses: Addresses) -> PointerTree<'_> {
        PointerTree::new(&self.volume, addresses.shape(), file, self.geometry.data)
            .with_roots(dinode::ADDRS, &file.raw)
    }

    /// Walks a file's map. Damage is called direct or indirect, as a course's checker calls it.
    pub(super) fn search_addresses(
        &self,
        file: &Inode,
        blocks: Range<FileBlock>,
        visit: StepSearch,
    ) -> Result<()> {
        self.tree_as(file, self.addresses).search(blocks, &mut |mut step| {
            if let StepKind::Broken(why) = step.kind {
                let is_direct = step.first.0 < self.addresses.direct() as u64;
                let kind = if is_direct { "direct" } else { "indirect" };
                step.kind = StepKind::Broken(Fault::BadAddress { kind, why }.into());
            }
            visit(step)
        })
    }

    /// Writes into a file, and returns how many bytes fitted on the disk.
    pub(super) fn write_file(&self, number: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize> {
        let mut file = self.read_inode(number)?;
        if offset > file.size {
            self.resize_file(number, offset)?;
            file = self.read_inode(number)?;
        }

        let mut tree = self.tree_as(&file, self.addresses);
        let written = tree.write(file.size, offset, bytes, self)?;
        self.store(&tree, file.size.max(offset + written as u64))?;
        Ok(written)
    }

    /// There are no holes, so a file grows by having zeros written to it.
    pub(super) fn resize_file(&self, number: InodeNo, size: u64) -> Result<()> {
        let file = self.read_inode(number)?;
        if size <= file.size {
            let mut tree = self.tree_as(&file, self.addresses);
            tree.resize(file.size, size, self)?;
            return self.store(&tree, size);
        }

        for offset in (file.size..size).step_by(ZEROS_AT_ONCE as usize) {
            let zeros = vec![0; ZEROS_AT_ONCE.min(size - offset) as usize];
            self.write_all(number, offset, &zeros)?;
        }
        Ok(())
    }

    /// Writes a changed map, and the file's new size, back to its inode.
    fn store(&self, tree: &PointerTree, size: u64) -> Result<()> {
        self.write_inode(tree.owner, &mut |record| {
            tree.store_roots(dinode::ADDRS, record);
            dinode::SIZE.set(record, size);
        })
    }
}

#[cfg(test)]
mod tests {
    use super::link_target;

    #[test]
    fn a_target_is_found_however_the_lab_was_solved() {
        let padded = [&b"a"[..], &[0; 127]].concat();
        for stored in [&b"a"[..], b"a\0", b"a\0junk", b"\x01\0\0\0a", b"\x02\0\0\0a\0", &padded] {
            assert_eq!(link_target(stored), b"a", "{stored:?}");
        }
        assert_eq!(link_target(b"\0\0\0\0a"), b"");
    }
}
