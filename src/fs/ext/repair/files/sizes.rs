//! Making `i_size` and `i_blocks` agree with what a file's map holds.

use crate::fs::ext::repair::Mender;
use rangemap::RangeSet;

use super::fixes::Done;
use super::survey::Survey;
use crate::base::{InodeNo, Result, Run};
use crate::fs::common::fixes::Done as Shared;
use crate::fs::ext::audit::Objection;
use crate::fs::ext::records::{features, inode};
use crate::fs::{FileSystem, FileType, Fix, Inline, Inode, Inspect};

impl Mender {
    pub(super) fn mend_size(&self, file: &Inode, objection: &Objection) -> Result<Option<Fix>> {
        if file.kind == FileType::Symlink {
            return self.mend_link(file);
        }
        let size = match objection {
            Objection::Special if file.kind.has_contents() => return Ok(None),
            Objection::Special if self.has_own_blocks(file)? => {
                return self.give_type(file).map(Some);
            }
            Objection::Special => 0,
            Objection::Hole | Objection::Unwritten | Objection::NotWholeBlocks { .. } => {
                return self.mend_directory_size(file, objection);
            }
            Objection::InlineEntries { size } => *size,
            Objection::PastMap { .. } | Objection::BlocksPastEnd { .. } => {
                self.fitting_size(file)?
            }
            Objection::NoLargeFiles => {
                return Ok(Some(Fix::new(self.turn_on(features::LARGE_FILE)?)));
            }
            Objection::LongLink | Objection::TargetGoesOn | Objection::InlineTarget { .. } => {
                return Ok(None);
            }
        };
        self.store_size(file, size).map(Some)
    }

    /// The size that takes in all of a file's data. If only the high word was wrong, that is exact.
    fn fitting_size(&self, file: &Inode) -> Result<u64> {
        let block_size = self.fs.geometry.block_size;
        let end = match self.fs.inline_data(file) {
            Ok(Some(Inline::At(places))) => {
                places.iter().map(|place| place.end - place.start).sum()
            }
            _ => self.survey_map(file)?.end().start(block_size),
        };
        let low = inode::SIZE.get(&file.raw);
        Ok(if low <= end && low + block_size > end { low } else { end })
    }

    fn mend_directory_size(&self, file: &Inode, objection: &Objection) -> Result<Option<Fix>> {
        match objection {
            Objection::NotWholeBlocks { end } if *end > 0 && self.was_directory(file)? => {
                self.store_size(file, *end).map(Some)
            }
            _ => self.rebuild_directory(file),
        }
    }

    fn store_size(&self, file: &Inode, size: u64) -> Result<Fix> {
        self.fs.edit_inode(file.number, |record| inode::set_size(record, size))?;
        let altered = (file.kind == FileType::File).then_some(file.number);
        Ok(Fix { altered, ..Fix::new(Shared::SetSize { size }) })
    }

    /// Whether a special file has a map of blocks that nothing else has. Then its type is wrong.
    fn has_own_blocks(&self, file: &Inode) -> Result<bool> {
        let Some(mapping) = self.seeming_map(file).filter(|_| file.sectors != Some(0)) else {
            return Ok(false);
        };
        let survey = self.survey_map(&self.seen_as(file, FileType::File, mapping))?;
        let owned = self.owned_blocks()?;
        Ok(survey.extents.iter().any(|extent| !owned.overlaps(&extent.run.range())))
    }

    pub(super) fn mend_block_count(&self, file: &Inode) -> Result<Option<Fix>> {
        if !file.kind.has_contents() && self.has_own_blocks(file)? {
            return self.give_type(file).map(Some);
        }
        // A link whose size was lost would seem to be a short one, which has no block.
        if !file.encrypted
            && !self.is_short_target(file)
            && let Some(fix) = self.mend_link(file)?.filter(|fix| fix.altered.is_some())
        {
            return Ok(Some(fix));
        }
        Ok(Some(Fix::new(Done::Sectors { sectors: self.recount_blocks(file.number)? })))
    }

    /// Sets `i_blocks` from what the file has now, and returns it.
    pub(super) fn recount_blocks(&self, number: InodeNo) -> Result<u64> {
        let file = self.unverified_inode(number)?;
        let sectors = self.sectors_needed(&file, &self.survey_map(&file)?)?;
        self.fs.edit_inode(number, |record| {
            inode::SECTORS.set(record, sectors);
            if self.fs.geometry.has(features::HUGE_FILE) {
                inode::SECTORS_HIGH.set(record, sectors >> 32);
                inode::FLAGS.set(record, inode::FLAGS.get(record) & !inode::HUGE);
            }
        })?;
        Ok(sectors)
    }

    pub(super) fn sectors_needed(&self, file: &Inode, survey: &Survey) -> Result<u64> {
        let data = survey.extents.iter().map(|extent| extent.run);
        let others = survey.nodes.iter().copied().chain(self.fs.shared_block(file)).map(Run::from);
        let runs = data.chain(others);

        let blocks: u64 = if self.fs.geometry.cluster_blocks == 1 {
            runs.map(|run| run.count).sum()
        } else {
            let held: RangeSet<u64> =
                runs.map(|run| self.fs.rules.space.whole_clusters(run)).collect();
            held.iter().map(|range| range.end - range.start).sum()
        };
        Ok((blocks + self.fs.auditor().blocks_charged_for_values(file)?)
            * (self.fs.geometry.block_size / 512))
    }
}
