//! From a host file to a virtual disk and its partitions.
//!
//! ```text
//! Disk        bytes of the virtual disk, through parents and compressed clusters
//! Container   where a byte of the disk is kept: raw, vdi, qcow2, vmdk, vhd
//! Store       the host file, with its lock and crash journal
//! ```

mod compressed;
mod container;
mod device;
mod export;
pub mod foreign;
mod gpt;
mod host;
pub mod mbr;
mod parents;
pub mod partition;
mod qcow2;
mod qcow2_write;
mod raw;
mod vdi;
mod vhd;
mod virtual_disk;
mod vmdk;

pub use container::Kind;
pub use device::Device;
pub use export::{Source, blank_disk, export};
#[cfg(test)]
pub use host::faults;
pub use host::{
    Access, HostFile, NewFile, Readers, Savepoint, Store, Whereabouts, check_not_in_use,
};
pub use parents::check_no_overlay;
pub use virtual_disk::{Disk, FileRange, Location};

pub const SECTOR: u64 = 512;
