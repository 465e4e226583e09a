//! Files by path. A format works on inode numbers, and this folder does the rest.
//!
//! Read it in this order:
//!
//! - `path` takes a path apart, and `lookup` follows it to an inode: the textbook's `namei`.
//! - `slot` finds the directory entry that a path names, or would name, for the changes in
//!   `create`, `write`, `remove` and `rename`.
//! - `limits` refuses what the format cannot hold.
//! - `anchor` is how the session holds on to a file between commands.
//! - `walk` visits a whole tree, and `reverse` goes from an inode back to a path, as
//!   `canonical` needs.
//! - `pattern` and `glob` expand `*`.

mod anchor;
mod canonical;
mod create;
pub mod glob;
mod limits;
mod lookup;
mod path;
mod pattern;
mod remove;
mod rename;
mod reverse;
mod slot;
#[cfg(test)]
pub mod testing;
pub mod walk;
mod write;

use std::cell::RefCell;
use std::rc::Rc;

pub use anchor::Anchor;
pub use lookup::{Follow, Lookup};
pub use path::{ImagePath, is_spellable, join, names, split_last};
pub use slot::NameSlot;
pub use write::{Stride, check_regular};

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

    /// A file system that no session has open, seen from its root.
    pub fn at_root(fs: Rc<dyn FileSystem>) -> Files {
        let root = fs.root();
        Files::new(fs, root, Vec::new(), PassedOver::default())
    }

    /// Where a path starts from unless it begins with `/` or `<N>`.
    pub fn current_directory(&self) -> InodeNo {
        self.current_directory
    }

    /// The clock, and the flag that cancels long work.
    pub fn environment(&self) -> &Environment {
        self.fs.volume().environment()
    }

    /// Reads an inode that a directory entry leads to. If it is free, the image is damaged.
    fn live_inode(&self, number: InodeNo) -> Result<Inode> {
        content::live_inode(&*self.fs, number)
    }
}
