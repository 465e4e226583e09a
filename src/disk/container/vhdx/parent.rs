//! A differencing VHDX holds only what differs from its parent. Its parent locator is a list of
//! keys and values, which give the parent's path and the GUID of its contents.

use std::path::{Path, PathBuf};

use super::layout::{HEADER_SIZE, HEADERS, MAGIC, guid, guid_text, header, id};
use super::structure::read_headers;
use crate::base::{About, Host, Result};
use crate::disk::container::ParentFile;
use crate::disk::container::named::{Nearby, Subject};
use crate::disk::memory::Memory;

const FIRST_PAIR: usize = 20;
const PAIR_SIZE: usize = 12;
/// In the order in which they are to be tried.
const ABSOLUTE_PATHS: [&str; 2] = ["volume_path", "absolute_win32_path"];

record! {
    mod locator {
        TYPE @ 0 "locator_type" Guid => "what kind of disk the parent is";
        COUNT @ 18 "key_value_count" Le(2) => "pairs that follow";
    }
}
record! {
    mod pair {
        KEY @ 0 "key_offset" Le(4) => "where the key is, within the locator";
        VALUE @ 4 "value_offset" Le(4) => "where the value is";
        KEY_LENGTH @ 8 "key_length" Le(2) => "bytes of UTF-16";
        VALUE_LENGTH @ 10 "value_length" Le(2) => "bytes of UTF-16";
    }
}

errors! {
    enum Fault {
        Unsupported NotVhdx => "is a differencing VHDX whose parent is not a VHDX";
        Corrupt Unnamed => "is a differencing VHDX that does not name its parent";
        Invalid Changed { file: Subject }
            => "{file} is not the disk that it was made from, or has changed since";
    }
}

/// Finds the parent among the files near its child.
pub fn find(locator: &[u8], nearby: Nearby) -> Result<ParentFile> {
    ensure!(guid(locator::TYPE, locator) == id::VHDX_LOCATOR, Fault::NotVhdx);
    let links = ["parent_linkage", "parent_linkage2"].map(|key| value_of(locator, key));

    let mut first_error = None;
    for name in names(locator) {
        match try_name(name, &links, nearby) {
            Ok(path) => {
                return Ok(ParentFile { path, format: Some(b"vhdx".to_vec()), has_changed: false });
            }
            Err(error) => first_error = first_error.or(Some(error)),
        }
    }
    Err(first_error.unwrap_or_else(|| Fault::Unnamed.into()))
}

/// The paths that the locator gives, and then their last parts alone, since a chain of disks is
/// often copied into one folder on another machine.
fn names(locator: &[u8]) -> Vec<String> {
    let relative = value_of(locator, "relative_path").map(|path| path.replace('\\', "/"));
    let absolute = ABSOLUTE_PATHS.iter().filter_map(|key| value_of(locator, key));
    let paths: Vec<String> = relative.iter().cloned().chain(absolute).collect();
    let beside = paths.iter().filter_map(|path| path.rsplit(['\\', '/']).next());

    // Only Windows can follow the absolute ones.
    let usable = if cfg!(windows) { &paths[..] } else { relative.as_slice() };
    usable.iter().cloned().chain(beside.map(str::to_owned)).collect()
}

/// The file that `name` leads to, if we may go there and its contents have one of these GUIDs.
fn try_name(name: String, links: &[Option<String>], nearby: Nearby) -> Result<PathBuf> {
    let real = nearby.find("parent", name.as_bytes())?;
    let file = Subject::File { role: "parent", name: name.into_bytes() };

    let contents = contents_guid(nearby.host, &real).about(file.clone())?.map(guid_text);
    let is_linked = contents.is_some_and(|contents| {
        let mut links = links.iter().flatten();
        links.any(|link| link.trim_matches(['{', '}']).eq_ignore_ascii_case(&contents))
    });
    ensure!(is_linked, Fault::Changed { file });
    Ok(real)
}

/// The GUID that changes whenever the disk at `path` is written, if that is a VHDX.
fn contents_guid(host: &dyn Host, path: &Path) -> Result<Option<u128>> {
    if !host.is_file(path) {
        return Ok(None);
    }
    let start = host.peek(path, 0, HEADERS[1] + HEADER_SIZE)?;
    if !start.starts_with(MAGIC) {
        return Ok(None);
    }
    let headers = read_headers(&Memory::new(start), &mut Vec::new())?;
    Ok(Some(guid(header::DATA_WRITE, &headers.current)))
}

fn value_of(locator: &[u8], key: &str) -> Option<String> {
    let string = |at: u64, length: u64| locator.get(at as usize..)?.get(..length as usize);
    let key: Vec<u8> = key.encode_utf16().flat_map(u16::to_le_bytes).collect();

    let pairs = locator.get(FIRST_PAIR..)?.chunks_exact(PAIR_SIZE);
    let found = pairs
        .take(locator::COUNT.get(locator) as usize)
        .find(|pair| string(pair::KEY.get(pair), pair::KEY_LENGTH.get(pair)) == Some(&key))?;

    let value = string(pair::VALUE.get(found), pair::VALUE_LENGTH.get(found))?;
    let units = value.chunks_exact(2).map(|unit| u16::from_le_bytes([unit[0], unit[1]]));
    String::from_utf16(&units.collect::<Vec<_>>()).ok()
}
