//! Changing a directory that is kept in its inode. It has so few names that each change simply
//! writes them all afresh.

use super::Directories;
use crate::base::{InodeNo, Result};
use crate::fs::ext::records::entry::{self, OwnedEntry};
use crate::fs::ext::records::inode;
use crate::fs::{Inode, Next};

/// All that an inline directory holds.
pub struct InlineDirectory {
    pub parent: InodeNo,
    /// Without `.` and `..`.
    pub entries: Vec<OwnedEntry>,
}

impl InlineDirectory {
    /// The parent's number and a chain fill `i_block`. Entries that do not fit make a second chain.
    fn encode(&self) -> Vec<u8> {
        let mut bytes = vec![0; inode::BLOCK.width()];
        let (parent, first_chain) = bytes.split_at_mut(4);
        parent.copy_from_slice(&(self.parent.0 as u32).to_le_bytes());

        let mut used = 0;
        let fitting = self.entries.iter().take_while(|entry| {
            used += entry.size();
            used <= first_chain.len()
        });
        let (first, rest) = self.entries.split_at(fitting.count());
        entry::pack(first_chain, first);

        if !rest.is_empty() {
            let mut second_chain = vec![0; rest.iter().map(OwnedEntry::size).sum()];
            entry::pack(&mut second_chain, rest);
            bytes.extend(second_chain);
        }
        bytes
    }
}

impl Directories<'_> {
    /// Gives a directory that has no blocks these contents: inline if they fit, or else in blocks.
    pub(in crate::fs::ext) fn store_directory(
        &self,
        number: InodeNo,
        contents: InlineDirectory,
    ) -> Result<()> {
        if self.fs.store_inline(number, &contents.encode())? {
            return Ok(());
        }

        self.fs.clear_inline(number)?;
        self.write_first_block(number, contents.parent)?;
        for entry in contents.entries {
            self.add_to_blocks(&self.fs.ordinary_file(number)?, entry)?;
        }
        Ok(())
    }

    pub(in crate::fs::ext) fn edit_inline_directory(
        &self,
        directory: &Inode,
        edit: impl FnOnce(&mut InlineDirectory),
    ) -> Result<()> {
        let mut all = Vec::new();
        self.read_entries(directory, false, &mut |entry| {
            all.push(OwnedEntry::from(entry?));
            Ok(Next::GoOn)
        })?;

        // The reader always starts with the two dots.
        let mut contents = InlineDirectory { parent: all[1].inode, entries: all.split_off(2) };
        edit(&mut contents);
        self.store_directory(directory.number, contents)
    }
}
