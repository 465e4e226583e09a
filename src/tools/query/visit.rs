//! The loop that `tree`, `find` and `du` share: walk a tree, report its damage, and go on.

use crate::base::{Attempt, Observer, Result};
use crate::session::walk::{Event, Node, Walk};
use crate::session::{Files, Follow, ImagePath};

/// A stop on the walk.
pub(super) enum Visit<'a> {
    /// Any file. A directory comes before what is in it.
    Arrive(Node<'a>),
    /// A directory again, after what is in it.
    Leave(Node<'a>),
}

/// Whether the walk goes into the directory at which it has just arrived.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Descend {
    Yes,
    No,
}

impl Descend {
    /// Goes into `node` only if what is in it lies within the limit.
    pub(super) fn within(max_depth: Option<u64>, node: &Node) -> Descend {
        if is_within(max_depth, node.depth + 1) { Descend::Yes } else { Descend::No }
    }
}

/// Whether a depth is no more than the limit, if there is one. The top has depth 0.
pub(super) fn is_within(max_depth: Option<u64>, depth: usize) -> bool {
    max_depth.is_none_or(|limit| depth as u64 <= limit)
}

/// Visits `top` and all that is under it, in name order. The visitor is lent the observer, so that
/// it can report problems of its own.
pub(super) fn visit_tree<O: Observer + ?Sized>(
    files: &Files,
    top: &ImagePath,
    follow: Follow,
    observer: &mut O,
    mut visitor: impl FnMut(&mut O, Visit) -> Result<Descend>,
) -> Result<()> {
    let Some(inode) = observer.attempt(files.resolve(top, follow))? else { return Ok(()) };

    let mut walk = Walk::new(&*files.fs, inode, &top.text);
    while let Some(event) = walk.advance()? {
        let visit = match event {
            Event::Node(node) => Visit::Arrive(node),
            Event::Leave(node) => Visit::Leave(node),
            Event::Damage(error) => {
                observer.attempt::<()>(Err(error))?;
                continue;
            }
        };
        if visitor(observer, visit)? == Descend::No {
            walk.skip_children();
        }
    }
    Ok(())
}
