//! `-p NAME`: finding a file system by a logical volume's name, a GPT name or its own label.

use super::contents::Probe;
use super::place::{Identity, Place};
use super::remarks::{MOST_NAMED, Site};
use crate::base::{Advice, Result, text};
use crate::disk::lvm::Lvm;
use crate::disk::partition::Partition;

errors! {
    enum Fault {
        Invalid Unknown { name: Vec<u8>, known: String }
            => "has no logical volume, partition or label called {}{known}", text::quoted(name);
        Invalid Ambiguous { name: Vec<u8>, one: Site, other: Site } [Advice::ListPartitions]
            => "both {one}and {other}are called {}", text::quoted(name);
    }
}

impl Place<'_> {
    /// What the partition table or LVM calls it.
    fn given_name(self) -> Option<Vec<u8>> {
        match self {
            Place::WholeDisk => None,
            Place::Partition(partition) => Some(partition.label.clone()),
            Place::Volume(volume) => Some(volume.name.clone().into()),
        }
    }

    /// What it goes by under this tag.
    fn called(self, probe: &Probe, tag: Tag) -> Option<Vec<u8>> {
        match (tag, self) {
            (Tag::Name, _) => self.given_name(),
            (Tag::Label, _) => Identity::of(probe, self).label,
            (Tag::Uuid, _) => Identity::of(probe, self).uuid.map(String::into_bytes),
            (Tag::PartitionUuid, Place::Partition(it)) => Some(it.uuid.clone().into_bytes()),
            (Tag::PartitionUuid, _) => None,
        }
    }
}

/// The kinds of name that a part has.
#[derive(Clone, Copy)]
enum Tag {
    Name,
    Label,
    Uuid,
    PartitionUuid,
}

/// As fstab writes them.
const TAGS: [(&[u8], Tag); 4] = [
    (b"PARTLABEL=", Tag::Name),
    (b"LABEL=", Tag::Label),
    (b"UUID=", Tag::Uuid),
    (b"PARTUUID=", Tag::PartitionUuid),
];

/// The one part that has this name. Without a tag, labels count only if no volume or partition
/// has it.
pub fn find<'a>(
    probe: &Probe,
    partitions: &[&'a Partition],
    lvm: &'a Lvm,
    name: &[u8],
) -> Result<Place<'a>> {
    let mut parts: Vec<Place> = partitions.iter().copied().map(Place::Partition).collect();
    parts.extend(lvm.volumes().map(Place::Volume));
    if parts.is_empty() {
        parts.push(Place::WholeDisk);
    }

    let mut known = Vec::new();
    // FAT's labels are usually in capitals, so last of all a label matches in any case.
    let mut searches =
        vec![(Tag::Name, name, false), (Tag::Label, name, false), (Tag::Label, name, true)];
    for (prefix, tag) in TAGS {
        if let Some(value) = name.strip_prefix(prefix) {
            searches.splice(0..0, [(tag, value, false), (tag, value, true)]);
        }
    }

    for (tag, wanted, in_any_case) in searches {
        let mut matches = Vec::new();
        for part in &parts {
            probe.environment.cancel.check()?;
            let own = part.called(probe, tag);
            let Some(own) = own.filter(|own| !own.is_empty()) else { continue };
            if own == wanted || in_any_case && own.eq_ignore_ascii_case(wanted) {
                matches.push(*part);
            }
            let own = text::quoted(&own);
            if known.len() <= MOST_NAMED && !known.contains(&own) {
                known.push(own);
            }
        }

        match matches[..] {
            [] => {}
            [part] => return Ok(part),
            [one, other, ..] => {
                bail!(Fault::Ambiguous { name: name.into(), one: one.site(), other: other.site() })
            }
        }
    }

    if let Some(one_too_many) = known.get_mut(MOST_NAMED) {
        *one_too_many = "and others".to_owned();
    }
    let known =
        if known.is_empty() { String::new() } else { format!("; it has {}", known.join(", ")) };
    bail!(Fault::Unknown { name: name.into(), known })
}
