//! The superblock's numbers, validated once, and where they put everything.

use super::checksum::{self, Checksums};
use super::features::{self, Features};
use super::{inode, superblock};
use crate::base::{BlockNo, InodeNo, Result, Run};
use crate::volume::Role;

pub const OLD_INODE_SIZE: u64 = 128;
pub const OLD_FIRST_INODE: u64 = 11;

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
    pub system_inodes: [u64; 5],
    /// The superblock as it was when opened.
    pub superblock: Vec<u8>,
}

impl Geometry {
    pub fn parse(bytes: &[u8]) -> Result<Geometry> {
        use superblock as s;
        ensure!(
            s::MAGIC.get(bytes) == s::EXT_MAGIC,
            Corrupt,
            "the ext superblock has no magic number"
        );
        ensure!(bytes.len() == s::SIZE, Truncated, "it ends inside the superblock");
        let (revision, features) = (s::REVISION.get(bytes), Features::of(bytes));
        checksum::verify_superblock(features, bytes)?;
        ensure!(revision <= 1, Unsupported, "ext revision {revision} is not supported");
        features.check_readable()?;
        let wide = features.has(features::BIT_64);
        let insist = |sane: bool, field: crate::base::record::Field| {
            ensure!(
                sane,
                Corrupt,
                "the superblock's {} cannot be {}",
                field.name,
                field.get(bytes)
            );
            Ok(())
        };

        let log_block = s::LOG_BLOCK_SIZE.get(bytes);
        insist(log_block <= 6, s::LOG_BLOCK_SIZE)?;
        let block_size = 1024 << log_block;
        let log_cluster = if features.has(features::BIGALLOC) {
            s::LOG_CLUSTER_SIZE.get(bytes)
        } else {
            log_block
        };
        insist((log_block..=20).contains(&log_cluster), s::LOG_CLUSTER_SIZE)?;
        let cluster_blocks = 1 << (log_cluster - log_block);

        let first_data_block = s::FIRST_DATA_BLOCK.get(bytes);
        insist(first_data_block == u64::from(log_cluster == 0), s::FIRST_DATA_BLOCK)?;
        let blocks = s::BLOCKS.get(bytes) | if wide { s::BLOCKS_HIGH.get(bytes) << 32 } else { 0 };
        insist((first_data_block + 2..1 << 46).contains(&blocks), s::BLOCKS)?;
        let blocks_per_group = s::BLOCKS_PER_GROUP.get(bytes);
        let fits_bitmap = (8..=8 * block_size).contains(&(blocks_per_group / cluster_blocks));
        insist(
            fits_bitmap && blocks_per_group.is_multiple_of(cluster_blocks),
            s::BLOCKS_PER_GROUP,
        )?;
        let groups = (blocks - first_data_block).div_ceil(blocks_per_group);

        let (inode_size, first_inode) = match revision {
            0 => (OLD_INODE_SIZE, OLD_FIRST_INODE),
            _ => (s::INODE_SIZE.get(bytes), s::FIRST_INODE.get(bytes)),
        };
        insist(
            inode_size.is_power_of_two() && (OLD_INODE_SIZE..=block_size).contains(&inode_size),
            s::INODE_SIZE,
        )?;
        let (inodes, inodes_per_group) = (s::INODES.get(bytes), s::INODES_PER_GROUP.get(bytes));
        insist((1..=8 * block_size).contains(&inodes_per_group), s::INODES_PER_GROUP)?;
        let agree = groups.checked_mul(inodes_per_group) == Some(inodes);
        ensure!(
            agree,
            Corrupt,
            "the superblock's {groups} groups of {inodes_per_group} inodes do not make {inodes}"
        );
        insist((OLD_FIRST_INODE..=inodes).contains(&first_inode), s::FIRST_INODE)?;
        let descriptor_size = if wide { s::DESCRIPTOR_SIZE.get(bytes) } else { 32 };
        insist(
            descriptor_size.is_power_of_two() && (32..=1024).contains(&descriptor_size),
            s::DESCRIPTOR_SIZE,
        )?;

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
            inodes_per_group: inodes_per_group as u32,
            inode_size: inode_size as usize,
            first_inode: InodeNo(first_inode as u32),
            descriptor_size: descriptor_size as usize,
            indirect_capacity: inode::SHAPE.capacity(block_size).min(1 << 32) * block_size,
            source_group: 0,
            system_inodes: system.map(|field| field.get(bytes)),
            superblock: bytes.to_vec(),
        })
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

    pub fn group_of_block(&self, block: BlockNo) -> u32 {
        (block.0.saturating_sub(self.first_data_block) / self.blocks_per_group)
            .min(u64::from(self.groups) - 1) as u32
    }

    /// An inode's group, and its index there. Inodes are numbered from 1.
    pub fn group_of_inode(&self, inode: InodeNo) -> Result<(u32, u32)> {
        let last = self.inodes;
        ensure!(
            (1..=last).contains(&inode.0),
            Invalid,
            "there is no inode {inode}; they are 1 to {last}"
        );
        Ok(((inode.0 - 1) / self.inodes_per_group, (inode.0 - 1) % self.inodes_per_group))
    }

    pub fn first_inode_of(&self, group: u32) -> u64 {
        u64::from(group) * u64::from(self.inodes_per_group) + 1
    }

    pub fn check_group(&self, group: u32) -> Result<()> {
        ensure!(
            group < self.groups,
            Invalid,
            "there is no group {group}; the last is {}",
            self.groups - 1
        );
        Ok(())
    }

    pub fn inodes_per_block(&self) -> u64 {
        self.block_size >> self.inode_size.ilog2()
    }

    pub fn table_blocks(&self) -> u64 {
        u64::from(self.inodes_per_group).div_ceil(self.inodes_per_block())
    }

    pub fn has_superblock(&self, group: u32) -> bool {
        if group > 0 && self.features.has(features::SPARSE_SUPER2) {
            return superblock::BACKUP_GROUPS.values(&self.superblock).contains(&group.into());
        }
        let is_power_of = |base: u32| base.pow(group.ilog(base)) == group;
        group <= 1
            || !self.features.has(features::SPARSE_SUPER)
            || [3, 5, 7].into_iter().any(is_power_of)
    }

    pub fn superblock_block(&self, group: u32) -> BlockNo {
        if group == 0 {
            BlockNo(superblock::OFFSET / self.block_size)
        } else {
            self.group_blocks(group).start
        }
    }

    /// Where the superblock starts within `block`, which holds it or a copy.
    pub fn superblock_offset(&self, block: BlockNo) -> usize {
        if block.0 == 0 { superblock::OFFSET as usize % self.block_size as usize } else { 0 }
    }

    pub fn descriptors_per_block(&self) -> u32 {
        (self.block_size >> self.descriptor_size.ilog2()) as u32
    }

    /// Descriptor blocks that follow each superblock. With `meta_bg` the rest are spread out, each
    /// in the first of the groups it describes, with copies in the second and the last.
    pub fn leading_descriptor_blocks(&self) -> u64 {
        let all = self.groups.div_ceil(self.descriptors_per_block()).into();
        match self.features.has(features::META_BG) {
            true => superblock::FIRST_META_GROUP.get(&self.superblock).min(all),
            false => all,
        }
    }

    fn block_after_superblock(&self, group: u32) -> BlockNo {
        self.superblock_block(group) + self.has_superblock(group).into()
    }

    /// The block that holds a group's descriptor, and its offset there.
    pub fn descriptor_place(&self, group: u32) -> (BlockNo, usize) {
        let per_block = self.descriptors_per_block();
        let (index, offset) =
            (group / per_block, (group % per_block) as usize * self.descriptor_size);
        if u64::from(index) < self.leading_descriptor_blocks() {
            return (self.block_after_superblock(self.source_group) + index.into(), offset);
        }
        let holder = index * per_block + u32::from(self.source_group > 0 && per_block > 1);
        (self.block_after_superblock(holder.min(self.groups - 1)), offset)
    }

    /// The superblock and descriptor blocks at the start of a group, if it has any.
    pub fn group_header(&self, group: u32) -> Vec<(Run, Role)> {
        let (has_superblock, per_block) =
            (self.has_superblock(group), self.descriptors_per_block());
        let (leading, after) =
            (self.leading_descriptor_blocks(), self.block_after_superblock(group));
        let mut parts = Vec::new();
        if has_superblock {
            parts.push((self.superblock_block(group).into(), Role::Superblock));
        }
        if u64::from(group / per_block) >= leading {
            if [0, 1, per_block - 1].contains(&(group % per_block)) {
                parts.push((after.into(), Role::Descriptors));
            }
        } else if has_superblock {
            parts.push((Run::new(after, leading), Role::Descriptors));
            let reserved = superblock::RESERVED_DESCRIPTORS.get(&self.superblock);
            if reserved > 0 && !self.features.has(features::META_BG) {
                parts.push((Run::new(after + leading, reserved), Role::Reserved));
            }
        }
        parts
    }
}
