//! Containers: the file formats that virtual machines keep a disk in.
//!
//! Each answers one question, [`Container::map`]: where in my file is this byte of the disk?
//! `virtual_disk` builds a whole device on that answer. To add a format, implement [`Container`] in
//! a file here and list it in `registry`.

mod android;
pub mod compression;
pub mod dependents;
pub mod named;
pub mod ova;
pub mod parents;
pub mod qcow2;
mod raw;
pub mod registry;
mod tables;
mod units;
mod vdi;
mod vhd;
mod vhdx;
pub mod virtual_disk;
mod vmdk;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use crate::base::clock::Clock;
use crate::base::device::Device;
use crate::base::record::Record;
use crate::base::{Advice, ByteOffset, Environment, Message, Notes, Result};
use crate::disk::overlay::Move;
use compression::Packed;
use named::{NamedFile, Nearby, Surroundings};
use tables::Tables;

errors! {
    /// Things that fsdive reads but does not write.
    pub enum OnlyRead {
        ReadOnly Container { kind: Kind } [Advice::UseScratchThenSave]
            => "a {} is read-only", kind.description;
        ReadOnly Compressed { name: &'static str } [Advice::UseScratchThenSave]
            => "a {name} file is read-only";
    }
}
errors! {
    enum Fault {
        Truncated CannotGrow { end: ByteOffset } => "the disk ends before byte {end}";
    }
}

/// Makes an empty file into a container for a disk of so many zeros.
type Create = fn(Rc<dyn Device>, u64, &Clock) -> Result<Box<dyn Container>>;

/// One variety of one format, such as a dynamic VDI. Each format declares its own.
#[derive(Clone, Copy, Debug)]
pub struct Kind {
    format: &'static str,
    description: &'static str,
    create: Option<Create>,
}

impl Kind {
    /// The format's name, as qemu-img has it.
    pub fn format(self) -> &'static str {
        self.format
    }

    /// The variety's name, for a sentence.
    pub fn description(self) -> &'static str {
        self.description
    }

    /// Whether a new one can be changed where it is. The others are only ever written whole.
    pub fn is_written_in_place(self) -> bool {
        self.create.is_some()
    }

    /// Whether its format can compress each unit.
    pub fn can_compress(self) -> bool {
        [qcow2::KIND.format, vmdk::SPARSE.format].contains(&self.format)
    }

    /// Makes the empty `file` a container of this kind, for a disk of `size` zeros.
    pub(super) fn create(
        self,
        file: Rc<dyn Device>,
        size: u64,
        clock: &Clock,
    ) -> Result<Box<dyn Container>> {
        let Some(create) = self.create else { bail!(OnlyRead::Container { kind: self }) };
        create(file, size, clock)
    }
}

impl PartialEq for Kind {
    fn eq(&self, other: &Kind) -> bool {
        self.description == other.description
    }
}

impl Eq for Kind {}

/// Where a byte is kept, and for how many bytes from there the answer holds.
#[derive(Debug, PartialEq, Eq)]
pub struct Mapping {
    pub kept: Kept,
    pub length: u64,
}

/// The ways in which a container can keep a byte.
#[derive(Debug, PartialEq, Eq)]
pub enum Kept {
    /// At this offset of its file.
    At(ByteOffset),
    /// Nowhere: it is zero.
    AsZeros,
    /// It was never written here. The parent has it, or it is zero if there is none.
    ByParent,
    /// Inside a unit that is stored compressed.
    Packed(Packed),
    /// In a run that repeats the four bytes at this offset of its file. The run starts at a
    /// multiple of four.
    Repeating(ByteOffset),
}

/// How a container's file must be rearranged, in the batch in which its disk shrinks.
#[derive(Default)]
pub struct Compaction {
    pub moves: Vec<Move>,
    pub file_length: Option<u64>,
}

/// The file that an image is based on.
pub struct ParentFile {
    /// Absolute, and free of symbolic links.
    pub path: PathBuf,
    /// Its format, if the child says. One that is declared raw is so whatever signature it has.
    pub format: Option<Vec<u8>>,
    /// It has been written since the child was made.
    pub has_changed: bool,
}

/// The empty file that a copy is to be written to.
pub struct Destination<'a> {
    pub file: Rc<dyn Device>,
    /// The name that it will have.
    pub path: &'a Path,
    /// Whether each unit is to be compressed, in a format that can do that.
    pub compresses: bool,
    pub environment: &'a Arc<Environment>,
}

/// An open container. The methods after `export` are for formats that have parents or are written.
pub trait Container {
    fn kind(&self) -> Kind;

    /// The container's tables, and through them its file.
    fn tables(&self) -> &Tables;

    /// The device that the container is kept on.
    fn file(&self) -> &Rc<dyn Device> {
        self.tables().file()
    }

    /// Bytes in the virtual disk.
    fn size(&self) -> u64;

    /// Bytes in a block, cluster or grain: what is allocated or compressed at a time.
    fn unit(&self) -> u64;

    /// Finds where a byte of the disk is kept, telling `notes` the arithmetic.
    fn map(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Mapping>;

    /// Its headers, field by field.
    fn headers(&self) -> Result<Vec<Record>>;

    /// Writes `source` as a new container like this one, but without a parent.
    fn export(&self, source: &dyn Device, destination: Destination) -> Result<()>;

    /// See [`Device::left_out`].
    fn left_out(&self) -> Vec<Range<u64>> {
        Vec::new()
    }

    /// What the user should hear about the state that it was found in.
    fn notices(&self) -> &[Message] {
        &[]
    }

    /// Finds the file that this one is based on.
    fn find_parent(&self, _nearby: Nearby) -> Result<Option<ParentFile>> {
        Ok(None)
    }

    /// A number that changes whenever the disk is written, if the format has one.
    fn content_id(&self) -> Option<u32> {
        None
    }

    /// What that number was in its parent when this snapshot was taken.
    fn parent_content_id(&self) -> Option<u32> {
        None
    }

    /// Does what needs more than its own file, such as opening its extents.
    fn finish_opening(&mut self, _around: &mut dyn Surroundings) -> Result<()> {
        Ok(())
    }

    /// The other files that hold parts of the disk.
    fn extent_files(&self) -> &[NamedFile] {
        &[]
    }

    /// If one of those holds this byte: its container, whose file the byte's mapping is about, and
    /// the byte's offset in that extent.
    fn extent_at(&self, _offset: ByteOffset) -> Option<(&dyn Container, ByteOffset)> {
        None
    }

    /// Whether the disk is simply the file, so that it grows when the file does.
    fn is_raw(&self) -> bool {
        false
    }

    /// Lengthens the disk to `end`, if it can be.
    fn grow(&self, end: ByteOffset) -> Result<()> {
        ensure!(self.is_raw(), Fault::CannotGrow { end });
        self.file().resize(end.0)
    }

    /// Changes the size of the disk in its tables, which go out with the next batch.
    fn set_size(&self, _size: u64) -> Result<Compaction> {
        bail!(OnlyRead::Container { kind: self.kind() })
    }

    /// Forgets what it remembers of its header, because the tables have been put back.
    fn reread_header(&self) {}

    /// Makes sure that writing cannot harm the file, or says why it might.
    fn check_writable(&self, _environment: &Environment) -> Result<()> {
        bail!(OnlyRead::Container { kind: self.kind() })
    }

    /// Called as the first batch of writes begins.
    fn note_modified(&self, _clock: &Clock) -> Result<()> {
        Ok(())
    }

    /// Gives the unit that holds `offset` a place of its own, filled with `contents` or zeros.
    fn allocate(&self, _offset: ByteOffset, _contents: Option<&[u8]>) -> Result<()> {
        bail!(OnlyRead::Container { kind: self.kind() })
    }
}

/// What a format makes of a file: `None` if it lacks the format's signature.
type Recognised = Result<Option<Box<dyn Container>>>;
