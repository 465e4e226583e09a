//! Deleted files. One whose mode was wiped is taken for a private regular file.

use super::Minix;
use crate::base::{InodeNo, Result};
use crate::fs::common::remains::{self, InodeNumbers, Table};
use crate::fs::{Deleted, FileType, Inode, Name, Remains, Remnant};

impl Table for Minix {
    fn inode_numbers(&self) -> Result<InodeNumbers> {
        Ok(Box::new((1..self.geometry.inodes.saturating_add(1)).map(InodeNo)))
    }

    fn as_it_was(&self, number: InodeNo, mut record: Vec<u8>) -> Remnant {
        if self.fields.mode.get(&record) == 0 {
            self.fields.mode.set(&mut record, FileType::File.mode_bits() | 0o600);
        }
        self.fields.links.set(&mut record, 1);
        Remnant::new(self.decode_inode(number, &record), &record)
    }
}

impl Deleted for Minix {
    fn remains(&self, directories: &[Inode]) -> Result<Remains> {
        remains::in_table(self, directories)
    }

    fn revive(&self, file: &Remnant, at: Name) -> Result<InodeNo> {
        remains::revive(self, file, at)
    }
}
