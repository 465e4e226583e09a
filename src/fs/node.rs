//! Inodes, directory entries and block maps, in terms that every format shares.

use crate::base::clock::Time;
use crate::base::platform::Device;
use crate::base::{BlockNo, InodeNo, Run};
use crate::volume::Role;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileType {
    File,
    Directory,
    Symlink,
    Char,
    Block,
    Fifo,
    Socket,
    /// Free, or damaged.
    Unknown,
}

impl FileType {
    pub const ALL: [FileType; 7] = [
        FileType::File,
        FileType::Directory,
        FileType::Symlink,
        FileType::Char,
        FileType::Block,
        FileType::Fifo,
        FileType::Socket,
    ];

    /// The name in JSON.
    pub fn name(self) -> &'static str {
        match self {
            FileType::File => "file",
            FileType::Directory => "dir",
            FileType::Symlink => "symlink",
            FileType::Char => "char",
            FileType::Block => "block",
            FileType::Fifo => "fifo",
            FileType::Socket => "socket",
            FileType::Unknown => "unknown",
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            FileType::File => "regular file",
            FileType::Directory => "directory",
            FileType::Symlink => "symbolic link",
            FileType::Char => "character device",
            FileType::Block => "block device",
            FileType::Unknown => "file of unknown type",
            other => other.name(),
        }
    }

    /// As `find -type` takes it.
    pub fn letter(self) -> char {
        match self {
            FileType::File => 'f',
            FileType::Directory => 'd',
            FileType::Symlink => 'l',
            FileType::Char => 'c',
            FileType::Block => 'b',
            FileType::Fifo => 'p',
            FileType::Socket => 's',
            FileType::Unknown => '?',
        }
    }

    pub fn has_contents(self) -> bool {
        matches!(self, FileType::File | FileType::Directory | FileType::Symlink)
    }

    /// Such as "rwxr-xr-x", with the set-id and sticky bits as `ls` shows them.
    pub fn permissions(mode: u16) -> String {
        let triple = |shift: u16, special: u16, marks: [char; 2]| {
            let bit = |mask: u16, letter| if mode >> shift & mask != 0 { letter } else { '-' };
            let last = if mode & special == 0 {
                bit(1, 'x')
            } else {
                marks[usize::from(mode >> shift & 1)]
            };
            [bit(4, 'r'), bit(2, 'w'), last]
        };
        let triples = [
            triple(6, 0o4000, ['S', 's']),
            triple(3, 0o2000, ['S', 's']),
            triple(0, 0o1000, ['T', 't']),
        ];
        triples.as_flattened().iter().collect()
    }
}

/// An inode as it was when read. What the format lacks is `None`.
#[derive(Clone, Debug)]
pub struct Inode {
    pub number: InodeNo,
    pub kind: FileType,
    pub in_use: bool,
    /// Belongs to the file system itself, so no directory need name it.
    pub reserved: bool,
    pub encrypted: bool,
    pub size: u64,
    /// The largest size that its kind of block map can describe.
    pub capacity: u64,
    /// Permission bits.
    pub mode: Option<u16>,
    pub links: Option<u32>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub accessed: Option<Time>,
    pub modified: Option<Time>,
    pub changed: Option<Time>,
    pub born: Option<Time>,
    /// Space held, in 512-byte units, where the inode records it.
    pub sectors: Option<u64>,
    pub device: Option<Device>,
    /// The start of the on-disk record, for the format's own use.
    pub(super) raw: [u8; 128],
}

impl Inode {
    pub(super) fn new(number: InodeNo, kind: FileType, size: u64, record: &[u8]) -> Inode {
        let mut raw = [0; 128];
        let length = record.len().min(raw.len());
        raw[..length].copy_from_slice(&record[..length]);
        Inode {
            number,
            kind,
            in_use: true,
            reserved: false,
            encrypted: false,
            size,
            capacity: u64::MAX,
            mode: None,
            links: None,
            uid: None,
            gid: None,
            accessed: None,
            modified: None,
            changed: None,
            born: None,
            sectors: None,
            device: None,
            raw,
        }
    }

    pub fn is_directory(&self) -> bool {
        self.kind == FileType::Directory
    }

    /// The role of the blocks that hold its contents.
    pub fn role(&self) -> Role {
        if self.is_directory() { Role::Directory(self.number) } else { Role::Data(self.number) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryState {
    Live,
    /// Gone, but its name can still be read.
    Deleted,
    Unused,
}

#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub name: &'a [u8],
    pub inode: InodeNo,
    /// Where entries record it.
    pub kind: Option<FileType>,
    pub state: EntryState,
    pub block: BlockNo,
    /// Within the block.
    pub offset: usize,
    /// The whole record, slack included.
    pub length: usize,
    pub slack: usize,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Attributes {
    pub mode: Option<u16>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub accessed: Option<Time>,
    pub modified: Option<Time>,
}

#[derive(Clone, Copy)]
pub struct NewNode<'a> {
    pub kind: FileType,
    pub attributes: Attributes,
    pub device: Device,
    /// Of a symbolic link.
    pub target: &'a [u8],
}

impl NewNode<'_> {
    /// With the usual mode, owned by root.
    pub fn of(kind: FileType) -> NewNode<'static> {
        let mode = match kind {
            FileType::Directory => 0o755,
            FileType::Symlink => 0o777,
            _ => 0o644,
        };
        let attributes = Attributes { mode: Some(mode), ..Attributes::default() };
        NewNode { kind, attributes, device: Device::default(), target: &[] }
    }
}

/// One stop on a walk through a block map.
#[derive(Clone, Debug)]
pub struct Step {
    pub kind: StepKind,
    /// 0 in the inode, 1 in a block that the inode points at, and so on.
    pub depth: u8,
    /// Which pointer or extent of its holder this is.
    pub slot: usize,
    /// The blocks of the file that it covers: `count` from `first`.
    pub first: u64,
    pub count: u64,
    pub block: BlockNo,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum StepKind {
    Data,
    /// Allocated and never written: it reads as zeros, whatever the disk holds.
    Unwritten,
    Hole,
    /// A block of the map itself. The steps inside it follow, one deeper.
    Index(Role),
    /// Damage, in words. What it covers cannot be read.
    Broken(String),
}

impl Step {
    /// The disk blocks that this step occupies.
    pub fn run(&self) -> Option<Run> {
        match self.kind {
            StepKind::Data | StepKind::Unwritten => Some(Run::new(self.block, self.count)),
            StepKind::Index(_) => Some(self.block.into()),
            StepKind::Hole | StepKind::Broken(_) => None,
        }
    }

    pub fn end(&self) -> u64 {
        self.first.saturating_add(self.count)
    }

    /// The blocks of the file that it covers, for printing.
    pub fn span(&self) -> Run {
        (self.first..self.end()).into()
    }
}
