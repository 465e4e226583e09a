//! What commands ask of the host beyond a [`Host`](crate::base::Host): whole files and trees.

use std::path::{Path, PathBuf};

use crate::base::{NoHost, Observer, Result, needs_a_host};
use crate::session::image::Image;
use crate::session::{Files, Follow, ImagePath};
use crate::tools::build::ChosenOwner;
use crate::tools::compare::Node;
use crate::tools::pack::Reading;

/// How `get` copies.
#[derive(Clone, Copy)]
pub struct GetOptions {
    /// Copy whole trees.
    pub recursive: bool,
    /// Restore owners, set-id bits, extended attributes and special files.
    pub preserve_all: bool,
    pub reading: Reading,
}

/// How `put` copies.
#[derive(Clone, Copy)]
pub struct PutOptions {
    /// Copy whole trees.
    pub recursive: bool,
    /// Whether the host's symbolic links are followed.
    pub follow: Follow,
    pub owner: ChosenOwner,
}

/// What `get` makes on the host.
#[derive(Clone, Copy)]
pub enum Getting {
    Files(GetOptions),
    Deleted,
    Archive(Reading),
}

/// Each method's own body is the answer when there is no host.
pub trait HostFiles {
    /// Copies the sources to `target` on the host. What cannot be copied is reported to the
    /// observer, and the rest is copied all the same.
    fn get(
        &self,
        _files: &Files,
        _image: &Image,
        _sources: &[ImagePath],
        _target: &Path,
        _getting: Getting,
        _observer: &mut dyn Observer,
    ) -> Result<()> {
        Err(needs_a_host())
    }

    /// Copies the host's `sources` to `target`, or into it if it is a directory.
    fn put(
        &self,
        _files: &Files,
        _sources: &[PathBuf],
        _target: &ImagePath,
        _options: PutOptions,
        _observer: &mut dyn Observer,
    ) -> Result<()> {
        Err(needs_a_host())
    }

    /// Gives the user a file that was made for them. On a computer, they have it already.
    fn hand_over(&self, _path: &Path) {}

    /// The same for a folder of files.
    fn hand_over_folder(&self, _path: &Path, _observer: &mut dyn Observer) -> Result<()> {
        Ok(())
    }

    /// The file that `path` leads to, for `diff`.
    fn node_at(&self, _path: &Path) -> Result<Node> {
        Err(needs_a_host())
    }
}

impl HostFiles for NoHost {}
