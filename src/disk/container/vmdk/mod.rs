//! VMware's disks. A text `descriptor` lists the extents that the disk is made of, in order.
//!
//! ```text
//! disk.vmdk, the descriptor ─┬▶ disk-s001.vmdk   a sparse extent, with tables of grains
//!                            └▶ disk-f002.vmdk   a flat extent: the bytes themselves
//! ```
//!
//! `extents` joins those into a disk. A disk of one `sparse` extent may carry the descriptor inside
//! it, and so be a single file. A snapshot's descriptor also names the disk that it is based on.

mod descriptor;
mod export;
mod extents;
mod layout;
mod mistaken;
mod snapshots;
mod sparse;
mod stream;

use std::rc::Rc;

pub use export::write as export;
pub use mistaken::{descriptor_of, extent_names, note_if_extent};
pub use snapshots::parent_of_file;
pub use sparse::SPARSE;

use super::Recognised;
use crate::base::device::Device;
use crate::disk::SECTOR;
use descriptor::Descriptor;
use layout::header;

errors! {
    enum Fault {
        Unsupported EsxSparse
            => "is an extent of an ESXi snapshot; give its descriptor to qemu-img convert";
    }
}

/// Opens `file`, which begins with `start`, if it is a VMDK.
pub(super) fn recognise(file: &Rc<dyn Device>, start: &[u8]) -> Recognised {
    ensure!(!start.starts_with(layout::ESX_MAGIC), Fault::EsxSparse);

    let descriptor = if holds_only_a_descriptor(start) {
        Descriptor::embedded(&**file, start)?
    } else if start.starts_with(layout::MAGIC) {
        return Ok(Some(Box::new(sparse::Sparse::open(file)?)));
    } else if descriptor::starts_a_file(start) {
        Descriptor::read(&**file)?
    } else {
        return Ok(None);
    };
    Ok(Some(Box::new(extents::Extents::new(file, descriptor)?)))
}

/// A sparse extent of no sectors serves to carry the descriptor of other files.
fn holds_only_a_descriptor(start: &[u8]) -> bool {
    start.starts_with(layout::MAGIC)
        && start.len() as u64 == SECTOR
        && header::CAPACITY.get(start) == 0
        && header::DESCRIPTOR.get(start) != 0
}
