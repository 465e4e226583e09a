//! When two things claim the same bytes of a disk.
//!
//! Formatting and partitioning often leave an older structure behind, and nothing tells which of
//! the two is live. Reading the wrong one does no harm, but writing it destroys the other. So we
//! say what we see, and write only what the user has named.

use std::ops::Range;
use std::rc::Rc;

use super::detect;
use super::options::MountOptions;
use crate::base::Result;
use crate::base::numbers::overlap;
use crate::disk::partition::{Partition, Table};
use crate::disk::{Disk, foreign};
use crate::fs::Read;
use crate::fs::registry::OpenOptions;
use crate::volume::{Mode, Volume, Window};

/// Something else that claims bytes of the open file system.
struct Rival {
    /// Says what overlaps what, unless the table's own notices do.
    notice: Option<String>,
    reason: String,
    /// The option by which the user can insist, and whether it was given.
    option: String,
    is_overruled: bool,
}

/// Keeps writes to a partition out of the bytes that it shares with others. `--offset` names the
/// bytes themselves, and lifts this.
pub fn keep_off_neighbours(
    window: &mut Window,
    table: Option<&Table>,
    partition: Option<&Partition>,
    options: &MountOptions,
) {
    if let (Some(table), Some(partition)) = (table, partition)
        && options.mode == Mode::Write
        && options.offset.is_none()
    {
        for other in table.sharing(&partition.bytes()) {
            if other.number != partition.number {
                window.keep_off(other.bytes(), other.number);
            }
        }
    }
}

/// Adds a notice for each rival of `fs`, and in write mode fails unless the user has overruled it.
pub fn check(
    fs: &dyn Read,
    disk: &Rc<Disk>,
    table: Option<&Table>,
    partition: Option<&Partition>,
    options: &MountOptions,
    notices: &mut Vec<crate::base::Message>,
) -> Result<()> {
    let mut rivals = Vec::new();
    rivals.extend(second_signature(fs, options));
    match (table, partition) {
        (Some(table), Some(partition)) => {
            rivals.extend(rivals_of_partition(disk, table, partition, options));
        }
        (Some(table), None) => rivals.extend(partitions_over(fs, table, options)),
        (None, _) => {}
    }

    for Rival { notice, reason, option, is_overruled } in rivals {
        ensure!(
            options.mode != Mode::Write || is_overruled || options.offset.is_some(),
            ReadOnly,
            "cannot write: {reason}; if you are sure, name it with {option}"
        );
        notices.extend(notice.map(Into::into));
    }
    Ok(())
}

/// The bytes of the disk that a file system takes for its own.
fn bytes_of(fs: &dyn Read) -> Range<u64> {
    let start = fs.volume().window().start();
    start..start.saturating_add(fs.block_count().saturating_mul(fs.volume().block_size()))
}

/// Another kind of volume that starts where the file system does.
fn second_signature(fs: &dyn Read, options: &MountOptions) -> Option<Rival> {
    let start = fs.volume().window().peek(0, foreign::VOLUME_HEADER).ok()?;
    let other = foreign::volume(&start)?.description;
    let reason =
        format!("this {} also has the signature of {other}, and one is a leftover", fs.name());
    Some(Rival {
        notice: Some(reason.clone()),
        reason,
        option: format!("-t {}", fs.name()),
        is_overruled: options.format.is_some(),
    })
}

/// The partitions that lie on a file system which is in none of them.
fn partitions_over(fs: &dyn Read, table: &Table, options: &MountOptions) -> Option<Rival> {
    let bytes = bytes_of(fs);
    let first = table.sharing(&bytes).next()?.number;
    let reason = format!(
        "the {} at byte {} overlaps partition {first} of the {}, and one of them may be a leftover",
        fs.name(),
        bytes.start,
        table.scheme.name()
    );
    Some(Rival {
        notice: Some(format!("{reason}; `parts` lists the partitions")),
        reason,
        option: format!("--offset {}", bytes.start),
        is_overruled: options.offset.is_some(),
    })
}

fn rivals_of_partition(
    disk: &Rc<Disk>,
    table: &Table,
    partition: &Partition,
    options: &MountOptions,
) -> Vec<Rival> {
    let number = partition.number;
    let bytes = partition.bytes();
    let rival = |other: &str| Rival {
        notice: None,
        reason: format!("partition {number} overlaps {other}"),
        option: format!("-p {number}"),
        is_overruled: options.partition.is_some(),
    };
    let announced = |rival: Rival| Rival { notice: Some(rival.reason.clone()), ..rival };

    let mut rivals = Vec::new();
    if table.own_bytes.iter().any(|own| !overlap(own, &bytes).is_empty()) {
        let option = format!("--offset {}", partition.start);
        rivals.push(announced(Rival {
            option,
            is_overruled: false,
            ..rival("the partition table")
        }));
    }
    if let Some(other) = table.sharing(&bytes).find(|other| other.number != number) {
        rivals.push(rival(&format!("partition {}", other.number)));
    }
    if table.hides_a_gpt {
        rivals.push(rival("what the GPT describes"));
    }
    if partition.start > 0
        && let Some((name, leftover)) = whole_disk_file_system(disk)
        && !overlap(&leftover, &bytes).is_empty()
    {
        let other = format!("the {name} at byte 0 (--offset 0), and one of them may be a leftover");
        rivals.push(announced(rival(&other)));
    } else if partition.start > 0
        && let Ok(start) = disk.read_up_to(0, foreign::VOLUME_HEADER.min(partition.start))
        && let Some(other) = foreign::volume(&start)
    {
        let other = format!("{} at byte 0, and one of them may be a leftover", other.description);
        rivals.push(announced(rival(&other)));
    }
    rivals
}

/// The name and the bytes of a file system that starts where the disk does.
fn whole_disk_file_system(disk: &Rc<Disk>) -> Option<(&'static str, Range<u64>)> {
    let window = detect::whole_disk(disk);
    let format = detect::recognise(&window).ok()??;
    let options = OpenOptions { again: true, ..OpenOptions::default() };
    let block_size = (format.block_size)(&window, &options).ok()?;
    let volume = Rc::new(Volume::new(window, block_size, Mode::ReadOnly));
    let fs = (format.open)(volume, &options).ok()?.fs;
    Some((fs.name(), bytes_of(&*fs)))
}
