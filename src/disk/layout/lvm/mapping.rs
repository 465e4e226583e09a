//! Where on the disk each byte of a logical volume is, and the other way round.
//!
//! A volume is a row of segments. A segment deals its bytes out to its stripes in turn, a chunk at
//! a time. A linear segment has one stripe, and is all one chunk.

use std::ops::Range;

use crate::base::{ByteOffset, Line, Notes, Result};

errors! {
    enum Fault {
        Truncated EndsBefore { offset: ByteOffset }
            => "the logical volume ends before byte {offset}";
        Corrupt UsedTwice { at: u64 } => "it uses byte {at} of the disk twice";
    }
}

pub struct Segment {
    /// Where it lies in the volume.
    pub bytes: Range<u64>,
    pub chunk_size: u64,
    pub stripes: Vec<Stripe>,
}

/// Extents that lie one after another on a physical volume.
pub struct Stripe {
    /// Where it lies on the disk.
    pub bytes: Range<u64>,
    /// The physical volume's partition, unless it is the whole disk.
    pub partition: Option<u32>,
    pub first_extent: u64,
    /// Where on the disk that physical volume's extent 0 is.
    pub extents_start: u64,
}

/// Bytes that lie together both in the volume and on the disk.
pub struct Piece {
    pub in_volume: ByteOffset,
    pub on_disk: ByteOffset,
    pub length: u64,
}

pub struct Mapping {
    extent_size: u64,
    /// In order, with no gaps.
    segments: Vec<Segment>,
    /// Every stripe, in the disk's order.
    by_disk: Vec<Placed>,
}

struct Placed {
    bytes: Range<u64>,
    segment: usize,
    stripe: u64,
}

impl Mapping {
    /// Fails if two stripes overlap, since a write to one would then change the other.
    pub(super) fn new(extent_size: u64, segments: Vec<Segment>) -> Result<Mapping> {
        let mut by_disk = Vec::new();
        for (segment, Segment { stripes, .. }) in segments.iter().enumerate() {
            for (stripe, Stripe { bytes, .. }) in (0..).zip(stripes) {
                by_disk.push(Placed { bytes: bytes.clone(), segment, stripe });
            }
        }
        by_disk.sort_by_key(|placed| placed.bytes.start);
        for pair in by_disk.windows(2) {
            let at = pair[1].bytes.start;
            ensure!(pair[0].bytes.end <= at, Fault::UsedTwice { at });
        }
        Ok(Mapping { extent_size, segments, by_disk })
    }

    /// The volume's length, without the end that a disk of this size has lost.
    pub(super) fn length_within(&self, disk_size: u64) -> u64 {
        let mut length = 0;
        for Segment { bytes, stripes, .. } in &self.segments {
            let first_on_disk = stripes.iter().map(|stripe| stripe.bytes.start).min();
            let room = disk_size.saturating_sub(first_on_disk.unwrap_or(disk_size));
            if room > 0 {
                let present = room.saturating_mul(stripes.len() as u64);
                length = bytes.end.min(bytes.start.saturating_add(present));
            }
        }
        length
    }

    pub fn stripes(&self) -> impl Iterator<Item = &Stripe> {
        self.segments.iter().flat_map(|segment| &segment.stripes)
    }

    /// The partitions that it lies in, in order.
    pub fn partitions(&self) -> Vec<u32> {
        let mut numbers: Vec<u32> = self.stripes().filter_map(|stripe| stripe.partition).collect();
        numbers.sort_unstable();
        numbers.dedup();
        numbers
    }

    /// Whether it has any of these bytes of the disk.
    pub fn touches(&self, bytes: &Range<u64>) -> bool {
        let next = self.stripe_from(bytes.start);
        !bytes.is_empty() && next.is_some_and(|placed| placed.bytes.start < bytes.end)
    }

    /// The stripe that has this byte of the disk, or else the next one.
    fn stripe_from(&self, on_disk: u64) -> Option<&Placed> {
        self.by_disk.get(self.by_disk.partition_point(|placed| placed.bytes.end <= on_disk))
    }

    /// The piece that starts at this byte of the volume.
    pub fn piece_at(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Piece> {
        let index = self.segments.partition_point(|segment| segment.bytes.end <= offset.0);
        let Some(Segment { bytes, chunk_size, stripes }) = self.segments.get(index) else {
            bail!(Fault::EndsBefore { offset })
        };
        let (start, in_segment) = (bytes.start, offset.0 - bytes.start);
        notes.say(|| format!("segment {} of the logical volume starts at byte {start}", index + 1));
        notes.work_out(|| Line::equation(format!("segment byte = {offset} - {start}"), in_segment));

        let count = stripes.len() as u64;
        let (chunk, in_chunk) = (in_segment / chunk_size, in_segment % chunk_size);
        let in_stripe = chunk / count * chunk_size + in_chunk;
        if count > 1 {
            notes.say(|| format!("it has {count} stripes, in chunks of {chunk_size} bytes"));
            notes.work_out(|| {
                Line::equation(format!("chunk = {in_segment} / {chunk_size}"), chunk)
                    .then(format!(", remainder {in_chunk}"))
            });
            notes.work_out(|| Line::equation(format!("stripe = {chunk} % {count}"), chunk % count));
            notes.work_out(|| {
                let working = format!("{chunk} / {count} × {chunk_size} + {in_chunk}");
                Line::equation(format!("stripe byte = {working}"), in_stripe)
            });
        }

        let Stripe { bytes, partition, first_extent, extents_start } =
            &stripes[(chunk % count) as usize];
        let on_disk = ByteOffset(bytes.start + in_stripe);
        notes.say(|| match partition {
            Some(number) => format!("it starts at extent {first_extent} of partition {number}"),
            None => format!("it starts at extent {first_extent} of the disk"),
        });
        let size = self.extent_size;
        notes.say(|| format!("extents have {size} bytes, from byte {extents_start} of the disk"));
        notes.work_out(|| {
            let working = format!("{extents_start} + {first_extent} × {size} + {in_stripe}");
            Line::equation(format!("disk byte = {working}"), on_disk)
        });
        Ok(Piece { in_volume: offset, on_disk, length: chunk_size - in_chunk })
    }

    /// The first piece that lies at or after this byte of the disk.
    pub fn piece_from(&self, on_disk: ByteOffset) -> Option<Piece> {
        let placed = self.stripe_from(on_disk.0)?;
        let Segment { bytes, chunk_size, stripes } = &self.segments[placed.segment];

        let in_stripe = on_disk.0.saturating_sub(placed.bytes.start);
        let (row, in_chunk) = (in_stripe / chunk_size, in_stripe % chunk_size);
        let chunk = row * stripes.len() as u64 + placed.stripe;
        Some(Piece {
            in_volume: ByteOffset(bytes.start + chunk * chunk_size + in_chunk),
            on_disk: ByteOffset(placed.bytes.start + in_stripe),
            length: chunk_size - in_chunk,
        })
    }
}
