//! Mending a directory that is a file of equal slots, each an inode number and a name.

use super::fixes::Done;
use crate::base::{InodeNo, Result, Role, is_zero};
use crate::fs::{Change, EntryPlace, FileType, Fix, Inode, Inspect, content, disk_full};

pub trait Slots: Change + Inspect {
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

/// Whether an inode whose type is lost starts as a directory does, with its `.` or a `..` after it.
pub fn looks_like_directory(fs: &dyn Slots, inode: &Inode) -> bool {
    let dot = fs.encode_slot(inode.number, b".");
    let (size, width) = (dot.len(), fs.number_width());
    let file = Inode { kind: FileType::File, size: 2 * size as u64, ..inode.clone() };
    content::read(fs, &file, 0..file.size).is_ok_and(|start| {
        start.starts_with(&dot[..width + b".\0".len()])
            || start[size + width..].starts_with(b"..\0")
    })
}

/// Has `make_directory` edit the root's record, which is cleared first unless it leads to entries.
pub fn remake_root(fs: &dyn Slots, make_directory: &dyn Fn(&mut [u8])) -> Result<Fix> {
    let is_restorable = looks_like_directory(fs, &fs.inode(fs.root())?);
    fs.edit_record(fs.root(), &mut |record| {
        if !is_restorable {
            record.fill(0);
        }
        make_directory(record);
    })?;
    Ok(Fix::new(if is_restorable { Done::RootRestored } else { Done::RootRemade }))
}
