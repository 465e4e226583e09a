//! Making a new host file, for `mkfs` and `save`. It is built under a temporary name and renamed
//! when whole, so a failure leaves nothing behind and replaces nothing.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::durable::{self, folder_of};
use super::journal::journal_beside;
use super::lock::{self, Lock, Purpose};
use super::readers::{OWNER_BITS, Readers, share_with_group, take_over};
use super::recovery;
use crate::base::{Advice, Cancel, Error, Result, platform};

errors! {
    enum Fault {
        Invalid Exists [Advice::Force] => "already exists";
        Invalid Special => "is not a regular file, and is never overwritten";
    }
}

/// A file that is being made. It is removed if it is dropped unfinished.
pub struct NewFile {
    temporary: NamedTempFile,
    pub path: PathBuf,
    /// The lock on the file being replaced, so that no writer is working on it.
    replaced: Option<Lock>,
    /// The file being replaced has no other name.
    ends_old_file: bool,
}

impl NewFile {
    /// Starts a file that is to be called `path`, and that only `readers` may read.
    pub fn new(path: &Path, overwrite: bool, readers: Readers) -> Result<NewFile> {
        if path.symlink_metadata().is_err() {
            ensure!(!platform::ends_in_separator(path), Error::NotADirectory);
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
        ensure!(overwrite, Fault::Exists);
        ensure!(path.is_file(), Fault::Special);

        let path = platform::real_path(path)?;
        let old = lock::open(&path, true, false)?;
        let lock = Lock::take(&old, &path, Purpose::Writing)?;
        let temporary = create_beside(&path, OWNER_BITS)?;
        readers.drop_inherited_acl(temporary.as_file());
        take_over(temporary.as_file(), &platform::details(&old.metadata()?), readers)?;
        let ends_old_file = platform::count_links(&old)? == 1;
        Ok(NewFile { temporary, path, replaced: Some(lock), ends_old_file })
    }

    pub fn handle(&self) -> &File {
        self.temporary.as_file()
    }

    /// Gives the finished file its name.
    pub fn finish(self, cancel: &Cancel) -> Result<()> {
        cancel.check()?;
        let real_path = real_folder(&self.path)?.join(self.path.file_name().unwrap_or_default());
        let named = match self.replaced {
            Some(lock) => {
                // Windows does not replace a file that is open.
                let _lock = (!cfg!(windows)).then_some(lock);
                self.temporary.persist(&real_path)
            }
            None => self.temporary.persist_noclobber(&real_path),
        };
        named.map_err(|failure| failure.error)?;

        // A journal left by an earlier file of this name must never meet the new one. If that file
        // lives on under another name, it may still need it.
        let journal = journal_beside(&real_path);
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
    Ok(tempfile::Builder::new().prefix(".fsdive").make_in(real_folder(path)?, create)?)
}

/// On Windows, only a resolved path may be longer than 260 characters.
fn real_folder(path: &Path) -> io::Result<PathBuf> {
    platform::real_path(folder_of(path))
}
