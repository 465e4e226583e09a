//! What `inode`, `info` and `groups` say.

use super::{Fault, Inspector};
use crate::base::clock::Time;
use crate::base::record::flag_names;
use crate::base::{BlockNo, InodeNo, Result, Run, text};
use crate::fs::common::views;
use crate::fs::ext::records::descriptor::{self, BLOCKS_UNINITIALISED, INODES_UNINITIALISED};
use crate::fs::ext::records::inode::{self, Mapping};
use crate::fs::ext::records::{features, superblock};
use crate::fs::{Fact, FileSystem, Grid, Inode, Inspect, StepKind, Value, WHOLE_FILE};

const GROUP_COLUMNS: &[&str] = &[
    "Group",
    "First block",
    "Block bitmap",
    "Inode bitmap",
    "Inode table",
    "Free blocks",
    "Free inodes",
    "Dirs",
    "Notes",
];

impl Inspector<'_> {
    pub(super) fn describe_inode(&self, number: InodeNo, record: &[u8]) -> Vec<Fact> {
        let file = self.fs.decode_inode(number, record);
        let time = |time: Option<Time>| Value::Time(time.unwrap_or_default().seconds);
        let attributes = inode::attribute_block(self.fs.geometry.features, record);
        let mut facts = vec![
            views::mode_fact(inode::MODE.get(record), file.kind),
            Fact::new("Size", file.size),
            Fact::new("Blocks", file.sectors),
            views::owner_fact(file.uid.unwrap_or(0).into(), file.gid.unwrap_or(0).into()),
            Fact::new("Links", inode::LINKS.get(record)),
            // Course handouts give i_ctime this label, though it is the time of the last change.
            Fact::new("Created", time(file.changed)),
            Fact::new("Last access", time(file.accessed)),
            Fact::new("Last modification", time(file.modified)),
            Fact::new("Deleted", Value::Time(inode::DTIME.get_u32(record).into())),
            Fact::new("Flags", format!("{:08x}", inode::FLAGS.get(record))),
            Fact::new("File version", inode::GENERATION.get(record)),
            Fact::new("ACL block", attributes.map_or(0, |block| block.0)),
        ];

        if inode::mapping(&file) == Mapping::Extents {
            facts.extend(self.describe_extent_root(&file));
        } else if inode::has_flag(&file, inode::INLINE) {
            facts.push(Fact::new("Inline data", "in i_block, then the attribute system.data"));
        } else {
            let pointers = inode::BLOCK.values(record);
            facts.extend(views::pointer_facts("Direct blocks", &pointers[..12]));
            facts.push(Fact::new("Single indirect block", pointers[12]));
            facts.push(Fact::new("Double indirect block", pointers[13]));
            facts.push(Fact::new("Triple indirect block", pointers[14]));
        }
        facts
    }

    /// The root's own entries. `blocks` shows the whole tree, damage included.
    fn describe_extent_root(&self, file: &Inode) -> Vec<Fact> {
        let mut facts = vec![Fact::new("Extent tree", "")];
        let _ = self.fs.walk(file, WHOLE_FILE, &mut |step| {
            if step.depth > 0 {
                return Ok(());
            }
            let (blocks, run) = (step.span().label(), Run::new(step.block, step.count).label());
            let meaning = match &step.kind {
                StepKind::Index(_) => {
                    format!("from file block {}, node in block {}", step.first, step.block)
                }
                StepKind::Broken(why) => why.to_string(),
                StepKind::Unwritten => format!("file {blocks} in {run}, unwritten"),
                StepKind::Data | StepKind::Hole | StepKind::Packed(_) => {
                    format!("file {blocks} in {run}")
                }
            };
            facts.push(Fact::new(step.slot.to_string(), meaning));
            Ok(())
        });
        facts
    }

    pub(super) fn describe_geometry(&self) -> Vec<Fact> {
        let geometry = &self.fs.geometry;
        let label = text::until_nul(superblock::LABEL.bytes(&geometry.superblock));
        let label = if label.is_empty() { Value::Absent } else { Value::Name(label.to_vec()) };

        let mut facts = Vec::new();
        if geometry.has(features::BIGALLOC) {
            facts.push(Fact::new("Cluster size", geometry.cluster_blocks * geometry.block_size));
        }
        facts.extend([
            Fact::new("Inode size", geometry.inode_size as u64),
            Fact::new("Groups", u64::from(geometry.groups)),
            Fact::new("Label", label),
            Fact::new("UUID", text::uuid(superblock::UUID.bytes(&geometry.superblock))),
            Fact::new("Features", geometry.features.names().join(" ")),
        ]);
        facts
    }

    pub(super) fn describe_groups(&self) -> Result<Grid> {
        self.describe_table(&|number| self.fs.geometry.descriptor_place(number).0)
    }

    /// Describes the groups from the backup descriptors in `group`, and returns that copy's blocks.
    pub(super) fn describe_backup(&self, group: u32) -> Result<(Grid, Run)> {
        let geometry = &self.fs.geometry;
        self.fs.superblock(Some(group))?;
        let per_block = geometry.descriptors_per_block();
        let blocks = u64::from(geometry.groups.div_ceil(per_block));
        ensure!(blocks <= geometry.leading_descriptor_blocks(), Fault::NoTable { group });

        let start = geometry.block_after_superblock(group);
        let grid = self.describe_table(&|number| start + u64::from(number / per_block))?;
        Ok((grid, Run::new(start, blocks)))
    }

    /// `holder` gives the block that has a group's descriptor.
    fn describe_table(&self, holder: &dyn Fn(u32) -> BlockNo) -> Result<Grid> {
        let mut rows = Vec::new();
        for number in 0..self.fs.geometry.groups {
            let group = self.fs.raw_group_in(holder(number), number)?;
            let unwritten = group.flags & (INODES_UNINITIALISED | BLOCKS_UNINITIALISED);
            let mut remarks = flag_names(unwritten, descriptor::FLAG_NAMES);
            if self.fs.geometry.has_superblock(number) {
                remarks.push("super".into());
            }
            if !group.is_intact {
                remarks.push("bad_checksum".into());
            }

            rows.push(vec![
                u64::from(number).into(),
                self.fs.geometry.group_blocks(number).start.0.into(),
                group.block_bitmap.0.into(),
                group.inode_bitmap.0.into(),
                group.inode_table.start.0.into(),
                group.free_clusters.into(),
                group.free_inodes.into(),
                group.directories.into(),
                remarks.join(" ").into(),
            ]);
        }
        Ok(Grid { columns: GROUP_COLUMNS, rows })
    }
}
