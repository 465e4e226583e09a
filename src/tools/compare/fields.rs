//! How two files differ. Only what both sides can keep is compared.

use std::collections::BTreeSet;

use super::binary::FirstDifference;
use super::bytes;
use super::node::Node;
use crate::base::clock::Time;
use crate::base::{Attempt, Cancel, DeviceNumber, Observer, Result};
use crate::fs::{ExtendedAttributes, FileType};

messages! {
    enum Notice {
        NotKept { keeper: &'static str, what: &'static str }
            => "{keeper} keeps no {what}, so those are not compared";
    }
}

/// What is compared besides types, contents and link targets.
#[derive(Clone, Copy)]
pub struct Aspects {
    /// Modes, owners, link counts and extended attributes.
    pub meta: bool,
    /// Times of modification.
    pub times: bool,
}

/// One way in which two files differ, with the old value and then the new.
pub enum FieldChange {
    Type(FileType, FileType),
    /// The bytes differ. The values are the two sizes, which may be equal, and for binary files
    /// where they part.
    Contents(u64, u64, Option<FirstDifference>),
    Target(Vec<u8>, Vec<u8>),
    Device(DeviceNumber, DeviceNumber),
    Mode(u16, u16),
    Owner((u32, u32), (u32, u32)),
    Links(u64, u64),
    /// The names of the extended attributes that only one file has, or whose values differ.
    Attributes(Vec<Vec<u8>>),
    Modified(Time, Time),
}

impl Aspects {
    /// Tells the user which of the chosen aspects one side does not keep, given a file from each.
    pub(super) fn note_gaps(self, sides: [&Node; 2], observer: &mut dyn Observer) {
        let mut note = |what, lacks: fn(&Node) -> bool| {
            if let Some(side) = sides.into_iter().find(|side| lacks(side)) {
                observer.note(Notice::NotKept { keeper: side.keeper(), what }.into());
            }
        };

        if self.meta {
            note("modes or owners", |side| side.owner.is_none());
            note("link counts", |side| side.links.is_none());
            note("extended attributes", |side| matches!(side.attributes(), Ok(None)));
        }
        if self.times {
            note("times", Node::is_timeless);
        }
    }

    /// All the ways in which two files differ. What damage hides is reported as a problem.
    pub(super) fn compare(
        self,
        old: &Node,
        new: &Node,
        cancel: &Cancel,
        observer: &mut dyn Observer,
    ) -> Result<Vec<FieldChange>> {
        if old.kind != new.kind {
            return Ok(vec![FieldChange::Type(old.kind, new.kind)]);
        }

        let mut changes = Vec::new();
        changes.extend(observer.attempt(compare_substance(old, new, cancel))?.flatten());
        if self.meta {
            // A link's mode means nothing, and formats count a directory's links in different ways.
            if new.kind != FileType::Symlink {
                changes.extend(if_unequal(old.mode, new.mode, FieldChange::Mode));
            }
            changes.extend(if_unequal(old.owner, new.owner, FieldChange::Owner));
            if !new.is_directory() {
                changes.extend(if_unequal(old.links, new.links, FieldChange::Links));
            }
            changes.extend(observer.attempt(compare_attributes(old, new))?.flatten());
        }
        if self.times {
            changes.extend(compare_times(old, new));
        }
        Ok(changes)
    }
}

/// The change, if both sides have a value and those differ.
fn if_unequal<T: PartialEq>(
    old: Option<T>,
    new: Option<T>,
    change: fn(T, T) -> FieldChange,
) -> Option<FieldChange> {
    let (old, new) = old.zip(new)?;
    (old != new).then(|| change(old, new))
}

/// Whether two regular files hold the same bytes.
pub(super) fn have_same_contents(old: &Node, new: &Node, cancel: &Cancel) -> Result<bool> {
    if old.size != new.size {
        return Ok(false);
    }
    Ok(bytes::first_difference(&mut *old.bytes()?, &mut *new.bytes()?, new.size, cancel)?.is_none())
}

/// Compares a regular file's bytes, a symbolic link's target, or a device's numbers.
fn compare_substance(old: &Node, new: &Node, cancel: &Cancel) -> Result<Option<FieldChange>> {
    Ok(match new.kind {
        FileType::File if !have_same_contents(old, new, cancel)? => Some(FieldChange::Contents(
            old.size,
            new.size,
            FirstDifference::if_binary(old, new, cancel)?,
        )),
        FileType::Symlink => {
            if_unequal(Some(old.target()?), Some(new.target()?), FieldChange::Target)
        }
        FileType::Char | FileType::Block => if_unequal(old.device, new.device, FieldChange::Device),
        _ => None,
    })
}

fn compare_attributes(old: &Node, new: &Node) -> Result<Option<FieldChange>> {
    let Some((old, new)) = old.attributes()?.zip(new.attributes()?) else { return Ok(None) };

    let mut names = BTreeSet::new();
    let mut add_unmatched = |one: &ExtendedAttributes, other: &ExtendedAttributes| {
        for attribute in one {
            if other.binary_search(attribute).is_err() {
                names.insert(attribute.0.clone());
            }
        }
    };
    add_unmatched(&old, &new);
    add_unmatched(&new, &old);
    Ok((!names.is_empty()).then(|| FieldChange::Attributes(names.into_iter().collect())))
}

/// Compares modification times, as finely as the coarser side keeps them. A time with no fraction
/// of a second may have lost it, so fractions count only if both times have one.
fn compare_times(old: &Node, new: &Node) -> Option<FieldChange> {
    let (before, after) = old.modified.zip(new.modified)?;
    let step = old.time_step().max(new.time_step());

    let differ = if before.nanos != 0 && after.nanos != 0 {
        before != after
    } else {
        before.seconds.abs_diff(after.seconds) >= step
    };
    differ.then_some(FieldChange::Modified(before, after))
}
