//! Finding the overlays and snapshots that are based on an image. Each holds only what differs from
//! it, so writing the image would change their files too.

use std::path::{Path, PathBuf};

use super::{qcow2, vmdk};
use crate::base::host_path::{self, folder_of};
use crate::base::{Host, Result, text};

/// In a folder with more files than this, only those named like images are looked into.
const MOST_FILES_OPENED: usize = 2000;
const IMAGE_EXTENSIONS: [&str; 6] = ["qcow2", "qcow", "qed", "img", "cow", "vmdk"];
const LONGEST_NAME: u64 = 4096;

record! {
    mod qcow {
        NAME_AT @ 8 "backing_file_offset" Be(8) => "where the name is";
        NAME_LENGTH @ 16 "backing_file_size" Be(4) => "bytes in the name";
    }
}
record! {
    mod qed {
        NAME_AT @ 56 "backing_filename_offset" Le(4) => "where the name is";
        NAME_LENGTH @ 60 "backing_filename_size" Le(4) => "bytes in the name";
    }
}

errors! {
    enum Fault {
        ReadOnly HasOverlay { path: PathBuf }
            => "writing would ruin the overlay {}, which is based on it", text::host_path(path);
    }
}

/// The backing file that one of QEMU's overlays names.
fn backing_file(host: &dyn Host, overlay: &Path) -> Option<PathBuf> {
    let start = host.peek(overlay, 0, qed::NAME_LENGTH.end() as u64).ok()?;
    let (at, length) = match start.get(..4)? {
        b"QFI\xfb" => (qcow::NAME_AT.get(&start), qcow::NAME_LENGTH.get(&start)),
        b"QED\0" => (qed::NAME_AT.get(&start), qed::NAME_LENGTH.get(&start)),
        _ => return None,
    };
    if !(1..=LONGEST_NAME).contains(&length) {
        return None;
    }

    let name = host.peek(overlay, at, length).ok().filter(|name| name.len() as u64 == length)?;
    let name = host_path::path_from_bytes(name.strip_prefix(b"file:").unwrap_or(&name));
    (!host_path::leaves_this_machine(&name)).then(|| folder_of(overlay).join(name))
}

/// The file in which a qcow2 keeps its data, if not in itself.
fn data_file(host: &dyn Host, qcow2: &Path) -> Option<PathBuf> {
    let start = host.peek(qcow2, 0, 2 * LONGEST_NAME).ok()?;
    let name = host_path::path_from_bytes(qcow2::data_file(&start)?);
    (!host_path::leaves_this_machine(&name)).then(|| folder_of(qcow2).join(name))
}

fn is_named_like_an_image(path: &Path) -> bool {
    let Some(extension) = path.extension() else { return false };
    IMAGE_EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known))
}

/// Fails if an overlay or a snapshot is based on this image, or on a VMDK or a qcow2 whose
/// data it holds. It looks in the same folder, and in VirtualBox's `Snapshots` there.
pub fn check_no_overlay(host: &dyn Host, image: &Path) -> Result<()> {
    if !host.is_file(image) {
        return Ok(());
    }
    let image = host.real_path(image).unwrap_or_else(|_| image.to_owned());
    let folder = folder_of(&image);
    let mut bases = vec![image.clone()];
    bases.extend(vmdk::descriptor_of(host, &image));

    let mut paths = host.paths_in(folder);
    paths.extend(host.paths_in(&folder.join("Snapshots")));
    if paths.len() > MOST_FILES_OPENED {
        paths.retain(|path| is_named_like_an_image(path));
    }

    for path in &paths {
        if data_file(host, path).is_some_and(|data| host.is_same_file(&image, &data)) {
            bases.push(path.clone());
        }
    }

    for path in paths {
        if let Some(parent) =
            backing_file(host, &path).or_else(|| vmdk::parent_of_file(host, &path))
        {
            let is_based_on_it = bases.iter().any(|base| host.is_same_file(base, &parent));
            ensure!(!is_based_on_it, Fault::HasOverlay { path });
        }
    }
    Ok(())
}
