//! Making an ext2 file system, with the proportions that `mke2fs` would choose.

use std::rc::Rc;

use super::change::EXTRA_INODE_BYTES;
use super::features::{self, Features};
use super::geometry::{Geometry, OLD_FIRST_INODE, OLD_INODE_SIZE};
use super::{Ext, ROOT, group, superblock};
use crate::base::{InodeNo, KIB, MIB, Result, Run};
use crate::fs::registry::{MakeOptions, Plan};
use crate::fs::{Attributes, Change, FileType, Name, NewNode, Read, bitmap};
use crate::volume::{Role, Volume};

/// Below this size, blocks are smaller and inodes more plentiful.
const SMALL_DISK: u64 = 512 * MIB;
/// A last group is kept only if it has this many blocks for data.
const USEFUL_GROUP: u64 = 50;
/// So that `e2fsck` can reconnect files without allocating.
const LOST_AND_FOUND_BYTES: u64 = 12 * KIB;
const FEATURES: [features::Feature; 5] = [
    features::EXT_ATTR,
    features::DIR_INDEX,
    features::FILETYPE,
    features::SPARSE_SUPER,
    features::LARGE_FILE,
];

fn design(block_size: u64, blocks: u64, options: &MakeOptions) -> Result<Geometry> {
    let inode_size = options.inode_size.unwrap_or(256);
    let sane = inode_size.is_power_of_two() && (OLD_INODE_SIZE..=block_size).contains(&inode_size);
    ensure!(sane, Limit, "ext2 inodes have 128 bytes, 256, and so on up to the block size");
    ensure!(
        blocks <= u32::MAX.into(),
        Limit,
        "ext2 has at most {} blocks; use a larger --block-size",
        u32::MAX
    );
    ensure!(blocks >= 16, Limit, "ext2 needs at least 16 blocks");
    // A group's counts have 16 bits.
    let (first, bits) = (u64::from(block_size == KIB), (8 * block_size).min(65_528));
    let bytes_per_inode =
        block_size.max(if blocks * block_size < SMALL_DISK { 4 * KIB } else { 16 * KIB });
    let wanted =
        options.inodes.unwrap_or(blocks * block_size / bytes_per_inode).clamp(16, u32::MAX.into());
    let step = (block_size / inode_size).max(8);
    // More inodes than the usual groups' bitmaps can count call for more, smaller groups.
    let for_inodes = wanted.div_ceil(bits / step * step).max(2);
    let crowded =
        options.inodes.is_some() && wanted > (blocks - first).div_ceil(bits) * (bits / step * step);
    let per_group =
        if crowded { (blocks - first).div_ceil(for_inodes).next_multiple_of(8) } else { bits };
    let groups = (blocks - first).div_ceil(per_group);
    let inodes_per_group = wanted.div_ceil(groups).next_multiple_of(step);
    let most = (bits / step * step).min(u64::from(u32::MAX) / groups / step * step);
    ensure!(
        inodes_per_group <= most || options.inodes.is_none(),
        Limit,
        "this size has room for at most {} inodes",
        most * groups
    );

    let mut bytes = vec![0; superblock::SIZE];
    let (log_size, extra) =
        (u64::from(block_size.ilog2()) - 10, EXTRA_INODE_BYTES.min(inode_size - OLD_INODE_SIZE));
    for (field, value) in [
        (superblock::INODES, inodes_per_group.min(most) * groups),
        (superblock::BLOCKS, blocks),
        (superblock::RESERVED_BLOCKS, blocks / 20),
        (superblock::FIRST_DATA_BLOCK, first),
        (superblock::LOG_BLOCK_SIZE, log_size),
        (superblock::LOG_CLUSTER_SIZE, log_size),
        (superblock::BLOCKS_PER_GROUP, per_group),
        (superblock::CLUSTERS_PER_GROUP, per_group),
        (superblock::INODES_PER_GROUP, inodes_per_group.min(most)),
        (superblock::MOST_MOUNTS, 0xffff),
        (superblock::MAGIC, superblock::EXT_MAGIC),
        (superblock::STATE, superblock::CLEAN),
        (superblock::ON_ERROR, 1),
        (superblock::REVISION, 1),
        (superblock::FIRST_INODE, OLD_FIRST_INODE),
        (superblock::INODE_SIZE, inode_size),
        (superblock::HASH, 1),
        (superblock::FLAGS, 1),
        (superblock::LEAST_EXTRA, extra),
        (superblock::WANTED_EXTRA, extra),
    ] {
        field.set(&mut bytes, value);
    }
    Features::default().with(&FEATURES).store(&mut bytes);
    Geometry::parse(&bytes)
}

/// The blocks at the start of a group that are not for data: its header, two bitmaps and a table.
fn overhead(geometry: &Geometry, group: u32) -> u64 {
    geometry.group_header(group).iter().map(|(run, _)| run.count).sum::<u64>()
        + 2
        + geometry.table_blocks()
}

pub fn plan(options: &MakeOptions) -> Result<Plan> {
    options.no_bitmap_layout()?;
    let small = options.blocks.is_some() || options.size.is_none_or(|size| size < SMALL_DISK);
    let block_size = options.block_size.unwrap_or(if small { KIB } else { 4 * KIB });
    let sane = block_size.is_power_of_two() && (KIB..=64 * KIB).contains(&block_size);
    ensure!(sane, Limit, "ext2 blocks have 1024 bytes, 2048, 4096, and so on up to 65536");
    let mut geometry = design(block_size, options.total_blocks(block_size)?, options)?;
    let last = geometry.groups - 1;
    if last > 0 && geometry.group_blocks(last).count < overhead(&geometry, last) + USEFUL_GROUP {
        geometry = design(block_size, geometry.group_blocks(last).start.0, options)?;
    }
    let fits = overhead(&geometry, 0) + 2 <= geometry.group_blocks(0).count;
    ensure!(
        fits,
        Limit,
        "the tables do not fit in a group; use fewer --inodes or a larger --block-size"
    );
    Ok(Plan { block_size, blocks: geometry.blocks, exact: false })
}

pub fn make(volume: Rc<Volume>, plan: &Plan, options: &MakeOptions) -> Result<()> {
    let fs = Ext::new(volume, design(plan.block_size, plan.blocks, options)?);
    fs.edit_superblock(|bytes| {
        bytes.copy_from_slice(&fs.geometry.superblock);
        superblock::UUID.set_bytes(bytes, &crate::base::interrupt::global().clock.new_uuid());
        superblock::HASH_SEED.set_bytes(bytes, &crate::base::interrupt::global().clock.new_uuid());
        let now =
            crate::base::interrupt::global().clock.now().seconds.clamp(0, u32::MAX.into()) as u64;
        [superblock::WRITE_TIME, superblock::CHECK_TIME, superblock::MADE]
            .iter()
            .for_each(|time| time.set(bytes, now));
    })?;
    (0..fs.geometry.groups).try_for_each(|number| fs.make_group(number))?;
    (1..fs.geometry.first_inode.0)
        .map(InodeNo)
        .try_for_each(|number| fs.mark_inode(number, true, number == ROOT))?;
    fs.initialise_inode(ROOT, ROOT, &NewNode::of(FileType::Directory), 2)?;
    fs.make_lost_and_found()?;
    fs.write_backups()
}

impl Ext {
    /// The inode table needs no writing: a new image is all zeros.
    fn make_group(&self, number: u32) -> Result<()> {
        let geometry = &self.geometry;
        let (blocks, used, bits) =
            (geometry.group_blocks(number), overhead(geometry, number), 8 * geometry.block_size);
        let (inodes, bitmaps) = (
            u64::from(geometry.inodes_per_group),
            blocks.start + (used - geometry.table_blocks() - 2),
        );
        self.edit_group(number, |record| {
            group::BLOCK_BITMAP.set(record, bitmaps.0);
            group::INODE_BITMAP.set(record, bitmaps.0 + 1);
            group::INODE_TABLE.set(record, bitmaps.0 + 2);
            group::FREE_BLOCKS.set(record, blocks.count - used);
            group::FREE_INODES.set(record, inodes);
        })?;
        self.volume.initialise(bitmaps, Role::BlockBitmap(Some(number)), |map| {
            bitmap::fill(map, 0..used, true);
            bitmap::fill(map, blocks.count..bits, true);
        })?;
        self.volume.initialise(bitmaps + 1, Role::InodeBitmap(number), |map| {
            bitmap::fill(map, inodes..bits, true)
        })?;
        self.edit_superblock(|record| {
            superblock::FREE_BLOCKS.add(record, (blocks.count - used) as i64);
            superblock::FREE_INODES.add(record, inodes as i64);
        })
    }

    fn make_lost_and_found(&self) -> Result<()> {
        let attributes = Attributes { mode: Some(0o700), ..Attributes::default() };
        let node = NewNode { attributes, ..NewNode::of(FileType::Directory) };
        let number = self.create(Name { directory: ROOT, name: b"lost+found" }, &node)?;
        let spare = self.usage()?.free_blocks / 8;
        for _ in 1..(LOST_AND_FOUND_BYTES / self.geometry.block_size).min(spare) {
            self.grow_directory(&self.inode(number)?, |_| {})?;
        }
        Ok(())
    }

    fn write_backups(&self) -> Result<()> {
        let geometry = &self.geometry;
        let table =
            Run::new(geometry.superblock_block(0) + 1, geometry.leading_descriptor_blocks());
        let mut descriptors = vec![0; (table.count * geometry.block_size) as usize];
        self.volume.read(
            table.start.start(geometry.block_size),
            &mut descriptors,
            Role::Descriptors,
        )?;
        let mut copy = self.read_superblock(0)?;
        for number in (1..geometry.groups).filter(|number| geometry.has_superblock(*number)) {
            let block = geometry.superblock_block(number);
            superblock::GROUP.set(&mut copy, number.min(0xffff).into());
            self.volume.write(block, &copy, Role::Superblock)?;
            self.volume.write(block + 1, &descriptors, Role::Descriptors)?;
        }
        Ok(())
    }
}
