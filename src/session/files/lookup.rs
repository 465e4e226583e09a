//! Path lookup: from a path to an inode, one directory at a time. Textbooks call it `namei`.
//!
//! A file's name is not in its inode. It is in a directory, which is a list of names, each with an
//! inode number. So `cat /a/b` calls [`Files::resolve`], which goes like this:
//!
//! ```text
//! starting_inode    the path begins with "/", so read the root's inode
//! descend           for each name:
//!     dirlookup         search the root for "a", which gives an inode number
//!     read_inode        read that inode: a directory
//!     dirlookup         search that directory for "b"
//!     read_inode        read that inode: the answer
//! ```
//!
//! Only two things are asked of the format: `FileSystem::lookup` searches one directory, and
//! `fetch_inode` reads one inode. With the answer, `cat` gets the bytes from `content::segments`.
//!
//! The calls to `notes` are how `explain` watches a lookup. At other times they do nothing.

use super::Files;
use super::path::{self, ImagePath, is_dot_or_dot_dot, split_last};
use crate::base::{About, Advice, Error, InodeNo, Notes, Result, text};
use crate::fs::{FileType, Inode, content};

/// Links can form a loop, so one lookup follows at most this many, as on Linux.
const MOST_SYMLINKS: u32 = 40;

errors! {
    enum Fault {
        Invalid FreeInode { inode: InodeNo, noun: &'static str } [Advice::ShowFreeInode(*inode)]
            => "{noun} {inode} is free";
        Limit TooManySymlinks
            => "too many levels of symbolic links (the limit is {MOST_SYMLINKS})";
    }
}

/// Whether a symbolic link at the end of a path is followed. One in the middle always is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Follow {
    Yes,
    No,
}

impl Files {
    /// The inode that a path leads to.
    pub fn resolve(&self, path: &ImagePath, follow: Follow) -> Result<Inode> {
        Lookup::new(self, &mut Notes::silent()).namei(path, follow).about(path)
    }

    /// The same, or `None` if the path leads nowhere. Damage on the way is still an error.
    pub fn find(&self, path: &ImagePath, follow: Follow) -> Result<Option<Inode>> {
        let mut notes = Notes::silent();
        let mut lookup = Lookup::new(self, &mut notes);
        match lookup.namei(path, follow) {
            Err(Error::NotFound | Error::NotADirectory) => Ok(None),
            Err(Error::Limit(_)) if lookup.symlinks_followed > MOST_SYMLINKS => Ok(None),
            // An `<N>` that is free, or out of range.
            Err(Error::Invalid(_)) if path.start.is_some() => Ok(None),
            found => found.map(Some).about(path),
        }
    }

    /// The inode that a path leads to, which must be a directory.
    pub fn resolve_directory(&self, path: &ImagePath) -> Result<Inode> {
        let inode = self.resolve(path, Follow::Yes)?;
        ensure!(inode.is_directory(), Error::NotADirectory.about(path));
        Ok(inode)
    }

    /// The number that a path leads to. Where it can, this avoids reading that last inode, so that
    /// the user can look at one that is free or damaged.
    pub fn resolve_number(&self, path: &ImagePath) -> Result<InodeNo> {
        if let Some(number) = path.start
            && path.rest().is_empty()
        {
            return Ok(number);
        }

        let name = path.last_name();
        let is_only_slashes = path.start.is_none() && name.is_empty() && !path.text.is_empty();
        if is_only_slashes {
            return Ok(self.fs.root());
        }
        if name.is_empty() || is_dot_or_dot_dot(name) || path.wants_directory() {
            return Ok(self.resolve(path, Follow::No)?.number);
        }

        let mut notes = Notes::silent();
        let mut lookup = Lookup::new(self, &mut notes);
        let parent = lookup.nameiparent(path).about(path)?;
        let number = lookup.dirlookup(&parent, name).about(path)?;
        number.ok_or(Error::NotFound).about(path)
    }

    /// The inode that has this name in a directory, if any has.
    pub(super) fn child(&self, directory: &Inode, name: &[u8]) -> Result<Option<Inode>> {
        match Lookup::new(self, &mut Notes::silent()).dirlookup(directory, name)? {
            Some(number) => Ok(Some(self.live_inode(number)?)),
            None => Ok(None),
        }
    }
}

/// One lookup, under way. Its main steps have the names that they have in xv6's `fs.c`.
pub struct Lookup<'a> {
    files: &'a Files,
    notes: &'a mut Notes,
    symlinks_followed: u32,
}

/// Where a symbolic link leads: along `path`, from the directory `start`.
pub struct LinkTarget {
    pub start: Inode,
    pub path: Vec<u8>,
}

impl<'a> Lookup<'a> {
    pub fn new(files: &'a Files, notes: &'a mut Notes) -> Lookup<'a> {
        Lookup { files, notes, symlinks_followed: 0 }
    }

    /// "Name to inode": the inode that a path leads to.
    pub fn namei(&mut self, path: &ImagePath, follow: Follow) -> Result<Inode> {
        let start = self.starting_inode(path)?;
        self.descend(start, path.rest(), follow)
    }

    /// Stops one name early, at the directory that holds the path's last name or would hold it.
    pub fn nameiparent(&mut self, path: &ImagePath) -> Result<Inode> {
        let start = self.starting_inode(path)?;
        self.descend(start, split_last(path.rest()).parent, Follow::Yes)
    }

    /// Where a path starts: `<N>` at inode N, `/a` at the root, and `a` in the current directory.
    fn starting_inode(&mut self, path: &ImagePath) -> Result<Inode> {
        let fs = &self.files.fs;

        if let Some(number) = path.start {
            let free = Fault::FreeInode { inode: number, noun: fs.words().inode };
            ensure!(fs.fetch_inode(number)?.in_use, free);
            self.notes.section(|| format!("Start at {}", fs.words().name(number)));
            self.read_inode(number)
        } else if path.text.starts_with(b"/") {
            let root = fs.root();
            self.notes
                .section(|| format!("Start at the root directory, {}", fs.words().name(root)));
            self.read_inode(root)
        } else {
            ensure!(!path.text.is_empty(), Error::NotFound);
            let current = self.files.current_directory;
            self.notes.section(|| {
                format!("Start at the current directory, {}", fs.words().name(current))
            });
            self.read_inode(current)
        }
    }

    /// Follows each name of `path` in turn, starting in the directory `here`.
    pub fn descend(&mut self, mut here: Inode, path: &[u8], follow: Follow) -> Result<Inode> {
        let wants_directory = path.ends_with(b"/");
        let mut names = path::names(path).peekable();

        while let Some(name) = names.next() {
            let found = self.step(&here, name)?;

            let is_last = names.peek().is_none();
            let stops_at_link = is_last && follow == Follow::No && !wants_directory;
            if found.kind == FileType::Symlink && !stops_at_link {
                // A symbolic link holds another path. Follow that, and go on from where it ends.
                let target = self.read_symlink(here, &found)?;
                here = self.descend(target.start, &target.path, Follow::Yes)?;
            } else {
                here = found;
            }
        }

        ensure!(here.is_directory() || !wants_directory, Error::NotADirectory);
        Ok(here)
    }

    /// Goes one name further: finds it in the directory, and reads the inode that it stands for.
    fn step(&mut self, directory: &Inode, name: &[u8]) -> Result<Inode> {
        let fs = &self.files.fs;
        self.notes.section(|| {
            let directory = fs.words().name(directory.number);
            format!("Look up {} in directory {directory}", text::quoted(name))
        });
        let Some(number) = self.dirlookup(directory, name)? else { bail!(Error::NotFound) };

        self.notes.say(|| format!("{} is {}", text::quoted(name), fs.words().name(number)));
        self.read_inode(number)
    }

    /// Searches one directory for one name, and gives the inode number that is stored with it.
    fn dirlookup(&mut self, directory: &Inode, name: &[u8]) -> Result<Option<InodeNo>> {
        let fs = &*self.files.fs;
        ensure!(directory.is_directory(), Error::NotADirectory);

        match name {
            b"." => Ok(Some(directory.number)),
            // The root is its own parent, so no path leads out of the image.
            b".." if directory.number == fs.root() => Ok(Some(directory.number)),
            b".." if fs.has_dots(directory.number) => fs.lookup(directory, b"..", self.notes),
            b".." if let Some(parent) = fs.parent_of(directory)? => Ok(Some(parent)),
            // A format that stores no ".." leaves only a search from the root.
            b".." => Ok(self.files.search_tree_for(directory.number)?.map(|found| found.parent)),
            _ if directory.encrypted => Err(Error::Encrypted),
            _ => fs.lookup(directory, name, self.notes),
        }
    }

    /// Reads an inode from the disk. For `explain`, the format first says where it is stored.
    fn read_inode(&mut self, number: InodeNo) -> Result<Inode> {
        if self.notes.is_recording() {
            // This may fail and do no harm: a flat format's root is not stored anywhere.
            let _ = self.files.fs.as_inspect().and_then(|fs| fs.inode_place(number, self.notes));
        }
        self.files.live_inode(number)
    }

    /// Reads a symbolic link that was found in `directory`. Its path starts there, unless it begins
    /// with `/`, which is the image's root and never the host's.
    pub fn read_symlink(&mut self, directory: Inode, link: &Inode) -> Result<LinkTarget> {
        self.symlinks_followed += 1;
        ensure!(self.symlinks_followed <= MOST_SYMLINKS, Fault::TooManySymlinks);

        let path = content::read_link(&*self.files.fs, link)?;
        self.notes.say(|| format!("it is a symbolic link: go on with {}", text::quoted(&path)));

        if path.starts_with(b"/") {
            let root = self.files.live_inode(self.files.fs.root())?;
            return Ok(LinkTarget { start: root, path });
        }
        Ok(LinkTarget { start: directory, path })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::session::testing::{DEEP, DOCS, FREE, HELLO, NOTES, ROOT};
    use crate::session::testing::{path, path_from, sample, symlink};

    fn number(files: &Files, text: &str, follow: Follow) -> InodeNo {
        files.resolve(&path(text), follow).unwrap().number
    }

    fn failure(files: &Files, text: &str) -> String {
        files.resolve(&path(text), Follow::Yes).unwrap_err().to_string()
    }

    #[test]
    fn each_name_is_found_in_the_directory_before_it() {
        let files = sample();
        for (text, expected) in [
            ("/", ROOT),
            ("/docs/notes/deep.txt", DEEP),
            ("//docs/./notes//", NOTES),
            ("/docs/notes/..", DOCS),
            ("/../../hello.txt", HELLO),
            ("/links/hard", HELLO),
        ] {
            assert_eq!(number(&files, text, Follow::Yes), expected, "{text}");
        }
    }

    #[test]
    fn a_path_starts_at_the_root_an_inode_or_the_current_directory() {
        let files = Files { current_directory: DOCS, ..sample() };
        assert_eq!(number(&files, "notes", Follow::Yes), NOTES);
        assert_eq!(number(&files, "/hello.txt", Follow::Yes), HELLO);
        let by_number = files.resolve(&path_from(NOTES, "/deep.txt"), Follow::Yes);
        assert_eq!(by_number.unwrap().number, DEEP);
    }

    #[test]
    fn a_failure_names_the_whole_path() {
        let files = sample();
        assert_eq!(failure(&files, "/docs/x/y"), "/docs/x/y: no such file or directory");
        assert_eq!(failure(&files, ""), "\"\": no such file or directory");
        assert_eq!(failure(&files, "/hello.txt/."), "/hello.txt/.: not a directory");
        assert_eq!(failure(&files, "/hello.txt/"), "/hello.txt/: not a directory");
    }

    #[test]
    fn only_a_link_at_the_very_end_can_be_left_unfollowed() {
        let files = sample();
        let link = symlink(&files, "/links/to-notes", "../docs/notes");
        assert_eq!(number(&files, "/links/to-notes", Follow::No), link);
        assert_eq!(number(&files, "/links/to-notes", Follow::Yes), NOTES);
        assert_eq!(number(&files, "/links/to-notes/", Follow::No), NOTES);
        assert_eq!(number(&files, "/links/to-notes/..", Follow::No), DOCS);
        assert_eq!(number(&files, "/links/long", Follow::Yes), DEEP);
    }

    #[test]
    fn forty_links_are_followed_and_no_more() {
        let files = sample();
        symlink(&files, "1", "hello.txt");
        for length in 2..=41 {
            symlink(&files, &length.to_string(), &(length - 1).to_string());
        }
        assert_eq!(number(&files, "40", Follow::Yes), HELLO);
        let expected = "41: too many levels of symbolic links (the limit is 40)";
        assert_eq!(failure(&files, "41"), expected);
    }

    #[test]
    fn a_free_inode_has_a_number_but_is_no_file() {
        let files = sample();
        let free = path_from(FREE, "");
        assert_eq!(files.resolve_number(&free).unwrap(), FREE);
        let error = files.resolve(&free, Follow::No).unwrap_err();
        assert_eq!(error.to_string(), "<14>: inode 14 is free");
    }
}
