//! Choosing the partition and the format, by content alone.

use std::rc::Rc;

use super::options::MountOptions;
use crate::base::{Error, Result, interrupt, is_zero, text};
use crate::disk::partition::{Partition, Table};
use crate::disk::{Disk, foreign};
use crate::fs::registry::{self, FORMATS, Format};
use crate::volume::Window;

/// One message names at most this many partitions. `parts` lists them all.
const MOST_NAMED: usize = 8;

pub struct Choice {
    pub table: Option<Table>,
    pub partition: Option<Partition>,
    /// Or why there is no file system to open.
    pub found: Result<(Window, &'static Format)>,
}

fn window_of(disk: &Rc<Disk>, partition: &Partition) -> Window {
    Window::new(disk.clone(), partition.start, Some(partition.length))
}

pub fn whole_disk(disk: &Rc<Disk>) -> Window {
    Window::new(disk.clone(), 0, None)
}

/// The format whose signature this window has.
pub fn recognise(window: &Window) -> Result<Option<&'static Format>> {
    interrupt::check()?;
    for format in FORMATS {
        if (format.recognise)(window)? {
            let is_imitation = foreign::imitates_a_file_system(&window.peek(0, 512)?);
            return Ok(Some(format).filter(|_| !is_imitation));
        }
    }
    Ok(None)
}

fn is_recognised(window: &Window) -> bool {
    matches!(recognise(window), Ok(Some(_)))
}

fn is_blank(window: &Window) -> bool {
    window.peek(0, 32 * 1024).is_ok_and(|bytes| is_zero(&bytes))
}

fn foreign_in(window: &Window) -> Option<&'static foreign::Foreign> {
    foreign::identify(window)
}

/// What a partition holds, in a word.
pub fn describe(disk: &Rc<Disk>, partition: &Partition) -> Option<&'static str> {
    if partition.extended {
        return None;
    }
    let window = window_of(disk, partition);
    match recognise(&window) {
        Ok(Some(format)) => Some((format.describe)(&window)),
        _ => foreign_in(&window).map(|other| other.name),
    }
}

/// Says what is there instead of a file system, or how to rescue one.
fn what_is_in(window: &Window) -> Option<String> {
    if let Err(error) = recognise(window) {
        return Some(format!("cannot be read ({error})"));
    }
    if let Some(other) = foreign_in(window) {
        return Some(format!("holds {}, which fsdive cannot read", other.description));
    }
    if let Some(advice) = registry::rescue_advice(window) {
        return Some(format!("has no usable superblock, but {advice}"));
    }
    match window.present() {
        0 => Some("lies past the end of the image, which is truncated".into()),
        length @ ..2048 => Some(format!("has only {length} bytes: it is truncated, or no image")),
        _ => None,
    }
}

/// The format to open `window` with.
fn format_for(
    window: Window,
    subject: &str,
    options: &MountOptions,
) -> Result<(Window, &'static Format)> {
    let forced = options.format.or(options.open.superblock.map(|_| registry::WITH_BACKUPS));
    if let Some(format) = forced {
        return Ok((window, format));
    }
    if let Some(format) = recognise(&window)? {
        return Ok((window, format));
    }
    let instead = what_is_in(&window).unwrap_or("holds no file system that fsdive knows".into());
    bail!(Invalid, "{subject}{instead}")
}

/// Whether this window holds the kind of file system that the options ask for.
fn suits(window: &Window, options: &MountOptions) -> bool {
    if options.open.superblock.is_some() {
        return (registry::WITH_BACKUPS.block_size)(window, &options.open).is_ok();
    }
    match options.format {
        Some(format) => (format.recognise)(window).unwrap_or(false),
        None => is_recognised(window),
    }
}

/// The disk's partition table, if it has one.
fn read_table(disk: &Rc<Disk>) -> Result<Option<Table>> {
    let whole = whole_disk(disk);
    let Some(table) = Table::read(disk)? else {
        // Formatting a whole disk often leaves the old GPT's backup at its end.
        let is_in_use = || is_recognised(&whole) || foreign_in(&whole).is_some();
        return Ok(Table::from_backup(disk).filter(|_| !is_in_use()));
    };

    let holds_any = |table: &Table| table.partitions.iter().any(|p| describe(disk, p).is_some());
    if !holds_any(&table)
        && let Some(other) = table.with_large_sectors(disk).filter(holds_any)
    {
        return Ok(Some(other));
    }

    // A file system's boot block can pass for a table, but not for one that fits the disk.
    let fits = table.partitions.iter().any(|partition| partition.start < disk.size());
    Ok(Some(table).filter(|_| fits || !is_recognised(&whole)))
}

pub fn choose(
    disk: &Rc<Disk>,
    options: &MountOptions,
    notices: &mut Vec<crate::base::Message>,
) -> Result<Choice> {
    let (table, table_fault) = match read_table(disk) {
        Ok(table) => (table, None),
        Err(error) => (None, Some(error)),
    };
    let mut partitions: Vec<&Partition> = table.iter().flat_map(|t| &t.partitions).collect();
    partitions.retain(|partition| !partition.extended);
    if let Some(table) = &table {
        notices.extend(table.notices.iter().cloned());
        notices.extend(table.overlaps().map(Into::into));
    }

    if let Some(offset) = options.offset {
        ensure!(options.partition.is_none(), Invalid, "give either -p or --offset");
        ensure!(offset < disk.size(), Invalid, "the disk has only {} bytes", disk.size());
        // At a partition's start, its end still bounds what may be written.
        let partition = partitions.into_iter().find(|p| p.start == offset).cloned();
        let window = Window::new(disk.clone(), offset, partition.as_ref().map(|p| p.length));
        let found = format_for(window, &format!("byte {offset} "), options);
        return Ok(Choice { table, partition, found });
    }

    let chosen = match options.partition {
        Some(number) => Some(numbered(&partitions, number, table_fault.as_ref())?),
        None => default_partition(disk, &partitions, options, notices),
    };
    let whole = whole_disk(disk);
    let found = match chosen {
        Some(partition) => {
            let subject = format!("partition {} ", partition.number);
            format_for(window_of(disk, partition), &subject, options)
        }
        None if table.is_none() && table_fault.is_none() => format_for(whole, "", options),
        None if suits(&whole, options) || options.forces_format() => format_for(whole, "", options),
        None => Err(nothing_in(disk, table.as_ref(), table_fault, &partitions)),
    };
    let partition = chosen.cloned();
    Ok(Choice { table, partition, found })
}

fn numbered<'a>(
    partitions: &[&'a Partition],
    number: u64,
    table_fault: Option<&Error>,
) -> Result<&'a Partition> {
    if let Some(partition) = partitions.iter().find(|p| u64::from(p.number) == number) {
        return Ok(partition);
    }
    if let Some(fault) = table_fault {
        bail!(Invalid, "{fault}");
    }
    ensure!(!partitions.is_empty(), Invalid, "has no partitions; leave out -p");
    let numbers = list_numbers(partitions);
    bail!(Invalid, "has no partition {number} that can hold files; choose from {numbers}")
}

fn list_numbers(partitions: &[&Partition]) -> String {
    let numbers: Vec<String> = partitions.iter().map(|p| p.number.to_string()).collect();
    numbers.join(", ")
}

/// The first partition that holds a file system we know. A notice says what the others hold.
fn default_partition<'a>(
    disk: &Rc<Disk>,
    partitions: &[&'a Partition],
    options: &MountOptions,
    notices: &mut Vec<crate::base::Message>,
) -> Option<&'a Partition> {
    // A blank partition of 64 MiB passes for an empty ifile, which nobody means.
    let may_be_blank = partitions.len() == 1 || options.forces_format();
    let first = partitions.iter().find(|partition| {
        let window = window_of(disk, partition);
        suits(&window, options) && (may_be_blank || !is_blank(&window))
    });

    let Some(first) = first.copied() else {
        let insists = options.forces_format() && !suits(&whole_disk(disk), options);
        return partitions.first().copied().filter(|_| insists);
    };
    let others = partitions.iter().copied().filter(|other| other.number != first.number);
    let remarks = what_else(disk, others);
    if !remarks.is_empty() {
        notices.push(format!("using partition {}; {}", first.number, remarks.join("; ")).into());
    }
    Some(first)
}

/// What these partitions hold, so that nobody takes one file system for the whole disk.
fn what_else<'a>(disk: &Rc<Disk>, others: impl Iterator<Item = &'a Partition>) -> Vec<String> {
    let mut readable = Vec::new();
    let mut remarks = Vec::new();
    for partition in others {
        let window = window_of(disk, partition);
        let is_blank = is_blank(&window);
        if !is_blank && is_recognised(&window) {
            readable.push(partition);
        } else if let Some(what) = what_is_in(&window) {
            remarks.push(format!("partition {} {what}", partition.number));
        } else if !is_blank {
            remarks.push(format!("partition {} holds data of no known kind", partition.number));
        }
    }

    if remarks.len() > MOST_NAMED {
        remarks.truncate(MOST_NAMED);
        remarks.push("`parts` lists the rest".into());
    }
    if !readable.is_empty() {
        let numbers = list_numbers(&readable);
        remarks.insert(
            0,
            format!("there is also a file system in partition {numbers} (choose with -p)"),
        );
    }
    remarks
}

/// Why a disk with a partition table, sound or not, has no file system to open.
fn nothing_in(
    disk: &Rc<Disk>,
    table: Option<&Table>,
    table_fault: Option<Error>,
    partitions: &[&Partition],
) -> Error {
    let scheme = table.map_or("", |table| table.scheme.name());
    let count = text::counted(partitions.len() as u64, &format!("{scheme} partition"));
    let mut message = match table_fault {
        Some(fault) => fault.to_string(),
        None => format!("found {count} and no file system that fsdive knows"),
    };
    for partition in partitions.iter().take(MOST_NAMED) {
        if let Some(what) = what_is_in(&window_of(disk, partition)) {
            message += &format!("; partition {} {what}", partition.number);
        }
    }

    // Windows offers to "initialise" a WSL disk, which writes a table over its superblock.
    if let Some(advice) = registry::rescue_advice(&whole_disk(disk)) {
        message += &format!("; the table may have been written over a file system, since {advice}");
    }
    Error::Invalid(message.into())
}
