//! Where the browser can be, and how one place leads to another.

use crate::base::{BlockNo, InodeNo};
use crate::fs::{EntryPlace, Pointee};

/// Something that the browser can show as a page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Inode(InodeNo),
    Block(BlockNo),
    /// A list of the file system's own structures: all, or those of one kind.
    Layout(Option<&'static str>),
    Partitions,
    Container,
    /// What `check` finds.
    Findings,
    /// What the latest change wrote.
    Changes,
}

/// A link to a place, with hints that save a search when the place is read.
#[derive(Clone, Copy)]
pub struct Link {
    pub place: Place,
    /// The file that a block probably belongs to.
    pub owner: Option<InodeNo>,
    /// The entry that named an inode, or the entry that is wanted in a block.
    pub entry: Option<EntryPlace>,
}

impl From<Place> for Link {
    fn from(place: Place) -> Link {
        Link { place, owner: None, entry: None }
    }
}

impl Link {
    /// A link to a block that probably belongs to the file `owner`.
    pub fn to_block(block: BlockNo, owner: Option<InodeNo>) -> Link {
        Link { place: Place::Block(block), owner, entry: None }
    }

    /// A link to one entry in a directory's block.
    pub fn to_entry(entry: EntryPlace) -> Link {
        Link { entry: Some(entry), ..Link::to_block(entry.block, Some(entry.directory)) }
    }

    /// A link to the block or inode that a field points at. `owner` is the field's file.
    pub fn to_pointee(pointee: Pointee, owner: Option<InodeNo>) -> Link {
        match pointee {
            Pointee::Block(block) => Link::to_block(block, owner),
            Pointee::Inode(number) => Place::Inode(number).into(),
        }
    }
}
