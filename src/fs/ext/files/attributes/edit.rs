//! Setting and removing an attribute. As under Linux it goes in the inode if there is room, and
//! otherwise in the attribute block. With `ea_inode`, a value that fits in neither gets an inode.

use super::Xattrs;
use crate::base::capabilities::{self, Capabilities};
use crate::base::{InodeNo, KIB, Result, text};
use crate::fs::ext::records::attribute::{self, Key, Stored};
use crate::fs::ext::records::features::{EA_INODE, EXT_ATTR};
use crate::fs::ext::records::{inode, superblock};
use crate::fs::{ACCESS_ACL, DEFAULT_ACL, FileType, Inode};

const LONGEST_NAME: usize = 255;

errors! {
    enum Fault {
        Invalid UnknownPrefix
            => "an attribute's name is user., trusted., security. or gnu. and then more, or else \
                system.posix_acl_access or system.posix_acl_default";
        Invalid NulInName => "an attribute's name cannot hold a NUL";
        Limit LongName { length: usize }
            => "the attribute's name has {length} bytes, and Linux allows at most {LONGEST_NAME}";
        Limit LongValue { length: usize }
            => "the value has {length} bytes, and Linux allows at most {}",
                attribute::LARGEST_VALUE;
        Invalid InlineData => "system.data is where ext4 keeps the contents of a small file";
        Invalid EncryptionContext => "the encryption context is what lets Linux decrypt a file";
        Invalid NotForUsers { kind: FileType }
            => "is a {}, and only files and directories can have user. attributes",
                kind.description();
        Limit NoRoom { name: Vec<u8>, block: u64 }
            => "there is no room for {}: a file's attributes must fit in its inode and one block \
                of {}", text::quoted(name), text::size(*block);
    }
}

/// All of a file's attributes, by where they are kept.
#[derive(Clone)]
struct Lists {
    in_inode: Vec<Stored>,
    in_block: Vec<Stored>,
}

impl Lists {
    fn all(&self) -> impl Iterator<Item = &Stored> {
        self.in_inode.iter().chain(&self.in_block)
    }

    fn without(&self, name: &[u8]) -> Lists {
        let mut rest = self.clone();
        rest.in_inode.retain(|stored| stored.name() != name);
        rest.in_block.retain(|stored| stored.name() != name);
        rest
    }
}

/// Fails for the two attributes that are parts of the file itself.
fn check_not_internal(name: &[u8]) -> Result<()> {
    ensure!(name != attribute::INLINE_DATA, Fault::InlineData);
    ensure!(name != attribute::ENCRYPTION_CONTEXT, Fault::EncryptionContext);
    Ok(())
}

impl Xattrs<'_> {
    /// Sets an attribute, unless Linux would refuse it.
    pub(in crate::fs::ext) fn set_attribute(
        &self,
        number: InodeNo,
        name: &[u8],
        value: &[u8],
    ) -> Result<()> {
        check_not_internal(name)?;
        ensure!(name.len() <= LONGEST_NAME, Fault::LongName { length: name.len() });
        ensure!(!name.contains(&0), Fault::NulInName);
        let length = value.len();
        ensure!(length as u64 <= attribute::LARGEST_VALUE, Fault::LongValue { length });

        let file = self.fs.ordinary_file(number)?;
        if name == ACCESS_ACL || name == DEFAULT_ACL {
            return self.set_acl(&file, name, value);
        }
        if name == capabilities::ATTRIBUTE {
            Capabilities::from_stored(value)?;
        }
        let is_for_users = matches!(file.kind, FileType::File | FileType::Directory);
        ensure!(
            is_for_users || !name.starts_with(b"user."),
            Fault::NotForUsers { kind: file.kind }
        );
        self.store_attribute(number, name, value)
    }

    /// Removes an attribute. False if the file does not have it.
    pub(in crate::fs::ext) fn remove_attribute(
        &self,
        number: InodeNo,
        name: &[u8],
    ) -> Result<bool> {
        check_not_internal(name)?;
        let file = self.fs.ordinary_file(number)?;
        let old = self.load_lists(&file)?;
        if old.all().all(|stored| stored.name() != name) {
            return Ok(false);
        }
        self.save_lists(&file, &old, old.without(name))?;
        Ok(true)
    }

    /// Finds a place for an attribute, and writes it there. If there is none, nothing has changed.
    pub(super) fn store_attribute(&self, number: InodeNo, name: &[u8], value: &[u8]) -> Result<()> {
        let flags = superblock::FLAGS.get(&self.fs.geometry.superblock);
        let is_signed = flags & superblock::UNSIGNED_HASH == 0;
        let key = Key::of(name, is_signed).ok_or(Fault::UnknownPrefix)?;

        let file = self.fs.ordinary_file(number)?;
        let old = self.load_lists(&file)?;
        let mut new = old.without(name);
        let inode_room =
            self.fs.with_record(number, |record, _| Ok(attribute::inode_room(record)))?;
        let fits_inode = |size| attribute::size_of_all(&new.in_inode) + size <= inode_room;
        let block_room = attribute::block_room(self.fs.geometry.block_size);
        let fits_block = |size| attribute::size_of_all(&new.in_block) + size <= block_room;

        let whole = key.with_value(value);
        if fits_inode(whole.size()) {
            new.in_inode.push(whole.without_hash());
        } else if fits_block(whole.size()) && self.leaves_room_for_names(&new.in_block, value) {
            new.in_block.push(whole);
        } else {
            let goes_in_inode = fits_inode(key.size());
            let is_possible =
                self.fs.geometry.has(EA_INODE) && (goes_in_inode || fits_block(key.size()));
            let block = self.fs.geometry.block_size;
            ensure!(is_possible, Fault::NoRoom { name: name.to_vec(), block });

            let entry = self.make_value_inode(number, key, value)?;
            if goes_in_inode { new.in_inode.push(entry) } else { new.in_block.push(entry) }
        }

        self.fs.require_feature(EXT_ATTR)?;
        self.save_lists(&file, &old, new)
    }

    /// Whether a value may go in the attribute block. With `ea_inode`, the last of the block is
    /// kept for entries, since a value can have an inode instead.
    fn leaves_room_for_names(&self, in_block: &[Stored], value: &[u8]) -> bool {
        let block_size = self.fs.geometry.block_size;
        let taken: usize = in_block.iter().map(|stored| stored.value.len()).sum();
        let most = block_size - (block_size / 8).min(KIB);
        !self.fs.geometry.has(EA_INODE) || value.is_empty() || (taken + value.len()) as u64 <= most
    }

    fn load_lists(&self, file: &Inode) -> Result<Lists> {
        let in_inode = self
            .fs
            .with_record(file.number, |record, _| Stored::all_in_inode(file.number, record))?;
        let mut lists = Lists { in_inode, in_block: Vec::new() };
        if let Some((block, bytes)) = self.attribute_block(file)? {
            lists.in_block = Stored::all_in_block(file.number, &bytes)?;
            self.remember_attribute_block(block, &bytes);
        }
        Ok(lists)
    }

    /// Writes the lists that differ, and counts in `i_blocks` what the file gains or loses.
    fn save_lists(&self, file: &Inode, old: &Lists, mut new: Lists) -> Result<()> {
        let number = file.number;
        let value_inodes = self.fs.quotas().count_attribute_inodes(number)?;
        let old_block = inode::attribute_block(self.fs.geometry.features, &file.raw);
        let mut block = old_block;
        new.in_block.sort_by(Stored::block_order);
        if new.in_block != old.in_block {
            block = self.replace_attribute_block(file, &new.in_block)?;
        }
        self.hand_over_values(number, &old.in_inode, &new.in_inode)?;

        let held_before = self.blocks_of_values(old.all()) + i64::from(old_block.is_some());
        let held_now = self.blocks_of_values(new.all()) + i64::from(block.is_some());
        let block = block.map_or(0, |block| block.0);
        let fits = self.fs.edit_inode(number, |record| {
            if held_now != held_before {
                self.fs.add_blocks_held(record, held_now - held_before);
            }
            inode::ATTRIBUTES.set(record, block);
            inode::ATTRIBUTES_HIGH.set(record, block >> 32);
            inode::CHANGED.set(record, self.fs.now());
            new.in_inode == old.in_inode || attribute::write_in_inode(record, &new.in_inode)
        })?;
        ensure!(fits, attribute::crowded(number));
        self.fs.quotas().charge_attribute_inodes(
            number,
            self.fs.quotas().count_attribute_inodes(number)? - value_inodes,
        )
    }

    /// Gives up all that a dying inode's attributes hold.
    pub(in crate::fs::ext) fn release_attributes(&self, file: &Inode) -> Result<()> {
        if self.fs.geometry.has(EA_INODE) {
            let number = file.number;
            let own =
                self.fs.with_record(number, |record, _| Stored::all_in_inode(number, record))?;
            self.hand_over_values(number, &own, &[])?;
        }
        self.leave_attribute_block(file)
    }
}
