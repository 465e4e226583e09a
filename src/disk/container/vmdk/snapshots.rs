//! Finding the disk that a snapshot is based on. VMware names its file. VirtualBox gives only its
//! UUID, so it is found by looking at the files nearby.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::descriptor::{self, Descriptor};
use super::layout::MAGIC;
use super::mistaken::{MOST_FILES_OPENED, is_named_vmdk};
use crate::base::{Result, platform, text};
use crate::disk::SECTOR;
use crate::disk::container::{ParentFile, named};
use crate::disk::host::durable::{folder_of, sorted_paths_in};

errors! {
    enum Fault {
        Corrupt Nameless => "is a VMDK snapshot that does not name its parent";
        Invalid NoParent { uuid: Vec<u8> }
            => "is a VMDK snapshot whose parent {} is neither beside it nor one folder up",
               text::quoted(uuid);
    }
}

/// The parent of the disk with this descriptor and path, if it has one.
pub fn parent_of(child: &Descriptor, path: &Path, anywhere: bool) -> Result<Option<ParentFile>> {
    let name = child.setting("parentFileNameHint").unwrap_or_default();
    let uuid = uuid_in(child, "ddb.uuid.parent");
    if !child.has_parent_id() && uuid.is_none() {
        return Ok(None);
    }

    if name.is_empty() {
        let uuid = uuid.ok_or(Fault::Nameless)?;
        let last_seen = uuid_in(child, "ddb.uuid.parentmodification");
        return find_nearby(uuid, last_seen, path, anywhere).map(Some);
    }
    let path = named::find_moved("parent", name, path, anywhere)?;
    Ok(Some(ParentFile { path, format: None, has_changed: false }))
}

/// The parent of the file at `path`, if that is a VMDK snapshot and the parent can be found.
pub fn parent_of_file(path: &Path) -> Option<PathBuf> {
    let descriptor = Some(path).filter(|path| is_named_vmdk(path)).and_then(descriptor_at)?;
    // The parent of one in `Snapshots` is one folder up.
    let named = descriptor.setting("parentFileNameHint").unwrap_or_default();
    let is_local = !platform::leaves_this_machine(&platform::path_from_bytes(named));
    Some(parent_of(&descriptor, path, is_local).ok()??.path)
}

/// One of VirtualBox's UUIDs. All zeros means that there is none.
fn uuid_in(descriptor: &Descriptor, key: &str) -> Option<Vec<u8>> {
    let uuid = descriptor.setting(key)?;
    let is_none = uuid.iter().all(|byte| b"0-".contains(byte));
    if is_none { None } else { Some(uuid.to_ascii_lowercase()) }
}

/// The disk with this UUID, beside `child` or one folder up. Of several copies, one that is still
/// as the child last saw it is preferred.
fn find_nearby(
    uuid: Vec<u8>,
    last_seen: Option<Vec<u8>>,
    child: &Path,
    anywhere: bool,
) -> Result<ParentFile> {
    let nearby = folder_of(child).ancestors().take(2).flat_map(sorted_paths_in);
    let candidates = nearby.filter(|path| is_named_vmdk(path) && path != child);

    let mut first_changed = None;
    for path in candidates.take(MOST_FILES_OPENED) {
        let Some(found) = descriptor_at(&path) else { continue };
        if uuid_in(&found, "ddb.uuid.image").as_ref() != Some(&uuid) {
            continue;
        }

        // It may be a link that leads out of its folder.
        let name = path.file_name().unwrap_or_default().as_encoded_bytes();
        let path = named::find("parent", name, &path, anywhere)?;
        let now = uuid_in(&found, "ddb.uuid.modification");
        let has_changed = last_seen.is_some() && now != last_seen;
        let parent = ParentFile { path, format: None, has_changed };
        if !has_changed {
            return Ok(parent);
        }
        first_changed.get_or_insert(parent);
    }
    first_changed.ok_or_else(|| Fault::NoParent { uuid }.into())
}

/// The descriptor that the file at `path` is, or has inside it.
fn descriptor_at(path: &Path) -> Option<Descriptor> {
    // Opening anything else, such as a fifo, could block.
    if !path.is_file() {
        return None;
    }
    let file = File::open(path).ok()?;
    let read = |start: u64, length: u64| {
        let mut bytes = vec![0; length as usize];
        platform::read_fully_at(&file, start, &mut bytes).ok()?;
        Some(bytes)
    };

    let first_sector = read(0, SECTOR)?;
    let (start, length) = if first_sector.starts_with(MAGIC) {
        descriptor::place_in(&first_sector)
    } else if descriptor::starts_a_file(&first_sector) {
        (0, file.metadata().ok()?.len().min(descriptor::LONGEST))
    } else {
        return None;
    };
    Some(Descriptor::decode(&read(start, length)?))
}
