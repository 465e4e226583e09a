//! Mending single names. These work on the place of an entry, since two may have one name.

use super::fixes::Done;
use crate::base::{InodeNo, Notes, Result, Role};
use crate::fs::ext::MOST_LINKS;
use crate::fs::ext::audit::Flaw;
use crate::fs::ext::records::entry::{self, OwnedEntry};
use crate::fs::ext::records::features::DIR_NLINK;
use crate::fs::ext::records::inode;
use crate::fs::ext::repair::Mender;
use crate::fs::{Entry, EntryPlace, FileSystem, FileType, Fix, Inode, Name};

impl Mender {
    /// Edits the bytes from an entry's start on, and renews the checksum that covers them.
    fn edit_entry_at<T>(&self, place: EntryPlace, edit: impl FnOnce(&mut [u8]) -> T) -> Result<T> {
        let directory = self.fs.fetch_inode(place.directory)?;
        let edit = |bytes: &mut [u8]| edit(&mut bytes[place.offset..]);
        self.fs.directories().forget_names(place.directory);
        if !inode::has_flag(&directory, inode::INLINE) {
            let kind = self.fs.directories().kind_with_names(&directory, place.block)?;
            return self.fs.directories().edit_directory_block(&directory, place.block, kind, edit);
        }
        let role = Role::InodeTable(Some(place.directory));
        let result = self.fs.volume.modify(place.block, role, edit)?;
        self.fs.edit_inode(place.directory, |_| result)
    }

    /// Removes an entry by zeroing its inode number. Nothing moves, so an index stays valid.
    pub(in crate::fs::ext::repair) fn drop_entry_at(&self, place: EntryPlace) -> Result<()> {
        self.edit_entry_at(place, |record| entry::INODE.set(record, 0))
    }

    pub(in crate::fs::ext::repair) fn put_entry_in(
        &self,
        at: Name,
        file: InodeNo,
        kind: FileType,
    ) -> Result<()> {
        let directory = self.fs.fetch_inode(at.directory)?;
        let new = OwnedEntry {
            name: at.name.to_vec(),
            inode: file,
            kind: self.fs.directories().entry_type(kind),
        };
        if inode::has_flag(&directory, inode::INLINE) {
            return self
                .fs
                .directories()
                .edit_inline_directory(&directory, |contents| contents.entries.push(new));
        }
        self.fs.directories().add_to_blocks(&directory, new)
    }

    /// Gives an entry this name and its file's type. If the name is the same, the entry stays in
    /// place.
    pub(in crate::fs::ext::repair) fn rename_entry_at(
        &self,
        place: EntryPlace,
        file: &Inode,
        name: &[u8],
    ) -> Result<()> {
        let has_that_name = self.edit_entry_at(place, |record| {
            entry::TYPE.set(record, entry::type_code(self.fs.directories().entry_type(file.kind)));
            record[entry::NAME.offset..][..entry::NAME_LENGTH.get(record) as usize] == *name
        })?;
        if has_that_name {
            return Ok(());
        }
        self.drop_entry_at(place)?;
        self.put_entry_in(Name { directory: place.directory, name }, file.number, file.kind)
    }

    pub(in crate::fs::ext::repair) fn set_dot_entries(
        &self,
        number: InodeNo,
        parent: InodeNo,
    ) -> Result<()> {
        let directory = self.fs.fetch_inode(number)?;
        if inode::has_flag(&directory, inode::INLINE) {
            let field = inode::BLOCK.at(0);
            return self.fs.edit_inode(number, |record| field.set(record, parent.0));
        }

        let start = Inode { size: self.fs.geometry.block_size, ..directory.clone() };
        let found = self.places_of(&start, |entry| {
            entry.offset == 0 && entry.name == b"."
                || entry.offset == entry::size_for(1) && entry.name == b".."
        })?;
        let [(dot, _), (dot_dot, _)] = found[..] else {
            return self.rewrite_directory(&directory, Some(parent)).map(drop);
        };
        for (place, named) in [(dot, number), (dot_dot, parent)] {
            self.edit_entry_at(place, |record| {
                entry::INODE.set(record, named.0);
                entry::TYPE.set(
                    record,
                    entry::type_code(self.fs.directories().entry_type(FileType::Directory)),
                );
            })?;
        }
        Ok(())
    }

    /// Sets an inode's link count. A directory with more links than the limit gets a count of 1.
    pub(in crate::fs::ext::repair) fn store_link_count(
        &self,
        file: InodeNo,
        references: u32,
    ) -> Result<()> {
        let mut links = u64::from(references).min(inode::LINKS.largest());
        if references > MOST_LINKS && self.fs.fetch_inode(file)?.is_directory() {
            self.fs.require_feature(DIR_NLINK)?;
            links = 1;
        }
        self.fs.edit_inode(file, |record| inode::LINKS.set(record, links))
    }

    /// The entries that pass a test, and the inodes that they name.
    fn places_of(
        &self,
        directory: &Inode,
        test: impl Fn(&Entry) -> bool,
    ) -> Result<Vec<(EntryPlace, InodeNo)>> {
        let mut found = Vec::new();
        self.fs.entries(directory, false, &mut |entry| {
            if let Some(Entry { block, offset, inode, .. }) = entry.ok().filter(&test) {
                found.push((EntryPlace { directory: directory.number, block, offset }, inode));
            }
            Ok(())
        })?;
        Ok(found)
    }

    /// Gives an entry of a case-folded directory a name that is UTF-8, and folds like no other.
    pub(super) fn respell(&self, directory: &Inode, old: &[u8]) -> Result<Option<Fix>> {
        let found = self.places_of(directory, |entry| entry.name == old)?;
        let Some(&(place, named)) = found.last() else { return Ok(None) };
        let Ok(file) = self.fs.fetch_inode(named) else { return Ok(None) };

        let text = String::from_utf8_lossy(old).replace(char::REPLACEMENT_CHARACTER, "_");
        let mut name = text.clone().into_bytes();
        let mut attempt = 0;
        while self.fs.directories().find_name(directory, &name, &mut Notes::silent())?.is_some() {
            attempt += 1;
            let tail = format!(".{attempt}");
            let kept = text.floor_char_boundary(entry::LONGEST_NAME - tail.len());
            name = [&text[..kept], &tail].concat().into_bytes();
        }
        self.rename_entry_at(place, &file, &name)?;
        Ok(Some(Fix::new(Done::Renamed { name })))
    }

    /// Clears the flag of a file with no sound policy, or drops entries that break a directory's
    /// policy. Nothing can be encrypted or decrypted without the key.
    pub(super) fn mend_encryption(&self, file: &Inode, flaw: &Flaw) -> Result<Option<Fix>> {
        let number = file.number;
        let member = match *flaw {
            Flaw::PlainName { member }
            | Flaw::PlainMember { member }
            | Flaw::OtherPolicy { member } => member,
            // Mending its attributes may have brought the policy back.
            _ if self.fs.auditor().has_sound_policy(file)? => return Ok(None),
            _ => {
                self.mend_link(file)?;
                self.change_flags(number, inode::ENCRYPTED, 0)?;
                return Ok(Some(Fix::altering(number, Done::Decrypted)));
            }
        };

        let is_wrong = |entry: &Entry| entry.inode == member && !matches!(entry.name, b"." | b"..");
        for (place, _) in self.places_of(file, is_wrong)? {
            self.drop_entry_at(place)?;
        }
        Ok(Some(Fix::new(Done::MovedOut { member })))
    }
}
