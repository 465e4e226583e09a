//! The room that a file system has: its partition, or the whole disk. `resize` changes that too.

use rangemap::RangeSet;

use super::{filling, tables};
use crate::base::{Advice, ByteOffset, MIB, Message, Result, is_zero, text};
use crate::disk::draft::{ALIGNMENT, Draft, Entry};
use crate::disk::{Device, DiskEdit, SECTOR};
use crate::session::image::{Image, Place};

errors! {
    enum Fault {
        Unsupported Volume { name: String }
            => "it is in the logical volume {name}, and fsdive does not resize those";
        Unsupported NoPartition [Advice::ListPartitions]
            => "it is in no partition, and other things may follow it on the disk";
        Full Neighbour { number: u32, most: u64 } [Advice::ListPartitions]
            => "partition {number} is in the way; the most that fits is {most} bytes ({})", text::size(*most);
        Full Device { most: u64 }
            => "a device cannot grow; the most that fits is {most} bytes ({})", text::size(*most);
        Invalid DataAfter { at: u64 } [Advice::See { command: "scan", shows: "any file system there" }]
            => "the disk has data after it, at byte {at}, which only --force cuts off";
    }
}

messages! {
    enum Notice {
        Trimmed { old: u64, new: u64 }
            => "the unused space after it is gone too: the disk had {}, and has {}", text::size(*old), text::size(*new);
    }
}

pub struct Room {
    pub start: u64,
    pub length: u64,
    disk_size: u64,
    has_fixed_size: bool,
    partition: Option<(Draft, Entry)>,
}

impl Room {
    /// That of the open file system.
    pub fn of(image: &Image, disk: &dyn Device) -> Result<Room> {
        if let Some(volume) = &image.logical_volume {
            bail!(Fault::Volume { name: volume.name.clone() });
        }
        let (disk_size, has_fixed_size) = (disk.size(), image.has_fixed_size());
        let Some(open) = &image.partition else {
            let is_alone = image.table.is_none() && image.start().is_some_and(|start| start.0 == 0);
            ensure!(is_alone, Fault::NoPartition);
            return Ok(Room {
                start: 0,
                length: disk_size,
                disk_size,
                has_fixed_size,
                partition: None,
            });
        };

        let draft = Draft::of(disk, tables::table_of(image)?)?;
        let entry = draft.entry(open.number.into())?.clone();
        draft.check_apart(&entry)?;
        let partition = Some((draft, entry));
        Ok(Room { start: open.start, length: open.length, disk_size, has_fixed_size, partition })
    }

    /// What its length should be a multiple of, where the choice is ours.
    pub fn step(&self) -> u64 {
        if self.partition.is_some() { ALIGNMENT } else { SECTOR }
    }

    pub fn whole_sectors(&self, length: u64) -> u64 {
        match &self.partition {
            Some((draft, _)) => draft.whole_sectors(length),
            None => length.div_ceil(SECTOR).saturating_mul(SECTOR),
        }
    }

    /// Its length if it took all the free space after it.
    pub fn largest(&self) -> u64 {
        self.partition.as_ref().map_or(self.disk_size, |(draft, entry)| draft.largest_length(entry))
    }

    /// Fails if it cannot be so long.
    pub fn check_fits(&self, length: u64) -> Result<()> {
        let next = self.partition.as_ref().and_then(|(draft, entry)| draft.next_after(entry));
        if let Some((number, next)) = next {
            let most = next - self.start;
            ensure!(length <= most, Fault::Neighbour { number, most });
        }
        let most = self.largest();
        ensure!(!self.has_fixed_size || length <= most, Fault::Device { most });
        Ok(())
    }

    /// The disk's size, if the room is to have this length.
    fn disk_size_for(&self, length: u64) -> u64 {
        let Some((draft, entry)) = &self.partition else {
            return if self.has_fixed_size { self.disk_size } else { length };
        };
        let (end, tail) = (self.start + length, draft.tail());
        let is_growing_within = length >= self.length && end + tail <= self.disk_size;
        if self.has_fixed_size || is_growing_within || draft.next_after(entry).is_some() {
            return self.disk_size;
        }

        // A disk that ended with the partition still does, and so changes by just as much.
        let gap = self.disk_size.saturating_sub(entry.bytes.end);
        if (tail..=tail + ALIGNMENT).contains(&gap) {
            return end + gap;
        }
        if tail == 0 { end } else { (end + tail).next_multiple_of(ALIGNMENT) }
    }

    /// Fails if the disk would lose bytes other than zeros that are not the room's or the table's.
    /// Without a partition, those are the bytes after the file system's `present` length.
    pub fn check_cuts_nothing_else(&self, image: &Image, present: u64, length: u64) -> Result<()> {
        let size = self.disk_size_for(length);
        let (end, tail) = match &self.partition {
            Some((draft, entry)) => (entry.bytes.end, draft.tail()),
            None => (present, 0),
        };
        let lost = end.max(size - tail)..self.disk_size;
        if size >= self.disk_size || lost.is_empty() {
            return Ok(());
        }

        let disk = image.bytes_of(Place::WholeDisk)?;
        let table = image.table.iter().flat_map(|table| table.own_bytes.iter().cloned());
        let table: RangeSet<u64> = table.filter(|bytes| !bytes.is_empty()).collect();
        for mut rest in table.gaps(&lost) {
            while !rest.is_empty() {
                image.cancel().check()?;
                rest.start += disk.known_zeros(ByteOffset(rest.start), rest.end - rest.start);
                let piece =
                    disk.read_up_to(ByteOffset(rest.start), MIB.min(rest.end - rest.start))?;
                if !is_zero(&piece) {
                    let zeros = piece.iter().take_while(|byte| **byte == 0).count() as u64;
                    bail!(Fault::DataAfter { at: rest.start + zeros });
                }
                rest.start += piece.len() as u64;
            }
        }
        Ok(())
    }

    /// A notice, if the disk would lose much more than the room does.
    pub fn notice_for(&self, length: u64) -> Option<Message> {
        let (old, new) = (self.disk_size, self.disk_size_for(length));
        let more = old.saturating_sub(new).saturating_sub(self.length.saturating_sub(length));
        (more > ALIGNMENT).then(|| Notice::Trimmed { old, new }.into())
    }

    /// Gives the partition its new length, and the disk its new size. Returns whether either has
    /// changed.
    pub fn change(self, length: u64, partition_type: Option<u8>, edit: &DiskEdit) -> Result<bool> {
        let size = self.disk_size_for(length);
        let is_changed = (length, size) != (self.length, self.disk_size);
        edit.new.resize(size)?;

        if let Some((mut draft, entry)) = self.partition {
            draft.stretch(entry.number, length, size)?;
            filling::follow_fat_type(&mut draft, entry.number, partition_type)?;
            tables::store(&draft, edit)?;
        }
        Ok(is_changed)
    }
}
