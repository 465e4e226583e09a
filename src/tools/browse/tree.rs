//! The tree of names, under the disk's own structures. A directory is read when it is opened.

use std::ops::Range;

use super::place::{Link, Place};
use super::source::Source;
use crate::base::{Error, InodeNo, Result};
use crate::fs::{EntryPlace, FileType, Next, content};
use crate::session::join;

/// How many names of one directory are listed.
const MOST_NAMES: usize = 2_000_000;

errors! {
    enum Fault {
        Limit TooMany => "only the first {MOST_NAMES} names are listed";
    }
}

/// The lines of the tree that are not folded away, in order.
pub struct Tree {
    pub nodes: Vec<Node>,
    pub cursor: usize,
}

/// One line of the tree.
pub struct Node {
    /// The name. It may come from the image, so it must be escaped before it is printed.
    pub name: Vec<u8>,
    pub depth: usize,
    pub link: Link,
    pub is_open: bool,
    /// The file's type, if it is known without reading the inode.
    kind: Option<FileType>,
    /// The error, if this line stands for names that cannot be read.
    pub damage: Option<Box<Error>>,
}

impl Node {
    fn new(name: impl Into<Vec<u8>>, depth: usize, link: impl Into<Link>) -> Node {
        let (name, link) = (name.into(), link.into());
        Node { name, depth, link, is_open: false, kind: None, damage: None }
    }

    /// The file that it names.
    pub fn inode(&self) -> Option<InodeNo> {
        match self.link.place {
            Place::Inode(number) if self.damage.is_none() => Some(number),
            _ => None,
        }
    }

    /// The file's type. Its inode is read only on demand, so that a long directory opens quickly.
    pub fn kind(&self, source: &Source) -> Option<FileType> {
        self.kind.or_else(|| Some(source.fs().ok()?.fetch_inode(self.inode()?).ok()?.kind))
    }

    /// Whether the latest change altered what it stands for.
    pub fn has_changed(&self, source: &Source) -> bool {
        match (self.link.place, source.fs()) {
            (Place::Inode(number), Ok(fs)) => source.changed.touches(fs, number),
            (Place::Block(block), _) => source.changed.written.contains_key(&block.0),
            (place, _) => place == Place::Changes,
        }
    }

    pub fn can_open(&self, source: &Source) -> bool {
        self.link.place == Place::Layout(None) || self.kind(source) == Some(FileType::Directory)
    }
}

impl Tree {
    /// The top of the tree, with the cursor on the root, which is open.
    pub(super) fn new(source: &Source) -> Tree {
        let mut nodes = vec![Node::new("structures", 0, Place::Layout(None))];
        if let Ok(fs) = source.fs() {
            nodes.push(Node::new("check", 0, Place::Findings));
            if source.changed.label().is_some() {
                nodes.push(Node::new("changes", 0, Place::Changes));
            }
            let root = Node::new("/", 0, Place::Inode(fs.root()));
            nodes.push(Node { kind: Some(FileType::Directory), ..root });
        }

        let mut tree = Tree { cursor: nodes.len() - 1, nodes };
        tree.open(source);
        tree
    }

    /// The tree as it now is, open where `old` is and with the same name selected, so far as those
    /// are still there.
    pub(super) fn like(old: &Tree, source: &Source) -> Tree {
        let (mut trail, mut open, mut selected) =
            (Vec::new(), std::collections::BTreeSet::new(), Vec::new());
        for (index, node) in old.nodes.iter().enumerate() {
            trail.truncate(node.depth);
            trail.push(node.name.clone());
            if node.is_open {
                open.insert(trail.clone());
            }
            if index == old.cursor {
                selected.clone_from(&trail);
            }
        }

        let mut tree = Tree::new(source);
        let (mut trail, mut index, mut nearest) = (Vec::new(), 0, 0);
        while let Some(node) = tree.nodes.get(index) {
            trail.truncate(node.depth);
            trail.push(node.name.clone());
            if selected.starts_with(&trail)
                && (nearest == 0 || node.depth > tree.nodes[nearest].depth)
            {
                nearest = index;
            }
            // A damaged directory may have a name many times. Only the first is opened.
            if open.remove(&trail) {
                tree.cursor = index;
                tree.open(source);
            }
            index += 1;
        }
        Tree { cursor: nearest, ..tree }
    }

    pub fn selected(&self) -> &Node {
        &self.nodes[self.cursor]
    }

    /// Lists the selected node's children. Returns false if it is open already or cannot be opened.
    pub(super) fn open(&mut self, source: &Source) -> bool {
        let node = self.selected();
        if node.is_open || !node.can_open(source) {
            return false;
        }

        let children = match node.inode() {
            Some(directory) => names_in(source, directory, node.depth + 1),
            None => structures(source),
        };
        self.nodes[self.cursor].is_open = true;
        self.nodes.splice(self.cursor + 1..self.cursor + 1, children);
        true
    }

    /// Folds the selected node away, or else goes to its parent.
    pub(super) fn close(&mut self) {
        if self.selected().is_open {
            self.nodes.drain(self.inside(self.cursor));
            self.nodes[self.cursor].is_open = false;
        } else if let Some(parent) = self.parent(self.cursor) {
            self.cursor = parent;
        }
    }

    /// The lines below a node that belong to it.
    fn inside(&self, index: usize) -> Range<usize> {
        let depth = self.nodes[index].depth;
        let below = self.nodes[index + 1..].iter().take_while(|node| node.depth > depth);
        index + 1..index + 1 + below.count()
    }

    fn parent(&self, index: usize) -> Option<usize> {
        self.nodes[..index].iter().rposition(|node| node.depth < self.nodes[index].depth)
    }

    /// The path of the selected file.
    pub fn path(&self) -> Option<Vec<u8>> {
        self.selected().inode()?;
        let mut names = Vec::new();
        let mut index = self.cursor;
        while let Some(parent) = self.parent(index) {
            names.push(&self.nodes[index].name);
            index = parent;
        }
        Some(names.iter().rev().fold(b"/".to_vec(), |path, name| join(&path, name)))
    }

    /// Opens the directories along a path that has no links or dots, and selects as much of it as
    /// can be found.
    pub(super) fn reveal(&mut self, source: &Source, path: &[u8]) {
        let Some(root) = self.nodes.iter().position(|node| node.inode().is_some()) else {
            return;
        };
        self.cursor = root;

        for name in path.split(|byte| *byte == b'/').filter(|name| !name.is_empty()) {
            self.open(source);
            let depth = self.selected().depth + 1;
            let children = self.inside(self.cursor).filter(|at| self.nodes[*at].depth == depth);

            // Some formats find a name in either case.
            let named = |at: &usize| self.nodes[*at].name.eq_ignore_ascii_case(name);
            let found = children.filter(named).min_by_key(|at| self.nodes[*at].name != name);
            let Some(child) = found else { return };
            self.cursor = child;
        }
        self.open(source);
    }

    /// The next line whose name has these bytes in it, going round at the end.
    pub(super) fn find(&self, part: &[u8]) -> Option<usize> {
        let finder = memchr::memmem::Finder::new(part);
        let mut order = (self.cursor + 1..self.nodes.len()).chain(0..=self.cursor);
        order.find(|index| finder.find(&self.nodes[*index].name).is_some())
    }
}

/// The container, the partition table, and the first of each kind of structure.
fn structures(source: &Source) -> Vec<Node> {
    let mut nodes = vec![Node::new("container", 1, Place::Container)];
    if !source.partitions.is_empty() {
        nodes.push(Node::new("partitions", 1, Place::Partitions));
    }
    for (run, role) in source.structures() {
        if !nodes.iter().any(|node| node.name == role.kind().as_bytes()) {
            nodes.push(Node::new(role.kind(), 1, Place::Block(run.start)));
        }
    }
    nodes
}

/// A directory's names in order, after a line for any damage.
fn names_in(source: &Source, directory: InodeNo, depth: usize) -> Vec<Node> {
    let mut nodes = Vec::new();
    let outcome = read_names(source, directory, depth, &mut nodes);
    nodes.sort_unstable_by(|one, other| one.name.cmp(&other.name));

    if let Err(error) = outcome {
        let node = Node::new("(names missing)", depth, Place::Inode(directory));
        nodes.insert(0, Node { damage: Some(Box::new(error)), ..node });
    }
    nodes
}

/// Reads all the names that it can, and then fails with the first damage.
fn read_names(
    source: &Source,
    directory: InodeNo,
    depth: usize,
    nodes: &mut Vec<Node>,
) -> Result<()> {
    let fs = source.fs()?;
    let inode = content::live_inode(fs, directory)?;
    ensure!(inode.is_directory(), Error::NotADirectory);

    let mut damage = None;
    fs.search_entries(&inode, false, &mut |entry| {
        ensure!(nodes.len() < MOST_NAMES, Fault::TooMany);
        match entry {
            Ok(entry) if matches!(entry.name, b"." | b"..") => {}
            Ok(entry) => {
                let place = EntryPlace { directory, block: entry.block, offset: entry.offset };
                let link = Link { entry: Some(place), ..Place::Inode(entry.inode).into() };
                nodes.push(Node { kind: entry.kind, ..Node::new(entry.name, depth, link) });
            }
            Err(error) => _ = damage.get_or_insert(error),
        }
        Ok(Next::GoOn)
    })?;
    damage.map_or(Ok(()), Err)
}
