//! What is left of a stream-optimised VMDK that has lost its end, as a broken download has.
//!
//! The grain directory was at the end. But each grain has a marker that says which it is, and they
//! come in order, so walking the markers finds every grain up to the break.

use super::layout::marker;
use crate::base::device::Device;
use crate::base::{ByteOffset, Cancel, Result};
use crate::disk::SECTOR;

errors! {
    enum Fault {
        Truncated Lost { grain: u64 } => "the VMDK stream breaks off before grain {grain}";
        Truncated Unordered => "the footer of the VMDK stream is missing";
    }
}

/// The grains that are whole, in order.
#[derive(Default)]
pub struct Survivors(Vec<Survivor>);

struct Survivor {
    grain: u64,
    /// Of its marker.
    sector: u64,
}

impl Survivors {
    /// Walks the markers from `sector` on.
    pub fn find(
        file: &dyn Device,
        mut sector: u64,
        grain_sectors: u64,
        cancel: &Cancel,
    ) -> Result<Survivors> {
        let mut found: Vec<Survivor> = Vec::new();
        while sector < file.size() / SECTOR {
            cancel.check()?;
            let bytes = file.read_up_to(ByteOffset(sector * SECTOR), SECTOR)?;
            let value = marker::GUEST_SECTOR.get(&bytes);
            let length = marker::LENGTH.get(&bytes);

            if length == 0 {
                // So many sectors of tables follow. None means the end of the stream.
                if value == 0 {
                    break;
                }
                sector = sector.saturating_add(value).saturating_add(1);
                continue;
            }

            let end = sector * SECTOR + marker::LENGTH.end() as u64 + length;
            if end > file.size() || !value.is_multiple_of(grain_sectors) {
                break;
            }
            // Only their order proves that a grain which was passed over is empty.
            let grain = value / grain_sectors;
            ensure!(found.last().is_none_or(|last| last.grain < grain), Fault::Unordered);
            found.push(Survivor { grain, sector });
            sector = end.div_ceil(SECTOR);
        }
        Ok(Survivors(found))
    }

    /// How many grains of the disk are accounted for.
    pub fn grains_known(&self) -> u64 {
        self.0.last().map_or(0, |last| last.grain.saturating_add(1))
    }

    /// What a grain table would have said of `grain`.
    pub fn sector_of(&self, grain: u64) -> Result<u64> {
        ensure!(grain < self.grains_known(), Fault::Lost { grain });
        let index = self.0.binary_search_by_key(&grain, |survivor| survivor.grain);
        Ok(index.map_or(0, |index| self.0[index].sector))
    }
}
