//! Choosing the partition and the format, by content alone.

use std::rc::Rc;

use super::image::MountOptions;
use crate::base::{Error, Result, is_zero, text};
use crate::disk::partition::{Partition, Table};
use crate::disk::{Disk, foreign};
use crate::fs::registry::{self, FORMATS, Format};
use crate::volume::Window;

pub struct Choice {
    pub table: Option<Table>,
    pub partition: Option<Partition>,
    /// Or why there is no file system to open.
    pub found: Result<(Window, &'static Format)>,
}

fn window_of(disk: &Rc<Disk>, partition: &Partition) -> Window {
    Window::new(disk.clone(), partition.start, Some(partition.length))
}

fn recognise(window: &Window) -> Result<Option<&'static Format>> {
    for format in FORMATS {
        if (format.recognise)(window)? {
            return Ok(Some(format));
        }
    }
    Ok(None)
}

fn foreign_in(window: &Window) -> Option<&'static str> {
    foreign::identify(window.disk(), window.start(), window.present())
}

pub fn describe(disk: &Rc<Disk>, partition: &Partition) -> Option<String> {
    let window = window_of(disk, partition);
    if partition.extended {
        return None;
    }
    let known = recognise(&window).ok().flatten().map(|format| (format.describe)(&window));
    // "a FAT32 file system" is "FAT32" in a table.
    known.or_else(|| foreign_in(&window)?.split(' ').nth(1)).map(str::to_owned)
}

/// Says what is there instead of a file system, or how to rescue one.
fn what_is_in(window: &Window) -> Option<String> {
    if let Err(error) = recognise(window) {
        return Some(format!("cannot be read ({error})"));
    }
    Some(match (foreign_in(window), registry::rescue_advice(window), window.present()) {
        (Some(other), ..) => format!("holds {other}, which fsdive cannot read"),
        (None, Some(advice), _) => format!("has no usable superblock, but {advice}"),
        (None, None, 0) => "lies past the end of the image, which is truncated".into(),
        (None, None, length @ ..2048) => {
            format!("has only {length} bytes: it is truncated, or no image")
        }
        _ => return None,
    })
}

/// The format to open `window` with.
fn format_for(
    window: Window,
    subject: &str,
    options: &MountOptions,
) -> Result<(Window, &'static Format)> {
    let forced = options.format.or(options.open.superblock.map(|_| registry::WITH_BACKUPS));
    match forced.map_or_else(|| recognise(&window), |format| Ok(Some(format)))? {
        Some(format) => Ok((window, format)),
        None => bail!(
            Invalid,
            "{subject}{}",
            what_is_in(&window).unwrap_or("holds no file system that fsdive knows".into())
        ),
    }
}

pub fn choose(
    disk: &Rc<Disk>,
    options: &MountOptions,
    notices: &mut Vec<String>,
) -> Result<Choice> {
    let (mut table, table_fault) = match Table::read(disk) {
        Ok(table) => (table, None),
        Err(error) => (None, Some(error)),
    };
    let holds_any = |table: &Table| {
        table.partitions.iter().any(|partition| describe(disk, partition).is_some())
    };
    if let Some(other) = table
        .as_ref()
        .filter(|table| !holds_any(table))
        .and_then(|table| table.with_large_sectors(disk))
    {
        table = Some(other).filter(holds_any).or(table);
    }
    if let Some(offset) = options.offset {
        ensure!(options.partition.is_none(), Invalid, "give either -p or --offset");
        ensure!(offset < disk.size(), Invalid, "the disk has only {} bytes", disk.size());
        // At a partition's start, its end still bounds what may be written.
        let partition = table
            .iter()
            .flat_map(|table| &table.partitions)
            .find(|p| p.start == offset && !p.extended)
            .cloned();
        let window =
            Window::new(disk.clone(), offset, partition.as_ref().map(|partition| partition.length));
        return Ok(Choice {
            table,
            partition,
            found: format_for(window, &format!("byte {offset} "), options),
        });
    }
    let partitions: Vec<Partition> =
        table.iter().flat_map(|table| &table.partitions).filter(|p| !p.extended).cloned().collect();
    let chosen = match options.partition {
        Some(number) => Some(numbered(&partitions, number, table_fault.as_ref())?),
        None => first_usable(disk, &partitions, options, notices),
    };
    let whole = Window::new(disk.clone(), 0, None);
    let found = match chosen {
        Some(partition) => format_for(
            window_of(disk, partition),
            &format!("partition {} ", partition.number),
            options,
        ),
        None if table.is_none() && table_fault.is_none() => format_for(whole, "", options),
        // What looked like a table may be a boot block, or a leftover from before formatting.
        None => match recognise(&whole) {
            Ok(Some(_)) => {
                table = None;
                format_for(whole, "", options)
            }
            _ if options.format.is_some() && partitions.is_empty() => {
                format_for(whole, "", options)
            }
            _ => Err(table_fault.unwrap_or_else(|| nothing_in(disk, table.as_ref(), &partitions))),
        },
    };
    notices.extend(table.iter().flat_map(|table| table.notices.clone()));
    Ok(Choice { table, partition: chosen.cloned(), found })
}

fn numbered<'a>(
    partitions: &'a [Partition],
    number: u64,
    fault: Option<&Error>,
) -> Result<&'a Partition> {
    partitions.iter().find(|partition| u64::from(partition.number) == number).ok_or_else(|| {
        let numbers: Vec<String> =
            partitions.iter().map(|partition| partition.number.to_string()).collect();
        match fault {
            Some(fault) => error!(Invalid, "{fault}"),
            None if numbers.is_empty() => error!(Invalid, "has no partitions; leave out -p"),
            None => error!(
                Invalid,
                "has no partition {number} that can hold files; choose from {}",
                numbers.join(", ")
            ),
        }
    })
}

fn first_usable<'a>(
    disk: &Rc<Disk>,
    partitions: &'a [Partition],
    options: &MountOptions,
    notices: &mut Vec<String>,
) -> Option<&'a Partition> {
    let holds = |partition: &&Partition| {
        let window = window_of(disk, partition);
        match (options.open.superblock, options.format) {
            (Some(_), _) => (registry::WITH_BACKUPS.block_size)(&window, &options.open).is_ok(),
            (None, Some(format)) => (format.recognise)(&window).unwrap_or(false),
            // A blank partition of 64 MiB passes for an empty ifile, which nobody means.
            (None, None) => {
                recognise(&window).is_ok_and(|found| found.is_some())
                    && (partitions.len() == 1 || !is_blank(&window))
            }
        }
    };
    let mut usable = partitions.iter().filter(holds);
    let Some(first) = usable.next() else {
        return partitions
            .first()
            .filter(|_| options.format.is_some() || options.open.superblock.is_some());
    };
    let others: Vec<String> = usable.map(|partition| partition.number.to_string()).collect();
    if !others.is_empty() {
        let (number, others) = (first.number, others.join(", "));
        notices.push(format!("using partition {number}; there is also a file system in partition {others} (choose with -p)"));
    }
    Some(first)
}

fn is_blank(window: &Window) -> bool {
    window.peek(0, 32 * 1024).is_ok_and(|bytes| is_zero(&bytes))
}

fn nothing_in(disk: &Rc<Disk>, table: Option<&Table>, partitions: &[Partition]) -> Error {
    let scheme = table.map_or("", |table| table.scheme.name());
    let remark = |partition: &Partition| {
        Some(format!(
            "; partition {} {}",
            partition.number,
            what_is_in(&window_of(disk, partition))?
        ))
    };
    let telling: Vec<String> = partitions.iter().take(8).filter_map(remark).collect();
    let count = text::counted(partitions.len() as u64, &format!("{scheme} partition"));
    error!(Invalid, "found {count} and no file system that fsdive knows{}", telling.concat())
}
