//! The clusters of a value that is not resident.
//!
//! They are listed as *runs*. Each has a byte that gives the widths of two numbers: its length, and
//! its distance from the run before. One with no distance is a hole. A compressed file is cut into
//! units of 16 clusters, and a unit that ends in a hole is compressed.

use std::ops::Range;

use super::Ntfs;
use super::layout::*;
use super::records::{Attribute, Value};
use crate::base::numbers::overlap;
use crate::base::record::little_endian;
use crate::base::{BlockNo, Error, FileBlock, MIB, Result, Role, Run};
use crate::disk::Codec;
use crate::fs::common::extents::{Extent, Extents};
use crate::fs::{Next, Step, StepKind, StepSearch};
use crate::volume::Packing;

const LZNT1: u64 = 1;

errors! {
    enum Fault {
        Corrupt BadRun => "its list of runs is damaged, or leads off the volume";
        Corrupt Short => "its runs end before it does";
        Unsupported Compression => "it is compressed in a way that fsdive cannot read";
    }
}

impl Ntfs {
    /// Adds the runs that one attribute lists.
    pub(super) fn add_runs(&self, extents: &mut Extents, attribute: &[u8]) {
        let follows =
            outside::FIRST.get(attribute).checked_mul(self.cluster_blocks) == Some(extents.end);
        if extents.damage.is_none() && (!follows || self.decode_runs(extents, attribute).is_none())
        {
            extents.damage = Some(Fault::BadRun.into());
        }
    }

    fn decode_runs(&self, extents: &mut Extents, attribute: &[u8]) -> Option<()> {
        let (mut rest, mut cluster) =
            (attribute.get(outside::RUNS.get(attribute) as usize..)?, 0_u64);
        while let [widths @ 1..=255, after @ ..] = rest {
            let (length, after) =
                after.split_at_checked((widths & 0xf).into()).filter(|(it, _)| it.len() <= 8)?;
            let (distance, after) =
                after.split_at_checked((widths >> 4).into()).filter(|(it, _)| it.len() <= 8)?;
            let count = little_endian(length)
                .checked_mul(self.cluster_blocks)
                .filter(|count| *count > 0)?;
            let end = extents.end.checked_add(count).filter(|end| *end < 1 << 54)?;

            if distance.is_empty() {
                extents.end = end;
            } else {
                let spare = 64 - 8 * distance.len();
                cluster = cluster.checked_add_signed(
                    (little_endian(distance) << spare).cast_signed() >> spare,
                )?;
                let run = Run::new(BlockNo(cluster.checked_mul(self.cluster_blocks)?), count);
                extents.push(Some(run).filter(|run| run.end().0 <= self.blocks)?);
            }
            rest = after;
        }
        Some(())
    }

    /// Reads some of a value that is not compressed. The caller bounds the range.
    pub(super) fn read_value(
        &self,
        attribute: &Attribute,
        bytes: Range<u64>,
        role: Role,
    ) -> Result<Vec<u8>> {
        ensure!(bytes.end <= attribute.size, Fault::Short);
        let extents = match &attribute.value {
            Value::Resident { bytes: all, .. } => {
                return Ok(all[bytes.start as usize..bytes.end as usize].to_vec());
            }
            Value::Outside(extents) => extents,
        };

        let (size, mut value) = (self.block_size(), Vec::new());
        let blocks = FileBlock::covering(&bytes, size);
        for block in (blocks.start.0..blocks.end.0).map(FileBlock) {
            let missing = || extents.damage.clone().map_or(Fault::Short.into(), Error::Corrupt);
            let part = overlap(&(block.start(size)..(block + 1).start(size)), &bytes);
            let stored = self.volume.block(extents.disk_block(block).ok_or_else(missing)?, role)?;
            value.extend_from_slice(
                &stored[(part.start % size) as usize..][..(part.end - part.start) as usize],
            );
        }
        Ok(value)
    }

    pub(super) fn search_runs(
        &self,
        attribute: &Attribute,
        blocks: Range<FileBlock>,
        visit: StepSearch,
    ) -> Result<()> {
        let Value::Outside(extents) = &attribute.value else { return Ok(()) };
        let mut has_stopped = false;
        let mut watch = |step| {
            let next = visit(step)?;
            has_stopped = next == Next::Stop;
            Ok(next)
        };
        if attribute.flags & COMPRESSION == 0 {
            extents.search(blocks.clone(), &mut watch)?;
        } else {
            self.search_units(attribute, extents, blocks.clone(), &mut watch)?;
        }

        // Even a hole at the end has its run.
        let needed = attribute.size.div_ceil(self.block_size()).min(blocks.end.0);
        if !has_stopped && extents.damage.is_none() && extents.end < needed {
            visit(Step::top(
                StepKind::Broken(Fault::Short.into()),
                FileBlock(extents.end),
                1,
                BlockNo(0),
            ))?;
        }
        Ok(())
    }

    fn search_units(
        &self,
        attribute: &Attribute,
        extents: &Extents,
        blocks: Range<FileBlock>,
        visit: StepSearch,
    ) -> Result<()> {
        let (size, each) = (self.block_size(), self.cluster_blocks << attribute.unit_log.min(16));
        ensure!(attribute.flags & COMPRESSION == LZNT1 && each * size <= MIB, Fault::Compression);

        let mut next = FileBlock(blocks.start.0 / each * each);
        let end = FileBlock(blocks.end.0.min(extents.end).next_multiple_of(each));
        while let Some((slot, first)) = extents.covering(next..end).next().filter(|_| next < end) {
            let start = FileBlock(first.first.max(next).0 / each * each);
            next = start + each;
            // Without all of its runs, it is not known whether a unit is compressed.
            if extents.damage.is_some() && next.0 > extents.end {
                break;
            }

            let clip = |(_, extent): (usize, &Extent)| {
                let part = overlap(&(extent.first..extent.end()), &(start..next));
                Extent {
                    first: part.start,
                    run: Run::new(
                        extent.run.start + (part.start - extent.first),
                        part.end - part.start,
                    ),
                }
            };
            let parts: Vec<Extent> = extents.covering(start..next).map(clip).collect();
            let stored: u64 = parts.iter().map(|part| part.run.count).sum();

            let steps: Vec<Step> = if stored == each.min(extents.end - start.0) {
                parts
                    .iter()
                    .map(|it| Step::top(StepKind::Data, it.first, it.run.count, it.run.start))
                    .collect()
            } else {
                let places = parts
                    .iter()
                    .map(|it| it.run.start.start(size)..it.run.end().start(size))
                    .collect();
                let packing = Packing { places, codec: Some(Codec::Lznt1), size: each * size };
                vec![Step::packed(start.0..next.0, packing, 0, size)]
            };
            for step in steps
                .into_iter()
                .filter(|step| step.end() > blocks.start && step.first < blocks.end)
            {
                if visit(Step { slot, ..step })? == Next::Stop {
                    return Ok(());
                }
            }
        }

        let known = FileBlock(extents.end / each * each);
        if let Some(why) = extents.damage.clone().filter(|_| blocks.end > known) {
            visit(Step::top(StepKind::Broken(why), known, 1, BlockNo(0)))?;
        }
        Ok(())
    }
}
