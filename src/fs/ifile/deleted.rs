//! Deleted files: inodes that have lost only their flag. The name of each is its number.

use super::faults::Fault;
use super::layout::*;
use super::{Ifile, decode};
use crate::base::{InodeNo, Result};
use crate::fs::common::remains::{self, InodeNumbers, Table};
use crate::fs::{Deleted, Inode, Inspect, Name, OldName, Parent, Remains, Remnant};

impl Table for Ifile {
    fn inode_numbers(&self) -> Result<InodeNumbers> {
        Ok(Box::new((0..INODES).map(InodeNo)))
    }

    fn as_it_was(&self, number: InodeNo, mut record: Vec<u8>) -> Remnant {
        let flags = inode::FLAGS.get(&record);
        inode::FLAGS.set(&mut record, flags | USED);
        Remnant::new(decode(number, &record), &record)
    }
}

impl Deleted for Ifile {
    fn remains(&self, directories: &[Inode]) -> Result<Remains> {
        let mut remains = remains::in_table(self, directories)?;
        for index in 0..remains.files.len() {
            let name = remains.files[index].inode.number.to_string();
            remains.add_name(OldName::new(Parent::Live(ROOT), name.as_bytes(), Some(index)))?;
        }
        Ok(remains)
    }

    fn revive(&self, file: &Remnant, at: Name) -> Result<InodeNo> {
        let number = number_named(at.name).ok_or(Fault::NotANumber)?;
        self.write_inode(number, &mut |record| record.copy_from_slice(&file.record))?;
        Ok(number)
    }
}
