//! The order of a rename's two writes.

use crate::base::{Notes, Result};
use crate::fs::{FileSystem, Name};

/// Adds the new name and then removes the old, so that a crash between them leaves the file with
/// two names and not with none. Returns what `add` does.
///
/// The old name goes first only if the new one needs its room, or is another spelling of it.
pub fn replace_name<T>(
    fs: &dyn FileSystem,
    from: Name,
    to: Name,
    add: impl Fn() -> Result<T>,
    remove: impl Fn() -> Result<()>,
) -> Result<T> {
    let volume = fs.volume();
    let is_taken = || -> Result<bool> {
        Ok(fs.lookup(&fs.fetch_inode(to.directory)?, to.name, &mut Notes::silent())?.is_some())
    };
    let added = if from.directory != to.directory {
        Some(add()?)
    } else if volume.untraced(is_taken)? {
        None
    } else {
        let added = volume.if_there_is_room(&add)?;
        if added.is_none() {
            fs.forget();
        }
        added
    };

    remove()?;
    added.map_or_else(add, Ok)
}
