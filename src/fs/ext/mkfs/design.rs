//! Choosing a new file system's numbers, in the proportions that `mke2fs` would.

use crate::base::{KIB, MIB, Result};
use crate::fs::ext::records::features::{self, Feature, Features};
use crate::fs::ext::records::geometry::{Geometry, OLD_FIRST_INODE, OLD_INODE_SIZE};
use crate::fs::ext::records::{inode, superblock};
use crate::fs::{MakeOptions, Plan, Settings, settings};

/// Below this size, blocks are smaller and inodes more plentiful.
const SMALL_DISK: u64 = 512 * MIB;
/// A last group is kept only if it has this many blocks for data.
const USEFUL_GROUP: u64 = 50;
/// A group's counts have 16 bits.
const LARGEST_GROUP: u64 = 65_528;
const FEATURES: [Feature; 5] = [
    features::EXT_ATTR,
    features::DIR_INDEX,
    features::FILETYPE,
    features::SPARSE_SUPER,
    features::LARGE_FILE,
];

errors! {
    enum Fault {
        Limit BlockSize => "ext2 blocks have 1024 bytes, 2048, 4096, and so on up to 65536";
        Limit InodeSize => "ext2 inodes have 128 bytes, 256, and so on up to the block size";
        Limit TooManyBlocks => "ext2 has at most {} blocks; use a larger --block-size", u32::MAX;
        Limit TooFewBlocks => "ext2 needs at least 16 blocks";
        Limit TooManyInodes { most: u64 } => "this size has room for at most {most} inodes";
        Limit TablesTooLarge
            => "the tables do not fit in a group; use fewer --inodes or a larger --block-size";
    }
}

pub fn plan(options: &MakeOptions) -> Result<Plan> {
    let given = &options.settings;
    let is_small = given.number(&settings::BLOCKS)?.is_some()
        || options.size.is_none_or(|size| size < SMALL_DISK);
    let usual = if is_small { KIB } else { 4 * KIB };
    let block_size = given.number(&settings::BLOCK_SIZE)?.unwrap_or(usual);
    ensure!(
        block_size.is_power_of_two() && (KIB..=64 * KIB).contains(&block_size),
        Fault::BlockSize
    );

    let mut geometry = design(block_size, options.total_blocks(block_size)?, given)?;
    let last = geometry.groups - 1;
    if last > 0 && geometry.group_blocks(last).count < overhead(&geometry, last) + USEFUL_GROUP {
        geometry = design(block_size, geometry.group_blocks(last).start.0, given)?;
    }

    // The root directory and lost+found need a block each.
    ensure!(overhead(&geometry, 0) + 2 <= geometry.group_blocks(0).count, Fault::TablesTooLarge);
    Ok(Plan { block_size, blocks: geometry.blocks, exact: false })
}

/// The blocks at the start of a group that are not for data: its header, two bitmaps and a table.
pub fn overhead(geometry: &Geometry, group: u32) -> u64 {
    let header: u64 = geometry.group_header(group).iter().map(|(run, _)| run.count).sum();
    header + 2 + geometry.table_blocks()
}

/// How the disk is cut into groups.
struct Division {
    groups: u64,
    blocks_per_group: u64,
    inodes_per_group: u64,
}

fn divide(block_size: u64, blocks: u64, inode_size: u64, inodes: Option<u64>) -> Result<Division> {
    let is_small = blocks * block_size < SMALL_DISK;
    let bytes_per_inode = block_size.max(if is_small { 4 * KIB } else { 16 * KIB });
    let wanted = inodes.unwrap_or(blocks * block_size / bytes_per_inode).clamp(16, u32::MAX.into());

    // A group has as many blocks as one bitmap has bits. Its inodes fill whole blocks of the table
    // and whole bytes of their bitmap.
    let in_groups = blocks - first_data_block(block_size);
    let mut blocks_per_group = (8 * block_size).min(LARGEST_GROUP);
    let step = (block_size / inode_size).max(8);
    let most_per_group = blocks_per_group / step * step;

    // More inodes than those groups' bitmaps can count call for more, smaller groups.
    if inodes.is_some() && wanted > in_groups.div_ceil(blocks_per_group) * most_per_group {
        let groups = wanted.div_ceil(most_per_group).max(2);
        blocks_per_group = in_groups.div_ceil(groups).next_multiple_of(8);
    }

    let groups = in_groups.div_ceil(blocks_per_group);
    let most = most_per_group.min(u64::from(u32::MAX) / groups / step * step);
    let share = wanted.div_ceil(groups).next_multiple_of(step);
    ensure!(share <= most || inodes.is_none(), Fault::TooManyInodes { most: most * groups });
    Ok(Division { groups, blocks_per_group, inodes_per_group: share.min(most) })
}

/// The superblock is at byte 1024, and the first group starts with it.
fn first_data_block(block_size: u64) -> u64 {
    superblock::START.block(block_size).0
}

/// The superblock of a file system of this size that has nothing in it yet.
pub fn design(block_size: u64, blocks: u64, given: &Settings) -> Result<Geometry> {
    let inode_size = given.number(&settings::INODE_SIZE)?.unwrap_or(256);
    let fits_block = (OLD_INODE_SIZE..=block_size).contains(&inode_size);
    ensure!(inode_size.is_power_of_two() && fits_block, Fault::InodeSize);
    ensure!(blocks <= u32::MAX.into(), Fault::TooManyBlocks);
    ensure!(blocks >= 16, Fault::TooFewBlocks);

    let division = divide(block_size, blocks, inode_size, given.number(&settings::INODES)?)?;
    let log_size = u64::from(block_size.ilog2()) - 10;
    let extra = inode::EXTRA_BYTES.min(inode_size - OLD_INODE_SIZE);

    let mut bytes = vec![0; superblock::SIZE];
    for (field, value) in [
        (superblock::INODES, division.inodes_per_group * division.groups),
        (superblock::BLOCKS, blocks),
        (superblock::RESERVED_BLOCKS, blocks / 20),
        (superblock::FIRST_DATA_BLOCK, first_data_block(block_size)),
        (superblock::LOG_BLOCK_SIZE, log_size),
        (superblock::LOG_CLUSTER_SIZE, log_size),
        (superblock::BLOCKS_PER_GROUP, division.blocks_per_group),
        (superblock::CLUSTERS_PER_GROUP, division.blocks_per_group),
        (superblock::INODES_PER_GROUP, division.inodes_per_group),
        (superblock::MOST_MOUNTS, 0xffff),
        (superblock::MAGIC, superblock::EXT_MAGIC),
        (superblock::STATE, superblock::CLEAN),
        (superblock::ON_ERROR, 1),
        (superblock::REVISION, 1),
        (superblock::FIRST_INODE, OLD_FIRST_INODE),
        (superblock::INODE_SIZE, inode_size),
        (superblock::HASH, 1),
        (superblock::FLAGS, superblock::SIGNED_HASH),
        (superblock::LEAST_EXTRA, extra),
        (superblock::WANTED_EXTRA, extra),
    ] {
        field.set(&mut bytes, value);
    }
    superblock::set_features(&mut bytes, Features::default().with(&FEATURES));
    Geometry::parse(&bytes)
}
