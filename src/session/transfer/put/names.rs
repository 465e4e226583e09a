//! The first half of `put`: making every name and inode. Regular files are left empty.

use std::fs;
use std::mem::{self, Discriminant};
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use super::data::Unfilled;
use super::faults::Notice;
use super::scanner::{self, Found};
use super::source::{HostNode, PendingFile};
use crate::base::clock::Time;
use crate::base::{About, InodeNo, Observer, Result};
use crate::fs::{Attributes, FileType, NewNode};
use crate::session::files::{Files, ImagePath, NameSlot, Names, Received};

/// The host's device and inode numbers, which are equal for two names of one file.
type Identity = (u64, u64);

/// A directory in the image that copies are going into.
struct Parent {
    number: InodeNo,
    path: ImagePath,
}

/// Makes the names for one `put` command.
pub struct NameMaker<'a> {
    files: &'a Files,
    observer: &'a mut dyn Observer,
    received: Received<'a>,
    /// For each host file with several names, its copy.
    copies: FxHashMap<Identity, InodeNo>,
    /// The kinds of notice that have been given. Each is given once.
    noted: Vec<Discriminant<Notice>>,
    unfilled: Unfilled,
}

impl<'a> NameMaker<'a> {
    pub fn new(files: &'a Files, observer: &'a mut dyn Observer) -> NameMaker<'a> {
        NameMaker {
            files,
            observer,
            received: Received::new(&*files.fs),
            copies: FxHashMap::default(),
            noted: Vec::new(),
            unfilled: Unfilled::default(),
        }
    }

    /// What remains to be done, now that all the names are made.
    pub fn finish(self) -> Unfilled {
        self.unfilled
    }

    /// Makes `path` for a source, and the names for all that is under it.
    pub fn make_tree(&mut self, node: HostNode, path: &ImagePath) -> Result<()> {
        let source = node.path.clone();
        let slot = self.files.slot_for_copy(path, node.kind()).about(path)?;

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

        scanner::scan(source, &files.environment().cancel, &mut |found| {
            let Found { node, depth } = found;
            parents.truncate(depth);
            let parent = parents.last().unwrap_or(&top);

            let path = parent.path.join(node.name());
            let slot = files.slot_in(&files.fs.inode(parent.number)?, node.name()).about(&path)?;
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
        if let Some(identity) = identity
            && let Some(&copy) = self.copies.get(&identity)
        {
            self.files.receive_link(slot, copy, &mut self.received).about(path)?;
            return Ok(None);
        }

        let names = if identity.is_some() { Names::Several } else { Names::One };
        let copy = self.make_inode(&node, slot, names, path)?;
        if let Some(identity) = identity {
            self.copies.insert(identity, copy);
        }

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

    /// How to know this file again, if it has other names and the format has hard links.
    fn shared_identity(&self, node: &HostNode) -> Option<Identity> {
        let has_other_names = node.details.links > 1 && node.kind() != FileType::Directory;
        if has_other_names && self.files.fs.rules().links.most > 1 {
            node.details.identity
        } else {
            None
        }
    }

    /// Makes the inode for a copy, or reuses the one that is in the slot.
    fn make_inode(
        &mut self,
        node: &HostNode,
        slot: NameSlot,
        names: Names,
        path: &ImagePath,
    ) -> Result<InodeNo> {
        let kind = node.kind();
        let mut points_to = PathBuf::new();
        if kind == FileType::Symlink {
            points_to = fs::read_link(&node.path).about(&node.path)?;
        }

        let attributes = self.attributes_of(node);
        let target = points_to.as_os_str().as_encoded_bytes();
        let new = NewNode { kind, attributes, umask: 0, device: node.device(), target };
        let copy = self.files.receive(slot, &new, names, &mut self.received).about(path)?;

        self.unfilled.add_attributes(copy, attributes);
        match &node.extended {
            Ok(extended) => self.unfilled.add_extended(copy, extended),
            Err(why) => self.note_once(Notice::UnreadableAttributes { why: why.clone() }),
        }
        self.note_losses(node);
        Ok(copy)
    }

    /// Tells of what a format that holds whole trees cannot keep of this file.
    fn note_losses(&mut self, node: &HostNode) {
        let format = self.files.fs.name();
        let rules = self.files.fs.rules();
        if !rules.kinds.subdirectories {
            return;
        }

        let details = &node.details;
        let is_plain = Some(details.mode) == NewNode::of(node.kind()).attributes.mode
            && (details.uid, details.gid) == (0, 0);
        if rules.largest_id.is_none() && !is_plain {
            self.note_once(Notice::NoOwners { format });
        }
        if rules.links.most == 1 && details.links > 1 && node.kind() != FileType::Directory {
            self.note_once(Notice::NoHardLinks { format });
        }
    }

    fn note_once(&mut self, notice: Notice) {
        if !self.noted.contains(&mem::discriminant(&notice)) {
            self.noted.push(mem::discriminant(&notice));
            self.observer.note(notice.into());
        }
    }

    fn attributes_of(&mut self, node: &HostNode) -> Attributes {
        let modified = node.metadata.modified().ok().map(Time::from_system);
        // Reading a file changes its access time, which would make the image unrepeatable.
        let accessed = if self.files.environment().clock.is_fixed() {
            modified
        } else {
            node.metadata.accessed().ok().map(Time::from_system)
        };

        let most = self.files.fs.rules().largest_id.unwrap_or(u32::MAX);
        let most_gid = self.files.fs.largest_gid().unwrap_or(most);
        Attributes {
            mode: Some(node.details.mode),
            uid: Some(self.storable_id(node.details.uid, most)),
            gid: Some(self.storable_id(node.details.gid, most_gid)),
            accessed,
            modified,
        }
    }

    /// A uid or gid, or 0 if it is over the `most` that the format holds. The user is told once.
    fn storable_id(&mut self, id: u32, most: u32) -> u32 {
        if id <= most {
            return id;
        }
        self.note_once(Notice::LargeOwner { format: self.files.fs.name(), most });
        0
    }
}
