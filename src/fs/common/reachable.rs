//! Every inode that the root leads to, for formats that have no table to go through.

use rustc_hash::FxHashSet;

use super::content;
use crate::base::{Error, InodeNo, Result};
use crate::fs::{FileSystem, Inode, InodeVisitor};

/// What a walk from the root comes upon.
pub enum Met {
    /// An inode, for the first time.
    Inode { parent: Option<InodeNo>, number: InodeNo, inode: Box<Result<Inode>> },
    /// A second name for a directory.
    DirectoryAgain { number: InodeNo },
    /// Damage that hides some of a directory's names.
    Damage { directory: InodeNo, error: Error },
}

pub fn walk(fs: &dyn FileSystem, visit: &mut dyn FnMut(Met) -> Result<()>) -> Result<()> {
    let (mut seen, mut directories) = (FxHashSet::default(), FxHashSet::default());
    let mut waiting = vec![(None, fs.root())];
    while let Some((parent, number)) = waiting.pop() {
        if !seen.insert(number) {
            if directories.contains(&number) {
                visit(Met::DirectoryAgain { number })?;
            }
            continue;
        }

        let inode = match content::live_inode(fs, number) {
            Err(error) if error.stops_command() => return Err(error),
            inode => inode,
        };
        let directory = inode.as_ref().ok().filter(|inode| inode.is_directory()).cloned();
        visit(Met::Inode { parent, number, inode: Box::new(inode) })?;
        let Some(directory) = directory else { continue };
        directories.insert(number);

        let first_child = waiting.len();
        let listed = fs.entries(&directory, false, &mut |entry| match entry {
            Ok(entry) if matches!(entry.name, b"." | b"..") => Ok(()),
            Ok(entry) => {
                waiting.push((Some(number), entry.inode));
                Ok(())
            }
            Err(error) => visit(Met::Damage { directory: number, error }),
        });
        match listed {
            Err(error) if error.stops_command() => return Err(error),
            Err(error) => visit(Met::Damage { directory: number, error })?,
            Ok(()) => {}
        }
        // They were most likely stored in this order.
        waiting[first_child..].reverse();
    }
    Ok(())
}

/// The same, as [`crate::fs::Inspect::each_inode`] wants it.
pub fn each_inode(fs: &dyn FileSystem, visit: InodeVisitor) -> Result<()> {
    walk(fs, &mut |met| match met {
        Met::Inode { number, inode, .. } => visit(number, *inode),
        Met::Damage { directory, error } => visit(directory, Err(error)),
        Met::DirectoryAgain { .. } => Ok(()),
    })
}
