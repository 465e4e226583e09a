//! A directory as it lies on the disk: every entry in order, the deleted and unused ones too.

use super::decode::DecodedBlock;
use crate::base::{Attempt, BlockNo, Error, InodeNo, Observer, Result, Role, Sink, Subject};
use crate::fs::{DirectoryPage, Entry, EntryState, FileType, Inode, Inspect};

/// A copy of an [`Entry`] that outlives the reading of its block.
pub struct StoredEntry {
    pub name: Vec<u8>,
    /// A second name that finds it too.
    pub alias: Option<Vec<u8>>,
    pub inode: InodeNo,
    /// The file's type, where entries record it.
    pub kind: Option<FileType>,
    pub state: EntryState,
    pub block: BlockNo,
    /// Within the block.
    pub offset: usize,
    /// Of the whole record, slack included.
    pub length: usize,
    pub slack: usize,
}

impl StoredEntry {
    fn of(fs: &dyn Inspect, entry: Entry) -> StoredEntry {
        let alias = fs.alias(&entry);
        let name = fs.shown_name(&entry);
        let Entry { inode, kind, state, block, offset, length, slack, .. } = entry;
        StoredEntry { name, alias, inode, kind, state, block, offset, length, slack }
    }
}

/// A directory's entries, in disk order.
pub struct Entries(pub Vec<StoredEntry>);

/// What could be read of a directory, and why the rest could not.
struct Reading {
    entries: Vec<StoredEntry>,
    damage: Vec<Error>,
}

fn read(fs: &dyn Inspect, directory: &Inode) -> Result<Reading> {
    let mut reading = Reading { entries: Vec::new(), damage: Vec::new() };
    fs.entries(directory, true, &mut |entry| {
        match entry {
            Ok(entry) => reading.entries.push(StoredEntry::of(fs, entry)),
            Err(error) => reading.damage.push(error),
        }
        Ok(())
    })?;
    Ok(reading)
}

/// Sends the directory's entries, and then any damage as problems with `name`.
pub fn entries(
    fs: &dyn Inspect,
    directory: &Inode,
    name: &Subject,
    sink: &mut dyn Sink<Entries>,
) -> Result<()> {
    let Reading { entries, damage } = read(fs, directory)?;
    sink.send(Entries(entries))?;
    report_damage(damage, name, sink)
}

/// Sends each block that holds some of the directory's entries, and then any damage.
pub fn blocks(
    fs: &dyn Inspect,
    directory: &Inode,
    name: &Subject,
    sink: &mut dyn Sink<DecodedBlock>,
) -> Result<()> {
    let Reading { entries, damage } = read(fs, directory)?;
    if let Some(pages) = fs.directory_pages(directory)? {
        for DirectoryPage { block, bytes, records } in pages {
            sink.send(DecodedBlock {
                block,
                role: directory.role(),
                bytes: bytes.into(),
                records,
            })?;
        }
        return report_damage(damage, name, sink);
    }

    let mut blocks: Vec<BlockNo> = entries.iter().map(|entry| entry.block).collect();
    blocks.dedup();

    // Entries that have no blocks of their own are kept inside an inode, or are inodes themselves.
    let in_inodes = directory.size == 0 || fs.inline_data(directory)?.is_some();
    let role = if in_inodes { Role::InodeTable(None) } else { directory.role() };
    for block in blocks {
        sink.send(DecodedBlock::read(fs, block, role)?)?;
    }
    report_damage(damage, name, sink)
}

fn report_damage(damage: Vec<Error>, name: &Subject, observer: &mut dyn Observer) -> Result<()> {
    for error in damage {
        observer.attempt::<()>(Err(error.about(name.clone())))?;
    }
    Ok(())
}
