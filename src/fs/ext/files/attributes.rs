//! A file's extended attributes, from its inode and from its attribute block.

use crate::base::{BlockNo, Error, MIB, Result, Role, text};
use crate::fs::common::blockmap::Allocator;
use crate::fs::ext::Ext;
use crate::fs::ext::groups::FileAllocator;
use crate::fs::ext::records::attribute::{self, Attribute, header};
use crate::fs::ext::records::features::EA_INODE;
use crate::fs::ext::records::inode;
use crate::fs::{Inode, content};
use crate::volume::Block;

/// For all the values of one file.
const MOST_BYTES: u64 = 16 * MIB;

errors! {
    enum Fault {
        Corrupt Outside { block: BlockNo } => "its attribute block {block} is outside the file system";
        Corrupt NotAttributes { block: BlockNo } => "block {block} does not hold attributes";
        Corrupt Checksum { block: BlockNo } => "its attribute block {block} fails its checksum";
        Corrupt WrongHash { name: Vec<u8> }
            => "its attribute {} does not match its entry", text::quoted(name);
        Limit TooLarge => "its attributes have more than {}", text::size(MOST_BYTES);
    }
}

/// Where an attribute is kept.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Home {
    Inode,
    Block,
}

impl Ext {
    fn attribute_block(&self, file: &Inode) -> Result<Option<(BlockNo, Block)>> {
        let Some(block) = inode::attribute_block(self.geometry.features, &file.raw) else {
            return Ok(None);
        };
        let damage = |fault: Fault| Error::from(fault).in_inode(file.number);
        ensure!(self.geometry.valid_blocks().contains(block), damage(Fault::Outside { block }));

        let bytes = self.volume.block(block, Role::Attributes(file.number))?;
        let is_marked = header::SIGNATURE.get(&bytes) == attribute::MAGIC;
        ensure!(
            is_marked && header::BLOCKS.get(&bytes) == 1,
            damage(Fault::NotAttributes { block })
        );

        if let Some(sum) = self.attribute_block_sum(block, &bytes) {
            ensure!(sum == header::CHECKSUM.get(&bytes), damage(Fault::Checksum { block }));
        }
        Ok(Some((block, bytes)))
    }

    /// Visits each of a file's attributes, with the bytes that hold it.
    fn each_attribute(
        &self,
        file: &Inode,
        mut visit: impl FnMut(Attribute, &[u8], Home) -> Result<()>,
    ) -> Result<()> {
        if self.geometry.inode_size > inode::BASE_SIZE {
            self.with_record(file.number, |record, _| {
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

    pub(in crate::fs::ext) fn read_attributes(
        &self,
        file: &Inode,
    ) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let mut all = Vec::new();
        let mut total = 0;
        self.each_attribute(file, |attribute, bytes, _| {
            let length = attribute.value.len() as u64;
            total += length;
            ensure!(total <= MOST_BYTES, Fault::TooLarge);

            let value = match attribute.value_inode {
                Some(holder) => {
                    content::read(self, &content::live_inode(self, holder)?, 0..length)?
                }
                None => bytes[attribute.value].to_vec(),
            };
            // Inline data is the file's contents, which only borrow an attribute's place.
            if attribute.name != attribute::INLINE_DATA {
                all.push((attribute.name, value));
            }
            Ok(())
        })?;
        Ok(all)
    }

    /// Checks a file's attributes without copying their values.
    pub(in crate::fs::ext) fn verify_attributes(&self, file: &Inode) -> Result<()> {
        self.each_attribute(file, |attribute, bytes, home| {
            let is_sound = if attribute.value_inode.is_some() {
                self.geometry.has(EA_INODE)
            } else {
                // The hash is there to find equal blocks, so in an inode it may be left out.
                let is_left_out = home == Home::Inode && attribute.stored_hash(bytes) == 0;
                is_left_out || attribute.matches_hash(bytes)
            };
            let name = attribute.name;
            ensure!(is_sound, Error::from(Fault::WrongHash { name }).in_inode(file.number));
            Ok(())
        })
    }

    /// Gives up a dying inode's share of its attribute block.
    pub(super) fn release_attributes(&self, file: &Inode) -> Result<()> {
        let Some((block, bytes)) = self.attribute_block(file)? else { return Ok(()) };
        FileAllocator::new(self, file.number).validate(block.into())?;
        if header::USERS.get(&bytes) <= 1 {
            return self.free_blocks(block.into());
        }
        self.volume.modify(block, Role::Attributes(file.number), |bytes| {
            header::USERS.add(bytes, -1);
            if let Some(sum) = self.attribute_block_sum(block, bytes) {
                header::CHECKSUM.set(bytes, sum);
            }
        })
    }

    fn attribute_block_sum(&self, block: BlockNo, bytes: &[u8]) -> Option<u64> {
        let seed = self.geometry.checksums.seed()?;
        Some(seed.with(&block.0.to_le_bytes()).skipping(bytes, &[header::CHECKSUM]).value())
    }
}
