//! What a stretch of a disk holds, judged by its content alone.

use std::rc::Rc;
use std::sync::Arc;

use rangemap::RangeSet;

use crate::base::{Advice, ByteOffset, Environment, Error, KIB, Message, Result, is_zero};
use crate::disk::lvm::{self, LogicalVolume, MappedVolume};
use crate::disk::partition::Partition;
use crate::disk::{Device, Slice, foreign};
use crate::fs::registry::{self, Recognised};
use crate::fs::{Evidence, FileSystem, Format, OpenOptions, directory, formats, holdings};
use crate::volume::Mode;

/// No file system fits in fewer bytes.
const SMALLEST_IMAGE: u64 = 2 * KIB;

messages! {
    /// What is there instead of a file system that can be opened. Its subject comes before it.
    pub enum Instead {
        Unreadable { why: Error } => "cannot be read ({why})";
        Foreign { description: &'static str } => "holds {description}, which fsdive cannot read";
        ForTool { description: &'static str, tool: &'static str }
            => "holds {description}, which fsdive cannot read (try {tool})";
        PassedOver { description: &'static str, option: String }
            => "holds {description}, which {option} opens";
        PhysicalVolume [Advice::See { command: "parts", shows: "any logical volumes, for -p" }]
            => "holds an LVM physical volume";
        Rescuable { rescue: Message } [rescue.advice()] => "has no usable superblock, but {rescue}";
        Over { what: Message, rescue: Message } [rescue.advice().map(Advice::only_for_reading)]
            => "{what}; it may have been written over another, since {rescue}";
        PastEnd => "lies past the end of the image, which is truncated";
        Tiny { length: u64 } => "has only {length} bytes: it is truncated, or no image";
        UnknownData => "holds data of no known kind";
        Unsigned { names: Vec<&'static str> }
            => "has no signature that fsdive knows, but would open with -t {}", names.join(" or -t ");
        Nothing => "holds no file system that fsdive knows";
    }
}

/// A whole disk, to be looked into.
pub struct Probe<'a> {
    pub disk: Rc<dyn Device>,
    pub environment: &'a Arc<Environment>,
}

impl Probe<'_> {
    pub fn whole_disk(&self) -> Slice {
        Slice::new(self.disk.clone(), ByteOffset(0), None)
    }

    pub fn partition(&self, partition: &Partition) -> Slice {
        Slice::new(self.disk.clone(), ByteOffset(partition.start), Some(partition.length))
    }

    /// An `objection` is what any change to the volume will fail with.
    pub fn volume(&self, volume: &LogicalVolume, objection: Option<Error>) -> Result<Slice> {
        let device = MappedVolume::new(self.disk.clone(), volume.mapping.clone()?, objection);
        Ok(Slice::new(Rc::new(device), ByteOffset(0), Some(volume.length)))
    }

    /// The file system in this slice, opened for a quick look.
    pub fn file_system(&self, slice: Slice) -> Option<Box<dyn FileSystem>> {
        self.open_as(self.recognise(&slice).ok()??.format, Rc::new(slice)).ok()
    }

    pub fn open_as(&self, format: &Format, device: Rc<dyn Device>) -> Result<Box<dyn FileSystem>> {
        let options = OpenOptions { again: true, ..OpenOptions::default() };
        let volume =
            format.volume_on(device, &options.settings, Mode::ReadOnly, self.environment)?;
        Ok((format.open)(volume, &options)?.fs)
    }

    /// The formats that nothing marks, and as which this slice makes sense.
    pub fn fitting(&self, slice: Slice) -> Option<Instead> {
        let device: Rc<dyn Device> = Rc::new(slice);
        let mut names = Vec::new();
        for format in formats().filter(|format| format.evidence == Evidence::None) {
            let fits = self.open_as(format, device.clone()).and_then(|fs| {
                let is_whole = fs.block_count() <= fs.volume().blocks_present();
                Ok(is_whole && has_sound_root(&*fs)?)
            });
            if matches!(fits, Ok(true)) {
                names.push(format.name);
            }
        }
        if names.is_empty() { None } else { Some(Instead::Unsigned { names }) }
    }

    /// The format whose signature this slice has.
    pub fn recognise(&self, slice: &Slice) -> Result<Option<Recognised>> {
        self.environment.cancel.check()?;
        registry::recognise(slice)
    }

    pub fn is_recognised(&self, slice: &Slice) -> bool {
        matches!(self.recognise(slice), Ok(Some(_)))
    }

    /// What a partition holds, in a word.
    pub fn describe(&self, partition: &Partition) -> Option<&'static str> {
        if partition.extended {
            return None;
        }
        self.describe_slice(&self.partition(partition))
    }

    /// The same for any slice.
    pub fn describe_slice(&self, slice: &Slice) -> Option<&'static str> {
        match self.recognise(slice) {
            Ok(Some(recognised)) => Some(recognised.variety),
            _ => Some(foreign::identify(slice)?.name),
        }
    }

    /// Says what is there instead of a file system, or how to rescue one.
    pub fn what_is_in(&self, slice: &Slice) -> Option<Instead> {
        if let Err(why) = self.recognise(slice) {
            return Some(Instead::Unreadable { why });
        }
        if lvm::has_label(slice) {
            return Some(Instead::PhysicalVolume);
        }
        // What is left of a FAT boot sector is ours to rescue, and no other file system.
        let rescue = registry::advise_rescue(slice);
        let is_ours =
            matches!(rescue.as_ref().and_then(Message::advice), Some(Advice::OpenAs { .. }));
        let other =
            foreign::identify(slice).filter(|other| !(is_ours && other.name.starts_with("FAT")));
        let what = other.map(|other| match (other.description, other.tool()) {
            (description, Some(tool)) => Instead::ForTool { description, tool },
            (description, None) => Instead::Foreign { description },
        });
        match (what, rescue) {
            (Some(what), Some(rescue)) if other.is_some_and(foreign::Foreign::is_made_in_place) => {
                return Some(Instead::Over { what: what.into(), rescue });
            }
            (Some(what), _) => return Some(what),
            (None, Some(rescue)) => return Some(Instead::Rescuable { rescue }),
            (None, None) => {}
        }
        match slice.size() {
            0 => Some(Instead::PastEnd),
            length @ ..SMALLEST_IMAGE => Some(Instead::Tiny { length }),
            _ => None,
        }
    }
}

/// Whether its root is a directory that can be read, and that is marked as used.
pub fn has_sound_root(fs: &dyn FileSystem) -> Result<bool> {
    let (inspect, root) = (fs.as_inspect()?, fs.fetch_inode(fs.root())?);
    if !root.is_directory() || !inspect.inode_in_use(root.number)? {
        return Ok(false);
    }

    let mut blocks = RangeSet::new();
    holdings::add_file_blocks(inspect, &root, &mut blocks)?;
    for run in blocks {
        if inspect.marked_blocks(run.clone().into())?.gaps(&run).next().is_some() {
            return Ok(false);
        }
    }
    Ok(directory::list(fs, &root)?.damage.is_empty())
}

/// Whether it starts with so many zeros that nobody can have formatted it.
pub fn is_blank(slice: &Slice) -> bool {
    slice.read_up_to(ByteOffset(0), 32 * KIB).is_ok_and(|bytes| is_zero(&bytes))
}
