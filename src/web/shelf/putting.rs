//! `put` in the page. A browser tells a file's name, bytes and time, but no mode and no owner.

use std::path::{Path, PathBuf};

use super::blob::Blob;
use super::{Item, Shelf};
use crate::base::device::Device;
use crate::base::{About, Advice, ByteOffset, Host, InodeNo, MIB, Observer, Result, text};
use crate::commands::host_files::PutOptions;
use crate::fs::{Attributes, FileType, NewNode};
use crate::session::{Files, ImagePath, NameSlot};
use crate::tools::build::{Clash, TreeBuilder, attributes_of, is_container, slot_for_copy};

errors! {
    enum Fault {
        Invalid Directory { source: PathBuf } [Advice::Recursive { command: "put" }]
            => "{}: is a directory", text::host_path(source);
    }
}

/// Copies the shelf's `sources` to `target`, or into it if it is a directory.
pub fn put(
    shelf: &Shelf,
    files: &Files,
    sources: &[PathBuf],
    target: &ImagePath,
    options: PutOptions,
    observer: &mut dyn Observer,
) -> Result<()> {
    let is_container = is_container(files, target, sources.len())?;
    let builder = TreeBuilder::new(files, Clash::Overwrite, observer).with_owner(options.owner)?;
    let mut copier = Copier { shelf, builder };

    for source in sources {
        let item = shelf.item(source).about(source)?;
        let kind = item.kind();
        ensure!(
            options.recursive || kind == FileType::File,
            Fault::Directory { source: source.clone() }
        );

        let name = source.file_name().filter(|_| !source.to_string_lossy().ends_with("/."));
        let copy = match name {
            _ if !is_container => target.clone(),
            Some(name) => target.join(name.as_encoded_bytes()),
            None => {
                copier.copy_children(source, files.resolve_directory(target)?.number, target)?;
                continue;
            }
        };
        copier.copy(source, &item, slot_for_copy(files, &copy, kind).about(&copy)?, &copy)?;
    }
    Ok(())
}

impl Item {
    pub(super) fn kind(&self) -> FileType {
        match self {
            Item::File(_) => FileType::File,
            Item::Folder => FileType::Directory,
        }
    }
}

struct Copier<'a> {
    shelf: &'a Shelf,
    builder: TreeBuilder<'a>,
}

impl Copier<'_> {
    fn copy(&mut self, source: &Path, item: &Item, slot: NameSlot, path: &ImagePath) -> Result<()> {
        // A file that is replaced keeps its own mode and owner.
        let node = NewNode::of(item.kind());
        let existing = slot.existing.as_ref().filter(|old| old.kind == node.kind);
        let modified = if let Item::File(blob) = item { Some(blob.modified()) } else { None };
        let kept = existing.map_or(node.attributes, attributes_of);
        let original = Attributes { accessed: modified, modified, ..kept };
        let attributes = self.builder.choose_attributes(node.kind, original, existing, path);

        let copy = self.builder.make(slot, &node, None).about(path)?;
        match item {
            Item::File(blob) => self.fill(copy, blob).about(path)?,
            Item::Folder => self.copy_children(source, copy, path)?,
        }
        self.builder.set_attributes(copy, &attributes).about(path)
    }

    fn copy_children(&mut self, folder: &Path, directory: InodeNo, path: &ImagePath) -> Result<()> {
        let files = self.builder.files;
        for name in self.shelf.names_in(folder) {
            let (source, name) = (folder.join(&name), name.as_encoded_bytes());
            let path = path.join(name);
            let slot = files.slot_in(&files.fs.fetch_inode(directory)?, name).about(&path)?;
            self.copy(&source, &self.shelf.item(&source)?, slot, &path)?;
        }
        Ok(())
    }

    fn fill(&mut self, copy: InodeNo, blob: &Blob) -> Result<()> {
        let mut filling = self.builder.fill(copy, blob.size())?;
        for offset in (0..blob.size()).step_by(MIB as usize) {
            self.builder.observer.progress(offset, Some(blob.size()));
            filling.write(offset, &blob.read_up_to(ByteOffset(offset), MIB)?)?;
        }
        filling.finish()
    }
}
