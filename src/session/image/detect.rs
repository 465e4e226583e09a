//! Choosing the partition or logical volume, and the format, by content alone.

use super::contents::{Instead, Probe};
use super::named;
use super::options::{MountOptions, Selector};
use super::place::Place;
use super::remarks::{self, Fault, MOST_NAMED, NothingToOpen, Remark, Site, TableState};
use super::survey::{default_part, parts_to_name, remark_on, suits};
use crate::base::{ByteOffset, Error, Message, Result};
use crate::disk::lvm::{LogicalVolume, Lvm};
use crate::disk::partition::{Partition, Table};
use crate::disk::{Slice, foreign, tables};
use crate::fs::{Format, registry};
use crate::volume::Mode;

/// How the disk is divided, and which part of it is to be opened.
pub struct Choice {
    pub table: Option<Table>,
    pub lvm: Lvm,
    pub partition: Option<Partition>,
    pub logical_volume: Option<LogicalVolume>,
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
    let lvm = Lvm::read(&probe.disk, table.as_ref(), &probe.environment.cancel)?;
    notices.extend(lvm.notices.iter().cloned());

    if let Some(offset) = options.offset {
        ensure!(options.partition.is_none(), Fault::PartitionAndOffset);
        ensure!(offset < probe.disk.size(), Fault::OffsetPastEnd { size: probe.disk.size() });
        // At a partition's start, its end still bounds what may be written.
        let partition = partitions.into_iter().find(|p| p.start == offset).cloned();
        let length = partition.as_ref().map(|partition| partition.length);
        let slice = Slice::new(probe.disk.clone(), ByteOffset(offset), length);
        let found = format_for(probe, slice, Site::Offset(offset), options);
        return Ok(Choice { table, lvm, partition, logical_volume: None, found });
    }

    let chosen = match &options.partition {
        Some(selector) => select(probe, &partitions, &lvm, selector, table_fault.as_ref())?,
        None => default_part(probe, &partitions, &lvm, options, notices),
    };

    let (mut partition, mut logical_volume) = (None, None);
    let found = match chosen {
        Place::Partition(part) => {
            partition = Some(part.clone());
            format_for(probe, probe.partition(part), chosen.site(), options)
        }
        Place::Volume(volume) => {
            logical_volume = Some(volume.clone());
            let overlap = lvm.check_apart(volume, table.as_ref());
            if options.mode == Mode::Write {
                overlap.clone()?;
                ensure!(volume.is_writable, Fault::MarkedReadOnly { name: volume.name.clone() });
            }
            notices.extend(overlap.clone().err().map(Message::from));
            in_volume(probe, volume, overlap.err(), options)
        }
        Place::WholeDisk => without_partition(probe, table.as_ref(), &lvm, table_fault, options),
    };
    Ok(Choice { table, lvm, partition, logical_volume, found })
}

/// The part that the user has named. `table_fault` is why there may be no partitions.
pub(super) fn select<'a>(
    probe: &Probe,
    partitions: &[&'a Partition],
    lvm: &'a Lvm,
    selector: &Selector,
    table_fault: Option<&Error>,
) -> Result<Place<'a>> {
    match selector {
        Selector::Number(number) => {
            numbered(partitions, *number, table_fault).map(Place::Partition)
        }
        Selector::Name(name) => named::find(probe, partitions, lvm, name),
    }
}

/// The disk's partition table, if it has one.
pub(super) fn read_table(probe: &Probe) -> Result<Option<Table>> {
    let disk = &*probe.disk;
    let whole = probe.whole_disk();
    let Some(table) = tables::read(disk)? else {
        // Formatting a whole disk often leaves the old GPT's backup at its end.
        let is_in_use = || probe.is_recognised(&whole) || foreign::identify(&whole).is_some();
        let found = tables::read_backup(disk).or_else(|| tables::read_empty(disk));
        return Ok(found.filter(|_| !is_in_use()));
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
    let instead = match probe.what_is_in(&slice) {
        None | Some(Instead::Tiny { .. }) if let Some(fitting) = probe.fitting(slice.clone()) => {
            fitting
        }
        other => other.unwrap_or(Instead::Nothing),
    };
    bail!(Fault::NoFileSystem { site, instead })
}

/// The file system in a logical volume. Any change to it will fail with the `objection`.
fn in_volume(
    probe: &Probe,
    volume: &LogicalVolume,
    objection: Option<Error>,
    options: &MountOptions,
) -> Result<Found> {
    let site = Place::Volume(volume).site();
    match probe.volume(volume, objection) {
        Ok(slice) => format_for(probe, slice, site, options),
        Err(why) => bail!(Fault::NoFileSystem { site, instead: Instead::Unreadable { why } }),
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

/// With no partition to open, the file system is the whole disk, or there is none.
fn without_partition(
    probe: &Probe,
    table: Option<&Table>,
    lvm: &Lvm,
    table_fault: Option<Error>,
    options: &MountOptions,
) -> Result<Found> {
    let whole = probe.whole_disk();
    let state = match (table, table_fault) {
        (_, Some(why)) => TableState::Damaged(why),
        (Some(table), None) => {
            TableState::Sound { scheme: table.scheme, partitions: table.usable().count() }
        }
        (None, None) if lvm.volumes().next().is_some() => {
            TableState::OnlyLvm { volumes: lvm.volumes().count() }
        }
        (None, None) => return format_for(probe, whole, Site::WholeDisk, options),
    };
    if suits(probe, &whole, options) || options.forced_format().is_some() {
        return format_for(probe, whole, Site::WholeDisk, options);
    }

    let partitions: Vec<&Partition> = table.into_iter().flat_map(Table::usable).collect();
    let parts = parts_to_name(&partitions, lvm).into_iter().take(MOST_NAMED);
    let suggestion = |part: Place| {
        Some(Remark { site: part.site(), instead: probe.fitting(part.slice(probe).ok()?)? })
    };
    let mut remarks: Vec<Remark> =
        parts.filter_map(|part| remark_on(probe, part).or_else(|| suggestion(part))).collect();
    remarks::order(&mut remarks);
    let nothing = NothingToOpen { table: state, remarks, rescue: registry::advise_rescue(&whole) };
    Err(Error::Invalid(nothing.into()))
}
