//! Where a copy lands: inside the target if that is a directory, and otherwise under its name.

use crate::base::{Error, Result, text};
use crate::fs::{FileType, content};
use crate::session::{Files, Follow, ImagePath, NameSlot, is_spellable};

errors! {
    enum Fault {
        Invalid Dangling { leads_to: Vec<u8> }
            => "is a symbolic link to {}, whose directory does not exist; `rm` the link to put a \
                file in its place", text::quoted(leads_to);
    }
}

/// Whether `target` is a directory to put things into, as it must be for several sources.
/// If it is not, it names the copy itself.
pub fn is_container(files: &Files, target: &ImagePath, sources: usize) -> Result<bool> {
    let Err(error) = files.resolve_directory(target) else { return Ok(true) };

    let could_not_tell = error.stops_command() || matches!(error.cause(), Error::Io(_));
    if sources > 1 || could_not_tell { Err(error) } else { Ok(false) }
}

/// The name that a copy of `source` takes inside a directory.
pub fn name_of(files: &Files, source: &ImagePath) -> Vec<u8> {
    let name = source.last_name();
    if let Some(number) = source.start
        && name.is_empty()
    {
        return match files.slot(source, Follow::No) {
            Ok(slot) if is_spellable(&slot.name) => slot.name,
            _ => format!("inode-{number}").into_bytes(),
        };
    }
    name.to_vec()
}

/// Where a copy of something of this kind goes when `target` names the copy itself. Files and
/// directories are copied through a symbolic link, and anything else takes the link's place.
pub fn slot_for_copy(files: &Files, target: &ImagePath, kind: FileType) -> Result<NameSlot> {
    let slot = match kind {
        FileType::Directory => files.slot(target, Follow::Yes),
        FileType::File => files.slot_for_file(target, Follow::Yes),
        _ => files.slot_for_file(target, Follow::No),
    };
    if slot.as_ref().is_err_and(|error| matches!(error.cause(), Error::NotFound))
        && let Ok(link) = files.resolve(target, Follow::No)
    {
        bail!(Fault::Dangling { leads_to: content::read_link(&*files.fs, &link)? });
    }
    slot
}
