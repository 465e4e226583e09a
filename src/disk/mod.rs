//! From a host file to the bytes that a file system lies on, as a stack of [`Device`]s.
//!
//! ```text
//! Slice         a partition, or all from some byte on                   slice.rs, layout/
//! MappedVolume  a logical volume, in pieces of the disk                 layout/lvm/
//! Overlay       changes to the whole disk, held aside                   overlay.rs, edit.rs
//! VirtualDisk   the disk inside a container, such as a VDI or a VHDX    container/
//! Member        a disk's file inside an OVA or another tar archive      container/ova/
//! Unpacked      what a gzip, xz or zstd file expands to                 container/compression/
//! ImageFile     the host file, with its lock and crash journal          ../host/image_file/
//! Memory        a built-in sample or other bytes in memory              memory.rs
//! ```
//!
//! Each knows only that there is a device below it. [`Disk`] builds the stack for an image.

mod container;
mod edit;
mod export;
#[cfg(test)]
pub mod faults;
mod layout;
mod memory;
mod overlay;
mod shifted;
mod slice;
mod stack;
mod streams;
mod temporary;

pub use crate::base::device::{Device, FileRange, Location, SECTOR, Savepoint};
pub use container::Kind;
pub use container::compression::{Codec, Compression};
pub use container::dependents::check_no_overlay;
pub use container::registry::{FileFormat, starts_container};
pub use edit::{DiskEdit, Reversal};
pub use export::{Export, Wrapping, blank_disk};
pub use layout::{draft, foreign, lengths, lvm, partition, registry as tables};
pub use memory::Memory;
pub use overlay::{Move, Overlay};
pub use shifted::Shifted;
pub use slice::Slice;
pub use stack::{Disk, Inside, Opening};
#[cfg(feature = "page")]
pub use temporary::Temporary;
