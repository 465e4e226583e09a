//! From a host file to a virtual disk and its partitions.
//!
//! ```text
//! Disk        bytes of the virtual disk, through parents and compressed clusters
//! Container   where a byte of the disk is kept: raw, vdi, qcow2, vmdk, vhd
//! Store       the host file, with its lock and crash journal
//! ```

mod compressed;
mod container;
mod durable;
mod export;
#[cfg(test)]
pub mod faults;
pub mod foreign;
mod gpt;
mod journal;
pub mod mbr;
mod parents;
pub mod partition;
mod qcow2;
mod qcow2_write;
mod raw;
mod sharing;
mod store;
mod vdi;
mod vhd;
mod virtual_disk;
mod vmdk;

pub use container::Kind;
pub use export::{NewImage, Source, export};
pub use store::{Access, Savepoint, Store};
pub use virtual_disk::{Disk, FileRange, Location};

pub const SECTOR: u64 = 512;
