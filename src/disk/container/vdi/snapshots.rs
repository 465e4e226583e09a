//! A snapshot names its parent only by UUID, so each is found by looking at the files nearby.

use std::path::{Path, PathBuf};

use super::layout::{self, header};
use crate::base::host_path::folder_of;
use crate::base::{Host, Result, is_zero, text};
use crate::disk::SECTOR;
use crate::disk::container::ParentFile;

errors! {
    enum Fault {
        Invalid NoParent { uuid: [u8; 16] }
            => "is a snapshot whose parent {} is neither beside it nor one folder up",
               text::uuid(uuid);
    }
}

/// The header of the file at `path`, if it is a VDI.
fn header_of(host: &dyn Host, path: &Path) -> Option<Vec<u8>> {
    host.peek(path, 0, SECTOR).ok().filter(|start| layout::has_signature(start))
}

/// The parent of the snapshot with this path and header: beside it, or one folder up. Of several
/// copies, one that is still as the snapshot last saw it is preferred.
pub fn parent_of(host: &dyn Host, snapshot: &Path, snapshot_header: &[u8]) -> Result<ParentFile> {
    let uuid = header::PARENT.bytes(snapshot_header);
    let last_seen = header::PARENT_MODIFIED.bytes(snapshot_header);

    let mut first_changed = None;
    for folder in folder_of(snapshot).ancestors().take(2) {
        for path in host.paths_in(folder) {
            let Some(start) = header_of(host, &path) else { continue };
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
pub fn child_of(host: &dyn Host, image: &Path, image_header: &[u8]) -> Option<PathBuf> {
    let mut beside = host.paths_in(folder_of(image));
    beside.retain(|path| path.extension().is_some_and(|end| end.eq_ignore_ascii_case("vdi")));
    let mut nearby = host.paths_in(&folder_of(image).join("Snapshots"));
    nearby.append(&mut beside);

    for path in nearby {
        if let Some(start) = header_of(host, &path)
            && header::TYPE.get(&start) > layout::TYPE_FIXED
            && header::PARENT.bytes(&start) == header::UUID.bytes(image_header)
        {
            return Some(path);
        }
    }
    None
}
