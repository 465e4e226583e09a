//! From the description of a volume group to its logical volumes.

use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use super::mapping::{Mapping, Segment, Stripe};
use super::text::{Section, Value};
use crate::base::{Result, text};
use crate::disk::SECTOR;

errors! {
    enum Fault {
        Invalid OtherKind { kind: String }
            => "its type is {kind}, and fsdive reads only linear and striped volumes; Linux's \
                `vgchange -ay` activates it";
        Invalid Snapshotted => "it has a snapshot, or is one; Linux's `vgchange -ay` activates it";
        Invalid Missing { id: String }
            => "part of it is on physical volume {id}, which is missing from this disk";
        Invalid Duplicate { id: String } => "this disk has physical volume {id} twice";
        Invalid Layered { name: String }
            => "it lies on {name}, which is no physical volume; a pvmove may be unfinished";
        Corrupt BadSegment { name: String } => "its {name} has impossible sizes or stripes";
        Corrupt Gap => "its segments are too few, overlap or leave a gap";
        Corrupt Outside => "it reaches past the end of its physical volume";
    }
}

/// Where a physical volume may be: in a partition, or on the whole disk.
#[derive(Clone)]
pub struct Place {
    pub partition: Option<u32>,
    pub bytes: Range<u64>,
}

/// The places of the disk's physical volumes, by their ids.
pub type Places = HashMap<Vec<u8>, Vec<Place>>;

/// What LVM offers in place of a partition.
#[derive(Clone)]
pub struct LogicalVolume {
    /// As `group/volume`. Safe to print.
    pub name: String,
    pub length: u64,
    /// Such as "linear", "striped" or "thin". Safe to print.
    pub kind: String,
    pub segments: usize,
    pub is_writable: bool,
    /// LVM hides the volumes from which it builds others.
    pub(super) is_visible: bool,
    /// The bytes of this disk that it lays claim to, even if it cannot be opened.
    pub(super) claims: Vec<Range<u64>>,
    /// Or why it cannot be opened.
    pub mapping: Result<Rc<Mapping>>,
}

/// One of the group's physical volumes.
struct Member {
    place: Place,
    /// Where on the disk its extent 0 is.
    extents_start: u64,
    extents: u64,
}

struct Group<'a> {
    name: &'a str,
    extent_size: u64,
    /// By the names that segments call them, such as "pv0".
    members: HashMap<&'a [u8], Result<Member>>,
}

/// All the volumes of the group that `section` describes.
pub fn volumes(section: &Section, places: &Places) -> Result<Vec<LogicalVolume>> {
    let extent_size = section.number("extent_size")?.saturating_mul(SECTOR);
    let mut group = Group { name: &section.name, extent_size, members: HashMap::new() };
    for physical in section.sections_in("physical_volumes") {
        group.members.insert(physical.name.as_bytes(), member(physical, places));
    }

    // A snapshot's two halves look like plain volumes. Only a third one ties them together.
    let described = section.sections_in("logical_volumes");
    let mut snapshot_roles = HashMap::new();
    for tie in described.iter().flat_map(|volume| &volume.sections).filter(|it| is_snapshot(it)) {
        for (key, role) in
            [("origin", "origin"), ("cow_store", "snapshot"), ("merging_store", "snapshot")]
        {
            snapshot_roles.extend(tie.text(key).ok().map(|name| (name, role)));
        }
    }

    let mut volumes = Vec::new();
    for description in described {
        let mut volume = group.volume(description);
        if let Some(role) = snapshot_roles.get(description.name.as_bytes()) {
            volume.kind = (*role).to_owned();
            volume.mapping = Err(Fault::Snapshotted.into());
        }
        volumes.push(volume);
    }
    Ok(volumes)
}

fn is_snapshot(segment: &Section) -> bool {
    kind_of(segment) == "snapshot"
}

/// LVM stores a linear segment as a striped one with one stripe.
fn kind_of(segment: &Section) -> String {
    match segment.text("type") {
        Ok(b"striped") if matches!(segment.number("stripe_count"), Ok(1)) => "linear".to_owned(),
        Ok(kind) => printable(kind),
        Err(_) => "unknown".to_owned(),
    }
}

/// A string from the metadata, cut to a length that suits a message.
fn printable(string: &[u8]) -> String {
    text::escape(&string[..string.len().min(64)]).into_owned()
}

fn member(physical: &Section, places: &Places) -> Result<Member> {
    // The text has dashes in an id, and the label has none.
    let id = physical.text("id")?;
    let bare: Vec<u8> = id.iter().copied().filter(|byte| *byte != b'-').collect();
    let place = match places.get(&bare).map(Vec::as_slice) {
        Some([place]) => place.clone(),
        Some(_) => bail!(Fault::Duplicate { id: printable(id) }),
        None => bail!(Fault::Missing { id: printable(id) }),
    };

    let first_byte = physical.number("pe_start")?.saturating_mul(SECTOR);
    let extents_start = place.bytes.start.saturating_add(first_byte);
    Ok(Member { place, extents_start, extents: physical.number("pe_count")? })
}

impl Group<'_> {
    fn volume(&self, description: &Section) -> LogicalVolume {
        let mut claims = Vec::new();
        let mut segments = Vec::new();
        let mut kind = "linear".to_owned();
        let mut extents: u64 = 0;
        for segment in &description.sections {
            segments.push(self.segment(segment, &mut claims));
            extents = extents.saturating_add(segment.number("extent_count").unwrap_or(0));
            if kind == "linear" {
                kind = kind_of(segment);
            }
        }

        let is_tie = description.sections.iter().any(is_snapshot);
        LogicalVolume {
            name: format!("{}/{}", self.name, description.name),
            length: extents.saturating_mul(self.extent_size),
            kind,
            segments: segments.len(),
            // A group that several hosts share uses the second word.
            is_writable: description.has_status("WRITE") || description.has_status("WRITE_LOCKED"),
            is_visible: description.has_status("VISIBLE") && !is_tie,
            claims,
            mapping: self.join(description, segments),
        }
    }

    fn join(&self, description: &Section, segments: Vec<Result<Segment>>) -> Result<Rc<Mapping>> {
        let mut segments = segments.into_iter().collect::<Result<Vec<Segment>>>()?;
        segments.sort_by_key(|segment| segment.bytes.start);

        let mut end = 0;
        for segment in &segments {
            ensure!(segment.bytes.start == end, Fault::Gap);
            end = segment.bytes.end;
        }
        let expected = description.number("segment_count")?;
        ensure!(end > 0 && segments.len() as u64 == expected, Fault::Gap);
        Ok(Rc::new(Mapping::new(self.extent_size, segments)?))
    }

    /// Adds to `claims` every stripe that is on this disk, even if it then fails.
    fn segment(&self, segment: &Section, claims: &mut Vec<Range<u64>>) -> Result<Segment> {
        ensure!(segment.text("type")? == b"striped", Fault::OtherKind { kind: kind_of(segment) });
        let bad = || Fault::BadSegment { name: segment.name.clone() };

        // The list is of pairs: a physical volume, and the first extent on it.
        let pairs = segment.list("stripes").chunks(2);
        let count = pairs.len() as u64;
        let extents = segment.number("extent_count")?;
        let extents_each = extents.checked_div(count).ok_or_else(bad)?;
        let mut stripes = Vec::new();
        for pair in pairs {
            stripes.push(match pair {
                [Value::Text(name), Value::Number(first)] => {
                    self.stripe(name, *first, extents_each, claims)
                }
                _ => Err(bad().into()),
            });
        }
        let stripes = stripes.into_iter().collect::<Result<Vec<Stripe>>>()?;
        ensure!(count == segment.number("stripe_count")? && extents % count == 0, bad());

        let start = segment.number("start_extent")?.checked_mul(self.extent_size);
        let start = start.ok_or_else(bad)?;
        let length = extents.checked_mul(self.extent_size).ok_or_else(bad)?;
        let end = start.checked_add(length).ok_or_else(bad)?;
        let chunk_size =
            if count == 1 { length } else { segment.number("stripe_size")?.saturating_mul(SECTOR) };
        ensure!(length > 0 && (length / count).is_multiple_of(chunk_size), bad());
        Ok(Segment { bytes: start..end, chunk_size, stripes })
    }

    fn stripe(
        &self,
        name: &[u8],
        first_extent: u64,
        count: u64,
        claims: &mut Vec<Range<u64>>,
    ) -> Result<Stripe> {
        let Some(member) = self.members.get(name) else {
            bail!(Fault::Layered { name: printable(name) })
        };
        let Member { place, extents_start, extents } = member.as_ref().map_err(Clone::clone)?;

        let start_of =
            |extent: u64| extents_start.saturating_add(extent.saturating_mul(self.extent_size));
        let end_extent = first_extent.saturating_add(count);
        let bytes = start_of(first_extent)..start_of(end_extent);
        claims.push(bytes.start..bytes.end.min(place.bytes.end));

        let fits = end_extent <= *extents && bytes.end <= place.bytes.end && bytes.end < u64::MAX;
        ensure!(fits, Fault::Outside);
        Ok(Stripe {
            bytes,
            partition: place.partition,
            first_extent,
            extents_start: *extents_start,
        })
    }
}
