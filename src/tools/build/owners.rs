//! Which owner, mode and times a file gets that comes from the host or from an archive.

use super::notices::Notice;
use super::{TreeBuilder, is_acl};
use crate::base::Result;
use crate::base::clock::Time;
use crate::fs::{Attributes, ExtendedAttributes, FileType, Inode, NewNode};
use crate::session::ImagePath;

errors! {
    enum Fault {
        Limit LargeId { what: &'static str, format: &'static str, most: u32 }
            => "a {what} on {format} is at most {most}";
    }
}

/// The owner and mode that the user chose for the copies. What is `None` comes from each original.
#[derive(Clone, Copy, Default)]
pub struct ChosenOwner {
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    /// For regular files only.
    pub mode: Option<u16>,
    /// Whether a copy that replaces a file takes that one's owner and mode, before all else.
    pub keeps_old: bool,
    /// An original's uid and gid that become root's.
    pub as_root: Option<(u32, u32)>,
}

impl ChosenOwner {
    pub fn is_given(&self) -> bool {
        self.uid.is_some() || self.gid.is_some()
    }
}

impl TreeBuilder<'_> {
    /// Sets the owner for every copy. Fails if the uid or gid is too large for the format.
    pub fn with_owner(mut self, owner: ChosenOwner) -> Result<Self> {
        let format = self.files.fs.name();
        let (largest_uid, largest_gid) = self.largest_ids();
        for (what, id, most) in [("uid", owner.uid, largest_uid), ("gid", owner.gid, largest_gid)] {
            ensure!(id <= Some(most), Fault::LargeId { what, format, most });
        }

        if (owner.is_given() || owner.mode.is_some()) && self.files.fs.rules().largest_id.is_none()
        {
            self.note_once(Notice::NoOwners { format });
        }
        self.owner = owner;
        Ok(self)
    }

    /// The largest uid and gid that the format holds.
    fn largest_ids(&self) -> (u32, u32) {
        let largest_uid = self.files.fs.rules().largest_id.unwrap_or(u32::MAX);
        (largest_uid, self.files.fs.largest_gid().unwrap_or(largest_uid))
    }

    /// Whether a copy has its original's permissions, and so its ACLs too.
    pub fn takes_permissions(&self, kind: FileType, existing: Option<&Inode>) -> bool {
        !self.spares(existing) && (kind != FileType::File || self.owner.mode.is_none())
    }

    /// The ACL of a file that is to be unlinked and yet keep its mode. Without it, the mode's group
    /// bits would go to the whole group.
    pub fn kept_acl(&self, kind: FileType, existing: Option<&Inode>) -> Result<ExtendedAttributes> {
        let is_kept =
            |old: &&Inode| self.owner.keeps_old && old.kind == kind && !old.is_directory();
        let Some(old) = existing.filter(is_kept) else { return Ok(Vec::new()) };
        let mut extended = self.files.fs.portable_attributes(old)?;
        extended.retain(|(name, _)| is_acl(name));
        Ok(extended)
    }

    /// Whether `existing` keeps its owner and mode. A directory does if the user chose an owner.
    fn spares(&self, existing: Option<&Inode>) -> bool {
        existing
            .is_some_and(|old| self.owner.keeps_old || self.owner.is_given() && old.is_directory())
    }

    /// Chooses a copy's attributes from its original's. `existing` is the file now at `path`.
    pub fn choose_attributes(
        &mut self,
        kind: FileType,
        original: Attributes,
        existing: Option<&Inode>,
        path: &ImagePath,
    ) -> Attributes {
        // With a fixed clock, later times are lowered to it, so that builds are repeatable.
        let clock = &self.files.environment().clock;
        let clamp = |time: Time| if clock.is_fixed() { time.min(clock.now()) } else { time };
        let (accessed, modified) = (original.accessed.map(clamp), original.modified.map(clamp));
        let mode = self.owner.mode.filter(|_| kind == FileType::File).or(original.mode);
        let original = Attributes { mode, accessed, modified, ..original };

        if let Some(old) = existing.filter(|_| self.spares(existing)) {
            if old.is_directory() && kind == FileType::Directory {
                return Attributes { mode: None, uid: None, gid: None, ..original };
            }
            // The mode of a link or a device would be wrong for a file of another kind.
            let mode = if old.kind == kind { old.mode } else { mode };
            return Attributes { mode, uid: old.uid, gid: old.gid, ..original };
        }
        let (largest_uid, largest_gid) = self.largest_ids();
        let (user, group) = self.owner.as_root.unzip();
        let uid = self.owner.uid.or(original.uid.filter(|uid| Some(*uid) != user));
        let gid = self.owner.gid.or(original.gid.filter(|gid| Some(*gid) != group));
        let (uid, gid) = (self.storable(uid, largest_uid), self.storable(gid, largest_gid));

        if let Some(&Inode { uid: Some(old_uid), gid: Some(old_gid), .. }) = existing
            && (old_uid, old_gid) != (uid, gid)
            && !self.owner.is_given()
        {
            let (path, old, new) = (path.clone(), (old_uid, old_gid), (uid, gid));
            self.note_once(Notice::OwnerChanged { path, old, new });
        }

        // Warn that owners and modes are lost, except on a format without subdirectories, which is
        // not expected to keep them.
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
}
