//! `cp`: copying within the image.

use super::build::{Clash, Identity, TreeBuilder, attributes_of, is_acl, slot_for_copy};
use crate::base::{About, Advice, InodeNo, Observer, Result, text};
use crate::fs::{Attributes, FileType, Inode, NewNode, content};
use crate::session::walk::{Event, Node, Walk};
use crate::session::{Files, Follow, ImagePath, NameSlot, is_spellable};

/// The bits of a mode other than set-user-id and set-group-id.
const WITHOUT_SET_ID: u16 = 0o1777;

errors! {
    enum Fault {
        Invalid Directory { source: ImagePath } [Advice::Recursive { command: "cp" }]
            => "{source}: is a directory";
        Invalid SameFile { source: Vec<u8> } => "is the same file as {}", text::escape(source);
        Corrupt Unspellable { source: Vec<u8> }
            => "{} has a name that no path can spell", text::escape(source);
    }
}

messages! {
    /// Names both files, for an error that could come from either the source or the copy.
    enum Both {
        Files { source: Vec<u8>, target: ImagePath } => "{} to {target}", text::escape(source);
    }
}

type Copied<'a> = &'a mut dyn FnMut(&[u8], &[u8]);

/// How `cp` copies.
#[derive(Clone, Copy)]
pub struct CopyOptions {
    /// Copy whole trees, and symbolic links as links.
    pub recursive: bool,
    /// Keep owners, times, set-id bits and ACLs.
    pub preserve: bool,
    /// Keep hard links and the other extended attributes too.
    pub preserve_all: bool,
}

/// Copies each source to its target, which names the copy itself. `copied` is told the paths of
/// each original and its copy, unless that is a directory which was there already.
pub fn copy(
    files: &Files,
    pairs: &[(ImagePath, ImagePath)],
    options: CopyOptions,
    observer: &mut dyn Observer,
    copied: Copied,
) -> Result<()> {
    let mut copier =
        Copier { files, options, builder: TreeBuilder::new(files, Clash::Overwrite, observer) };
    for (source, target) in pairs {
        copier.copy_tree(source, target, copied)?;
    }
    Ok(())
}

/// One `cp` command, under way.
struct Copier<'a> {
    files: &'a Files,
    options: CopyOptions,
    builder: TreeBuilder<'a>,
}

impl Copier<'_> {
    fn copy_tree(&mut self, source: &ImagePath, target: &ImagePath, copied: Copied) -> Result<()> {
        let top = self.find_source(source)?;
        let mut walk = Walk::new(&*self.files.fs, top, &source.text);
        // The copies of the directories that the walk is inside.
        let mut parents: Vec<InodeNo> = Vec::new();

        while let Some(event) = walk.advance()? {
            match event {
                Event::Damage(error) => return Err(error),
                Event::Node(node) => {
                    // An error names the copy that it is about, and not the top of the tree.
                    let below = node.path.get(source.text.len()..).unwrap_or_default();
                    let below = below.strip_prefix(b"/").unwrap_or(below);
                    let target = &if node.depth == 0 { target.clone() } else { target.join(below) };
                    let slot = match parents.last() {
                        Some(parent) => self.slot_for_child(&node, *parent).about(target)?,
                        None => self.slot_for_top(&node, target).about(target)?,
                    };
                    if !slot.existing.as_ref().is_some_and(Inode::is_directory) {
                        copied(node.path, &target.text);
                    }
                    if let Some(copy) = self.builder.copy_of(self.identity_of(node.inode)) {
                        self.builder.link(slot, copy).about(target)?;
                        continue;
                    }

                    let copy = self.copy_node(&node, slot, target)?;
                    if node.inode.is_directory() {
                        parents.push(copy);
                    } else {
                        self.restore_attributes(node.inode, copy).about(node.path)?;
                    }
                }
                Event::Leave(node) => {
                    if let Some(copy) = parents.pop() {
                        self.restore_attributes(node.inode, copy).about(node.path)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Looks a source up. Unless the copy is recursive, it must be a file whose bytes can be read.
    fn find_source(&self, source: &ImagePath) -> Result<Inode> {
        if self.options.recursive {
            return self.files.resolve(source, Follow::No);
        }

        let file = self.files.resolve(source, Follow::Yes)?;
        ensure!(!file.is_directory(), Fault::Directory { source: source.clone() });
        content::check_readable(&file).about(source)?;
        Ok(file)
    }

    /// Copies one node into a slot at or under `target`. A directory is left empty.
    fn copy_node(&mut self, node: &Node, slot: NameSlot, target: &ImagePath) -> Result<InodeNo> {
        let original = node.inode;
        let mut link_target = Vec::new();
        if original.kind == FileType::Symlink {
            link_target = content::read_link(&*self.files.fs, original).about(node.path)?;
        }
        let new = NewNode {
            kind: original.kind,
            attributes: self.kept_attributes(original),
            umask: 0,
            inherits_acl: !self.options.preserve,
            device: original.device.unwrap_or_default(),
            target: &link_target,
        };

        let copy = self.builder.make(slot, &new, self.identity_of(original)).about(target)?;

        if original.kind == FileType::File
            && let Err(error) = self.builder.copy_contents(original, copy)
        {
            let both = Both::Files { source: node.path.to_vec(), target: target.clone() };
            return Err(error.about(both));
        }
        Ok(copy)
    }

    /// Where the copy of the source itself goes.
    fn slot_for_top(&self, node: &Node, target: &ImagePath) -> Result<NameSlot> {
        let slot = slot_for_copy(self.files, target, node.inode.kind)?;
        check_differs(&slot, node)?;

        let destination = match &slot.existing {
            Some(old) if old.is_directory() => old.number,
            _ => slot.directory,
        };
        self.files.check_outside(destination, node.inode)?;
        Ok(slot)
    }

    /// Where the copy of something under the source goes.
    fn slot_for_child(&self, node: &Node, parent: InodeNo) -> Result<NameSlot> {
        self.files.check_belongs(node, node.parent)?;
        ensure!(is_spellable(node.name), Fault::Unspellable { source: node.path.to_vec() });

        let slot = self.files.slot_in(&self.files.fs.fetch_inode(parent)?, node.name)?;
        check_differs(&slot, node)?;
        Ok(slot)
    }

    /// Filling a copy changes its times, so any that are to be kept are set again once it is full.
    fn restore_attributes(&mut self, original: &Inode, copy: InodeNo) -> Result<()> {
        if !self.options.preserve {
            return Ok(());
        }
        let fs = &*self.files.fs;

        // An ACL that the copy inherited would give it other permissions than its original's.
        for (name, _) in fs.portable_attributes(&fs.fetch_inode(copy)?)? {
            if is_acl(&name) {
                fs.as_change()?.remove_extended_attribute(copy, &name)?;
            }
        }
        self.builder.set_attributes(copy, &self.kept_attributes(original))?;

        let mut extended = fs.portable_attributes(original)?;
        extended.retain(|(name, _)| self.options.preserve_all || is_acl(name));
        self.builder.set_extended(copy, &extended)
    }

    /// The attributes that a copy takes from its original.
    fn kept_attributes(&self, original: &Inode) -> Attributes {
        if !self.options.preserve {
            let mode = original.mode.map(|mode| mode & WITHOUT_SET_ID);
            return Attributes { mode, ..Attributes::default() };
        }

        attributes_of(original)
    }

    /// The key that matches up a file's hard links, if it has several and they are to be kept.
    fn identity_of(&self, original: &Inode) -> Option<Identity> {
        let has_other_names = original.links > Some(1) && !original.is_directory();
        (has_other_names && self.options.preserve_all).then_some(Identity(0, original.number.0))
    }
}

/// Fails if a file would be copied onto itself, which would begin by emptying it.
fn check_differs(slot: &NameSlot, node: &Node) -> Result<()> {
    ensure!(!slot.holds(node.inode.number), Fault::SameFile { source: node.path.to_vec() });
    Ok(())
}
