//! Choosing the partition and the format, by content alone.

use super::contents::{Instead, Probe, is_blank};
use super::options::MountOptions;
use super::remarks::{self, Fault, MOST_NAMED, NothingToOpen, Others, Remark, Site, TableState};
use crate::base::{ByteOffset, Error, Message, Result};
use crate::disk::partition::{Partition, Table};
use crate::disk::{Slice, foreign, tables};
use crate::fs::{Format, Settings, registry};

/// How the disk is divided, and which part of it is to be opened.
pub struct Choice {
    pub table: Option<Table>,
    pub partition: Option<Partition>,
    /// Or why there is no file system to open.
    pub found: Result<Found>,
}

/// A file system that is yet to be opened.
pub struct Found {
    pub slice: Slice,
    pub format: &'static Format,
}

/// Finds the file system that the options name, or else the first one.
pub fn choose(probe: &Probe, options: &MountOptions, notices: &mut Vec<Message>) -> Result<Choice> {
    let (table, table_fault) = match read_table(probe) {
        Ok(table) => (table, None),
        Err(error) => (None, Some(error)),
    };
    let partitions: Vec<&Partition> = table.iter().flat_map(Table::usable).collect();
    if let Some(table) = &table {
        notices.extend(table.notices.iter().cloned());
        if let Some(overlaps) = table.overlaps() {
            notices.push(overlaps.into());
        }
    }

    if let Some(offset) = options.offset {
        ensure!(options.partition.is_none(), Fault::PartitionAndOffset);
        ensure!(offset < probe.disk.size(), Fault::OffsetPastEnd { size: probe.disk.size() });
        // At a partition's start, its end still bounds what may be written.
        let partition = partitions.into_iter().find(|p| p.start == offset).cloned();
        let length = partition.as_ref().map(|partition| partition.length);
        let slice = Slice::new(probe.disk.clone(), ByteOffset(offset), length);
        let found = format_for(probe, slice, Site::Offset(offset), options);
        return Ok(Choice { table, partition, found });
    }

    let chosen = match options.partition {
        Some(number) => Some(numbered(&partitions, number, table_fault.as_ref())?),
        None => default_partition(probe, &partitions, options, notices),
    };
    let found = match chosen {
        Some(chosen) => {
            format_for(probe, probe.partition(chosen), Site::Partition(chosen.number), options)
        }
        None => without_partition(probe, table.as_ref(), table_fault, options),
    };
    let partition = chosen.cloned();
    Ok(Choice { table, partition, found })
}

/// The disk's partition table, if it has one.
fn read_table(probe: &Probe) -> Result<Option<Table>> {
    let disk = &*probe.disk;
    let whole = probe.whole_disk();
    let Some(table) = tables::read(disk)? else {
        // Formatting a whole disk often leaves the old GPT's backup at its end.
        let is_in_use = || probe.is_recognised(&whole) || foreign::identify(&whole).is_some();
        return Ok(tables::read_backup(disk).filter(|_| !is_in_use()));
    };

    let holds_any = |table: &Table| table.usable().any(|p| probe.describe(p).is_some());
    if !holds_any(&table)
        && let Some(other) = tables::with_large_sectors(disk, &table)
        && holds_any(&other)
    {
        return Ok(Some(other));
    }

    // A file system's boot block can pass for a table, but not for one that fits the disk.
    let fits = table.partitions.iter().any(|partition| partition.start < disk.size());
    Ok(if fits || !probe.is_recognised(&whole) { Some(table) } else { None })
}

/// The format to open `slice` with.
fn format_for(probe: &Probe, slice: Slice, site: Site, options: &MountOptions) -> Result<Found> {
    if let Some(format) = options.forced_format() {
        return Ok(Found { slice, format });
    }
    if let Some(recognised) = probe.recognise(&slice)? {
        return Ok(Found { slice, format: recognised.format });
    }
    let instead = probe.what_is_in(&slice).unwrap_or(Instead::Nothing);
    bail!(Fault::NoFileSystem { site, instead })
}

/// Whether this slice holds the kind of file system that the options ask for.
fn suits(probe: &Probe, slice: &Slice, options: &MountOptions) -> bool {
    if let Some(format) = registry::selected_by(&options.settings) {
        return (format.block_size)(slice, &options.settings).is_ok();
    }
    match options.format {
        Some(format) => matches!((format.recognise)(slice, &Settings::default()), Ok(Some(_))),
        None => probe.is_recognised(slice),
    }
}

/// The partition that the user has named.
fn numbered<'a>(
    partitions: &[&'a Partition],
    number: u64,
    table_fault: Option<&Error>,
) -> Result<&'a Partition> {
    if let Some(partition) = partitions.iter().find(|p| u64::from(p.number) == number) {
        return Ok(partition);
    }
    if let Some(why) = table_fault {
        bail!(Fault::BadTable { why: why.clone() });
    }
    ensure!(!partitions.is_empty(), Fault::NoPartitions);
    let usable = partitions.iter().map(|partition| partition.number).collect();
    bail!(Fault::NoSuchPartition { number, usable })
}

/// The first partition that holds a file system we know. A notice says what the others hold.
fn default_partition<'a>(
    probe: &Probe,
    partitions: &[&'a Partition],
    options: &MountOptions,
    notices: &mut Vec<Message>,
) -> Option<&'a Partition> {
    // A blank partition of 64 MiB passes for an empty ifile, which nobody means.
    let may_be_blank = partitions.len() == 1 || options.forced_format().is_some();
    let is_candidate = |partition: &&Partition| {
        let slice = probe.partition(partition);
        suits(probe, &slice, options) && (may_be_blank || !is_blank(&slice))
    };
    let is_last_resort = |slice: &Slice| matches!(probe.recognise(slice), Ok(Some(found)) if found.format.is_last_resort);
    let mut candidates = partitions.iter().copied().filter(is_candidate);
    let mut first = candidates.clone().find(|found| !is_last_resort(&probe.partition(found)));
    if first.is_none() {
        let whole = probe.whole_disk();
        let has_better = suits(probe, &whole, options) && !is_last_resort(&whole);
        first = candidates.next().filter(|_| !has_better);
    }

    let Some(first) = first else {
        let insists =
            options.forced_format().is_some() && !suits(probe, &probe.whole_disk(), options);
        return if insists { partitions.first().copied() } else { None };
    };
    let others = what_else(probe, partitions, first.number);
    if !others.readable.is_empty() || !others.remarks.is_empty() {
        notices.push(others.into());
    }
    Some(first)
}

/// Looks into every partition but the `chosen` one.
fn what_else(probe: &Probe, partitions: &[&Partition], chosen: u32) -> Others {
    let mut others = Others { chosen, readable: Vec::new(), remarks: Vec::new() };
    for other in partitions.iter().filter(|other| other.number != chosen) {
        let partition = other.number;
        let slice = probe.partition(other);
        let is_blank = is_blank(&slice);

        if !is_blank && probe.is_recognised(&slice) {
            others.readable.push(partition);
        } else if let Some(instead) = probe.what_is_in(&slice) {
            others.remarks.push(Remark { partition, instead });
        } else if !is_blank {
            others.remarks.push(Remark { partition, instead: Instead::UnknownData });
        }
    }
    remarks::order(&mut others.remarks);
    others
}

/// With no partition to open, the file system is the whole disk, or there is none.
fn without_partition(
    probe: &Probe,
    table: Option<&Table>,
    table_fault: Option<Error>,
    options: &MountOptions,
) -> Result<Found> {
    let whole = probe.whole_disk();
    let state = match (table, table_fault) {
        (_, Some(why)) => TableState::Damaged(why),
        (Some(table), None) => {
            TableState::Sound { scheme: table.scheme, partitions: table.usable().count() }
        }
        (None, None) => return format_for(probe, whole, Site::WholeDisk, options),
    };
    if suits(probe, &whole, options) || options.forced_format().is_some() {
        return format_for(probe, whole, Site::WholeDisk, options);
    }

    let mut remarks = Vec::new();
    for partition in table.into_iter().flat_map(Table::usable).take(MOST_NAMED) {
        if let Some(instead) = probe.what_is_in(&probe.partition(partition)) {
            remarks.push(Remark { partition: partition.number, instead });
        }
    }
    remarks::order(&mut remarks);
    let nothing = NothingToOpen { table: state, remarks, rescue: registry::advise_rescue(&whole) };
    Err(Error::Invalid(nothing.into()))
}
