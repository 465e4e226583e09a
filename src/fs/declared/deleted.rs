//! Deleted files. Names may be left in any layout. A file itself is left if it had an inode, and
//! the program that freed that kept its size and its map.

use std::collections::BTreeSet;

use super::Declared;
use super::language::{Home, MapKind, Member};
use crate::base::{InodeNo, Result, if_sound};
use crate::fs::common::remains::{self, InodeNumbers, Table};
use crate::fs::common::unix::Unix;
use crate::fs::{
    Deleted, EntryState, FileSystem, FileType, Inode, Inspect, Name, OldName, Parent, Remains,
    Remnant, Scan,
};

impl Declared {
    /// The free inodes that may still describe a file.
    pub(super) fn former_inodes(&self) -> Result<Vec<InodeNo>> {
        let mut numbers = Vec::new();
        for number in self.inode_numbers()? {
            let free = if_sound(self.fetch_inode(number))?.filter(|inode| !inode.in_use);
            numbers.extend(free.filter(|inode| inode.size > 0).and(Some(number)));
        }
        Ok(numbers)
    }

    /// Where inodes are blocks: those that deleted entries name, and that are still free.
    fn inodes_of_old_entries(&self) -> Result<BTreeSet<InodeNo>> {
        let mut numbers = BTreeSet::new();
        self.each_inode(Scan::Everything, &mut |_, inode| {
            let Some(directory) = inode.ok().filter(Inode::is_directory) else { return Ok(()) };
            self.entries(&directory, true, &mut |entry| {
                let old = entry.ok().filter(|entry| entry.state == EntryState::Deleted);
                numbers.extend(old.map(|entry| entry.inode));
                Ok(())
            })
        })?;

        let mut intact = BTreeSet::new();
        for number in numbers {
            if if_sound(self.inode_in_use(number))? == Some(false)
                && self.decode(number, &self.whole_record(number)?).is_ok_and(|old| old.in_use)
            {
                intact.insert(number);
            }
        }
        Ok(intact)
    }
}

impl Table for Declared {
    /// Freeing a chain wipes it, so there is nothing to follow.
    fn inode_numbers(&self) -> Result<InodeNumbers> {
        let inodes = &self.geometry.inodes;
        Ok(match (&self.layout.home, &self.layout.map.kind) {
            (Home::Entries, _) | (_, MapKind::Chain) => Box::new(std::iter::empty()),
            (Home::Table(_), _) => Box::new((inodes.lowest..inodes.numbers.end).map(InodeNo)),
            (Home::Blocks(_), _) => Box::new(self.inodes_of_old_entries()?.into_iter()),
        })
    }

    fn old_entries_keep_numbers(&self) -> bool {
        let Some(all) = &self.layout.directories else { return false };
        let is_number = |member: &Member| all.inode.is_some_and(|inode| inode.overlaps(member));
        all.unused.as_ref().is_some_and(|unused| !unused.fields_used().any(is_number))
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
        if self.fetch_inode(number)?.in_use || self.inode_in_use(number)? {
            number = self.ialloc()?;
        } else if let Home::Blocks(_) = self.layout.home {
            self.take(self.block_of_inode(number)?.into())?;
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
