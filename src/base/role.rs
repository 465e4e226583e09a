//! What a block is for.

use std::fmt;

use super::numbers::InodeNo;
use super::words::Words;

/// A kind of block that only one format has.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Structure {
    /// In JSON.
    pub name: &'static str,
    pub words: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Boot,
    Superblock,
    Descriptors,
    /// Kept for the file system's own use, such as growing the descriptor table.
    Reserved,
    /// With its group, where there are groups.
    BlockBitmap(Option<u32>),
    InodeBitmap(Option<u32>),
    /// With the inode that was wanted from it.
    InodeTable(Option<InodeNo>),
    Fat,
    FreeList,
    Journal,
    /// The block that says where those of a log belong.
    LogHeader,
    Log,
    Directory(InodeNo),
    Data(InodeNo),
    /// Level 1 points at data, level 2 at level 1, and so on.
    Indirect(InodeNo, u8),
    ExtentNode(InodeNo),
    Attributes(InodeNo),
    Own(&'static Structure),
    Free,
    /// Marked as used, though nothing uses it.
    Leaked,
    /// Named by number, whatever it is.
    Raw,
}

impl Role {
    /// The name in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Role::Boot => "boot",
            Role::Superblock => "superblock",
            Role::Descriptors => "group_descriptors",
            Role::Reserved => "reserved",
            Role::BlockBitmap(_) => "block_bitmap",
            Role::InodeBitmap(_) => "inode_bitmap",
            Role::InodeTable(_) => "inode_table",
            Role::Fat => "fat",
            Role::FreeList => "free_list",
            Role::Journal => "journal",
            Role::LogHeader => "log_header",
            Role::Log => "log",
            Role::Directory(_) => "directory",
            Role::Data(_) => "data",
            Role::Indirect(..) => "indirect",
            Role::ExtentNode(_) => "extent_node",
            Role::Attributes(_) => "attributes",
            Role::Own(structure) => structure.name,
            Role::Free => "free",
            Role::Leaked => "leaked",
            Role::Raw => "raw",
        }
    }

    /// Its kind in words, without saying whose it is.
    pub fn kind(self) -> &'static str {
        match self {
            Role::Descriptors => "group descriptors",
            Role::BlockBitmap(_) => "block bitmap",
            Role::InodeBitmap(_) => "inode bitmap",
            Role::InodeTable(_) => "inode table",
            Role::FreeList => "free list",
            Role::LogHeader => "log header",
            Role::ExtentNode(_) => "extent node",
            Role::Own(structure) => structure.words,
            one_word => one_word.name(),
        }
    }

    /// The file that the block belongs to.
    pub fn owner(self) -> Option<InodeNo> {
        match self {
            Role::Directory(inode)
            | Role::Data(inode)
            | Role::Indirect(inode, _)
            | Role::ExtentNode(inode)
            | Role::Attributes(inode) => Some(inode),
            _ => None,
        }
    }

    /// What the block is for and whose it is, in a format's own words.
    pub fn in_words(self, words: Words) -> String {
        match self {
            Role::Directory(inode) if words.inode != Words::UNIX.inode => {
                format!("directory of {}", words.name(inode))
            }
            Role::Data(inode) => format!("data of {}", words.name(inode)),
            Role::InodeTable(None) => words.table.to_owned(),
            Role::InodeTable(Some(inode)) if words.table != Words::UNIX.table => {
                format!("{}, {}", words.table, words.name(inode))
            }
            other => other.to_string(),
        }
    }

    pub fn indirect_name(level: u8) -> &'static str {
        match level {
            1 => "single indirect",
            2 => "double indirect",
            _ => "triple indirect",
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Role::Boot => write!(f, "boot block"),
            Role::BlockBitmap(Some(group)) => write!(f, "block bitmap, group {group}"),
            Role::InodeBitmap(Some(group)) => write!(f, "inode bitmap, group {group}"),
            Role::InodeTable(Some(inode)) => write!(f, "inode table, inode {inode}"),
            Role::Fat => write!(f, "FAT"),
            Role::Directory(inode) => write!(f, "directory entries of inode {inode}"),
            Role::Data(inode) => write!(f, "data of inode {inode}"),
            Role::Indirect(inode, level) => {
                write!(f, "{} block of inode {inode}", Role::indirect_name(level))
            }
            Role::ExtentNode(inode) => write!(f, "extent tree of inode {inode}"),
            Role::Attributes(inode) => write!(f, "extended attributes of inode {inode}"),
            Role::Leaked => write!(f, "marked as used, but nothing uses it"),
            Role::Raw => write!(f, "raw block"),
            plain => f.write_str(plain.kind()),
        }
    }
}
