//! Extended attributes, and the long targets of symbolic links, which are stored much alike.

use rustc_hash::FxHashSet;

use super::Xfs;
use super::blocks::Shape;
use super::hash_tree::{self, next_leaf};
use super::inodes::{Fork, Side};
use super::layout::LOCAL;
use crate::base::record::big_endian;
use crate::base::{FileBlock, KIB, MIB, Notes, Result, Role};
use crate::fs::{ACCESS_ACL, DEFAULT_ACL, ExtendedAttributes, Inode, Next, WHOLE_FILE};

const LEAF: Shape = hash_tree::shape("leaf of attributes", [b"\xfb\xee", b"\x3b\xee"], [32, 80]);
/// Version 4 has no header on these.
const VALUE: Shape = Shape::new("value of an attribute", [b"", b"XARM"], [0, 56], 12);
const TARGET: Shape = Shape::new("target of a link", [b"", b"XSLM"], [0, 56], 12);

const IS_IN_LEAF: u8 = 0x01;
const TRUSTED: u8 = 0x02;
const SECURITY: u8 = 0x04;
/// A pointer to a parent, and one that is half written. Neither is for programs to see.
const HIDDEN: u8 = 0x08 | 0x80;

const LONGEST_VALUE: u64 = 64 * KIB;
const LONGEST_TARGET: u64 = KIB;
const MOST_BYTES: u64 = 16 * MIB;

errors! {
    enum Fault {
        Corrupt BadAttribute => "one of its attributes does not fit where it is";
        Corrupt BadTarget => "its target is too long, or has blocks missing";
        Limit TooMany => "its attributes are over the limit of 16 MiB";
    }
}

fn part(bytes: &[u8], start: usize, length: usize) -> Result<&[u8]> {
    Ok(bytes.get(start..start + length).ok_or(Fault::BadAttribute)?)
}

fn number(bytes: &[u8], start: usize, length: usize) -> Result<usize> {
    Ok(big_endian(part(bytes, start, length)?) as usize)
}

fn full_name(flags: u8, name: &[u8]) -> Vec<u8> {
    let prefix = match flags & (TRUSTED | SECURITY) {
        0 => "user.",
        TRUSTED => "trusted.",
        _ => "security.",
    };
    [prefix.as_bytes(), name].concat()
}

/// After a header of four bytes, each has its two lengths, its flags, its name and its value.
fn short_attributes(bytes: &[u8]) -> Result<ExtendedAttributes> {
    let (mut attributes, mut at) = (Vec::new(), 4);
    for _ in 0..number(bytes, 2, 1)? {
        let (name_length, length) = (number(bytes, at, 1)?, number(bytes, at + 1, 1)?);
        let flags = number(bytes, at + 2, 1)? as u8;
        let (name, value) = part(bytes, at + 3, name_length + length)?.split_at(name_length);
        attributes.extend((flags & HIDDEN == 0).then(|| (full_name(flags, name), value.to_vec())));
        at += 3 + name_length + length;
    }
    Ok(attributes)
}

/// XFS keeps an ACL under a name and in a form of its own. This gives it as Linux does.
pub fn portable((name, value): (Vec<u8>, Vec<u8>)) -> Result<(Vec<u8>, Vec<u8>)> {
    let name = match &name[..] {
        b"trusted.SGI_ACL_FILE" => ACCESS_ACL,
        b"trusted.SGI_ACL_DEFAULT" => DEFAULT_ACL,
        _ => return Ok((name, value)),
    };
    let mut list = 2_u32.to_le_bytes().to_vec();
    for index in 0..number(&value, 0, 4)? {
        let entry = part(&value, 4 + 12 * index, 12)?;
        let (tag, id) = (number(entry, 0, 4)? as u16, number(entry, 4, 4)? as u32);
        let is_named = matches!(tag, 0x02 | 0x08);
        list.extend(tag.to_le_bytes());
        list.extend((number(entry, 8, 2)? as u16).to_le_bytes());
        list.extend(if is_named { id } else { u32::MAX }.to_le_bytes());
    }
    Ok((name.to_vec(), list))
}

impl Xfs {
    pub(super) fn read_attributes(&self, inode: &Inode) -> Result<ExtendedAttributes> {
        let fork = self.fork(inode.number, Side::Attributes)?;
        if fork.format == LOCAL {
            return short_attributes(&fork.bytes);
        }
        if fork.extents == 0 {
            return Ok(Vec::new());
        }

        let (mut attributes, mut total, mut seen) = (Vec::new(), 0, FxHashSet::default());
        let role = Role::Attributes(inode.number);
        let (mut block, mut leaf) =
            self.leaf_for(&fork, 0, (FileBlock(0), 1), role, &mut Notes::silent())?;
        loop {
            ensure!(seen.insert(block), Fault::BadAttribute);
            // An entry has a hash, where the name is in the leaf, and flags.
            for entry in
                self.hashed_entries(&leaf, &LEAF, block)?.chunks(8).filter(|it| it[6] & HIDDEN == 0)
            {
                let (name, value) =
                    self.attribute_at(&fork, &leaf, number(entry, 4, 2)?, entry[6])?;
                total += (name.len() + value.len()) as u64;
                ensure!(total <= MOST_BYTES, Fault::TooMany);
                attributes.push((name, value));
            }
            let Some(next) = next_leaf(&leaf) else { return Ok(attributes) };
            (block, leaf) = self.read_blocks(&fork, next, 1, role)?;
        }
    }

    fn attribute_at(
        &self,
        fork: &Fork,
        leaf: &[u8],
        at: usize,
        flags: u8,
    ) -> Result<(Vec<u8>, Vec<u8>)> {
        if flags & IS_IN_LEAF != 0 {
            let (length, name_length) = (number(leaf, at, 2)?, number(leaf, at + 2, 1)?);
            let (name, value) = part(leaf, at + 3, name_length + length)?.split_at(name_length);
            return Ok((full_name(flags, name), value.to_vec()));
        }

        let (mut next, length) = (FileBlock(number(leaf, at, 4)? as u64), number(leaf, at + 4, 4)?);
        ensure!(length as u64 <= LONGEST_VALUE, Fault::BadAttribute);
        let mut value = Vec::new();
        while value.len() < length {
            let (block, bytes) = self.read_blocks(fork, next, 1, Role::Attributes(fork.inode))?;
            value.extend_from_slice(self.body_of(&bytes, &VALUE, block)?);
            next = next + 1;
        }
        value.truncate(length);
        Ok((full_name(flags, part(leaf, at + 9, number(leaf, at + 8, 1)?)?), value))
    }

    /// A target that does not fit its inode. Each of its extents has one header.
    pub(super) fn read_target(&self, link: &Inode, fork: &Fork) -> Result<Vec<u8>> {
        ensure!(link.size <= LONGEST_TARGET, Fault::BadTarget);
        let mut target = Vec::new();
        self.search_fork(fork, WHOLE_FILE, &mut |step| {
            step.check_sound(link.number)?;
            if step.is_data() {
                ensure!(step.count <= 3, Fault::BadTarget);
                let size = self.block_size();
                let bytes =
                    self.volume.bytes(step.block.start(size), step.count * size, link.role())?;
                target.extend_from_slice(self.body_of(&bytes, &TARGET, step.block)?);
            }
            Ok(if target.len() as u64 >= link.size { Next::Stop } else { Next::GoOn })
        })?;
        Ok(target.get(..link.size as usize).ok_or(Fault::BadTarget)?.to_vec())
    }
}
