//! What has to wait until the whole archive is unpacked.
//!
//! A directory's times and default ACL are set last: unpacking into it would change the times, and
//! its files would inherit the ACL. An ACL that came as text waits too, since it may name a user
//! whose uid only a later member gives.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::base::{About, InodeNo, MIB, Result, text};
use crate::fs::{Attributes, ExtendedAttributes};
use crate::session::{Files, ImagePath};
use crate::tools::tar::Member;
use crate::tools::tar::acl::{self, IdKind};

const MOST_BYTES: u64 = 256 * MIB;
/// The most user and group names that are remembered. Names over `LONGEST_NAME` are skipped.
const MOST_NAMES: usize = 65_536;
const LONGEST_NAME: usize = 256;

errors! {
    enum Fault {
        Limit TooMuch
            => "the archive's directories and ACLs are over the limit of {}",
                text::size(MOST_BYTES);
        Invalid UnknownName { name: Vec<u8> }
            => "its ACL names {}, whose number neither the archive nor the image gives; make the \
                archive with `tar --acls --xattrs`, which keeps the numbers", text::quoted(name);
    }
}

/// Looks up `USER` or `:GROUP` in the image, as `chown` does.
pub type OwnerLookup<'a> = &'a dyn Fn(&[u8]) -> Result<Attributes>;

/// The times, extended attributes and ACLs that are still to be set on one inode.
pub struct Lacking {
    pub path: ImagePath,
    pub times: Attributes,
    pub extended: ExtendedAttributes,
    pub acl_texts: ExtendedAttributes,
}

#[derive(Default)]
pub struct Late {
    /// The inodes that wait, sorted by number so that one archive always gives the same image.
    waiting: BTreeMap<InodeNo, Lacking>,
    bytes: u64,
    ids: FxHashMap<(IdKind, Vec<u8>), u32>,
}

impl Late {
    pub fn add(&mut self, inode: InodeNo, lacking: Lacking) -> Result<()> {
        self.bytes += lacking.path.text.len() as u64;
        for (name, value) in lacking.extended.iter().chain(&lacking.acl_texts) {
            self.bytes += (name.len() + value.len()) as u64;
        }
        ensure!(self.bytes <= MOST_BYTES, Fault::TooMuch);
        self.waiting.insert(inode, lacking);
        Ok(())
    }

    /// Drops an inode that has been freed.
    pub fn forget(&mut self, inode: InodeNo) {
        self.waiting.remove(&inode);
    }

    /// Remembers what a member's owner and group were called.
    pub fn learn_names(&mut self, member: &Member) {
        let both =
            [(IdKind::User, &member.user, member.uid), (IdKind::Group, &member.group, member.gid)];
        for (kind, name, id) in both {
            if (1..=LONGEST_NAME).contains(&name.len()) && self.ids.len() < MOST_NAMES {
                self.ids.insert((kind, name.clone()), id);
            }
        }
    }

    /// Calls `set` with the times and extended attributes of each waiting inode.
    pub fn finish(
        mut self,
        files: &Files,
        lookup: OwnerLookup,
        mut set: impl FnMut(InodeNo, &Attributes, &ExtendedAttributes) -> Result<()>,
    ) -> Result<()> {
        for (inode, lacking) in std::mem::take(&mut self.waiting) {
            files.environment().cancel.check()?;
            let Lacking { path, times, mut extended, acl_texts } = lacking;
            for (name, text) in acl_texts {
                let value = acl::from_text(&text, &mut |kind, who| self.id_of(kind, who, lookup));
                extended.push((name, value.about(&path)?));
            }
            set(inode, &times, &extended).about(&path)?;
        }
        Ok(())
    }

    fn id_of(&mut self, kind: IdKind, name: &[u8], lookup: OwnerLookup) -> Result<u32> {
        let key = (kind, name.to_vec());
        if let Some(id) = self.ids.get(&key) {
            return Ok(*id);
        }

        let found = match kind {
            IdKind::User => lookup(name).map(|owner| owner.uid),
            IdKind::Group => lookup(&[b":", name].concat()).map(|owner| owner.gid),
        };
        match found {
            Ok(Some(id)) => Ok(*self.ids.entry(key).or_insert(id)),
            Err(error) if error.stops_command() => Err(error),
            _ => bail!(Fault::UnknownName { name: key.1 }),
        }
    }
}
