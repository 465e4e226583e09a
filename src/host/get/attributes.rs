//! The mode, owner, times and extended attributes of a copy on the host.

use std::fs::{File, FileTimes};
use std::path::Path;

use super::extended::{Extended, FirstRefusal};
use super::faults::Notice;
use crate::base::clock::Time;
use crate::base::{About, Attempt, InodeNo, Observer, Result};
use crate::fs::Inode;
use crate::host::platform;
use crate::session::Files;

/// Reading, writing and searching, for the owner.
pub const OPEN_TO_OWNER: u16 = 0o700;
/// The bits of a mode other than set-user-id and set-group-id.
const WITHOUT_SET_ID: u16 = 0o1777;
const PRIVATE: u16 = 0o600;
const PERMISSIONS: u16 = 0o777;
const READ_BITS: u16 = 0o444;

/// The attributes that a copy gets once it is written. What is `None` is left to the host.
pub struct HostAttributes {
    mode: Option<u16>,
    /// What a file without a mode of its own is created with, less the umask.
    default_mode: u16,
    owner: Option<Owner>,
    times: Option<Times>,
    extended: Option<Extended>,
}

#[derive(Clone, Copy)]
struct Owner {
    uid: u32,
    gid: u32,
}

#[derive(Clone, Copy)]
struct Times {
    accessed: Time,
    modified: Time,
}

/// Works out what each copy of one command is to be given.
pub struct AttributeSource<'a> {
    files: &'a Files,
    preserve_all: bool,
    /// The mode for copies from a format that has no modes.
    default_mode: u16,
    refusal: FirstRefusal,
}

impl<'a> AttributeSource<'a> {
    pub fn new(files: &'a Files, preserve_all: bool, default_mode: u16) -> AttributeSource<'a> {
        AttributeSource { files, preserve_all, default_mode, refusal: FirstRefusal::default() }
    }

    /// The attributes for a copy of `inode`, without the extended ones.
    pub fn basic(&self, inode: &Inode) -> HostAttributes {
        HostAttributes::of(inode, self.preserve_all, self.default_mode)
    }

    /// All the attributes for a copy at `path`. Damaged extended ones are reported and left out.
    pub fn all(
        &self,
        inode: &Inode,
        path: &Path,
        observer: &mut dyn Observer,
    ) -> Result<HostAttributes> {
        let mut attributes = self.basic(inode);
        if self.preserve_all
            && let Some(all) =
                observer.attempt(self.files.fs.portable_attributes(inode).about(path))?
        {
            attributes.extended =
                Some(Extended::new(all, inode.is_directory(), self.refusal.clone()));
        }
        Ok(attributes)
    }

    /// Like `all`, but reads the inode again. Copies finished at the end keep only its number,
    /// since attributes can be large.
    pub fn by_number(
        &self,
        inode: InodeNo,
        path: &Path,
        observer: &mut dyn Observer,
    ) -> Result<HostAttributes> {
        self.all(&self.files.fs.fetch_inode(inode)?, path, observer)
    }

    /// Tells the user if the host has refused any extended attribute.
    pub fn note_refusal(&self, observer: &mut dyn Observer) {
        if let Some(notice) = self.refusal.get() {
            observer.note(notice.clone().into());
        }
    }
}

impl HostAttributes {
    /// Attributes for a file that is not a copy, such as an archive: this mode, less the umask.
    pub fn plain(default_mode: u16) -> HostAttributes {
        HostAttributes { mode: None, default_mode, owner: None, times: None, extended: None }
    }

    /// The attributes for a copy of `inode`. Only `preserve_all` keeps its owner and set-id bits.
    fn of(inode: &Inode, preserve_all: bool, default_mode: u16) -> HostAttributes {
        let mode = inode.mode.map(|mode| if preserve_all { mode } else { mode & WITHOUT_SET_ID });
        let owner = match (inode.uid, inode.gid) {
            (Some(uid), Some(gid)) if preserve_all => Some(Owner { uid, gid }),
            _ => None,
        };
        let times = match (inode.accessed, inode.modified) {
            (Some(accessed), Some(modified)) => Some(Times { accessed, modified }),
            _ => None,
        };
        HostAttributes { mode, default_mode, owner, times, extended: None }
    }

    /// The bytes in its extended attributes.
    pub fn extended_size(&self) -> usize {
        self.extended.as_ref().map_or(0, Extended::size)
    }

    /// Drops the mode, for a symbolic link: setting one would change the link's target instead.
    pub fn without_mode(self) -> HostAttributes {
        HostAttributes { mode: None, ..self }
    }

    /// The copy's mode, if creating the file with that mode may be enough, with no `chmod`.
    pub fn simple_mode(&self) -> Option<u16> {
        self.mode.filter(|mode| *mode == self.first_file_mode() && self.extended.is_none())
    }

    /// These attributes without the `chmod`, for a file that is sure to be created with its mode.
    pub fn with_mode_from_creation(&self) -> HostAttributes {
        HostAttributes { mode: None, default_mode: self.first_file_mode(), extended: None, ..*self }
    }

    /// The mode to create a file with, so that it is never more open than it will end up.
    pub fn first_file_mode(&self) -> u16 {
        // Setting attributes takes the right to write, and an ACL may allow less than the mode.
        if self.extended_size() > 0 {
            return PRIVATE;
        }
        match self.mode {
            Some(mode) => mode & PERMISSIONS,
            None => self.default_mode,
        }
    }

    /// The mode to create a directory with. The owner gets full access, so that we can fill it.
    pub fn first_directory_mode(&self) -> u16 {
        let mut mode = self.first_file_mode() | OPEN_TO_OWNER;
        if self.mode.is_none() {
            // Whoever may read it may search it too: each `r` gives an `x`.
            mode |= (self.default_mode & READ_BITS) >> 2;
        }
        mode
    }

    /// Gives the attributes to what is at `path`.
    pub fn apply(&self, path: &Path) -> Result<()> {
        self.apply_owner(path)?;
        self.apply_extended(path);
        if let Some(mode) = self.mode {
            platform::set_mode(path, mode)?;
        }
        if let Some(Times { accessed, modified }) = self.times {
            platform::set_times(path, accessed, modified)?;
        }
        Ok(())
    }

    /// Like `apply`, for a file that is still open, which saves the host from looking up its path.
    pub fn apply_to_open(&self, file: &File, path: &Path) -> Result<()> {
        self.apply_owner(path)?;
        self.apply_extended(path);
        if let Some(mode) = self.mode {
            // Some hosts' file systems have no modes, which is no reason to lose the contents.
            let _ = platform::set_file_mode(file, mode);
        }
        if let Some(Times { accessed, modified }) = self.times {
            let times = FileTimes::new()
                .set_accessed(accessed.to_system())
                .set_modified(modified.to_system());
            file.set_times(times)?;
        }
        Ok(())
    }

    fn apply_extended(&self, path: &Path) {
        if let Some(extended) = &self.extended {
            extended.apply(path);
        }
    }

    /// Sets the owner. This comes first, since it clears the set-id bits and the capabilities.
    fn apply_owner(&self, path: &Path) -> Result<()> {
        if let Some(Owner { uid, gid }) = self.owner {
            platform::set_owner(path, Some(uid), Some(gid)).about(Notice::OwnerNotRestored)?;
        }
        Ok(())
    }
}
