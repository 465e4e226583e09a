//! What is on the disk, byte for byte, and the arithmetic that follows from it. Nothing here reads
//! or writes a block.

pub mod acl;
pub mod attribute;
pub mod checksum;
pub mod descriptor;
pub mod entry;
pub mod extent;
pub mod features;
pub mod geometry;
mod guess;
pub mod inode;
pub mod mmp;
pub mod superblock;
