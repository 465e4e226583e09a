//! Linux's rules that bind even root: what the immutable and append-only flags forbid, what a new
//! inode takes from its directory, and what a change of owner takes away.
//!
//! They apply to what a user asks for, so `change` calls them. The code under it does not, and may
//! write a quota file or finish off an orphan whatever its flags.

use super::Ext;
use super::records::features::Feature;
use super::records::inode;
use crate::base::{Advice, InodeNo, Notes, Result};
use crate::fs::ext::Upkeep;
use crate::fs::{Attributes, FileSystem, FileType, NewNode};

const PROJECTS: Feature = Feature::ReadOnly(0x2000);

const IMMUTABLE: u64 = 0x10;
const APPEND_ONLY: u64 = 0x20;
/// New files in this directory belong to its project.
const PROJECT_INHERIT: u64 = 0x2000_0000;

/// The flags that anything takes from its directory: nodump and noatime.
const FOR_ALL: u64 = 0x40 | 0x80;
/// A regular file also takes secrm, unrm, compr, sync, nocompr, journal_data, notail and dax.
const FOR_FILES: u64 = FOR_ALL | 0x1 | 0x2 | 0x4 | 0x8 | 0x400 | 0x4000 | 0x8000 | 0x200_0000;
/// A directory also takes dirsync, project inheritance and case folding.
const FOR_DIRECTORIES: u64 = FOR_FILES | 0x1_0000 | PROJECT_INHERIT | inode::CASEFOLDED;

const SET_UID: u16 = 0o4000;
const SET_GID: u16 = 0o2000;
const GROUP_EXECUTE: u16 = 0o010;

errors! {
    enum Fault {
        Invalid Protected { kind: FileType, inode: InodeNo, flag: &'static str, without: u64 }
            [Advice::ClearFlag { inode: *inode, flags: *without }]
            => "the {} with inode {inode} is {flag}", kind.description();
        Invalid OtherProject { file: u64, directory: u64 }
            [Advice::Use { command: "cp -a" }]
            => "the file is in project {file}, and the directory takes only project {directory}";
    }
}

/// How a change bears on an inode.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    /// Appends to a file, adds a name to a directory, or sets the times to now. Only the immutable
    /// flag forbids it.
    Adds,
    /// Anything else, which the append-only flag forbids too.
    Alters,
}

/// What a directory passes on to a new inode.
pub struct Inheritance {
    group: Option<u32>,
    flags: u64,
    project: u64,
}

impl Inheritance {
    /// A set-gid directory gives its group to what is not given another, and to a subdirectory the
    /// bit as well.
    pub fn applied_to<'a>(&self, node: &NewNode<'a>) -> NewNode<'a> {
        let mut attributes = node.attributes;
        attributes.gid = attributes.gid.or(self.group);
        if self.group.is_some() && node.kind == FileType::Directory {
            attributes.mode = attributes.mode.map(|mode| mode | SET_GID);
        }
        NewNode { attributes, ..*node }
    }
}

/// Applies Linux's rules to what a user asks for.
pub struct Policy<'a> {
    pub(in crate::fs::ext) fs: &'a Ext,
}

impl Policy<'_> {
    /// Fails if an inode's flags forbid a change.
    pub(super) fn check_flags_allow(&self, number: InodeNo, effect: Effect) -> Result<()> {
        let flags = self.fs.with_record(number, |record, _| Ok(inode::FLAGS.get(record)))?;
        self.check_flags(number, flags, effect)
    }

    fn check_flags(&self, number: InodeNo, flags: u64, effect: Effect) -> Result<()> {
        // A repair must be able to make lost+found, whatever flags damage has given the root.
        if self.fs.upkeep == Upkeep::LeftToCaller {
            return Ok(());
        }
        let forbidding = if effect == Effect::Adds { IMMUTABLE } else { IMMUTABLE | APPEND_ONLY };
        if flags & forbidding == 0 {
            return Ok(());
        }

        // The user acts on the advice after a rollback, so use the flags from before this command.
        let place = self.fs.place_of(number, &mut Notes::silent())?;
        let old = self.fs.volume.block_before_command(place.block)?;
        let without = inode::FLAGS.get(&old[place.range()]) & !forbidding;

        self.fs.check_not_reserved(number)?;
        let flag = if flags & IMMUTABLE != 0 { "immutable" } else { "append-only" };
        bail!(Fault::Protected {
            kind: self.fs.fetch_inode(number)?.kind,
            inode: number,
            flag,
            without
        })
    }

    /// Fails if a file's flags forbid writing at this offset.
    pub(super) fn check_flags_allow_write(&self, number: InodeNo, offset: u64) -> Result<()> {
        let (flags, size) = self.fs.with_record(number, |record, _| {
            let size = inode::SIZE_HIGH.get(record) << 32 | inode::SIZE.get(record);
            Ok((inode::FLAGS.get(record), size))
        })?;
        self.check_flags(number, flags, if offset == size { Effect::Adds } else { Effect::Alters })
    }

    /// Fails unless a file that exists may get a name in this directory. A project's total is meant
    /// to be that of its tree, so a directory that passes on its project takes in no other's files.
    pub(super) fn check_may_enter(&self, directory: InodeNo, file: InodeNo) -> Result<()> {
        self.check_flags_allow(file, Effect::Alters)?;
        self.check_flags_allow(directory, Effect::Adds)?;

        let passed_on = self.fs.with_record(directory, |record, _| Ok(self.project_for(record)))?;
        if let Some(directory) = passed_on {
            let file = self.fs.with_record(file, |record, _| Ok(project_of(record)))?;
            ensure!(file == directory, Fault::OtherProject { file, directory });
        }
        Ok(())
    }

    /// The project that a directory passes on, if it does.
    fn project_for(&self, directory: &[u8]) -> Option<u64> {
        let passes_on = inode::FLAGS.get(directory) & PROJECT_INHERIT != 0;
        (passes_on && self.fs.geometry.has(PROJECTS)).then(|| project_of(directory))
    }

    pub(super) fn inheritance(&self, directory: InodeNo, kind: FileType) -> Result<Inheritance> {
        let inherited = match kind {
            FileType::Directory => FOR_DIRECTORIES,
            FileType::File => FOR_FILES,
            _ => FOR_ALL,
        };
        self.fs.with_record(directory, |record, _| {
            let is_set_gid = inode::MODE.get(record) & u64::from(SET_GID) != 0;
            let group = inode::GID_HIGH.get_u32(record) << 16 | inode::GID.get_u32(record);
            Ok(Inheritance {
                group: is_set_gid.then_some(group),
                flags: inode::FLAGS.get(record) & inherited,
                project: self.project_for(record).unwrap_or(0),
            })
        })
    }

    /// Gives a new inode the flags and the project that it inherits.
    pub(super) fn pass_on(&self, inheritance: &Inheritance, number: InodeNo) -> Result<()> {
        let Inheritance { flags, project, .. } = *inheritance;
        if flags == 0 && project == 0 {
            return Ok(());
        }
        self.fs.edit_inode(number, |record| {
            inode::FLAGS.set(record, inode::FLAGS.get(record) | flags);
            if inode::extra(record, inode::PROJECT).is_some() {
                inode::PROJECT.set(record, project);
            }
        })
    }

    /// A program must not come to run as its new owner, so `chown` clears its set-id bits, unless
    /// a mode is given too. Without the group's `x`, set-gid means something else, and stays.
    pub(super) fn drop_set_id(&self, number: InodeNo, attributes: &Attributes) -> Result<()> {
        if attributes.mode.is_some() || attributes.uid.is_none() && attributes.gid.is_none() {
            return Ok(());
        }
        let file = self.fs.fetch_inode(number)?;
        let mode = file.mode.unwrap_or(0);
        let lost = mode & if mode & GROUP_EXECUTE == 0 { SET_UID } else { SET_UID | SET_GID };
        if lost == 0 || file.is_directory() {
            return Ok(());
        }
        self.fs.edit_inode(number, |record| {
            inode::MODE.set(record, inode::MODE.get(record) & !u64::from(lost));
        })
    }
}

fn project_of(record: &[u8]) -> u64 {
    inode::extra(record, inode::PROJECT).unwrap_or(0)
}
