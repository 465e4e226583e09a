//! `save --trim`: the disk with zeros in place of every free block, which a copy then leaves out.
//!
//! A block counts as free only if `check` finds its whole file system consistent.

use std::ops::Range;
use std::rc::Rc;

use rangemap::RangeSet;

use super::{Image, Place, Site};
use crate::analysis::check;
use crate::base::{ByteOffset, Error, Message, Notes, Result};
use crate::disk::{Device, Overlay};
use crate::fs::FileSystem;

errors! {
    enum Fault {
        Invalid Inconsistent => "`check` finds errors in it";
        Invalid Unrecovered => "it needs recovery, which opening it with -s does";
        Invalid Overlapping => "the partitions overlap";
        Invalid Unknown => "fsdive does not know what it holds";
    }
}

messages! {
    enum Notice {
        Untrimmed { site: Site, why: Error } => "{site}was copied whole, and not trimmed: {why}";
    }
}

impl Image {
    /// With `only`, the other places are left as they are.
    pub(super) fn trimmed(
        &self,
        only: Option<Place>,
        notices: &mut Vec<Message>,
    ) -> Result<Rc<dyn Device>> {
        let overlay = Overlay::new(self.disk_bytes(), &self.environment);
        for place in only.map_or_else(|| self.places(), |only| vec![only]) {
            match self.trim(place, &overlay) {
                Err(error) if error.stops_command() => return Err(error),
                Err(why) => notices.push(Notice::Untrimmed { site: place.site(), why }.into()),
                Ok(()) => {}
            }
        }
        Ok(Rc::new(overlay))
    }

    fn trim(&self, place: Place, overlay: &Overlay) -> Result<()> {
        let Some(fs) = self.open_at(place)? else {
            return if self.is_blank_at(place) { Ok(()) } else { Err(Fault::Unknown.into()) };
        };
        let table = self.table.as_ref();
        let has_rivals = matches!(place, Place::WholeDisk) && !self.usable_partitions().is_empty();
        ensure!(!has_rivals && table.and_then(|it| it.overlaps()).is_none(), Fault::Overlapping);

        // The copy has what opening has laid over the open file system, but not over the others.
        let volume = fs.volume();
        ensure!(self.is_open_at(place) || !volume.has_overlay(), Fault::Unrecovered);

        let (size, origin) = (volume.block_size(), volume.device().origin());
        let room = self.bytes_of(place)?.size();
        for blocks in free_blocks(&*fs)? {
            let byte = |block: u64| (block * size).saturating_add_signed(origin).min(room);
            let (mut at, end) = (byte(blocks.start), byte(blocks.end));
            while at < end {
                let (on_disk, length) = self.piece_of(place, at)?;
                let length = length.min(end - at);
                overlay.zero(on_disk..on_disk + length);
                at += length;
            }
        }
        Ok(())
    }

    /// Where a byte of a file system is on the disk, and how many more follow it there.
    fn piece_of(&self, place: Place, offset: u64) -> Result<(u64, u64)> {
        let start = match place {
            Place::WholeDisk => self.start().map_or(0, |start| start.0),
            Place::Partition(partition) => partition.start,
            Place::Volume(volume) => {
                let piece =
                    volume.mapping.clone()?.piece_at(ByteOffset(offset), &mut Notes::silent())?;
                return Ok((piece.on_disk.0, piece.length));
            }
        };
        Ok((start + offset, u64::MAX))
    }
}

/// The blocks that neither the bookkeeping nor any file or structure claims.
fn free_blocks(fs: &dyn FileSystem) -> Result<Vec<Range<u64>>> {
    let audit = fs.as_audit()?;
    let report = fs.volume().without_notices(|| check::run(audit))?;
    ensure!(report.errors == 0 && report.is_complete, Fault::Inconsistent);
    ensure!(audit.has_current_bookkeeping(), Fault::Unrecovered);

    let everything = 0..fs.block_count();
    let mut used: RangeSet<u64> = audit.marked_blocks(everything.clone().into())?;
    let own = audit.layout()?.into_iter().map(|(run, _)| run.range());
    let list = audit.free_list_blocks().into_iter().map(|block| block.0..block.0 + 1);
    let held = report.census.used.iter().cloned();
    used.extend(own.chain(list).chain(held).filter(|blocks| !blocks.is_empty()));
    Ok(used.gaps(&everything).collect())
}
