//! Writing the boot sector, the tables and the directories of the resized volume.

use std::rc::Rc;

use super::{Plan, Survey};
use crate::base::{BlockNo, MIB, Result, Role};
use crate::fs::FileType;
use crate::fs::fat::Fat;
use crate::fs::fat::audit::NO_LABEL;
use crate::fs::fat::entries::{is_piece, kind_of};
use crate::fs::fat::geometry::{Cluster, Geometry, Source, Width};
use crate::fs::fat::layout::{
    DELETED, END_OF_DIRECTORY, ENTRY_SIZE, ROOT, boot, boot32, extended, fsinfo,
};
use crate::fs::fat::mkfs::{fill_boot_sector, fill_fsinfo};
use crate::fs::fat::table::Link;
use crate::volume::Volume;

/// How many entries of the table are carried across at a time.
const ENTRIES_AT_ONCE: u64 = 1 << 16;

pub fn write(survey: &Survey, plan: &Plan, volume: Rc<Volume>) -> Result<()> {
    let old = survey.fs;
    let new = Fat::new(volume, plan.geometry, Source::BootSector, old.page);
    let writer = Writer { survey, plan, old, new };
    writer.clear_tables()?;
    writer.write_table()?;
    writer.write_directories()?;
    writer.write_boot_sectors()
}

struct Writer<'a> {
    survey: &'a Survey<'a>,
    plan: &'a Plan,
    old: &'a Fat,
    new: Fat,
}

impl Writer<'_> {
    /// The new number of the cluster that lies where this old one does, if any does.
    fn number_at(&self, old: u64) -> Option<Cluster> {
        let number = u32::try_from(old.checked_sub(self.plan.lost)?).ok()?;
        self.new.clusters.contains(&number).then_some(Cluster(number))
    }

    /// The new number of what an old cluster holds.
    fn renumbered(&self, Cluster(old): Cluster) -> Cluster {
        self.number_at(self.plan.relocation.place_of(old.into())).unwrap_or(Cluster::NONE)
    }

    fn root_chain(&self) -> Vec<Cluster> {
        self.plan.root.iter().filter_map(|old| self.number_at(*old)).collect()
    }

    fn becomes_fat32(&self) -> bool {
        !self.plan.root.is_empty()
    }

    /// Zeroes all between the old reserved sectors and the first cluster.
    fn clear_tables(&self) -> Result<()> {
        let Geometry { sector_size, .. } = self.new.geometry;
        let first = if self.becomes_fat32() { 1 } else { self.old.geometry.reserved };
        let end = self.new.geometry.data_start().0;
        let zeros = vec![0; MIB as usize];
        for start in (first..end).step_by((MIB / sector_size) as usize) {
            let length = MIB.min((end - start) * sector_size);
            self.new.volume.write(BlockNo(start), &zeros[..length as usize], Role::Fat)?;
        }
        Ok(())
    }

    fn write_table(&self) -> Result<()> {
        let (old, new) = (self.old, &self.new);
        let (old_width, width) = (old.geometry.width, new.geometry.width);

        // Entry 0 repeats the media byte, and entry 1 holds flags.
        let media = width.mask() & !0xff | new.geometry.media as u32;
        let flags = if width == old_width { old.cursor().value(1)? } else { width.mask() };
        new.set_values(0..2, |cluster| if cluster == 0 { media } else { flags })?;

        let pieces =
            self.survey.used.iter().flat_map(|run| self.plan.relocation.pieces(run.clone()));
        for (piece, _) in pieces {
            for start in piece.clone().step_by(ENTRIES_AT_ONCE as usize) {
                let mut links = Vec::new();
                let end = piece.end.min(start + ENTRIES_AT_ONCE);
                old.scan_table(start as u32..end as u32, |_, value| {
                    links.push(match old_width.link(value) {
                        Link::Next(next) => Link::Next(self.renumbered(next)),
                        other => other,
                    });
                })?;
                let Cluster(first) = self.renumbered(Cluster(start as u32));
                new.set_links(first..first + links.len() as u32, |at| {
                    links[(at - first) as usize]
                })?;
            }
        }

        for Cluster(bad) in
            self.survey.bad.iter().cloned().flatten().filter_map(|it| self.number_at(it))
        {
            new.set_link(bad, Link::Bad)?;
        }
        let root = self.root_chain();
        for (index, Cluster(cluster)) in root.iter().enumerate() {
            new.set_link(
                *cluster,
                root.get(index + 1).map_or(Link::End, |next| Link::Next(*next)),
            )?;
        }
        Ok(())
    }

    /// Gives each entry its new first cluster. Returns whether the directory goes on after these.
    fn renumber_entries(&self, bytes: &mut [u8]) -> bool {
        for record in bytes.as_chunks_mut::<ENTRY_SIZE>().0 {
            if record[0] == END_OF_DIRECTORY {
                return false;
            }
            if is_piece(record) {
                continue;
            }

            // A deleted file's bytes were not moved, but it can still be found where they are.
            let first = self.old.first_cluster(record);
            let renumbered = match record[0] {
                DELETED => self.number_at(first.0.into()).unwrap_or(Cluster::NONE),
                _ => self.renumbered(first),
            };
            self.new.set_first_cluster(record, renumbered);
        }
        true
    }

    fn write_directories(&self) -> Result<()> {
        let (old, new, role) = (self.old, &self.new, Role::Directory(ROOT));
        let size = old.geometry.sector_size;
        let mut firsts = Vec::from_iter(old.geometry.root_cluster);
        old.each_file(&mut |_, found| {
            if kind_of(found.record) == FileType::Directory {
                firsts.push(old.first_cluster(found.record));
            }
        })?;

        let mut original = vec![0; old.geometry.cluster_size() as usize];
        for first in firsts {
            for cluster in old.chain(first)?.clusters() {
                old.volume.read(
                    old.geometry.sector_of(cluster).start(size),
                    &mut original,
                    role,
                )?;
                let mut bytes = original.clone();
                let goes_on = self.renumber_entries(&mut bytes);
                if bytes != original {
                    new.volume.write(
                        new.geometry.sector_of(self.renumbered(cluster)),
                        &bytes,
                        role,
                    )?;
                }
                if !goes_on {
                    break;
                }
            }
        }
        if old.geometry.root_cluster.is_none() { self.write_fixed_root() } else { Ok(()) }
    }

    fn write_fixed_root(&self) -> Result<()> {
        let (old, new, role) = (&self.old.geometry, &self.new, Role::Directory(ROOT));
        let mut bytes = vec![0; old.root_entries as usize * ENTRY_SIZE];
        self.old.volume.read(old.fixed_root().start.start(old.sector_size), &mut bytes, role)?;
        self.renumber_entries(&mut bytes);
        if !self.becomes_fat32() {
            return new.volume.write(new.geometry.fixed_root().start, &bytes, role);
        }

        let each = old.cluster_size() as usize;
        bytes.resize(bytes.len().next_multiple_of(each), 0);
        for (cluster, part) in self.root_chain().into_iter().zip(bytes.chunks(each)) {
            new.volume.write(new.geometry.sector_of(cluster), part, role)?;
        }
        Ok(())
    }

    /// FAT32's fields take the place of the old boot code, so its boot sector starts afresh.
    fn first_fat32_sector(&self, old: &[u8]) -> Vec<u8> {
        let record = self.old.extended_record(old);
        let label = record.map_or(NO_LABEL, |record| extended::LABEL.bytes(record));
        let serial = record.map_or(&[][..], |record| extended::SERIAL.bytes(record));

        let mut bytes = vec![0; old.len()];
        fill_boot_sector(&mut bytes, &self.new.geometry, label, serial);
        for field in [boot::OEM, boot::MEDIA, boot::TRACK_SECTORS, boot::HEADS, boot::HIDDEN] {
            field.set_bytes(&mut bytes, field.bytes(old));
        }
        bytes
    }

    fn write_boot_sectors(&self) -> Result<()> {
        let (geometry, volume) = (&self.new.geometry, &self.new.volume);
        let mut bytes = self.old.volume.block(BlockNo(0), Role::Boot)?.to_vec();
        if self.becomes_fat32() {
            bytes = self.first_fat32_sector(&bytes);
        } else if geometry.width != self.old.geometry.width
            && self.old.extended_record(&bytes).is_some()
        {
            let title = format!("{:8}", geometry.width.title());
            extended::TYPE.set_bytes(&mut bytes[geometry.width.extended_at()..], title.as_bytes());
        }

        let (total, is_fat32) = (geometry.total_sectors, geometry.width == Width::Fat32);
        let is_small = total <= boot::TOTAL_16.largest() && !is_fat32;
        boot::TOTAL_16.set(&mut bytes, if is_small { total } else { 0 });
        if !is_small || boot::TOTAL_32.get(&bytes) == self.old.geometry.total_sectors {
            boot::TOTAL_32.set(&mut bytes, if is_small { 0 } else { total });
        }
        boot::RESERVED.set(&mut bytes, geometry.reserved);
        if is_fat32 {
            let moved = self.old.geometry.root_cluster.map(|root| self.renumbered(root));
            let root = moved.or(self.root_chain().first().copied()).unwrap_or(Cluster::FIRST);
            boot32::ROOT_CLUSTER.set(&mut bytes, root.0.into());
            boot32::FAT_SECTORS.set(&mut bytes, geometry.fat_sectors);
            boot32::FLAGS.set(&mut bytes, 0);
        } else {
            boot::FAT_SECTORS_16.set(&mut bytes, geometry.fat_sectors);
        }
        for block in [BlockNo(0)].into_iter().chain(geometry.backup) {
            volume.write(block, &bytes, Role::Boot)?;
        }

        let free = self.plan.free_clusters;
        if self.becomes_fat32() {
            for block in geometry.fsinfo.into_iter().chain(geometry.backup.map(|block| block + 1)) {
                volume.initialise(block, Role::Reserved, |bytes| fill_fsinfo(bytes, free))?;
            }
        } else if let Some(block) = self.new.fsinfo()? {
            volume.modify(block, Role::Reserved, |bytes| {
                fsinfo::FREE.set(bytes, free);
                fsinfo::NEXT.set(bytes, Cluster::FIRST.0.into());
            })?;
        }
        Ok(())
    }
}
