//! A qcow2 overlay holds only what differs from its backing file, which it names by path.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::layout::{MAGIC, extension, header};
use crate::base::{ByteOffset, Result, platform, text};
use crate::disk::container::{ParentFile, named};
use crate::disk::device::Device;
use crate::disk::host::durable::{folder_of, sorted_paths_in};

const LONGEST_NAME: u64 = 1023;
/// The header extension that gives the backing file's format.
const FORMAT_EXTENSION: u64 = 0xe279_2aca;
/// In a folder with more files than this, only those named like images are looked into.
const MOST_FILES_OPENED: usize = 2000;
const IMAGE_EXTENSIONS: [&str; 4] = ["qcow2", "qcow", "img", "cow"];

errors! {
    enum Fault {
        Corrupt LongName { length: u64 } => "the qcow2 backing file's name has {length} bytes";
        ReadOnly HasOverlay { path: PathBuf }
            => "writing would ruin the overlay {}, which is based on it", text::host_path(path);
    }
}

/// What a qcow2 says of its backing file.
pub struct Backing {
    name: Vec<u8>,
    is_raw: bool,
}

impl Backing {
    /// Reads the name, and the format from the extensions that follow the header.
    pub fn read(file: &dyn Device, header: &[u8], header_length: u64) -> Result<Option<Backing>> {
        let at = header::BACKING_OFFSET.get(header);
        let length = header::BACKING_LENGTH.get(header);
        if at == 0 || length == 0 {
            return Ok(None);
        }
        ensure!(length <= LONGEST_NAME, Fault::LongName { length });
        let mut name = vec![0; length as usize];
        file.read(ByteOffset(at), &mut name)?;

        let cluster_size: u64 = 1 << header::CLUSTER_BITS.get(header);
        let room = cluster_size.saturating_sub(header_length);
        let extensions = file.read_up_to(ByteOffset(header_length), room)?;
        Ok(Some(Backing { name, is_raw: declares_raw(&extensions) }))
    }

    /// Finds the file. An image is untrusted, so it must be in the overlay's folder unless
    /// `anywhere`.
    pub fn find(&self, overlay: &Path, anywhere: bool) -> Result<ParentFile> {
        let path = named::find("backing file", &self.name, overlay, anywhere)?;
        Ok(ParentFile { path, is_raw: self.is_raw, has_changed: false })
    }
}

/// Whether these header extensions say that the backing file is raw.
fn declares_raw(mut extensions: &[u8]) -> bool {
    let mut is_raw = false;
    while extension::TYPE.get(extensions) != 0 {
        let length = extension::LENGTH.get(extensions) as usize;
        let body = extensions.get(extension::LENGTH.end()..).unwrap_or_default();
        if extension::TYPE.get(extensions) == FORMAT_EXTENSION {
            is_raw = body.get(..length) == Some(b"raw");
        }
        extensions = body.get(length.next_multiple_of(8)..).unwrap_or_default();
    }
    is_raw
}

/// The name of the backing file, if the file at `path` is a qcow2 that has one.
fn backing_name(path: &Path) -> Option<PathBuf> {
    // Opening anything else, such as a fifo, could block.
    if !path.is_file() {
        return None;
    }
    let file = File::open(path).ok()?;
    let mut start = [0; header::BACKING_LENGTH.end()];
    platform::read_exact_at(&file, 0, &mut start).ok()?;
    let length = header::BACKING_LENGTH.get(&start);
    if !start.starts_with(MAGIC) || !(1..=LONGEST_NAME).contains(&length) {
        return None;
    }

    let mut name = vec![0; length as usize];
    platform::read_exact_at(&file, header::BACKING_OFFSET.get(&start), &mut name).ok()?;
    Some(platform::path_from_bytes(name.strip_prefix(b"file:").unwrap_or(&name)))
}

fn is_named_like_an_image(path: &Path) -> bool {
    let Some(extension) = path.extension() else { return false };
    IMAGE_EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known))
}

/// Fails if a qcow2 in the same folder has this image as its backing file. Such an overlay holds
/// only what differs from the image, so writing the image would change the overlay's files too.
pub fn check_no_overlay(image: &Path) -> Result<()> {
    if !image.is_file() {
        return Ok(());
    }
    let Ok(file) = File::open(image) else { return Ok(()) };
    let real_path = platform::real_path(image).unwrap_or_else(|_| image.to_owned());

    let folder = folder_of(&real_path);
    let mut paths = sorted_paths_in(folder);
    if paths.len() > MOST_FILES_OPENED {
        paths.retain(|path| is_named_like_an_image(path));
    }
    for path in paths {
        if let Some(name) = backing_name(&path).filter(|name| !platform::leaves_this_machine(name))
        {
            ensure!(!platform::is_file_at(&file, &folder.join(name)), Fault::HasOverlay { path });
        }
    }
    Ok(())
}
