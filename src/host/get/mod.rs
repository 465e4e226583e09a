//! `get`: copying out to the host.
//!
//! This file decides where each source goes, and `export` walks it. On the way, `folder` makes the
//! directories, `writers` and `contents` fill the files, and `late` saves links and special files
//! for the end. All but directories are created through `creating`, and all get their `attributes`.
//!
//! The image may be hostile, and yet nothing is written outside the target:
//!
//! - A name must be one plain component (here and in `folder`).
//! - A directory is entered only if it really is one (`folder`).
//! - A file never opens what is already there (`creating`).
//! - Symbolic links are made last of all, when nothing more will be written that could pass through
//!   them (`late`).
//!
//! `get --tar` is apart from all this, in `archive_file`, and so is
//! `get --deleted`, in `deleted`.

pub mod archive_file;
mod attributes;
mod contents;
mod creating;
pub mod deleted;
mod export;
mod extended;
mod faults;
mod folder;
mod late;
mod writers;

use std::path::Path;

use crate::base::{Attempt, Observer, Result, host_path};
use crate::commands::host_files::GetOptions;
use crate::session::image::Image;
use crate::session::{Files, ImagePath};
use crate::tools::build::name_of;
use creating::{Creator, Target};
use export::{Export, NamedBy};
use faults::Fault;
use folder::Folder;

/// Copies the sources to `target` on the host, or into it if it is a directory. What cannot be
/// copied is reported to the observer, and the rest is copied all the same.
pub fn get(
    files: &Files,
    image: &Image,
    sources: &[ImagePath],
    target: &Path,
    options: GetOptions,
    observer: &mut dyn Observer,
) -> Result<()> {
    let request = Request::new(files, sources, target, options)?;
    let creator = Creator::new(image.host_files());
    let default_mode = image.readers()?.mode_in_group(None);
    let mut export = Export::new(files, creator, options, default_mode, observer);
    if sources.len() > 1 {
        export.watch_for_clashes();
    }

    // Even if the command must stop, the writing threads are waited for.
    let walked = request.export_all(&mut export);
    export.finish()?;
    walked
}

/// What the user asked for.
struct Request<'a> {
    files: &'a Files,
    sources: &'a [ImagePath],
    target: &'a Path,
    /// The target, if it is a directory for the copies to go into.
    container: Option<Folder>,
    options: GetOptions,
}

impl<'a> Request<'a> {
    fn new(
        files: &'a Files,
        sources: &'a [ImagePath],
        target: &'a Path,
        options: GetOptions,
    ) -> Result<Request<'a>> {
        let container = if !target.is_dir() {
            ensure!(sources.len() == 1, Fault::TargetNotADirectory { target: target.to_owned() });
            None
        } else if sources.len() == 1 {
            // One source cannot clash with itself, so the directory need not be listed.
            Some(Folder::unlisted(target.to_owned()))
        } else {
            Some(Folder::listed(target.to_owned()))
        };
        Ok(Request { files, sources, target, container, options })
    }

    fn export_all(&self, export: &mut Export) -> Result<()> {
        for source in self.sources {
            let outcome = self.export_one(source, export);
            export.observer.attempt(outcome)?;
        }
        Ok(())
    }

    fn export_one(&self, source: &ImagePath, export: &mut Export) -> Result<()> {
        let top = self.files.resolve(source, self.options.reading.follow)?;
        if top.is_directory() {
            ensure!(self.options.recursive, Fault::Directory { source: source.clone() });
        } else {
            self.check_takes_file()?;
            if self.sources.len() == 1 {
                export.expect_bytes(top.size);
            }
        }

        if let Some(container) = &self.container
            && !source.means_contents()
        {
            let name = name_of(self.files, source);
            let is_safe = host_path::is_plain_name(&name);
            ensure!(is_safe, Fault::UnsafeSourceName { source: source.clone() });
            return export.tree(top, source, &container.target_for(&name), NamedBy::Image);
        }

        let target = Target { path: self.target.to_owned(), may_replace: true };
        export.tree(top, source, &target, NamedBy::User)
    }

    /// Fails if the target ends in `/` and is no directory, so that it cannot become a file.
    fn check_takes_file(&self) -> Result<()> {
        if host_path::ends_in_separator(self.target) && self.container.is_none() {
            bail!(Fault::TargetNotADirectory { target: self.target.to_owned() });
        }
        Ok(())
    }
}
