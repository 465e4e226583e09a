//! What the magic number decides: the version, the length of names, and the byte order. The rest of
//! the format asks a [`Dialect`] for its fields, and so is written once.

use super::layout::*;
use crate::base::record::{Encoding, Field};
use crate::fs::common::blockmap::Shape;

#[derive(Clone, Copy)]
pub struct Dialect {
    pub version: u8,
    pub magic: u64,
    pub name_length: usize,
    pub is_big_endian: bool,
}

const fn known(version: u8, magic: u64, name_length: usize) -> Dialect {
    Dialect { version, magic, name_length, is_big_endian: false }
}

/// Version 3 is first, since its s_max_size lies where the others have their magic number.
pub const DIALECTS: [Dialect; 5] = [
    known(3, 0x4d5a, 60),
    known(1, 0x137f, 14),
    known(1, 0x138f, 30),
    known(2, 0x2468, 14),
    known(2, 0x2478, 30),
];

/// Where the superblock keeps each number.
pub struct SuperFields {
    pub inodes: Field,
    pub zones: Field,
    pub imap_blocks: Field,
    pub zmap_blocks: Field,
    pub first_zone: Field,
    pub shift: Field,
    pub max_size: Field,
    pub magic: Field,
}

/// Where an inode keeps each number. Version 1 has only one time.
pub struct InodeFields {
    pub mode: Field,
    pub links: Field,
    pub uid: Field,
    pub gid: Field,
    pub size: Field,
    pub mtime: Field,
    pub atime: Option<Field>,
    pub ctime: Option<Field>,
    pub zone: Field,
}

const TWO_LEVELS: &[u8] = &[0, 0, 0, 0, 0, 0, 0, 1, 2];
const THREE_LEVELS: &[u8] = &[0, 0, 0, 0, 0, 0, 0, 1, 2, 3];

impl Dialect {
    pub fn name(self) -> &'static str {
        match self.version {
            1 => "minix1",
            2 => "minix2",
            _ => "minix3",
        }
    }

    /// A field in this disk's byte order.
    pub fn ordered(self, field: Field) -> Field {
        if self.is_big_endian { field.big_endian() } else { field }
    }

    pub fn super_fields(self) -> SuperFields {
        let pick = |old, new| self.ordered(if self.version < 3 { old } else { new });
        let zones = if self.version == 1 { super1::SHORT_ZONES } else { super1::ZONES };
        SuperFields {
            inodes: pick(super1::INODES, super3::INODES),
            zones: pick(zones, super3::ZONES),
            imap_blocks: pick(super1::IMAP_BLOCKS, super3::IMAP_BLOCKS),
            zmap_blocks: pick(super1::ZMAP_BLOCKS, super3::ZMAP_BLOCKS),
            first_zone: pick(super1::FIRST_ZONE, super3::FIRST_ZONE),
            shift: pick(super1::SHIFT, super3::SHIFT),
            max_size: pick(super1::MAX_SIZE, super3::MAX_SIZE),
            magic: pick(super1::MAGIC, super3::MAGIC),
        }
    }

    pub fn inode_fields(self) -> InodeFields {
        let pick = |old, new| self.ordered(if self.version == 1 { old } else { new });
        let newer = |field| (self.version > 1).then(|| self.ordered(field));
        InodeFields {
            mode: pick(inode1::MODE, inode2::MODE),
            links: pick(inode1::LINKS, inode2::LINKS),
            uid: pick(inode1::UID, inode2::UID),
            gid: pick(inode1::GID, inode2::GID),
            size: pick(inode1::SIZE, inode2::SIZE),
            mtime: pick(inode1::MTIME, inode2::MTIME),
            atime: newer(inode2::ATIME),
            ctime: newer(inode2::CTIME),
            zone: pick(inode1::ZONE, inode2::ZONE),
        }
    }

    pub fn inode_size(self) -> u64 {
        if self.version == 1 { 32 } else { 64 }
    }

    pub fn entry_inode(self) -> Field {
        self.ordered(if self.version < 3 { entry1::INODE } else { entry3::INODE })
    }

    pub fn entry_name(self) -> Field {
        let name = if self.version < 3 { entry1::NAME } else { entry3::NAME };
        Field { encoding: Encoding::Text(self.name_length), ..name }
    }

    pub fn entry_size(self) -> usize {
        self.entry_name().end()
    }

    /// The tree of pointers under an inode.
    pub fn shape(self) -> &'static Shape {
        match (self.version, self.is_big_endian) {
            (1, false) => &Shape { name: "zone", levels: TWO_LEVELS, pointer: Encoding::Le(2) },
            (1, true) => &Shape { name: "zone", levels: TWO_LEVELS, pointer: Encoding::Be(2) },
            (_, false) => &Shape { name: "zone", levels: THREE_LEVELS, pointer: Encoding::Le(4) },
            (_, true) => &Shape { name: "zone", levels: THREE_LEVELS, pointer: Encoding::Be(4) },
        }
    }

    // Whole records, for the views.

    pub fn super_record(self) -> &'static [Field] {
        match (self.version, self.is_big_endian) {
            (3, false) => super3::FIELDS,
            (3, true) => &const { swapped::<{ super3::FIELDS.len() }>(super3::FIELDS) },
            (_, false) => super1::FIELDS,
            (_, true) => &const { swapped::<{ super1::FIELDS.len() }>(super1::FIELDS) },
        }
    }

    pub fn inode_record(self) -> &'static [Field] {
        match (self.version, self.is_big_endian) {
            (1, false) => inode1::FIELDS,
            (1, true) => &const { swapped::<{ inode1::FIELDS.len() }>(inode1::FIELDS) },
            (_, false) => inode2::FIELDS,
            (_, true) => &const { swapped::<{ inode2::FIELDS.len() }>(inode2::FIELDS) },
        }
    }
}
