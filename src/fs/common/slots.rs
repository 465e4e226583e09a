//! A directory that is a file of equal slots, each an inode number and a name, as V6, xv6 and Minix
//! have. Removing a name only zeroes the number.

use super::directory::{self, DirectoryBlock};
use super::fixes::Done;
use crate::base::record::Field;
use crate::base::{BlockNo, Error, InodeNo, Result, Role, is_zero, text};
use crate::fs::{
    Change, Entry, EntryPlace, EntrySearch, EntryState, FileType, Fix, Inode, Inspect, content,
};

/// The two fields of a slot, which follow one another.
#[derive(Clone, Copy)]
pub struct SlotLayout {
    pub number: Field,
    pub name: Field,
}

impl SlotLayout {
    /// The entries in one block of a directory.
    pub fn parse(self, block: BlockNo, bytes: &[u8]) -> impl Iterator<Item = Entry<'_>> {
        let length = self.name.end();
        bytes.chunks_exact(length).enumerate().map(move |(slot, record)| {
            let inode = InodeNo(self.number.get(record));
            let name = text::until_nul(self.name.bytes(record));
            let state = match (inode, name) {
                (InodeNo(0), []) => EntryState::Unused,
                (InodeNo(0), _) => EntryState::Deleted,
                _ => EntryState::Live,
            };
            let slack = self.name.width() - name.len();
            Entry { name, inode, kind: None, state, block, offset: slot * length, length, slack }
        })
    }

    pub fn encode(self, inode: InodeNo, name: &[u8]) -> Vec<u8> {
        let mut bytes = vec![0; self.name.end()];
        self.number.set(&mut bytes, inode.0);
        self.name.set_bytes(&mut bytes, name);
        bytes
    }
}

pub trait Slots: Change + Inspect {
    fn slot_layout(&self) -> SlotLayout;
}

/// Visits a directory's entries in order, and with `leftovers` the dead ones too.
pub fn search(
    fs: &dyn Slots,
    directory: &Inode,
    leftovers: bool,
    visit: EntrySearch,
) -> Result<()> {
    let block_size = fs.volume().block_size();
    directory::search_blocks(fs, directory, &mut |found| {
        let DirectoryBlock { index, number, bytes } = match found {
            Ok(block) => block,
            Err(damage) => return visit(Err(damage)),
        };

        // The directory may end in the middle of its last block.
        let inside = (directory.size - index.start(block_size)).min(block_size);
        let entries = fs.slot_layout().parse(number, &bytes[..inside as usize]);
        directory::offer(entries.filter(|e| leftovers || e.state == EntryState::Live), visit)
    })
}

/// The first slot that has no live entry.
pub fn find_vacant(fs: &dyn Slots, directory: &Inode) -> Result<Option<EntryPlace>> {
    find(fs, directory, &|entry| entry.state != EntryState::Live)
}

/// The slot that has this name.
pub fn find_name(fs: &dyn Slots, directory: &Inode, name: &[u8]) -> Result<EntryPlace> {
    let is_it = |entry: &Entry| entry.state == EntryState::Live && entry.name == name;
    find(fs, directory, &is_it)?.ok_or(Error::NotFound)
}

/// It reads on to the end, so that a directory with damage anywhere is not changed.
fn find(
    fs: &dyn Slots,
    directory: &Inode,
    is_wanted: &dyn Fn(&Entry) -> bool,
) -> Result<Option<EntryPlace>> {
    let mut found = None;
    fs.entries(directory, true, &mut |entry| {
        let entry @ Entry { block, offset, .. } = entry?;
        if found.is_none() && is_wanted(&entry) {
            found = Some(EntryPlace { directory: directory.number, block, offset });
        }
        Ok(())
    })?;
    Ok(found)
}

/// Clears the number, and leaves the name as removing a file would.
pub fn drop_entry(fs: &dyn Slots, place: EntryPlace) -> Result<()> {
    let role = Role::Directory(place.directory);
    fs.volume().modify(place.block, role, |bytes| {
        bytes[place.offset..][..fs.slot_layout().number.width()].fill(0)
    })
}

/// Puts `.` and `..` in the first two slots. Any other name there moves to the directory's end.
pub fn set_dots(fs: &dyn Slots, number: InodeNo, parent: InodeNo) -> Result<()> {
    let dots = [fs.slot_layout().encode(number, b"."), fs.slot_layout().encode(parent, b"..")];
    let (size, width) = (dots[0].len(), fs.slot_layout().number.width());
    let directory = fs.fetch_inode(number)?;
    let old = content::read(fs, &directory, 0..2 * size as u64)?;

    fs.write_all(number, 0, &dots.concat())?;
    for slot in old.chunks_exact(size) {
        let is_dot = matches!(&slot[width..], [b'.', 0, ..] | [b'.', b'.', 0, ..]);
        if !is_dot && !is_zero(&slot[..width]) {
            fs.write_all(number, fs.fetch_inode(number)?.size.next_multiple_of(size as u64), slot)?;
        }
    }
    Ok(())
}

/// Whether an inode whose type is lost starts as a directory does, with its `.` or a `..` after it.
pub fn looks_like_directory(fs: &dyn Slots, inode: &Inode) -> bool {
    let dot = fs.slot_layout().encode(inode.number, b".");
    let (size, width) = (dot.len(), fs.slot_layout().number.width());
    let file = Inode { kind: FileType::File, size: 2 * size as u64, ..inode.clone() };
    content::read(fs, &file, 0..file.size).is_ok_and(|start| {
        start.starts_with(&dot[..width + b".\0".len()])
            || start[size + width..].starts_with(b"..\0")
    })
}

/// Has `make_directory` edit the root's record, which is cleared first unless it leads to entries.
pub fn remake_root(fs: &dyn Slots, make_directory: &dyn Fn(&mut [u8])) -> Result<Fix> {
    let is_restorable = looks_like_directory(fs, &fs.fetch_inode(fs.root())?);
    fs.write_inode(fs.root(), &mut |record| {
        if !is_restorable {
            record.fill(0);
        }
        make_directory(record);
    })?;
    Ok(Fix::new(if is_restorable { Done::RootRestored } else { Done::RootRemade }))
}

#[cfg(test)]
mod tests {
    use super::*;

    record! {
        mod fields {
            NUMBER @ 0 "inum" Le(2) => "the inode";
            NAME @ 2 "name" Text(14) => "its name";
        }
    }

    #[test]
    fn a_slot_is_live_deleted_or_unused() {
        let layout = SlotLayout { number: fields::NUMBER, name: fields::NAME };
        let slots = [(7, &b"fourteen_bytes"[..]), (0, b"gone"), (0, b"")];
        let bytes = slots.map(|(number, name)| layout.encode(InodeNo(number), name)).concat();

        let found: Vec<_> = layout.parse(BlockNo(9), &bytes).collect();
        assert!(found.iter().map(|entry| (entry.inode.0, entry.name)).eq(slots));
        let states = [(EntryState::Live, 0), (EntryState::Deleted, 16), (EntryState::Unused, 32)];
        assert!(found.iter().map(|entry| (entry.state, entry.offset)).eq(states));
    }
}
