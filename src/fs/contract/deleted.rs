//! What a format knows of its deleted files. `analysis/deleted` decides how far that is believed.

use super::change::Name;
use super::inspect::Inspect;
use super::node::{ExtendedAttributes, Inode};
use crate::base::{BlockNo, ByteOffset, FileBlock, InodeNo, KIB, Message, Result, Run};
use crate::volume::{Block, Volume};

const CHUNK: u64 = 256 * KIB;

/// The most names, files and runs of blocks that one search keeps.
const MOST_REMAINS: usize = 1 << 23;
/// This many bytes of saved map blocks count as one item towards [`MOST_REMAINS`].
const MAP_BYTES_A_RUN: usize = 64;

errors! {
    enum Fault {
        Corrupt BadTarget => "the target of this symbolic link has been overwritten";
        Unsupported NoRevival { format: &'static str } => "files on {format} cannot be brought back in place";
        Limit TooMany => "the deleted files have more than {MOST_REMAINS} names and runs of blocks";
    }
}

/// How much of a deleted file can be recovered, with the reason if it is not whole.
#[derive(Clone)]
pub enum Survival {
    /// Its own map survives, and nothing shows that a block was taken since.
    Whole,
    /// Bytes can be given, but they may not be the file's.
    Guessed(Message),
    Lost(Message),
}

impl Survival {
    pub fn name(&self) -> &'static str {
        match self {
            Survival::Whole => "whole",
            Survival::Guessed(_) => "guessed",
            Survival::Lost(_) => "lost",
        }
    }

    pub fn is_lost(&self) -> bool {
        matches!(self, Survival::Lost(_))
    }

    /// Downgrades `Whole` to `Guessed`. A file already guessed or lost keeps its first reason.
    pub fn doubt(&mut self, why: impl Into<Message>) {
        if matches!(self, Survival::Whole) {
            *self = Survival::Guessed(why.into());
        }
    }

    pub fn lose(&mut self, why: impl Into<Message>) {
        if !self.is_lost() {
            *self = Survival::Lost(why.into());
        }
    }
}

/// Bytes of a deleted file that lie in a row on the disk.
#[derive(Clone, Copy)]
pub struct Piece {
    /// Where the piece starts in the file, in bytes.
    pub offset: u64,
    pub length: u64,
    pub stored: ByteOffset,
}

/// A deleted file.
pub struct Remnant {
    /// The file's inode, as it last was.
    pub inode: Inode,
    pub survival: Survival,
    /// The file's data, in file order. Gaps between the pieces are holes.
    pub pieces: Vec<Piece>,
    /// All the blocks that the file held, those of its map included.
    pub blocks: Vec<Run>,
    /// When the file was deleted, in seconds since 1970, if that is recorded.
    pub deleted_at: Option<i64>,
    /// A journal shows every allocation since the deletion, so reuse of its blocks need
    /// not be guessed.
    pub is_vouched_for: bool,
    /// The file must be recovered as a copy, since [`Deleted::revive`] cannot restore it in place.
    pub needs_copying: bool,
    /// The extended attributes that survive, as they are stored.
    pub attributes: ExtendedAttributes,
    /// The file had extended attributes besides those in `attributes`, and they are not recovered.
    pub has_lost_attributes: bool,
    /// Its record and the blocks of its map as they were, for the format's own use.
    pub(in crate::fs) record: Vec<u8>,
    pub(in crate::fs) map: Vec<(BlockNo, Block)>,
}

impl Remnant {
    /// A deleted file with no blocks recorded yet.
    pub(in crate::fs) fn new(inode: Inode, record: &[u8]) -> Remnant {
        Remnant {
            inode,
            survival: Survival::Whole,
            pieces: Vec::new(),
            blocks: Vec::new(),
            deleted_at: None,
            is_vouched_for: false,
            needs_copying: false,
            attributes: Vec::new(),
            has_lost_attributes: false,
            record: record.to_vec(),
            map: Vec::new(),
        }
    }

    /// Visits its stored bytes as they were when the command began, each chunk with its offset.
    pub fn each_chunk(
        &self,
        volume: &Volume,
        visit: &mut dyn FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut buffer = Vec::new();
        for piece in &self.pieces {
            for done in (0..piece.length).step_by(CHUNK as usize) {
                buffer.resize(CHUNK.min(piece.length - done) as usize, 0);
                volume.read_before_command(piece.stored + done, &mut buffer, self.inode.role())?;
                visit(piece.offset + done, &buffer)?;
            }
        }
        Ok(())
    }

    /// The target of a symbolic link.
    pub fn link_target(&self, volume: &Volume) -> Result<Vec<u8>> {
        ensure!(self.inode.size <= CHUNK, Fault::BadTarget);
        let mut target = Vec::new();
        self.each_chunk(volume, &mut |_, bytes| {
            target.extend_from_slice(bytes);
            Ok(())
        })?;
        let is_whole = target.len() as u64 == self.inode.size;
        ensure!(is_whole && !target.is_empty() && !target.contains(&0), Fault::BadTarget);
        Ok(target)
    }

    /// Adds a run of data that starts at this block of the file.
    pub(in crate::fs) fn add_data(&mut self, first: FileBlock, run: Run, block_size: u64) {
        self.blocks.push(run);
        let offset = first.start(block_size);
        let length = (run.count * block_size).min(self.inode.size.saturating_sub(offset));
        if length > 0 {
            self.pieces.push(Piece { offset, length, stored: run.start.start(block_size) });
        }
    }
}

/// The directory that a deleted name was in.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Parent {
    Live(InodeNo),
    /// An index into [`Remains::files`].
    Deleted(usize),
}

/// A name that is gone.
pub struct OldName {
    pub parent: Parent,
    pub name: Vec<u8>,
    /// An index into [`Remains::files`], unless only the name is left.
    pub file: Option<usize>,
    /// The inode number in the directory entry, if deleting did not wipe it.
    pub number: Option<InodeNo>,
    /// Deleting overwrote the first letter, and `_` stands for it.
    pub lacks_first_letter: bool,
    /// The name may be that of an earlier file with the same number.
    pub is_doubtful: bool,
}

impl OldName {
    pub(in crate::fs) fn new(parent: Parent, name: &[u8], file: Option<usize>) -> OldName {
        let name = name.to_vec();
        OldName { parent, name, file, number: None, lacks_first_letter: false, is_doubtful: false }
    }
}

/// All that deleting has left behind.
#[derive(Default)]
pub struct Remains {
    pub files: Vec<Remnant>,
    pub names: Vec<OldName>,
    /// Messages that say why the search may have missed some files or names.
    pub notices: Vec<Message>,
    size: usize,
}

impl Remains {
    /// Adds a deleted file, and returns its index in `files`.
    pub(in crate::fs) fn add_file(&mut self, file: Remnant) -> Result<usize> {
        let map_bytes: usize = file.map.iter().map(|(_, bytes)| bytes.len()).sum();
        self.grow(1 + file.blocks.len() + map_bytes / MAP_BYTES_A_RUN)?;
        self.files.push(file);
        Ok(self.files.len() - 1)
    }

    pub(in crate::fs) fn add_name(&mut self, name: OldName) -> Result<()> {
        self.names.push(name);
        self.grow(1)
    }

    /// Counts what has been found against the limit.
    pub(in crate::fs) fn grow(&mut self, count: usize) -> Result<()> {
        self.size += count;
        ensure!(self.size <= MOST_REMAINS, Fault::TooMany);
        Ok(())
    }
}

/// What an `undelete` tells the allocator, so that it does not overwrite deleted files.
pub struct Rescue<'a> {
    /// The files that are to be revived. Their inodes are kept for them.
    pub rescued: Vec<&'a Remnant>,
    /// The other recoverable files, which must still be recoverable afterwards.
    pub spared: Vec<&'a Remnant>,
    /// The live directory that gains a name.
    pub directory: InodeNo,
}

pub trait Deleted: Inspect {
    /// Finds the deleted files, and the names that are gone from them and from these live
    /// directories. It need not ask whether their blocks are free.
    fn remains(&self, directories: &[Inode]) -> Result<Remains>;

    /// Marks free blocks as used again, and leaves what is in them. They are whole clusters.
    fn reclaim(&self, run: Run) -> Result<()> {
        let cluster = self.rules().space.first_cluster.count as usize;
        let fs = self.as_change()?;
        run.range().step_by(cluster).try_for_each(|block| fs.claim_block(BlockNo(block)))
    }

    /// Makes a file live again under this vacant name, once its blocks have been reclaimed. It is
    /// not a directory, since those are made afresh.
    fn revive(&self, _file: &Remnant, _at: Name) -> Result<InodeNo> {
        bail!(Fault::NoRevival { format: self.name() })
    }

    /// Runs the `work` of an `undelete`, without allocating what other deleted files still need.
    fn sparing(&self, _rescue: &Rescue, work: &mut dyn FnMut() -> Result<()>) -> Result<()> {
        work()
    }
}
