//! `ls`: first the files that the user named, then the entries of each directory they named.
//!
//! A listing is read one directory at a time, since a directory is sorted as a whole:
//!
//! ```text
//! let mut lister = listing.start(details, observer)?;
//! show(&lister.named_files);
//! while let Some(directory) = lister.next_directory(observer)? {
//!     show(&lister.read(&directory, observer)?);
//! }
//! ```

use std::cmp::Reverse;

use rustc_hash::FxHashSet;

use super::file::NamedFile;
use crate::base::{About, Attempt, InodeNo, Observer, Result};
use crate::fs::directory::{self, Child};
use crate::fs::{FileType, Imitated, Inode, content};
use crate::session::walk::Walk;
use crate::session::{Files, Follow, ImagePath, is_spellable, join};

/// What to list, and in what order.
pub struct Listing {
    pub files: Files,
    /// The paths to list. If there are none, the current directory is listed.
    pub paths: Vec<ImagePath>,
    pub options: ListOptions,
}

/// The options of `ls` that choose and sort the entries.
#[derive(Clone, Copy)]
pub struct ListOptions {
    pub hidden: Hidden,
    pub order: Order,
    pub reversed: bool,
    /// Whether a directory that is named stands for its entries, rather than for itself.
    pub opens_directories: bool,
    /// Whether a symbolic link that is named stands for the directory that it points at.
    pub follow: Follow,
    /// Whether each symbolic link is followed, to fill in [`Listed::target`].
    pub finds_targets: bool,
    /// Whether subdirectories are listed in their turn.
    pub recursive: bool,
}

/// Which of the names that start with a dot are listed.
#[derive(Clone, Copy)]
pub enum Hidden {
    None,
    /// All but `.` and `..`.
    AlmostAll,
    All,
}

/// The sort order of a listing. Ties are sorted by name.
#[derive(Clone, Copy)]
pub enum Order {
    Name,
    Largest,
    Newest,
}

/// Whether the view will show each file's details (see [`NamedFile`]). If so, damage that hides
/// them is reported as the entries are read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Details {
    Shown,
    LeftOut,
}

/// One entry of a listing.
pub struct Listed {
    /// Its name in its directory, or the path that it was named by.
    pub name: Box<[u8]>,
    pub number: InodeNo,
    /// The entry's inode, or `None` if it is damaged. Boxed so that sorting has little to move.
    pub inode: Option<Box<Inode>>,
    /// What a symbolic link leads to, if that was asked for and it leads anywhere.
    pub target: Option<Box<Inode>>,
}

/// A directory whose entries are to be listed.
pub struct Directory {
    pub path: Box<[u8]>,
    /// How far the directory is below one that the user named, which has depth 0.
    pub depth: usize,
    inode: Box<Inode>,
}

/// A [`Listing`] that is being read.
pub struct Lister<'a> {
    listing: &'a Listing,
    details: Details,
    /// The named paths that are listed as files rather than opened as directories, sorted.
    pub named_files: Vec<Listed>,
    /// The directories still to be listed, the next one last.
    waiting: Vec<Directory>,
    /// The directories listed so far under the current named one. Meeting one again means a loop.
    entered: FxHashSet<InodeNo>,
}

impl Listing {
    /// Looks the paths up, and sorts them into files and directories.
    pub fn start(&self, details: Details, observer: &mut dyn Observer) -> Result<Lister<'_>> {
        let here = [ImagePath::plain(b".")];
        let paths = if self.paths.is_empty() { &here[..] } else { &self.paths };

        let mut named_files = Vec::new();
        let mut directories = Vec::new();
        for path in paths {
            let Some(inode) = observer.attempt(self.resolve(path))? else { continue };
            if details == Details::Shown {
                observer.attempt(self.file(&path.text, &inode).check_details())?;
            }

            let is_opened = inode.is_directory() && self.options.opens_directories;
            let name = path.text.as_slice().into();
            let target = self.target_of(&inode, || path.clone());
            let entry = Listed { name, number: inode.number, inode: Some(Box::new(inode)), target };
            if is_opened {
                directories.push(entry);
            } else {
                named_files.push(entry);
            }
        }
        self.sort(&mut named_files);
        self.sort(&mut directories);

        let mut waiting = Vec::new();
        for entry in directories.into_iter().rev() {
            if let Some(inode) = entry.inode {
                waiting.push(Directory { path: entry.name, depth: 0, inode });
            }
        }
        Ok(Lister { listing: self, details, named_files, waiting, entered: FxHashSet::default() })
    }

    /// The text that the format's own reference tool prints. The paths need only exist.
    pub fn classic(&self) -> Result<String> {
        for path in &self.paths {
            self.files.resolve(path, Follow::No)?;
        }
        self.files.fs.as_inspect()?.imitate(Imitated::Listing)
    }

    /// A listed inode as a file, whose details can then be asked for.
    pub fn file<'a>(&'a self, path: &'a [u8], inode: &'a Inode) -> NamedFile<'a> {
        NamedFile::new(&*self.files.fs, path, inode)
    }

    /// The inode that a path stands for. A link that leads to no directory stands for itself.
    fn resolve(&self, path: &ImagePath) -> Result<Inode> {
        let inode = self.files.resolve(path, Follow::No)?;
        if inode.kind == FileType::Symlink && self.options.follow == Follow::Yes {
            return Ok(self.files.resolve_directory(path).unwrap_or(inode));
        }
        Ok(inode)
    }

    fn target_of(&self, inode: &Inode, path: impl FnOnce() -> ImagePath) -> Option<Box<Inode>> {
        if !self.options.finds_targets || inode.kind != FileType::Symlink {
            return None;
        }
        self.files.resolve(&path(), Follow::Yes).ok().map(Box::new)
    }

    fn sort(&self, entries: &mut [Listed]) {
        // These sorts are stable, so the second leaves ties in the order of the first.
        entries.sort_by(|a, b| a.name.cmp(&b.name));
        match self.options.order {
            Order::Name => {}
            Order::Largest => {
                entries.sort_by_key(|entry| Reverse(entry.inode.as_ref().map(|inode| inode.size)));
            }
            Order::Newest => entries
                .sort_by_key(|entry| Reverse(entry.inode.as_ref().map(|inode| inode.modified))),
        }

        if self.options.reversed {
            entries.reverse();
        }
    }
}

impl Lister<'_> {
    /// The next directory to list. One that would loop, or lies too deep, is reported and skipped.
    pub fn next_directory(&mut self, observer: &mut dyn Observer) -> Result<Option<Directory>> {
        while let Some(directory) = self.waiting.pop() {
            if directory.depth == 0 {
                self.entered.clear();
            }
            let safe =
                Walk::check_entry(&mut self.entered, directory.inode.number, directory.depth);
            if observer.attempt(safe.about(&*directory.path))?.is_some() {
                return Ok(Some(directory));
            }
        }
        Ok(None)
    }

    /// A directory's entries, sorted. In a recursive listing, its subdirectories come next.
    pub fn read(
        &mut self,
        directory: &Directory,
        observer: &mut dyn Observer,
    ) -> Result<Vec<Listed>> {
        let children = self.chosen_children(directory, observer)?;

        let mut entries = Vec::with_capacity(children.len());
        for child in children {
            entries.push(self.load(directory, child, observer)?);
        }
        self.listing.sort(&mut entries);

        if self.listing.options.recursive {
            self.queue_subdirectories(directory, &entries);
        }
        Ok(entries)
    }

    /// The names in a directory that the options ask for, as far as damage lets them be read.
    fn chosen_children(
        &self,
        directory: &Directory,
        observer: &mut dyn Observer,
    ) -> Result<Vec<Child>> {
        let path = &*directory.path;
        let found = directory::list(&*self.listing.files.fs, &directory.inode).about(path);
        let Some(found) = observer.attempt(found)? else { return Ok(Vec::new()) };
        for damage in found.damage {
            observer.attempt::<()>(Err(damage.about(path)))?;
        }

        let mut children = found.children;
        match self.listing.options.hidden {
            Hidden::All => children.extend(found.dots),
            Hidden::AlmostAll => {}
            // A name that no path can spell is a sign of damage, so it is never hidden.
            Hidden::None => {
                children.retain(|child| !child.name.starts_with(b".") || !is_spellable(&child.name))
            }
        }
        Ok(children)
    }

    /// Reads an entry's inode. If that is damaged it is reported, and the name is still listed.
    fn load(
        &self,
        directory: &Directory,
        child: Child,
        observer: &mut dyn Observer,
    ) -> Result<Listed> {
        let path = || join(&directory.path, &child.name);

        let inode = content::live_inode(&*self.listing.files.fs, child.inode);
        let inode = observer.attempt(inode.map_err(|error| error.about(&path())))?;
        if let Some(inode) = &inode
            && self.details == Details::Shown
        {
            observer.attempt(self.listing.file(&path(), inode).check_details())?;
        }

        let parent = directory.inode.number;
        let from_parent = || {
            let text = join(format!("<{parent}>").as_bytes(), &child.name);
            ImagePath { start: Some(parent), text }
        };
        let target = inode.as_ref().and_then(|inode| self.listing.target_of(inode, from_parent));
        Ok(Listed {
            name: child.name.into_boxed_slice(),
            number: child.inode,
            inode: inode.map(Box::new),
            target,
        })
    }

    fn queue_subdirectories(&mut self, parent: &Directory, entries: &[Listed]) {
        for entry in entries.iter().rev() {
            if let Some(inode) = &entry.inode
                && inode.is_directory()
                && !matches!(&*entry.name, b"." | b"..")
            {
                let path = join(&parent.path, &entry.name).into();
                let depth = parent.depth + 1;
                self.waiting.push(Directory { path, depth, inode: inode.clone() });
            }
        }
    }
}
