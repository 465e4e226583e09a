//! Bringing a file back where it lies: its record and its map are put back as they were.

use super::{Spared, Undeleter};
use rangemap::RangeSet;

use crate::base::{InodeNo, Result, Role};
use crate::fs::ext::policy::Effect;
use crate::fs::ext::records::extent::{self, header};
use crate::fs::ext::records::inode::{self, Mapping};
use crate::fs::{Inspect, Name, Remnant, Rescue};

impl Undeleter<'_> {
    fn is_vacant(&self, number: InodeNo) -> Result<bool> {
        let links = self.fs.with_record(number, |record, _| Ok(inode::LINKS.get(record)))?;
        Ok(links == 0 && !self.fs.journaling().is_orphan(number))
    }

    pub(super) fn revive_file(&self, file: &Remnant, at: Name) -> Result<InodeNo> {
        self.fs.policy().check_flags_allow(at.directory, Effect::Adds)?;

        // The file gets its old inode back if that is being held for it, and otherwise a new one.
        let mut number = file.inode.number;
        if !self.fs.spared.borrow_mut().held.remove(&number) {
            number = self
                .fs
                .allocate_inode_near(self.fs.geometry.group_of_inode(at.directory)?.0, false)?;
            self.fs.check_unused(number)?;
        }

        let mut old = file.record.clone();
        inode::LINKS.set(&mut old, 1);
        inode::DTIME.set(&mut old, 0);
        inode::CHANGED.set(&mut old, self.fs.now());
        if inode::attribute_block(self.fs.geometry.features, &old).is_some() {
            let cluster = self.fs.geometry.cluster_blocks * self.fs.geometry.block_size / 512;
            let sectors = self.fs.sectors_of(&old) - cluster;
            let flags = inode::FLAGS.get(&old) & !inode::HUGE;
            for (field, value) in [
                (inode::SECTORS, sectors),
                (inode::SECTORS_HIGH, sectors >> 32),
                (inode::FLAGS, flags),
                (inode::ATTRIBUTES, 0),
                (inode::ATTRIBUTES_HIGH, 0),
            ] {
                field.set(&mut old, value);
            }
        }
        self.fs.edit_inode(number, |record| record.copy_from_slice(&old))?;

        // An extent block's checksum depends on the inode's number.
        let seed = self.fs.geometry.checksums.inode_seed(number, &old);
        for (block, bytes) in &file.map {
            if inode::mapping(&file.inode) == Mapping::Extents {
                self.fs.volume.modify(*block, Role::ExtentNode(number), |node| {
                    extent::encode_node(
                        node,
                        header::DEPTH.get(bytes),
                        extent::entries(bytes),
                        seed,
                    );
                })?;
            } else {
                let role = Role::Indirect(number, 1);
                self.fs.volume.modify(*block, role, |node| node.copy_from_slice(bytes))?;
            }
        }

        self.fs.directories().add_name(at, number, file.inode.kind)?;
        Ok(number)
    }

    /// Marks the inodes and blocks of deleted files as used while `work` runs.
    pub(super) fn while_holding(
        &self,
        rescue: &Rescue,
        work: &mut dyn FnMut() -> Result<()>,
    ) -> Result<()> {
        let Rescue { spared, rescued, directory } = rescue;
        let files = spared.iter().map(|file| file.inode.number).collect();
        let mut state = Spared { files, directory: Some(*directory), ..Spared::default() };
        for number in spared.iter().chain(rescued).map(|file| file.inode.number) {
            if self.is_vacant(number)? && !self.fs.inode_in_use(number)? {
                self.fs.mark_inode(number, true, false)?;
                state.held.insert(number);
            }
        }

        let mut blocks: RangeSet<u64> =
            spared.iter().flat_map(|file| &file.blocks).map(|run| run.range()).collect();
        for used in self.fs.marked_in_bitmaps((0..self.fs.geometry.blocks).into())? {
            blocks.remove(used);
        }
        for run in blocks.iter() {
            self.fs.claim_blocks(run.clone().into())?;
        }

        self.fs.spared.replace(state);
        let outcome = work();
        let held = self.fs.spared.take().held;
        outcome?;

        for number in held {
            self.fs.mark_inode(number, false, false)?;
        }
        blocks.into_iter().try_for_each(|run| self.fs.free_blocks(run.into()))
    }
}
