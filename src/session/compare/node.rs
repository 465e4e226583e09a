//! One side of a comparison: a file of any kind, in an image or on the host.

use std::ffi::OsString;
use std::fs::Metadata;
use std::path::PathBuf;
use std::rc::Rc;

use super::bytes::{Bytes, HostBytes, ImageBytes};
use crate::base::clock::Time;
use crate::base::{About, DeviceNumber, Error, InodeNo, Result, Subject, host_path, text};
use crate::fs::{ExtendedAttributes, FileSystem, FileType, Inode, content, directory};
use crate::host::platform::{self, Special};
use crate::session::files::join;

/// A file, with what is known of it without more reading. What its format lacks is `None`.
#[derive(Clone)]
pub struct Node {
    place: Place,
    /// For an image other than the open one, this starts with its name and a colon.
    pub label: Vec<u8>,
    pub kind: FileType,
    pub size: u64,
    pub modified: Option<Time>,
    pub(super) mode: Option<u16>,
    pub(super) owner: Option<(u32, u32)>,
    pub(super) links: Option<u64>,
    pub(super) device: Option<DeviceNumber>,
}

#[derive(Clone)]
enum Place {
    Image(Rc<dyn FileSystem>, Box<Inode>),
    Host(PathBuf),
}

/// A name in a directory.
pub(super) enum Entry {
    Image(Rc<dyn FileSystem>, directory::Child),
    /// As an image would have it, and as the host does.
    Host(Vec<u8>, OsString),
}

impl Entry {
    pub fn name(&self) -> &[u8] {
        match self {
            Entry::Image(_, child) => &child.name,
            Entry::Host(name, _) => name,
        }
    }
}

/// A directory's entries in the order of their names, and the damage that may hide others.
#[derive(Default)]
pub(super) struct Listing {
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

    pub(super) fn on_host(path: PathBuf, metadata: &Metadata) -> Node {
        let details = platform::details(metadata);
        let (kind, device) = match details.special {
            Some(Special::Char(device)) => (FileType::Char, Some(device)),
            Some(Special::Block(device)) => (FileType::Block, Some(device)),
            Some(Special::Fifo) => (FileType::Fifo, None),
            Some(Special::Socket) => (FileType::Socket, None),
            None if metadata.is_dir() => (FileType::Directory, None),
            None if metadata.is_symlink() => (FileType::Symlink, None),
            None => (FileType::File, None),
        };

        Node {
            label: host_path::with_slashes(&path),
            kind,
            size: metadata.len(),
            modified: metadata.modified().ok().map(Time::from_system),
            mode: platform::HAS_MODES.then_some(details.mode),
            owner: platform::HAS_MODES.then_some((details.uid, details.gid)),
            links: platform::HAS_MODES.then_some(details.links),
            device,
            place: Place::Host(path),
        }
    }

    pub fn is_directory(&self) -> bool {
        self.kind == FileType::Directory
    }

    /// Its number, if it is in an image.
    pub(super) fn inode(&self) -> Option<InodeNo> {
        match &self.place {
            Place::Image(_, inode) => Some(inode.number),
            Place::Host(_) => None,
        }
    }

    /// What keeps it, for a notice about what that cannot keep.
    pub(super) fn keeper(&self) -> &'static str {
        match &self.place {
            Place::Image(fs, _) => fs.name(),
            Place::Host(_) => "the host",
        }
    }

    /// How many seconds apart the times that it can have are.
    pub(super) fn time_step(&self) -> u64 {
        match &self.place {
            Place::Image(fs, _) => fs.time_step(),
            Place::Host(_) => 1,
        }
    }

    /// Whether it is of a format that gives no file a time.
    pub(super) fn is_timeless(&self) -> bool {
        matches!(&self.place, Place::Image(fs, _) if fs.rules().times.is_none())
    }

    /// Reads a directory.
    pub(super) fn list(&self) -> Result<Listing> {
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
            Place::Host(path) => {
                for entry in path.read_dir().about(path)? {
                    let name = entry.about(path)?.file_name();
                    listing
                        .entries
                        .push(Entry::Host(platform::name_in_image(&name).into_owned(), name));
                }
                listing.entries.sort_by(|a, b| a.name().cmp(b.name()));
            }
        }
        Ok(listing)
    }

    /// The file that one of this directory's entries names. A link is not followed.
    pub(super) fn child(&self, entry: &Entry) -> Result<Node> {
        let label = join(&self.label, entry.name());
        match (entry, &self.place) {
            (Entry::Image(fs, child), _) => {
                let inode = content::live_inode(&**fs, child.inode).about(&label)?;
                Ok(Node::in_image(fs, inode, label))
            }
            (Entry::Host(_, name), Place::Host(folder)) => {
                let path = folder.join(name);
                let metadata = path.symlink_metadata().about(&path)?;
                Ok(Node::on_host(path, &metadata))
            }
            (Entry::Host(..), Place::Image(..)) => Err(Error::NotFound.about(&label)),
        }
    }

    /// The contents of a regular file.
    pub(super) fn bytes(&self) -> Result<Box<dyn Bytes + '_>> {
        Ok(match &self.place {
            Place::Image(fs, inode) => {
                Box::new(ImageBytes::new(&**fs, inode, Subject::from(&self.label)))
            }
            Place::Host(path) => Box::new(HostBytes::open(path)?),
        })
    }

    /// Where a symbolic link points.
    pub(super) fn target(&self) -> Result<Vec<u8>> {
        match &self.place {
            Place::Image(fs, inode) => content::read_link(&**fs, inode).about(&self.label),
            Place::Host(path) => {
                Ok(path.read_link().about(path)?.into_os_string().into_encoded_bytes())
            }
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
            Place::Host(path) => platform::attributes_at(path).about(path)?,
        };
        attributes.sort();
        Ok(Some(attributes))
    }

    /// Its label, made safe to print.
    pub fn name(&self) -> String {
        text::escape(&self.label).into_owned()
    }
}
