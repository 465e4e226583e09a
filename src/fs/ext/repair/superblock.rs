//! Mending the superblock: field by field, and at last its state.

use super::Mender;
use crate::base::record::Field;
use crate::base::{BlockNo, Result, Role, Run, if_sound};
use crate::fs::Fix;
use crate::fs::ext::Ext;
use crate::fs::ext::audit::flaws::Flaw;
use crate::fs::ext::records::features::{FLEX_BG, Feature, Features, MMP};
use crate::fs::ext::records::geometry::{Geometry, OLD_FIRST_INODE, OLD_INODE_SIZE};
use crate::fs::ext::records::{checksum, inode, mmp, superblock};

messages! {
    enum Done {
        Rewritten => "wrote the superblock anew, with the numbers that agree with one another";
        RewrittenWithout { features: Features }
            => "wrote the superblock anew, with the numbers that agree with one another and without \
                the unknown features {}", features.names().join(", ");
        Copied => "copied the superblock there again, since that fits the disk";
        Set { field: &'static str, value: u64 } => "set {field} to {value}, which is always safe";
        Dropped { feature: String } => "turned {feature} off, which no file depends on";
        Added { feature: String } => "turned {feature} on, which changes no file";
        Upgraded => "made it revision 1, which is the first to have features";
        NewMmp => "wrote the block anew, as that of a disk which is not mounted";
        Clean => "marked it as clean, since it has now been checked";
        Totals => "set the totals from the groups' counts";
    }
}

impl Mender {
    /// Writes back the superblock as it was understood on opening, when it is damaged and has no
    /// backup.
    pub(super) fn rewrite_superblock(&self) -> Result<Fix> {
        self.fs.edit_superblock(|record| record.copy_from_slice(&self.fs.geometry.superblock))?;

        // In a superblock that is known to be damaged, a flag that means nothing is damage too.
        let unknown = self.fs.geometry.features.unknown_to_repair();
        if unknown == Features::default() {
            return Ok(Fix::new(Done::Rewritten));
        }
        self.drop_feature(Feature::Compatible(unknown.compatible))?;
        Ok(Fix::new(Done::RewrittenWithout { features: unknown }))
    }

    /// Turns `flex_bg` back on, if that alone makes every group's layout valid.
    pub(super) fn restore_flex_groups(&self) -> Result<Option<Fix>> {
        let geometry = self.fs.current_geometry()?;
        if geometry.has(FLEX_BG) || superblock::LOG_FLEX.get(&geometry.superblock) == 0 {
            return Ok(None);
        }
        let features = geometry.features.with(&[FLEX_BG]);
        let flexible = Ext::new(self.fs.volume.clone(), Geometry { features, ..geometry });
        if_sound(flexible.check_layout())?.map(|()| self.add_feature(FLEX_BG)).transpose()
    }

    /// Copies the primary superblock to a group. `None` while a file still has that block.
    pub(super) fn rewrite_backup(&self, group: u32) -> Result<Option<Fix>> {
        let block = self.fs.geometry.superblock_block(group);
        if self.blocks_of_files(Some(inode::BAD_BLOCKS))?.overlaps(&Run::from(block).range()) {
            return Ok(None);
        }
        let mut copy = self.fs.read_superblock(0)?;
        superblock::GROUP.set(&mut copy, group.min(0xffff).into());
        checksum::seal_superblock(&mut copy);
        self.fs.volume.write(block, &copy, Role::Superblock)?;
        Ok(Some(Fix::new(Done::Copied)))
    }

    /// Resets to a safe value a superblock field that the disk can be read without.
    pub(super) fn reset_field(&self, name: &str) -> Result<Option<Fix>> {
        use superblock as s;

        let geometry = &self.fs.geometry;
        if name == s::MMP_BLOCK.name {
            self.set_field(s::MMP_BLOCK, 0)?;
            return self.drop_feature(MMP).map(Some);
        }
        let cluster_bytes = geometry.cluster_blocks * geometry.block_size;
        let descriptor_blocks = geometry.groups.div_ceil(geometry.descriptors_per_block());
        let safe_values = [
            (s::CLUSTERS_PER_GROUP, geometry.blocks_per_group / geometry.cluster_blocks),
            (s::LOG_CLUSTER_SIZE, (cluster_bytes / 1024).ilog2().into()),
            (s::LEAST_EXTRA, inode::EXTRA_BYTES),
            (s::WANTED_EXTRA, inode::EXTRA_BYTES),
            (s::RESERVED_BLOCKS, geometry.blocks / 20),
            (s::RESERVED_BLOCKS_HIGH, 0),
            (s::FIRST_META_GROUP, descriptor_blocks.into()),
            (s::LAST_ORPHAN, 0),
            (s::ORPHAN_FILE, 0),
            (s::USER_QUOTA, 0),
            (s::GROUP_QUOTA, 0),
            (s::PROJECT_QUOTA, 0),
            (s::ENCODING, s::UTF_8),
            (s::CHECKSUM_TYPE, 1),
            (s::LOG_FLEX, if geometry.has(FLEX_BG) { 4 } else { 0 }),
            (s::DESCRIPTOR_SIZE, geometry.descriptor_size as u64),
        ];
        let Some((field, value)) = safe_values.into_iter().find(|(field, _)| field.name == name)
        else {
            return Ok(None);
        };
        self.set_field(field, value)?;
        Ok(Some(Fix::new(Done::Set { field: field.name, value })))
    }

    pub(in crate::fs::ext) fn set_field(&self, field: Field, value: u64) -> Result<()> {
        self.fs.edit_superblock(|record| field.set(record, value))
    }

    pub(in crate::fs::ext) fn drop_feature(&self, feature: Feature) -> Result<Fix> {
        self.fs.edit_superblock(|record| {
            superblock::set_features(record, superblock::features(record).without(&[feature]));
        })?;
        Ok(Fix::new(Done::Dropped { feature: feature.name() }))
    }

    pub(super) fn add_feature(&self, feature: Feature) -> Result<Fix> {
        self.fs.require_feature(feature)?;
        Ok(Fix::new(Done::Added { feature: feature.name() }))
    }

    pub(super) fn upgrade_revision(&self) -> Result<Fix> {
        self.fs.edit_superblock(|record| {
            superblock::REVISION.set(record, 1);
            superblock::FIRST_INODE.set(record, OLD_FIRST_INODE);
            superblock::INODE_SIZE.set(record, OLD_INODE_SIZE);
        })?;
        Ok(Fix::new(Done::Upgraded))
    }

    /// Rewrites the multiple-mount protection block. If anything else has that block, the
    /// superblock is wrong, and the feature is turned off instead.
    pub(super) fn rewrite_mmp(&self, block: BlockNo) -> Result<Option<Fix>> {
        let run = Run::from(block);
        let owners = self.fs.own_blocks()?.into_iter().filter(|(own, _)| own.overlaps(run));
        if owners.count() > 1 || self.blocks_of_files(None)?.overlaps(&run.range()) {
            return self.reset_field(superblock::MMP_BLOCK.name);
        }

        self.fs.volume.initialise(block, Role::Reserved, |bytes| {
            mmp::SIGNATURE.set(bytes, mmp::MAGIC);
            mmp::SEQUENCE.set(bytes, mmp::UNMOUNTED);
            mmp::seal(self.fs.geometry.checksums, bytes);
        })?;
        Ok(Some(Fix::new(Done::NewMmp)))
    }

    /// Marks the superblock clean, or renews its totals, once the disk is known to be consistent.
    pub(super) fn settle_superblock(&self, flaw: &Flaw) -> Result<Option<Fix>> {
        match flaw {
            Flaw::MarkedErrors | Flaw::NotClean => {
                let now = self.fs.now().seconds.clamp(0, u32::MAX.into()) as u64;
                self.fs.edit_superblock(|record| {
                    superblock::STATE.set(record, superblock::CLEAN);
                    superblock::CHECK_TIME.set(record, now);
                    superblock::MOUNTS.set(record, 0);
                })?;
                Ok(Some(Fix::new(Done::Clean)))
            }
            Flaw::Total { .. } => {
                self.fs.journaling().renew_totals()?;
                Ok(Some(Fix::new(Done::Totals)))
            }
            _ => Ok(None),
        }
    }
}
