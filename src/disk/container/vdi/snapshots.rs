//! A snapshot names its parent only by UUID, so each is found by looking at the files nearby.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::layout::{self, header};
use crate::base::{Result, is_zero, platform, text};
use crate::disk::SECTOR;
use crate::disk::container::ParentFile;
use crate::disk::host::durable::{folder_of, sorted_paths_in};

errors! {
    enum Fault {
        Invalid NoParent { uuid: [u8; 16] }
            => "is a snapshot whose parent {} is neither beside it nor one folder up",
               text::uuid(uuid);
    }
}

/// The header of the file at `path`, if it is a VDI.
fn header_of(path: &Path) -> Option<[u8; SECTOR as usize]> {
    // Opening anything else, such as a fifo, could block.
    if !path.is_file() {
        return None;
    }
    let mut start = [0; SECTOR as usize];
    platform::read_fully_at(&File::open(path).ok()?, 0, &mut start).ok()?;
    if layout::has_signature(&start) { Some(start) } else { None }
}

/// The parent of the snapshot with this path and header: beside it, or one folder up. Of several
/// copies, one that is still as the snapshot last saw it is preferred.
pub fn parent_of(snapshot: &Path, snapshot_header: &[u8]) -> Result<ParentFile> {
    let uuid = header::PARENT.bytes(snapshot_header);
    let last_seen = header::PARENT_MODIFIED.bytes(snapshot_header);

    let mut first_changed = None;
    for folder in folder_of(snapshot).ancestors().take(2) {
        for path in sorted_paths_in(folder) {
            let Some(start) = header_of(&path) else { continue };
            if path == snapshot || header::UUID.bytes(&start) != uuid {
                continue;
            }
            let has_changed = !is_zero(last_seen) && header::MODIFIED.bytes(&start) != last_seen;
            let parent = ParentFile { path, format: Some(b"vdi".to_vec()), has_changed };
            if !has_changed {
                return Ok(parent);
            }
            first_changed.get_or_insert(parent);
        }
    }
    first_changed.ok_or_else(|| Fault::NoParent { uuid: text::swap_guid(uuid) }.into())
}

/// A snapshot of the VDI with this path and header: where VirtualBox keeps them, or beside it.
pub fn child_of(image: &Path, image_header: &[u8]) -> Option<PathBuf> {
    let mut beside = sorted_paths_in(folder_of(image));
    beside.retain(|path| path.extension().is_some_and(|end| end.eq_ignore_ascii_case("vdi")));
    let mut nearby = sorted_paths_in(&folder_of(image).join("Snapshots"));
    nearby.append(&mut beside);

    for path in nearby {
        if let Some(start) = header_of(&path)
            && header::TYPE.get(&start) > layout::TYPE_FIXED
            && header::PARENT.bytes(&start) == header::UUID.bytes(image_header)
        {
            return Some(path);
        }
    }
    None
}
