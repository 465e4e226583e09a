//! The superblock's numbers, validated once, and where they put everything.

use std::ops::Range;

use super::checksum::{self, Checksums};
use super::features::{self, Features};
use super::{inode, superblock};
use crate::base::record::Field;
use crate::base::{Advice, BlockNo, InodeNo, Result, Role, Run};

/// What revision 0 has, in place of the superblock's fields for them.
pub const OLD_INODE_SIZE: u64 = 128;
pub const OLD_FIRST_INODE: u64 = 11;

/// The structures of one group. A large disk has so many groups that these must need no allocation.
pub type GroupParts = smallvec::SmallVec<[(Run, Role); 6]>;

errors! {
    pub enum Fault {
        Corrupt NoMagic => "the ext superblock has no magic number";
        Truncated CutShort => "it ends inside the superblock";
        Corrupt Checksum [Advice::IgnoreChecksums] => "the superblock fails its checksum";
        Unsupported Revision { revision: u64 } => "ext revision {revision} is not supported";
        Corrupt Impossible { field: &'static str, value: u64 }
            => "the superblock's {field} cannot be {value}";
        Corrupt InodeCount { groups: u64, per_group: u64, inodes: u64 }
            => "the superblock's {groups} groups of {per_group} inodes do not make {inodes}";
        Invalid NoSuchInode { inode: InodeNo, last: u32 }
            => "there is no inode {inode}; they are 1 to {last}";
        Invalid NoSuchGroup { group: u32, last: u32 }
            => "there is no group {group}; the last is {last}";
    }
}

#[derive(Clone)]
pub struct Geometry {
    pub features: Features,
    pub checksums: Checksums,
    pub block_size: u64,
    pub blocks: u64,
    pub first_data_block: u64,
    pub blocks_per_group: u64,
    /// Blocks for each bit of a block bitmap: 1 unless `bigalloc`.
    pub cluster_blocks: u64,
    pub groups: u32,
    pub inodes: u32,
    pub inodes_per_group: u32,
    pub inode_size: usize,
    pub first_inode: InodeNo,
    pub descriptor_size: usize,
    /// The largest file that direct and indirect blocks can describe.
    pub indirect_capacity: u64,
    /// The group whose superblock and descriptors we read: 0, unless opened from a backup.
    pub source_group: u32,
    /// Inodes above the reserved ones that the superblock claims, such as the orphan file.
    pub system_inodes: [InodeNo; 5],
    /// The superblock as it was when opened.
    pub superblock: Vec<u8>,
}

impl Geometry {
    /// Believes a superblock only as far as its numbers are possible and agree with each other, so
    /// that no arithmetic on them can go wrong later.
    pub fn parse(bytes: &[u8]) -> Result<Geometry> {
        use superblock as s;

        ensure!(s::MAGIC.get_if_present(bytes) == Some(s::EXT_MAGIC), Fault::NoMagic);
        ensure!(bytes.len() == s::SIZE, Fault::CutShort);
        let features = s::features(bytes);
        ensure!(checksum::superblock_is_intact(features, bytes), Fault::Checksum);
        let revision = s::REVISION.get(bytes);
        ensure!(revision <= 1, Fault::Revision { revision });
        features.check_readable()?;

        let is_wide = features.has(features::BIT_64);
        let insist = |is_possible: bool, field: Field| -> Result<()> {
            ensure!(is_possible, Fault::Impossible { field: field.name, value: field.get(bytes) });
            Ok(())
        };

        // Blocks and clusters.
        let log_block = s::LOG_BLOCK_SIZE.get(bytes);
        insist(log_block <= 6, s::LOG_BLOCK_SIZE)?;
        let block_size = 1024 << log_block;
        let has_clusters = features.has(features::BIGALLOC);
        let log_cluster = if has_clusters { s::LOG_CLUSTER_SIZE.get(bytes) } else { log_block };
        insist((log_block..=20).contains(&log_cluster), s::LOG_CLUSTER_SIZE)?;
        let cluster_blocks = 1 << (log_cluster - log_block);

        // Groups. With clusters of 1 KiB, the boot block comes before the first.
        let first_data_block = s::FIRST_DATA_BLOCK.get(bytes);
        insist(first_data_block == u64::from(log_cluster == 0), s::FIRST_DATA_BLOCK)?;
        let upper_blocks = if is_wide { s::BLOCKS_HIGH.get(bytes) } else { 0 };
        let blocks = upper_blocks << 32 | s::BLOCKS.get(bytes);
        insist((first_data_block + 2..1 << 46).contains(&blocks), s::BLOCKS)?;
        let blocks_per_group = s::BLOCKS_PER_GROUP.get(bytes);
        let fits_bitmap = (8..=8 * block_size).contains(&(blocks_per_group / cluster_blocks));
        let is_whole = blocks_per_group.is_multiple_of(cluster_blocks);
        insist(fits_bitmap && is_whole, s::BLOCKS_PER_GROUP)?;
        let groups = (blocks - first_data_block).div_ceil(blocks_per_group);

        // Inodes.
        let (inode_size, first_inode) = match revision {
            0 => (OLD_INODE_SIZE, OLD_FIRST_INODE),
            _ => (s::INODE_SIZE.get(bytes), s::FIRST_INODE.get(bytes)),
        };
        let fits_block = (OLD_INODE_SIZE..=block_size).contains(&inode_size);
        insist(inode_size.is_power_of_two() && fits_block, s::INODE_SIZE)?;
        let inodes = s::INODES.get(bytes);
        let per_group = s::INODES_PER_GROUP.get(bytes);
        insist((1..=8 * block_size).contains(&per_group), s::INODES_PER_GROUP)?;
        let adds_up = groups.checked_mul(per_group) == Some(inodes);
        ensure!(adds_up, Fault::InodeCount { groups, per_group, inodes });
        insist((OLD_FIRST_INODE..=inodes).contains(&first_inode), s::FIRST_INODE)?;

        let descriptor_size = if is_wide { s::DESCRIPTOR_SIZE.get(bytes) } else { 32 };
        let is_in_range = (32..=1024).contains(&descriptor_size);
        insist(descriptor_size.is_power_of_two() && is_in_range, s::DESCRIPTOR_SIZE)?;

        let system =
            [s::JOURNAL_INODE, s::USER_QUOTA, s::GROUP_QUOTA, s::PROJECT_QUOTA, s::ORPHAN_FILE];
        Ok(Geometry {
            features,
            checksums: Checksums::of(features, bytes),
            block_size,
            blocks,
            first_data_block,
            blocks_per_group,
            cluster_blocks,
            groups: groups as u32,
            inodes: inodes as u32,
            inodes_per_group: per_group as u32,
            inode_size: inode_size as usize,
            first_inode: InodeNo(first_inode),
            descriptor_size: descriptor_size as usize,
            indirect_capacity: inode::SHAPE.capacity(block_size).min(1 << 32) * block_size,
            source_group: 0,
            system_inodes: system.map(|field| InodeNo(field.get(bytes))),
            superblock: bytes.to_vec(),
        })
    }

    #[inline]
    pub fn has(&self, feature: features::Feature) -> bool {
        self.features.has(feature)
    }

    /// The Hurd gives some of an inode's fields other meanings.
    pub fn is_hurd(&self) -> bool {
        superblock::CREATOR.get(&self.superblock) == superblock::HURD
    }

    /// Whether an inode belongs to the file system itself.
    pub fn is_reserved(&self, inode: InodeNo) -> bool {
        inode < self.first_inode && inode != inode::ROOT || self.system_inodes.contains(&inode)
    }

    /// The size that a file with this kind of map can be given.
    pub fn largest_file(&self, has_extents: bool) -> u64 {
        let by_extents = u64::from(u32::MAX) * self.block_size;
        let by_map = if has_extents { by_extents } else { self.indirect_capacity };
        if self.has(features::HUGE_FILE) {
            return by_map.min(by_extents);
        }
        // i_blocks counts sectors in 32 bits, and must have room for the map's blocks too.
        by_map.min((1 << 41) - (1 << 32))
    }

    /// Where a file's pointer may point.
    pub fn valid_blocks(&self) -> Run {
        (self.superblock_block(0).0 + 1..self.blocks).into()
    }

    pub fn group_blocks(&self, group: u32) -> Run {
        let start = self.first_data_block + u64::from(group) * self.blocks_per_group;
        (start..self.blocks.min(start + self.blocks_per_group)).into()
    }

    /// The bits that a group's block bitmap uses.
    pub fn group_clusters(&self, group: u32) -> u64 {
        self.group_blocks(group).count.div_ceil(self.cluster_blocks)
    }

    /// A block outside the groups counts as in the nearest.
    pub fn group_of_block(&self, block: BlockNo) -> u32 {
        let group = block.0.saturating_sub(self.first_data_block) / self.blocks_per_group;
        group.min(u64::from(self.groups) - 1) as u32
    }

    /// An inode's group, and its index there. Inodes are numbered from 1.
    pub fn group_of_inode(&self, inode: InodeNo) -> Result<(u32, u32)> {
        let last = self.inodes;
        ensure!((1..=last.into()).contains(&inode.0), Fault::NoSuchInode { inode, last });
        let index = (inode.0 - 1) as u32;
        Ok((index / self.inodes_per_group, index % self.inodes_per_group))
    }

    pub fn first_inode_of(&self, group: u32) -> u64 {
        u64::from(group) * u64::from(self.inodes_per_group) + 1
    }

    pub fn check_group(&self, group: u32) -> Result<()> {
        ensure!(group < self.groups, Fault::NoSuchGroup { group, last: self.groups - 1 });
        Ok(())
    }

    pub fn inodes_per_block(&self) -> u64 {
        self.block_size >> self.inode_size.ilog2()
    }

    pub fn table_blocks(&self) -> u64 {
        u64::from(self.inodes_per_group).div_ceil(self.inodes_per_block())
    }

    /// With `sparse_super`, only groups 0 and 1 and the powers of 3, 5 and 7 have a copy.
    pub fn has_superblock(&self, group: u32) -> bool {
        if group > 0 && self.has(features::SPARSE_SUPER2) {
            return superblock::BACKUP_GROUPS.values(&self.superblock).contains(&group.into());
        }
        if group <= 1 || !self.has(features::SPARSE_SUPER) {
            return true;
        }
        // The powers of 3, 5 and 7 are the numbers that divide the largest power that there can be.
        let is_power_of = |base: u32, largest: u32| {
            group.is_multiple_of(base) && base.pow(largest).is_multiple_of(group)
        };
        group % 2 == 1 && (is_power_of(3, 20) || is_power_of(5, 13) || is_power_of(7, 11))
    }

    pub fn superblock_block(&self, group: u32) -> BlockNo {
        if group == 0 {
            superblock::START.block(self.block_size)
        } else {
            self.group_blocks(group).start
        }
    }

    /// Where the superblock is within `block`, which holds it or a copy.
    pub fn superblock_bytes(&self, block: BlockNo) -> Range<usize> {
        let start = if block.0 == 0 { (superblock::START.0 % self.block_size) as usize } else { 0 };
        start..start + superblock::SIZE
    }

    pub fn descriptors_per_block(&self) -> u32 {
        (self.block_size >> self.descriptor_size.ilog2()) as u32
    }

    /// Descriptor blocks that follow each superblock. With `meta_bg` the rest are spread out, each
    /// in the first of the groups it describes, with copies in the second and the last.
    pub fn leading_descriptor_blocks(&self) -> u64 {
        let all = self.groups.div_ceil(self.descriptors_per_block()).into();
        if self.has(features::META_BG) {
            superblock::FIRST_META_GROUP.get(&self.superblock).min(all)
        } else {
            all
        }
    }

    /// A group's first block that is not its superblock.
    pub fn block_after_superblock(&self, group: u32) -> BlockNo {
        self.superblock_block(group) + if self.has_superblock(group) { 1 } else { 0 }
    }

    /// The block that holds a group's descriptor, and its bytes there.
    pub fn descriptor_place(&self, group: u32) -> (BlockNo, Range<usize>) {
        let per_block = self.descriptors_per_block();
        let index = group / per_block;
        let start = (group % per_block) as usize * self.descriptor_size;
        let bytes = start..start + self.descriptor_size;
        if u64::from(index) < self.leading_descriptor_blocks() {
            return (self.block_after_superblock(self.source_group) + index.into(), bytes);
        }

        let wants_copy = self.source_group > 0 && per_block > 1;
        let holder = index * per_block + if wants_copy { 1 } else { 0 };
        (self.block_after_superblock(holder.min(self.groups - 1)), bytes)
    }

    /// The superblock and descriptor blocks at the start of a group, if it has any.
    pub fn group_header(&self, group: u32) -> GroupParts {
        let per_block = self.descriptors_per_block();
        let leading = self.leading_descriptor_blocks();
        let after = self.block_after_superblock(group);

        let mut parts = GroupParts::new();
        if self.has_superblock(group) {
            parts.push((self.superblock_block(group).into(), Role::Superblock));
        }
        if u64::from(group / per_block) >= leading {
            if [0, 1, per_block - 1].contains(&(group % per_block)) {
                parts.push((after.into(), Role::Descriptors));
            }
        } else if self.has_superblock(group) {
            parts.push((Run::new(after, leading), Role::Descriptors));
            let reserved = superblock::RESERVED_DESCRIPTORS.get(&self.superblock);
            if reserved > 0 && !self.has(features::META_BG) {
                parts.push((Run::new(after + leading, reserved), Role::Reserved));
            }
        }
        parts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Fifty groups of 8,192 blocks of 1 KiB, with 64 inodes each.
    fn example() -> Vec<u8> {
        let mut bytes = vec![0; superblock::SIZE];
        for (field, value) in [
            (superblock::MAGIC, superblock::EXT_MAGIC),
            (superblock::BLOCKS, 50 * 8192),
            (superblock::FIRST_DATA_BLOCK, 1),
            (superblock::BLOCKS_PER_GROUP, 8192),
            (superblock::INODES, 50 * 64),
            (superblock::INODES_PER_GROUP, 64),
        ] {
            field.set(&mut bytes, value);
        }
        superblock::set_features(&mut bytes, Features::default().with(&[features::SPARSE_SUPER]));
        bytes
    }

    #[test]
    fn the_superblock_says_where_everything_is() {
        let geometry = Geometry::parse(&example()).unwrap();
        let copies: Vec<u32> = (0..50).filter(|group| geometry.has_superblock(*group)).collect();
        assert_eq!(copies, [0, 1, 3, 5, 7, 9, 25, 27, 49]);
        assert_eq!(geometry.group_blocks(49).range(), 401_409..409_600);
        assert_eq!(geometry.group_of_inode(InodeNo(65)).unwrap(), (1, 0));
        assert_eq!(geometry.descriptor_place(33), (BlockNo(3), 32..64));
    }

    #[test]
    fn an_impossible_number_is_named() {
        for field in [superblock::BLOCKS_PER_GROUP, superblock::INODES_PER_GROUP] {
            let mut bytes = example();
            field.set(&mut bytes, 0);
            let error = Geometry::parse(&bytes).err().unwrap().to_string();
            assert_eq!(error, format!("corrupt: the superblock's {} cannot be 0", field.name));
        }
    }
}
