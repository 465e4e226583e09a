//! Finding the image that another is based on. An image is untrusted, so it may not send us to
//! any file it likes.

use std::ffi::OsStr;
use std::fs::File;
use std::path::{Path, PathBuf};

use super::host::durable::folder_of;
use super::vdi::{self, header};
use super::{Access, HostFile, qcow2};
use crate::base::{About, Result, platform, text};

/// The VDIs among the `wanted` files of a folder, each with its header.
fn vdis_in(
    folder: &Path,
    wanted: fn(&PathBuf) -> bool,
) -> impl Iterator<Item = (PathBuf, [u8; 512])> + use<> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut paths: Vec<PathBuf> = entries.map(|entry| entry.path()).filter(wanted).collect();
    paths.sort();
    paths.into_iter().filter(|path| path.is_file()).filter_map(|path| {
        let mut start = [0; 512];
        platform::read_fully_at(&File::open(&path).ok()?, 0, &mut start).ok()?;
        vdi::has_signature(&start).then_some((path, start))
    })
}

/// The VDI with this UUID, beside `child` or one folder up, and whether it is still as the child
/// last saw it. Of several copies, an unchanged one is preferred.
pub fn by_uuid(child: &Path, uuid: [u8; 16], modification: [u8; 16]) -> Result<(PathBuf, bool)> {
    let folders = folder_of(child).ancestors().take(2);
    let mut changed = None;
    for (path, start) in folders.flat_map(|folder| vdis_in(folder, |_| true)) {
        if path == child || text::swap_guid(header::UUID.bytes(&start)) != uuid {
            continue;
        }
        if modification == [0; 16]
            || text::swap_guid(header::MODIFIED.bytes(&start)) == modification
        {
            return Ok((path, true));
        }
        changed.get_or_insert((path, false));
    }
    changed.ok_or_else(|| {
        let uuid = text::uuid(&uuid);
        error!(Invalid, "is a snapshot whose parent {uuid} is neither beside it nor one folder up")
    })
}

/// A snapshot, beside it or where VirtualBox keeps them, of the VDI with this stored UUID.
pub fn snapshot_of(image: &Path, uuid: &[u8]) -> Option<PathBuf> {
    let is_child =
        |start: &[u8]| header::TYPE.get(start) > 2 && header::PARENT.bytes(start) == uuid;
    let named_vdi =
        |path: &PathBuf| path.extension().is_some_and(|end| end.eq_ignore_ascii_case("vdi"));
    let mut nearby = vdis_in(&folder_of(image).join("Snapshots"), |_| true)
        .chain(vdis_in(folder_of(image), named_vdi));
    nearby.find(|(_, start)| is_child(start)).map(|(path, _)| path)
}

/// In a folder with more files than this, only those named like images are looked into.
const MOST_FILES_OPENED: usize = 2000;
const IMAGE_EXTENSIONS: [&str; 4] = ["qcow2", "qcow", "img", "cow"];

/// Fails if a qcow2 in the same folder has this image as its backing file. Such an overlay holds
/// only what differs from the image, so writing the image would change the overlay's files too.
pub fn check_no_overlay(image: &Path) -> Result<()> {
    let Some(file) = HostFile::open(image, Access::Read).ok().filter(|file| !file.is_device())
    else {
        return Ok(());
    };
    let folder = folder_of(&file.path()).to_owned();
    let entries = std::fs::read_dir(&folder).into_iter().flatten().flatten();
    let mut paths: Vec<PathBuf> = entries.map(|entry| entry.path()).collect();
    if paths.len() > MOST_FILES_OPENED {
        let is_image =
            |end: &OsStr| IMAGE_EXTENSIONS.iter().any(|own| end.eq_ignore_ascii_case(own));
        paths.retain(|path| path.extension().is_some_and(is_image));
    }
    paths.sort();

    for path in paths {
        // Opening anything else, such as a fifo, could block.
        if path.is_file()
            && let Ok(other) = File::open(&path)
            && let Some(name) = qcow2::backing_name(&other)
            && file.is_at(
                &folder
                    .join(platform::path_from_bytes(name.strip_prefix(b"file:").unwrap_or(&name))),
            )
        {
            let overlay = text::host_path(&path);
            bail!(ReadOnly, "writing would ruin the overlay {overlay}, which is based on it");
        }
    }
    Ok(())
}

/// The backing file that `child` names, which must be within its folder unless `anywhere`.
pub fn by_name(child: &Path, name: &[u8], anywhere: bool) -> Result<PathBuf> {
    let folder = folder_of(child).to_owned();
    let named = folder.join(platform::path_from_bytes(name));
    let subject = format!("its backing file {}", text::quoted(name));
    let real = named.canonicalize();
    let inside = match &real {
        Ok(real) => real.starts_with(&folder),
        Err(_) => named.starts_with(&folder) && !named.components().any(|c| c.as_os_str() == ".."),
    };
    ensure!(
        inside || anywhere,
        Invalid,
        "{subject} is outside its folder; if you trust the image, add --follow-backing"
    );
    real.about(subject)
}
