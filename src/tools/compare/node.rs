//! One side of a comparison: a file of any kind, in an image or on the host.

use std::ffi::{OsStr, OsString};
use std::rc::Rc;

use super::bytes::{Bytes, ImageBytes};
use crate::base::clock::Time;
use crate::base::{About, DeviceNumber, Error, InodeNo, Result, Subject, text};
use crate::fs::{ExtendedAttributes, FileSystem, FileType, Inode, content, directory};
use crate::session::join;

/// A file and its metadata. A field is `None` if the file's format does not keep it.
#[derive(Clone)]
pub struct Node {
    pub place: Place,
    /// The path to show. In an image other than the open one, it starts with `IMAGE:`.
    pub label: Vec<u8>,
    pub kind: FileType,
    pub size: u64,
    pub modified: Option<Time>,
    pub mode: Option<u16>,
    pub owner: Option<(u32, u32)>,
    pub links: Option<u64>,
    pub device: Option<DeviceNumber>,
}

/// Where a file is.
#[derive(Clone)]
pub enum Place {
    Image(Rc<dyn FileSystem>, Box<Inode>),
    Host(Rc<dyn HostPlace>),
}

/// A file on the host. `host/compare.rs` implements this.
pub trait HostPlace {
    /// A directory's names.
    fn names(&self) -> Result<Vec<HostName>>;

    /// The file in this directory that the host calls `name`. A link is not followed.
    fn child(&self, name: &OsStr) -> Result<Node>;

    /// Like `child`, but `name` is spelt as in an image.
    fn namesake(&self, name: &[u8]) -> Result<Node>;

    /// Of these regular files in this directory, each with an inode of `fs`: the indexes of some
    /// that have the same bytes on both sides. It is only a short cut, and may miss any.
    fn surely_alike(
        &self,
        _: &dyn FileSystem,
        _: &[(&OsStr, InodeNo)],
        _threads: usize,
    ) -> Vec<usize> {
        Vec::new()
    }

    /// The contents of a regular file.
    fn bytes(&self) -> Result<Box<dyn Bytes>>;

    /// Where a symbolic link points.
    fn target(&self) -> Result<Vec<u8>>;

    /// Its extended attributes.
    fn attributes(&self) -> Result<ExtendedAttributes>;
}

/// A name in a directory.
pub(in crate::tools) enum Entry {
    Image(Rc<dyn FileSystem>, directory::Child),
    Host(HostName),
}

/// A name in one of the host's directories.
pub struct HostName {
    pub in_image: Vec<u8>,
    pub on_host: OsString,
    /// Whether the listing shows it to be a regular file.
    pub is_file: bool,
}

impl Entry {
    pub fn name(&self) -> &[u8] {
        match self {
            Entry::Image(_, child) => &child.name,
            Entry::Host(name) => &name.in_image,
        }
    }
}

/// A directory's entries in the order of their names, and the damage that may hide others.
#[derive(Default)]
pub(in crate::tools) struct Listing {
    pub entries: Vec<Entry>,
    pub damage: Vec<Error>,
}

impl Node {
    pub(super) fn in_image(fs: &Rc<dyn FileSystem>, inode: Inode, label: Vec<u8>) -> Node {
        let rules = fs.rules();
        let has_owners = rules.largest_id.is_some();
        Node {
            label,
            kind: inode.kind,
            size: inode.size,
            modified: inode.modified,
            mode: inode.mode.filter(|_| has_owners),
            owner: inode.uid.zip(inode.gid).filter(|_| has_owners),
            links: inode.links.filter(|_| rules.links.most > 1).map(u64::from),
            device: inode.device,
            place: Place::Image(fs.clone(), Box::new(inode)),
        }
    }

    pub fn is_directory(&self) -> bool {
        self.kind == FileType::Directory
    }

    /// The file's inode number, if it is in an image.
    pub(super) fn inode(&self) -> Option<InodeNo> {
        match &self.place {
            Place::Image(_, inode) => Some(inode.number),
            Place::Host(_) => None,
        }
    }

    /// The size of its blocks, if it is in an image.
    pub(super) fn block_size(&self) -> Option<u64> {
        let Place::Image(fs, _) = &self.place else { return None };
        Some(fs.volume().block_size())
    }

    /// The name of the file's format, or "the host", for notices about what is not compared.
    pub(super) fn keeper(&self) -> &'static str {
        match &self.place {
            Place::Image(fs, _) => fs.name(),
            Place::Host(_) => "the host",
        }
    }

    /// The resolution of the file's modification time, in whole seconds.
    pub(super) fn time_step(&self) -> u64 {
        match &self.place {
            Place::Image(fs, _) => fs.time_step(),
            Place::Host(_) => 1,
        }
    }

    /// Whether the file's format keeps no times at all.
    pub(super) fn is_timeless(&self) -> bool {
        matches!(&self.place, Place::Image(fs, _) if fs.rules().times.is_none())
    }

    /// Reads a directory.
    pub(in crate::tools) fn list(&self) -> Result<Listing> {
        let mut listing = Listing::default();
        match &self.place {
            Place::Image(fs, inode) => {
                let found = directory::list(&**fs, inode).about(&self.label)?;
                for child in found.children {
                    listing.entries.push(Entry::Image(fs.clone(), child));
                }
                for damage in found.damage {
                    listing.damage.push(damage.about(&self.label));
                }
            }
            Place::Host(folder) => {
                listing.entries.extend(folder.names()?.into_iter().map(Entry::Host));
                listing.entries.sort_by(|a, b| a.name().cmp(b.name()));
            }
        }
        Ok(listing)
    }

    /// The file that one of this directory's entries names. A link is not followed.
    pub(in crate::tools) fn child(&self, entry: &Entry) -> Result<Node> {
        let label = join(&self.label, entry.name());
        match (entry, &self.place) {
            (Entry::Image(fs, child), _) => {
                let inode = content::live_inode(&**fs, child.inode).about(&label)?;
                Ok(Node::in_image(fs, inode, label))
            }
            (Entry::Host(name), Place::Host(folder)) => folder.child(&name.on_host),
            (Entry::Host(..), Place::Image(..)) => Err(Error::NotFound.about(&label)),
        }
    }

    /// The contents of a regular file.
    pub(super) fn bytes(&self) -> Result<Box<dyn Bytes + '_>> {
        Ok(match &self.place {
            Place::Image(fs, inode) => {
                Box::new(ImageBytes::new(&**fs, inode, Subject::from(&self.label)))
            }
            Place::Host(file) => file.bytes()?,
        })
    }

    /// Where a symbolic link points.
    pub(super) fn target(&self) -> Result<Vec<u8>> {
        match &self.place {
            Place::Image(fs, inode) => content::read_link(&**fs, inode).about(&self.label),
            Place::Host(link) => link.target(),
        }
    }

    /// Its extended attributes in the order of their names, unless its format has none.
    pub(super) fn attributes(&self) -> Result<Option<ExtendedAttributes>> {
        let mut attributes = match &self.place {
            Place::Image(fs, inode) => {
                if matches!(fs.extended_attributes(inode), Err(Error::Unsupported(_))) {
                    return Ok(None);
                }
                fs.portable_attributes(inode).about(&self.label)?
            }
            Place::Host(file) => file.attributes()?,
        };
        attributes.sort();
        Ok(Some(attributes))
    }

    /// Its label, made safe to print.
    pub fn name(&self) -> String {
        text::escape(&self.label).into_owned()
    }
}
