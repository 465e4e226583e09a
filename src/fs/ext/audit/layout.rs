//! Checking the file system's own blocks: the descriptors, the block of multiple-mount protection,
//! and that none of those that matter is listed as bad.

use std::collections::BTreeMap;

use super::Auditor;
use rangemap::RangeSet;

use super::flaws::Flaw;
use crate::base::numbers::overlap;
use crate::base::{BlockNo, Result, Role, Run};
use crate::fs::ext::Ext;
use crate::fs::ext::records::features::MMP;
use crate::fs::ext::records::geometry::Fault;
use crate::fs::ext::records::{mmp, superblock};
use crate::fs::{Code, FileSystem, Findings, Inode, Unknown, WHOLE_FILE};

impl Auditor<'_> {
    /// Returns whether every descriptor can be followed.
    pub(super) fn audit_descriptors(&self, findings: &mut Findings) -> Result<bool> {
        let mut is_sound = true;
        for group in 0..self.fs.geometry.groups {
            is_sound &=
                findings.damage(Code::Group, None, self.fs.check_group_layout(group))?.is_some();
            if self.fs.geometry.source_group == 0 && self.fs.group(group).is_ok() {
                self.audit_lazy_marks(group, findings)?;
            }
        }
        if is_sound && !self.fs.groups_in_conflict()?.is_empty() {
            findings.damage(Code::Group, None, self.fs.check_structures_apart())?;
        }

        // The last group may be short, and only a written bitmap marks the blocks that it lacks.
        let group = self.fs.geometry.groups - 1;
        if self.fs.raw_group(group).is_ok_and(|last| !last.has_block_bitmap()) {
            findings.error(Code::Group, Flaw::LastUninitialised { group });
        }
        Ok(is_sound)
    }

    /// The same disk, read through its damaged descriptors as far as they are credible.
    pub(in crate::fs::ext) fn past_damaged_groups(&self) -> Result<(Ext, Unknown)> {
        let geometry = self.fs.current_geometry()?;
        let mut damaged_groups = BTreeMap::new();
        let mut unknown = Unknown::default();
        for group in 0..self.fs.geometry.groups {
            if self.fs.check_group_layout(group).is_ok() {
                continue;
            }
            let lost = self.fs.find_lost_tables(group)?;
            damaged_groups.insert(group, lost);

            if lost.block_bitmap {
                unknown.marks.insert(self.fs.geometry.group_blocks(group).range());
            }
            if lost.inode_table {
                let first = self.fs.geometry.first_inode_of(group);
                unknown.inodes.insert(first..first + u64::from(self.fs.geometry.inodes_per_group));
            }
            unknown.has_owners |= lost.block_bitmap || lost.inode_bitmap || lost.inode_table;
        }

        let fs = Ext { damaged_groups, ..Ext::new(self.fs.volume.clone(), geometry) };
        Ok((fs, unknown))
    }

    pub(super) fn audit_mmp(&self, findings: &mut Findings) -> Result<()> {
        let geometry = &self.fs.geometry;
        if !geometry.has(MMP) {
            return Ok(());
        }
        let block = BlockNo(superblock::MMP_BLOCK.get(&geometry.superblock));
        if block <= geometry.superblock_block(0) || block.0 >= geometry.blocks {
            let field = superblock::MMP_BLOCK.name;
            findings.error(Code::Mmp, Fault::Impossible { field, value: block.0 });
            return Ok(());
        }

        let bytes = self.fs.volume.block(block, Role::Reserved)?;
        if mmp::SIGNATURE.get(&bytes) != mmp::MAGIC {
            findings.error(Code::Mmp, Flaw::NotMmp { block });
        } else if !mmp::is_intact(geometry.checksums, &bytes) {
            findings.error(Code::Mmp, Flaw::MmpChecksum { block });
        } else if mmp::SEQUENCE.get(&bytes) != mmp::UNMOUNTED {
            findings.note(Code::Mmp, Flaw::MmpClaimed);
        }
        Ok(())
    }

    /// `list` is the inode that holds the bad blocks. One of them may fall on a backup, which
    /// nothing reads, but not on a structure that is in use.
    pub(super) fn audit_bad_blocks(&self, list: &Inode, findings: &mut Findings) -> Result<()> {
        let mut bad = RangeSet::new();
        self.fs.walk(list, WHOLE_FILE, &mut |step| {
            if let Some(run) = step.run().filter(|_| step.is_data()) {
                bad.insert(run.range());
            }
            Ok(())
        })?;
        if bad.is_empty() {
            return Ok(());
        }

        for (own, role) in self.vital_blocks()? {
            for blocks in bad.overlapping(own.range()) {
                let run = Run::from(overlap(blocks, &own.range()));
                findings.error(Code::BadBlock, Flaw::BadStructure { run, role });
            }
        }
        Ok(())
    }

    /// The file system's own blocks, without the backups.
    pub(in crate::fs::ext) fn vital_blocks(&self) -> Result<Vec<(Run, Role)>> {
        let mut parts = self.fs.own_blocks()?;
        parts.retain(|(own, role)| match role {
            Role::BlockBitmap(_) | Role::InodeBitmap(_) | Role::InodeTable(_) => true,
            Role::Superblock | Role::Descriptors => {
                own.count > 0 && self.fs.geometry.group_of_block(own.start) == 0
            }
            _ => false,
        });
        Ok(parts)
    }
}
