//! The [`HostFiles`] methods of a real computer, which `get`, `put` and `diff` call.

use std::path::{Path, PathBuf};

use super::computer::Computer;
use super::get::archive_file::get_tar_file;
use super::get::deleted::get_deleted;
use super::{compare, get, put};
use crate::base::{Observer, Result};
use crate::commands::host_files::{Getting, HostFiles, PutOptions};
use crate::session::image::Image;
use crate::session::{Files, ImagePath};
use crate::tools::compare::Node;

impl HostFiles for Computer {
    fn get(
        &self,
        files: &Files,
        image: &Image,
        sources: &[ImagePath],
        target: &Path,
        getting: Getting,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        match getting {
            Getting::Files(options) => get::get(files, image, sources, target, options, observer),
            Getting::Deleted => get_deleted(files, image, sources, target, observer),
            Getting::Archive(reading) => {
                get_tar_file(files, image, sources, reading, target, observer)
            }
        }
    }

    fn put(
        &self,
        files: &Files,
        sources: &[PathBuf],
        target: &ImagePath,
        options: PutOptions,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        put::put(files, sources, target, options, observer)
    }

    fn node_at(&self, path: &Path) -> Result<Node> {
        compare::node_at(path)
    }
}
