//! Where a partition may lie, and where a new one goes.

use std::ops::Range;

use rangemap::RangeSet;

use super::{ALIGNMENT, Draft, Entry, FIRST_LOGICAL, Fault, Frame, PartitionType, Settings, meet};
use crate::base::Result;

/// How long a partition is to be.
#[derive(Clone, Copy)]
pub enum Length {
    Bytes(u64),
    /// All the free space that there is in one piece.
    Rest,
}

/// Free space in which a partition could start.
struct Gap {
    bytes: Range<u64>,
    is_logical: bool,
}

impl Draft {
    /// The bytes that the table needs after the last partition.
    pub fn tail(&self) -> u64 {
        match &self.frame {
            Frame::Gpt(frame) => frame.copy_sectors(self.sector) * self.sector,
            Frame::Mbr(_) => 0,
        }
    }

    /// The bytes of the disk that partitions may have.
    pub(super) fn room(&self) -> Range<u64> {
        let end = (self.disk_size / self.sector * self.sector).saturating_sub(self.tail());
        match &self.frame {
            Frame::Gpt(frame) => frame.first_usable().saturating_mul(self.sector)..end,
            Frame::Mbr(_) => self.sector..end.min(u64::from(u32::MAX) * self.sector),
        }
    }

    pub fn whole_sectors(&self, bytes: u64) -> u64 {
        bytes.div_ceil(self.sector).saturating_mul(self.sector)
    }

    pub(super) fn extended(&self) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.kind.is_extended())
    }

    /// The sector that is to describe a logical partition. The first must be at the start of the
    /// extended one, and each other goes just before its own.
    pub(super) fn link_for(&self, number: u32, start: u64) -> u64 {
        match self.extended() {
            Some(extended) if number == FIRST_LOGICAL => extended.bytes.start,
            _ => start.saturating_sub(self.sector),
        }
    }

    fn link_bytes(&self, entry: &Entry) -> Range<u64> {
        entry.link.map_or(0..0, |link| link..link + self.sector)
    }

    /// The free stretches, in order. Each starts where a partition would.
    fn gaps(&self) -> Vec<Gap> {
        let mut gaps = Vec::new();
        let inside = self.extended().map(|extended| (extended.bytes.clone(), true));
        for (room, is_logical) in [(self.room(), false)].into_iter().chain(inside) {
            let peers = self.entries.iter().filter(|entry| entry.is_logical() == is_logical);
            let taken = peers.flat_map(|entry| [entry.bytes.clone(), self.link_bytes(entry)]);
            let taken: RangeSet<u64> = taken.filter(|bytes| !bytes.is_empty()).collect();

            for free in taken.gaps(&room) {
                let link = if is_logical { self.sector } else { 0 };
                let start = (free.start + link).next_multiple_of(ALIGNMENT);
                if start < free.end {
                    gaps.push(Gap { bytes: start..aligned_end(start..free.end), is_logical });
                }
            }
        }
        gaps.sort_by_key(|gap| gap.bytes.start);
        gaps
    }

    /// The bytes for a new partition, and whether it is a logical one there.
    pub(super) fn find_place(
        &self,
        settings: &Settings,
        kind: PartitionType,
    ) -> Result<(Range<u64>, bool)> {
        let length = match settings.length {
            Some(Length::Bytes(length)) => Some(self.whole_sectors(length)),
            Some(Length::Rest) | None => None,
        };

        if let Some(start) = settings.start {
            let inside = self.extended().filter(|extended| extended.bytes.contains(&start));
            let link = inside.map(|_| start);
            let empty = Entry {
                number: 0,
                bytes: start..start,
                kind,
                is_bootable: false,
                record: Vec::new(),
                link,
            };
            let end =
                length.map_or_else(|| self.furthest_end(&empty), |it| start.saturating_add(it));
            return Ok((start..end.max(start.saturating_add(self.sector)), inside.is_some()));
        }

        let mut gaps = self.gaps();
        if let Err(no_entry) = self.free_number(false) {
            ensure!(self.extended().is_some(), no_entry);
            gaps.retain(|gap| gap.is_logical);
        }
        let size_of = |gap: &&Gap| gap.bytes.end - gap.bytes.start;
        let largest = gaps.iter().max_by_key(size_of);
        let chosen = match length {
            Some(length) => gaps.iter().find(|gap| size_of(gap) >= length),
            None => largest,
        };

        let no_room = Fault::NoRoom { largest: largest.as_ref().map_or(0, size_of) };
        let Gap { bytes, is_logical } = chosen.ok_or(no_room)?;
        Ok((bytes.start..length.map_or(bytes.end, |length| bytes.start + length), *is_logical))
    }

    /// The first partition after the start of this one, with the byte at which it or its link
    /// starts. The extended partition is no neighbour of those inside it.
    pub fn next_after(&self, entry: &Entry) -> Option<(u32, u64)> {
        let mut starts = Vec::new();
        for other in self.entries.iter().filter(|other| other.number != entry.number) {
            let is_inside_it = other.is_logical() && entry.kind.is_extended();
            if !is_inside_it {
                starts.push((other.number, other.bytes.start));
                starts.extend(other.link.map(|link| (other.number, link)));
            }
        }
        starts.into_iter().filter(|(_, at)| *at > entry.bytes.start).min_by_key(|(_, at)| *at)
    }

    /// Where a partition would end if it took all the free space after its start.
    pub(super) fn furthest_end(&self, entry: &Entry) -> u64 {
        let outer = self.extended().filter(|_| entry.is_logical());
        let end = outer.map_or(self.room().end, |extended| extended.bytes.end);
        let end = self.next_after(entry).map_or(end, |(_, next)| next.min(end));
        aligned_end(entry.bytes.start..end)
    }

    /// The same, if the extended partition around it may grow too.
    pub fn largest_length(&self, entry: &Entry) -> u64 {
        let end = self.next_after(entry).map_or(self.room().end, |(_, next)| next);
        aligned_end(entry.bytes.start..end.min(self.room().end)).max(entry.bytes.end)
            - entry.bytes.start
    }

    /// Gives a partition a new length, on a disk of a new size. If it is the last logical one, the
    /// extended partition ends with it.
    pub fn stretch(&mut self, number: u32, length: u64, disk_size: u64) -> Result<()> {
        self.disk_size = disk_size;
        let entry = self.entry(number.into())?.clone();
        let end = entry.bytes.start.saturating_add(length);
        let resized =
            |length| Settings { length: Some(Length::Bytes(length)), ..Settings::default() };

        let Some(outer) = self.extended().filter(|_| entry.is_logical()).cloned() else {
            return self.change(number.into(), &resized(length));
        };
        let outer_length = resized(end - outer.bytes.start);
        if end > outer.bytes.end {
            self.change(outer.number.into(), &outer_length)?;
        }
        self.change(number.into(), &resized(length))?;
        if outer.bytes.end > self.room().end {
            self.change(outer.number.into(), &outer_length)?;
        }
        Ok(())
    }

    /// Fails unless the entry lies where partitions may, and on no other.
    pub(super) fn check_place(&self, entry: &Entry) -> Result<()> {
        let Entry { bytes, .. } = entry;
        ensure!(!bytes.is_empty(), Fault::Empty);
        ensure!(bytes.start.is_multiple_of(self.sector), Fault::Unaligned { sector: self.sector });
        self.check_apart(entry)?;

        let room = match self.extended().filter(|_| entry.is_logical()) {
            Some(extended) => extended.bytes.start + self.sector..extended.bytes.end,
            None => self.room(),
        };
        let is_past_mbr =
            matches!(self.frame, Frame::Mbr(_)) && bytes.end / self.sector > u32::MAX.into();
        ensure!(!is_past_mbr, Fault::TooLarge);
        ensure!(room.start <= bytes.start && bytes.end <= room.end, Fault::Outside { room });
        Ok(())
    }

    /// Fails if the entry lies on another.
    pub fn check_apart(&self, entry: &Entry) -> Result<()> {
        let Entry { bytes, .. } = entry;
        for other in self.entries.iter().filter(|other| other.number != entry.number) {
            let number = other.number;
            if other.is_logical() && entry.kind.is_extended() {
                let first = other.link.filter(|_| number == FIRST_LOGICAL);
                let holds =
                    first.is_none_or(|link| link == bytes.start) && other.bytes.end <= bytes.end;
                ensure!(holds, Fault::HoldsLogical { number });
            } else if other.is_logical() == entry.is_logical() {
                let clash = Fault::Overlaps { other: number, bytes: other.bytes.clone() };
                for own in [bytes.clone(), self.link_bytes(entry)] {
                    ensure!(!meet(&own, &other.bytes), clash);
                    ensure!(!meet(&own, &self.link_bytes(other)), Fault::OnLink { other: number });
                }
            }
        }
        Ok(())
    }
}

/// The end of a stretch, brought back to a boundary unless that would leave nothing.
fn aligned_end(bytes: Range<u64>) -> u64 {
    let aligned = bytes.end / ALIGNMENT * ALIGNMENT;
    if aligned > bytes.start { aligned } else { bytes.end }
}
