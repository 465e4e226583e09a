//! A volume, with its changes, as the device of another.

use std::rc::Rc;

use super::Volume;
use crate::base::device::Device;
use crate::base::{BlockNo, ByteOffset, Result, Role};

/// Whether a snapshot has the changes of the running command.
#[derive(Clone, Copy)]
pub enum Seen {
    Now,
    BeforeCommand,
}

pub struct Snapshot(pub Rc<Volume>, pub Seen);

impl Device for Snapshot {
    fn size(&self) -> u64 {
        // A short image has grown by the blocks that are waiting to be written past its end.
        let volume = &self.0;
        let first_missing =
            (volume.blocks_present()..).find(|block| !volume.has(BlockNo(*block).into()));
        volume.device().size().max(first_missing.unwrap_or(0) * volume.block_size())
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        match self.1 {
            Seen::Now => self.0.read(offset, buffer, Role::Raw),
            Seen::BeforeCommand => self.0.read_before_command(offset, buffer, Role::Raw),
        }
    }

    fn origin(&self) -> i64 {
        self.0.device().origin()
    }

    fn is_whole_file(&self) -> bool {
        self.0.device().is_whole_file()
    }
}
