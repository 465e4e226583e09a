//! Giving a file its own copy of each block that something else has too.

use crate::fs::ext::repair::Mender;
use rangemap::RangeSet;

use super::survey::Survey;
use crate::base::{BlockNo, FileBlock, Result, Role, Run};
use crate::fs::ext::records::features::RESIZE_INODE;
use crate::fs::ext::records::inode::{self, RESIZE_SLOT};
use crate::fs::{Audit, Contested, FileSystem, FileType, Inode, WHOLE_FILE};

impl Mender {
    pub(in crate::fs::ext::repair) fn copy_shared_blocks(
        &self,
        file: &Inode,
        contested: &mut Contested,
    ) -> Result<bool> {
        if !file.in_use && file.number != inode::BAD_BLOCKS {
            return Ok(false);
        }
        if file.number == inode::RESIZE && self.fs.geometry.has(RESIZE_INODE) {
            return self.copy_resize_block(file, contested);
        }
        let has_copied_map = self.copy_shared_in_map(file, contested)?;
        Ok(self.copy_attribute_block(file, contested)? || has_copied_map)
    }

    fn cluster_of(&self, block: BlockNo) -> Run {
        self.fs.rules.space.whole_clusters(block.into()).into()
    }

    fn copy_shared_in_map(&self, file: &Inode, contested: &mut Contested) -> Result<bool> {
        let mut is_involved = false;
        let walked = self.fs.walk(file, WHOLE_FILE, &mut |step| {
            let clusters = step.run().map(|run| self.fs.rules.space.whole_clusters(run));
            is_involved |= clusters.is_some_and(|blocks| contested.blocks.overlaps(&blocks));
            Ok(())
        });
        if walked.is_ok() && !is_involved {
            return Ok(false);
        }

        let mut survey = self.survey_map(file)?;
        let mut taken = self.clusters_taken(file, &survey, contested);
        let must_rewrite = !taken.is_empty()
            || survey.lost.is_some()
            || survey.nodes.iter().any(|node| contested.must_copy(self.cluster_of(*node)));
        if !must_rewrite {
            return Ok(false);
        }

        self.drop_taken_past_end(file, &mut survey, &mut taken);
        let needed: u64 = taken.iter().map(|range| range.end - range.start).sum();
        let room = self.fs.count_free()?.free_blocks / self.fs.geometry.cluster_blocks;
        if contested.may_go_without && needed > room {
            contested.gone_without.push(file.number);
            self.drop_taken_from(0, &mut survey, &mut taken);
        }
        self.move_clusters(file, &mut survey, &taken)?;
        // Do not reuse a contested node: its other owner has yet to copy it.
        survey.nodes.retain(|node| !contested.blocks.overlaps(&self.cluster_of(*node).range()));
        self.store_map(file, &survey.extents, survey.nodes)?;
        contested.cut.extend(survey.lost.map(|_| file.number));
        Ok(true)
    }

    /// The clusters of a file, by their place in it, whose blocks another has kept.
    fn clusters_taken(
        &self,
        file: &Inode,
        survey: &Survey,
        contested: &mut Contested,
    ) -> RangeSet<u64> {
        let size = self.fs.geometry.cluster_blocks;
        let mut taken = RangeSet::new();
        let mut last_asked = None;
        for extent in &survey.extents {
            if !contested.blocks.overlaps(&self.fs.rules.space.whole_clusters(extent.run)) {
                continue;
            }
            for (index, block) in (extent.first.0..).zip(extent.run.range()) {
                let (own, cluster) = (index / size, self.cluster_of(BlockNo(block)));
                let is_new = last_asked.replace((own, cluster)) != Some((own, cluster));
                if is_new && contested.must_copy(cluster) && !self.fs.may_overlap(file) {
                    taken.insert(own..own + 1);
                }
            }
        }
        taken
    }

    /// Drops the shared clusters past a file's end, which cannot be read and are not worth copying.
    fn drop_taken_past_end(&self, file: &Inode, survey: &mut Survey, taken: &mut RangeSet<u64>) {
        if file.kind != FileType::File || file.reserved || inode::has_flag(file, inode::VERITY) {
            return;
        }
        let cluster_size = self.fs.geometry.block_size * self.fs.geometry.cluster_blocks;
        self.drop_taken_from(file.size.div_ceil(cluster_size), survey, taken);
    }

    /// Takes out of a file those of the `taken` clusters that are at or after its cluster `end`.
    fn drop_taken_from(&self, end: u64, survey: &mut Survey, taken: &mut RangeSet<u64>) {
        let size = self.fs.geometry.cluster_blocks;
        let mut dropped: RangeSet<u64> =
            taken.iter().map(|range| range.start * size..range.end * size).collect();
        if end > 0 {
            dropped.remove(0..end * size);
        }
        taken.remove(end..u64::MAX);

        for extent in std::mem::take(&mut survey.extents) {
            for kept in dropped.gaps(&(extent.first.0..extent.end().0)) {
                survey.extents.extend(extent.part(FileBlock(kept.start)..FileBlock(kept.end)));
            }
        }
    }

    /// Gives a file its own copy of a contested attribute block. One that holds no attributes is
    /// not copied, since the file is about to lose it.
    fn copy_attribute_block(&self, file: &Inode, contested: &mut Contested) -> Result<bool> {
        let block = inode::attribute_block(self.fs.geometry.features, &file.raw);
        if !block.is_some_and(|block| contested.blocks.contains(&block.0)) {
            return Ok(false);
        }
        let Some((block, mut bytes)) = self.real_attribute_block(file)? else { return Ok(false) };
        if !contested.must_copy(self.cluster_of(block)) {
            return Ok(false);
        }

        let copy = self.take_cluster(block, &[])?;
        self.fs.xattrs().seal_attribute_block(copy, &mut bytes);
        self.fs.volume.write(copy, &bytes, Role::Attributes(file.number))?;
        self.point_at_attributes(file.number, copy)?;
        Ok(true)
    }

    /// The resize inode has one block of its own. Those below it are part of the layout.
    fn copy_resize_block(&self, file: &Inode, contested: &mut Contested) -> Result<bool> {
        let pointer = inode::BLOCK.at(RESIZE_SLOT);
        let block = BlockNo(pointer.get(&file.raw));
        if !contested.must_copy(self.cluster_of(block)) {
            return Ok(false);
        }
        let (copy, role) = (self.take_cluster(block, &[])?, Role::Indirect(file.number, 2));
        self.fs.volume.write(copy, &self.fs.volume.block(block, role)?, role)?;
        self.fs.edit_inode(file.number, |record| pointer.set(record, copy.0))?;
        Ok(true)
    }
}
