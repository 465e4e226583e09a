//! Deleted files on the formats that have a plain table of inodes.
//!
//! Their kernels empty a file before they free its inode, and zero the number in its entry. So as
//! a rule only a name is left. A map survives if a simpler tool freed the inode.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::unix::Unix;
use crate::base::{BlockNo, FileBlock, InodeNo, Result, Run};
use crate::fs::{
    EntryState, FileSystem, Inode, Inspect, Name, OldName, Parent, Remains, Remnant, WHOLE_FILE,
};

messages! {
    pub enum Why {
        Wiped => "deleting wiped its size and its map";
        Empty => "its entry has no size, so it was empty or has been wiped";
        BrokenMap => "its map has been overwritten";
        Holes => "its map has holes, which may be where it was wiped";
        LaterFile => "a file that was deleted after it left no map, and may have had its blocks";
        SameInode => "a later file, deleted too, may have had its inode";
        Assumed => "deleting wiped its chain, so it is read on from where that started";
        StartTaken => "the block that it started in is in use again";
        NoRoom => "too few free blocks follow the one that it started in";
    }
}

/// `None` for damage, which is only to be expected in what has been deleted.
pub fn unless_damaged<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Ok(value) => Ok(Some(value)),
        Err(error) if error.stops_command() => Err(error),
        Err(_) => Ok(None),
    }
}

pub type InodeNumbers = Box<dyn Iterator<Item = InodeNo>>;

pub trait Table: Inspect {
    /// The inodes that a deleted file can have had.
    fn inode_numbers(&self) -> Result<InodeNumbers>;

    /// Whether the entry of a deleted file still has its inode's number.
    fn old_entries_keep_numbers(&self) -> bool {
        false
    }

    /// A free inode as it would be if it were in use, with one name.
    fn as_it_was(&self, number: InodeNo, record: Vec<u8>) -> Remnant;
}

/// The free inodes that still have a size, and the names that are gone.
pub fn in_table(fs: &dyn Table, directories: &[Inode]) -> Result<Remains> {
    let mut remains = Remains::default();
    let mut last_wiped = None;
    for number in fs.inode_numbers()? {
        let Some(free) = unless_damaged(fs.fetch_inode(number))?.filter(|inode| !inode.in_use)
        else {
            continue;
        };
        if free.size == 0 {
            last_wiped = last_wiped.max(seconds(&free).filter(|seconds| *seconds > 0));
            continue;
        }

        let mut file = fs.as_it_was(number, fs.inode_record(number)?.bytes.to_vec());
        follow_map(fs, &mut file)?;
        remains.add_file(file)?;
    }

    let mut indexes = FxHashMap::default();
    let mut parents: Vec<_> =
        directories.iter().map(|live| (Parent::Live(live.number), live.clone())).collect();
    for (index, file) in remains.files.iter_mut().enumerate() {
        if last_wiped.is_some() && last_wiped >= seconds(&file.inode) {
            file.survival.doubt(Why::LaterFile);
        }
        if file.inode.is_directory() && !file.survival.is_lost() {
            parents.push((Parent::Deleted(index), file.inode.clone()));
        }
        indexes.insert(file.inode.number, index);
    }

    for (parent, directory) in parents {
        unless_damaged(fs.entries(&directory, true, &mut |entry| {
            let Some(entry) = unless_damaged(entry)? else { return Ok(()) };
            // A tree that was cut off whole still has its entries.
            let file = indexes.get(&entry.inode).copied().filter(|_| !directory.in_use);
            match entry.state {
                EntryState::Deleted
                    if fs.old_entries_keep_numbers()
                        && let Some(&index) = indexes.get(&entry.inode) =>
                {
                    remains.files[index].survival.doubt(Why::SameInode);
                    remains.add_name(OldName::new(parent, entry.name, Some(index)))
                }
                EntryState::Deleted => remains.add_name(OldName::new(parent, entry.name, None)),
                EntryState::Live if file.is_some() => {
                    remains.add_name(OldName::new(parent, entry.name, file))
                }
                _ => Ok(()),
            }
        }))?;
        remains.grow(0)?;
    }
    Ok(remains)
}

fn seconds(inode: &Inode) -> Option<i64> {
    inode.modified.map(|time| time.seconds)
}

fn follow_map(fs: &dyn FileSystem, file: &mut Remnant) -> Result<()> {
    file.inode.in_use = false;
    let (inode, block_size) = (file.inode.clone(), fs.volume().block_size());
    let walked = fs.walk(&inode, WHOLE_FILE, &mut |step| {
        match step.run() {
            Some(run) if step.is_data() => file.add_data(step.first, run, block_size),
            run => file.blocks.extend(run),
        }
        step.check_sound(inode.number)
    });

    // A wiped pointer looks like a hole, and nothing counts the blocks that there should be.
    let stored: u64 = file.pieces.iter().map(|piece| piece.length).sum();
    if unless_damaged(walked)?.is_none() || inode.size > inode.capacity {
        file.survival.lose(Why::BrokenMap);
    } else if stored == 0 || stored < inode.size && !fs.rules().space.holes {
        file.survival.lose(Why::Wiped);
    } else if stored < inode.size {
        file.survival.doubt(Why::Holes);
    }
    Ok(())
}

/// Puts a file's record back, under its own number if that is still free, and gives it a name.
pub fn revive<F: Unix + Inspect>(fs: &F, file: &Remnant, at: Name) -> Result<InodeNo> {
    let mut number = file.inode.number;
    if fs.inode_in_use(number)? {
        number = fs.allocate_inode(None)?;
    } else {
        fs.claim_inode(number)?;
    }

    fs.write_inode(number, &mut |record| record.copy_from_slice(&file.record))?;
    fs.add_entry(at, number, file.inode.kind)?;
    Ok(number)
}

/// For a file whose chain is gone: gives it the first `count` blocks of the `free` runs, if those
/// begin where it did. Blocks in use are passed over, as they were when it was written.
pub fn assume_chain(
    file: &mut Remnant,
    start: BlockNo,
    count: u64,
    free: impl Iterator<Item = Range<u64>>,
    block_size: u64,
) {
    let mut free = free.map(Run::from).peekable();
    if free.peek().is_none_or(|first| first.start != start) {
        return file.survival.lose(Why::StartTaken);
    }

    let mut found = 0;
    for run in free {
        let run = Run::new(run.start, run.count.min(count - found));
        file.add_data(FileBlock(found), run, block_size);
        found += run.count;
        if found == count {
            return file.survival.doubt(Why::Assumed);
        }
    }
    file.survival.lose(Why::NoRoom);
}
