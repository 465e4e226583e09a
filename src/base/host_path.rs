//! How paths are spelt on the host. Nothing here looks at a file.

use std::path::{Component, Path, PathBuf, Prefix};

/// The host path that these bytes spell.
#[cfg(unix)]
pub fn path_from_bytes(bytes: &[u8]) -> PathBuf {
    <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into()
}

/// The host path that these bytes spell in UTF-8.
#[cfg(not(unix))]
pub fn path_from_bytes(bytes: &[u8]) -> PathBuf {
    String::from_utf8_lossy(bytes).into_owned().into()
}

/// A resolved path starts with `\\?\`, which lifts the limit on its length.
pub fn path_as_usual(path: &Path) -> &Path {
    if let Some(Component::Prefix(prefix)) = path.components().next()
        && matches!(prefix.kind(), Prefix::VerbatimDisk(_))
        && let Some(rest) = path.to_str().and_then(|text| text.strip_prefix(r"\\?\"))
    {
        return Path::new(rest);
    }
    path
}

/// The folder that holds `path`.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Whether `path` ends in `/`, or in whatever else separates names on this host.
pub fn ends_in_separator(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().last().is_some_and(|last| is_separator(*last))
}

/// Whether this byte separates the names in a host path.
pub fn is_separator(byte: u8) -> bool {
    byte == b'/' || cfg!(windows) && byte == b'\\'
}

/// Whether a name from an image is one ordinary component of a path, and so can lead nowhere else.
pub fn is_plain_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && !name.iter().any(|byte| matches!(byte, b'/' | 0))
}

/// Whether a path is one of those by which Windows reaches another machine or a device. Even to
/// ask if such a path exists can send the user's credentials away.
pub fn leaves_this_machine(path: &Path) -> bool {
    match path.components().next() {
        Some(Component::Prefix(prefix)) => {
            !matches!(prefix.kind(), Prefix::Disk(_) | Prefix::VerbatimDisk(_))
        }
        // The kernel's own spelling, as in `\??\UNC\server`.
        Some(Component::RootDir) => cfg!(windows) && path.iter().nth(1) == Some("??".as_ref()),
        _ => false,
    }
}

/// A host path's bytes, with `/` between its names as in an image.
pub fn with_slashes(path: &Path) -> Vec<u8> {
    let bytes = path_as_usual(path).as_os_str().as_encoded_bytes();
    bytes.iter().map(|byte| if is_separator(*byte) { b'/' } else { *byte }).collect()
}
