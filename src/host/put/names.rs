//! The first half of `put`: making every name and inode. Regular files are left empty.

use std::fs;
use std::path::{Path, PathBuf};

use super::data::Unfilled;
use super::scanner::{self, Found};
use super::source::{HostNode, PendingFile};
use crate::base::clock::Time;
use crate::base::{About, InodeNo, Result, host_path};
use crate::fs::{Attributes, FileType, Inode, NewNode};
use crate::host::platform;
use crate::session::{Files, Follow, ImagePath, NameSlot};
use crate::tools::build::{Identity, Notice, TreeBuilder, is_acl, slot_for_copy};

/// A directory in the image that copies are going into.
struct Parent {
    number: InodeNo,
    path: ImagePath,
}

/// Makes the names for one `put` command.
pub struct NameMaker<'a> {
    files: &'a Files,
    builder: TreeBuilder<'a>,
    follow: Follow,
    unfilled: Unfilled,
}

impl<'a> NameMaker<'a> {
    pub fn new(builder: TreeBuilder<'a>, follow: Follow) -> NameMaker<'a> {
        NameMaker { files: builder.files, builder, follow, unfilled: Unfilled::default() }
    }

    /// Fills the files, now that all the names are made.
    pub fn fill(mut self) -> Result<()> {
        self.unfilled.fill(&mut self.builder)
    }

    /// Makes `path` for a source, and the names for all that is under it.
    pub fn make_tree(&mut self, node: HostNode, path: &ImagePath) -> Result<()> {
        let source = node.path.clone();
        let slot = slot_for_copy(self.files, path, node.kind()).about(path)?;

        if let Some(directory) = self.make_node(node, slot, path)? {
            self.make_children(&source, directory, path)?;
        }
        Ok(())
    }

    /// Makes the names for all that is under a host directory, in `directory`, which is at `path`.
    pub fn make_children(
        &mut self,
        source: &Path,
        directory: InodeNo,
        path: &ImagePath,
    ) -> Result<()> {
        let files = self.files;
        let top = Parent { number: directory, path: path.clone() };
        // The directories under the top that lead to the entry at hand.
        let mut parents: Vec<Parent> = Vec::new();

        scanner::scan(source, self.follow, &files.environment().cancel, &mut |found| {
            let Found { node, depth } = found;
            parents.truncate(depth);
            let parent = parents.last().unwrap_or(&top);

            let path = parent.path.join(&node.name());
            let slot =
                files.slot_in(&files.fs.fetch_inode(parent.number)?, &node.name()).about(&path)?;
            if let Some(number) = self.make_node(node, slot, &path)? {
                parents.push(Parent { number, path });
            }
            Ok(())
        })
    }

    /// Makes one name. Returns its inode if it is a directory.
    fn make_node(
        &mut self,
        node: HostNode,
        slot: NameSlot,
        path: &ImagePath,
    ) -> Result<Option<InodeNo>> {
        let identity = self.shared_identity(&node);
        if let Some(copy) = self.builder.copy_of(identity) {
            self.builder.link(slot, copy).about(path)?;
            return Ok(None);
        }

        let copy = self.make_inode(&node, slot, identity, path)?;

        match node.kind() {
            FileType::Directory => return Ok(Some(copy)),
            FileType::File => {
                self.files.check_size(node.metadata.len()).about(path)?;
                let keep_holes = node.details.may_have_holes && self.files.fs.rules().space.holes;
                self.unfilled.add_data(PendingFile::new(node, copy, keep_holes)?);
            }
            _ => {}
        }
        Ok(None)
    }

    /// The host's device and inode numbers for a file with several names, so that its other names
    /// become hard links. `None` if the format has no hard links.
    fn shared_identity(&self, node: &HostNode) -> Option<Identity> {
        let has_other_names = node.details.links > 1 && node.kind() != FileType::Directory;
        if has_other_names && self.files.fs.rules().links.most > 1 {
            node.details.identity.map(|(device, inode)| Identity(device, inode))
        } else {
            None
        }
    }

    /// Makes the inode for a copy, or reuses the one that is in the slot.
    fn make_inode(
        &mut self,
        node: &HostNode,
        slot: NameSlot,
        identity: Option<Identity>,
        path: &ImagePath,
    ) -> Result<InodeNo> {
        let kind = node.kind();
        let mut points_to = PathBuf::new();
        if kind == FileType::Symlink {
            points_to = fs::read_link(&node.path).about(&node.path)?;
        }

        let existing = slot
            .existing
            .as_ref()
            .filter(|old| !old.is_directory() || !self.builder.has_made(old.number));
        let takes_acls = self.builder.takes_permissions(kind, existing);
        let original = self.attributes_of(node, existing);
        let attributes = self.builder.choose_attributes(kind, original, existing, path);

        let target = &host_path::with_slashes(&points_to);
        let new = NewNode {
            kind,
            attributes,
            umask: 0,
            // A copied tree keeps its own ACLs. A lone file inherits its new directory's.
            inherits_acl: kind != FileType::Directory && !self.builder.is_copy(slot.directory),
            device: node.device(),
            target,
        };
        let copy = self.builder.make(slot, &new, identity).about(path)?;

        self.unfilled.add_attributes(copy, attributes);
        match node.extended.clone() {
            Ok(mut extended) => {
                extended.retain(|(name, _)| takes_acls || !is_acl(name));
                self.unfilled.add_extended(copy, extended);
            }
            Err(why) => self.builder.note_once(Notice::UnreadableAttributes { why }),
        }
        self.note_lost_links(node);
        Ok(copy)
    }

    /// Warns if a file has several names and the format has subdirectories but no hard links.
    fn note_lost_links(&mut self, node: &HostNode) {
        let rules = self.files.fs.rules();
        let has_other_names = node.details.links > 1 && node.kind() != FileType::Directory;
        if rules.kinds.subdirectories && rules.links.most == 1 && has_other_names {
            self.builder.note_once(Notice::NoHardLinks { format: self.files.fs.name() });
        }
    }

    fn attributes_of(&self, node: &HostNode, existing: Option<&Inode>) -> Attributes {
        let modified = node.metadata.modified().ok().map(Time::from_system);
        // Reading a file changes its access time, which would make the image unrepeatable.
        let accessed = if self.files.environment().clock.is_fixed() {
            modified
        } else {
            node.metadata.accessed().ok().map(Time::from_system)
        };

        // A host without modes and owners has none to put in place of those in the image.
        if !platform::HAS_MODES
            && let Some(old) = existing.filter(|old| old.kind == node.kind())
        {
            return Attributes { mode: old.mode, uid: old.uid, gid: old.gid, accessed, modified };
        }
        Attributes {
            mode: Some(node.details.mode),
            uid: Some(node.details.uid),
            gid: Some(node.details.gid),
            accessed,
            modified,
        }
    }
}
