//! How a format describes itself to the registry.

use std::rc::Rc;
use std::sync::Arc;

use super::settings::{self, FormatOption, Settings};
use super::{FileSystem, Grid};
use crate::base::{Advice, Environment, Message, Result, Role};
use crate::disk::{Device, Shifted};
use crate::fs::Capability;
use crate::volume::{Mode, Volume};

errors! {
    enum Fault {
        Invalid NoSize => "give a SIZE, such as 16M, or --blocks";
        Unsupported NoSuchView { format: &'static str, lacking: &'static str, instead: Advice }
            [*instead] => "{format} has no {lacking}";
    }
}

// A format's functions may be closures, so that one can be put together at run time.
type Probe<T> = &'static (dyn Fn(&dyn Device, &Settings) -> Result<T> + Sync);
type Open = &'static (dyn Fn(Rc<Volume>, &OpenOptions) -> Result<Opened> + Sync);
type Make = &'static (dyn Fn(Rc<Volume>, &Plan, &MakeOptions) -> Result<()> + Sync);

/// A kind of file system, with all that comes with it.
pub struct Format {
    /// The format's name, as `-t` and `mkfs` take it.
    pub name: &'static str,
    /// The names of its varieties, which `-t` and `mkfs` also take. See [`MakeOptions::variety`].
    pub varieties: &'static [&'static str],

    pub evidence: Evidence,
    pub precedence: Precedence,
    /// A disk of this format may have partitions inside it, which are only ways to boot it.
    pub holds_partitions: bool,
    /// The variety that a device holds, if it holds this format.
    pub recognise: Probe<Option<&'static str>>,
    /// Gives advice on opening a damaged file system that `recognise` no longer accepts.
    pub advise_rescue: &'static (dyn Fn(&dyn Device) -> Option<Message> + Sync),
    /// The bytes of a device at which its superblock may start.
    pub superblock_places: &'static (dyn Fn(&dyn Device) -> Vec<u64> + Sync),

    /// What `scan` looks for. A format with none is found only where a partition could start.
    pub signatures: &'static [Signature],
    /// Whether a superblock that `recognise` accepts is the real one, as far as a glance can tell.
    pub starts_here: &'static (dyn Fn(&dyn Device) -> bool + Sync),
    /// The size of block that its volume must have.
    pub block_size: Probe<u64>,
    /// The byte at which its block 0 starts, which may be before the image does.
    pub origin: Probe<i64>,
    pub open: Open,

    /// How `mkfs` makes this format. `None` if it cannot.
    pub maker: Option<Maker>,

    /// Its options besides [`settings::GEOMETRY`].
    pub options: &'static [FormatOption],
    pub views: &'static [SpecialView],
    /// The format's sample images. The first has the format's own name.
    pub samples: &'static [Sample],
    pub lessons: &'static [Lesson],
    /// The text that describes it, if it is a declared layout.
    pub layout: Option<&'static str>,
}

/// Bytes that a file system has at this offset from its start.
pub type Signature = (u64, &'static [u8]);

/// How `mkfs` makes a file system.
pub struct Maker {
    /// What `help mkfs` says about its sizes and options, if anything.
    pub help: &'static str,
    /// Works out the size of a new one, or says why there can be none.
    pub plan: &'static (dyn Fn(&MakeOptions) -> Result<Plan> + Sync),
    /// Formats a volume that is all zeros. The options are those that the plan was made from.
    pub make: Make,
}

impl Format {
    /// A format that is known by its signature and has no extras. Others start from this.
    pub const fn new(
        name: &'static str,
        recognise: Probe<Option<&'static str>>,
        block_size: Probe<u64>,
        open: Open,
    ) -> Format {
        Format {
            name,
            varieties: &[],
            evidence: Evidence::Signature,
            precedence: Precedence::Usual,
            holds_partitions: false,
            recognise,
            advise_rescue: &|_| None,
            superblock_places: &|_| Vec::new(),
            signatures: &[],
            starts_here: &|_| true,
            block_size,
            origin: &|_, _| Ok(0),
            open,
            maker: None,
            options: &[],
            views: &[],
            samples: &[],
            lessons: &[],
            layout: None,
        }
    }

    /// A volume with the blocks that this format has on `device`.
    pub fn volume_on(
        &self,
        device: Rc<dyn Device>,
        settings: &Settings,
        mode: Mode,
        environment: &Arc<Environment>,
    ) -> Result<Rc<Volume>> {
        let block_size = (self.block_size)(&*device, settings)?;
        let origin = (self.origin)(&*device, settings)?;
        Ok(Rc::new(Volume::new(Shifted::on(device, origin), block_size, mode, environment)))
    }

    /// Its maker, or else an error that says that there is none.
    pub fn maker(&self) -> Result<&Maker> {
        self.maker.as_ref().ok_or_else(|| Capability::Make.lacking_in(self.name))
    }

    /// Its own name, and then those of its varieties.
    pub fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        [self.name].into_iter().chain(self.varieties.iter().copied())
    }
}

/// An image to play with, which is part of the program.
pub struct Sample {
    /// The sample's name, as `--sample` takes it.
    pub name: &'static str,
    /// What a menu says of it. A declared layout has a title of its own instead.
    #[cfg_attr(not(feature = "page"), allow(dead_code))]
    pub title: &'static str,
    /// The bytes of its file, which may be a container, or compressed.
    pub image: &'static [u8],
}

/// What recognition has to go by. Formats with better evidence are tried first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Evidence {
    /// A signature too long to be chance.
    Signature,
    MagicNumber,
    /// Structures that agree with each other.
    Structure,
    /// The device has little more than the right size. This is believed only if nothing else fits.
    Guess,
    /// Nothing marks it, so the user must name it. It is only ever suggested.
    None,
}

/// Which file system is opened when a disk has several and none is named.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Precedence {
    Usual,
    /// It is often a boot partition, beside the file system that is meant.
    Low,
    /// Scripts rely on its being passed over for any other.
    Lowest,
}

/// A command that shows a table which only this format has. [`super::Inspect::special_view`] fills
/// it in.
pub struct SpecialView {
    pub command: &'static str,
    pub summary: &'static str,
    pub example: &'static str,
    /// The blocks that `--fields` decodes, if the command takes that option.
    pub fields: Option<Role>,
    /// Whether the command takes a group, and then shows the backup that is kept there.
    pub has_backups: bool,
    /// For the error on other formats: the structure that they lack, and what to use instead.
    pub lacking: &'static str,
    pub instead: Advice,
}

impl SpecialView {
    /// Returns this view's table for `fs`, or an error if its format has no such view.
    pub fn of(&self, fs: &dyn FileSystem) -> Result<Grid> {
        let SpecialView { lacking, instead, .. } = *self;
        match fs.as_inspect()?.special_view(self.command) {
            Some(table) => table,
            None => bail!(Fault::NoSuchView { format: fs.name(), lacking, instead }),
        }
    }
}

/// A lesson: an ordinary script, whose first comment is its title.
pub struct Lesson {
    pub name: &'static str,
    /// Lessons are listed by this number, so that a course can go from one format to another.
    pub order: u32,
    pub script: &'static str,
}

impl Lesson {
    /// The first line of the script, without its `#`.
    pub fn title(&self) -> &'static str {
        self.script.lines().next().unwrap_or_default().trim_start_matches("# ")
    }
}

#[derive(Clone, Default)]
pub struct OpenOptions {
    pub settings: Settings,
    /// The volume was open before, so a journal has already been replayed.
    pub again: bool,
}

pub struct Opened {
    pub fs: Box<dyn FileSystem>,
    /// Messages to show the user about the file system that was opened.
    pub notices: Vec<Message>,
}

#[derive(Clone, Default)]
pub struct MakeOptions {
    /// One of the format's varieties, or `None` if it was asked for by its own name.
    pub variety: Option<&'static str>,
    /// Bytes available.
    pub size: Option<u64>,
    /// Where the new file system starts on the disk, in bytes.
    pub start: u64,
    pub settings: Settings,
}

impl MakeOptions {
    /// The blocks that were asked for, or as many as there is room for.
    pub fn total_blocks(&self, block_size: u64) -> Result<u64> {
        match (self.settings.number(&settings::BLOCKS)?, self.size) {
            (Some(blocks), _) => Ok(blocks),
            (None, Some(size)) => Ok(size / block_size),
            (None, None) => bail!(Fault::NoSize),
        }
    }
}

/// The size of a file system that is about to be made.
pub struct Plan {
    pub block_size: u64,
    pub blocks: u64,
    /// See [`Format::origin`].
    pub origin: i64,
    /// The bytes before block 0, if there are any.
    pub header: Vec<u8>,
    /// The format's own tools expect the image to end where the file system does.
    pub exact: bool,
    /// What an MBR should call its partition, if not "Linux".
    pub partition_type: Option<u8>,
    /// Warnings about where the new file system falls short of what the user would expect.
    pub notices: Vec<Message>,
}

impl Plan {
    pub fn new(block_size: u64, blocks: u64) -> Plan {
        Plan {
            block_size,
            blocks,
            origin: 0,
            header: Vec::new(),
            exact: false,
            partition_type: None,
            notices: Vec::new(),
        }
    }

    /// How many bytes of the disk it takes, with its header.
    pub fn bytes(&self) -> u64 {
        (self.blocks * self.block_size).saturating_add_signed(self.origin)
    }
}
