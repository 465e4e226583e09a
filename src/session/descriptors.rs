//! The descriptor table: 32 slots, each an inode and an offset of its own.

use std::rc::Rc;

use super::{Anchor, Files, Follow, ImagePath};
use crate::base::{About, InodeNo, Result, text};
use crate::fs::content;

const SLOTS: usize = 32;
/// As many as the commands that `undo` can take back.
const REMEMBERED_MOVES: usize = 1000;

/// The modes of `fopen`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct OpenMode {
    start: Start,
    /// The `+`: both reading and writing.
    both: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Start {
    Read,
    Write,
    Append,
}

impl OpenMode {
    pub fn existing(writable: bool) -> OpenMode {
        OpenMode { start: Start::Read, both: writable }
    }

    pub fn parse(word: &[u8]) -> Result<OpenMode> {
        let letters: Vec<u8> = word.iter().copied().filter(|letter| *letter != b'b').collect();
        let start = match letters[..] {
            [b'r'] | [b'r', b'+'] => Start::Read,
            [b'w'] | [b'w', b'+'] => Start::Write,
            [b'a'] | [b'a', b'+'] => Start::Append,
            _ => bail!(
                Invalid,
                "{} is not a mode; they are r, r+, w, w+, a and a+",
                text::quoted(word)
            ),
        };
        Ok(OpenMode { start, both: letters.len() == 2 })
    }

    pub fn name(self) -> &'static str {
        [["r", "r+"], ["w", "w+"], ["a", "a+"]][self.start as usize][usize::from(self.both)]
    }

    pub fn reads(self) -> bool {
        self.both || self.start == Start::Read
    }

    pub fn writes(self) -> bool {
        self.both || self.start != Start::Read
    }

    pub fn appends(self) -> bool {
        self.start == Start::Append
    }
}

#[derive(Clone)]
pub struct Descriptor {
    pub file: Anchor,
    pub offset: u64,
    pub mode: OpenMode,
    /// As it was opened.
    pub path: Vec<u8>,
    /// For `undo`: the serial of each write through it, and its offset before. The table is copied
    /// after every command, so this is shared until it changes.
    moves: Rc<Vec<(u64, u64)>>,
}

impl Descriptor {
    /// Moves it as part of the change with this serial.
    pub fn move_to(&mut self, offset: u64, serial: u64) {
        let moves = Rc::make_mut(&mut self.moves);
        if moves.len() >= 2 * REMEMBERED_MOVES {
            moves.drain(..REMEMBERED_MOVES);
        }
        moves.push((serial, std::mem::replace(&mut self.offset, offset)));
    }
}

#[derive(Clone, Default)]
pub struct Descriptors {
    slots: [Option<Descriptor>; SLOTS],
    /// For `undo`: the serial of each change that gave a file a new number, the old and the new.
    renumbered: Rc<Vec<(u64, InodeNo, InodeNo)>>,
}

impl Descriptors {
    /// Opens a file in the lowest free slot.
    pub fn open(&mut self, files: &Files, path: &ImagePath, mode: OpenMode) -> Result<usize> {
        let Some(number) = self.slots.iter().position(Option::is_none) else {
            bail!(Limit, "all {SLOTS} descriptors are in use; close one first")
        };
        let file = match mode.start {
            Start::Read => files.resolve(path, Follow::Yes)?,
            start => files.file_for_writing(path, start == Start::Write)?,
        };
        super::edit::check_regular(&file)
            .and_then(|()| content::check_readable(&file))
            .about(path)?;
        let offset = if mode.reads() { 0 } else { file.size };
        self.slots[number] = Some(Descriptor {
            file: files.anchor(path, &file)?,
            offset,
            mode,
            path: path.text.clone(),
            moves: Rc::default(),
        });
        Ok(number)
    }

    fn slot(&mut self, number: u64) -> Option<&mut Option<Descriptor>> {
        self.slots.get_mut(usize::try_from(number).ok()?)
    }

    pub fn get(&mut self, number: u64) -> Result<&mut Descriptor> {
        self.slot(number)
            .and_then(Option::as_mut)
            .ok_or_else(|| error!(Invalid, "descriptor {number} is not open"))
    }

    pub fn close(&mut self, number: u64) -> Result<()> {
        self.get(number)?;
        self.slot(number).map(Option::take);
        Ok(())
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, &Descriptor)> {
        self.slots.iter().enumerate().filter_map(|(number, slot)| Some((number, slot.as_ref()?)))
    }

    pub(super) fn inodes(&self) -> Vec<InodeNo> {
        self.iter().map(|(_, descriptor)| descriptor.file.inode).collect()
    }

    /// Follows a file whose number has changed.
    pub(super) fn renumber(&mut self, old: InodeNo, new: InodeNo, serial: u64) {
        if old != new {
            let renumbered = Rc::make_mut(&mut self.renumbered);
            if renumbered.len() >= 2 * REMEMBERED_MOVES {
                renumbered.drain(..REMEMBERED_MOVES);
            }
            renumbered.push((serial, old, new));
            self.repoint(old, new);
        }
    }

    pub(super) fn anchors(&mut self) -> impl Iterator<Item = &mut Anchor> {
        self.slots.iter_mut().flatten().map(|descriptor| &mut descriptor.file)
    }

    fn repoint(&mut self, from: InodeNo, to: InodeNo) {
        for anchor in self.anchors() {
            if anchor.inode == from {
                anchor.inode = to;
            }
        }
    }

    /// The undo history has ended, so what was kept for it goes too.
    pub(super) fn forget_changes(&mut self) {
        self.renumbered = Rc::default();
        for descriptor in self.slots.iter_mut().flatten() {
            descriptor.moves = Rc::default();
        }
    }

    /// Takes back what the change with this serial did to the descriptors.
    pub(super) fn undo(&mut self, serial: u64) {
        while let Some((_, old, new)) =
            Rc::make_mut(&mut self.renumbered).pop_if(|(by, ..)| *by >= serial)
        {
            self.repoint(new, old);
        }
        for descriptor in self.slots.iter_mut().flatten() {
            let moves = Rc::make_mut(&mut descriptor.moves);
            while let Some((_, offset)) = moves.pop_if(|(by, _)| *by >= serial) {
                descriptor.offset = offset;
            }
        }
    }

    /// Returns the numbers of those that it closed.
    pub(super) fn close_unless(&mut self, keep: impl Fn(&Anchor) -> bool) -> Vec<usize> {
        let mut closed = Vec::new();
        for (number, slot) in self.slots.iter_mut().enumerate() {
            if slot.take_if(|descriptor| !keep(&descriptor.file)).is_some() {
                closed.push(number);
            }
        }
        closed
    }
}
