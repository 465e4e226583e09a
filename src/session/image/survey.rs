//! Looking over all the parts of a disk: which to open if none is named, and what the rest hold.

use std::collections::BTreeSet;

use super::contents::{Instead, Probe, is_blank};
use super::options::MountOptions;
use super::place::Place;
use super::remarks::{self, Others, Remark};
use crate::base::Message;
use crate::disk::lvm::{self, Lvm};
use crate::disk::partition::Partition;
use crate::disk::{Slice, foreign};
use crate::fs::{Precedence, Settings, registry};

/// The first part that holds a file system we know. Partitions come before logical volumes, and
/// formats of low precedence after all others. A notice says what the other parts hold.
pub fn default_part<'a>(
    probe: &Probe,
    partitions: &[&'a Partition],
    lvm: &'a Lvm,
    options: &MountOptions,
    notices: &mut Vec<Message>,
) -> Place<'a> {
    let mut parts: Vec<Place> = partitions.iter().copied().map(Place::Partition).collect();
    parts.push(Place::WholeDisk);
    parts.extend(lvm.volumes().map(Place::Volume));
    if parts.len() == 1 {
        return Place::WholeDisk;
    }

    // A blank partition of 64 MiB passes for an empty ifile, which nobody means.
    let is_forced = options.forced_format().is_some();
    let mut best: Option<(Precedence, Place)> = None;
    for part in parts {
        let Ok(slice) = part.slice(probe) else { continue };
        let may_be_blank = match part {
            Place::WholeDisk => true,
            Place::Partition(_) => is_forced || partitions.len() == 1,
            Place::Volume(_) => is_forced,
        };
        if !suits(probe, &slice, options) || (!may_be_blank && is_blank(&slice)) {
            continue;
        }
        let format = probe.recognise(&slice).ok().flatten().map(|found| found.format);
        let precedence = format.map_or(Precedence::Usual, |format| format.precedence);
        let is_hybrid =
            matches!(part, Place::WholeDisk) && format.is_some_and(|it| it.holds_partitions);
        if best.is_none_or(|(other, _)| precedence < other || precedence == other && is_hybrid) {
            best = Some((precedence, part));
        }
        if precedence == Precedence::Usual {
            break;
        }
    }

    let Some((_, chosen)) = best else {
        // A format that is forced goes on the first part that is not LVM's own.
        let is_plain = |part: &Place| part.slice(probe).is_ok_and(|it| !lvm::has_label(&it));
        let partitions = partitions.iter().copied().map(Place::Partition);
        let mut parts = partitions.clone().chain(lvm.volumes().map(Place::Volume));
        let insisted = parts.find(is_plain).or(partitions.clone().next());
        return insisted.filter(|_| is_forced).unwrap_or(Place::WholeDisk);
    };
    if !matches!(chosen, Place::WholeDisk) {
        let others = what_else(probe, partitions, lvm, chosen);
        if others.readable.len() + others.readable_volumes.len() + others.remarks.len() > 0 {
            notices.push(others.into());
        }
    }
    chosen
}

/// The partitions and the logical volumes. A physical volume is spoken for by its logical ones.
pub fn parts_to_name<'a>(partitions: &[&'a Partition], lvm: &'a Lvm) -> Vec<Place<'a>> {
    let mappings = lvm.volumes().filter_map(|volume| volume.mapping.as_ref().ok());
    let spoken_for: BTreeSet<u32> = mappings.flat_map(|mapping| mapping.partitions()).collect();
    let plain = partitions.iter().copied().filter(|it| !spoken_for.contains(&it.number));
    plain.map(Place::Partition).chain(lvm.volumes().map(Place::Volume)).collect()
}

/// What a part has instead of a file system, if that can be told.
pub fn remark_on(probe: &Probe, part: Place) -> Option<Remark> {
    let instead = match part.slice(probe) {
        Ok(slice) => probe.what_is_in(&slice)?,
        Err(why) => Instead::Unreadable { why },
    };
    Some(Remark { site: part.site(), instead })
}

/// Names a file system of the lowest precedence, since it may well be the one that is meant.
fn passed_over(probe: &Probe, part: Place) -> Option<Remark> {
    let slice = part.slice(probe).ok()?;
    probe.recognise(&slice).ok()?.filter(|found| found.format.precedence == Precedence::Lowest)?;
    let option = match part {
        Place::WholeDisk => "--offset 0".to_owned(),
        Place::Partition(partition) => format!("-p {}", partition.number),
        Place::Volume(volume) => format!("-p {}", volume.name),
    };
    let instead =
        Instead::PassedOver { description: foreign::identify(&slice)?.description, option };
    Some(Remark { site: part.site(), instead })
}

/// Looks into every part but the `chosen` one.
fn what_else(probe: &Probe, partitions: &[&Partition], lvm: &Lvm, chosen: Place) -> Others {
    let (mut readable, mut readable_volumes, mut remarks) = (Vec::new(), Vec::new(), Vec::new());
    for other in parts_to_name(partitions, lvm) {
        if other.site() == chosen.site() {
            continue;
        }
        let written = other.slice(probe).ok().filter(|slice| !is_blank(slice));

        if let Some(remark) = passed_over(probe, other) {
            remarks.push(remark);
        } else if written.as_ref().is_some_and(|slice| probe.is_recognised(slice)) {
            match other {
                Place::Partition(partition) => readable.push(partition.number),
                Place::Volume(volume) => readable_volumes.push(volume.name.clone()),
                Place::WholeDisk => {}
            }
        } else if let Some(remark) = remark_on(probe, other) {
            remarks.push(remark);
        } else if written.is_some() {
            remarks.push(Remark { site: other.site(), instead: Instead::UnknownData });
        }
    }
    // A hybrid disc is ISO 9660 from its first byte, and its partitions are only ways to boot it.
    let whole = probe.whole_disk();
    if foreign::identify(&whole).is_some_and(|found| matches!(found.name, "ISO" | "UDF")) {
        let remark = passed_over(probe, Place::WholeDisk);
        remarks.splice(0..0, remark.or_else(|| remark_on(probe, Place::WholeDisk)));
    }
    remarks::order(&mut remarks);
    Others { chosen: chosen.site(), readable, readable_volumes, remarks }
}

/// Whether this slice holds the kind of file system that the options ask for.
pub fn suits(probe: &Probe, slice: &Slice, options: &MountOptions) -> bool {
    if let Some(format) = registry::selected_by(&options.settings) {
        return (format.block_size)(slice, &options.settings).is_ok();
    }
    match options.format {
        Some(format) => matches!((format.recognise)(slice, &Settings::default()), Ok(Some(_))),
        None => probe.is_recognised(slice),
    }
}
