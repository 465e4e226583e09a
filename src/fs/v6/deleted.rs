//! Deleted files. The mode says what the addresses mean, so without it the size has to tell.

use super::V6;
use super::inode::{ADDRESSES, decode, size_of};
use super::layout::*;
use crate::base::{InodeNo, Result};
use crate::fs::common::remains::{self, InodeNumbers, Table};
use crate::fs::{Deleted, Inode, Name, Remains, Remnant};

messages! {
    enum Why {
        NoMode => "its mode is wiped, so its one address may lead to a block of addresses";
    }
}

impl Table for V6 {
    fn inode_numbers(&self) -> Result<InodeNumbers> {
        Ok(Box::new((1..self.inode_count() + 1).map(InodeNo)))
    }

    fn as_it_was(&self, number: InodeNo, mut record: Vec<u8>) -> Remnant {
        let mut mode = dinode::MODE.get(&record);
        let is_wiped = mode == 0;
        if is_wiped {
            let is_large = size_of(&record) > ADDRESSES as u64 * BLOCK_SIZE;
            mode = if is_large { LARGE | 0o600 } else { 0o600 };
        }
        dinode::MODE.set(&mut record, mode | ALLOCATED);
        dinode::NLINK.set(&mut record, 1);

        let mut file = Remnant::new(decode(number, &record), &record);
        // A large file that was cut short stays large, and then has just one address.
        if is_wiped && mode & LARGE == 0 && dinode::ADDR.at(1).get(&record) == 0 {
            file.survival.doubt(Why::NoMode);
        }
        file
    }
}

impl Deleted for V6 {
    fn remains(&self, directories: &[Inode]) -> Result<Remains> {
        remains::in_table(self, directories)
    }

    fn revive(&self, file: &Remnant, at: Name) -> Result<InodeNo> {
        remains::revive(self, file, at)
    }
}
