//! Mending group descriptors: the places of the tables, the checksum, and the marks that say which
//! parts of the group have never been written.

use std::collections::BTreeSet;

use super::Mender;
use rangemap::RangeSet;

use super::tables::{Site, Taken};
use crate::base::{BlockNo, InodeNo, Message, Result, Role, Run, is_zero};
use crate::fs::ext::Ext;
use crate::fs::ext::groups::Group;
use crate::fs::ext::records::checksum::Checksums;
use crate::fs::ext::records::descriptor::{self, BLOCKS_UNINITIALISED, INODES_UNINITIALISED, wide};
use crate::fs::ext::records::features::SHARED_BLOCKS;
use crate::fs::ext::records::geometry::Geometry;
use crate::fs::ext::records::inode::ROOT;
use crate::fs::{Code, FileSystem, Finding, Fix};

/// How many copies of the descriptors are asked.
const MOST_BACKUPS: usize = 4;

messages! {
    enum Done {
        Sealed => "gave the descriptor a new checksum, since its tables are where it says";
        Restored => "took the descriptor from a backup, since nothing in it could be believed";
        Found { table: Role, block: BlockNo }
            => "pointed the descriptor at block {block}, where its {} turns out to be", table.kind();
        Made { table: Role, block: BlockNo }
            => "made a new {} at block {block}, since the old one cannot be found", table.kind();
        Both { first: Message, second: Message } => "{first}; {second}";
        Extended => "counted them as written, so that the files there are kept";
        Initialised => "wrote the bitmap out, and cleared the mark";
        Unmarked => "cleared the marks, which mean nothing without a checksum";
        Recounted => "set it from the inodes that the table holds";
    }
}

impl Mender {
    /// Mends the descriptors of these groups, and returns what was done to each that changed.
    pub(super) fn mend_descriptors(&self, suspects: &BTreeSet<u32>) -> Result<Vec<(u32, Fix)>> {
        if suspects.is_empty() {
            return Ok(Vec::new());
        }
        let geometry = &self.fs.geometry;
        let mut taken =
            Taken { by_structures: RangeSet::new(), by_files: self.blocks_of_files(None)? };
        taken.by_structures.insert(0..geometry.valid_blocks().start.0);
        for number in 0..geometry.groups {
            let mut parts = geometry.group_header(number);
            if !suspects.contains(&number) {
                parts.extend(self.fs.raw_group(number)?.tables());
            }
            let runs = parts.into_iter().map(|(run, _)| run.range());
            taken.by_structures.extend(runs.filter(|run| !run.is_empty()));
        }

        // Place the inode tables first: unlike bitmaps, they cannot be worked out again.
        let backups = self.backups()?;
        let mut tables = Vec::new();
        for &number in suspects {
            let named = self.places_named(number, &backups, |group| group.inode_table.start)?;
            let site = self.find_inode_table(number, &named, &taken)?;
            taken.by_structures.insert(Run::new(site.start, geometry.table_blocks()).range());
            tables.push(site);
        }

        let mut fixes = Vec::new();
        for (&number, table) in suspects.iter().zip(tables) {
            let done = self.mend_descriptor(number, table, &backups, &mut taken)?;
            let whole = done
                .into_iter()
                .reduce(|first, second| Done::Both { first: first.into(), second: second.into() });
            fixes.extend(whole.map(|done| (number, Fix::new(done))));
        }
        self.forget();
        Ok(fixes)
    }

    /// The same disk, as each of the first copies of the descriptors has it.
    pub(super) fn backups(&self) -> Result<Vec<Ext>> {
        let holders =
            (1..self.fs.geometry.groups).filter(|at| self.fs.geometry.has_superblock(*at));
        let mut backups = Vec::new();
        for source_group in holders.take(MOST_BACKUPS) {
            let geometry =
                Geometry { source_group, ..Geometry::parse(&self.fs.geometry.superblock)? };
            backups.push(Ext::new(self.fs.volume.clone(), geometry));
        }
        Ok(backups)
    }

    /// Where the descriptor and its backup say that one table is, the more credible first.
    fn places_named(
        &self,
        number: u32,
        backups: &[Ext],
        place_in: impl Fn(&Group) -> BlockNo,
    ) -> Result<Vec<BlockNo>> {
        let own = self.fs.raw_group(number)?;
        let mut places = vec![place_in(&own)];
        if let Some(backup) = sound_backup(backups, number) {
            let is_vouched_for = own.is_intact && self.fs.geometry.checksums != Checksums::None;
            places.insert(is_vouched_for.into(), place_in(&backup.raw_group(number)?));
        }
        Ok(places)
    }

    fn mend_descriptor(
        &self,
        number: u32,
        table: Site,
        backups: &[Ext],
        taken: &mut Taken,
    ) -> Result<Vec<Done>> {
        let mut done = Vec::new();
        let was_intact = self.fs.raw_group(number)?.is_intact;
        if self
            .fs
            .raw_group(number)?
            .tables()
            .iter()
            .all(|(run, _)| !self.fs.is_in_its_room(number, *run))
            && let Some(backup) = sound_backup(backups, number)
        {
            let copy = backup.descriptor_bytes(number)?;
            self.fs.edit_group(number, |record| record.copy_from_slice(&copy))?;
            done.push(Done::Restored);
        }

        let group = self.fs.raw_group(number)?;
        let mut sites = Vec::new();
        for (index, (_, role)) in group.tables().into_iter().take(2).enumerate() {
            let named =
                self.places_named(number, backups, |group| group.tables()[index].0.start)?;
            let site = self.find_bitmap(&group, role, &named, taken)?;
            taken.by_structures.insert(Run::from(site.start).range());
            sites.push(site);
        }
        sites.push(table);

        let fields = [wide::BLOCK_BITMAP, wide::INODE_BITMAP, wide::INODE_TABLE];
        for (((old, table), site), field) in group.tables().into_iter().zip(sites).zip(fields) {
            let block = site.start;
            if block != old.start {
                self.fs.edit_group(number, |record| field.set(record, block.0))?;
                let (made, found) = (Done::Made { table, block }, Done::Found { table, block });
                done.push(if site.is_new { made } else { found });
            }
        }

        if !was_intact && done.is_empty() {
            self.fs.edit_group(number, |_| {})?;
            done.push(Done::Sealed);
        }
        if !was_intact {
            self.count_as_written(number, 0)?;
        }
        Ok(done)
    }

    /// Extends the written part of a table to `least` inodes. With 0, when the descriptor is no
    /// guide at all, it goes to the last inode that looks alive.
    fn count_as_written(&self, number: u32, least: u64) -> Result<()> {
        let group = self.fs.raw_group(number)?;
        let all = u64::from(self.fs.geometry.inodes_per_group);
        let mut written = least;
        if least == 0 {
            let alive = self.alive_in_table(number, group.inode_table)?;
            written = alive.last().map_or(0, |index| index + 1);
        }
        if written <= group.initialised_inodes {
            return Ok(());
        }

        self.fs.edit_group(number, |record| {
            descriptor::FLAGS.set(record, descriptor::FLAGS.get(record) & !INODES_UNINITIALISED);
            wide::UNUSED_INODES.set(record, all - written);
        })?;
        // A bitmap that was never written may hold anything.
        if !group.has_inode_bitmap() {
            let role = Role::InodeBitmap(Some(number));
            self.fs.volume.write(group.inode_bitmap, &self.empty_bitmap(all), role)?;
        }
        Ok(())
    }

    /// Extends the used part of an inode table to `last`, since files were found in the unused
    /// part.
    pub(super) fn revive_inodes(&self, last: InodeNo) -> Result<Fix> {
        let (number, index) = self.fs.geometry.group_of_inode(last)?;
        self.count_as_written(number, u64::from(index) + 1)?;
        Ok(Fix::new(Done::Extended))
    }

    pub(super) fn recount_unused_inodes(&self, number: u32) -> Result<Fix> {
        let all = u64::from(self.fs.geometry.inodes_per_group);
        self.fs.edit_group(number, |record| wide::UNUSED_INODES.set(record, all))?;
        self.count_as_written(number, 0)?;
        Ok(Fix::new(Done::Recounted))
    }

    pub(super) fn initialise_block_bitmap(&self, number: u32) -> Result<Fix> {
        let group = self.fs.group(number)?;
        let map = self.fs.block_bitmap(&group)?;
        let old = self.fs.volume.block(group.block_bitmap, Role::BlockBitmap(Some(number)))?;
        if is_zero(&old) || !self.fs.bitmap_is_intact(&self.fs.blocks_of(&group), &old) {
            self.fs.volume.write(group.block_bitmap, &map, Role::BlockBitmap(Some(number)))?;
        }
        self.fs.edit_group(number, |record| {
            descriptor::FLAGS.set(record, descriptor::FLAGS.get(record) & !BLOCKS_UNINITIALISED);
        })?;
        Ok(Fix::new(Done::Initialised))
    }

    pub(super) fn clear_lazy_marks(&self, number: u32) -> Result<Fix> {
        self.fs.edit_group(number, |record| {
            descriptor::FLAGS.set(record, 0);
            wide::UNUSED_INODES.set(record, 0);
        })?;
        Ok(Fix::new(Done::Unmarked))
    }

    /// A descriptor can be wrong and still be followed. These are the groups where the backup
    /// disagrees, a file lies on a table, or the root is not to be seen.
    pub(super) fn groups_in_doubt(&self, findings: &[Finding]) -> Result<BTreeSet<u32>> {
        let backups = self.backups()?;
        let mut files = RangeSet::new();
        if self.may_have_files_on_tables(findings) {
            files = self.blocks_of_files(None)?;
        }
        let has_root = self.fs.fetch_inode(ROOT).is_ok_and(|root| root.is_directory());

        let mut groups = BTreeSet::new();
        for number in 0..self.fs.geometry.groups {
            let tables = self.fs.group(number)?.tables();
            let backup = sound_backup(&backups, number).and_then(|fs| fs.group(number).ok());
            let is_disputed = backup.is_some_and(|copy| copy.tables() != tables);
            let is_overlaid = tables.iter().any(|(run, _)| files.overlaps(&run.range()));
            if is_disputed || is_overlaid || number == 0 && !has_root {
                groups.insert(number);
            }
        }
        Ok(groups)
    }

    /// The check reports a file on a table as a block that is used twice. It cannot if the file is
    /// one that it failed to read, or one that may share its blocks.
    fn may_have_files_on_tables(&self, findings: &[Finding]) -> bool {
        use Code::{BadBlock, BadInode, Checksum, DuplicateBlock, Group, Unreadable};
        let codes = [DuplicateBlock, BadInode, Checksum, Unreadable, Group, BadBlock];
        self.fs.geometry.has(SHARED_BLOCKS) || findings.iter().any(|it| codes.contains(&it.code))
    }
}

pub(super) fn sound_backup(backups: &[Ext], group: u32) -> Option<&Ext> {
    backups.iter().find(|backup| backup.check_group_layout(group).is_ok())
}
