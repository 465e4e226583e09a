//! Files: finding an inode, and reading what it says.
//!
//! `write` changes a file's contents and `lifetime` makes and destroys one. `extents` is ext4's
//! block map; the older tree of pointers is in `fs/common/blockmap`.

mod attributes;
pub mod extents;
mod inline;
mod lifetime;
mod widen;
mod write;

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;

pub use attributes::{KnownBlocks, Xattrs};

use super::Ext;
use super::records::inode::{self, Mapping};
use super::records::{attribute, features};
use crate::base::{
    Advice, ByteOffset, Error, FileBlock, InodeNo, Line, Message, Notes, Result, Role,
};
use crate::fs::common::blockmap::PointerTree;
use crate::fs::ext::Upkeep;
use crate::fs::{FileType, Inode, InodePlace, StepSearch};

errors! {
    enum Fault {
        Corrupt Checksum [Advice::IgnoreChecksums] => "it fails its checksum";
        Corrupt TableLost { group: u32 } => "the inode table of group {group} cannot be found";
        Corrupt InlineWithoutFeature => "it is marked inline, without the inline_data feature";
    }
}

/// The inode that a scan of the tables has reached. Its visitor often wants the bytes again, and
/// the scan reads past the cache.
#[derive(Default)]
pub struct Scanned {
    /// A piece of a table.
    pub piece: RefCell<Rc<Vec<u8>>>,
    /// The inode, and where it starts: in the piece, and in the volume.
    pub reached: Cell<Option<(InodeNo, usize, ByteOffset)>>,
}

impl Ext {
    /// Finds an inode's record: first its group, then that group's table, then its place there.
    pub(super) fn place_of(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        let (group, index) = self.geometry.group_of_inode(number)?;
        let table = match self.last_table.get() {
            Some((last, table)) if last == group => table,
            _ if self.lost_tables(group).inode_table => bail!(Fault::TableLost { group }),
            _ => self.group(group)?.inode_table.start,
        };
        self.last_table.set(Some((group, table)));
        notes.work_out(|| {
            let working = format!("group = ({number}-1)/{}", self.geometry.inodes_per_group);
            let remark = format!(", remainder {index}; its table is at block {table}");
            Line::equation(working, group).then(remark)
        });

        let per_block = self.geometry.inodes_per_block();
        let block = table + u64::from(index) / per_block;
        let slot = u64::from(index) % per_block;
        notes.work_out(|| {
            let working = format!("inode {number} is in block {table} + {index}/{per_block}");
            Line::equation(working, block).then(format!(", at index {slot}"))
        });
        Ok(InodePlace::in_row(block, slot as usize, self.geometry.inode_size))
    }

    /// Lends all of an inode's bytes, with the place in the volume where they start.
    pub(super) fn with_record<T>(
        &self,
        number: InodeNo,
        work: impl FnOnce(&[u8], ByteOffset) -> Result<T>,
    ) -> Result<T> {
        if let Some((reached, at, start)) = self.scanned.reached.get()
            && reached == number
        {
            let piece = self.scanned.piece.borrow().clone();
            return work(&piece[at..][..self.geometry.inode_size], start);
        }

        let place = self.place_of(number, &mut Notes::silent())?;
        let block = self.volume.block(place.block, Role::InodeTable(Some(number)))?;
        let start = place.block.start(self.geometry.block_size) + place.range().start as u64;
        work(&block[place.range()], start)
    }

    /// Changes an inode's record, its checksum and its owners' quota totals. The textbook calls
    /// this `iupdate`.
    pub(super) fn edit_inode<T>(
        &self,
        number: InodeNo,
        edit: impl FnOnce(&mut [u8]) -> T,
    ) -> Result<T> {
        let edit_and_seal = |record: &mut [u8]| {
            let result = edit(record);
            self.geometry.checksums.seal_inode(number, record);
            result
        };
        // A repair sets the totals last, when the quota files are sound.
        if self.geometry.has(features::QUOTA) && self.upkeep == Upkeep::Usual {
            return self.quotas().edit_with_quotas(number, edit_and_seal);
        }
        self.edit_unsealed(number, edit_and_seal)
    }

    pub(super) fn edit_unsealed<T>(
        &self,
        number: InodeNo,
        edit: impl FnOnce(&mut [u8]) -> T,
    ) -> Result<T> {
        let place = self.place_of(number, &mut Notes::silent())?;
        let role = Role::InodeTable(Some(number));
        self.volume.modify(place.block, role, |block| edit(&mut block[place.range()]))
    }

    #[inline]
    pub(super) fn verified_inode(&self, number: InodeNo, record: &[u8]) -> Result<Inode> {
        if !self.geometry.checksums.inode_is_intact(number, record) {
            self.volume.bad_checksum(Message::from(Fault::Checksum).in_inode(number))?;
        }
        Ok(self.decode_inode(number, record))
    }

    #[inline(always)]
    pub(super) fn decode_inode(&self, number: InodeNo, record: &[u8]) -> Inode {
        let geometry = &self.geometry;
        let kind = inode::kind_of(record);
        let flags = inode::FLAGS.get(record);
        let links = inode::LINKS.get_u32(record);

        // Without large_dir, a directory's high word was once meant for something else.
        let mut size = inode::SIZE.get(record);
        if kind == FileType::File || geometry.has(features::LARGE_DIR) {
            size |= inode::SIZE_HIGH.get(record) << 32;
        }

        let has_pointers = flags & (inode::EXTENTS | inode::INLINE) == 0;
        let holds_attribute =
            flags & inode::ATTRIBUTE_VALUE != 0 && geometry.has(features::EA_INODE);
        let is_device = matches!(kind, FileType::Char | FileType::Block);
        Inode {
            in_use: links > 0,
            reserved: geometry.is_reserved(number) || holds_attribute,
            encrypted: flags & inode::ENCRYPTED != 0,
            capacity: if has_pointers {
                geometry.indirect_capacity
            } else {
                geometry.block_size << 32
            },
            mode: Some(inode::MODE.get(record) as u16 & 0o7777),
            links: Some(links),
            uid: Some(inode::UID_HIGH.get_u32(record) << 16 | inode::UID.get_u32(record)),
            gid: Some(inode::GID_HIGH.get_u32(record) << 16 | inode::GID.get_u32(record)),
            accessed: inode::ACCESSED.get(record),
            modified: inode::MODIFIED.get(record),
            changed: inode::CHANGED.get(record),
            born: inode::BORN.get(record),
            sectors: Some(self.sectors_of(record)),
            device: if is_device { Some(inode::device_of(record)) } else { None },
            ..Inode::new(number, kind, size, record)
        }
    }

    /// `i_blocks`. A file that is flagged as huge counts in blocks, and not in sectors.
    #[inline]
    pub(super) fn sectors_of(&self, record: &[u8]) -> u64 {
        let mut sectors = inode::SECTORS.get(record);
        if self.geometry.has(features::HUGE_FILE) {
            sectors |= inode::SECTORS_HIGH.get(record) << 32;
            if inode::FLAGS.get(record) & inode::HUGE != 0 {
                sectors *= self.geometry.block_size / 512;
            }
        }
        sectors
    }

    /// Visits the parts of a file's map that cover these blocks, whichever kind of map it has.
    pub(super) fn search_file(
        &self,
        file: &Inode,
        blocks: Range<FileBlock>,
        visit: StepSearch,
    ) -> Result<()> {
        match inode::mapping(file) {
            Mapping::Pointers => self.pointer_tree(file).search(blocks, visit),
            Mapping::Extents => self.search_extents(file, blocks, visit),
            Mapping::Inline | Mapping::None => Ok(()),
        }
    }

    /// A file's tree of pointers, whose roots are the fifteen numbers in `i_block`.
    #[inline(always)]
    pub(super) fn pointer_tree(&self, file: &Inode) -> PointerTree<'_> {
        let mut tree =
            PointerTree::new(&self.volume, &inode::SHAPE, file, self.geometry.valid_blocks());
        tree.may_repeat = self.may_repeat_blocks(file);
        tree.read_roots(inode::BLOCK, &file.raw);
        tree
    }

    /// Android's images store equal blocks once, even within one file.
    fn may_repeat_blocks(&self, file: &Inode) -> bool {
        self.geometry.has(features::SHARED_BLOCKS) && file.kind == FileType::File && !file.reserved
    }

    /// Where contents that are kept in the inode are: `i_block`, and for inline data that outgrows
    /// it the attribute `system.data`.
    pub(super) fn inline_places(&self, file: &Inode) -> Result<Vec<Range<ByteOffset>>> {
        self.with_record(file.number, |record, start| {
            let in_volume = |part: Range<usize>| start + part.start as u64..start + part.end as u64;
            let mut places = Vec::with_capacity(2);
            places.push(in_volume(inode::BLOCK.offset..inode::BLOCK.end()));

            if inode::has_flag(file, inode::INLINE) {
                let is_allowed = self.geometry.has(features::INLINE_DATA);
                ensure!(is_allowed, Error::from(Fault::InlineWithoutFeature).in_inode(file.number));
                places.push(in_volume(attribute::inline_value(file.number, record)?));
            }
            Ok(places)
        })
    }

    /// Whether these bytes look like this very inode, and in use.
    pub(in crate::fs::ext) fn looks_alive(&self, number: InodeNo, record: &[u8]) -> bool {
        inode::LINKS.get(record) > 0
            && inode::kind_of(record) != FileType::Unknown
            && inode::DTIME.get(record) <= self.geometry.inodes.into()
            && self.geometry.checksums.inode_is_intact(number, record)
    }

    /// How many blocks of a file one pointer of this level covers.
    pub(in crate::fs::ext) fn pointer_span(&self, level: u8) -> u64 {
        inode::SHAPE.pointers_per_block(self.geometry.block_size).pow(level.into())
    }
}
