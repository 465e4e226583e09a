//! Comparing two regular files line by line. Both are held in memory, so their size is limited.

use super::binary::FirstDifference;
use super::bytes::read_start;
use super::fields::have_same_contents;
use super::node::Node;
use crate::analysis::lines::{self, Hunk};
use crate::base::{Cancel, MIB, Observer, Result, text};

const LARGEST_ALIGNED: u64 = 64 * MIB;
const MOST_LINES: usize = 2_000_000;

messages! {
    enum Notice {
        TooLarge => "lines are aligned only in files of up to {} and {MOST_LINES} lines",
            text::size(LARGEST_ALIGNED);
        Rough => "there are too many changes to find the fewest, so some equal lines are shown as \
            changed";
    }
}

/// Two files whose contents differ.
pub struct TextDiff {
    pub old: Node,
    pub new: Node,
    pub lines: LineDiff,
}

/// The result of comparing two files' lines.
pub enum LineDiff {
    Binary(FirstDifference),
    /// The lines were not compared: that was not asked for, or a file is too large.
    Unaligned,
    Aligned {
        old_text: Vec<u8>,
        new_text: Vec<u8>,
        hunks: Vec<Hunk>,
    },
}

impl TextDiff {
    /// Compares two files, and returns `None` if they are equal. Their lines are aligned only if
    /// `context`, the number of equal lines to show around a change, is given.
    pub fn of(
        old: Node,
        new: Node,
        context: Option<usize>,
        cancel: &Cancel,
        observer: &mut dyn Observer,
    ) -> Result<Option<TextDiff>> {
        if have_same_contents(&old, &new, cancel)? {
            return Ok(None);
        }
        let lines = match context {
            Some(context) => align(&old, &new, context, cancel, observer)?,
            None => LineDiff::Unaligned,
        };
        Ok(Some(TextDiff { old, new, lines }))
    }
}

fn align(
    old: &Node,
    new: &Node,
    context: usize,
    cancel: &Cancel,
    observer: &mut dyn Observer,
) -> Result<LineDiff> {
    if let Some(first) = FirstDifference::if_binary(old, new, cancel)? {
        return Ok(LineDiff::Binary(first));
    }
    let Some((old_text, new_text)) = read_both(old, new)? else {
        observer.note(Notice::TooLarge.into());
        return Ok(LineDiff::Unaligned);
    };

    let found = lines::align(&lines::split(&old_text), &lines::split(&new_text), context, cancel)?;
    if found.is_rough {
        observer.note(Notice::Rough.into());
    }
    Ok(LineDiff::Aligned { old_text, new_text, hunks: found.hunks })
}

/// Both files whole, if they are within the limits.
fn read_both(old: &Node, new: &Node) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
    if old.size.max(new.size) > LARGEST_ALIGNED {
        return Ok(None);
    }
    let (old, new) = (read(old, LARGEST_ALIGNED)?, read(new, LARGEST_ALIGNED)?);
    let fits = |text: &[u8]| text.iter().filter(|byte| **byte == b'\n').count() <= MOST_LINES;
    Ok((fits(&old) && fits(&new)).then_some((old, new)))
}

fn read(file: &Node, most: u64) -> Result<Vec<u8>> {
    read_start(&mut *file.bytes()?, file.size.min(most))
}
