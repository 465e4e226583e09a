//! What a repair has cost: the files that could be read before it, and are not the same now.
//!
//! The running command holds the repair, so the volume still has the old bytes under the new.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::inventory::{File, Inventory, PathId, Paths};
use super::readings::Reading;
use crate::base::{ByteOffset, InodeNo, KIB, Result, if_sound};
use crate::fs::FileType;
use crate::fs::content::Segment;
use crate::volume::Volume;

const CHUNK: u64 = 256 * KIB;

/// What became of a file.
pub enum Fate {
    /// It is in its place, with other contents or fewer.
    Changed,
    /// Its name is gone, and it now has this path.
    Moved(Vec<u8>),
    Dropped,
}

/// A file that is not what it was, or not where it was.
pub struct Altered {
    pub inode: InodeNo,
    /// As it was before the repair.
    pub path: Option<Vec<u8>>,
    pub fate: Fate,
}

/// What was known of the files before the repair.
pub struct Evidence<'a> {
    /// The files as the user saw them.
    pub shown: &'a Inventory,
    pub readings: &'a [Reading],
    pub chosen: &'a Reading,
    /// The files that a fix says it has cut, by their numbers in the chosen reading.
    pub cut: BTreeSet<InodeNo>,
}

/// Each path that is sound in any reading, with its file in the heaviest of those.
fn sound_files(readings: &[Reading]) -> BTreeMap<PathId, &File> {
    let mut sound = BTreeMap::new();
    for (path, file) in readings.iter().flat_map(|reading| &reading.inventory.files) {
        if file.is_sound {
            sound.entry(*path).or_insert(&**file);
        }
    }
    sound
}

/// How many files that some reading has sound are not the same in `after`.
pub fn count_lost(volume: &Volume, readings: &[Reading], after: &Inventory) -> Result<u64> {
    let mut lost = 0;
    for (path, old) in sound_files(readings) {
        match after.files.get(&path) {
            Some(new) if is_kept(volume, old, new)? => {}
            _ => lost += 1,
        }
    }
    Ok(lost)
}

/// Every path that the repair has harmed, in order, and then the harmed files that had no path.
pub fn list(
    volume: &Volume,
    evidence: &Evidence,
    after: &Inventory,
    paths: &Paths,
) -> Result<Vec<Altered>> {
    let chosen = &evidence.chosen.inventory;
    let mut before = sound_files(evidence.readings);
    for (path, file) in &chosen.files {
        before.entry(*path).or_insert(file);
    }
    // A wrong copy shows names and bytes that were never there. Only its sound files count.
    // If that is the only reading, they are among those already.
    let is_only_reading = evidence.readings.len() == 1 && std::ptr::eq(evidence.shown, &**chosen);
    let shown = evidence.shown.files.iter().filter(|(_, file)| file.is_sound && !is_only_reading);
    let before = before.into_iter().chain(shown.map(|(path, file)| (*path, &**file)));

    let mut harmed = BTreeMap::new();
    for (path, old) in before {
        let is_cut =
            chosen.files.get(&path).is_some_and(|file| evidence.cut.contains(&file.number));
        match after.files.get(&path) {
            Some(new) if !is_cut && is_kept(volume, old, new)? => {}
            _ => _ = harmed.entry(path).or_insert(old),
        }
    }

    let mut new_paths = FxHashMap::default();
    for (path, file) in after.files.iter().filter(|(path, _)| !chosen.files.contains_key(path)) {
        new_paths.insert(identity(file), *path);
    }
    let mut altered = Vec::new();
    let mut nameless = evidence.cut.clone();
    for (path, old) in harmed {
        let fate = match new_paths.get(&identity(old)) {
            _ if after.files.contains_key(&path) => Fate::Changed,
            Some(new) if old.kind != FileType::Unknown => Fate::Moved(paths.text(*new)),
            _ => Fate::Dropped,
        };
        nameless.remove(&old.number);
        altered.push(Altered { inode: old.number, path: Some(paths.text(path)), fate });
    }

    altered.sort_by(|one, other| one.path.cmp(&other.path));
    let without_path = |inode| Altered { inode, path: None, fate: Fate::Changed };
    altered.extend(nameless.into_iter().map(without_path));
    Ok(altered)
}

/// What a file is known by under another name. On FAT its number moves with its entry.
#[derive(PartialEq, Eq, Hash)]
enum Identity {
    FirstByte(ByteOffset),
    Number(InodeNo),
}

fn identity(file: &File) -> Identity {
    file.start.map_or(Identity::Number(file.number), Identity::FirstByte)
}

/// Whether `new` has all that could be read of `old`.
fn is_kept(volume: &Volume, old: &File, new: &File) -> Result<bool> {
    if old.kind != new.kind {
        return Ok(old.kind == FileType::Unknown);
    }
    if old.size.is_some() && old.size != new.size {
        return Ok(false);
    }

    // Both lists run from the file's start without gaps, though they may be cut differently.
    let mut position = 0;
    let (mut olds, mut news) = (&old.segments[..], &new.segments[..]);
    while let [was, ..] = olds {
        let [is, ..] = news else { return Ok(false) };
        let end = (was.offset + was.length).min(is.offset + is.length);
        let (was_part, is_part) = (was.part(position..end), is.part(position..end));
        if !volume.untraced(|| has_same_bytes(volume, was_part, is_part))? {
            return Ok(false);
        }
        position = end;
        olds = &olds[usize::from(was.offset + was.length == end)..];
        news = &news[usize::from(is.offset + is.length == end)..];
    }
    Ok(true)
}

/// Compares a segment as it was before the running command with one of the same length as it is.
fn has_same_bytes(volume: &Volume, old: Segment, new: Segment) -> Result<bool> {
    let is_untouched = |start| !volume.is_changing_bytes(start, old.length);
    if old.plain_start() == new.plain_start() && old.plain_start().is_none_or(is_untouched) {
        return Ok(true);
    }

    for done in (0..old.length).step_by(CHUNK as usize) {
        let mut was = vec![0; CHUNK.min(old.length - done) as usize];
        let mut is = was.clone();
        if let Some(start) = old.plain_start()
            && if_sound(volume.read_before_command(start + done, &mut was, old.role))?.is_none()
        {
            return Ok(true);
        }
        if let Some(start) = new.plain_start()
            && if_sound(volume.read(start + done, &mut is, new.role))?.is_none()
        {
            return Ok(false);
        }
        if was != is {
            return Ok(false);
        }
    }
    Ok(true)
}
