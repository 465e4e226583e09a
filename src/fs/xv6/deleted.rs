//! Deleted files. Freeing an inode wipes its type, so each is taken for a regular file.

use super::Xv6;
use super::layout::*;
use crate::base::{InodeNo, Result};
use crate::fs::common::remains::{self, InodeNumbers, Table};
use crate::fs::{Deleted, Inode, Name, Remains, Remnant};

impl Table for Xv6 {
    fn inode_numbers(&self) -> Result<InodeNumbers> {
        Ok(Box::new((ROOT.0..self.geometry.inodes).map(InodeNo)))
    }

    fn as_it_was(&self, number: InodeNo, mut record: Vec<u8>) -> Remnant {
        dinode::TYPE.set(&mut record, FILE);
        dinode::NLINK.set(&mut record, 1);
        Remnant::new(self.decode_inode(number, &record), &record)
    }
}

impl Deleted for Xv6 {
    fn remains(&self, directories: &[Inode]) -> Result<Remains> {
        remains::in_table(self, directories)
    }

    fn revive(&self, file: &Remnant, at: Name) -> Result<InodeNo> {
        remains::revive(self, file, at)
    }
}
