//! An OVA is an exported virtual machine: a tar archive of its description and its disks.
//!
//! ```text
//! | header | machine.ovf | header | disk1.vmdk | header | disk2.vmdk.gz | header | machine.mf |
//! ```
//!
//! tar stores each `member` in one piece, so a disk is read where it lies. Any other tar archive
//! that holds a disk opens in the same way.

mod listing;
mod member;

use std::collections::BTreeSet;
use std::rc::Rc;

pub use member::Member;

use super::named::{NamedFile, Nearby, Surroundings};
use super::{registry, vmdk};
use crate::base::device::Device;
use crate::base::{Advice, ByteOffset, Cancel, Error, Message, Result, tar, text};

const DISK_ENDINGS: [&str; 8] =
    [".vmdk", ".vdi", ".qcow2", ".qcow", ".vhd", ".vhdx", ".img", ".raw"];
const PACKED_ENDINGS: [&str; 3] = [".gz", ".xz", ".zst"];
const MOST_DISKS_LISTED: usize = 16;

errors! {
    pub enum Fault {
        Invalid NoDisks => "is not an OVA or another tar archive with disks to choose from";
        Invalid NoSuchDisk { wanted: Vec<u8>, disks: String }
            => "has no disk {}; it holds {disks}", text::quoted(wanted);
        ReadOnly NotWritable [Advice::UseScratchThenSave] => "a disk in an archive is read-only";
        Unsupported Snapshot => "is a snapshot of another disk; unpack the archive with tar";
        Unsupported Holes => "is stored without its holes; unpack the archive with tar";
    }
}
messages! {
    enum Notice {
        Several { number: usize, disks: String } [Advice::ChooseDisk]
            => "opened disk {number} of those in the archive: {disks}";
        Guessed { name: Vec<u8> } => "opened {}, the only disk in the archive", text::quoted(name);
    }
}

/// The regular files in a tar archive.
pub struct Archive {
    members: Vec<Rc<Member>>,
}

impl Archive {
    /// Lists `file`, which has no members unless it is a tar archive.
    pub fn read(
        file: &Rc<dyn Device>,
        cancel: &Cancel,
        notices: &mut Vec<Message>,
    ) -> Result<Archive> {
        let first = file.read_up_to(ByteOffset(0), tar::BLOCK)?.try_into().map(tar::Header);
        let is_tar = first.is_ok_and(|header| header.has_magic() && header.is_sound());
        let members = if is_tar { listing::read(file, cancel, notices)? } else { Vec::new() };
        Ok(Archive { members: members.into_iter().map(Rc::new).collect() })
    }

    /// The disk with the `wanted` name or number, or else the first, if there is any.
    pub fn choose(
        &self,
        wanted: Option<&[u8]>,
        cancel: &Cancel,
        notices: &mut Vec<Message>,
    ) -> Result<Option<Rc<Member>>> {
        let disks = self.disks(cancel)?;
        let chosen = match wanted {
            Some(wanted) => self.find(wanted, &disks)?,
            None if disks.is_empty() => return Ok(None),
            None => disks[0].clone(),
        };
        ensure!(!chosen.lacks_holes, Error::from(Fault::Holes).about(&chosen.name[..]));

        let is_ova = self.members.iter().any(|member| has_ending(&member.name, ".ovf"));
        if wanted.is_none() && disks.len() > 1 {
            notices.push(Notice::Several { number: 1, disks: list(&disks) }.into());
        } else if wanted.is_none() && !is_ova && self.members.len() > 1 {
            notices.push(Notice::Guessed { name: chosen.name.clone() }.into());
        }
        Ok(Some(chosen))
    }

    /// A number counts the disks from 1. A name may be that of any member, with or without its
    /// folders.
    fn find(&self, wanted: &[u8], disks: &[Rc<Member>]) -> Result<Rc<Member>> {
        let numbered = tar::decimal::<usize>(wanted).and_then(|n| disks.get(n.checked_sub(1)?));
        let found = numbered
            .or_else(|| self.named(wanted))
            .or_else(|| disks.iter().find(|disk| split_folder(&disk.name).1 == wanted));
        if let Some(member) = found {
            return Ok(member.clone());
        }
        ensure!(!disks.is_empty(), Fault::NoDisks);
        bail!(Fault::NoSuchDisk { wanted: wanted.to_vec(), disks: list(disks) })
    }

    fn named(&self, name: &[u8]) -> Option<&Rc<Member>> {
        self.members.iter().find(|member| member.name == listing::plain_name(name))
    }

    /// The members that are disks: first by their names, and then by their signatures.
    fn disks(&self, cancel: &Cancel) -> Result<Vec<Rc<Member>>> {
        let (mut disks, others): (Vec<_>, Vec<_>) =
            self.members.iter().cloned().partition(|member| is_named_like_a_disk(&member.name));
        for member in others {
            cancel.check()?;
            if has_signature(&member) {
                disks.push(member);
            }
        }

        // The extents of a VMDK are not disks themselves.
        let mut extents = BTreeSet::new();
        for disk in &disks {
            cancel.check()?;
            let (folder, _) = split_folder(&disk.name);
            for name in vmdk::extent_names(&**disk) {
                extents.insert([folder, listing::plain_name(&name)].concat());
            }
        }
        disks.retain(|disk| !extents.contains(&disk.name));
        Ok(disks)
    }
}

/// The other members, as the surroundings of a `disk` in the archive.
pub struct InArchive<'a> {
    pub archive: &'a Archive,
    pub disk: &'a Member,
    pub cancel: &'a Cancel,
    pub notices: &'a mut Vec<Message>,
}

impl Surroundings for InArchive<'_> {
    fn nearby(&self) -> Option<Nearby<'_>> {
        None
    }

    /// No name leads out of the archive.
    fn check_allowed(&self, _name: &[u8]) -> Result<()> {
        Ok(())
    }

    fn open(&mut self, name: &[u8]) -> Result<NamedFile> {
        let name = [split_folder(&self.disk.name).0, listing::plain_name(name)].concat();
        let member = self.archive.named(&name).ok_or(Error::NotFound)?;
        ensure!(!member.lacks_holes, Fault::Holes);
        Ok(NamedFile { path: None, device: member.clone() })
    }

    fn notices(&mut self) -> &mut Vec<Message> {
        self.notices
    }

    fn cancel(&self) -> &Cancel {
        self.cancel
    }
}

/// A name's folders, with their last slash, and its last part.
fn split_folder(name: &[u8]) -> (&[u8], &[u8]) {
    name.split_at(name.iter().rposition(|byte| *byte == b'/').map_or(0, |slash| slash + 1))
}

fn has_ending(name: &[u8], ending: &str) -> bool {
    name[name.len().saturating_sub(ending.len())..].eq_ignore_ascii_case(ending.as_bytes())
}

fn is_named_like_a_disk(name: &[u8]) -> bool {
    let (_, mut name) = split_folder(name);
    if let Some(ending) = PACKED_ENDINGS.iter().find(|ending| has_ending(name, ending)) {
        name = &name[..name.len() - ending.len()];
    }
    // macOS keeps a file's attributes in another whose name starts so.
    !name.starts_with(b"._") && DISK_ENDINGS.iter().any(|ending| has_ending(name, ending))
}

/// Whether it is a container, or starts with a boot sector or an ext superblock.
fn has_signature(member: &Rc<Member>) -> bool {
    let has = |at, mark: [u8; 2]| member.read_up_to(ByteOffset(at), 2).is_ok_and(|two| two == mark);
    has(510, [0x55, 0xaa])
        || has(1080, [0x53, 0xef])
        || registry::open(member.clone()).is_ok_and(|container| !container.is_raw())
}

/// The disks with their numbers, for a sentence.
fn list(disks: &[Rc<Member>]) -> String {
    let mut entries = Vec::new();
    for (index, disk) in disks.iter().take(MOST_DISKS_LISTED).enumerate() {
        entries.push(format!("{} {}", index + 1, text::quoted(&disk.name)));
    }
    if disks.len() > MOST_DISKS_LISTED {
        entries.push(format!("and {} more", disks.len() - MOST_DISKS_LISTED));
    }
    entries.join(", ")
}
