//! Walking two trees side by side, depth first and in name order.
//!
//! The sorted names of two directories are merged, which pairs the files up. Damage on either side
//! is reported, the walk goes on, and nothing is claimed about the names that it may hide.

use std::cmp::Ordering;
use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::fields::{Aspects, FieldChange};
use super::node::{Entry, Node, Place};
use super::other::Tops;
use super::text::TextDiff;
use crate::base::{About, Attempt, Cancel, InodeNo, Result, Sink};
use crate::fs::FileType;
use crate::session::glob::Pattern;
use crate::session::join;
use crate::session::walk::Walk;

/// `mkfs` makes this directory for some formats only, so an empty one is not a difference.
const LOST_AND_FOUND: &[u8] = b"/lost+found";

/// A path at which the trees differ.
pub struct PathChange {
    pub path: Vec<u8>,
    /// Its type on the new side, or else on the old.
    pub kind: FileType,
    pub change: Change,
}

pub enum Change {
    /// Only the new side has it.
    Added,
    /// Only the old side has it.
    Removed,
    /// With the lines that differ, if those were asked for.
    Changed(Vec<FieldChange>, Option<Box<TextDiff>>),
}

/// A comparison of two trees that is yet to be made.
pub struct TreeDiff {
    pub tops: Tops,
    pub aspects: Aspects,
    /// If changed files are to be compared line by line: how many lines of context.
    pub context: Option<usize>,
    /// Names that are passed over, with all that is under them.
    pub excluded: Vec<Pattern>,
    pub cancel: Cancel,
}

/// One side of a pair of directories that the walk is inside.
struct Directory {
    /// `None` if this side has no directory here.
    node: Option<Node>,
    entries: VecDeque<Entry>,
    /// Whether the listing met no damage, so that a name it lacks is surely absent.
    is_whole: bool,
}

struct Frame {
    path: Vec<u8>,
    old: Directory,
    new: Directory,
}

/// Where the walk is, and the directories that it has been in on each side.
#[derive(Default)]
struct Position {
    stack: Vec<Frame>,
    old_entered: FxHashSet<InodeNo>,
    new_entered: FxHashSet<InodeNo>,
    /// How many the host has, once it has been asked.
    threads: Option<usize>,
}

impl TreeDiff {
    /// Sends every path that differs, including everything under a directory that one side lacks.
    pub fn run(&self, sink: &mut dyn Sink<PathChange>) -> Result<()> {
        let Tops { path, old, new } = self.tops.clone();
        if let (Some(old), Some(new)) = (&old, &new) {
            self.aspects.note_gaps([old, new], sink);
        }

        let mut position = Position::default();
        self.visit(path, old, new, &mut position, sink)?;

        while let Some(frame) = position.stack.last_mut() {
            self.cancel.check()?;
            let (old, new) = frame.next_pair();
            let Some(entry) = new.as_ref().or(old.as_ref()) else {
                position.stack.pop();
                continue;
            };

            if self.excluded.iter().any(|pattern| pattern.matches(entry.name())) {
                continue;
            }

            let path = join(&frame.path, entry.name());
            let old = frame.old.find(old, sink)?;
            let new = frame.new.find(new, sink)?;
            if let (Found::Known(old), Found::Known(new)) = (old, new) {
                self.visit(path, old, new, &mut position, sink)?;
            }
        }
        Ok(())
    }

    /// Compares what the two sides have at a path, and goes into it if either is a directory.
    fn visit(
        &self,
        path: Vec<u8>,
        old: Option<Node>,
        new: Option<Node>,
        position: &mut Position,
        sink: &mut dyn Sink<PathChange>,
    ) -> Result<()> {
        let found = match (&old, &new) {
            (Some(old), Some(new)) => self.compare(old, new, sink)?.map(|it| (new.kind, it)),
            (Some(only), None) | (None, Some(only)) if is_spare(&path, only) => None,
            (Some(old), None) => Some((old.kind, Change::Removed)),
            (None, Some(new)) => Some((new.kind, Change::Added)),
            (None, None) => None,
        };
        if let Some((kind, change)) = found {
            sink.send(PathChange { path: path.clone(), kind, change })?;
        }

        let (old, new) = (old.filter(Node::is_directory), new.filter(Node::is_directory));
        if old.is_some() || new.is_some() {
            let depth = position.stack.len();
            let old = Directory::enter(old, &mut position.old_entered, depth, sink)?;
            let new = Directory::enter(new, &mut position.new_entered, depth, sink)?;
            let mut frame = Frame { path, old, new };
            if !self.aspects.meta && !self.aspects.times {
                frame.drop_alike(&self.excluded, &mut position.threads);
            }
            position.stack.push(frame);
        }
        Ok(())
    }

    fn compare(
        &self,
        old: &Node,
        new: &Node,
        sink: &mut dyn Sink<PathChange>,
    ) -> Result<Option<Change>> {
        let fields = self.aspects.compare(old, new, &self.cancel, sink)?;
        let Some(first) = fields.first() else { return Ok(None) };

        let mut lines = None;
        if self.context.is_some() && matches!(first, FieldChange::Contents(..)) {
            let outcome = TextDiff::of(old.clone(), new.clone(), self.context, &self.cancel, sink);
            lines = sink.attempt(outcome)?.flatten().map(Box::new);
        }
        Ok(Some(Change::Changed(fields, lines)))
    }
}

/// Whether this is an empty `/lost+found`.
fn is_spare(path: &[u8], node: &Node) -> bool {
    path == LOST_AND_FOUND
        && node.is_directory()
        && node.list().is_ok_and(|listing| listing.entries.is_empty())
}

impl Frame {
    /// Lets the host rule out the files that it finds the same, which it does on several threads.
    fn drop_alike(&mut self, excluded: &[Pattern], threads: &mut Option<usize>) {
        let (
            Some(Node { place: Place::Host(folder), .. }),
            Some(Node { place: Place::Image(fs, _), .. }),
        ) = (&self.old.node, &self.new.node)
        else {
            return;
        };

        // Each name on the host is paired with the first of that name in the image.
        let (mut names, mut places) = (Vec::new(), Vec::new());
        for (in_old, old) in self.old.entries.iter().enumerate() {
            let in_new = self.new.entries.partition_point(|new| new.name() < old.name());
            if let (Entry::Host(name), Some(Entry::Image(_, child))) =
                (old, self.new.entries.get(in_new))
                && name.is_file
                && *name.in_image == *child.name
                && places.last().is_none_or(|(_, taken)| *taken != in_new)
                && !excluded.iter().any(|pattern| pattern.matches(&name.in_image))
            {
                names.push((name.on_host.as_os_str(), child.inode));
                places.push((in_old, in_new));
            }
        }

        let threads = *threads.get_or_insert_with(|| fs.volume().environment().host.threads());
        let (mut old_kept, mut new_kept) =
            (vec![true; self.old.entries.len()], vec![true; self.new.entries.len()]);
        for index in folder.surely_alike(&**fs, &names, threads) {
            let (in_old, in_new) = places[index];
            (old_kept[in_old], new_kept[in_new]) = (false, false);
        }
        for (entries, kept) in
            [(&mut self.old.entries, old_kept), (&mut self.new.entries, new_kept)]
        {
            let mut kept = kept.into_iter();
            entries.retain(|_| kept.next().unwrap_or(true));
        }
    }

    /// The entries for the next name, from whichever sides have it.
    fn next_pair(&mut self) -> (Option<Entry>, Option<Entry>) {
        let (old, new) = (&mut self.old.entries, &mut self.new.entries);
        let order = match (old.front(), new.front()) {
            (Some(old), Some(new)) => old.name().cmp(new.name()),
            _ => Ordering::Equal,
        };
        (old.pop_front_if(|_| order.is_le()), new.pop_front_if(|_| order.is_ge()))
    }
}

/// What one side has under a name.
enum Found {
    Known(Option<Node>),
    HiddenByDamage,
}

impl Directory {
    /// Reads a directory, unless that would go round a loop.
    fn enter(
        node: Option<Node>,
        entered: &mut FxHashSet<InodeNo>,
        depth: usize,
        sink: &mut dyn Sink<PathChange>,
    ) -> Result<Directory> {
        let mut entries = Vec::new();
        let mut is_whole = true;

        if let Some(node) = &node {
            let allowed = match node.inode() {
                Some(number) => Walk::check_entry(entered, number, depth).about(&node.label),
                None => Ok(()),
            };
            let listing = sink.attempt(allowed.and_then(|()| node.list()))?;
            is_whole = listing.as_ref().is_some_and(|listing| listing.damage.is_empty());

            let listing = listing.unwrap_or_default();
            entries = listing.entries;
            for damage in listing.damage {
                sink.attempt::<()>(Err(damage))?;
            }
        }
        Ok(Directory { node, entries: entries.into(), is_whole })
    }

    fn find(&self, entry: Option<Entry>, sink: &mut dyn Sink<PathChange>) -> Result<Found> {
        let (Some(directory), Some(entry)) = (&self.node, entry) else {
            return Ok(if self.is_whole { Found::Known(None) } else { Found::HiddenByDamage });
        };
        Ok(match sink.attempt(directory.child(&entry))? {
            Some(node) => Found::Known(Some(node)),
            None => Found::HiddenByDamage,
        })
    }
}
