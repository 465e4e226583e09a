//! Inodes and directory entries, in terms that every format shares.

use crate::base::clock::Time;
use crate::base::{BlockNo, DeviceNumber, InodeNo, Role};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileType {
    File,
    Directory,
    Symlink,
    Char,
    Block,
    Fifo,
    Socket,
    /// The type of a free or damaged inode.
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

    /// The types whose codes are 1, 2, and so on in a directory entry of ext or XFS.
    pub(crate) const BY_ENTRY_CODE: [FileType; 7] = [
        FileType::File,
        FileType::Directory,
        FileType::Char,
        FileType::Block,
        FileType::Fifo,
        FileType::Socket,
        FileType::Symlink,
    ];

    /// Each type's code in the top four bits of a Unix mode.
    const MODE_CODES: [(FileType, u32); 7] = [
        (FileType::File, 0o10),
        (FileType::Directory, 0o04),
        (FileType::Char, 0o02),
        (FileType::Block, 0o06),
        (FileType::Fifo, 0o01),
        (FileType::Socket, 0o14),
        (FileType::Symlink, 0o12),
    ];

    /// The type in the top four bits of a Unix mode.
    pub fn of_mode(mode: u32) -> FileType {
        let found = FileType::MODE_CODES.iter().find(|(_, code)| *code == mode >> 12 & 0o17);
        found.map_or(FileType::Unknown, |(kind, _)| *kind)
    }

    /// The bits of a Unix mode that stand for this type.
    pub(crate) fn mode_bits(self) -> u64 {
        let found = FileType::MODE_CODES.iter().find(|(known, _)| *known == self);
        found.map_or(0, |(_, code)| u64::from(code << 12))
    }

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

    /// The name in a sentence.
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

    /// The letter for this type, as `find -type` takes it.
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

    /// Whether files of this type hold data. Devices, fifos and sockets do not.
    pub fn has_contents(self) -> bool {
        matches!(self, FileType::File | FileType::Directory | FileType::Symlink)
    }

    /// Formats a mode as `ls` does, such as "rwxr-xr-x", with the set-id and sticky bits.
    pub fn permissions(mode: u16) -> String {
        // For the owner, the group and others: where their bits are, and their special bit.
        let classes = [(6, 0o4000, 's'), (3, 0o2000, 's'), (0, 0o1000, 't')];

        let mut letters = String::with_capacity(10);
        for (shift, special, mark) in classes {
            let bits = mode >> shift;
            letters.push(if bits & 4 != 0 { 'r' } else { '-' });
            letters.push(if bits & 2 != 0 { 'w' } else { '-' });
            letters.push(match (bits & 1 != 0, mode & special != 0) {
                (false, false) => '-',
                (true, false) => 'x',
                (true, true) => mark,
                (false, true) => mark.to_ascii_uppercase(),
            });
        }
        letters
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
    /// From this byte on it reads as zeros, whatever its blocks hold.
    pub valid_length: u64,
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
    pub device: Option<DeviceNumber>,
    /// The start of the on-disk record, for the format's own use.
    pub(in crate::fs) raw: [u8; Inode::RAW_BYTES],
}

impl Inode {
    /// How much of its record an inode carries.
    pub(in crate::fs) const RAW_BYTES: usize = 128;

    /// An inode in use that has nothing but a size. A format adds what else it keeps.
    #[inline]
    pub(in crate::fs) fn new(number: InodeNo, kind: FileType, size: u64, record: &[u8]) -> Inode {
        let raw = record.first_chunk().copied().unwrap_or_else(|| {
            let mut padded = [0; Inode::RAW_BYTES];
            padded[..record.len()].copy_from_slice(record);
            padded
        });

        Inode {
            number,
            kind,
            in_use: true,
            reserved: false,
            encrypted: false,
            size,
            capacity: u64::MAX,
            valid_length: u64::MAX,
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
    /// Part of the long name of the entry that follows, be that live or deleted.
    Piece,
    /// The name of the volume.
    Label,
}

/// A directory entry, and where it is.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub name: &'a [u8],
    pub inode: InodeNo,
    /// The file's type, in formats whose entries record it.
    pub kind: Option<FileType>,
    pub state: EntryState,
    /// Where the record that describes the file is. A long name may start before it.
    pub block: BlockNo,
    /// The record's byte offset within `block`.
    pub offset: usize,
    /// The length of the whole record in bytes, slack included.
    pub length: usize,
    /// The number of unused bytes at the end of the record.
    pub slack: usize,
}

/// What to change about a file. `None` leaves it as it is.
#[derive(Clone, Copy, Debug, Default)]
pub struct Attributes {
    pub mode: Option<u16>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub accessed: Option<Time>,
    pub modified: Option<Time>,
}

/// A file's extended attributes, as pairs of name and value.
pub type ExtendedAttributes = Vec<(Vec<u8>, Vec<u8>)>;

/// The extended attribute that holds a file's access control list.
pub const ACCESS_ACL: &[u8] = b"system.posix_acl_access";
/// The extended attribute that holds the access control list a directory gives to new files.
pub const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";
impl Attributes {
    /// Attributes that set the access and modification times to `time`, and change nothing else.
    pub fn times(time: Time) -> Attributes {
        Attributes { accessed: Some(time), modified: Some(time), ..Attributes::default() }
    }
}

/// A file that is to be created.
#[derive(Clone, Copy)]
pub struct NewNode<'a> {
    pub kind: FileType,
    pub attributes: Attributes,
    /// The permission bits left out of the mode by default, not by choice. A default
    /// ACL may grant them.
    pub umask: u16,
    /// Whether the file inherits its directory's default ACL. False for a copy that keeps its own.
    pub inherits_acl: bool,
    pub device: DeviceNumber,
    /// The path that a symbolic link points to. Other kinds of file do not use it.
    pub target: &'a [u8],
}

impl NewNode<'_> {
    /// A new file of this kind, with the usual mode and owned by root.
    pub fn of(kind: FileType) -> NewNode<'static> {
        let mode = match kind {
            FileType::Directory => 0o755,
            FileType::Symlink => 0o777,
            _ => 0o644,
        };
        let attributes = Attributes { mode: Some(mode), ..Attributes::default() };
        NewNode {
            kind,
            attributes,
            umask: 0o022,
            inherits_acl: true,
            device: DeviceNumber::default(),
            target: &[],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn permissions_read_as_in_ls() {
        assert_eq!(FileType::permissions(0o754), "rwxr-xr--");
        assert_eq!(FileType::permissions(0o7650), "rwSr-s--T");
    }
}
