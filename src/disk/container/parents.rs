//! Opening the chain of images that a snapshot or an overlay is based on, and their extents.

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use super::named::{NamedFile, Nearby, Surroundings};
use super::raw::Raw;
use super::virtual_disk::{Parent, VirtualDisk};
use super::{Container, ParentFile, registry, vmdk};
use crate::base::host_file::Access;
use crate::base::{About, Cancel, Environment, ImageFile, Message, Result, Use, text};
use crate::disk::foreign;

const LONGEST_CHAIN: usize = 64;

errors! {
    enum Fault {
        Corrupt Loop { path: PathBuf }
            => "its chain of parents loops back to {}", text::host_path(path);
        Invalid WrongFormat { path: PathBuf }
            => "its parent {} is not a VMDK with a CID", text::host_path(path);
        Unsupported NotAsDeclared { declared: Vec<u8> }
            => "is declared to be in the format {}, and fsdive cannot read it as that", text::quoted(declared);
        Unsupported Unreadable { description: &'static str }
            => "is {description}, which fsdive cannot read";
        Limit TooMany => "has more than {LONGEST_CHAIN} parents";
    }
}
messages! {
    enum Notice {
        ParentChanged { path: PathBuf }
            => "its parent {} has changed since the snapshot", text::host_path(path);
        OfParent { path: PathBuf, notice: Message }
            => "its parent {}: {notice}", text::host_path(path);
    }
}

/// The rules for finding and opening parents.
pub struct Search<'a> {
    /// How the child is open. While it is written, its parents are locked.
    pub access: Access,
    pub follow_backing: bool,
    pub environment: &'a Arc<Environment>,
}

/// All the parents of an image.
pub struct Chain {
    /// The nearest, which holds the next in turn.
    pub parent: Option<Box<Parent>>,
    /// Their files, the nearest first, and the extents of the child and of each.
    pub stores: Vec<Rc<dyn ImageFile>>,
}

/// A parent whose own parent is yet to be found.
struct Link {
    path: PathBuf,
    container: Box<dyn Container>,
}

impl Search<'_> {
    /// Opens the parent of `child`, which is at `child_path`, then that one's parent, and so on.
    pub fn open_all(
        &self,
        child: &mut dyn Container,
        child_path: PathBuf,
        notices: &mut Vec<Message>,
    ) -> Result<Chain> {
        notices.extend_from_slice(child.notices());
        let mut links: Vec<Link> = Vec::new();
        let mut stores = Vec::new();
        if child.is_raw() {
            vmdk::note_if_extent(&*self.environment.host, &child_path, notices);
        }
        child.finish_opening(&mut InFolder {
            search: self,
            image: &child_path,
            stores: &mut stores,
            notices,
        })?;
        let mut next = child.find_parent(self.near(&child_path))?;
        let mut expected_id = child.parent_content_id();

        while let Some(ParentFile { path, format, has_changed }) = next {
            let is_seen = path == child_path || links.iter().any(|link| link.path == path);
            ensure!(!is_seen, Fault::Loop { path });
            ensure!(links.len() < LONGEST_CHAIN, Fault::TooMany);

            let store = self.open_part(&path, notices).about(&path)?;
            let mut container = open_as(store.clone(), format).about(&path)?;
            for notice in container.notices().iter().cloned() {
                notices.push(Notice::OfParent { path: path.clone(), notice }.into());
            }
            stores.push(store.clone());
            let mut around = InFolder { search: self, image: &path, stores: &mut stores, notices };
            container.finish_opening(&mut around).about(&path)?;

            let id = container.content_id();
            ensure!(expected_id.is_none() || id.is_some(), Fault::WrongFormat { path });
            if has_changed || (expected_id.is_some() && id != expected_id) {
                notices.push(Notice::ParentChanged { path: path.clone() }.into());
            }

            let real_path = store.shared_file().map_or(path.clone(), |file| file.path());
            next = container.find_parent(self.near(&real_path))?;
            expected_id = container.parent_content_id();
            links.push(Link { path, container });
        }

        // Each disk holds its parent, so the furthest is made first.
        let mut parent = None;
        for Link { path, container } in links.into_iter().rev() {
            let disk = VirtualDisk::new(container, parent, self.environment);
            parent = Some(Box::new(Parent { path, disk }));
        }
        Ok(Chain { parent, stores })
    }

    fn near<'a>(&'a self, image: &'a Path) -> Nearby<'a> {
        Nearby { host: &*self.environment.host, image, anywhere: self.follow_backing }
    }

    /// Opens a parent or an extent, for reading.
    fn open_part(&self, path: &Path, notices: &mut Vec<Message>) -> Result<Rc<dyn ImageFile>> {
        let Environment { host, cancel, .. } = &**self.environment;
        host.open_image(path, Use::PartOf(self.access), cancel, notices)
    }
}

/// Opens a parent in the format that its child declares, or else in the one that it shows.
fn open_as(store: Rc<dyn ImageFile>, declared: Option<Vec<u8>>) -> Result<Box<dyn Container>> {
    if declared.as_deref() == Some(b"raw") {
        return Ok(Box::new(Raw::new(store)));
    }
    let container = registry::open(store.clone())?;
    let found = container.kind().format();
    match declared {
        Some(declared) => ensure!(declared == found.as_bytes(), Fault::NotAsDeclared { declared }),
        None if container.is_raw()
            && let Some(other) = foreign::container(&*store) =>
        {
            bail!(Fault::Unreadable { description: other.description })
        }
        None => {}
    }
    Ok(container)
}

/// The host's folder, as the surroundings of the `image` in it.
struct InFolder<'a> {
    search: &'a Search<'a>,
    image: &'a Path,
    /// Gains each file that is opened.
    stores: &'a mut Vec<Rc<dyn ImageFile>>,
    notices: &'a mut Vec<Message>,
}

impl Surroundings for InFolder<'_> {
    fn nearby(&self) -> Option<Nearby<'_>> {
        Some(self.search.near(self.image))
    }

    fn check_allowed(&self, name: &[u8]) -> Result<()> {
        self.search.near(self.image).allowed("extent", name).map(drop)
    }

    fn open(&mut self, name: &[u8]) -> Result<NamedFile> {
        let path = self.search.near(self.image).allowed("extent", name)?;
        let store = self.search.open_part(&path, self.notices)?;
        self.stores.push(store.clone());
        Ok(NamedFile { path: Some(path), device: store })
    }

    fn notices(&mut self) -> &mut Vec<Message> {
        self.notices
    }

    fn cancel(&self) -> &Cancel {
        &self.search.environment.cancel
    }
}
