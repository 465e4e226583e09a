//! Which owner and mode each copy gets, and telling the user once of what cannot be kept.

use std::mem::{self, Discriminant};

use super::faults::{Fault, Notice};
use crate::base::clock::Time;
use crate::base::{Observer, Result};
use crate::fs::{ACCESS_ACL, Attributes, DEFAULT_ACL, FileType, Inode, NewNode};
use crate::session::{Files, ImagePath};

/// The owner that the user chose for all the copies. What is `None` comes from each original.
#[derive(Clone, Copy, Default)]
pub struct ChosenOwner {
    pub uid: Option<u32>,
    pub gid: Option<u32>,
}

impl ChosenOwner {
    pub fn is_given(&self) -> bool {
        self.uid.is_some() || self.gid.is_some()
    }
}

/// Decides for one `put` command.
pub struct Keeper<'a> {
    files: &'a Files,
    pub observer: &'a mut dyn Observer,
    owner: ChosenOwner,
    largest_uid: u32,
    largest_gid: u32,
    /// The kinds of notice that have been given. Each is given once.
    noted: Vec<Discriminant<Notice>>,
}

impl<'a> Keeper<'a> {
    /// Fails if the chosen owner is too large for the format.
    pub fn new(
        files: &'a Files,
        owner: ChosenOwner,
        observer: &'a mut dyn Observer,
    ) -> Result<Keeper<'a>> {
        let largest_uid = files.fs.rules().largest_id.unwrap_or(u32::MAX);
        let largest_gid = files.fs.largest_gid().unwrap_or(largest_uid);
        for (what, id, most) in [("uid", owner.uid, largest_uid), ("gid", owner.gid, largest_gid)] {
            ensure!(id <= Some(most), Fault::LargeId { what, format: files.fs.name(), most });
        }

        let noted = Vec::new();
        let mut keeper = Keeper { files, observer, owner, largest_uid, largest_gid, noted };
        if owner.is_given() && files.fs.rules().largest_id.is_none() {
            keeper.note_once(Notice::NoOwners { format: files.fs.name() });
        }
        Ok(keeper)
    }

    /// Whether this is a directory that keeps its owner and mode, though a copy goes into it.
    pub fn spares(&self, existing: Option<&Inode>) -> bool {
        self.owner.is_given() && existing.is_some_and(Inode::is_directory)
    }

    /// The attributes for a copy of something that has `original`. `existing` is at its path now.
    pub fn attributes(
        &mut self,
        kind: FileType,
        original: Attributes,
        existing: Option<&Inode>,
        path: &ImagePath,
    ) -> Attributes {
        // A build that is to be repeatable has no time later than its own.
        let clock = &self.files.environment().clock;
        let clamp = |time: Time| if clock.is_fixed() { time.min(clock.now()) } else { time };
        let (accessed, modified) = (original.accessed.map(clamp), original.modified.map(clamp));
        let original = Attributes { accessed, modified, ..original };

        if self.spares(existing) {
            return Attributes { mode: None, uid: None, gid: None, ..original };
        }
        let uid = self.storable(self.owner.uid.or(original.uid), self.largest_uid);
        let gid = self.storable(self.owner.gid.or(original.gid), self.largest_gid);

        if let Some(&Inode { uid: Some(old_uid), gid: Some(old_gid), .. }) = existing
            && (old_uid, old_gid) != (uid, gid)
            && !self.owner.is_given()
        {
            let (path, old, new) = (path.clone(), (old_uid, old_gid), (uid, gid));
            self.note_once(Notice::OwnerChanged { path, old, new });
        }

        // A format with no directories is not expected to hold a whole tree faithfully.
        let rules = self.files.fs.rules();
        let is_plain = original.mode == NewNode::of(kind).attributes.mode && (uid, gid) == (0, 0);
        if rules.kinds.subdirectories && rules.largest_id.is_none() && !is_plain {
            self.note_once(Notice::NoOwners { format: self.files.fs.name() });
        }
        Attributes { uid: Some(uid), gid: Some(gid), ..original }
    }

    /// A uid or gid, or 0 if it is over the `most` that the format holds.
    fn storable(&mut self, id: Option<u32>, most: u32) -> u32 {
        if id <= Some(most) {
            return id.unwrap_or_default();
        }
        self.note_once(Notice::LargeOwner { format: self.files.fs.name(), most });
        0
    }

    pub fn note_once(&mut self, notice: Notice) {
        if !self.noted.contains(&mem::discriminant(&notice)) {
            self.noted.push(mem::discriminant(&notice));
            self.observer.note(notice.into());
        }
    }
}

/// Whether an extended attribute is an ACL, and so goes with the mode.
pub fn is_acl(name: &[u8]) -> bool {
    name == ACCESS_ACL || name == DEFAULT_ACL
}
