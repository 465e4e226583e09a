//! The tar format, with no knowledge of images.
//!
//! ```text
//! | header | data … | header | data … | zeros | zeros |
//! ```
//!
//! An archive is a row of 512-byte blocks. Each member has a `header`, and a regular file's data
//! follows it. What a header has no room for goes before it, in a member of `pax` records. Among
//! those are the `acl` as text, and the mark of a `sparse` file, whose holes are left out.
//!
//! `reader` and `writer` put these together. Neither ever seeks, so a pipe will do.

pub mod acl;
mod faults;
mod header;
mod input;
mod pax;
mod reader;
mod sparse;
mod writer;

use std::ops::Range;

pub use reader::Reader;
pub use sparse::add_stretch;
pub use writer::{ArchivePart, Writer};

use crate::base::DeviceNumber;
use crate::base::clock::Time;
use crate::fs::{ExtendedAttributes, FileType};

/// All that an archive says of one file, except its data.
pub struct Member {
    pub name: Vec<u8>,
    pub kind: Kind,
    pub mode: u16,
    pub uid: u32,
    pub gid: u32,
    /// The owner's name where the archive was made, or empty. `group` is the group's name.
    pub user: Vec<u8>,
    pub group: Vec<u8>,
    pub modified: Time,
    pub accessed: Time,
    pub device: DeviceNumber,
    /// The target of a symbolic link, or the earlier member that a hard link names.
    pub target: Vec<u8>,
    /// A regular file's size, holes included.
    pub size: u64,
    /// The parts of the file whose bytes are in the archive, in order. The rest is holes.
    pub stretches: Vec<Range<u64>>,
    pub extended: ExtendedAttributes,
    /// The ACLs that came only as text, each under the name of its attribute.
    pub acl_texts: ExtendedAttributes,
}

/// What a member stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Inode(FileType),
    /// Another name for an earlier member.
    HardLink,
}

impl Member {
    /// An empty member that belongs to root.
    pub fn new(name: Vec<u8>, kind: Kind) -> Member {
        Member {
            name,
            kind,
            mode: 0,
            uid: 0,
            gid: 0,
            user: Vec::new(),
            group: Vec::new(),
            modified: Time::default(),
            accessed: Time::default(),
            device: DeviceNumber::default(),
            target: Vec::new(),
            size: 0,
            stretches: Vec::new(),
            extended: Vec::new(),
            acl_texts: Vec::new(),
        }
    }

    /// How many of its bytes are not in holes.
    fn stored_size(&self) -> u64 {
        self.stretches.iter().map(|stretch| stretch.end - stretch.start).sum()
    }
}
