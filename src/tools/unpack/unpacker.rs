//! Making each member of an archive in the image.

use std::mem;

use rustc_hash::FxHashSet;

use super::fence::{self, Fence};
use super::late::{Lacking, Late, OwnerLookup};
use crate::base::{About, Error, InodeNo, MIB, Observer, Result, is_zero};
use crate::fs::{Attributes, DEFAULT_ACL, ExtendedAttributes, FileType, Inode, NewNode, content};
use crate::session::{Files, ImagePath, NameSlot};
use crate::tools::build::extended::AttributeCarrier;
use crate::tools::build::faults::{Fault, Notice};
use crate::tools::build::keeper::{Keeper, is_acl};
use crate::tools::tar::{Kind, Member, Reader};

/// One `put --tar`, under way.
pub struct Unpacker<'a> {
    files: &'a Files,
    target: &'a ImagePath,
    top: InodeNo,
    keeper: Keeper<'a>,
    carrier: AttributeCarrier,
    late: Late,
    /// The inodes that this command has made, and the names that it has given, each in its
    /// directory.
    made: FxHashSet<InodeNo>,
    given_names: FxHashSet<(InodeNo, Vec<u8>)>,
    /// The path of the latest member's directory, and its inode. The next is likely to share it.
    last_parent: Option<(Vec<u8>, InodeNo)>,
}

impl<'a> Unpacker<'a> {
    pub fn new(files: &'a Files, target: &'a ImagePath, keeper: Keeper<'a>) -> Result<Self> {
        let mut unpacker = Unpacker {
            files,
            target,
            top: files.fs.root(),
            keeper,
            carrier: AttributeCarrier::default(),
            late: Late::default(),
            made: FxHashSet::default(),
            given_names: FxHashSet::default(),
            last_parent: None,
        };
        unpacker.top = match files.resolve_directory(target) {
            Err(error) if matches!(error.cause(), Error::NotFound) => {
                let slot = files.slot_for_copy(target, FileType::Directory).about(target)?;
                unpacker.make_plain_directory(slot).about(target)?
            }
            found => found?.number,
        };
        Ok(unpacker)
    }

    pub fn observer(&mut self) -> &mut dyn Observer {
        self.keeper.observer
    }

    /// Makes a member, with the data that `reader` is about to give.
    pub fn unpack(&mut self, mut member: Member, reader: &mut Reader) -> Result<()> {
        let name = mem::take(&mut member.name);
        let names = fence::names_in(&name)?;
        let path = self.target.join(&names.join(&b'/'));
        if name.starts_with(b"/") {
            self.keeper.note_once(Notice::LeadingSlash { target: self.target.clone() });
        }
        self.late.learn_names(&member);

        let slot = self.slot(&names).about(&path)?;
        let Kind::Inode(kind) = member.kind else {
            return self.link(slot, &member.target).about(&path);
        };

        let existing = slot.existing.as_ref().filter(|old| !self.made.contains(&old.number));
        if self.keeper.spares(existing) {
            member.extended.retain(|(name, _)| !is_acl(name));
            member.acl_texts.clear();
        }
        let attributes = self.keeper.attributes(kind, attributes_of(&member), existing, &path);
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

    /// Where these names lead. The directories on the way are made if need be.
    fn slot(&mut self, names: &[&[u8]]) -> Result<NameSlot> {
        let files = self.files;
        let Some((name, parents)) = names.split_last() else {
            let existing = Some(files.fs.inode(self.top)?);
            return Ok(NameSlot { directory: self.top, name: b".".to_vec(), existing });
        };

        let path = parents.join(&b'/');
        let parent = match &self.last_parent {
            Some((last, parent)) if *last == path => *parent,
            _ => Fence::new(files, self.top)
                .directory(parents, &mut |slot| self.make_plain_directory(slot))?,
        };
        self.last_parent = Some((path, parent));
        files.slot_in(&files.fs.inode(parent)?, name)
    }

    /// Where a directory is to go, a link to one inside the target stays: `lib` may be `usr/lib`.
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
        node.attributes = self.keeper.attributes(node.kind, node.attributes, None, self.target);
        self.make(slot, &node)
    }

    /// Makes an inode in a slot. Only a directory is ever reused, since an old file may have other
    /// names outside the target.
    fn make(&mut self, mut slot: NameSlot, node: &NewNode) -> Result<InodeNo> {
        if let Some(old) = &slot.existing
            && old.is_directory()
            && node.kind == FileType::Directory
            && !(self.made.contains(&old.number) && self.files.fs.free_alias(slot.at())?)
        {
            return Ok(old.number);
        }
        if node.kind == FileType::Directory {
            slot.existing.take_if(|old| old.is_directory());
        }
        self.vacate(&mut slot)?;
        let inode = self.files.create_at(&slot, node)?;
        self.made.insert(inode);
        Ok(inode)
    }

    /// Takes away what has the name. As in tar, a later member replaces an earlier one.
    fn vacate(&mut self, slot: &mut NameSlot) -> Result<()> {
        let is_new_name = self.given_names.insert((slot.directory, slot.name.clone()));
        let Some(old) = slot.existing.take() else { return Ok(()) };
        // A short name that the format made up for an earlier member gives way.
        if is_new_name && self.made.contains(&old.number) && self.files.fs.free_alias(slot.at())? {
            return Ok(());
        }
        // We made it under another spelling, as `A` is to `a` on FAT.
        ensure!(!is_new_name || !self.made.contains(&old.number), Fault::SameName);

        if old.links <= Some(1) || old.is_directory() {
            self.late.forget(old.number);
        }
        self.last_parent = None;
        // As in tar, an empty directory gives way too.
        ensure!(old.number != self.top, Error::IsADirectory);
        self.files.unlink(slot.at(), &old).map_err(|error| match error {
            Error::NotEmpty => Error::IsADirectory,
            other => other,
        })
    }

    fn fill(
        &mut self,
        file: InodeNo,
        member: &Member,
        reader: &mut Reader,
        path: &ImagePath,
    ) -> Result<()> {
        let files = self.files;
        files.check_size(member.size).about(path)?;

        let mut end = 0;
        reader.read_data(member, &mut |offset, bytes| {
            // A format without holes fills the gap with zeros.
            if offset > end && !files.fs.rules().space.holes {
                files.truncate(file, offset).about(path)?;
            }
            end = offset + bytes.len() as u64;
            files.write_all(file, offset, bytes).about(path)
        })?;
        if end < member.size {
            files.truncate(file, member.size).about(path)?;
        }
        Ok(())
    }

    /// Gives another name to the file that the archive calls `first`.
    fn link(&mut self, mut slot: NameSlot, first: &[u8]) -> Result<()> {
        let Some(file) = self.find(first)? else {
            bail!(Fault::NoFirstName { name: first.to_vec() })
        };
        if slot.holds(file.number) {
            return Ok(());
        }

        if self.files.fs.rules().links.most == 1 && file.kind == FileType::File {
            self.keeper.note_once(Notice::NoHardLinks { format: self.files.fs.name() });
            return self.copy(&file, slot);
        }
        self.vacate(&mut slot)?;
        self.files.link_at(&slot, &file)
    }

    /// What has this name inside the target.
    fn find(&self, path: &[u8]) -> Result<Option<Inode>> {
        let names = fence::names_in(path)?;
        let Some((name, parents)) = names.split_last() else { return Ok(None) };
        match Fence::new(self.files, self.top).directory(parents, &mut |_| Err(Error::NotFound)) {
            Err(Error::NotFound) => Ok(None),
            parent => Ok(self.files.slot_in(&self.files.fs.inode(parent?)?, name)?.existing),
        }
    }

    /// Stands in for a hard link, on a format that has none.
    fn copy(&mut self, file: &Inode, slot: NameSlot) -> Result<()> {
        let Inode { mode, uid, gid, accessed, modified, .. } = *file;
        let copy = self.make(slot, &NewNode::of(FileType::File))?;

        for offset in (0..file.size).step_by(MIB as usize) {
            let bytes = content::read(&*self.files.fs, file, offset..offset + MIB)?;
            if !is_zero(&bytes) || !self.files.fs.rules().space.holes {
                self.files.write_all(copy, offset, &bytes)?;
            }
        }
        self.files.truncate(copy, file.size)?;
        self.set(copy, &Attributes { mode, uid, gid, accessed, modified }, &Vec::new())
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
        // The root of a flat format has no inode to keep them in.
        let fs = &self.files.fs;
        if inode == fs.root() && !fs.rules().kinds.subdirectories {
            return Ok(());
        }
        fs.set_attributes(inode, attributes)?;
        let given = attributes.modified.map(|time| time.seconds);
        if self.files.time_stored_instead(inode, given)?.is_some() {
            self.keeper.note_once(Notice::TimeOutOfRange { format: self.files.fs.name() });
        }
        self.carrier.carry(self.files, extended, inode, self.keeper.observer)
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
