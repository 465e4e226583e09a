//! Walking a tree depth first and in name order, past damage and without going round a loop.
//!
//! The caller asks for one [`Event`] at a time. For a directory `d` that holds `a` and `b`:
//!
//! ```text
//! Node(d)  Node(d/a)  Node(d/b)  Leave(d)
//! ```
//!
//! The walk keeps a stack of its own rather than calling itself, since a tree may be very deep.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Files, Follow, Lookup};
use crate::base::{Cancel, Error, InodeNo, Notes, Result};
use crate::fs::directory::{self, Child, Listing};
use crate::fs::{FileSystem, FileType, Inode, content};

const DEEPEST: usize = 2048;
/// Links could double the size of a walk at every level, so there is a limit to how often they
/// lead it into one directory.
const MOST_VISITS: u32 = 256;

errors! {
    enum Fault {
        Corrupt SecondName { inode: InodeNo }
            => "directory inode {inode} has a second name here, which could loop";
        Invalid Loop => "leads back to a directory that it is in";
        Limit TooOften => "links lead into this directory more than {MOST_VISITS} times";
        Limit TooDeep => "is deeper than the limit of {DEEPEST} directories";
    }
}

/// What a walk comes to next.
pub enum Event<'a> {
    /// A file of any kind. A directory comes before what is in it.
    Node(Node<'a>),
    /// A directory again, after what is in it.
    Leave(Node<'a>),
    /// Something that could not be read. The error says at which path.
    Damage(Error),
}

/// A file, and where it is in the tree.
pub struct Node<'a> {
    pub inode: &'a Inode,
    /// The directory that it was found in. For the top, its own number.
    pub parent: InodeNo,
    pub path: &'a [u8],
    /// For the top, its whole path.
    pub name: &'a [u8],
    /// 0 for the top.
    pub depth: usize,
    /// No entry of its directory comes after it.
    pub is_last: bool,
    /// An earlier entry of its directory has the same name.
    pub is_repeat: bool,
}

/// A [`Node`] as the walk keeps it. Its path is the first `path_length` bytes of the walk's.
#[derive(Clone)]
struct Position {
    inode: Inode,
    name_start: usize,
    path_length: usize,
    is_last: bool,
    is_repeat: bool,
}

/// A directory that the walk is inside.
struct Frame {
    directory: Position,
    /// Sorted by name.
    children: Vec<Child>,
    /// How many of the children have been visited.
    visited: usize,
    /// Damage that is yet to be reported, last first.
    damage: Vec<Error>,
}

/// What the walk does when it is next advanced.
#[derive(Clone, Copy)]
enum Next {
    VisitTop,
    /// Go into the node just visited, if that is a directory.
    Enter,
    /// Go on in the innermost directory.
    Continue,
}

/// A walk through one tree.
pub struct Walk<'a> {
    fs: &'a dyn FileSystem,
    cancel: &'a Cancel,
    /// The directories from the top down to where the walk is.
    stack: Vec<Frame>,
    path: Vec<u8>,
    /// The node that was last visited.
    position: Position,
    next: Next,
    entered: FxHashSet<InodeNo>,
    /// If symbolic links are followed: where they are looked up, and the visits to each directory.
    following: Option<(&'a Files, FxHashMap<InodeNo, u32>)>,
}

impl<'a> Walk<'a> {
    /// A walk that starts at `top`. All the paths that it gives begin with `path`.
    pub fn new(fs: &'a dyn FileSystem, top: Inode, path: &[u8]) -> Walk<'a> {
        let position = Position {
            inode: top,
            name_start: 0,
            path_length: path.len(),
            is_last: true,
            is_repeat: false,
        };
        Walk {
            fs,
            cancel: &fs.volume().environment().cancel,
            stack: Vec::new(),
            path: path.to_vec(),
            position,
            next: Next::VisitTop,
            entered: FxHashSet::default(),
            following: None,
        }
    }

    /// The same, but with [`Follow::Yes`] a symbolic link is visited as what it leads to.
    pub fn with_links(files: &'a Files, top: Inode, path: &[u8], follow: Follow) -> Walk<'a> {
        let following = (follow == Follow::Yes).then(|| (files, FxHashMap::default()));
        Walk { following, ..Walk::new(&*files.fs, top, path) }
    }

    /// The next event, or `None` at the end. It fails only if the whole command must stop.
    pub fn advance(&mut self) -> Result<Option<Event<'_>>> {
        self.cancel.check()?;

        match self.next {
            Next::VisitTop => return Ok(Some(self.visit())),
            Next::Enter if self.position.inode.is_directory() => self.enter()?,
            Next::Enter | Next::Continue => {}
        }
        self.next = Next::Continue;
        self.continue_in_directory()
    }

    /// Passes over what is in the directory just visited.
    pub fn skip_children(&mut self) {
        self.next = Next::Continue;
    }

    /// Adds a directory to those `entered`, and fails if that would go round a loop or too deep.
    pub fn check_entry(
        entered: &mut FxHashSet<InodeNo>,
        number: InodeNo,
        depth: usize,
    ) -> Result<()> {
        let is_new = entered.insert(number);
        ensure!(is_new, Fault::SecondName { inode: number });
        ensure!(depth < DEEPEST, Fault::TooDeep);
        Ok(())
    }

    /// Goes into the directory just visited. If it cannot be listed, it has damage and no children.
    fn enter(&mut self) -> Result<()> {
        let Listing { children, mut damage, .. } = match self.list() {
            Ok(listing) => listing,
            Err(error) if error.stops_command() => return Err(error),
            Err(error) => Listing { damage: vec![error], ..Listing::default() },
        };

        damage.reverse();
        self.stack.push(Frame { directory: self.position.clone(), children, visited: 0, damage });
        Ok(())
    }

    fn list(&mut self) -> Result<Listing> {
        let directory = &self.position.inode;
        if let Some((_, visits)) = &mut self.following {
            let count = visits.entry(directory.number).or_default();
            *count = count.saturating_add(1);
            let mut above = self.stack.iter().map(|frame| frame.directory.inode.number);
            ensure!(!above.any(|number| number == directory.number), Fault::Loop);
            ensure!(*count <= MOST_VISITS, Fault::TooOften);
            self.entered.clear();
        }
        Walk::check_entry(&mut self.entered, directory.number, self.stack.len())?;
        directory::list(self.fs, directory)
    }

    /// The innermost directory's next event: first its damage, then its children, then leaving it.
    fn continue_in_directory(&mut self) -> Result<Option<Event<'_>>> {
        let Some(frame) = self.stack.last_mut() else { return Ok(None) };
        self.path.truncate(frame.directory.path_length);

        if let Some(error) = frame.damage.pop() {
            return self.damage(error);
        }

        let (earlier, remaining) = frame.children.split_at(frame.visited);
        let Some((child, later)) = remaining.split_first() else {
            self.position = frame.directory.clone();
            self.stack.pop();
            return Ok(Some(Event::Leave(self.node())));
        };
        frame.visited += 1;

        if !self.path.ends_with(b"/") {
            self.path.push(b'/');
        }
        let name_start = self.path.len();
        self.path.extend_from_slice(&child.name);

        let mut found = content::live_inode(self.fs, child.inode);
        if let (Some((files, _)), Ok(Inode { kind: FileType::Symlink, .. })) =
            (&self.following, &found)
        {
            let directory = frame.directory.inode.clone();
            found = Lookup::new(files, &mut Notes::silent()).descend(
                directory,
                &child.name,
                Follow::Yes,
            );
        }
        // An inode is large, so it goes straight to its place.
        let position = &mut self.position;
        match found {
            Ok(inode) => position.inode = inode,
            Err(error) => return self.damage(error),
        }
        (position.name_start, position.path_length) = (name_start, self.path.len());
        position.is_last = later.is_empty();
        position.is_repeat = earlier.last().is_some_and(|last| last.name == child.name);
        Ok(Some(self.visit()))
    }

    /// The event for the node that the walk has just come to.
    fn visit(&mut self) -> Event<'_> {
        self.next = Next::Enter;
        Event::Node(self.node())
    }

    fn node(&self) -> Node<'_> {
        let position = &self.position;
        let parent = match self.stack.last() {
            Some(frame) => &frame.directory,
            None => position,
        };
        let path = &self.path[..position.path_length];

        Node {
            inode: &position.inode,
            parent: parent.inode.number,
            path,
            name: &path[position.name_start..],
            depth: self.stack.len(),
            is_last: position.is_last,
            is_repeat: position.is_repeat,
        }
    }

    /// The event for an error at the walk's path, unless that error must stop the command.
    fn damage(&self, error: Error) -> Result<Option<Event<'_>>> {
        if error.stops_command() {
            return Err(error);
        }
        Ok(Some(Event::Damage(error.about(&self.path))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::text;
    use crate::session::testing::{DOCS, sample};

    /// Each event of a walk through `/docs`, passing over what is in the directory `skipped`.
    fn events(skipped: &str) -> Vec<String> {
        let files = sample();
        let mut walk = Walk::new(&*files.fs, files.fs.fetch_inode(DOCS).unwrap(), b"docs");
        let mut events = Vec::new();

        while let Some(event) = walk.advance().unwrap() {
            match event {
                Event::Damage(error) => panic!("{error}"),
                Event::Leave(node) => events.push(format!("leave {}", text::escape(node.path))),
                Event::Node(node) => {
                    events.push(format!("{} {}", node.depth, text::escape(node.path)));
                    if node.name == skipped.as_bytes() {
                        walk.skip_children();
                    }
                }
            }
        }
        events
    }

    #[test]
    fn a_directory_comes_before_and_after_its_children() {
        let expected = [
            "0 docs",
            "1 docs/inodes.txt",
            "1 docs/notes",
            "2 docs/notes/deep.txt",
            "leave docs/notes",
            "leave docs",
        ];
        assert_eq!(events(""), expected);
    }

    #[test]
    fn a_skipped_directory_is_neither_entered_nor_left() {
        assert_eq!(events("notes"), ["0 docs", "1 docs/inodes.txt", "1 docs/notes", "leave docs"]);
    }
}
