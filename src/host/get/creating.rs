//! Creating files on the host, without ever writing through what is already there.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::attributes::HostAttributes;
use super::faults::Fault;
use crate::base::host_file::SharedFile;
use crate::base::{Error, Result};
use crate::host::image_file::check_not_in_use;
use crate::host::platform;

/// A path on the host that a copy is to take.
#[derive(Clone)]
pub struct Target {
    pub path: PathBuf,
    /// Whether something had this very name before the command began. If not, and the host says
    /// that the name is taken, then it treats two of the image's names as one, such as `a` and `A`.
    pub may_replace: bool,
}

/// The host's files, as one command sees them. All of its threads share this.
pub struct Creator {
    /// The files that make up the open image, which must not be replaced.
    protected: Vec<Arc<dyn SharedFile>>,
    /// How many temporary names have been handed out.
    temporary_names: AtomicU64,
}

impl Creator {
    pub fn new(protected: Vec<Arc<dyn SharedFile>>) -> Creator {
        Creator { protected, temporary_names: AtomicU64::new(0) }
    }

    /// Fails if `path` leads to a file of the open image.
    pub fn check_unprotected(&self, path: &Path) -> Result<()> {
        let is_image = self.protected.iter().any(|image| image.is_at(path));
        ensure!(!is_image, Fault::OpenImage);
        Ok(())
    }

    /// Calls `make` to create the target. `make` must fail if the path that it is given is taken.
    ///
    /// In that case the new file is made whole beside the old one and renamed over it, so that a
    /// link there is not followed and a failure loses nothing.
    pub fn create(&self, target: &Target, mut make: impl FnMut(&Path) -> Result<()>) -> Result<()> {
        let path = &target.path;
        match make(path) {
            Err(error) if is_taken(&error) => {}
            outcome => return outcome,
        }

        ensure!(target.may_replace, Fault::NameIsTaken);
        self.check_unprotected(path)?;
        check_not_in_use(path)?;

        let temporary = self.create_beside(path, make)?;
        let renamed = fs::rename(&temporary, path);
        // Renaming one name of a file over another does nothing, and leaves both.
        let _ = fs::remove_file(&temporary);
        Ok(renamed?)
    }

    /// Has `make` create a file with a temporary name, in the directory of `path`.
    fn create_beside(
        &self,
        path: &Path,
        mut make: impl FnMut(&Path) -> Result<()>,
    ) -> Result<PathBuf> {
        loop {
            let serial = self.temporary_names.fetch_add(1, Ordering::Relaxed);
            let temporary = path.with_file_name(format!(".fsdive-{}-{serial}", process::id()));
            match make(&temporary) {
                Ok(()) => return Ok(temporary),
                // An earlier command has left this name behind, so try the next.
                Err(error) if is_taken(&error) && temporary.symlink_metadata().is_ok() => {}
                Err(error) => {
                    // The file may exist, if only setting its attributes failed.
                    let _ = fs::remove_file(&temporary);
                    return Err(error);
                }
            }
        }
    }

    /// Creates a regular file of `size` bytes. `fill` writes its data, and returns where the last
    /// write ended. A file that cannot be filled is removed.
    pub fn write_file(
        &self,
        target: &Target,
        size: u64,
        attributes: &HostAttributes,
        mut fill: impl FnMut(&File) -> Result<u64>,
    ) -> Result<()> {
        self.create(target, |path| {
            let mut options = File::options();
            options.write(true).create_new(true);
            platform::create_with_mode(&mut options, attributes.first_file_mode());
            let file = options.open(path)?;

            if let Err(error) = fill_to_size(&file, size, &mut fill) {
                let _ = fs::remove_file(path);
                return Err(error);
            }
            attributes.apply_to_open(&file, path)
        })
    }
}

/// Runs `fill`, and then extends the file to `size` in case it ends in a hole.
fn fill_to_size(file: &File, size: u64, mut fill: impl FnMut(&File) -> Result<u64>) -> Result<()> {
    let end = fill(file)?;
    if end < size {
        file.set_len(size)?;
    }
    Ok(())
}

fn is_taken(error: &Error) -> bool {
    matches!(error, Error::Io(error) if error.kind() == ErrorKind::AlreadyExists)
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn create(path: &Path, may_replace: bool) -> Result<()> {
        let target = Target { path: path.to_owned(), may_replace };
        Creator::new(Vec::new()).create(&target, |at| Ok(File::create_new(at)?.write_all(b"new")?))
    }

    #[test]
    fn a_file_is_replaced_only_if_that_is_allowed_and_never_written_through() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        let other_name = folder.path().join("other");
        fs::write(&path, "old").unwrap();
        fs::hard_link(&path, &other_name).unwrap();

        assert!(matches!(create(&path, false), Err(Error::Invalid(_))));
        assert_eq!(fs::read(&path).unwrap(), b"old");

        create(&path, true).unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
        assert_eq!(fs::read(&other_name).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
    }

    #[test]
    fn a_temporary_name_that_is_taken_is_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        let leftover = folder.path().join(format!(".fsdive-{}-0", process::id()));
        fs::write(&path, "old").unwrap();
        fs::write(&leftover, "left").unwrap();

        create(&path, true).unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
        assert_eq!(fs::read(&leftover).unwrap(), b"left");
    }
}
