//! The plainest path to a file: from the root, with no `.`, `..` or symbolic link in it.

use super::Files;
use super::lookup::Follow;
use super::path::{ImagePath, join};
use crate::base::{About, Error, Result};

impl Files {
    /// The plainest path to where `path` leads. Its last name need not exist.
    pub fn canonical_path(&self, path: &ImagePath) -> Result<Vec<u8>> {
        match self.resolve(path, Follow::Yes) {
            Ok(inode) if inode.is_directory() => return Ok(self.directory_path(inode.number)),
            Err(error) if !matches!(error.cause(), Error::NotFound) => return Err(error),
            _ => {}
        }

        let slot = self.slot(path, Follow::Yes).about(path)?;
        Ok(join(&self.directory_path(slot.directory), &slot.name))
    }
}
