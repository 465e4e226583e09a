//! When two things claim the same bytes of a disk.
//!
//! Formatting and partitioning often leave an older structure behind, and nothing tells which of
//! the two is live. Reading the wrong one does no harm, but writing it destroys the other. So we
//! say what we see, and write only what the user has named.

use std::ops::Range;

use super::contents::Probe;
use super::options::MountOptions;
use crate::base::numbers::overlap;
use crate::base::{Advice, ByteOffset, Message, Naming, Result};
use crate::disk::lvm::LogicalVolume;
use crate::disk::partition::{Partition, Scheme, Table};
use crate::disk::{Device, Slice, foreign};
use crate::fs::{FileSystem, registry};
use crate::volume::Mode;

messages! {
    /// What overlaps what.
    enum Conflict {
        TwoSignatures { format: &'static str, other: &'static str }
            => "this {format} also has the signature of {other}, and one is a leftover";
        UnderPartition { format: &'static str, start: u64, partition: u32, scheme: Scheme }
            [Advice::ListPartitions]
            => "the {format} at byte {start} overlaps partition {partition} of the {}, and one of \
                them may be a leftover", scheme.name();
        WrittenOver { format: &'static str, rescue: Message } [rescue.advice().map(Advice::only_for_reading)]
            => "this {format} may have been written over another file system, since {rescue}";
        RaidMember
            => "it is on one member of a RAID, whose other members would no longer match it";
        Verity => "a tree of hashes follows it (dm-verity), and would no longer match it";
        OverTable { partition: u32 } => "partition {partition} overlaps the partition table";
        OverNeighbour { partition: u32, other: u32 }
            => "partition {partition} overlaps partition {other}";
        OverGpt { partition: u32 } => "partition {partition} overlaps what the GPT describes";
        OverFileSystem { partition: u32, format: &'static str }
            => "partition {partition} overlaps the {format} at byte 0 (--offset 0), and one of \
                them may be a leftover";
        OverForeign { partition: u32, other: &'static str }
            => "partition {partition} overlaps {other} at byte 0, and one of them may be a \
                leftover";
    }
}
errors! {
    enum Fault {
        ReadOnly Contested { conflict: Conflict, naming: Naming } [Advice::NameOutright(*naming)]
            => "cannot write: {conflict}";
    }
}

/// Something else that claims bytes of the open file system.
struct Rival {
    conflict: Conflict,
    /// How the user can insist.
    naming: Naming,
}

impl Rival {
    /// Whether the user has insisted. An offset names the bytes themselves, and settles anything.
    fn is_overruled(&self, options: &MountOptions) -> bool {
        let is_named = match self.naming {
            Naming::Format(_) => options.format.is_some(),
            Naming::Partition(_) | Naming::LogicalVolume => options.partition.is_some(),
            Naming::Offset(_) => false,
        };
        is_named || options.offset.is_some()
    }

    /// Whether the table's own notices have told of it already.
    fn is_known(&self) -> bool {
        matches!(self.conflict, Conflict::OverNeighbour { .. } | Conflict::OverGpt { .. })
    }
}

/// The disk's partition table, and the partition or logical volume that the open file system is in.
pub struct Claim<'a> {
    pub table: Option<&'a Table>,
    pub partition: Option<&'a Partition>,
    pub logical_volume: Option<&'a LogicalVolume>,
}

impl Claim<'_> {
    /// Keeps writes to a partition out of the bytes that it shares with others. `--offset` names
    /// the bytes themselves, and lifts this.
    pub fn keep_off_neighbours(&self, slice: &mut Slice, options: &MountOptions) {
        if let (Some(table), Some(partition)) = (self.table, self.partition)
            && options.mode == Mode::Write
            && options.offset.is_none()
        {
            for other in table.sharing(&partition.bytes()) {
                if other.number != partition.number {
                    slice.keep_off(other.bytes(), other.number);
                }
            }
        }
    }

    /// Whether the disk, or a partition under the file system, ends in a RAID's record. One that
    /// lies within the file system is a leftover, or a file's bytes.
    fn is_on_raid_member(&self, fs: &dyn FileSystem, start: ByteOffset, probe: &Probe) -> bool {
        let mapping = self.logical_volume.and_then(|volume| volume.mapping.as_ref().ok());
        let numbers = mapping.map(|mapping| mapping.partitions()).unwrap_or_default();
        let under_volume = self
            .table
            .into_iter()
            .flat_map(Table::usable)
            .filter(|part| numbers.contains(&part.number));
        let partitions =
            self.partition.into_iter().chain(under_volume).map(|part| probe.partition(part));

        let own = bytes_of(fs, start);
        partitions.chain([probe.whole_disk()]).any(|slice| {
            let is_filled =
                own.start <= slice.start().0 && own.end >= slice.start().0 + slice.size();
            let record = if is_filled { None } else { foreign::raid_record_at_end(&slice) };
            record.is_some_and(|at| !own.contains(&(slice.start().0 + at.0)))
        })
    }

    /// Adds a notice for each rival of `fs`, which is at `start` of the disk. In write mode it
    /// fails unless the user has insisted.
    pub fn check(
        &self,
        fs: &dyn FileSystem,
        start: ByteOffset,
        probe: &Probe,
        options: &MountOptions,
        notices: &mut Vec<Message>,
    ) -> Result<()> {
        let mut rivals = Vec::new();
        rivals.extend(second_signature(fs));
        if fs.capabilities().verify.is_some() {
            // It is never written, but may hide what the user is looking for.
            let rescue = registry::advise_rescue(fs.volume().device());
            let is_own_sector = |it: &Message| matches!(it.advice(), Some(Advice::OpenAs { .. }));
            let rescue = rescue.filter(|rescue| !is_own_sector(rescue));
            notices.extend(
                rescue.map(|rescue| Conflict::WrittenOver { format: fs.name(), rescue }.into()),
            );
            if holds_partitions(fs) {
                return Ok(());
            }
        }
        // Reaching the end of a compressed file takes long, and such a file is never written.
        let is_plain = probe.disk.file_range(ByteOffset(0), 1).is_some();
        if (is_plain || options.mode == Mode::Write) && self.is_on_raid_member(fs, start, probe) {
            rivals.push(Rival { conflict: Conflict::RaidMember, naming: Naming::Offset(start.0) });
        }
        if options.mode == Mode::Write
            && foreign::is_verity_at(&*probe.disk, ByteOffset(bytes_of(fs, start).end))
        {
            rivals.push(Rival { conflict: Conflict::Verity, naming: Naming::Offset(start.0) });
        }
        match (self.table, self.partition) {
            (Some(table), Some(partition)) => {
                rivals.extend(rivals_of_partition(probe, table, partition));
            }
            (Some(table), None) => match self.logical_volume {
                Some(volume) => rivals.extend(rivals_of_volume(probe, table, volume)),
                None => rivals.extend(partitions_over(fs, start, table)),
            },
            (None, _) => {}
        }

        for rival in rivals {
            if options.mode == Mode::Write && !rival.is_overruled(options) {
                bail!(Fault::Contested { conflict: rival.conflict, naming: rival.naming });
            }
            if !rival.is_known() {
                notices.push(rival.conflict.into());
            }
        }
        Ok(())
    }
}

fn holds_partitions(fs: &dyn FileSystem) -> bool {
    registry::by_name(fs.name().as_bytes()).is_ok_and(|format| format.holds_partitions)
}

/// The bytes of the disk that a file system at `start` takes for its own.
fn bytes_of(fs: &dyn FileSystem, start: ByteOffset) -> Range<u64> {
    let length = fs.block_count().saturating_mul(fs.volume().block_size());
    start.0..(start + length).0
}

/// Another kind of volume that starts where the file system does.
fn second_signature(fs: &dyn FileSystem) -> Option<Rival> {
    let start = fs.volume().device().read_up_to(ByteOffset(0), foreign::VOLUME_HEADER).ok()?;
    let other = foreign::volume(&start)?;
    let format = fs.name();
    let format_called = |name: &str| Some(registry::by_name(name.as_bytes()).ok()?.name);
    if format_called(other.name) == format_called(format) {
        return None;
    }
    Some(Rival {
        conflict: Conflict::TwoSignatures { format, other: other.description },
        naming: Naming::Format(format),
    })
}

/// The partitions that lie on a file system which is in none of them.
fn partitions_over(fs: &dyn FileSystem, start: ByteOffset, table: &Table) -> Option<Rival> {
    let partition = table.sharing(&bytes_of(fs, start)).next()?.number;
    let conflict = Conflict::UnderPartition {
        format: fs.name(),
        start: start.0,
        partition,
        scheme: table.scheme,
    };
    Some(Rival { conflict, naming: Naming::Offset(start.0) })
}

/// All that lies on the `open` partition.
fn rivals_of_partition(probe: &Probe, table: &Table, open: &Partition) -> Vec<Rival> {
    let partition = open.number;
    let bytes = open.bytes();
    let naming = Naming::Partition(partition);

    let mut rivals = Vec::new();
    if table.own_bytes.iter().any(|own| !overlap(own, &bytes).is_empty()) {
        let naming = Naming::Offset(open.start);
        rivals.push(Rival { conflict: Conflict::OverTable { partition }, naming });
    }
    if let Some(other) = table.sharing(&bytes).find(|other| other.number != partition) {
        let conflict = Conflict::OverNeighbour { partition, other: other.number };
        rivals.push(Rival { conflict, naming });
    }
    if table.hides_a_gpt {
        rivals.push(Rival { conflict: Conflict::OverGpt { partition }, naming });
    }
    if let Some(conflict) = whole_disk_leftover(probe, open) {
        rivals.push(Rival { conflict, naming });
    }
    rivals
}

/// All that lies on a logical volume's partitions. If it lies on the volume itself, and is in the
/// table, no naming helps: `Lvm::check_apart` sees to that.
fn rivals_of_volume(probe: &Probe, table: &Table, volume: &LogicalVolume) -> Vec<Rival> {
    let numbers = volume.mapping.as_ref().map(|mapping| mapping.partitions()).unwrap_or_default();
    let mut rivals = Vec::new();
    for partition in table.usable().filter(|partition| numbers.contains(&partition.number)) {
        for rival in rivals_of_partition(probe, table, partition) {
            rivals.push(Rival { naming: Naming::LogicalVolume, ..rival });
        }
    }
    rivals
}

/// A file system or another volume that starts where the disk does, and runs into the partition.
fn whole_disk_leftover(probe: &Probe, open: &Partition) -> Option<Conflict> {
    if open.start == 0 {
        return None;
    }
    let partition = open.number;
    if let Some(fs) = probe.file_system(probe.whole_disk())
        && !holds_partitions(&*fs)
        && !overlap(&bytes_of(&*fs, ByteOffset(0)), &open.bytes()).is_empty()
    {
        return Some(Conflict::OverFileSystem { partition, format: fs.name() });
    }

    let start =
        probe.disk.read_up_to(ByteOffset(0), foreign::VOLUME_HEADER.min(open.start)).ok()?;
    Some(Conflict::OverForeign { partition, other: foreign::volume(&start)?.description })
}
