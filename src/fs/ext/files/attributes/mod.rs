//! A file's extended attributes, from its inode and from its attribute block.
//!
//! This file reads them, and `edit` sets and removes them. `blocks` shares blocks between files,
//! `values` keeps large values in inodes, and `permissions` has the rules for ACLs.

mod blocks;
mod edit;
mod permissions;
mod values;

pub use blocks::KnownBlocks;

use crate::base::{Advice, BlockNo, Error, InodeNo, MIB, Message, Result, Role, text};
use crate::fs::ext::Ext;
use crate::fs::ext::records::attribute::{self, Attribute, header};
use crate::fs::ext::records::features::EA_INODE;
use crate::fs::ext::records::inode;
use crate::fs::{ExtendedAttributes, FileSystem, Inode, content};
use crate::volume::Block;

/// The most bytes that are read for all the attribute values of one file.
const MOST_BYTES: u64 = 16 * MIB;

errors! {
    enum Fault {
        Corrupt Outside { block: BlockNo }
            => "its attribute block {block} is outside the file system";
        Corrupt NotAttributes { block: BlockNo } => "block {block} does not hold attributes";
        Corrupt Checksum { block: BlockNo } [Advice::IgnoreChecksums]
            => "its attribute block {block} fails its checksum";
        Corrupt WrongHash { name: Vec<u8> }
            => "its attribute {} does not match its entry", text::quoted(name);
        Corrupt WrongLength { holder: InodeNo, length: u64 }
            => "inode {holder} should hold an attribute's {length} bytes, and has another size";
        Limit TooLarge => "its attributes have more than {}", text::size(MOST_BYTES);
    }
}

/// Where an attribute is kept.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Home {
    Inode,
    Block,
}

/// The extended attributes of a file system's files.
pub struct Xattrs<'a> {
    pub(in crate::fs::ext) fs: &'a Ext,
}

impl Xattrs<'_> {
    pub(in crate::fs::ext) fn attribute_block(
        &self,
        file: &Inode,
    ) -> Result<Option<(BlockNo, Block)>> {
        let Some(block) = inode::attribute_block(self.fs.geometry.features, &file.raw) else {
            return Ok(None);
        };
        Ok(Some((block, self.read_attribute_block(file.number, block)?)))
    }

    fn read_attribute_block(&self, owner: InodeNo, block: BlockNo) -> Result<Block> {
        let damage = |fault: Fault| Error::from(fault).in_inode(owner);
        ensure!(self.fs.geometry.valid_blocks().contains(block), damage(Fault::Outside { block }));

        let bytes = self.fs.volume.block(block, Role::Attributes(owner))?;
        let is_marked = header::SIGNATURE.get(&bytes) == attribute::MAGIC;
        ensure!(
            is_marked && header::BLOCKS.get(&bytes) == 1,
            damage(Fault::NotAttributes { block })
        );

        if let Some(sum) = self.attribute_block_sum(block, &bytes)
            && sum != header::CHECKSUM.get(&bytes)
        {
            self.fs
                .volume
                .bad_checksum(Message::from(Fault::Checksum { block }).in_inode(owner))?;
        }
        Ok(bytes)
    }

    /// Visits each of a file's attributes, with the bytes that hold it.
    fn each_attribute(
        &self,
        file: &Inode,
        mut visit: impl FnMut(Attribute, &[u8], Home) -> Result<()>,
    ) -> Result<()> {
        if self.fs.geometry.inode_size > inode::BASE_SIZE {
            self.fs.with_record(file.number, |record, _| {
                for attribute in attribute::in_inode(file.number, record)? {
                    visit(attribute, record, Home::Inode)?;
                }
                Ok(())
            })?;
        }
        if let Some((_, block)) = self.attribute_block(file)? {
            for attribute in attribute::in_block(file.number, &block)? {
                visit(attribute, &block, Home::Block)?;
            }
        }
        Ok(())
    }

    pub(in crate::fs::ext) fn read_attributes(&self, file: &Inode) -> Result<ExtendedAttributes> {
        let mut all = Vec::new();
        let mut total = 0;
        self.each_attribute(file, |attribute, bytes, _| {
            total += attribute.value.len() as u64;
            ensure!(total <= MOST_BYTES, Fault::TooLarge);

            let value = self.value_of(&attribute, bytes)?;
            // Inline data is the file's contents, which only borrow an attribute's place.
            if attribute.name != attribute::INLINE_DATA {
                all.push((attribute.name, value));
            }
            Ok(())
        })?;
        Ok(all)
    }

    fn value_of(&self, attribute: &Attribute, bytes: &[u8]) -> Result<Vec<u8>> {
        let Some(holder) = attribute.value_inode else {
            return Ok(bytes[attribute.value.clone()].to_vec());
        };
        let file = content::live_inode(self.fs, holder)?;
        let length = attribute.value.len() as u64;
        ensure!(file.size == length, Fault::WrongLength { holder, length });
        content::read(self.fs, &file, 0..length)
    }

    /// Whether a file may have attributes. It is quick, as every write, creation and check asks.
    fn has_attributes(&self, number: InodeNo) -> Result<bool> {
        self.fs.with_record(number, |record, _| {
            let block = inode::attribute_block(self.fs.geometry.features, record);
            Ok(block.is_some() || attribute::start_in_inode(record).is_some())
        })
    }

    /// The value of one attribute.
    fn find_attribute(&self, number: InodeNo, name: &[u8]) -> Result<Option<Vec<u8>>> {
        let mut found = None;
        if self.has_attributes(number)? {
            self.each_attribute(&self.fs.fetch_inode(number)?, |attribute, bytes, _| {
                if attribute.name == name && found.is_none() {
                    found = Some(self.value_of(&attribute, bytes)?);
                }
                Ok(())
            })?;
        }
        Ok(found)
    }

    /// Checks a file's attributes without copying their values.
    pub(in crate::fs::ext) fn verify_attributes(&self, file: &Inode) -> Result<()> {
        if !self.has_attributes(file.number)? {
            return Ok(());
        }
        self.each_attribute(file, |attribute, bytes, home| {
            let is_sound = if attribute.value_inode.is_some() {
                self.fs.geometry.has(EA_INODE)
            } else {
                // The hash is there to find equal blocks, so in an inode it may be left out.
                let is_left_out = home == Home::Inode && attribute.stored_hash(bytes) == 0;
                is_left_out || attribute.matches_hash(bytes)
            };
            let base = attribute::start_in_inode(bytes).filter(|_| home == Home::Inode);
            let is_sound = is_sound && !attribute.has_stray_offset(bytes, base.unwrap_or(0));
            let name = attribute.name;
            ensure!(is_sound, Error::from(Fault::WrongHash { name }).in_inode(file.number));
            Ok(())
        })
    }

    fn attribute_block_sum(&self, block: BlockNo, bytes: &[u8]) -> Option<u64> {
        let seed = self.fs.geometry.checksums.seed()?;
        Some(seed.with(&block.0.to_le_bytes()).skipping(bytes, &[header::CHECKSUM]).value())
    }
}
