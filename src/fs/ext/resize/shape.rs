//! The superblock of the same file system at another size.

use crate::base::Message;
use crate::fs::ext::mkfs::{MOST_GROUPS, is_last_group_useful};
use crate::fs::ext::records::features::{BIT_64, META_BG, RESIZE_INODE, SPARSE_SUPER2};
use crate::fs::ext::records::geometry::Geometry;
use crate::fs::ext::records::{checksum, superblock};

messages! {
    enum Limit {
        Narrow => "it lacks the 64bit feature";
        Inodes => "it would have more than 2³² inodes";
        Groups => "fsdive makes at most {MOST_GROUPS} groups";
    }
}

/// The most blocks that it can have, and why.
pub fn largest(old: &Geometry) -> (u64, Message) {
    let blocks_in = |groups: u64| old.first_data_block + groups * old.blocks_per_group;
    let by_inodes = blocks_in((u32::MAX / old.inodes_per_group).into());

    let mut limit = (by_inodes, Limit::Inodes);
    if blocks_in(MOST_GROUPS) < limit.0 {
        limit = (blocks_in(MOST_GROUPS), Limit::Groups);
    }
    if !old.has(BIT_64) && u64::from(u32::MAX) < limit.0 {
        limit = (u32::MAX.into(), Limit::Narrow);
    }
    (limit.0, limit.1.into())
}

/// The geometry for so many blocks, less a last group that would be all overhead.
pub fn resized(old: &Geometry, blocks: u64) -> Option<Geometry> {
    let exact = with_blocks(old, blocks)?;
    let keeps_last = exact.groups == old.groups && blocks >= old.blocks;
    if keeps_last || is_last_group_useful(&exact) {
        return Some(exact);
    }
    with_blocks(old, exact.group_blocks(exact.groups - 1).start.0)
}

fn with_blocks(old: &Geometry, blocks: u64) -> Option<Geometry> {
    let groups = blocks.checked_sub(old.first_data_block)?.div_ceil(old.blocks_per_group);
    let mut bytes = old.superblock.clone();

    // Root keeps the same share of the disk.
    let high = if old.has(BIT_64) { superblock::RESERVED_BLOCKS_HIGH.get(&bytes) } else { 0 };
    let kept = high << 32 | superblock::RESERVED_BLOCKS.get(&bytes);
    let kept = (u128::from(kept) * u128::from(blocks) / u128::from(old.blocks)) as u64;

    // With no overhead given, Linux works it out.
    for (field, value) in [
        (superblock::INODES, groups * u64::from(old.inodes_per_group)),
        (superblock::BLOCKS, blocks),
        (superblock::BLOCKS_HIGH, blocks >> 32),
        (superblock::RESERVED_BLOCKS, kept),
        (superblock::RESERVED_BLOCKS_HIGH, kept >> 32),
        (superblock::OVERHEAD, 0),
    ] {
        field.set(&mut bytes, value);
    }
    if old.has(SPARSE_SUPER2) {
        choose_backup_groups(&mut bytes, old.groups.into(), groups);
    }
    make_room_for_descriptors(&mut bytes, old, groups, blocks);

    checksum::seal_superblock(&mut bytes);
    Geometry::parse(&bytes).ok()
}

/// With `sparse_super2`, the backups are usually in group 1 and in the last.
fn choose_backup_groups(bytes: &mut [u8], old_groups: u64, groups: u64) {
    let last = groups.saturating_sub(1);
    let mut chosen = superblock::BACKUP_GROUPS.values(bytes);
    for group in &mut chosen {
        let follows_end = *group > 1 && *group == old_groups - 1;
        if follows_end || *group > last {
            *group = last;
        }
    }
    if old_groups == 1 || chosen[0] == chosen[1] && chosen[0] != 0 {
        chosen = vec![last.min(1), if last > 1 { last } else { 0 }];
    }
    for (index, group) in chosen.into_iter().enumerate() {
        superblock::BACKUP_GROUPS.at(index).set(bytes, group);
    }
}

/// The descriptors first take the blocks that were kept for them, and then those that follow. If
/// they would crowd a group, the new ones are spread over the disk instead.
fn make_room_for_descriptors(bytes: &mut [u8], old: &Geometry, groups: u64, blocks: u64) {
    let needed = groups.div_ceil(old.descriptors_per_block().into());
    let present = old.leading_descriptor_blocks();
    if old.has(META_BG) {
        return superblock::FIRST_META_GROUP.set(bytes, present.min(needed));
    }

    let room = present + superblock::RESERVED_DESCRIPTORS.get(bytes);
    let mut features = old.features;
    if needed > room && needed + old.table_blocks() > old.blocks_per_group * 3 / 4 {
        features = features.with(&[META_BG]).without(&[RESIZE_INODE]);
        superblock::FIRST_META_GROUP.set(bytes, present);
        if superblock::REVISION.get(bytes) == 0 {
            superblock::REVISION.set(bytes, 1);
            superblock::FIRST_INODE.set(bytes, old.first_inode.0);
            superblock::INODE_SIZE.set(bytes, old.inode_size as u64);
        }
    }

    // The resize inode lists the kept blocks in one block of 32-bit pointers.
    if blocks > u32::MAX.into() {
        features = features.without(&[RESIZE_INODE]);
    }
    let most = if features.has(RESIZE_INODE) { old.block_size / 4 } else { 0 };
    superblock::RESERVED_DESCRIPTORS.set(bytes, room.saturating_sub(needed).min(most));
    superblock::set_features(bytes, features);
}
