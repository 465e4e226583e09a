//! Files by path. A format works on inode numbers, and this folder does the rest.
//!
//! Read it in this order:
//!
//! - `path` takes a path apart, and `lookup` follows it to an inode: the textbook's `namei`.
//! - `slot` finds the directory entry that a path names, or would name, for the changes in
//!   `create`, `write`, `remove`, `rename` and `copy`.
//! - `limits` refuses what the format cannot hold, and `received` settles where a copy lands.
//!   `extended` gives a copy its attributes.
//! - `anchor` is how the session holds on to a file between commands.
//! - `walk` visits a whole tree, and `reverse` goes from an inode back to a path, as
//!   `canonical` needs.
//! - `deleted` follows a path to a deleted file, and `undelete` brings that back.
//! - `pattern` and `glob` expand `*`, and `explain` tells each step of a lookup.

mod anchor;
mod canonical;
mod copy;
mod create;
mod deleted;
pub mod explain;
mod extended;
pub mod glob;
mod limits;
mod lookup;
mod path;
mod pattern;
mod received;
mod remove;
mod rename;
mod reverse;
mod slot;
#[cfg(test)]
pub(super) mod testing;
mod undelete;
pub mod walk;
mod write;

use std::cell::RefCell;
use std::rc::Rc;

pub use anchor::Anchor;
pub use copy::CopyOptions;
pub(super) use deleted::Chosen;
pub use deleted::DeletedFile;
pub(super) use extended::AttributeCarrier;
pub use lookup::Follow;
pub use path::{ImagePath, is_spellable, join};
pub(super) use received::{Names, Received};
pub(super) use slot::NameSlot;
pub(super) use write::check_regular;

use crate::base::{Environment, Error, InodeNo, Result};
use crate::fs::{FileSystem, Inode, content};

/// Damage that patterns ran into, which the running command has yet to report.
pub(super) type PassedOver = Rc<RefCell<Vec<Error>>>;

/// A file system, seen from the current directory. The session makes one for each command.
pub struct Files {
    pub fs: Rc<dyn FileSystem>,
    current_directory: InodeNo,
    /// The files that a descriptor refers to, which must not be removed.
    open: Vec<InodeNo>,
    passed_over: PassedOver,
}

impl Files {
    pub(super) fn new(
        fs: Rc<dyn FileSystem>,
        current_directory: InodeNo,
        open: Vec<InodeNo>,
        passed_over: PassedOver,
    ) -> Files {
        Files { fs, current_directory, open, passed_over }
    }

    /// Where a path starts from unless it begins with `/` or `<N>`.
    pub fn current_directory(&self) -> InodeNo {
        self.current_directory
    }

    /// The clock, and the flag that cancels long work.
    pub(super) fn environment(&self) -> &Environment {
        self.fs.volume().environment()
    }

    /// Reads an inode that a directory entry leads to. If it is free, the image is damaged.
    fn live_inode(&self, number: InodeNo) -> Result<Inode> {
        content::live_inode(&*self.fs, number)
    }
}
