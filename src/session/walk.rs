//! Walking a tree in name order, past damage and without going round a loop.

use rustc_hash::FxHashSet;

use crate::base::{Error, InodeNo, Result, interrupt};
use crate::fs::content::{self, Child};
use crate::fs::{Inode, Read};

const DEEPEST: usize = 2048;

pub enum Event<'a> {
    /// A directory comes before what is in it.
    Node(Node<'a>),
    /// A directory again, after what is in it.
    Leave(Node<'a>),
    /// With the path in it.
    Damage(Error),
}

pub struct Node<'a> {
    pub inode: &'a Inode,
    pub parent: InodeNo,
    pub path: &'a [u8],
    pub name: &'a [u8],
    /// 0 for the top.
    pub depth: usize,
    pub is_last: bool,
    /// An earlier entry of this directory has the same name.
    pub is_repeat: bool,
}

/// The node that the walk stands on.
#[derive(Clone)]
struct Position {
    inode: Inode,
    name_start: usize,
    path_length: usize,
    is_last: bool,
    is_repeat: bool,
}

struct Frame {
    directory: Position,
    children: Vec<Child>,
    damage: Vec<Error>,
    next: usize,
}

#[derive(PartialEq, Eq)]
enum Next {
    Start,
    Enter,
    Sibling,
}

pub struct Walk<'a> {
    fs: &'a dyn Read,
    stack: Vec<Frame>,
    path: Vec<u8>,
    position: Position,
    next: Next,
    entered: FxHashSet<InodeNo>,
}

impl<'a> Walk<'a> {
    pub fn new(fs: &'a dyn Read, top: Inode, path: &[u8]) -> Walk<'a> {
        let position = Position {
            inode: top,
            name_start: 0,
            path_length: path.len(),
            is_last: true,
            is_repeat: false,
        };
        Walk {
            fs,
            stack: Vec::new(),
            path: path.to_vec(),
            position,
            next: Next::Start,
            entered: FxHashSet::default(),
        }
    }

    /// Passes over what is in the directory just visited.
    pub fn skip_children(&mut self) {
        self.next = Next::Sibling;
    }

    fn node(&self) -> Node<'_> {
        let Position { ref inode, name_start, path_length, is_last, is_repeat } = self.position;
        let parent = self.stack.last().map_or(inode.number, |frame| frame.directory.inode.number);
        let path = &self.path[..path_length];
        Node {
            inode,
            parent,
            path,
            name: &path[name_start..],
            depth: self.stack.len(),
            is_last,
            is_repeat,
        }
    }

    fn damage(&self, error: Error) -> Result<Option<Event<'_>>> {
        if error.stops_command() {
            Err(error)
        } else {
            Ok(Some(Event::Damage(error.about(&self.path))))
        }
    }

    /// Fails if entering this directory would go round a loop, or too deep.
    pub fn check_entry(
        entered: &mut FxHashSet<InodeNo>,
        number: InodeNo,
        depth: usize,
    ) -> Result<()> {
        ensure!(
            entered.insert(number),
            Corrupt,
            "directory inode {number} has a second name here, which could loop"
        );
        ensure!(depth < DEEPEST, Limit, "is deeper than the limit of {DEEPEST} directories");
        Ok(())
    }

    fn enter(&mut self) -> Result<()> {
        let directory = self.position.clone();
        let listing =
            Walk::check_entry(&mut self.entered, directory.inode.number, self.stack.len())
                .and_then(|()| content::list(self.fs, &directory.inode));
        let (children, mut damage) = match listing {
            Ok(listing) => (listing.children, listing.damage),
            Err(error) if error.stops_command() => return Err(error),
            Err(error) => (Vec::new(), vec![error]),
        };
        damage.reverse();
        self.stack.push(Frame { directory, children, damage, next: 0 });
        Ok(())
    }

    pub fn advance(&mut self) -> Result<Option<Event<'_>>> {
        interrupt::check()?;
        match std::mem::replace(&mut self.next, Next::Enter) {
            Next::Start => return Ok(Some(Event::Node(self.node()))),
            Next::Enter if self.position.inode.is_directory() => self.enter()?,
            _ => {}
        }
        self.next = Next::Sibling;
        let Some(frame) = self.stack.last_mut() else { return Ok(None) };
        self.path.truncate(frame.directory.path_length);
        if let Some(error) = frame.damage.pop() {
            return self.damage(error);
        }
        let Some(child) = frame.children.get(frame.next) else {
            self.position = frame.directory.clone();
            self.stack.pop();
            return Ok(Some(Event::Leave(self.node())));
        };
        let is_repeat = frame.next > 0 && frame.children[frame.next - 1].name == child.name;
        frame.next += 1;
        if !self.path.ends_with(b"/") {
            self.path.push(b'/');
        }
        let (name_start, is_last) = (self.path.len(), frame.next == frame.children.len());
        self.path.extend_from_slice(&child.name);
        match content::live_inode(self.fs, child.inode) {
            Ok(inode) => {
                self.position =
                    Position { inode, name_start, path_length: self.path.len(), is_last, is_repeat }
            }
            Err(error) => return self.damage(error),
        }
        self.next = Next::Enter;
        Ok(Some(Event::Node(self.node())))
    }
}
