//! `get`: copying out to the host.
//!
//! Nothing is written outside the target. A name must be one plain component; a directory is
//! entered only if it really is one; a file never opens what is already there; and symbolic links
//! are made last of all, when nothing more will be written that could pass through them.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use rustc_hash::{FxHashMap, FxHashSet};

use super::get_file::{self, Finish, Job, Writers};
use super::image::Image;
use super::walk::{Event, Node, Walk};
use super::{Files, Follow, ImagePath, Observer};
use crate::base::platform::{self, Special};
use crate::base::{About, Error, InodeNo, Result, text};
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

struct Export<'a> {
    files: &'a Files,
    options: GetOptions,
    observer: &'a mut dyn Observer,
    writers: Writers,
    first_names: FxHashMap<InodeNo, PathBuf>,
    late: Vec<(PathBuf, Late, Finish)>,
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
        let protected = image
            .disk
            .chain()
            .filter(|disk| !disk.store.is_built_in())
            .map(|disk| disk.store.path.clone());
        let mut export = Export {
            files: self,
            options,
            observer,
            writers: Writers::new(protected.collect()),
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
                    return export.tree(top, source, target, true);
                }
                let name = self.name_of(source);
                ensure!(
                    platform::is_plain_name(&name),
                    Invalid,
                    "{source}: its name is not safe on this host"
                );
                export.tree(top, source, &target.join(platform::path_from_bytes(&name)), false)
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
        Finish::of(inode, self.options.preserve_all)
    }

    /// `named` is true if the user spelt out `target`, which may then be a link or a device.
    fn tree(&mut self, top: Inode, source: &ImagePath, target: &Path, named: bool) -> Result<()> {
        let files = self.files;
        let mut walk = Walk::new(&*files.fs, top, &source.text);
        // Each open directory, and whether it takes its mode and times from the image.
        let mut parents: Vec<(PathBuf, bool)> = Vec::new();
        while let Some(event) = walk.advance()? {
            match event {
                Event::Damage(error) => self.observer.problem(error),
                Event::Leave(node) => {
                    self.writers.dispatch();
                    if let Some((path, true)) = parents.pop() {
                        self.directories.push((path, self.finish_for(node.inode)));
                    }
                }
                Event::Node(node) => {
                    let path = match parents.last() {
                        None => Ok(target.to_owned()),
                        Some((parent, _)) => child_path(parent, &node),
                    };
                    match path.and_then(|path| self.node(&node, path, named && node.depth == 0)) {
                        Ok(entered) => parents.extend(entered),
                        Err(error) => {
                            self.survive(Err(error.about(text::escape(node.path))))?;
                            walk.skip_children();
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// Exports one node. For a directory, returns what the walk keeps about it.
    fn node(&mut self, node: &Node, path: PathBuf, named: bool) -> Result<Option<(PathBuf, bool)>> {
        let (inode, fs) = (node.inode, &*self.files.fs);
        if inode.encrypted {
            return Err(Error::Encrypted);
        }
        let device = inode.device.unwrap_or_default();
        let special = |special| Some(Late::Special(special)).filter(|_| self.options.preserve_all);
        let late = match inode.kind {
            FileType::Directory if named && path.is_dir() => return Ok(Some((path, false))),
            FileType::Directory => {
                return make_directory(&path)
                    .about(text::host_path(&path))
                    .map(|()| Some((path, true)));
            }
            FileType::File => match self.first_names.get(&inode.number) {
                Some(first) if *first != path => Some(Late::HardLink(first.clone())),
                _ => return self.file(inode, path, named).map(|()| None),
            },
            FileType::Symlink => Some(Late::Symlink(content::read_link(fs, inode)?)),
            FileType::Char => special(Special::Char(device)),
            FileType::Block => special(Special::Block(device)),
            FileType::Fifo => special(Special::Fifo),
            FileType::Socket | FileType::Unknown => special(Special::Socket),
        };
        match late {
            Some(late) => self.late.push((path, late, self.finish_for(inode))),
            None => {
                let (path, kind) = (text::escape(node.path), inode.kind.description());
                self.observer
                    .note(format!("skipped {path}, a {kind} (--preserve-all restores it)"));
            }
        }
        Ok(None)
    }

    fn file(&mut self, inode: &Inode, path: PathBuf, named: bool) -> Result<()> {
        let (fs, finish) = (&*self.files.fs, self.finish_for(inode));
        let path =
            if named && path.is_symlink() && path.is_file() { path.canonicalize()? } else { path };
        let first_name = (inode.links > Some(1)).then(|| path.clone());
        let (observer, start, total) = (&mut *self.observer, self.copied, self.total);
        let mut progress = |done| observer.progress(start + done, total);
        if named && path.metadata().is_ok_and(|found| !found.is_file()) {
            self.writers
                .check_unprotected(&path)
                .and_then(|()| get_file::pour(fs, inode, &path))
                .about(text::host_path(&path))?;
        } else if let Some(pieces) = get_file::shareable_pieces(fs, inode)? {
            self.writers.queue(Job { path, size: inode.size, pieces, finish });
        } else {
            self.writers.write_now(fs, inode, &path, finish, &mut progress)?;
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
        for (path, what, finish) in late {
            let made = self.writers.replace(&path, |at| {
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
            self.survive(made.about(text::host_path(&path)))?;
        }
        for (path, finish) in std::mem::take(&mut self.directories) {
            self.survive(finish.apply(&path, true).about(text::host_path(&path)))?;
        }
        Ok(())
    }
}

fn child_path(parent: &Path, node: &Node) -> Result<PathBuf> {
    ensure!(
        platform::is_plain_name(node.name),
        Invalid,
        "its name is not safe on the host; `get <{}> NAME` copies it",
        node.inode.number
    );
    ensure!(!node.is_repeat, Corrupt, "its directory has this name twice");
    Ok(parent.join(platform::path_from_bytes(node.name)))
}

fn make_directory(path: &Path) -> Result<()> {
    match fs::create_dir(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            let found = path.symlink_metadata()?;
            ensure!(found.is_dir(), Invalid, "exists on the host, and is not a directory");
            // An earlier export may have left it closed to us. If this fails, the writes will say so.
            let _ = platform::set_mode(path, platform::details(&found).mode | 0o700);
            Ok(())
        }
        other => Ok(other?),
    }
}
