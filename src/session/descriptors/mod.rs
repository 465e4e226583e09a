//! The descriptor table: the files that are open.
//!
//! A descriptor's number is an index into the table. The entry there holds an inode, not a path, so
//! it follows a file that is renamed. It also holds an offset of its own, so opening one file twice
//! gives two offsets.

mod mode;

pub use mode::OpenMode;

use super::files::{Anchor, Files, Follow, ImagePath, check_regular};
use super::undo_log::UndoLog;
use crate::base::{About, InodeNo, Result};
use crate::fs::{FileType, NewNode, content};
use mode::Purpose;

const TABLE_SIZE: usize = 32;

errors! {
    enum Fault {
        Limit TableFull => "all {TABLE_SIZE} descriptors are in use; close one first";
        Invalid NotOpen { number: u64 } => "descriptor {number} is not open";
    }
}

/// One open file.
#[derive(Clone)]
pub struct Descriptor {
    pub file: Anchor,
    /// The byte of the file at which the next read or write starts.
    pub offset: u64,
    pub mode: OpenMode,
    /// As it was opened, only for showing.
    pub path: Vec<u8>,
    /// The offset before each write through it.
    old_offsets: UndoLog<u64>,
}

impl Descriptor {
    /// Moves the offset as part of the change with this serial, so that `undo` moves it back.
    pub fn move_to(&mut self, offset: u64, serial: u64) {
        self.old_offsets.push(serial, self.offset);
        self.offset = offset;
    }
}

/// The table of open files.
#[derive(Clone, Default)]
pub struct Descriptors {
    /// It is copied after every command, so it is only as long as it has needed to be.
    table: Vec<Option<Descriptor>>,
}

impl Descriptors {
    /// Opens a file, and returns its descriptor's number: the lowest that is free, as on Unix.
    pub fn open(&mut self, files: &Files, path: &ImagePath, mode: OpenMode) -> Result<usize> {
        let number = self.table.iter().position(Option::is_none).unwrap_or(self.table.len());
        ensure!(number < TABLE_SIZE, Fault::TableFull);

        let file = match mode.purpose {
            Purpose::Read => files.resolve(path, Follow::Yes)?,
            Purpose::Create => {
                files.fs.fetch_inode(files.create(path, &NewNode::of(FileType::File))?)?
            }
            purpose => files.file_for_writing(path, purpose == Purpose::Write)?,
        };
        check_regular(&file).about(path)?;
        content::check_readable(&file).about(path)?;
        if mode.writes() {
            files.fs.as_change()?.check_may_write(file.number, mode.appends()).about(path)?;
        }

        self.table.resize(self.table.len().max(number + 1), None);
        self.table[number] = Some(Descriptor {
            file: files.anchor(path, &file)?,
            offset: if mode.reads() { 0 } else { file.size },
            mode,
            path: path.text.clone(),
            old_offsets: UndoLog::default(),
        });
        Ok(number)
    }

    /// The open descriptor with this number.
    pub fn get(&mut self, number: u64) -> Result<&mut Descriptor> {
        let Some(Some(descriptor)) = self.entry(number) else { bail!(Fault::NotOpen { number }) };
        Ok(descriptor)
    }

    /// Closes a descriptor, which frees its number.
    pub fn close(&mut self, number: u64) -> Result<()> {
        let closed = self.entry(number).and_then(Option::take);
        ensure!(closed.is_some(), Fault::NotOpen { number });
        Ok(())
    }

    /// The table's entry for a number, if the table is that long.
    fn entry(&mut self, number: u64) -> Option<&mut Option<Descriptor>> {
        self.table.get_mut(usize::try_from(number).ok()?)
    }

    /// The open descriptors, each with its number.
    pub fn iter(&self) -> impl Iterator<Item = (usize, &Descriptor)> {
        self.table.iter().enumerate().filter_map(|(number, entry)| Some((number, entry.as_ref()?)))
    }

    /// The numbers of the open files.
    pub(super) fn inodes(&self) -> Vec<InodeNo> {
        self.table.iter().flatten().map(|descriptor| descriptor.file.inode).collect()
    }

    /// Each descriptor's hold on its file.
    pub(super) fn anchors(&mut self) -> impl Iterator<Item = &mut Anchor> {
        self.table.iter_mut().flatten().map(|descriptor| &mut descriptor.file)
    }

    /// Takes back what the change with this serial did to the descriptors.
    pub(super) fn undo(&mut self, serial: u64) {
        for descriptor in self.table.iter_mut().flatten() {
            while let Some(offset) = descriptor.old_offsets.pop_since(serial) {
                descriptor.offset = offset;
            }
        }
    }

    /// Drops what was kept for `undo`, whose history has ended.
    pub(super) fn forget_changes(&mut self) {
        for descriptor in self.table.iter_mut().flatten() {
            descriptor.old_offsets = UndoLog::default();
        }
    }

    /// Closes each descriptor whose file `keep` refuses, and returns their numbers.
    pub(super) fn close_unless(&mut self, keep: impl Fn(&Anchor) -> bool) -> Vec<usize> {
        let mut closed = Vec::new();
        for (number, entry) in self.table.iter_mut().enumerate() {
            if let Some(descriptor) = entry
                && !keep(&descriptor.file)
            {
                *entry = None;
                closed.push(number);
            }
        }
        closed
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::session::testing::{DEEP, HELLO, path, sample};

    fn open(table: &mut Descriptors, files: &Files, name: &str, mode: &str) -> Result<usize> {
        table.open(files, &path(name), OpenMode::parse(mode.as_bytes())?)
    }

    #[test]
    fn the_lowest_free_number_is_used_until_there_is_none() {
        let files = sample();
        let mut table = Descriptors::default();
        for expected in 0..32 {
            assert_eq!(open(&mut table, &files, "hello.txt", "r").unwrap(), expected);
        }

        let error = open(&mut table, &files, "new", "w").unwrap_err();
        assert_eq!(error.to_string(), "all 32 descriptors are in use; close one first");
        assert!(files.resolve(&path("new"), Follow::No).is_err());

        table.close(9).unwrap();
        table.close(4).unwrap();
        assert_eq!(open(&mut table, &files, "hello.txt", "r").unwrap(), 4);
    }

    #[test]
    fn a_number_that_is_not_open_is_refused() {
        let mut table = Descriptors::default();
        for number in [0, 32, u64::MAX] {
            let error = table.close(number).unwrap_err();
            assert_eq!(error.to_string(), format!("descriptor {number} is not open"));
            assert!(table.get(number).is_err());
        }
    }

    #[test]
    fn the_mode_decides_the_offset_and_what_is_left_of_the_file() {
        for (mode, offset, size) in [("r+", 0, 14), ("a", 14, 14), ("a+", 0, 14), ("w", 0, 0)] {
            let files = sample();
            let mut table = Descriptors::default();
            open(&mut table, &files, "hello.txt", mode).unwrap();
            assert_eq!(table.get(0).unwrap().offset, offset, "{mode}");
            assert_eq!(files.fs.fetch_inode(HELLO).unwrap().size, size, "{mode}");
        }
    }

    #[test]
    fn only_regular_files_are_opened() {
        let files = sample();
        let mut table = Descriptors::default();
        for (name, expected) in [
            ("docs", "docs: is a directory"),
            ("dev/null", "dev/null: is a character device, not a regular file"),
        ] {
            assert_eq!(open(&mut table, &files, name, "r").unwrap_err().to_string(), expected);
        }
        assert_eq!(table.iter().count(), 0);
    }

    #[test]
    fn undo_takes_back_one_change_at_a_time() {
        let mut table = Descriptors::default();
        open(&mut table, &sample(), "hello.txt", "r+").unwrap();
        table.get(0).unwrap().move_to(5, 1);
        table.get(0).unwrap().move_to(9, 2);
        let mut copy = table.clone();

        table.undo(2);
        assert_eq!(table.get(0).unwrap().offset, 5);

        copy.undo(1);
        assert_eq!(copy.get(0).unwrap().offset, 0);
    }

    #[test]
    fn descriptors_of_lost_files_are_closed() {
        let files = sample();
        let mut table = Descriptors::default();
        for name in ["hello.txt", "docs/notes/deep.txt", "links/soft"] {
            open(&mut table, &files, name, "r").unwrap();
        }
        assert_eq!(table.close_unless(|anchor| anchor.inode != HELLO), [0, 2]);
        assert_eq!(table.inodes(), [DEEP]);
    }
}
