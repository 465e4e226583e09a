//! Changing a file's contents, whatever the kind of its map. The textbook's `writei` and `itrunc`.

use std::ops::Range;

use super::Declared;
use super::faults::Fault;
use super::language::{MapKind, Variable};
use super::maps::RunMap;
use super::record::{apply_all, store};
use super::runs::Runs;
use crate::base::{Error, FileBlock, InodeNo, KIB, Result};
use crate::fs::common::blockmap::{BlockMap, PointerTree};
use crate::fs::{FileSystem, Inode, Next, StepKind, WHOLE_FILE, content, disk_full};

/// A file is filled with zeros this many bytes at a time.
const ZEROS_AT_ONCE: u64 = 64 * KIB;

pub enum OpenMap<'a> {
    Tree(PointerTree<'a>),
    Runs(RunMap<'a>),
}

/// A file that is being changed. Nothing reaches its record before [`OpenFile::store`].
pub struct OpenFile<'a> {
    fs: &'a Declared,
    pub inode: Inode,
    record: Vec<u8>,
    pub map: OpenMap<'a>,
    /// How many of the file's blocks are in use, holes included.
    pub held: u64,
}

impl Declared {
    /// Opens a file to change it. Fails if its map is not sound enough for that.
    pub(super) fn open_file(&self, number: InodeNo) -> Result<OpenFile<'_>> {
        let inode = self.fetch_inode(number)?;
        ensure!(inode.in_use, Error::NotFound);
        content::check_readable(&inode)?;

        let mut file = self.open_as_it_is(inode)?;
        if let OpenMap::Runs(map) = &file.map
            && let Some(why) = &map.runs.fault
        {
            return Err(Error::Corrupt(why.clone()).in_inode(number));
        }
        file.clear_garbage()?;
        Ok(file)
    }

    pub(super) fn open_as_it_is(&self, inode: Inode) -> Result<OpenFile<'_>> {
        // What is in use must be known before any of it changes.
        self.with_space(|_| ())?;

        let record = self.whole_record(inode.number)?;
        let mut held = self.blocks_held(inode.size, &record)?.min(self.geometry.capacity);
        let mut in_runs = |runs: Runs| {
            held = runs.length();
            OpenMap::Runs(RunMap { fs: self, owner: inode.number, role: inode.role(), runs })
        };
        let map = match &self.layout.map.kind {
            MapKind::Chain => in_runs(self.take_chain(self.start_of_chain(inode.number, &record))?),
            MapKind::Extents { lengths } => {
                in_runs(self.extents(lengths, &record, self.blocks_held(inode.size, &record)?))
            }
            MapKind::Tree { shape, .. } => OpenMap::Tree(self.tree(shape, &inode, &record, held)),
        };
        Ok(OpenFile { fs: self, inode, record, map, held })
    }
}

impl OpenFile<'_> {
    pub fn map(&mut self) -> &mut dyn BlockMap {
        match &mut self.map {
            OpenMap::Tree(tree) => tree,
            OpenMap::Runs(runs) => runs,
        }
    }

    /// Makes holes of the pointers past the file's end, so that it can grow over them.
    pub fn clear_garbage(&mut self) -> Result<()> {
        if let OpenMap::Tree(tree) = &mut self.map {
            tree.truncate(FileBlock(self.held), self.fs)?;
            tree.end = WHOLE_FILE.end;
        }
        Ok(())
    }

    /// Writes into the file, and returns how many bytes fitted on the disk.
    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<usize> {
        let fs = self.fs;
        if offset > self.inode.size && !fs.rules.space.holes {
            self.resize(offset)?;
        }

        let size = self.inode.size;
        let written = self.map().write(size, offset, bytes, fs)?;
        if written > 0 {
            self.inode.size = size.max(offset + written as u64);
        }
        self.held = self.held.max(self.inode.size.div_ceil(fs.geometry.block_size));

        // The layout may call for spare blocks. If they do not fit, the file gives up bytes instead.
        match self.provide_to_end() {
            Err(Error::Full(_)) => {
                self.resize(self.longest_that_is_held(size)?)?;
                Ok(written.min(self.inode.size.saturating_sub(offset) as usize))
            }
            provided => provided.and(Ok(written)),
        }
    }

    /// The greatest length, from `least` up to the file's own, that needs no more blocks than it has.
    fn longest_that_is_held(&self, least: u64) -> Result<u64> {
        let (mut fitting, mut too_long) = (least, self.inode.size);
        while too_long - fitting > 1 {
            let middle = fitting.midpoint(too_long);
            if self.blocks_for(middle)? <= self.held {
                fitting = middle;
            } else {
                too_long = middle;
            }
        }
        Ok(fitting)
    }

    /// Makes the file shorter or longer. A file gains zeros, and a directory unused slots.
    pub fn resize(&mut self, length: u64) -> Result<()> {
        let (fs, old) = (self.fs, self.inode.size);
        let (wanted, size) = (self.blocks_for(length)?, fs.geometry.block_size);
        if wanted < self.held && length <= old {
            self.map().truncate(FileBlock(wanted), fs)?;
            self.held = wanted;
        }

        if self.inode.is_directory() {
            let (inode, end) = (self.inode.clone(), length.min(self.held * size));
            if old < end {
                // The last block may be a hole, and then all of it needs blank slots.
                self.provide(old / size..end.div_ceil(size))?;
            }
            fs.blank_slots(&inode, self.map(), old..end)?;
        } else {
            self.map().zero(old.min(length)..length.next_multiple_of(size), fs)?;
            if fs.rules.space.holes {
                self.held = self.held.max(length.div_ceil(size));
            }
        }
        self.inode.size = length;
        self.provide_to_end()
    }

    /// Gives the file the blocks that it has grown by, and any spare ones that it lacks. A new file
    /// lacks them all, though its record already claims them.
    fn provide_to_end(&mut self) -> Result<()> {
        let needed = self.inode.size.div_ceil(self.fs.geometry.block_size);
        self.provide(self.held.min(needed)..self.blocks_for(self.inode.size)?)
    }

    /// Gives the file any of these blocks that it lacks. Returns once it has them all.
    pub fn provide(&mut self, blocks: Range<u64>) -> Result<()> {
        let (fs, size) = (self.fs, self.fs.geometry.block_size);
        let mut next = blocks.start;
        while next < blocks.end {
            let mapped =
                self.map().bmap(FileBlock(next), blocks.end - next, fs)?.ok_or_else(disk_full)?;
            let run = mapped.run;
            let at_once = (ZEROS_AT_ONCE / size).max(1);
            for done in (0..run.count).step_by(at_once as usize).filter(|_| mapped.is_fresh) {
                let mut bytes = vec![0; (at_once.min(run.count - done) * size) as usize];
                if self.inode.is_directory() {
                    fs.fill_with_blanks(self.inode.number, &mut bytes, (next + done) * size)?;
                }
                fs.volume.write(run.start + done, &bytes, self.inode.role())?;
            }
            next += run.count;
            self.held = self.held.max(next);
        }
        Ok(())
    }

    /// How many blocks the file is to hold at this length.
    pub fn blocks_for(&self, length: u64) -> Result<u64> {
        let fs = self.fs;
        let needed = length.div_ceil(fs.geometry.block_size);
        if fs.layout.map.holds.is_none() {
            return Ok(needed);
        }

        // `holds` is about the record, so it is tried on one that has this length.
        let mut record = self.record.clone();
        self.describe(&mut record, length, (needed, needed), 0)?;
        fs.blocks_held(length, &record)
    }

    /// Sets a record's size and what follows from it. `counts` are its data blocks, and all.
    fn describe(
        &self,
        record: &mut [u8],
        length: u64,
        counts: (u64, u64),
        entries: u64,
    ) -> Result<()> {
        let (fs, file) = (self.fs, &self.fs.layout.file);
        let size = if self.inode.is_directory() {
            fs.size_of_directory(length, entries)?
        } else {
            length.into()
        };
        store(&file.size, record, size)?;

        let variables = [
            (Variable::InodeNumber, self.inode.number.0),
            (Variable::DataBlocks, counts.0),
            (Variable::AllBlocks, counts.1),
        ];
        apply_all(&file.always, fs.geometry.scope().with(&variables), record)
    }

    /// The file's data blocks, and those together with its blocks of pointers.
    fn count_blocks(&mut self) -> Result<(u64, u64)> {
        let fs = self.fs;
        let counts_any = fs.layout.file.always.iter().any(|rule| rule.counts_blocks());
        let (OpenMap::Tree(tree), true) = (&self.map, counts_any) else {
            return Ok((self.held, self.held));
        };

        let (mut data, mut pointers) = (0, 0);
        if fs.rules.space.holes {
            fs.volume.untraced(|| {
                tree.search(WHOLE_FILE, &mut |step| {
                    data += if step.is_data() { step.count } else { 0 };
                    pointers += u64::from(matches!(step.kind, StepKind::Index(_)));
                    Ok(Next::GoOn)
                })
            })?;
            return Ok((data, data + pointers));
        }

        // Without holes, each level has just the blocks that the one below it needs.
        for &level in tree.shape.levels {
            let under = (self.held - data).min(tree.per_block.pow(level.into()));
            pointers +=
                (1..=level).map(|up| under.div_ceil(tree.per_block.pow(up.into()))).sum::<u64>();
            data += under;
        }
        Ok((data, data + pointers))
    }

    /// Writes the map and the size to the record, with a new time if the file `is_modified`.
    pub fn store(mut self, is_modified: bool) -> Result<()> {
        let (fs, number, length) = (self.fs, self.inode.number, self.inode.size);
        let counts = self.count_blocks()?;
        let entries = if self.inode.is_directory() { fs.entries_for_size(number)? } else { 0 };

        fs.update(number, |record| {
            match &self.map {
                OpenMap::Tree(tree) => fs.store_roots(tree, record),
                OpenMap::Runs(runs) => runs.store(record)?,
            }
            if is_modified {
                fs.layout.file.touch(record, fs.now(), true);
            }
            self.describe(record, length, counts, entries)
        })?;
        if let OpenMap::Runs(runs) = self.map {
            runs.close();
        }

        if self.inode.is_directory()
            && let Some(expression) =
                fs.layout.directories.as_ref().and_then(|all| all.length.as_ref())
        {
            let found = fs.volume.untraced(|| fs.fetch_inode(number))?.size;
            ensure!(
                found >= length,
                Fault::LengthLost { expression: expression.quoted(), found, length }
            );
        }
        Ok(())
    }
}
