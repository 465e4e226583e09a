//! The host's side of `diff`.

use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::platform::{self, Special};
use crate::base::clock::Time;
use crate::base::{About, InodeNo, Result, host_path};
use crate::fs::{ExtendedAttributes, FileSystem, FileType};
use crate::tools::compare::bytes::{Bytes, PAST_THE_END, Stretch};
use crate::tools::compare::{HostName, HostPlace, Node, Place};

/// The file that `path` leads to.
pub fn node_at(path: &Path) -> Result<Node> {
    Ok(node_of(path.to_owned(), &path.metadata().about(path)?))
}

fn node_of(path: PathBuf, metadata: &Metadata) -> Node {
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
        place: Place::Host(Rc::new(OnHost(path))),
    }
}

struct OnHost(PathBuf);

impl HostPlace for OnHost {
    fn names(&self) -> Result<Vec<HostName>> {
        let mut names = Vec::new();
        for entry in self.0.read_dir().about(&self.0)? {
            let entry = entry.about(&self.0)?;
            let on_host = entry.file_name();
            let in_image = platform::name_in_image(&on_host).into_owned();
            let is_file = entry.file_type().is_ok_and(|kind| kind.is_file());
            names.push(HostName { in_image, on_host, is_file });
        }
        Ok(names)
    }

    fn child(&self, name: &OsStr) -> Result<Node> {
        let path = self.0.join(name);
        let metadata = path.symlink_metadata().about(&path)?;
        Ok(node_of(path, &metadata))
    }

    fn namesake(&self, name: &[u8]) -> Result<Node> {
        self.child(&platform::name_on_host(name))
    }

    fn surely_alike(
        &self,
        fs: &dyn FileSystem,
        names: &[(&OsStr, InodeNo)],
        threads: usize,
    ) -> Vec<usize> {
        super::alike::surely_alike(&self.0, fs, names, threads)
    }

    fn bytes(&self) -> Result<Box<dyn Bytes>> {
        Ok(Box::new(HostBytes::open(&self.0)?))
    }

    fn target(&self) -> Result<Vec<u8>> {
        Ok(self.0.read_link().about(&self.0)?.into_os_string().into_encoded_bytes())
    }

    fn attributes(&self) -> Result<ExtendedAttributes> {
        platform::attributes_at(&self.0).about(&self.0)
    }
}

/// A regular file on the host.
pub struct HostBytes {
    file: File,
    path: PathBuf,
    pub size: u64,
    /// Where the last stretch of data found ends. It is kept because asking the host can be slow.
    data_end: u64,
}

impl HostBytes {
    pub fn open(path: &Path) -> Result<HostBytes> {
        let file = File::open(path).about(path)?;
        let size = file.metadata().about(path)?.len();
        Ok(HostBytes { file, path: path.to_owned(), size, data_end: 0 })
    }
}

impl Bytes for HostBytes {
    fn stretch_at(&mut self, offset: u64) -> Result<Stretch> {
        if offset >= self.data_end {
            match platform::next_data(&self.file, offset).filter(|data| *data < self.size) {
                None => return Ok(PAST_THE_END),
                Some(data) if data > offset => return Ok(Stretch { end: data, is_hole: true }),
                Some(_) => {}
            }
            let hole = platform::next_hole(&self.file, offset).filter(|hole| *hole > offset);
            self.data_end = hole.unwrap_or(self.size).min(self.size);
        }
        Ok(Stretch { end: self.data_end, is_hole: false })
    }

    fn read(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        platform::read_exact_at(&self.file, offset, buffer).about(&self.path)
    }
}
