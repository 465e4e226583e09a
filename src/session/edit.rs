//! Creating, removing, renaming and writing by path, within the limits that a format reports.

use super::path::Place;
use super::walk::{Event, Node, Walk};
use super::{Files, Follow, ImagePath};
use crate::base::{About, Error, InodeNo, Result, text};
use crate::fs::{Attributes, FileType, Inode, Name, NewNode, content, disk_full};

pub fn is_spellable(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && !name.iter().any(|byte| matches!(byte, b'/' | 0))
}

pub fn check_regular(file: &Inode) -> Result<()> {
    match file.kind {
        FileType::File => Ok(()),
        FileType::Directory => Err(Error::IsADirectory),
        other => bail!(Invalid, "is a {}, not a regular file", other.description()),
    }
}

impl Files {
    fn check_name(&self, name: &[u8]) -> Result<()> {
        let (format, most) = (self.fs.name(), self.fs.limits().name_length);
        ensure!(is_spellable(name), Invalid, "{} cannot be a name", text::quoted(name));
        ensure!(
            name.len() <= most,
            Limit,
            "the name has {} bytes, and {format} allows at most {most}",
            name.len()
        );
        Ok(())
    }

    pub fn check_size(&self, size: u64) -> Result<()> {
        let (format, most) = (self.fs.name(), self.fs.limits().file_size);
        ensure!(
            size <= most,
            Limit,
            "a file on this {format} holds at most {most} bytes ({})",
            text::size(most)
        );
        Ok(())
    }

    fn check_kind(&self, node: &NewNode) -> Result<()> {
        let (format, limits) = (self.fs.name(), self.fs.limits());
        let (possible, plural) = match node.kind {
            FileType::Directory => (limits.subdirectories, "subdirectories"),
            FileType::Symlink => (limits.symlink.is_some(), "symbolic links"),
            FileType::Char | FileType::Block => (limits.devices, "device files"),
            FileType::Fifo | FileType::Socket => (limits.pipes, "fifos or sockets"),
            FileType::File | FileType::Unknown => (true, ""),
        };
        ensure!(possible, Limit, "{format} has no {plural}");
        if let (FileType::Symlink, Some(most)) = (node.kind, limits.symlink) {
            ensure!(
                !node.target.is_empty() && !node.target.contains(&0),
                Invalid,
                "a link's target cannot be empty or hold a NUL"
            );
            ensure!(
                node.target.len() <= most,
                Limit,
                "a link's target on this {format} has at most {most} bytes"
            );
        }
        Ok(())
    }

    pub(super) fn create_at(&self, place: &Place, node: &NewNode) -> Result<InodeNo> {
        if place.existing.is_some() {
            return Err(Error::Exists);
        }
        self.check_kind(node)?;
        self.check_name(&place.name)?;
        self.fs.create(place.at(), node)
    }

    /// The place for something new that is not a directory, which a final `/` would promise.
    fn place_for_file(&self, path: &ImagePath, follow: Follow) -> Result<Place> {
        let place = self.locate(path, follow)?;
        if path.wants_directory() && place.existing.is_none() {
            Err(Error::NotFound)
        } else {
            Ok(place)
        }
    }

    pub fn create(&self, path: &ImagePath, node: &NewNode) -> Result<InodeNo> {
        let place = if node.kind == FileType::Directory {
            self.locate(path, Follow::No)
        } else {
            self.place_for_file(path, Follow::No)
        };
        place.and_then(|place| self.create_at(&place, node)).about(path)
    }

    /// Makes a directory and any that are missing above it.
    pub fn create_directories(&self, path: &ImagePath) -> Result<()> {
        let ends = (1..=path.text.len())
            .filter(|end| path.text.get(*end).is_none_or(|byte| *byte == b'/'));
        for prefix in
            ends.map(|end| ImagePath { start: path.start, text: path.text[..end].to_vec() })
        {
            match self.resolve_directory(&prefix) {
                Err(error) if matches!(error.cause(), Error::NotFound) => {
                    self.create(&prefix, &NewNode::of(FileType::Directory)).map(drop)?
                }
                found => found.map(drop)?,
            }
        }
        self.resolve_directory(path).map(drop)
    }

    /// What a path leads to, after creating an empty file there if need be.
    pub fn find_or_create(&self, path: &ImagePath) -> Result<Inode> {
        match self.resolve(path, Follow::Yes) {
            Err(error) if matches!(error.cause(), Error::NotFound) => self
                .place_for_file(path, Follow::Yes)
                .and_then(|place| {
                    self.fs.inode(self.create_at(&place, &NewNode::of(FileType::File))?)
                })
                .about(path),
            found => found,
        }
    }

    pub fn file_for_writing(&self, path: &ImagePath, emptied: bool) -> Result<Inode> {
        let file = self.find_or_create(path)?;
        check_regular(&file).about(path)?;
        if !emptied || file.size == 0 {
            return Ok(file);
        }
        self.fs.truncate(file.number, 0).and_then(|()| self.fs.inode(file.number)).about(path)
    }

    /// Returns how many bytes were written: fewer than given only on a full disk, and never none.
    pub fn write_some(&self, file: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize> {
        if bytes.is_empty() {
            return Ok(0);
        }
        self.check_size(offset.saturating_add(bytes.len() as u64))?;
        Some(self.fs.write(file, offset, bytes)?)
            .filter(|written| *written > 0)
            .ok_or_else(disk_full)
    }

    pub fn write_all(&self, file: InodeNo, offset: u64, bytes: &[u8]) -> Result<()> {
        if self.write_some(file, offset, bytes)? == bytes.len() { Ok(()) } else { Err(disk_full()) }
    }

    pub fn truncate(&self, file: InodeNo, size: u64) -> Result<()> {
        self.check_size(size)?;
        self.fs.truncate(file, size)
    }

    /// Sets attributes that the user asked for by name, so one that cannot be held is an error.
    pub fn set_attributes(&self, file: InodeNo, attributes: &Attributes) -> Result<()> {
        let format = self.fs.name();
        let Some(most) = self.fs.limits().owner else {
            bail!(Limit, "{format} has no owners or modes")
        };
        let fits = attributes.uid.max(attributes.gid).is_none_or(|id| id <= most);
        ensure!(fits, Limit, "a uid or gid on {format} is at most {most}");
        self.fs.set_attributes(file, attributes)
    }

    /// The modification time that a file has, if the format could not hold the one just given.
    pub fn time_stored_instead(&self, file: InodeNo, given: Option<i64>) -> Result<Option<i64>> {
        // Every format that has times holds 1970 to 2038.
        let Some(given) = given.filter(|seconds| !(0..1 << 31).contains(seconds)) else {
            return Ok(None);
        };
        Ok(self.fs.inode(file)?.modified.map(|time| time.seconds).filter(|stored| *stored != given))
    }

    pub(super) fn link_at(&self, place: &Place, file: &Inode) -> Result<()> {
        ensure!(!file.is_directory(), Invalid, "a directory cannot have a hard link");
        ensure!(!file.reserved, Invalid, "inode {} belongs to the file system itself", file.number);
        if place.existing.is_some() {
            return Err(Error::Exists);
        }
        self.check_name(&place.name)?;
        self.fs.link(place.at(), file.number)
    }

    pub fn link(&self, path: &ImagePath, file: &Inode) -> Result<()> {
        self.place_for_file(path, Follow::No)
            .and_then(|place| self.link_at(&place, file))
            .about(path)
    }

    pub(super) fn unlink(&self, at: Name, inode: &Inode) -> Result<()> {
        ensure!(
            !self.open.contains(&inode.number),
            Invalid,
            "is open; `fds` shows the descriptor to close"
        );
        if inode.is_directory() {
            let mut listing = content::list(&*self.fs, inode)?;
            listing.damage.pop().map_or(Ok(()), Err)?;
            if !listing.children.is_empty() {
                return Err(Error::NotEmpty);
            }
        }
        self.fs.unlink(at, inode.number)
    }

    /// An entry that exists and may be taken away.
    fn removable(&self, path: &ImagePath) -> Result<(Place, Inode)> {
        let mut place = self.locate(path, Follow::No)?;
        let inode = place.existing.take().ok_or(Error::NotFound)?;
        ensure!(inode.number != self.fs.root(), Invalid, "is the root directory");
        let is_dot = matches!(&place.name[..], b"." | b"..") && self.fs.limits().subdirectories;
        ensure!(!is_dot, Invalid, "name the directory itself, not \".\" or \"..\"");
        let ambiguous =
            path.last_name().is_empty() && !inode.is_directory() && inode.links > Some(1);
        ensure!(
            !ambiguous,
            Invalid,
            "has several names; `find / -inum {}` lists them",
            inode.number
        );
        Ok((place, inode))
    }

    /// Removes a file, or with `directory` an empty directory.
    pub fn remove(&self, path: &ImagePath, directory: bool) -> Result<()> {
        let removed = self.removable(path).and_then(|(place, inode)| {
            match (inode.is_directory(), directory) {
                (true, false) => bail!(Invalid, "is a directory; use rm -r"),
                (false, true) => Err(Error::NotADirectory),
                _ => self.unlink(place.at(), &inode),
            }
        });
        removed.about(path)
    }

    /// A stray entry that leads out of a tree must not draw the rest of the disk into a change.
    pub fn check_belongs(&self, node: &Node, parent: InodeNo) -> Result<()> {
        let is_child =
            |dot_dot: Inode| dot_dot.number == parent && node.inode.number != self.fs.root();
        let belongs = !node.inode.is_directory()
            || self.place_in(node.inode, b"..")?.existing.is_some_and(is_child);
        ensure!(
            belongs,
            Corrupt,
            "{} belongs to another directory; `check` says more",
            text::escape(node.path)
        );
        Ok(())
    }

    pub fn remove_tree(&self, path: &ImagePath) -> Result<()> {
        let (place, top) = self.removable(path).about(path)?;
        let mut walk = Walk::new(&*self.fs, top, &path.text);
        while let Some(event) = walk.advance()? {
            let node = match event {
                Event::Damage(error) => return Err(error),
                Event::Node(node) if node.inode.is_directory() => {
                    self.check_belongs(
                        &node,
                        if node.depth == 0 { place.directory } else { node.parent },
                    )?;
                    continue;
                }
                Event::Node(node) | Event::Leave(node) => node,
            };
            let at = if node.depth == 0 {
                place.at()
            } else {
                Name { directory: node.parent, name: node.name }
            };
            let odd = node.is_repeat || node.depth > 0 && matches!(node.name, b"." | b"..");
            ensure!(!odd, Corrupt, "{} is named twice; `check` says more", text::escape(node.path));
            self.fs
                .inode(node.inode.number)
                .and_then(|fresh| self.unlink(at, &fresh))
                .about(node.path)?;
        }
        Ok(())
    }

    /// Fails if `directory` is `top` or lies under it.
    pub(super) fn check_outside(&self, directory: InodeNo, top: &Inode) -> Result<()> {
        let inside = top.is_directory()
            && self.ancestry(directory)?.iter().any(|above| above.number == top.number);
        ensure!(!inside, Invalid, "a directory cannot go inside itself");
        Ok(())
    }

    /// Returns the file's inode number before and after, and its new place.
    pub(super) fn rename(
        &self,
        from: &ImagePath,
        to: &ImagePath,
    ) -> Result<(InodeNo, InodeNo, Place)> {
        let (source, inode) = self.removable(from).about(from)?;
        let moved = || {
            let target = if inode.is_directory() {
                self.locate(to, Follow::No)?
            } else {
                self.place_for_file(to, Follow::No)?
            };
            self.check_name(&target.name)?;
            self.check_outside(target.directory, &inode)?;
            if let Some(old) = &target.existing {
                ensure!(old.number != inode.number, Invalid, "is the same file as {from}");
                match (inode.is_directory(), old.is_directory()) {
                    (true, false) => return Err(Error::NotADirectory),
                    (false, true) => return Err(Error::IsADirectory),
                    _ => self.unlink(target.at(), old)?,
                }
            }
            let number = self.fs.rename(source.at(), target.at(), inode.number)?;
            Ok((inode.number, number, target))
        };
        moved().about(to)
    }

    /// The name that a copy of `source` takes inside a directory.
    pub fn name_of(&self, source: &ImagePath) -> Vec<u8> {
        match source.start {
            Some(number) if source.last_name().is_empty() => {
                let name = self
                    .locate(source, Follow::No)
                    .ok()
                    .map(|place| place.name)
                    .filter(|name| is_spellable(name));
                name.unwrap_or_else(|| format!("inode-{number}").into_bytes())
            }
            _ => source.last_name().to_vec(),
        }
    }

    /// Whether `target` is a directory to put things into, as it must be for several.
    pub fn is_container(&self, target: &ImagePath, sources: usize) -> Result<bool> {
        match self.resolve_directory(target) {
            Ok(_) => Ok(true),
            Err(error) if sources > 1 || error.stops_command() => Err(error),
            Err(error) if matches!(error.cause(), Error::Io(_)) => Err(error),
            Err(_) => Ok(false),
        }
    }

    /// Where a copy of something of this kind goes when `target` names the copy itself.
    pub(super) fn place_for_copy(&self, target: &ImagePath, kind: FileType) -> Result<Place> {
        match kind {
            FileType::Directory => self.locate(target, Follow::Yes),
            FileType::File => self.place_for_file(target, Follow::Yes),
            _ => self.place_for_file(target, Follow::No),
        }
    }
}
