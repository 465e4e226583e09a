//! All that lies between a file system and the host's file.

mod android_sparse;
mod compressed;
mod lvm;
mod misleading_disks;
mod parts_of_a_whole;
mod vhdx;
mod virtual_disks;
mod vmware;
