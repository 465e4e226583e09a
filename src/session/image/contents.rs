//! What a stretch of a disk holds, judged by its content alone.

use std::rc::Rc;
use std::sync::Arc;

use crate::base::{Advice, ByteOffset, Environment, Error, KIB, Message, Result, is_zero};
use crate::disk::lvm::{self, LogicalVolume, MappedVolume};
use crate::disk::partition::Partition;
use crate::disk::{Device, Slice, foreign};
use crate::fs::registry::{self, Recognised};
use crate::fs::{FileSystem, OpenOptions};
use crate::volume::{Mode, Volume};

/// No file system fits in fewer bytes.
const SMALLEST_IMAGE: u64 = 2 * KIB;

messages! {
    /// What is there instead of a file system that can be opened. Its subject comes before it.
    pub enum Instead {
        Unreadable { why: Error } => "cannot be read ({why})";
        Foreign { description: &'static str } => "holds {description}, which fsdive cannot read";
        ForTool { description: &'static str, tool: &'static str }
            => "holds {description}, which fsdive cannot read (try {tool})";
        PhysicalVolume [Advice::See { command: "parts", shows: "any logical volumes, for -p" }]
            => "holds an LVM physical volume";
        Rescuable { rescue: Message } [rescue.advice()] => "has no usable superblock, but {rescue}";
        Over { what: Message, rescue: Message } [rescue.advice().map(Advice::only_for_reading)]
            => "{what}; it may have been written over another, since {rescue}";
        PastEnd => "lies past the end of the image, which is truncated";
        Tiny { length: u64 } => "has only {length} bytes: it is truncated, or no image";
        UnknownData => "holds data of no known kind";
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
        let format = self.recognise(&slice).ok()??.format;
        let options = OpenOptions { again: true, ..OpenOptions::default() };
        let block_size = (format.block_size)(&slice, &options.settings).ok()?;
        let volume = Volume::new(Rc::new(slice), block_size, Mode::ReadOnly, self.environment);
        Some((format.open)(Rc::new(volume), &options).ok()?.fs)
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

/// Whether it starts with so many zeros that nobody can have formatted it.
pub fn is_blank(slice: &Slice) -> bool {
    slice.read_up_to(ByteOffset(0), 32 * KIB).is_ok_and(|bytes| is_zero(&bytes))
}
