//! Choosing a new file system's numbers, in the proportions that `mke2fs` would.

use super::choice::{Choice, Variety};
use crate::base::{KIB, MIB, Result, text};
use crate::fs::ext::records::features::{self, Feature};
use crate::fs::ext::records::geometry::{Geometry, OLD_FIRST_INODE, OLD_INODE_SIZE};
use crate::fs::ext::records::{checksum, inode, superblock};
use crate::fs::{MakeOptions, Settings, settings};

const TIB: u64 = MIB * MIB;
/// Below this size, blocks are smaller and inodes more plentiful.
const SMALL_DISK: u64 = 512 * MIB;
/// A last group is kept only if it has this many blocks for data.
const USEFUL_GROUP: u64 = 50;
/// A group's counts have 16 bits.
const LARGEST_GROUP: u64 = 65_528;
/// Our own limit. Every descriptor is written now, and read again whenever the disk is changed.
pub const MOST_GROUPS: u64 = 1 << 21;
/// Room is kept for the descriptors of a disk that is this many times as large.
const GROWTH: u64 = 1024;
/// With `flex_bg`, 2⁴ groups keep their tables together.
const LOG_FLEX: u64 = 4;
const WIDE_DESCRIPTOR: u64 = 64;
/// The default mount options `user_xattr` and `acl`.
const USUAL_MOUNT_OPTIONS: u64 = 0x4 | 0x8;

errors! {
    enum Fault {
        Limit BlockSize { name: &'static str }
            => "{name} blocks have 1024 bytes, 2048, 4096, and so on up to 65536";
        Limit InodeSize { name: &'static str, most: u64 }
            => "{name} inodes have 128 bytes, 256, and so on up to the block size: here {most}";
        Limit TooManyBlocks { name: &'static str }
            => "{name} has at most {} blocks; use a larger --block-size", u32::MAX;
        Limit TooManyGroups { most: u64 }
            => "with blocks of this size, fsdive makes ext4 of up to {}", text::size(*most);
        Limit NoRoomInline => "inline_data needs inodes of at least 256 bytes";
        Limit TooFewBlocks { name: &'static str } => "{name} needs at least 16 blocks";
        Limit TooManyInodes { most: u64 } => "this size has room for at most {most} inodes";
    }
}

/// The larger a disk, the larger its files are likely to be.
fn bytes_per_inode(variety: Variety, disk_size: u64) -> u64 {
    if variety == Variety::Ext2 {
        return if disk_size < SMALL_DISK { 4 * KIB } else { 16 * KIB };
    }
    let below = [(3 * MIB, 8), (SMALL_DISK, 4), (4 * TIB, 16), (16 * TIB, 32)];
    below.iter().find(|(size, _)| disk_size < *size).map_or(64, |(_, ratio)| *ratio) * KIB
}

/// The superblock of the file system that the options ask for, with nothing in it yet.
pub fn design(choice: Choice, options: &MakeOptions) -> Result<Geometry> {
    let (variety, given) = (choice.variety, &options.settings);
    let is_small = given.number(&settings::BLOCKS)?.is_some()
        || options.size.is_none_or(|size| size < SMALL_DISK);
    let usual = if is_small { KIB } else { 4 * KIB };
    let block_size = given.number(&settings::BLOCK_SIZE)?.unwrap_or(usual);
    ensure!(
        block_size.is_power_of_two() && (KIB..=64 * KIB).contains(&block_size),
        Fault::BlockSize { name: variety.name() }
    );

    let geometry = design_exactly(choice, block_size, options.total_blocks(block_size)?, given)?;
    let last = geometry.groups - 1;
    if !is_last_group_useful(&geometry) {
        return design_exactly(choice, block_size, geometry.group_blocks(last).start.0, given);
    }
    Ok(geometry)
}

pub fn is_last_group_useful(geometry: &Geometry) -> bool {
    let last = geometry.groups - 1;
    last == 0 || geometry.group_blocks(last).count >= overhead(geometry, last) + USEFUL_GROUP
}

/// The blocks that a group needs for itself: its header, two bitmaps and a table.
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

/// A group has as many blocks as one bitmap has bits.
fn largest_group(block_size: u64) -> u64 {
    (8 * block_size).min(LARGEST_GROUP)
}

fn divide(
    variety: Variety,
    block_size: u64,
    blocks: u64,
    inode_size: u64,
    inodes: Option<u64>,
) -> Result<Division> {
    let bytes_per_inode = block_size.max(bytes_per_inode(variety, blocks * block_size));
    let wanted = inodes.unwrap_or(blocks * block_size / bytes_per_inode).clamp(16, u32::MAX.into());

    // A group's inodes fill whole blocks of the table and whole bytes of their bitmap.
    let in_groups = blocks - first_data_block(block_size);
    let mut blocks_per_group = largest_group(block_size);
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

fn check_block_count(choice: Choice, block_size: u64, blocks: u64) -> Result<()> {
    let name = choice.variety.name();
    if choice.has(features::BIT_64) {
        let most = MOST_GROUPS * largest_group(block_size);
        ensure!(blocks <= most, Fault::TooManyGroups { most: most * block_size });
    } else {
        ensure!(blocks <= u32::MAX.into(), Fault::TooManyBlocks { name });
    }
    ensure!(blocks >= 16, Fault::TooFewBlocks { name });
    Ok(())
}

fn design_exactly(
    choice: Choice,
    block_size: u64,
    blocks: u64,
    given: &Settings,
) -> Result<Geometry> {
    let variety = choice.variety;
    // The superblock has 16 bits for an inode's size.
    let inode_size = given.number(&settings::INODE_SIZE)?.unwrap_or(256);
    let most = block_size.min(32 * KIB);
    let is_possible = inode_size.is_power_of_two() && (OLD_INODE_SIZE..=most).contains(&inode_size);
    ensure!(is_possible, Fault::InodeSize { name: variety.name(), most });
    ensure!(inode_size > OLD_INODE_SIZE || !choice.has(features::INLINE_DATA), Fault::NoRoomInline);
    check_block_count(choice, block_size, blocks)?;

    let inodes = given.number(&settings::INODES)?;
    let division = divide(variety, block_size, blocks, inode_size, inodes)?;
    let mut bytes = ext2_superblock(block_size, blocks, inode_size, &division);
    if variety != Variety::Ext2 {
        superblock::MOUNT_OPTIONS.set(&mut bytes, USUAL_MOUNT_OPTIONS);
    }
    set_features(&mut bytes, choice, blocks);
    if choice.has(features::RESIZE_INODE) || variety != Variety::Ext2 {
        allow_growth(&mut bytes, block_size, blocks, &division, choice);
    }
    checksum::seal_superblock(&mut bytes);
    Geometry::parse(&bytes)
}

fn ext2_superblock(block_size: u64, blocks: u64, inode_size: u64, division: &Division) -> Vec<u8> {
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
    bytes
}

pub fn add_features(bytes: &mut [u8], more: &[Feature]) {
    superblock::set_features(bytes, superblock::features(bytes).with(more));
}

/// A disk that grows needs more descriptors. Blocks are kept for them after the present ones,
/// unless that would crowd the group. Then `meta_bg` spreads the descriptors over the disk.
fn allow_growth(bytes: &mut [u8], block_size: u64, blocks: u64, cut: &Division, choice: Choice) {
    let per_block = block_size / if choice.has(features::BIT_64) { WIDE_DESCRIPTOR } else { 32 };
    // The resize inode lists the kept blocks in one block of 32-bit pointers.
    let largest = (blocks * GROWTH).min(u32::MAX.into()) - first_data_block(block_size);
    let present = cut.groups.div_ceil(per_block);
    let future = largest.div_ceil(cut.blocks_per_group).div_ceil(per_block);
    let reserved = future.saturating_sub(present).min(block_size / 4);

    if present + reserved > cut.blocks_per_group * 3 / 4 {
        add_features(bytes, &[features::META_BG]);
    } else if choice.has(features::RESIZE_INODE) && blocks <= u32::MAX.into() {
        add_features(bytes, &[features::RESIZE_INODE]);
        superblock::RESERVED_DESCRIPTORS.set(bytes, reserved);
    }
}

/// Sets the features, and the fields that go with them. The journal and the resize inode are
/// announced when they are sure. Inline data comes last, so that the root and lost+found get
/// blocks.
fn set_features(bytes: &mut [u8], choice: Choice, blocks: u64) {
    let later = [features::HAS_JOURNAL, features::RESIZE_INODE, features::INLINE_DATA];
    superblock::set_features(bytes, choice.features.without(&later));

    for (feature, field, value) in [
        (features::BIT_64, superblock::BLOCKS_HIGH, blocks >> 32),
        (features::BIT_64, superblock::RESERVED_BLOCKS_HIGH, (blocks / 20) >> 32),
        (features::BIT_64, superblock::DESCRIPTOR_SIZE, WIDE_DESCRIPTOR),
        (features::FLEX_BG, superblock::LOG_FLEX, LOG_FLEX),
        (features::METADATA_CHECKSUM, superblock::CHECKSUM_TYPE, 1),
    ] {
        if choice.has(feature) {
            field.set(bytes, value);
        }
    }
}
