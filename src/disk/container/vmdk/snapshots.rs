//! Finding the disk that a snapshot is based on. VMware names its file. VirtualBox gives only its
//! UUID, so it is found by looking at the files nearby.

use std::path::{Path, PathBuf};

use super::descriptor::{self, Descriptor};
use super::layout::MAGIC;
use super::mistaken::{MOST_FILES_OPENED, is_named_vmdk};
use crate::base::host_path::{self, folder_of};
use crate::base::{Host, Result, text};
use crate::disk::SECTOR;
use crate::disk::container::ParentFile;
use crate::disk::container::named::Nearby;

errors! {
    enum Fault {
        Corrupt Nameless => "is a VMDK snapshot that does not name its parent";
        Invalid NoParent { uuid: Vec<u8> }
            => "is a VMDK snapshot whose parent {} is neither beside it nor one folder up",
               text::quoted(uuid);
    }
}

/// The parent of the disk with this descriptor, if it has one.
pub fn parent_of(child: &Descriptor, nearby: Nearby) -> Result<Option<ParentFile>> {
    let name = child.setting("parentFileNameHint").unwrap_or_default();
    let uuid = uuid_in(child, "ddb.uuid.parent");
    if !child.has_parent_id() && uuid.is_none() {
        return Ok(None);
    }

    if name.is_empty() {
        let uuid = uuid.ok_or(Fault::Nameless)?;
        let last_seen = uuid_in(child, "ddb.uuid.parentmodification");
        return find_nearby(uuid, last_seen, nearby).map(Some);
    }
    let path = nearby.find_moved("parent", name)?;
    Ok(Some(ParentFile { path, format: None, has_changed: false }))
}

/// The parent of the file at `path`, if that is a VMDK snapshot and the parent can be found.
pub fn parent_of_file(host: &dyn Host, path: &Path) -> Option<PathBuf> {
    let descriptor = descriptor_at(host, Some(path).filter(|path| is_named_vmdk(path))?)?;
    // The parent of one in `Snapshots` is one folder up.
    let named = descriptor.setting("parentFileNameHint").unwrap_or_default();
    let is_local = !host_path::leaves_this_machine(&host_path::path_from_bytes(named));
    Some(parent_of(&descriptor, Nearby { host, image: path, anywhere: is_local }).ok()??.path)
}

/// One of VirtualBox's UUIDs. All zeros means that there is none.
fn uuid_in(descriptor: &Descriptor, key: &str) -> Option<Vec<u8>> {
    let uuid = descriptor.setting(key)?;
    let is_none = uuid.iter().all(|byte| b"0-".contains(byte));
    if is_none { None } else { Some(uuid.to_ascii_lowercase()) }
}

/// The disk with this UUID, beside its child or one folder up. Of several copies, one that is still
/// as the child last saw it is preferred.
fn find_nearby(uuid: Vec<u8>, last_seen: Option<Vec<u8>>, nearby: Nearby) -> Result<ParentFile> {
    let Nearby { host, image: child, .. } = nearby;
    let paths = folder_of(child).ancestors().take(2).flat_map(|folder| host.paths_in(folder));
    let candidates = paths.filter(|path| is_named_vmdk(path) && path != child);

    let mut first_changed = None;
    for path in candidates.take(MOST_FILES_OPENED) {
        let Some(found) = descriptor_at(host, &path) else { continue };
        if uuid_in(&found, "ddb.uuid.image").as_ref() != Some(&uuid) {
            continue;
        }

        // It may be a link that leads out of its folder.
        let name = path.file_name().unwrap_or_default().as_encoded_bytes();
        let path = Nearby { image: &path, ..nearby }.find("parent", name)?;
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
fn descriptor_at(host: &dyn Host, path: &Path) -> Option<Descriptor> {
    let first_sector = host.peek(path, 0, SECTOR).ok()?;
    let (start, length) = if first_sector.starts_with(MAGIC) {
        descriptor::place_in(&first_sector)
    } else if descriptor::starts_a_file(&first_sector) {
        (0, descriptor::LONGEST)
    } else {
        return None;
    };
    Some(Descriptor::decode(&host.peek(path, start, length).ok()?))
}
