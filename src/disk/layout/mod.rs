//! How a disk is divided, and what its parts hold when they hold nothing that we can read.
//!
//! `partition` has what all partition tables share, and `registry` decides which one a disk has.
//! `draft` changes one. `lvm` finds the logical volumes inside the partitions.

pub mod draft;
pub mod foreign;
mod gpt;
pub mod lengths;
pub mod lvm;
mod mbr;
pub mod partition;
pub mod registry;
