//! Making a new host file, for `mkfs` and `save`. It is built under a temporary name and renamed
//! when whole, so a failure leaves nothing behind and replaces nothing.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::durable::{self, folder_of};
use super::lock::{Lock, Purpose};
use super::recovery;
use crate::base::platform::{self, Details};
use crate::base::{Result, interrupt};

const OWNER_BITS: u16 = 0o600;
const GROUP_BITS: u16 = 0o060;
const GROUP_READS: u16 = 0o040;
const OTHER_BITS: u16 = 0o006;
const OTHER_READS: u16 = 0o004;
const ACL: &str = "system.posix_acl_access";

fn acl_of(file: &File) -> Option<Vec<u8>> {
    platform::attribute(file, ACL).ok()?
}

/// Who may use the files that something is copied from, and so who may use the copy.
#[derive(Clone, Copy)]
pub struct Readers {
    mode: u16,
    /// The group that the mode's middle bits are for.
    group: Option<u32>,
}

impl Readers {
    /// For a file that is not a copy of anything.
    pub const ANYONE: Readers = Readers { mode: 0o666, group: None };

    /// Those of these readers who may also use `source`.
    pub fn and(self, source: &File) -> io::Result<Readers> {
        let details = platform::details(&source.metadata()?);
        // With an access control list, the mode no longer says who is let in and who is kept out.
        let shared = if acl_of(source).is_some() { 0 } else { details.mode };
        let own = Readers { mode: shared | OWNER_BITS, group: Some(details.gid) };

        let group = self.group.or(own.group);
        Ok(Readers { mode: self.mode & own.mode_in_group(group), group })
    }

    /// A folder can give each new file a list of users who may read it, whom the source keeps out.
    fn drop_inherited_acl(self, file: &File) {
        if self.mode & OTHER_READS == 0 {
            let _ = platform::remove_attribute(file, ACL);
        }
    }

    /// The widest mode for a copy that belongs to `group`. Any other group than the source's gets
    /// no more than everyone else.
    pub fn mode_in_group(self, group: Option<u32>) -> u16 {
        if self.group.is_none() || self.group == group {
            return self.mode;
        }
        self.mode & (OWNER_BITS | OTHER_BITS | (self.mode & OTHER_BITS) << 3)
    }
}

pub struct NewFile {
    temporary: NamedTempFile,
    pub path: PathBuf,
    /// The lock on the file being replaced, so that no writer is working on it.
    replaced: Option<Lock>,
    /// The file being replaced has no other name.
    ends_old_file: bool,
}

impl NewFile {
    pub fn new(path: &Path, overwrite: bool, readers: Readers) -> Result<NewFile> {
        if path.symlink_metadata().is_err() {
            let temporary = create_beside(path, readers.mode_in_group(None))?;
            readers.drop_inherited_acl(temporary.as_file());
            share_with_group(temporary.as_file(), readers)?;
            return Ok(NewFile {
                temporary,
                path: path.to_owned(),
                replaced: None,
                ends_old_file: false,
            });
        }
        ensure!(overwrite, Invalid, "already exists; add --force to overwrite it");
        ensure!(path.is_file(), Invalid, "is not a regular file, and is never overwritten");

        let path = path.canonicalize()?;
        let old = File::options().read(true).write(true).open(&path)?;
        let lock = Lock::take(&old, Purpose::Writing)?;
        let temporary = create_beside(&path, OWNER_BITS)?;
        readers.drop_inherited_acl(temporary.as_file());
        let old = platform::details(&old.metadata()?);
        take_over(temporary.as_file(), &old, readers)?;
        Ok(NewFile { temporary, path, replaced: Some(lock), ends_old_file: old.links == 1 })
    }

    pub fn handle(&self) -> &File {
        self.temporary.as_file()
    }

    /// Gives the finished file its name.
    pub fn finish(self) -> Result<()> {
        interrupt::check()?;
        let named = match self.replaced {
            Some(_) => self.temporary.persist(&self.path),
            None => self.temporary.persist_noclobber(&self.path),
        };
        named.map_err(|failure| failure.error)?;

        // A journal left by an earlier file of this name must never meet the new one. If that file
        // lives on under another name, it may still need it.
        let journal = recovery::journal_beside(&self.path.canonicalize()?);
        let _ = if self.ends_old_file {
            std::fs::remove_file(journal)
        } else {
            recovery::set_aside(&journal)
        };
        Ok(durable::flush_name(&self.path)?)
    }
}

fn create_beside(path: &Path, mode: u16) -> Result<NamedTempFile> {
    let create = |name: &Path| {
        let mut options = File::options();
        options.read(true).write(true).create_new(true);
        platform::create_with_mode(&mut options, mode);
        options.open(name)
    };
    Ok(tempfile::Builder::new().prefix(".fsdive").make_in(folder_of(path), create)?)
}

/// Lets the source's group read the copy too, if the copy can be given to that group.
fn share_with_group(file: &File, readers: Readers) -> Result<()> {
    let only_for_group = readers.mode & !readers.mode_in_group(None) & GROUP_READS;
    if only_for_group != 0 && platform::set_file_owner(file, None, readers.group).is_ok() {
        let mode = platform::details(&file.metadata()?).mode;
        // Some hosts' file systems have no modes.
        let _ = platform::set_file_mode(file, mode | only_for_group);
    }
    Ok(())
}

/// Gives `file` the owner of the one that it replaces, and its mode as far as `readers` allow.
fn take_over(file: &File, old: &Details, readers: Readers) -> Result<()> {
    // Either may be refused, so what counts is how the file ends up.
    let _ = platform::set_file_owner(file, Some(old.uid), None);
    let _ = platform::set_file_owner(file, None, Some(old.gid));
    let new = platform::details(&file.metadata()?);
    ensure!(new.uid == old.uid, Invalid, "belongs to another user, and a new file would not");

    let mut mode = old.mode & (readers.mode_in_group(Some(new.gid)) | 0o111);
    if new.gid != old.gid {
        mode &= !GROUP_BITS;
    }
    let _ = platform::set_file_mode(file, mode);
    Ok(())
}

/// Gives a new file the owner, group and mode of `model`, as far as the host lets us. Whoever can
/// open an image must be able to open its journal, and nobody else.
pub fn make_like(file: &File, model: &File) -> io::Result<()> {
    let wanted = platform::details(&model.metadata()?);
    let _ = platform::set_file_owner(file, Some(wanted.uid), None);
    let _ = platform::set_file_owner(file, None, Some(wanted.gid));
    let group = platform::details(&file.metadata()?).gid;

    let readers = Readers::ANYONE.and(model)?;
    readers.drop_inherited_acl(file);
    let _ = platform::set_file_mode(file, readers.mode_in_group(Some(group)));
    if let Some(acl) = acl_of(model).filter(|_| group == wanted.gid) {
        let _ = platform::set_attribute(file, ACL, &acl);
    }
    Ok(())
}
