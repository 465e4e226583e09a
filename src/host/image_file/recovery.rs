//! Finding the journal that a crash left behind, and finishing its batch.

use std::ffi::OsStr;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::durable;
use super::file::HostFile;
use super::journal::{Found, JOURNAL_EXTENSION, Journal, journal_beside};
use super::mark::Mark;
use crate::base::host_file::{Access, SharedFile};
use crate::base::host_path::folder_of;
use crate::base::{About, Advice, Message, Result, text};
use crate::host::folders::state_folder;
use crate::host::platform;

const STALE_EXTENSION: &str = "stale";

errors! {
    enum Fault {
        ReadOnly NoStateFolder
            => "cannot be written safely: set XDG_STATE_HOME, to hold the crash journal";
        ReadOnly FolderClosed { folder: PathBuf }
            => "cannot be written safely: the crash journal cannot be made in {}",
               text::host_path(folder);
        ReadOnly OtherLink
            => "cannot be written safely: it has another hard link, by which the crash journal \
                would not be found on this host";
        ReadOnly JournalLost { journal: PathBuf } [Advice::RestoreJournal]
            => "a write was cut short, and its journal {} is missing", text::host_path(journal);
    }
}
messages! {
    enum Notice {
        NoPlaceForJournal => "cannot be written safely, for want of a crash journal";
        ShownCompleted { journal: PathBuf } [Advice::WritingCompletesIt]
            => "a write was cut short; showing it completed from {}", text::host_path(journal);
        Completed => "completed a write that was cut short, from its journal";
        SetAside { journal: PathBuf }
            => "{} does not match the image; renamed to *.stale", text::host_path(journal);
        Ignored { journal: PathBuf }
            => "{} does not match the image, and is ignored", text::host_path(journal);
        JournalLost { journal: PathBuf }
            => "a write was cut short, and its journal {} is missing; the image may be damaged",
               text::host_path(journal);
    }
}

/// Where this image's journal belongs. A device's is not in `/dev`, which a power cut empties.
pub fn journal_path(image: &HostFile) -> Option<PathBuf> {
    let beside = journal_beside(&image.path());
    if !image.is_device() {
        return Some(beside);
    }
    Some(state_folder()?.join(beside.file_name()?))
}

/// Renames a journal that is not this image's. It may be another's, so it is not deleted.
pub fn set_aside(journal: &Path) -> std::io::Result<()> {
    std::fs::rename(journal, journal.with_added_extension(STALE_EXTENSION))
}

/// Fails unless a journal made now would be found after a crash.
pub fn check_journal_can_be_kept(image: &HostFile) -> Result<()> {
    let Some(path) = journal_path(image) else { bail!(Fault::NoStateFolder) };
    let folder = folder_of(&path);
    if image.is_device() {
        let _ = std::fs::create_dir_all(folder);
    }
    ensure!(platform::can_create_in(folder), Fault::FolderClosed { folder: folder.to_owned() });
    ensure!(!has_other_names(image)? || Mark::is_possible(image.handle()), Fault::OtherLink);
    Ok(())
}

/// Whether the image has a second hard link.
pub fn has_other_names(image: &HostFile) -> Result<bool> {
    Ok(!image.is_device() && platform::count_links(image.handle())? > 1)
}

/// Deals with whatever a crash left. A writer finishes a half-written batch. A reader changes
/// nothing, and gets the journal to lay over the image.
pub fn recover(
    image: &HostFile,
    length: u64,
    notices: &mut Vec<Message>,
) -> Result<Option<Journal>> {
    let mark = Mark::read(image.handle());
    let mut unfinished = match journal_path(image) {
        Some(path) => examine_own(image, length, &path, notices).about(&path)?,
        None => None,
    };
    if unfinished.is_none() {
        unfinished = search_elsewhere(image, length, mark.as_ref());
    }
    // What we saw of the image while comparing is worth nothing if a writer is still at work.
    image.check_unchanged()?;

    match (unfinished, image.access()) {
        (Some(journal), Access::Read) => {
            notices.push(Notice::ShownCompleted { journal: journal.path().to_owned() }.into());
            return Ok(Some(journal));
        }
        (Some(journal), Access::Write) => {
            complete(image, journal)?;
            notices.push(Notice::Completed.into());
        }
        (None, _) => {
            if let Some(mark) = mark {
                explain_mark(image, &mark, notices)?;
            }
        }
    }
    Ok(None)
}

/// Looks at the journal in the image's own place. A writer clears that place for its next batch.
fn examine_own(
    image: &HostFile,
    length: u64,
    path: &Path,
    notices: &mut Vec<Message>,
) -> Result<Option<Journal>> {
    let is_writer = image.access() == Access::Write;
    match path.symlink_metadata() {
        Ok(_) => {}
        Err(error) if !is_writer || error.kind() == ErrorKind::NotFound => return Ok(None),
        Err(error) => {
            return Err(error).about(Notice::NoPlaceForJournal);
        }
    }

    match Journal::examine(path, image.handle(), length)? {
        Found::HalfApplied(journal) => return Ok(Some(journal)),
        // The image may be a backup that has taken the name of the one that crashed.
        Found::Unapplied if is_writer && Mark::is_surely_absent(image.handle()) => set_aside(path)?,
        Found::Needless | Found::Unapplied if is_writer => {
            // A killed writer's last batch may still be only in the host's cache.
            image.durable.flush()?;
            durable::remove(path)?;
        }
        Found::Needless | Found::Unapplied => {}
        Found::Mismatched if is_writer => {
            set_aside(path)?;
            notices.push(Notice::SetAside { journal: path.to_owned() }.into());
        }
        Found::Mismatched => {
            notices.push(Notice::Ignored { journal: path.to_owned() }.into());
        }
    }
    Ok(None)
}

/// Looks for a journal that was made under another name of the image. Only one whose every sector
/// fits the image is taken, so a false mark can lead nowhere harmful.
fn search_elsewhere(image: &HostFile, length: u64, mark: Option<&Mark>) -> Option<Journal> {
    let mut places = Vec::new();
    if let Some(Mark { journal, .. }) = mark
        && let Some(name) = journal.file_name()
    {
        // Where it was made, and where it is if the whole folder has moved.
        for place in [journal.clone(), image.path().with_file_name(name)] {
            places.push(place.with_added_extension(STALE_EXTENSION));
            places.push(place);
        }
    }
    // A device may come back under another name, such as /dev/sdc for /dev/sdb.
    if image.is_device()
        && let Some(folder) = &state_folder()
        && let Ok(entries) = std::fs::read_dir(folder)
    {
        places.extend(entries.flatten().map(|entry| entry.path()));
    }

    for place in places {
        if let Ok(Found::HalfApplied(journal)) = Journal::examine(&place, image.handle(), length) {
            return Some(journal);
        }
    }
    None
}

/// Finishes a batch that was cut short.
fn complete(image: &HostFile, journal: Journal) -> Result<()> {
    let _landing = image.warn_readers()?;
    image.change(|file| journal.set_length(file).and_then(|()| journal.apply(file)))?;
    image.change(|file| {
        Mark::remove(&file.file);
        Ok(())
    })?;

    // A copy of a crashed image has the mark too, and the original still needs its journal.
    let path = journal.path();
    let first_owner = path.with_extension("");
    let is_journal = path.extension() == Some(OsStr::new(JOURNAL_EXTENSION));
    if is_journal && (image.is_at(&first_owner) || !first_owner.exists()) {
        journal.remove()?;
    }
    Ok(())
}

/// Handles a mark that led to no usable journal. If the image is half written, a writer fails and a
/// reader is warned. Otherwise a writer removes the stale mark.
fn explain_mark(image: &HostFile, mark: &Mark, notices: &mut Vec<Message>) -> Result<()> {
    let is_writer = image.access() == Access::Write;
    if mark.shows_half_a_batch(image.handle()) {
        let journal = mark.journal.clone();
        ensure!(!is_writer, Fault::JournalLost { journal });
        notices.push(Notice::JournalLost { journal }.into());
    } else if is_writer {
        image.change(|file| {
            Mark::remove(&file.file);
            Ok(())
        })?;
    }
    Ok(())
}
