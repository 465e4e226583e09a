//! The shelf's side of `diff`.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::Shelf;
use super::blob::Blob;
use crate::base::device::Device;
use crate::base::{About, ByteOffset, Error, Host, Result, host_path};
use crate::fs::ExtendedAttributes;
use crate::tools::compare::bytes::{Bytes, PAST_THE_END, Stretch};
use crate::tools::compare::{HostName, HostPlace, Node, Place};

pub fn node_at(shelf: &Shelf, path: &Path) -> Result<Node> {
    let blob = shelf.file(path).ok();
    Ok(Node {
        label: host_path::with_slashes(path),
        kind: shelf.item(path).about(path)?.kind(),
        size: blob.as_ref().map_or(0, Blob::size),
        modified: blob.as_ref().map(Blob::modified),
        mode: None,
        owner: None,
        links: None,
        device: None,
        place: Place::Host(Rc::new(OnShelf(shelf.clone(), path.to_owned()))),
    })
}

struct OnShelf(Shelf, PathBuf);

impl HostPlace for OnShelf {
    fn names(&self) -> Result<Vec<HostName>> {
        let named = |on_host: OsString| HostName {
            in_image: on_host.as_encoded_bytes().to_vec(),
            // This only serves a shortcut through a real folder.
            is_file: false,
            on_host,
        };
        Ok(self.0.names_in(&self.1).into_iter().map(named).collect())
    }

    fn child(&self, name: &OsStr) -> Result<Node> {
        let path = self.1.join(name);
        ensure!(self.0.has_name(&path), Error::NotFound.about(&path));
        node_at(&self.0, &path)
    }

    fn namesake(&self, name: &[u8]) -> Result<Node> {
        self.child(host_path::path_from_bytes(name).as_os_str())
    }

    fn bytes(&self) -> Result<Box<dyn Bytes>> {
        Ok(Box::new(self.0.file(&self.1)?))
    }

    /// The shelf has no symbolic links.
    fn target(&self) -> Result<Vec<u8>> {
        Err(Error::NotFound)
    }

    fn attributes(&self) -> Result<ExtendedAttributes> {
        Ok(Vec::new())
    }
}

impl Bytes for Blob {
    fn stretch_at(&mut self, offset: u64) -> Result<Stretch> {
        Ok(if offset < self.size() {
            Stretch { end: self.size(), is_hole: false }
        } else {
            PAST_THE_END
        })
    }

    fn read(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        Device::read(self, ByteOffset(offset), buffer)
    }
}
