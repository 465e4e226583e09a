//! Mending a directory that is a file of equal slots, each an inode number and a name.

use crate::base::{InodeNo, Result, Role, is_zero};
use crate::fs::{Change, EntryPlace, Inode, content, disk_full};

pub trait Slots: Change {
    fn encode_slot(&self, inode: InodeNo, name: &[u8]) -> Vec<u8>;

    /// How many bytes at the start of a slot hold the number.
    fn number_width(&self) -> usize;
}

/// Clears the number, and leaves the name as removing a file would.
pub fn drop_entry(fs: &dyn Slots, place: EntryPlace) -> Result<()> {
    let role = Role::Directory(place.directory);
    fs.volume()
        .modify(place.block, role, |bytes| bytes[place.offset..][..fs.number_width()].fill(0))
}

/// Puts `.` and `..` in the first two slots. Any other name there moves to the directory's end.
pub fn set_dots(fs: &dyn Slots, number: InodeNo, parent: InodeNo) -> Result<()> {
    let dots = [fs.encode_slot(number, b"."), fs.encode_slot(parent, b"..")];
    let (size, width) = (dots[0].len(), fs.number_width());
    let directory = fs.inode(number)?;
    let old = content::read(fs, &directory, 0..2 * size as u64)?;

    let write = |offset, bytes: &[u8]| match fs.write(number, offset, bytes)? {
        written if written == bytes.len() => Ok(()),
        _ => Err(disk_full()),
    };
    write(0, &dots.concat())?;
    for slot in old.chunks_exact(size) {
        let is_dot = matches!(&slot[width..], [b'.', 0, ..] | [b'.', b'.', 0, ..]);
        if !is_dot && !is_zero(&slot[..width]) {
            write(fs.inode(number)?.size.next_multiple_of(size as u64), slot)?;
        }
    }
    Ok(())
}

/// Whether a file whose type is lost starts as a directory does. It must be given as a regular one.
pub fn looks_like_directory(fs: &dyn Slots, file: &Inode) -> bool {
    let dot = fs.encode_slot(file.number, b".");
    let known = fs.number_width() + b".\0".len();
    content::read(fs, file, 0..known as u64).is_ok_and(|start| start == dot[..known])
}
