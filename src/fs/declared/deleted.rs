//! Deleted files. Names may be left in any layout. A file itself is left if its inode is in a
//! table, and the program that freed it kept its size and its map.

use std::ops::Range;

use super::Declared;
use super::language::{Home, MapKind};
use crate::base::{InodeNo, Result};
use crate::fs::common::remains::{self, Table};
use crate::fs::common::unix::Unix;
use crate::fs::{Deleted, FileSystem, FileType, Inode, Name, OldName, Parent, Remains, Remnant};

impl Table for Declared {
    /// Freeing a chain wipes it, so there is nothing to follow.
    fn inode_numbers(&self) -> Range<u64> {
        match (&self.layout.home, &self.layout.map.kind) {
            (Home::Table(_), MapKind::Tree { .. } | MapKind::Extents { .. }) => {
                self.geometry.inodes.lowest..self.geometry.inodes.numbers.end
            }
            _ => 0..0,
        }
    }

    fn as_it_was(&self, number: InodeNo, mut record: Vec<u8>) -> Remnant {
        let file = &self.layout.file;
        file.links.iter().for_each(|links| _ = links.set(&mut record, 1));
        let revived = self.in_scope_of(number, |scope| {
            // Where the type is what marks an inode as used, freeing it has wiped the type.
            if !file.says_in_use(scope, &record)? {
                file.mark_in_use(scope, &mut record)?;
                file.row.set_kind(FileType::File, scope, &mut record)?;
            }
            self.decode(number, &record)
        });
        Remnant::new(
            revived.unwrap_or_else(|_| Inode::new(number, FileType::Unknown, 0, &record)),
            &record,
        )
    }
}

impl Deleted for Declared {
    fn remains(&self, directories: &[Inode]) -> Result<Remains> {
        let mut remains = remains::in_table(self, directories)?;
        for index in 0..remains.files.len() {
            // A free inode may be garbage that was never a file.
            let file = &mut remains.files[index];
            if file.inode.kind == FileType::Unknown {
                file.survival.lose(remains::Why::BrokenMap);
            }
            if self.layout.directories.is_none() {
                let name = file.inode.number.to_string();
                remains.add_name(OldName::new(
                    Parent::Live(self.root()),
                    name.as_bytes(),
                    Some(index),
                ))?;
            }
        }
        Ok(remains)
    }

    fn revive(&self, file: &Remnant, at: Name) -> Result<InodeNo> {
        let has_names = self.layout.directories.is_some();
        let mut number = if has_names { file.inode.number } else { self.number_named(at.name)? };
        if self.fetch_inode(number)?.in_use {
            number = self.ialloc()?;
        } else {
            self.mark_inode(number, true)?;
        }

        self.write_record(number, &file.record)?;
        self.note_named(number, Some(file.inode.kind));
        self.store_afresh(self.fetch_inode(number)?)?;
        if has_names {
            self.add_entry(at, number, file.inode.kind)?;
        }
        self.forget();
        Ok(number)
    }
}
