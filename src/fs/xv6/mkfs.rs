//! Making an xv6 file system, with each area where xv6's own mkfs would put it.

use std::rc::Rc;

use super::Xv6;
use super::addresses::Addresses;
use super::edition::Edition;
use super::faults::{Fault, Notice};
use super::geometry::Geometry;
use super::layout::*;
use crate::base::{Result, Role};
use crate::fs::common::unix::Unix;
use crate::fs::settings::{self, When};
use crate::fs::{FileType, FormatOption, MakeOptions, NewNode, Plan};
use crate::volume::Volume;

pub const LOG: FormatOption = FormatOption {
    has_flag: false,
    ..FormatOption::number("log", When::Making, "blocks in xv6's log, with its header")
};

const USUAL_LOG: u64 = 30;
/// xv6 has this many on a disk of 2,000 blocks. A larger disk gets more, in proportion.
const USUAL_INODES: u64 = 200;
const BLOCKS_PER_INODE: u64 = 10;
/// The kernel counts blocks in 32 signed bits.
const MOST_BLOCKS: u64 = i32::MAX as u64;

fn design(options: &MakeOptions) -> Result<Geometry> {
    let given = &options.settings;
    given.require("xv6", &[(settings::INODE_SIZE, INODE_SIZE)])?;
    let edition = Edition::chosen(given)?.unwrap_or(Edition::Riscv);
    let block_size = given.number(&settings::BLOCK_SIZE)?.unwrap_or(edition.usual_block_size());
    ensure!(BLOCK_SIZES.contains(&block_size), Fault::BlockSize);

    let blocks = options.total_blocks(block_size)?;
    ensure!(blocks <= MOST_BLOCKS, Fault::TooMany { most: MOST_BLOCKS, what: "blocks" });
    let usual = (blocks / BLOCKS_PER_INODE).clamp(USUAL_INODES, MOST_INODES);
    let inodes = given.number(&settings::INODES)?.unwrap_or(usual).max(2);
    ensure!(inodes <= MOST_INODES, Fault::TooMany { most: MOST_INODES, what: "inodes" });

    let has_log = edition != Edition::NoLog;
    let log = given.number(&LOG)?.unwrap_or(if has_log { USUAL_LOG } else { 0 });
    ensure!(if has_log { log >= 2 } else { log == 0 }, Fault::LogSize);
    ensure!(log <= MOST_BLOCKS, Fault::TooMany { most: MOST_BLOCKS, what: "blocks" });

    // The root directory needs a block.
    let geometry = Geometry::standard(edition, block_size, blocks, inodes, log);
    let least = FIRST_AREA.0 + log + geometry.inode_table.count + geometry.bitmap.count + 1;
    ensure!(blocks >= least, Fault::TooSmall { least });
    Ok(geometry)
}

pub fn plan(options: &MakeOptions) -> Result<Plan> {
    let geometry = design(options)?;
    let mut plan = Plan::new(geometry.block_size, geometry.blocks);
    if Addresses::chosen(&options.settings)? == Some(Addresses::LargeFile) {
        plan.notices.push(Notice::Unrecorded.into());
    }
    Ok(plan)
}

fn write_superblock(geometry: &Geometry, bytes: &mut [u8]) {
    let edition = geometry.edition;
    if edition == Edition::Riscv {
        riscv::MAGIC.set(bytes, MAGIC);
    }
    let mut set = |field, value| edition.place(field).set(bytes, value);
    set(superblock::SIZE, geometry.blocks);
    set(superblock::NBLOCKS, geometry.data.count);
    set(superblock::NINODES, geometry.inodes);
    set(superblock::NLOG, geometry.log.count);
    if edition.has_starts() {
        set(superblock::LOGSTART, geometry.log.start.0);
        set(superblock::INODESTART, geometry.inode_table.start.0);
        set(superblock::BMAPSTART, geometry.bitmap.start.0);
    }
}

pub fn make(volume: Rc<Volume>, _: &Plan, options: &MakeOptions) -> Result<()> {
    let geometry = design(options)?;
    volume.initialise(SUPERBLOCK, Role::Superblock, |bytes| write_superblock(&geometry, bytes))?;

    // The root has one block, which either meaning of the addresses finds in the same place.
    let fs = Xv6::new(volume, geometry, Addresses::Stock);
    fs.bitmap.mark(&fs.volume, 0..fs.geometry.data.start.0, true)?;
    fs.new_inode(ROOT, &NewNode::of(FileType::Directory), 1)?;
    Ok(())
}
