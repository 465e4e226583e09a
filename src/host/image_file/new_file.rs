//! Making a new host file, for `mkfs` and `save`. It gets its name only when it is
//! whole, so a failure leaves nothing behind and replaces nothing.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use tempfile::NamedTempFile;

use super::journal::journal_beside;
use super::lock::{self, Lock, Purpose};
use super::readers::{drop_inherited_acl, share_with_group, take_over};
use super::store::Store;
use super::{durable, recovery};
use crate::base::device::Device;
use crate::base::host_path::{self, folder_of};
use crate::base::readers::{OWNER_BITS, Readers};
use crate::base::{Advice, Cancel, Error, NewFile, Result};
use crate::host::platform;

errors! {
    enum Fault {
        Invalid Exists [Advice::Force] => "already exists";
        Invalid Special => "is not a regular file, and is never overwritten";
    }
}

/// The file while it is being made. Where the host allows, it has no name at all.
enum Temporary {
    Nameless(File),
    Named(NamedTempFile),
}

impl Temporary {
    fn as_file(&self) -> &File {
        match self {
            Temporary::Nameless(file) => file,
            Temporary::Named(named) => named.as_file(),
        }
    }

    fn persist(self, path: &Path, replace: bool) -> io::Result<()> {
        match self {
            Temporary::Named(named) if replace => Ok(named.persist(path).map(drop)?),
            Temporary::Named(named) => Ok(named.persist_noclobber(path).map(drop)?),
            Temporary::Nameless(file) if !replace => platform::give_name(&file, path),
            // Only a rename can replace a file in one step, and that needs a name to start from.
            Temporary::Nameless(file) => {
                let link = |name: &Path| platform::give_name(&file, name);
                Ok(temporary_names().make_in(folder_of(path), link)?.persist(path)?)
            }
        }
    }
}

fn temporary_names() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".fsdive");
    builder
}

/// A file that is being made. It is removed if it is dropped unfinished.
pub struct UnfinishedFile {
    temporary: Temporary,
    path: PathBuf,
    replaces: bool,
    /// The lock on the file being replaced, so that no writer is working on it.
    lock: Option<Lock>,
    /// The file being replaced has no other name.
    ends_old_file: bool,
}

impl UnfinishedFile {
    /// Starts a file that is to be called `path`, and that only `readers` may read.
    pub fn new(path: &Path, overwrite: bool, readers: Readers) -> Result<UnfinishedFile> {
        if path.symlink_metadata().is_err() {
            ensure!(!host_path::ends_in_separator(path), Error::NotADirectory);
            let temporary = create_beside(path, readers.mode_in_group(None))?;
            drop_inherited_acl(temporary.as_file(), readers);
            share_with_group(temporary.as_file(), readers)?;
            return Ok(UnfinishedFile {
                temporary,
                path: path.to_owned(),
                replaces: false,
                lock: None,
                ends_old_file: false,
            });
        }
        ensure!(overwrite, Fault::Exists);
        ensure!(path.is_file(), Fault::Special);

        let path = platform::real_path(path)?;
        let old = lock::open(&path, true, false)?;
        let lock = Lock::take(&old, &path, Purpose::Writing)?;
        let temporary = create_beside(&path, OWNER_BITS)?;
        drop_inherited_acl(temporary.as_file(), readers);
        take_over(temporary.as_file(), &platform::details(&old.metadata()?), readers)?;
        let ends_old_file = platform::count_links(&old)? == 1;
        Ok(UnfinishedFile { temporary, path, replaces: true, lock: Some(lock), ends_old_file })
    }
}

impl NewFile for UnfinishedFile {
    fn path(&self) -> &Path {
        &self.path
    }

    fn device(&self) -> Result<Rc<dyn Device>> {
        Ok(Rc::new(Store::private(self.temporary.as_file().try_clone()?, &self.path)?))
    }

    fn unlock(&mut self) {
        self.lock = None;
    }

    fn finish(self: Box<Self>, cancel: &Cancel) -> Result<()> {
        cancel.check()?;
        let real_path = real_folder(&self.path)?.join(self.path.file_name().unwrap_or_default());
        // Windows does not replace a file that is open.
        let lock = self.lock.filter(|_| !cfg!(windows));
        self.temporary.persist(&real_path, self.replaces)?;
        drop(lock);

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

fn create_beside(path: &Path, mode: u16) -> Result<Temporary> {
    let folder = real_folder(path)?;
    if let Some(file) = platform::nameless_file(&folder, mode) {
        return Ok(Temporary::Nameless(file));
    }
    let create = |name: &Path| {
        let mut options = File::options();
        options.read(true).write(true).create_new(true);
        platform::create_with_mode(&mut options, mode);
        options.open(name)
    };
    Ok(Temporary::Named(temporary_names().make_in(folder, create)?))
}

/// The resolved folder of `path`. On Windows, only a resolved path may exceed 260 characters.
fn real_folder(path: &Path) -> io::Result<PathBuf> {
    platform::real_path(folder_of(path))
}
