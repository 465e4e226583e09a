//! Opening the chain of images that a snapshot or an overlay is based on.

use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;

use super::raw::Raw;
use super::virtual_disk::{Parent, VirtualDisk};
use super::{Container, ParentFile, registry};
use crate::base::{About, Environment, Message, Result, text};
use crate::disk::host::{Access, Store};

const LONGEST_CHAIN: usize = 64;

errors! {
    enum Fault {
        Corrupt Loop { path: PathBuf }
            => "its chain of parents loops back to {}", text::host_path(path);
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
    /// Their files, the nearest first.
    pub stores: Vec<Rc<Store>>,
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
        child: &dyn Container,
        child_path: PathBuf,
        notices: &mut Vec<Message>,
    ) -> Result<Chain> {
        notices.extend_from_slice(child.notices());
        let mut links: Vec<Link> = Vec::new();
        let mut stores = Vec::new();
        let mut next = child.find_parent(&child_path, self.follow_backing)?;

        while let Some(ParentFile { path, is_raw, has_changed }) = next {
            let is_seen = path == child_path || links.iter().any(|link| link.path == path);
            ensure!(!is_seen, Fault::Loop { path });
            ensure!(links.len() < LONGEST_CHAIN, Fault::TooMany);

            let store = Store::open_parent(&path, self.access, self.environment, notices);
            let store = Rc::new(store.about(&path)?);
            if has_changed {
                notices.push(Notice::ParentChanged { path: path.clone() }.into());
            }
            let container = if is_raw {
                Box::new(Raw::new(store.clone()))
            } else {
                registry::open(store.clone()).about(&path)?
            };
            for notice in container.notices().iter().cloned() {
                notices.push(Notice::OfParent { path: path.clone(), notice }.into());
            }

            next = container.find_parent(&store.file().path(), self.follow_backing)?;
            links.push(Link { path, container });
            stores.push(store);
        }

        // Each disk holds its parent, so the furthest is made first.
        let mut parent = None;
        for Link { path, container } in links.into_iter().rev() {
            let disk = VirtualDisk::new(container, parent, self.environment);
            parent = Some(Box::new(Parent { path, disk }));
        }
        Ok(Chain { parent, stores })
    }
}
