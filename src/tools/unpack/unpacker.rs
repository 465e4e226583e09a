//! Making each member of an archive in the image.

use std::mem;

use super::UnpackOptions;
use super::fence::{self, Fence};
use super::late::{Lacking, Late, OwnerLookup};
use super::layer::{self, Layer, Whiteout};
use crate::base::{About, Error, InodeNo, Observer, Result, text};
use crate::fs::{Attributes, DEFAULT_ACL, ExtendedAttributes, FileType, Inode, NewNode};
use crate::session::{Files, ImagePath, NameSlot};
use crate::tools::build::{self, Notice, TreeBuilder, is_acl, slot_for_copy};
use crate::tools::tar::{Kind, Member, Reader};

errors! {
    enum Fault {
        Invalid NoFirstName { name: Vec<u8> }
            => "is a hard link to {}, which has not been unpacked", text::quoted(name);
    }
}

/// One `put --tar`, under way.
pub struct Unpacker<'a> {
    files: &'a Files,
    target: &'a ImagePath,
    top: InodeNo,
    builder: TreeBuilder<'a>,
    late: Late,
    strip: usize,
    layer: Option<Layer>,
    /// The path of the latest member's directory, and its inode. The next is likely to share it.
    last_parent: Option<(Vec<u8>, InodeNo)>,
}

impl<'a> Unpacker<'a> {
    pub fn new(
        builder: TreeBuilder<'a>,
        target: &'a ImagePath,
        options: UnpackOptions,
    ) -> Result<Self> {
        let files = builder.files;
        let mut unpacker = Unpacker {
            files,
            target,
            top: files.fs.root(),
            builder,
            late: Late::default(),
            strip: options.strip,
            layer: options.is_layer.then(Layer::default),
            last_parent: None,
        };
        unpacker.top = match files.resolve_directory(target) {
            Err(error) if matches!(error.cause(), Error::NotFound) => {
                let slot = slot_for_copy(files, target, FileType::Directory).about(target)?;
                unpacker.make_plain_directory(slot).about(target)?
            }
            found => found?.number,
        };
        Ok(unpacker)
    }

    pub fn observer(&mut self) -> &mut dyn Observer {
        self.builder.observer
    }

    /// Makes a member, with the data that `reader` is about to give.
    pub fn unpack(&mut self, mut member: Member, reader: &mut Reader) -> Result<()> {
        let name = mem::take(&mut member.name);
        let Some(names) = fence::names_in(&name, self.strip)? else {
            return reader.read_data(&member, &mut |_, _| Ok(()));
        };
        let path = self.target.join(&names.join(&b'/'));
        if name.starts_with(b"/") {
            self.builder.note_once(Notice::LeadingSlash { target: self.target.clone() });
        }
        self.late.learn_names(&member);

        if let Some(whiteout) = self.layer.as_ref().and_then(|_| layer::whiteout_in(&names)) {
            self.white_out(whiteout).about(&path)?;
            return reader.read_data(&member, &mut |_, _| Ok(()));
        }

        let mut slot = self.slot(&names).about(&path)?;
        let is_directory = member.kind == Kind::Inode(FileType::Directory);
        if let Some(layer) = self.layer.as_mut().filter(|_| !names.is_empty())
            && layer.enter(self.files, &mut slot, is_directory, &mut self.late).about(&path)?
        {
            self.last_parent = None;
        }
        let Kind::Inode(kind) = member.kind else {
            return self.link(slot, &member.target).about(&path);
        };

        let existing = slot.existing.as_ref().filter(|old| !self.builder.has_made(old.number));
        if !self.builder.takes_permissions(kind, existing) {
            member.extended.retain(|(name, _)| !is_acl(name));
            member.acl_texts.clear();
            member.extended.extend(self.builder.kept_acl(kind, existing)?);
        }
        let attributes =
            self.builder.choose_attributes(kind, attributes_of(&member), existing, &path);
        if self.is_link_to_directory(kind, &slot, &names)? {
            return Ok(());
        }

        let (device, target) = (member.device, &member.target[..]);
        let node = NewNode { kind, attributes, umask: 0, inherits_acl: false, device, target };
        let inode = self.make(slot, &node).about(&path)?;
        if kind == FileType::File {
            self.fill(inode, &member, reader, &path)?;
        }
        self.give_attributes(inode, member, attributes, &path).about(&path)
    }

    /// Removes what a whiteout hides. If its directory is not there, it hides nothing.
    fn white_out(&mut self, whiteout: Whiteout) -> Result<()> {
        self.last_parent = None;
        let (Some(directory), Some(layer)) = (self.find_directory(whiteout.parents)?, &self.layer)
        else {
            return Ok(());
        };
        layer.apply(self.files, directory, &whiteout, &mut self.late)
    }

    fn find_directory(&self, names: &[&[u8]]) -> Result<Option<InodeNo>> {
        match Fence::new(self.files, self.top).directory(names, &mut |_| Err(Error::NotFound)) {
            Err(Error::NotFound | Error::NotADirectory) => Ok(None),
            found => found.map(Some),
        }
    }

    /// Finds the slot for a member's path, making any missing directories on the way.
    fn slot(&mut self, names: &[&[u8]]) -> Result<NameSlot> {
        let files = self.files;
        let Some((name, parents)) = names.split_last() else {
            let existing = Some(files.fs.fetch_inode(self.top)?);
            return Ok(NameSlot { directory: self.top, name: b".".to_vec(), existing });
        };

        let path = parents.join(&b'/');
        let parent = match &self.last_parent {
            Some((last, parent)) if *last == path => *parent,
            _ => Fence::new(files, self.top)
                .directory(parents, &mut |slot| self.make_plain_directory(slot))?,
        };
        self.last_parent = Some((path, parent));
        files.slot_in(&files.fs.fetch_inode(parent)?, name)
    }

    /// Whether a directory member's name is taken by a symbolic link to a directory inside the
    /// target. Such a link is kept: `lib` may point at `usr/lib`.
    fn is_link_to_directory(&self, kind: FileType, at: &NameSlot, names: &[&[u8]]) -> Result<bool> {
        let is_link = at.existing.as_ref().is_some_and(|old| old.kind == FileType::Symlink);
        if kind != FileType::Directory || !is_link {
            return Ok(false);
        }
        match Fence::new(self.files, self.top).directory(names, &mut |_| Err(Error::NotFound)) {
            Ok(_) => Ok(true),
            Err(Error::NotFound | Error::NotADirectory | Error::Invalid(_)) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Makes a directory that the archive has not described.
    fn make_plain_directory(&mut self, slot: NameSlot) -> Result<InodeNo> {
        let mut node = NewNode::of(FileType::Directory);
        node.attributes =
            self.builder.choose_attributes(node.kind, node.attributes, None, self.target);
        self.make(slot, &node)
    }

    /// Makes an inode in a slot.
    fn make(&mut self, slot: NameSlot, node: &NewNode) -> Result<InodeNo> {
        let replaced = slot
            .existing
            .as_ref()
            .filter(|old| !old.is_directory() || node.kind != FileType::Directory);
        self.forget(replaced, &slot)?;
        self.builder.make(slot, node, None)
    }

    /// Drops what is remembered of a file that is about to lose the name in this slot.
    fn forget(&mut self, replaced: Option<&Inode>, slot: &NameSlot) -> Result<()> {
        let Some(old) = replaced else { return Ok(()) };
        ensure!(old.number != self.top, Error::IsADirectory);
        self.last_parent = None;

        // If the name is only the FAT alias of a file that we made, that file gets another alias
        // and is not removed.
        let loses_name = self.builder.has_given(slot) || !self.builder.has_made(old.number);
        if loses_name && (old.links <= Some(1) || old.is_directory()) {
            self.late.forget(old.number);
        }
        Ok(())
    }

    /// Gives a file the data that `reader` is about to give.
    fn fill(
        &self,
        file: InodeNo,
        member: &Member,
        reader: &mut Reader,
        path: &ImagePath,
    ) -> Result<()> {
        let mut filling = self.builder.fill(file, member.size).about(path)?;
        reader.read_data(member, &mut |offset, bytes| filling.write(offset, bytes).about(path))?;
        filling.finish().about(path)
    }

    /// Gives another name to the file that the archive calls `first`.
    fn link(&mut self, slot: NameSlot, first: &[u8]) -> Result<()> {
        let Some(file) = self.find(first)? else {
            bail!(Fault::NoFirstName { name: first.to_vec() })
        };
        if slot.holds(file.number) {
            return Ok(());
        }

        if self.files.fs.rules().links.most == 1 && file.kind == FileType::File {
            self.builder.note_once(Notice::NoHardLinks { format: self.files.fs.name() });
            let copy = self.make(slot, &NewNode::of(FileType::File))?;
            self.builder.copy_contents(&file, copy)?;
            return self.builder.set_attributes(copy, &build::attributes_of(&file));
        }
        self.forget(slot.existing.as_ref(), &slot)?;
        self.builder.link(slot, file.number)
    }

    /// Finds the file at an archive's path inside the target, if there is one.
    fn find(&self, path: &[u8]) -> Result<Option<Inode>> {
        let names = fence::names_in(path, self.strip)?.unwrap_or_default();
        let Some((name, parents)) = names.split_last() else { return Ok(None) };
        let Some(parent) = self.find_directory(parents)? else { return Ok(None) };
        Ok(self.files.slot_in(&self.files.fs.fetch_inode(parent)?, name)?.existing)
    }

    /// Sets all that can be set now, and leaves the rest for [`Unpacker::finish`].
    fn give_attributes(
        &mut self,
        inode: InodeNo,
        member: Member,
        attributes: Attributes,
        path: &ImagePath,
    ) -> Result<()> {
        let is_directory = member.kind == Kind::Inode(FileType::Directory);
        let Member { extended, acl_texts, .. } = member;
        let (later, now): (ExtendedAttributes, _) =
            extended.into_iter().partition(|(name, _)| name == DEFAULT_ACL);
        self.set(inode, &attributes, &now)?;

        if is_directory || !later.is_empty() || !acl_texts.is_empty() {
            let times = Attributes { mode: None, uid: None, gid: None, ..attributes };
            self.late
                .add(inode, Lacking { path: path.clone(), times, extended: later, acl_texts })?;
        }
        Ok(())
    }

    fn set(
        &mut self,
        inode: InodeNo,
        attributes: &Attributes,
        extended: &ExtendedAttributes,
    ) -> Result<()> {
        self.builder.set_attributes(inode, attributes)?;
        self.builder.set_extended(inode, extended)
    }

    pub fn finish(mut self, lookup: OwnerLookup) -> Result<()> {
        let late = mem::take(&mut self.late);
        late.finish(self.files, lookup, |inode, times, extended| self.set(inode, times, extended))
    }
}

fn attributes_of(member: &Member) -> Attributes {
    Attributes {
        mode: Some(member.mode),
        uid: Some(member.uid),
        gid: Some(member.gid),
        accessed: Some(member.accessed),
        modified: Some(member.modified),
    }
}
