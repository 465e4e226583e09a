//! Replaying what the fast commits say about one file: its record and its blocks.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::fs::ext::journal::Journaling;
use rangemap::RangeMap;

use crate::base::record::Field;
use crate::base::{BlockNo, FileBlock, InodeNo, Result, Run};
use crate::fs::ext::files::extents::ExtentTree;
use crate::fs::ext::groups::FileAllocator;
use crate::fs::ext::records::extent::{END_OF_FILE, Extent, LONGEST};
use crate::fs::ext::records::features::LARGE_FILE;
use crate::fs::ext::records::inode::{self, Mapping};
use crate::fs::{FileSystem, FileType, Inode, StepKind, WHOLE_FILE, disk_full};

/// The flags and fields that the replay works out for itself, and does not copy from the log.
const LAYOUT_FLAGS: u64 = inode::EXTENTS | inode::INLINE | inode::INDEXED | inode::HUGE;
const LAYOUT_FIELDS: [Field; 5] =
    [inode::LINKS, inode::DTIME, inode::SECTORS, inode::SECTORS_HIGH, inode::BLOCK];

errors! {
    enum Fault {
        Corrupt NoRecord { inode: InodeNo }
            => "they have no usable record for the new inode {inode}";
        Corrupt Disagrees { inode: InodeNo }
            => "they change the type or the attribute block of inode {inode}";
        Unsupported NoExtents { inode: InodeNo }
            => "they change the blocks of inode {inode}, which has no extents";
        Corrupt Outside { inode: InodeNo, run: Run }
            => "they give inode {inode} {}, which no file may use", run.label();
    }
}

/// Maps a stretch of a file to the disk. It holds an offset, so it also fits any part of the
/// stretch.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Stretch {
    /// What to add to a block of the file to get its block of the disk.
    shift: u64,
    is_unwritten: bool,
}

impl Stretch {
    fn new(first: FileBlock, start: BlockNo, is_unwritten: bool) -> Stretch {
        Stretch { shift: start.0.wrapping_sub(first.0), is_unwritten }
    }

    fn extents(self, blocks: Range<u64>) -> impl Iterator<Item = Extent> {
        let Stretch { shift, is_unwritten } = self;
        let longest = if is_unwritten { LONGEST - 1 } else { LONGEST };
        blocks.clone().step_by(longest as usize).map(move |first| {
            let run = Run::new(BlockNo(first.wrapping_add(shift)), longest.min(blocks.end - first));
            Extent { first: FileBlock(first), run, is_unwritten }
        })
    }
}

/// The latest state that the fast commits give for one inode.
#[derive(Default)]
pub struct Logged {
    record: Option<Vec<u8>>,
    /// The blocks of the file that have changed. `None` is a hole.
    changes: RangeMap<u64, Option<Stretch>>,
}

impl Logged {
    /// Stores a logged record. A new generation is a new file, so earlier block changes are
    /// dropped.
    pub fn set_record(&mut self, record: &[u8]) {
        if let Some(old) = self.record.replace(record.to_vec())
            && inode::GENERATION.get(&old) != inode::GENERATION.get(record)
        {
            self.changes.clear();
        }
    }

    pub fn set_range(&mut self, blocks: &Range<FileBlock>, extent: Option<Extent>) {
        let blocks = blocks.start.0..blocks.end.min(END_OF_FILE).0;
        if !blocks.is_empty() {
            let stretch =
                extent.map(|new| Stretch::new(new.first, new.run.start, new.is_unwritten));
            self.changes.insert(blocks, stretch);
        }
    }

    /// Whether this is about a later file than `old`, which had the same inode.
    pub fn replaces(&self, old: &Inode) -> bool {
        let generation = inode::GENERATION.get(&old.raw);
        self.record.as_ref().is_some_and(|new| inode::GENERATION.get(new) != generation)
    }

    fn has_flag(&self, flag: u64) -> bool {
        self.record.as_ref().is_some_and(|record| inode::FLAGS.get(record) & flag != 0)
    }
}

impl Journaling<'_> {
    /// Allocates a new file's inode, and fills it in. It has no blocks yet.
    pub(super) fn start_logged_inode(
        &self,
        number: InodeNo,
        logged: &Logged,
        names: u64,
    ) -> Result<()> {
        self.fs.check_not_reserved(number)?;
        let Some(new) = &logged.record else { bail!(Fault::NoRecord { inode: number }) };
        let file = self.fs.decode_inode(number, new);
        let has_attribute_block = inode::attribute_block(self.fs.geometry.features, new).is_some();
        let is_usable = file.kind != FileType::Unknown && !has_attribute_block;
        ensure!(is_usable, Fault::NoRecord { inode: number });

        self.fs.mark_inode(number, true, file.is_directory())?;
        self.fs.check_unused(number)?;
        self.fs.edit_inode(number, |record| {
            record.fill(0);
            record[..new.len()].copy_from_slice(new);
            for field in [inode::DTIME, inode::SECTORS, inode::SECTORS_HIGH] {
                field.set(record, 0);
            }
            inode::LINKS.set(record, if file.is_directory() { 2 } else { names });

            if file.is_directory()
                || matches!(inode::mapping(&file), Mapping::Pointers | Mapping::Extents)
            {
                inode::FLAGS.set(record, inode::FLAGS.get(record) & !LAYOUT_FLAGS);
                inode::set_size(record, 0);
                self.fs.start_map(record);
            }
        })
    }

    /// Gives each file the blocks that were logged. All let go of their old blocks first, and the
    /// trees are built last, so that a new node cannot land on data that is yet to be claimed.
    pub(super) fn replay_maps(&self, files: &BTreeMap<InodeNo, Logged>) -> Result<()> {
        let mut maps = Vec::new();
        for (&number, logged) in files {
            if let Some(extents) = self.take_map_apart(number, logged)? {
                maps.push((number, extents));
            }
        }

        for &(inode, ref extents) in &maps {
            for &Extent { run, .. } in extents {
                ensure!(self.fs.geometry.valid_blocks().covers(run), Fault::Outside { inode, run });
                self.fs.claim_blocks(run)?;
            }
        }
        for (number, extents) in maps {
            self.build_map(&self.fs.fetch_inode(number)?, &extents)?;
        }
        Ok(())
    }

    /// Frees all of a file's blocks, and returns the extents that it is to have instead. `None` if
    /// its map stays as it is.
    fn take_map_apart(&self, number: InodeNo, logged: &Logged) -> Result<Option<Vec<Extent>>> {
        let mut file = self.fs.ordinary_file(number)?;
        if file.is_directory() {
            return Ok(None);
        }

        let ends_inline = logged.has_flag(inode::INLINE);
        if inode::has_flag(&file, inode::INLINE) && logged.record.is_some() && !ends_inline {
            self.fs.clear_inline(number)?;
            file = self.fs.fetch_inode(number)?;
        }
        let mapping = inode::mapping(&file);
        if logged.changes.is_empty() && !ends_inline || mapping == Mapping::Inline && ends_inline {
            return Ok(None);
        }
        ensure!(mapping == Mapping::Extents, Fault::NoExtents { inode: number });

        let mut map = RangeMap::new();
        self.fs.walk(&file, WHOLE_FILE, &mut |step| {
            if matches!(step.kind, StepKind::Data | StepKind::Unwritten) {
                let stretch = Stretch::new(step.first, step.block, !step.is_data());
                map.insert(step.span().range(), Some(stretch));
            }
            step.check_sound(number)
        })?;
        map.extend(logged.changes.iter().map(|(blocks, stretch)| (blocks.clone(), *stretch)));

        self.fs.change_map(&file, |old, allocator| {
            old.truncate(FileBlock(0), allocator)?;
            Ok(file.size)
        })?;
        if ends_inline {
            return Ok(None);
        }
        let stretches = map.into_iter().filter_map(|(blocks, found)| Some(found?.extents(blocks)));
        Ok(Some(stretches.flatten().collect()))
    }

    /// Fills an empty tree with extents whose blocks have been claimed.
    fn build_map(&self, file: &Inode, extents: &[Extent]) -> Result<()> {
        let allocator = FileAllocator::for_map_of(self.fs, file);
        let mut tree = ExtentTree::of(self.fs, file);
        let mut claimed = 0;
        for extent in extents {
            ensure!(tree.insert(*extent, &allocator)?, disk_full());
            claimed += extent.run.count as i64;
        }

        self.fs.edit_inode(file.number, |record| {
            inode::BLOCK.set_bytes(record, &tree.root);
            self.fs.add_blocks_held(record, claimed + allocator.gained.get());
        })
    }

    /// Gives a file its logged size, mode, owner, times and flags.
    pub(super) fn replay_record(&self, number: InodeNo, logged: &Logged) -> Result<()> {
        let Some(new) = &logged.record else { return Ok(()) };
        let file = self.fs.ordinary_file(number)?;
        let attribute_block = |record| inode::attribute_block(self.fs.geometry.features, record);
        let agrees =
            inode::kind_of(new) == file.kind && attribute_block(new) == attribute_block(&file.raw);
        ensure!(agrees, Fault::Disagrees { inode: number });

        let is_inline = logged.has_flag(inode::INLINE) && !file.is_directory();
        if self.fs.decode_inode(number, new).size >= 1 << 31 {
            self.fs.require_feature(LARGE_FILE)?;
        }
        self.fs.edit_inode(number, |record| {
            let old = record.to_vec();
            // Inline data comes with the record. Otherwise the attributes stay where they are.
            let fields =
                inode::BASE_SIZE + inode::EXTRA_SIZE.get_if_present(&old).unwrap_or(0) as usize;
            let length = if is_inline { new.len() } else { new.len().min(fields) };
            record[..length].copy_from_slice(&new[..length]);

            for field in LAYOUT_FIELDS {
                field.set_bytes(record, field.bytes(&old));
            }
            if is_inline {
                return inode::BLOCK.set_bytes(record, inode::BLOCK.bytes(new));
            }

            let flags =
                inode::FLAGS.get(new) & !LAYOUT_FLAGS | inode::FLAGS.get(&old) & LAYOUT_FLAGS;
            inode::FLAGS.set(record, flags);
            inode::EXTRA_SIZE.set_if_present(record, (fields - inode::BASE_SIZE) as u64);
            if file.is_directory() {
                inode::set_size(record, file.size);
            }
        })
    }
}
