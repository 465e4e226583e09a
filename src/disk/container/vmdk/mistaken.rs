//! Finding the descriptor that an extent belongs to. The extent is the large file, so it is the one
//! that people try first.

use std::path::{Path, PathBuf};

use super::descriptor::{self, Descriptor};
use crate::base::device::Device;
use crate::base::host_path::folder_of;
use crate::base::{ByteOffset, Error, Found, Host, Message, text};
use crate::disk::SECTOR;
use crate::disk::container::named::Nearby;

pub(super) const MOST_FILES_OPENED: usize = 2000;

errors! {
    enum Fault {
        Invalid PartOf { descriptor: PathBuf }
            => "is one extent of a VMDK; open its descriptor, {}", text::host_path(descriptor);
        Invalid Orphan
            => "is one extent of a VMDK; open its descriptor, the small .vmdk file that lists it, \
                which is not beside it";
    }
}

/// The files that `file` lists, if it is a descriptor.
pub fn extent_names(file: &dyn Device) -> Vec<Vec<u8>> {
    let start = file.read_up_to(ByteOffset(0), SECTOR).unwrap_or_default();
    if !descriptor::starts_a_file(&start) {
        return Vec::new();
    }
    let extents = Descriptor::read(file).and_then(|descriptor| descriptor.extents());
    extents.unwrap_or_default().into_iter().map(|extent| extent.file).collect()
}

/// Why a sparse extent is not opened by itself.
pub(super) fn refusal(nearby: Option<Nearby>) -> Error {
    match nearby.and_then(|nearby| descriptor_of(nearby.host, nearby.image)) {
        Some(descriptor) => Fault::PartOf { descriptor }.into(),
        None => Fault::Orphan.into(),
    }
}

/// A flat extent opens as a raw image, but may be only a part of the disk.
pub fn note_if_extent(host: &dyn Host, path: &Path, notices: &mut Vec<Message>) {
    if is_named_vmdk(path)
        && let Some(descriptor) = descriptor_of(host, path)
    {
        notices.push(Fault::PartOf { descriptor }.into());
    }
}

pub(super) fn is_named_vmdk(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("vmdk"))
}

/// The descriptor in the same folder that lists `extent`.
pub fn descriptor_of(host: &dyn Host, extent: &Path) -> Option<PathBuf> {
    let name = extent.file_name()?.as_encoded_bytes();
    let is_small = |path: &Path| {
        matches!(host.look_at(path), Ok(Found::File { length: ..=descriptor::LONGEST }))
    };
    let lists_it = |path: &PathBuf| {
        let Ok(bytes) = host.peek(path, 0, descriptor::LONGEST) else { return false };
        let extents = Descriptor::decode(&bytes).extents().unwrap_or_default();
        extents.iter().any(|extent| extent.file == name)
    };

    let paths = host.paths_in(folder_of(extent)).into_iter();
    let candidates = paths.filter(|path| is_named_vmdk(path) && is_small(path));
    candidates.take(MOST_FILES_OPENED).find(lists_it)
}
