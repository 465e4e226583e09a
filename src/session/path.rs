//! Paths: from a name to an inode, one directory at a time, and back again.

use std::fmt;

use super::Files;
use super::walk::{Event, Walk};
use crate::base::{About, Error, InodeNo, Notes, Result, Subject, text};
use crate::fs::{FileType, Inode, Name, content};

const MOST_SYMLINKS: u32 = 40;

/// A path inside the image, which may start at an inode, as in `<2>/etc`.
#[derive(Clone)]
pub struct ImagePath {
    pub start: Option<InodeNo>,
    /// As typed, with any `<N>`.
    pub text: Vec<u8>,
}

/// Whether a symbolic link at the end of a path is followed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Follow {
    Yes,
    No,
}

/// A name in a directory, and what has that name now.
pub struct Place {
    pub directory: InodeNo,
    pub name: Vec<u8>,
    pub existing: Option<Inode>,
}

impl Place {
    pub fn at(&self) -> Name<'_> {
        Name { directory: self.directory, name: &self.name }
    }
}

pub fn join(directory: &[u8], name: &[u8]) -> Vec<u8> {
    let separator: &[u8] =
        if directory.is_empty() || directory.ends_with(b"/") { b"" } else { b"/" };
    [directory, separator, name].concat()
}

/// What comes before the last name, and that name, which is empty if there is none.
fn split_last(path: &[u8]) -> (&[u8], &[u8]) {
    let end = path.iter().rposition(|byte| *byte != b'/').map_or(0, |last| last + 1);
    let start = path[..end].iter().rposition(|byte| *byte == b'/').map_or(0, |slash| slash + 1);
    (if end == 0 { path } else { &path[..start] }, &path[start..end])
}

impl ImagePath {
    pub fn plain(text: &[u8]) -> ImagePath {
        ImagePath { start: None, text: text.to_vec() }
    }

    /// The part after any `<N>`.
    pub fn rest(&self) -> &[u8] {
        let skipped = self.start.and_then(|_| self.text.iter().position(|byte| *byte == b'>'));
        &self.text[skipped.map_or(0, |end| end + 1)..]
    }

    pub fn last_name(&self) -> &[u8] {
        split_last(self.rest()).1
    }

    /// Whether it is `/` or ends in a dot, which for a copy stands for a directory's contents.
    pub fn means_contents(&self) -> bool {
        matches!(self.last_name(), b"." | b"..")
            || self.last_name().is_empty() && self.start.is_none()
    }

    pub fn wants_directory(&self) -> bool {
        self.text.ends_with(b"/")
    }

    pub fn join(&self, name: &[u8]) -> ImagePath {
        ImagePath { start: self.start, text: join(&self.text, name) }
    }
}

impl fmt::Display for ImagePath {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&if self.text.is_empty() { "\"\"".into() } else { text::escape(&self.text) })
    }
}

impl From<&ImagePath> for Subject {
    fn from(path: &ImagePath) -> Subject {
        Subject::Path(path.text.clone())
    }
}

impl Files {
    pub fn current_directory(&self) -> InodeNo {
        self.directory
    }

    pub fn resolve(&self, path: &ImagePath, follow: Follow) -> Result<Inode> {
        self.resolve_aloud(path, follow, &mut Notes::silent())
    }

    pub(super) fn resolve_aloud(
        &self,
        path: &ImagePath,
        follow: Follow,
        notes: &mut Notes,
    ) -> Result<Inode> {
        let mut links = 0;
        self.start_of(path, notes)
            .and_then(|start| self.descend(start, path.rest(), follow, &mut links, notes))
            .about(path)
    }

    pub fn resolve_directory(&self, path: &ImagePath) -> Result<Inode> {
        Some(self.resolve(path, Follow::Yes)?)
            .filter(Inode::is_directory)
            .ok_or(Error::NotADirectory)
            .about(path)
    }

    /// The number that a path leads to, even if that inode is free or damaged.
    pub fn resolve_number(&self, path: &ImagePath) -> Result<InodeNo> {
        let (before, name) = split_last(path.rest());
        match path.start {
            Some(number) if path.rest().is_empty() => Ok(number),
            None if name.is_empty() && !before.is_empty() => Ok(self.fs.root()),
            _ if matches!(name, b"" | b"." | b"..") || path.wants_directory() => {
                Ok(self.resolve(path, Follow::No)?.number)
            }
            _ => self
                .parent_of(path)
                .and_then(|directory| {
                    self.search(&directory, name, &mut Notes::silent())?.ok_or(Error::NotFound)
                })
                .about(path),
        }
    }

    fn load(&self, number: InodeNo, notes: &mut Notes) -> Result<Inode> {
        if notes.is_recording() {
            // Only for what it says: a flat format's root has no place on the disk.
            let _ = self.fs.inode_place(number, notes);
        }
        content::live_inode(&*self.fs, number)
    }

    fn start_of(&self, path: &ImagePath, notes: &mut Notes) -> Result<Inode> {
        let (number, what) = match (path.start, path.text.first()) {
            (Some(number), _) => {
                ensure!(
                    self.fs.inode(number)?.in_use,
                    Invalid,
                    "inode {number} is free; `inode {number}` shows what is left of it"
                );
                (number, "")
            }
            (None, None) => return Err(Error::NotFound),
            (None, Some(b'/')) => (self.fs.root(), "the root directory, "),
            (None, _) => (self.directory, "the current directory, "),
        };
        notes.section(|| format!("Start at {what}inode {number}"));
        self.load(number, notes)
    }

    fn search(&self, directory: &Inode, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        match name {
            _ if !directory.is_directory() => Err(Error::NotADirectory),
            b"." => Ok(Some(directory.number)),
            b".." if directory.number == self.fs.root() => Ok(Some(directory.number)),
            _ if directory.encrypted && name != b".." => Err(Error::Encrypted),
            _ => self.fs.lookup(directory, name, notes),
        }
    }

    /// Follows the names of `path` from `here`.
    fn descend(
        &self,
        mut here: Inode,
        path: &[u8],
        follow: Follow,
        links: &mut u32,
        notes: &mut Notes,
    ) -> Result<Inode> {
        let wants_directory = path.ends_with(b"/");
        let mut names = path.split(|byte| *byte == b'/').filter(|name| !name.is_empty()).peekable();
        while let Some(name) = names.next() {
            notes.section(|| {
                format!("Look up {} in directory inode {}", text::quoted(name), here.number)
            });
            let number = self.search(&here, name, notes)?.ok_or(Error::NotFound)?;
            notes.say(|| format!("{} is inode {number}", text::quoted(name)));
            let found = self.load(number, notes)?;
            let goes_on = follow == Follow::Yes || wants_directory || names.peek().is_some();
            here = if found.kind == FileType::Symlink && goes_on {
                let (start, target) = self.link_target(here, &found, links, notes)?;
                self.descend(start, &target, Follow::Yes, links, notes)?
            } else {
                found
            };
        }
        if wants_directory && !here.is_directory() { Err(Error::NotADirectory) } else { Ok(here) }
    }

    /// Where a link's target starts from, and the target. `/` is the image's root, never the host's.
    fn link_target(
        &self,
        directory: Inode,
        link: &Inode,
        links: &mut u32,
        notes: &mut Notes,
    ) -> Result<(Inode, Vec<u8>)> {
        *links += 1;
        ensure!(
            *links <= MOST_SYMLINKS,
            Limit,
            "too many levels of symbolic links (the limit is {MOST_SYMLINKS})"
        );
        let target = content::read_link(&*self.fs, link)?;
        notes.say(|| format!("it is a symbolic link: go on with {}", text::quoted(&target)));
        let start = if target.starts_with(b"/") {
            content::live_inode(&*self.fs, self.fs.root())?
        } else {
            directory
        };
        Ok((start, target))
    }

    fn parent_of(&self, path: &ImagePath) -> Result<Inode> {
        let notes = &mut Notes::silent();
        self.descend(
            self.start_of(path, notes)?,
            split_last(path.rest()).0,
            Follow::Yes,
            &mut 0,
            notes,
        )
    }

    /// What has this name in a directory, if anything.
    pub(super) fn place_in(&self, directory: &Inode, name: &[u8]) -> Result<Place> {
        let found = self.search(directory, name, &mut Notes::silent())?;
        let existing = found.map(|number| content::live_inode(&*self.fs, number)).transpose()?;
        Ok(Place { directory: directory.number, name: name.to_vec(), existing })
    }

    /// The entry that a path names, or would name if it were created.
    pub(super) fn locate(&self, path: &ImagePath, follow: Follow) -> Result<Place> {
        if path.last_name().is_empty() {
            return self.entry_of(self.resolve(path, Follow::No).map_err(Error::without_subject)?);
        }
        let (mut directory, mut links, notes) = (self.parent_of(path)?, 0, &mut Notes::silent());
        let mut place = self.place_in(&directory, path.last_name())?;
        while let Some(link) = place
            .existing
            .as_ref()
            .filter(|found| found.kind == FileType::Symlink && follow == Follow::Yes)
        {
            let (start, target) = self.link_target(directory, link, &mut links, notes)?;
            let (before, name) = split_last(&target);
            directory = self.descend(start, before, Follow::Yes, &mut links, notes)?;
            place = self.place_in(&directory, if name.is_empty() { b"." } else { name })?;
        }
        let is_other = place.existing.as_ref().is_some_and(|found| !found.is_directory());
        if path.wants_directory() && is_other { Err(Error::NotADirectory) } else { Ok(place) }
    }

    /// The first entry that names an inode, for a path that is only `<N>`.
    fn entry_of(&self, inode: Inode) -> Result<Place> {
        if inode.number == self.fs.root() {
            return Ok(Place {
                directory: inode.number,
                name: b".".to_vec(),
                existing: Some(inode),
            });
        }
        let (place, _) = self
            .find_entry(inode.number)?
            .ok_or_else(|| error!(Invalid, "no directory names it"))?;
        Ok(place)
    }

    /// Searches the whole tree for an inode: its entry and its path.
    fn find_entry(&self, number: InodeNo) -> Result<Option<(Place, Vec<u8>)>> {
        let mut walk = Walk::new(&*self.fs, content::live_inode(&*self.fs, self.fs.root())?, b"/");
        while let Some(event) = walk.advance()? {
            if let Event::Node(node) = event
                && node.inode.number == number
            {
                let (name, existing) = (node.name.to_vec(), Some(node.inode.clone()));
                return Ok(Some((
                    Place { directory: node.parent, name, existing },
                    node.path.to_vec(),
                )));
            }
        }
        Ok(None)
    }

    /// Some path that leads to an inode.
    pub fn path_to(&self, number: InodeNo) -> Option<Vec<u8>> {
        self.find_entry(number).ok().flatten().map(|(_, path)| path)
    }

    /// A directory, its parent, and so on up to the root, as far as `..` can be trusted.
    pub(super) fn ancestry(&self, directory: InodeNo) -> Result<Vec<Inode>> {
        let mut chain = vec![content::live_inode(&*self.fs, directory)?];
        while let Some(last) = chain.last().filter(|last| last.number != self.fs.root()) {
            let parent = self.place_in(last, b"..")?.existing;
            let sound = |parent: &Inode| chain.iter().all(|seen| seen.number != parent.number);
            let parent = parent.filter(sound).ok_or_else(|| {
                error!(Corrupt, "the \"..\" of inode {} does not lead to the root", last.number)
            })?;
            chain.push(parent);
        }
        Ok(chain)
    }

    /// A directory's path, found as `pwd` finds it: by asking each parent for the child's name.
    pub fn directory_path(&self, directory: InodeNo) -> Vec<u8> {
        let named = |pair: &[Inode]| {
            let children = content::list(&*self.fs, &pair[1]).ok()?.children;
            children.into_iter().find(|child| child.inode == pair[0].number).map(|child| child.name)
        };
        let from_root = |chain: Vec<Inode>| {
            chain
                .windows(2)
                .rev()
                .try_fold(b"/".to_vec(), |path, pair| Some(join(&path, &named(pair)?)))
        };
        let found = if directory == self.fs.root() {
            Some(b"/".to_vec())
        } else {
            self.ancestry(directory).ok().and_then(from_root)
        };
        found.unwrap_or_else(|| format!("<{directory}>").into_bytes())
    }
}
