//! Making a VDI, making sure that one is safe to write, and giving its blocks slots.

use std::path::PathBuf;
use std::rc::Rc;

use rangemap::RangeSet;

use super::layout::{self, HEADER_START, UNALLOCATED, ZEROED, hardware, header, map};
use super::{FIXED, SNAPSHOT, Vdi, snapshots};
use crate::base::clock::Clock;
use crate::base::device::Device;
use crate::base::{Advice, ByteOffset, Host, MIB, Result, text};
use crate::disk::SECTOR;
use crate::disk::container::{Container, Kind};

const VERSION_1_1: u64 = 0x0001_0001;
pub const MOST_NEW_BLOCKS: u64 = 1 << 24;
/// Data on a page boundary lets the host write whole pages.
const PAGE: u64 = 4096;
pub const HEADER: ByteOffset = ByteOffset(0);

errors! {
    pub enum Fault {
        Limit TooLarge => "a VDI that fsdive makes or grows holds at most 16 TiB";
        ReadOnly IsSnapshot [Advice::UseScratchThenSave] => "a VirtualBox snapshot is read-only";
        ReadOnly HasSnapshot { path: PathBuf } [Advice::UseScratch]
            => "writing would ruin the snapshot {}, which is based on it", text::host_path(path);
        ReadOnly Unaligned => "cannot write a VDI whose blocks are not on sector boundaries";
        Corrupt Miscounted { allocated: u64, blocks: u64 }
            => "the VDI counts {allocated} of {blocks} blocks allocated";
        Corrupt SlotNotCounted { slot: u64, allocated: u64 }
            => "the VDI map uses slot {slot}, of {allocated} allocated";
        Corrupt SlotShared { slot: u64 } => "the VDI map uses slot {slot} twice";
        Truncated SlotMissing { slot: u64 } => "the VDI's slot {slot} is past the end of the file";
        Corrupt NoSlotLeft => "the VDI counts every block as allocated, yet lacks one";
    }
}

impl Vdi {
    /// Makes the empty `file` a VDI of `size` zeros, in blocks of 1 MiB.
    pub fn create(file: Rc<dyn Device>, size: u64, kind: Kind, clock: &Clock) -> Result<Vdi> {
        let blocks = size.div_ceil(MIB);
        ensure!(blocks <= MOST_NEW_BLOCKS, Fault::TooLarge);
        let is_fixed = kind == FIXED;
        let allocated = if is_fixed { blocks } else { 0 };
        let data = (SECTOR + 4 * blocks).next_multiple_of(PAGE);

        let mut start = vec![0; SECTOR as usize];
        header::BANNER.set_bytes(&mut start, b"<<< Oracle VM VirtualBox Disk Image >>>\n");
        for (field, value) in [
            (header::MAGIC, layout::SIGNATURE),
            (header::VERSION, VERSION_1_1),
            (header::HEADER_SIZE, layout::LEAST_HEADER_SIZE),
            (header::TYPE, if is_fixed { layout::TYPE_FIXED } else { layout::TYPE_DYNAMIC }),
            (header::MAP_OFFSET, SECTOR),
            (header::DATA_OFFSET, data),
            (header::SECTOR_SIZE, SECTOR),
            (header::DISK_SIZE, size.next_multiple_of(SECTOR)),
            (header::BLOCK_SIZE, MIB),
            (header::BLOCKS, blocks),
            (header::ALLOCATED, allocated),
        ] {
            field.set(&mut start, value);
        }
        for field in [header::UUID, header::MODIFIED] {
            field.set_bytes(&mut start, &text::swap_guid(&clock.new_uuid()));
        }

        for block in 0..blocks {
            let slot = if is_fixed { block } else { UNALLOCATED };
            start.extend(&slot.to_le_bytes()[..4]);
        }
        file.write_unreferenced(HEADER, &start)?;
        file.resize(data + allocated * MIB)?;
        Vdi::open(file, &start[..SECTOR as usize])
    }

    /// Gives a new VDI the comment and the two drive geometries of the one that it is a copy of.
    pub fn take_settings_of(&self, original: &Vdi) -> Result<()> {
        let start = original.file().read_up_to(HEADER, SECTOR)?;
        let mut settings = vec![header::COMMENT, hardware::LEGACY_GEOMETRY];

        let long_header = hardware::GEOMETRY.end() as u64 - HEADER_START;
        if header::HEADER_SIZE.get(&start) >= long_header {
            self.tables.set_entry(HEADER, &header::HEADER_SIZE, long_header)?;
            settings.push(hardware::GEOMETRY);
        }
        for field in settings {
            self.tables.set_entry_bytes(HEADER, &field, field.bytes(&start))?;
        }
        Ok(())
    }

    /// Fails if this is a snapshot, or if a snapshot nearby is based on it.
    pub fn check_stands_alone(&self, host: &dyn Host) -> Result<()> {
        ensure!(self.kind != SNAPSHOT, Fault::IsSnapshot);
        if let Some(file) = self.file().shared_file()
            && let Some(path) = snapshots::child_of(host, &file.path(), &self.header)
        {
            bail!(Fault::HasSnapshot { path });
        }
        Ok(())
    }

    /// Two blocks in one slot, or a slot past the count, would make a write land on other data.
    pub fn check_map(&self) -> Result<()> {
        ensure!((self.slot_start(0).0 | self.extra).is_multiple_of(SECTOR), Fault::Unaligned);

        let blocks = self.extent.get().blocks;
        let allocated = self.get(header::ALLOCATED);
        let mut taken = RangeSet::new();
        for block in 0..blocks {
            let slot = self.slot_of(block)?;
            if slot == UNALLOCATED || slot == ZEROED {
                ensure!(allocated < blocks, Fault::Miscounted { allocated, blocks });
                continue;
            }
            ensure!(slot < allocated, Fault::SlotNotCounted { slot, allocated });
            ensure!(!taken.contains(&slot), Fault::SlotShared { slot });
            taken.insert(slot..slot + 1);

            let used = self.block_size.min(self.size().saturating_sub(block * self.block_size));
            let end = self.slot_start(slot) + self.extra + used;
            ensure!(end.0 <= self.file().size(), Fault::SlotMissing { slot });
        }
        Ok(())
    }

    /// Gives `block` the next slot, filled with `contents` or zeros.
    pub fn allocate_slot(&self, block: u64, contents: Option<&[u8]>) -> Result<()> {
        let slot = self.tables.entry(HEADER, &header::ALLOCATED)?;
        ensure!(slot < self.extent.get().blocks, Fault::NoSlotLeft);

        let file = self.file();
        let start = self.slot_start(slot);
        if file.size() > start.0 {
            // A crash can leave data past the last slot, and a new block must read as zeros.
            file.resize(start.0)?;
        }
        file.resize(self.slot_start(slot + 1).0)?;
        if let Some(contents) = contents {
            file.write_unreferenced(start + self.extra, contents)?;
        }

        self.tables.set_entry(self.map_entry(block), &map::ENTRIES.at(0), slot)?;
        self.tables.set_entry(HEADER, &header::ALLOCATED, slot + 1)
    }
}
