//! `cp`: copying within the image.

use super::received::Received;
use super::walk::{Event, Node, Walk};
use super::{Files, Follow, ImagePath};
use crate::base::{About, InodeNo, Result, text};
use crate::fs::{Attributes, FileType, Inode, NewNode, content};

#[derive(Clone, Copy)]
pub struct CopyOptions {
    pub recursive: bool,
    /// Keep owners, times and set-id bits.
    pub preserve: bool,
}

fn attributes_of(inode: &Inode, preserve: bool) -> Attributes {
    match preserve {
        true => Attributes {
            mode: inode.mode,
            uid: inode.uid,
            gid: inode.gid,
            accessed: inode.accessed,
            modified: inode.modified,
        },
        false => Attributes { mode: inode.mode.map(|mode| mode & 0o1777), ..Attributes::default() },
    }
}

impl Files {
    /// Copies each source to its target, which names the copy itself.
    pub fn copy(&self, pairs: &[(ImagePath, ImagePath)], options: CopyOptions) -> Result<()> {
        let mut received = Received::default();
        for (source, target) in pairs {
            self.copy_tree(source, target, options, &mut received)?;
        }
        Ok(())
    }

    fn copy_tree(
        &self,
        source: &ImagePath,
        target: &ImagePath,
        options: CopyOptions,
        received: &mut Received,
    ) -> Result<()> {
        let top = self.resolve(source, if options.recursive { Follow::No } else { Follow::Yes })?;
        if !options.recursive {
            ensure!(!top.is_directory(), Invalid, "{source}: is a directory; use cp -r");
            content::check_readable(&top).about(source)?;
        }
        let mut copies: Vec<InodeNo> = Vec::new();
        let mut walk = Walk::new(&*self.fs, top, &source.text);
        while let Some(event) = walk.advance()? {
            let (node, finished) = match event {
                Event::Damage(error) => return Err(error),
                Event::Leave(node) => (node, copies.pop()),
                Event::Node(node) => {
                    let copy =
                        self.copy_node(&node, copies.last().copied(), target, options, received)?;
                    if node.inode.is_directory() {
                        copies.push(copy);
                        continue;
                    }
                    (node, Some(copy))
                }
            };
            if let Some(copy) = finished.filter(|_| options.preserve) {
                self.fs.set_attributes(copy, &attributes_of(node.inode, true))?;
            }
        }
        Ok(())
    }

    fn copy_node(
        &self,
        node: &Node,
        directory: Option<InodeNo>,
        target: &ImagePath,
        options: CopyOptions,
        received: &mut Received,
    ) -> Result<InodeNo> {
        let (original, source) = (node.inode, text::escape(node.path));
        let link = match original.kind {
            FileType::Symlink => content::read_link(&*self.fs, original).about(node.path)?,
            _ => Vec::new(),
        };
        let (attributes, device) =
            (attributes_of(original, options.preserve), original.device.unwrap_or_default());
        let mut made = || {
            let place = match directory {
                Some(directory) => {
                    self.check_belongs(node, node.parent)?;
                    ensure!(
                        super::edit::is_spellable(node.name),
                        Corrupt,
                        "{source} has a name that no path can spell"
                    );
                    self.place_in(&self.fs.inode(directory)?, node.name)?
                }
                None => self.place_for_copy(target, original.kind)?,
            };
            let existing = place.existing.as_ref();
            ensure!(
                existing.is_none_or(|old| old.number != original.number),
                Invalid,
                "is the same file as {source}"
            );
            if directory.is_none() {
                self.check_outside(
                    existing
                        .filter(|old| old.is_directory())
                        .map_or(place.directory, |old| old.number),
                    original,
                )?;
            }
            self.receive(
                place,
                &NewNode { kind: original.kind, attributes, device, target: &link },
                false,
                received,
            )
        };
        let copy = made().about(target)?;
        if original.kind == FileType::File {
            self.copy_contents(original, copy).about(format!("{source} to {target}"))?;
        }
        Ok(copy)
    }

    fn copy_contents(&self, original: &Inode, copy: InodeNo) -> Result<()> {
        let mut buffer = Vec::new();
        content::segments(
            &*self.fs,
            original,
            0..original.size,
            &mut |segment| match segment.stored {
                Some(_) => segment.each_chunk(&*self.fs, &mut buffer, &mut |offset, chunk| {
                    self.write_all(copy, offset, chunk)
                }),
                None => self.truncate(copy, segment.offset + segment.length),
            },
        )
    }
}
