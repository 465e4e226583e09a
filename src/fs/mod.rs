//! File systems, by inode number. A format knows nothing of paths, descriptors or containers.
//!
//! ```text
//! registry                    finds a format by its name, or by what is on a device
//! ext, fat, v6, xv6 …         a folder for each; v6 is the one to read first
//! declared                    one engine for the formats that are described in TOML
//! common                      parts that several formats share: block maps, bitmaps, Unix links
//! contract                    what every format must provide, and all that the layers above know
//! ```

mod common;
mod contract;
pub mod registry;

pub mod declared;
mod ecs150;
mod exfat;
mod ext;
mod fat;
mod ifile;
mod iso9660;
mod minix;
mod ntfs;
mod squashfs;
#[cfg(all(test, unix))]
pub mod toy;
mod v6;
mod xfs;
mod xv6;

pub use common::views::explain_run;
pub use common::{content, directory, holdings, reachable, salvage};
pub use contract::*;

/// Every format, in the order in which users see them.
pub fn formats() -> impl Iterator<Item = &'static Format> {
    IN_RUST.iter().copied().chain(&declared::built_in::FORMATS)
}

/// A new one is a folder, its `mod` above, and its name here.
static IN_RUST: &[&Format] = &[
    &ext::FORMAT,
    &v6::FORMAT,
    &ecs150::FORMAT,
    &ifile::FORMAT,
    &minix::FORMAT,
    &xv6::FORMAT,
    &fat::FORMAT,
    &exfat::FORMAT,
    &iso9660::FORMAT,
    &squashfs::FORMAT,
    &xfs::FORMAT,
    &ntfs::FORMAT,
];
