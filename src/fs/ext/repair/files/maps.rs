//! Writing a whole block map from a list of extents.

use crate::fs::ext::repair::Mender;
use rangemap::RangeSet;

use super::fixes::Done;
use super::inodes::MAPPING_FLAGS;
use super::survey::Survey;
use crate::base::{BlockNo, FileBlock, InodeNo, Result, Role, Run};
use crate::fs::ext::records::extent::{self, Entry, Extent, Root};
use crate::fs::ext::records::{attribute, inode};
use crate::fs::{FileSystem, FileType, Fix, Inode, Inspect, disk_full};

/// Hands out the blocks for a new map: first those of the old one.
struct Builder<'a> {
    mender: &'a Mender,
    file: &'a Inode,
    extents: &'a [Extent],
    spare: Vec<BlockNo>,
}

impl Mender {
    pub(in crate::fs::ext::repair) fn cut_broken_map(&self, file: &Inode) -> Result<Fix> {
        let mut survey = self.survey_map(file)?;
        let has_pointers_instead = inode::has_flag(file, inode::EXTENTS)
            && !extent::has_magic(inode::BLOCK.bytes(&file.raw))
            && self.has_sound_pointers(file)?;
        if has_pointers_instead {
            return Ok(Fix::new(self.clear_flag(file.number, inode::EXTENTS)?));
        }

        let misplaced = self.misplaced_clusters(&survey.extents);
        self.move_clusters(file, &mut survey, &misplaced)?;
        self.store_map(file, &survey.extents, survey.nodes)?;
        Ok(match survey.lost {
            Some(first) => Fix::altering(file.number, Done::MapCut { first }),
            None => Fix::new(Done::MapRebuilt),
        })
    }

    /// Whether `i_block`, read as pointers, accounts for just the space that the inode counts.
    fn has_sound_pointers(&self, file: &Inode) -> Result<bool> {
        let other = self.seen_as(file, FileType::File, 0);
        let survey = self.survey_map(&other)?;
        let is_whole = survey.lost.is_none() && !survey.extents.is_empty();
        Ok(is_whole && file.sectors == Some(self.sectors_needed(&other, &survey)?))
    }

    /// With `bigalloc`, each cluster of a file must lie in one cluster of the disk, block for block.
    /// Returns the file's clusters that do not.
    fn misplaced_clusters(&self, extents: &[Extent]) -> RangeSet<u64> {
        let size = self.fs.geometry.cluster_blocks;
        let mut misplaced = RangeSet::new();
        let mut last = None;
        for extent in extents {
            if !extent.suits_clusters(last, size) {
                misplaced.insert(extent.first.0 / size..extent.end().0.div_ceil(size));
            }
            last = Some(*extent);
        }
        misplaced
    }

    /// Copies these clusters of a file to new ones. Without `bigalloc`, a cluster is a block.
    pub(super) fn move_clusters(
        &self,
        file: &Inode,
        survey: &mut Survey,
        clusters: &RangeSet<u64>,
    ) -> Result<()> {
        let size = self.fs.geometry.cluster_blocks;
        let moving: RangeSet<u64> =
            clusters.iter().map(|range| range.start * size..range.end * size).collect();
        let mut last_cluster = None;
        let mut home = self.home_of(file.number);
        let mut moved = Vec::new();

        for extent in &survey.extents {
            let blocks = extent.first.0..extent.end().0;
            for gap in moving.gaps(&blocks) {
                moved.extend(extent.part(FileBlock(gap.start)..FileBlock(gap.end)));
            }
            let wanted = moving.overlapping(&blocks);
            for index in wanted.flat_map(|run| run.start.max(blocks.start)..run.end.min(blocks.end))
            {
                // The blocks come in order, so those of one cluster follow one another.
                if last_cluster.replace(index / size) != Some(index / size) {
                    home = self.take_cluster(home, &survey.extents)?;
                }
                let (from, to) = (index - blocks.start, home + index % size);
                let bytes = self.fs.volume.block(extent.run.start + from, file.role())?;
                self.fs.volume.write(to, &bytes, file.role())?;
                moved.push(Extent { first: FileBlock(index), run: to.into(), ..*extent });
            }
        }

        moved.sort_by_key(|extent| extent.first);
        moved.dedup_by(|next, last| last.absorb(*next));
        survey.extents = moved;
        Ok(())
    }

    /// Allocates a cluster, and returns its first block. The bitmap may be wrong, so this passes
    /// over those that have an owner, and those in `salvaged`, which are about to have one.
    pub(super) fn take_cluster(&self, goal: BlockNo, salvaged: &[Extent]) -> Result<BlockNo> {
        let owned = self.owned_blocks()?;
        loop {
            let start = self.fs.allocate_blocks(goal, 1)?.ok_or_else(disk_full)?.start;
            let cluster = Run::new(start, self.fs.geometry.cluster_blocks);
            let is_salvaged = salvaged.iter().any(|extent| extent.run.overlaps(cluster));
            if !is_salvaged && !owned.overlaps(&cluster.range()) {
                return Ok(start);
            }
        }
    }

    /// Frees a cluster that one file alone had, if the bitmap agrees that it is taken.
    pub(super) fn give_back(&self, block: BlockNo) -> Result<()> {
        if self.fs.marked_blocks(block.into())?.contains(&block.0) {
            self.fs.free_blocks(block.into())?;
        }
        Ok(())
    }

    /// Gives a file a map of its own kind that has just these extents. `spare` are blocks that the
    /// map may use. Those that it does not need are freed.
    pub(super) fn store_map(
        &self,
        file: &Inode,
        extents: &[Extent],
        mut spare: Vec<BlockNo>,
    ) -> Result<()> {
        let cluster = self.fs.geometry.cluster_blocks;
        let data: RangeSet<u64> =
            extents.iter().map(|extent| self.fs.rules.space.whole_clusters(extent.run)).collect();
        spare.retain(|block| !data.contains(&block.0));
        spare.sort_unstable_by(|a, b| b.cmp(a));
        spare.dedup_by_key(|block| block.0 / cluster);

        let mut builder = Builder { mender: self, file, extents, spare };
        let root =
            if inode::has_flag(file, inode::EXTENTS) || self.fs.auditor().must_have_extents(file) {
                self.change_flags(file.number, 0, inode::EXTENTS)?;
                builder.extent_tree()?
            } else {
                builder.pointer_tree()?
            };
        for block in builder.spare {
            self.give_back(block)?;
        }
        self.fs.edit_inode(file.number, |record| inode::BLOCK.set_bytes(record, &root))?;
        self.fs.directories().forget_names(file.number);
        self.recount_blocks(file.number).map(drop)
    }

    /// Makes these bytes, which were kept in the inode, the whole of a file with a block map.
    pub(super) fn move_to_block(&self, file: &Inode, bytes: &[u8]) -> Result<()> {
        let number = file.number;
        let was_inline = self.has_inline_value(file);
        self.fs.edit_inode(number, |record| {
            inode::FLAGS.set(record, inode::FLAGS.get(record) & !MAPPING_FLAGS);
            inode::set_size(record, bytes.len() as u64);
            self.fs.start_map(record);
            if was_inline { attribute::set_inline_value(number, record, None) } else { Ok(true) }
        })??;

        let mut extents = Vec::new();
        if !bytes.is_empty() {
            let block = self.take_cluster(self.home_of(number), &[])?;
            self.fs.volume.write(block, bytes, file.role())?;
            extents.push(Extent { first: FileBlock(0), run: block.into(), is_unwritten: false });
        }
        self.store_map(&self.fs.fetch_inode(number)?, &extents, Vec::new())
    }

    /// The start of an inode's group.
    pub(super) fn home_of(&self, number: InodeNo) -> BlockNo {
        let group = self.fs.geometry.group_of_inode(number).map_or(0, |(group, _)| group);
        self.fs.geometry.group_blocks(group).start
    }
}

impl Builder<'_> {
    fn write_node(&mut self, role: Role, fill: impl FnOnce(&mut [u8])) -> Result<BlockNo> {
        let block = match self.spare.pop() {
            Some(block) => block,
            None => {
                self.mender.take_cluster(self.mender.home_of(self.file.number), self.extents)?
            }
        };
        self.mender.fs.volume.initialise(block, role, fill)?;
        Ok(block)
    }

    /// Each level is built from the one below, until one fits in the inode.
    fn extent_tree(&mut self) -> Result<Root> {
        let (geometry, number) = (&self.mender.fs.geometry, self.file.number);
        let seed = geometry.checksums.inode_seed(number, &self.file.raw);
        let room = extent::room_in(geometry.block_size as usize);

        let mut root = extent::EMPTY_ROOT;
        let mut entries: Vec<Entry> = self.extents.iter().map(|extent| extent.encode()).collect();
        let mut height = 0;
        while entries.len() > extent::room_in(root.len()) {
            let mut pointers = Vec::new();
            for node in entries.chunks(room) {
                let fill = |bytes: &mut [u8]| extent::encode_node(bytes, height, node, seed);
                let block = self.write_node(Role::ExtentNode(number), fill)?;
                pointers.push(extent::pointer(extent::first_block(&node[0]), block));
            }
            entries = pointers;
            height += 1;
        }
        extent::encode_node(&mut root, height, &entries, None);
        Ok(root)
    }

    fn pointer_tree(&mut self) -> Result<Root> {
        let mut root = [0; size_of::<Root>()];
        let mut first = FileBlock(0);
        for (slot, level) in inode::SHAPE.levels.iter().enumerate() {
            inode::SHAPE.slot(slot).set(&mut root, self.pointer_to(first, *level)?.0);
            first = first + self.mender.fs.pointer_span(*level);
        }
        Ok(root)
    }

    /// The pointer of this level that covers the file from `first`, with all below it written.
    fn pointer_to(&mut self, first: FileBlock, level: u8) -> Result<BlockNo> {
        let next = self.extents.get(self.extents.partition_point(|extent| extent.end() <= first));
        let Some(part) =
            next.and_then(|next| next.part(first..first + self.mender.fs.pointer_span(level)))
        else {
            return Ok(BlockNo(0));
        };
        if level == 0 {
            return Ok(part.run.start);
        }

        let mut node = vec![0; self.mender.fs.geometry.block_size as usize];
        for slot in 0..self.mender.fs.pointer_span(1) {
            let below =
                self.pointer_to(first + slot * self.mender.fs.pointer_span(level - 1), level - 1)?;
            inode::SHAPE.slot(slot as usize).set(&mut node, below.0);
        }
        let role = Role::Indirect(self.file.number, level);
        self.write_node(role, |bytes| bytes.copy_from_slice(&node))
    }
}
