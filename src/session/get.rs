//! `get`: copying out to the host.
//!
//! Nothing is written outside the target. A name must be one plain component; a directory is
//! entered only if it really is one; a file never opens what is already there; and symbolic links
//! are made last of all, when nothing more will be written that could pass through them.

use std::ffi::OsString;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use rustc_hash::{FxHashMap, FxHashSet};

use super::get_file::{self, Finish, Job, Target, Writers};
use super::image::Image;
use super::walk::{Event, Node, Walk};
use super::{Files, Follow, ImagePath, Observer};
use crate::base::platform::{self, Special};
use crate::base::{About, Error, InodeNo, Result, interrupt, text};
use crate::fs::{FileType, Inode, content};

#[derive(Clone, Copy)]
pub struct GetOptions {
    pub recursive: bool,
    /// Restore owners, set-id bits and special files.
    pub preserve_all: bool,
}

/// What is made once all the files are written.
enum Late {
    HardLink(PathBuf),
    Symlink(Vec<u8>),
    Special(Special),
}

/// A host directory that copies are going into.
struct Folder {
    path: PathBuf,
    /// The names that it had before, exactly as the host spells them. `None` if it cannot be listed.
    old_names: Option<FxHashSet<OsString>>,
    /// Whether it takes its mode and times from the image.
    is_copy: bool,
}

impl Folder {
    fn existing(path: PathBuf, is_copy: bool) -> Folder {
        let names =
            |entries: fs::ReadDir| entries.flatten().map(|entry| entry.file_name()).collect();
        Folder { old_names: fs::read_dir(&path).ok().map(names), path, is_copy }
    }

    fn target_for(&self, name: &[u8]) -> Target {
        let name = platform::path_from_bytes(name).into_os_string();
        let may_replace = self.old_names.as_ref().is_none_or(|names| names.contains(&name));
        Target { path: self.path.join(name), may_replace }
    }
}

struct Export<'a> {
    files: &'a Files,
    options: GetOptions,
    observer: &'a mut dyn Observer,
    writers: Writers,
    first_names: FxHashMap<InodeNo, PathBuf>,
    /// With several sources: each path that has been given to something other than a directory.
    taken: Option<FxHashMap<PathBuf, InodeNo>>,
    default_mode: u16,
    late: Vec<(Target, Late, Finish)>,
    /// Deepest first. Their modes come last, since one may forbid writing.
    directories: Vec<(PathBuf, Finish)>,
    copied: u64,
    total: Option<u64>,
}

impl Files {
    pub fn get(
        &self,
        image: &Image,
        sources: &[ImagePath],
        target: &Path,
        options: GetOptions,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let into = target.is_dir();
        let slashed = target.as_os_str().as_encoded_bytes().ends_with(b"/");
        ensure!(
            into || sources.len() == 1,
            Invalid,
            "{}: is not a directory on the host",
            text::host_path(target)
        );
        // One source cannot clash with itself, so then the directory need not be listed.
        let folder = match sources.len() {
            1 => Folder { path: target.to_owned(), old_names: None, is_copy: false },
            _ => Folder::existing(target.to_owned(), false),
        };
        let mut export = Export {
            files: self,
            options,
            observer,
            writers: Writers::new(image.host_files()),
            taken: (sources.len() > 1).then(FxHashMap::default),
            default_mode: image.readers()?.mode_in_group(None),
            first_names: FxHashMap::default(),
            late: Vec::new(),
            directories: Vec::new(),
            copied: 0,
            total: None,
        };
        let walked = sources.iter().try_for_each(|source| {
            let outcome = self.resolve(source, Follow::No).and_then(|top| {
                ensure!(
                    options.recursive || !top.is_directory(),
                    Invalid,
                    "{source}: is a directory; use get -r"
                );
                ensure!(
                    into || !slashed || top.is_directory(),
                    Invalid,
                    "{}: is not a directory on the host",
                    text::host_path(target)
                );
                export.total = (sources.len() == 1 && !top.is_directory()).then_some(top.size);
                if !into || source.means_contents() {
                    let target = Target { path: target.to_owned(), may_replace: true };
                    return export.tree(top, source, &target, true);
                }
                let name = self.name_of(source);
                ensure!(
                    platform::is_plain_name(&name),
                    Invalid,
                    "{source}: its name is not safe on this host"
                );
                export.tree(top, source, &folder.target_for(&name), false)
            });
            export.survive(outcome)
        });
        export.finish().and(walked)
    }
}

impl Export<'_> {
    /// Reports a failure and goes on, unless it is one that must stop the command.
    fn survive(&mut self, outcome: Result<()>) -> Result<()> {
        match outcome {
            Err(error) if !error.stops_command() => self.observer.problem(error),
            other => other?,
        }
        Ok(())
    }

    fn finish_for(&self, inode: &Inode) -> Finish {
        Finish::of(inode, self.options.preserve_all, self.default_mode)
    }

    /// `named` is true if the user spelt out `target`, which may then be a link or a device.
    fn tree(&mut self, top: Inode, source: &ImagePath, target: &Target, named: bool) -> Result<()> {
        let files = self.files;
        let mut walk = Walk::new(&*files.fs, top, &source.text);
        let mut parents: Vec<Folder> = Vec::new();
        while let Some(event) = walk.advance()? {
            match event {
                Event::Damage(error) => self.observer.problem(error),
                Event::Leave(node) => {
                    self.writers.dispatch();
                    if let Some(Folder { path, is_copy: true, .. }) = parents.pop() {
                        self.directories.push((path, self.finish_for(node.inode)));
                    }
                }
                Event::Node(node) => {
                    let path = match parents.last() {
                        None => Ok(target.clone()),
                        Some(parent) => child_target(parent, &node),
                    };
                    match path.and_then(|path| self.node(&node, path, named && node.depth == 0)) {
                        Ok(entered) => parents.extend(entered),
                        Err(error) => {
                            self.survive(Err(error.about(node.path)))?;
                            walk.skip_children();
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// Exports one node. For a directory, returns what the walk keeps about it.
    fn node(&mut self, node: &Node, target: Target, named: bool) -> Result<Option<Folder>> {
        let (inode, fs) = (node.inode, &*self.files.fs);
        if inode.encrypted {
            return Err(Error::Encrypted);
        }
        if let Some(taken) = &mut self.taken {
            match taken.get(&target.path) {
                // Overlapping patterns may name one file twice.
                Some(first) if *first == inode.number => return Ok(None),
                Some(_) => {
                    let path = text::host_path(&target.path);
                    bail!(Invalid, "{path}: two of the sources have this name")
                }
                None if inode.is_directory() => {}
                None => drop(taken.insert(target.path.clone(), inode.number)),
            }
        }
        let device = inode.device.unwrap_or_default();
        let special = |special| Some(Late::Special(special)).filter(|_| self.options.preserve_all);
        let late = match inode.kind {
            FileType::Directory if named && target.path.is_dir() => {
                return Ok(Some(Folder::existing(target.path, false)));
            }
            FileType::Directory => {
                let made = make_directory(&target, self.finish_for(inode));
                return made.about(&target.path).map(Some);
            }
            FileType::File => match self.first_names.get(&inode.number) {
                Some(first) => Some(Late::HardLink(first.clone())),
                None => return self.file(inode, target, named).map(|()| None),
            },
            FileType::Symlink => Some(Late::Symlink(content::read_link(fs, inode)?)),
            FileType::Char => special(Special::Char(device)),
            FileType::Block => special(Special::Block(device)),
            FileType::Fifo => special(Special::Fifo),
            FileType::Socket | FileType::Unknown => special(Special::Socket),
        };
        match late {
            Some(late) => self.late.push((target, late, self.finish_for(inode))),
            None => {
                let (path, kind) = (text::escape(node.path), inode.kind.description());
                self.observer
                    .note(format!("skipped {path}, a {kind} (--preserve-all restores it)").into());
            }
        }
        Ok(None)
    }

    fn file(&mut self, inode: &Inode, mut target: Target, named: bool) -> Result<()> {
        let (fs, finish) = (&*self.files.fs, self.finish_for(inode));
        if named && target.path.is_symlink() && target.path.is_file() {
            target.path = target.path.canonicalize()?;
        }
        let path = &target.path;
        if named && path.is_file() {
            crate::disk::check_no_overlay(path).about(path)?;
        }
        let first_name = (inode.links > Some(1)).then(|| path.clone());
        let (observer, start, total) = (&mut *self.observer, self.copied, self.total);
        let mut progress = |done| observer.progress(start + done, total);
        if named && path.metadata().is_ok_and(|found| !found.is_file()) {
            self.writers
                .check_unprotected(path)
                .and_then(|()| get_file::pour(fs, inode, path))
                .about(path)?;
        } else if let Some(pieces) = get_file::shareable_pieces(fs, inode)? {
            self.writers.queue(Job { target, size: inode.size, pieces, finish });
        } else {
            self.writers.write_now(fs, inode, &target, finish, &mut progress)?;
        }
        progress(inode.size);
        self.copied += inode.size;
        self.first_names.extend(first_name.map(|path| (inode.number, path)));
        Ok(())
    }

    fn finish(mut self) -> Result<()> {
        let mut failed = FxHashSet::default();
        for (path, error) in self.writers.wait() {
            self.survive(Err(error))?;
            failed.insert(path);
        }
        let mut late = std::mem::take(&mut self.late);
        late.sort_by_key(|(_, what, _)| matches!(what, Late::Symlink(_)));
        for (target, what, finish) in late {
            interrupt::check()?;
            let made = self.writers.replace(&target, |at| {
                match &what {
                    Late::HardLink(first) if failed.contains(first) => {
                        bail!(Invalid, "its other name could not be copied")
                    }
                    // Some hosts' file systems have no hard links.
                    Late::HardLink(first) => match fs::hard_link(first, at) {
                        Err(error)
                            if error.kind() != ErrorKind::AlreadyExists
                                && at.symlink_metadata().is_err() =>
                        {
                            fs::copy(first, at).map(drop)?
                        }
                        other => other?,
                    },
                    Late::Symlink(target) => platform::make_symlink(target, at)?,
                    Late::Special(special) => platform::make_special(*special, at)?,
                }
                finish.apply(at, !matches!(what, Late::Symlink(_)))
            });
            self.survive(made.about(&target.path))?;
        }
        for (path, finish) in std::mem::take(&mut self.directories) {
            self.survive(finish.apply(&path, true).about(&path))?;
        }
        Ok(())
    }
}

fn child_target(parent: &Folder, node: &Node) -> Result<Target> {
    ensure!(
        platform::is_plain_name(node.name),
        Invalid,
        "its name is not safe on the host; `get <{}> NAME` copies it",
        node.inode.number
    );
    ensure!(!node.is_repeat, Corrupt, "its directory has this name twice");
    Ok(parent.target_for(node.name))
}

fn make_directory(target: &Target, finish: Finish) -> Result<Folder> {
    let path = target.path.clone();
    match platform::create_directory(&path, finish.first_directory_mode()) {
        Ok(()) => return Ok(Folder { path, old_names: Some(FxHashSet::default()), is_copy: true }),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
        Err(error) => return Err(error.into()),
    }

    // Two sources may have a directory of one name, and then its contents are merged.
    let is_spelt_alike = || {
        let folder = Folder::existing(path.parent().unwrap_or(&path).to_owned(), false);
        folder.target_for(path.file_name().unwrap_or_default().as_encoded_bytes()).may_replace
    };
    if !target.may_replace && !is_spelt_alike() {
        return Err(get_file::name_is_taken());
    }
    let found = path.symlink_metadata()?;
    ensure!(found.is_dir(), Invalid, "exists on the host, and is not a directory");
    // An earlier export may have left it closed to us. If this fails, the writes will say so.
    let _ = platform::set_mode(&path, platform::details(&found).mode | 0o700);
    Ok(Folder::existing(path, true))
}
