//! How a disk is divided, and what its parts hold when they hold nothing that we can read.
//!
//! `partition` has what all partition tables share, and `registry` decides which one a disk has.
//! `lvm` finds the logical volumes inside the partitions.

pub mod foreign;
mod gpt;
pub mod lvm;
pub mod mbr;
pub mod partition;
pub mod registry;
