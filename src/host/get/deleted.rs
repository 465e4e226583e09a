//! `get --deleted`. It keeps the rules of `get`: plain names only, and symbolic links last.

use std::path::Path;

use super::attributes::AttributeSource;
use super::creating::{Creator, Target};
use super::export::file_to_replace;
use super::faults::Fault;
use super::folder::Folder;
use crate::analysis::deleted::Survey;
use crate::base::{About, Attempt, Observer, Result, host_path, text};
use crate::fs::{FileType, Remnant};
use crate::host::{platform, waiting};
use crate::session::image::Image;
use crate::session::{Files, ImagePath};
use crate::tools::deleted::{Chosen, choose_deleted};

errors! {
    enum Refusal {
        Invalid UnsafeName => "its name is not safe on the host; ask for it by its number";
    }
}

messages! {
    enum Skipped {
        Special { path: Vec<u8>, kind: FileType }
            => "skipped {}, a {}", text::escape(path), kind.description();
    }
}

struct Export<'a> {
    files: &'a Files,
    creator: Creator,
    attributes: AttributeSource<'a>,
    /// Symbolic links, and the directories that have yet to get their modes and times.
    late: Vec<(Target, &'a Remnant)>,
}

/// Copies deleted files and trees to `target` on the host, or into it if it is a directory.
pub fn get_deleted(
    files: &Files,
    image: &Image,
    sources: &[ImagePath],
    target: &Path,
    observer: &mut dyn Observer,
) -> Result<()> {
    let container = target.is_dir().then(|| Folder::listed(target.to_owned()));
    let needs_directory = sources.len() > 1 || host_path::ends_in_separator(target);
    ensure!(
        container.is_some() || !needs_directory,
        Fault::TargetNotADirectory { target: target.to_owned() }
    );

    let survey = Survey::of(files.fs.as_deleted()?, observer)?;
    let mut export = Export {
        files,
        creator: Creator::new(image.host_files()),
        attributes: AttributeSource::new(files, false, image.readers()?.mode_in_group(None)),
        late: Vec::new(),
    };
    for source in sources {
        let chosen = choose_deleted(files, &survey, source, observer, |observer, lost| {
            observer.problem(lost)
        });
        if let Some(chosen) = observer.attempt(chosen)? {
            export.tree(&chosen, container.as_ref(), target, observer)?;
        }
    }
    export.finish(observer)
}

impl<'a> Export<'a> {
    fn tree(
        &mut self,
        chosen: &[Chosen<'a>],
        container: Option<&Folder>,
        named: &Path,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        // For each of `chosen` so far, its folder on the host if it is a directory that was made.
        let mut folders: Vec<Option<Folder>> = Vec::new();
        for one in chosen {
            let folder = one.parent.map_or(container, |parent| folders[parent].as_ref());
            let outcome = match folder {
                Some(_) if !host_path::is_plain_name(&one.name) => Err(Refusal::UnsafeName.into()),
                Some(folder) => self.copy(one, folder.target_for(&one.name), observer),
                // Its directory could not be made.
                None if one.parent.is_some() => Ok(None),
                None => self.copy_to_named(one, named, observer),
            };
            folders.push(observer.attempt(outcome.about(&one.find.path))?.flatten());
        }
        Ok(())
    }

    /// Copies to the path that the user gave, which may be a link to follow, a device or a pipe.
    fn copy_to_named(
        &mut self,
        one: &Chosen<'a>,
        path: &Path,
        observer: &mut dyn Observer,
    ) -> Result<Option<Folder>> {
        if one.file.inode.kind == FileType::File
            && path.metadata().is_ok_and(|found| !found.is_file())
        {
            self.creator.check_unprotected(path).about(path)?;
            self.stream(one.file, path).about(path)?;
            return Ok(None);
        }
        let path = file_to_replace(path.to_owned())?;
        self.copy(one, Target { path, may_replace: true }, observer)
    }

    fn stream(&self, file: &Remnant, path: &Path) -> Result<()> {
        let cancel = &self.files.environment().cancel;
        let sink = waiting::open(path, true, cancel)?;
        let zeros = [0; 1 << 16];
        let mut position = 0;
        let mut send = |offset: u64, bytes: &[u8]| {
            while position < offset {
                let hole = (offset - position).min(zeros.len() as u64);
                cancel.check()?;
                waiting::write_all(&sink, &zeros[..hole as usize], cancel)?;
                position += hole;
            }
            position += bytes.len() as u64;
            Ok(waiting::write_all(&sink, bytes, cancel)?)
        };
        let sent = file
            .each_chunk(self.files.fs.volume(), &mut send)
            .and_then(|()| send(file.inode.size, &[]));
        cancel.check().and(sent)
    }

    /// Copies one deleted file. For a directory, returns the folder that its children go into.
    fn copy(
        &mut self,
        one: &Chosen<'a>,
        target: Target,
        observer: &mut dyn Observer,
    ) -> Result<Option<Folder>> {
        let old = one.file;
        let attributes = self.attributes.basic(&old.inode);
        match old.inode.kind {
            FileType::Directory => {
                let folder = Folder::make(&target, &attributes).about(&target.path)?;
                self.late.push((target, old));
                return Ok(Some(folder));
            }
            FileType::Symlink => self.late.push((target, old)),
            FileType::File => {
                let written =
                    self.creator.write_file(&target, old.inode.size, &attributes, |file| {
                        old.each_chunk(self.files.fs.volume(), &mut |offset, chunk| {
                            observer.progress(offset, Some(old.inode.size));
                            Ok(platform::write_all_at(file, offset, chunk)?)
                        })?;
                        Ok(0)
                    });
                written.about(&target.path)?;
            }
            kind => observer.note(Skipped::Special { path: one.find.path.clone(), kind }.into()),
        }
        Ok(None)
    }

    fn finish(mut self, observer: &mut dyn Observer) -> Result<()> {
        // Links first, and then the directories from the deepest, since a mode may forbid writing.
        self.late.reverse();
        self.late.sort_by_key(|(_, old)| old.inode.is_directory());
        for (target, old) in &self.late {
            let attributes = self.attributes.basic(&old.inode);
            let outcome = if old.inode.is_directory() {
                attributes.apply(&target.path)
            } else {
                let attributes = attributes.without_mode();
                old.link_target(self.files.fs.volume()).and_then(|points_to| {
                    self.creator.create(target, |path| {
                        platform::make_symlink(&points_to, path)?;
                        attributes.apply(path)
                    })
                })
            };
            observer.attempt(outcome.about(&target.path))?;
        }
        Ok(())
    }
}
