//! Changing the label and the UUID.
//!
//! The UUID seeds every checksum, unless the superblock stores the seed. Storing it is a feature
//! that older boot loaders do not know, so we renew the checksums instead wherever we can.

use std::rc::Rc;

use super::records::checksum::{self, Checksums, Crc};
use super::records::descriptor::wide;
use super::records::features::{CHECKSUM_SEED, EA_INODE, METADATA_CHECKSUM, STABLE_INODES};
use super::records::geometry::Geometry;
use super::records::{inode, superblock};
use super::rewrite::Rewriter;
use super::{Ext, Upkeep};
use crate::base::{Advice, InodeNo, Result, Role, is_zero, text};
use crate::fs::NewUuid;
use crate::fs::common::relocation::Relocation;
use crate::volume::{Mode, Seen, Snapshot, Volume};

errors! {
    enum Fault {
        Limit Label => "an ext label has at most 16 bytes, none of them zero";
        Unsupported Stable => "its UUID cannot change: with stable_inodes, encryption depends on it";
        Unsupported Hashed
            => "its UUID cannot change: with ea_inode and no metadata_csum, hashes depend on it";
        Corrupt Bitmap { group: u32 } [Advice::RunCheck]
            => "a bitmap of group {group} fails its checksum";
    }
}

messages! {
    enum Notice {
        SeedStored => "the hashes of ea_inode depend on the old UUID, so it now has metadata_csum_seed";
    }
}

impl Ext {
    pub(super) fn change_label(&self, label: &[u8]) -> Result<()> {
        ensure!(label.len() <= superblock::LABEL.width() && !label.contains(&0), Fault::Label);

        for group in (0..self.geometry.groups).filter(|group| self.geometry.has_superblock(*group))
        {
            let block = self.geometry.superblock_block(group);
            let place = self.geometry.superblock_bytes(block);

            // A new checksum must not make a damaged backup look sound.
            if Geometry::parse(&self.read_superblock(group)?).is_ok() {
                self.volume.modify(block, Role::Superblock, |bytes| {
                    superblock::LABEL.set_bytes(&mut bytes[place.clone()], label);
                    checksum::seal_superblock(&mut bytes[place]);
                })?;
            }
        }
        Ok(())
    }

    pub(super) fn change_uuid(&self, wanted: &NewUuid) -> Result<()> {
        let (geometry, environment) = (&self.geometry, self.volume.environment());
        let uuid = match wanted {
            NewUuid::Typed(typed) => text::parse_uuid(typed)?,
            NewUuid::Random => {
                environment.clock.uuid_after(superblock::UUID.bytes(&geometry.superblock))
            }
        };
        ensure!(!geometry.has(STABLE_INODES), Fault::Stable);

        if geometry.has(EA_INODE) && !geometry.has(CHECKSUM_SEED) {
            ensure!(geometry.has(METADATA_CHECKSUM), Fault::Hashed);
            let seed = Crc::seed_of(geometry.features, &geometry.superblock);
            self.edit_superblock(|record| superblock::CHECKSUM_SEED.set(record, seed.value()))?;
            self.require_feature(CHECKSUM_SEED)?;
            self.volume.notify(Notice::SeedStored);
        }
        self.edit_superblock(|record| superblock::UUID.set_bytes(record, &uuid))?;

        let mut new = Ext::new(self.volume.clone(), self.current_geometry()?);
        if new.geometry.checksums != geometry.checksums {
            let before = Rc::new(Snapshot(self.volume.clone(), Seen::BeforeCommand));
            let volume = Volume::new(before, geometry.block_size, Mode::ReadOnly, environment);
            let old = Ext::new(Rc::new(volume), geometry.clone());

            new.upkeep = Upkeep::LeftToCaller;
            for group in 0..geometry.groups {
                new.reseal_group(&old, group)?;
            }
            new = Rewriter::new(&old, &new, &Relocation::default()).run()?;
        }
        new.formatter().write_backups()
    }

    /// Renews the checksums of a group's descriptor, bitmaps and inodes.
    fn reseal_group(&self, old: &Ext, number: u32) -> Result<()> {
        self.edit_group(number, |_| {})?;
        let Checksums::Metadata(_) = self.geometry.checksums else { return Ok(()) };

        let group = old.group(number)?;
        for (is_written, which, map, free) in [
            (
                group.has_block_bitmap(),
                old.blocks_of(&group),
                old.block_bitmap(&group)?,
                wide::FREE_BLOCKS,
            ),
            (
                group.has_inode_bitmap(),
                old.inodes_of(&group),
                old.inode_bitmap(&group)?,
                wide::FREE_INODES,
            ),
        ] {
            if is_written {
                ensure!(old.bitmap_is_intact(&which, &map), Fault::Bitmap { group: number });
                self.replace_bitmap(number, &which, &map, free)?;
            }
        }

        // A free inode has a checksum too. One that is wrong stays so.
        let first = self.geometry.first_inode_of(number);
        for inode in (first..first + group.initialised_inodes).map(InodeNo) {
            let is_sealed = old.with_record(inode, |record, _| {
                let is_used = !is_zero(&record[..inode::BASE_SIZE]);
                Ok(is_used && old.geometry.checksums.inode_is_intact(inode, record))
            })?;
            if is_sealed {
                self.edit_inode(inode, |_| {})?;
            }
        }
        Ok(())
    }
}
