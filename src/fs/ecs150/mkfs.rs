//! Making an ECS150FS disk, byte for byte as the course's tool does.

use std::rc::Rc;

use super::faults::Fault;
use super::layout::*;
use crate::base::{BlockNo, Result, Role};
use crate::fs::{MakeOptions, Plan, settings};
use crate::volume::Volume;

pub fn plan(options: &MakeOptions) -> Result<Plan> {
    let fixed = [
        (settings::BLOCK_SIZE, BLOCK_SIZE),
        (settings::INODES, SLOTS),
        (settings::INODE_SIZE, ENTRY_SIZE as u64),
    ];
    options.settings.require("ecs150", &fixed)?;

    // The course counts only the data blocks.
    let data_blocks = match options.settings.number(&settings::BLOCKS)? {
        Some(count) => count,
        None => Geometry::filling(options.total_blocks(BLOCK_SIZE)?).data_blocks,
    };
    ensure!((1..=MOST_FORMATTED).contains(&data_blocks), Fault::DataBlocks { count: data_blocks });
    Ok(Plan { exact: true, ..Plan::new(BLOCK_SIZE, Geometry { data_blocks }.total()) })
}

pub fn make(volume: Rc<Volume>, plan: &Plan, _: &MakeOptions) -> Result<()> {
    volume.initialise(BlockNo(0), Role::Superblock, |bytes| {
        superblock::SIGNATURE.set_bytes(bytes, SIGNATURE);
        for (field, value) in Geometry::filling(plan.blocks).fields() {
            field.set(bytes, value);
        }
    })?;
    // Entry 0 is reserved.
    volume.write(FIRST_FAT_BLOCK, &END_OF_CHAIN.to_le_bytes(), Role::Fat)
}
