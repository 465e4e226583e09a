//! `put`: copying in from the host.
//!
//! All the names are made first, and the data follows only when it is sure to fit. So every
//! failure that can be foreseen comes before a single byte has reached the image.
//!
//! This file decides where each source goes. Then `scanner` finds the host's files while `names`
//! creates them, empty. Last, `reader` reads them while `data` fills them.
//! `keeper` chooses their owners, as it does for `put --tar`, which is in `archive`.

mod archive;
mod data;
mod faults;
mod keeper;
mod names;
mod reader;
mod scanner;
mod source;

use std::io::Read;
use std::path::{Path, PathBuf};

use crate::base::{About, MIB, Observer, Result, host_path};
use crate::fs::{Attributes, FileType, NewNode};
use crate::session::files::{Files, ImagePath, Names, Received};
pub use archive::HostStream;
use faults::Fault;
pub use keeper::ChosenOwner;
use keeper::Keeper;
use names::NameMaker;
use source::HostNode;

/// How `put` copies.
#[derive(Clone, Copy)]
pub struct PutOptions {
    /// Copy whole trees.
    pub recursive: bool,
    pub owner: ChosenOwner,
}

impl Files {
    /// Copies the host's `sources` to `target`, or into it if it is a directory.
    pub fn put(
        &self,
        sources: &[PathBuf],
        target: &ImagePath,
        options: PutOptions,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let PutOptions { recursive, owner } = options;
        let is_container = self.is_container(target, sources.len())?;
        let mut maker = NameMaker::new(self, Keeper::new(self, owner, observer)?);
        let mut copies = Vec::new();

        for source in sources {
            let metadata = source.symlink_metadata().about(source)?;
            ensure!(recursive || !metadata.is_dir(), Fault::Directory { source: source.clone() });

            if is_container && means_contents(source) {
                maker.make_children(source, self.resolve_directory(target)?.number, target)?;
                continue;
            }

            let node = HostNode::new(source.clone(), metadata);
            let copy = if is_container { target.join(&node.name()) } else { target.clone() };
            maker.make_tree(node, &copy)?;
            copies.push(copy);
        }

        let unfilled = maker.finish();
        let filled = unfilled.fill(self, observer);
        match &copies[..] {
            [only] => filled.about(only),
            _ => filled,
        }
    }
}

impl Files {
    /// Stores all that a pipe gives as the file `target`, or under `name` if that is a directory.
    pub fn put_stream(
        &self,
        mut source: HostStream,
        name: &[u8],
        target: &ImagePath,
        owner: ChosenOwner,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let target =
            &if self.is_container(target, 1)? { target.join(name) } else { target.clone() };
        let slot = self.slot_for_copy(target, FileType::File).about(target)?;
        let node = NewNode::of(FileType::File);
        let file =
            self.receive(slot, &node, Names::One, &mut Received::new(&*self.fs)).about(target)?;
        if owner.is_given() {
            let attributes = Keeper::new(self, owner, observer)?.attributes(
                node.kind,
                Attributes::default(),
                None,
                target,
            );
            self.fs.set_attributes(file, &attributes).about(target)?;
        }

        let (mut size, mut chunk) = (0, Vec::new());
        loop {
            chunk.clear();
            let read = source.bytes.by_ref().take(MIB).read_to_end(&mut chunk);
            self.environment().cancel.check()?;
            if read.about(source.name.clone())? == 0 {
                return Ok(());
            }
            self.write_all(file, size, &chunk).about(target)?;
            size += chunk.len() as u64;
        }
    }
}

/// Whether a source has no name of its own, as `DIR/.` and `/` have none.
fn means_contents(source: &Path) -> bool {
    let mut names =
        source.as_os_str().as_encoded_bytes().rsplit(|byte| host_path::is_separator(*byte));
    source.file_name().is_none() || names.find(|name| !name.is_empty()) == Some(b".")
}
