//! What `check` adds for FAT.

use rustc_hash::FxHashMap;

use super::Fat;
use super::directory::{Directory, Slot};
use super::faults::Flaw;
use super::geometry::Width;
use super::layout::*;
use super::name::ShortName;
use crate::base::{BlockNo, KIB, Result, Role};
use crate::fs::{Audit, Census, Code, EntryState, Findings, Held, Inode, Next, Read};

/// What a boot sector holds in place of a label.
pub const NO_LABEL: &[u8] = b"NO NAME    ";

/// The label in the boot sector, and the one in the root.
type Labels = (Option<Vec<u8>>, Option<Vec<u8>>);

/// What can be amiss with a slot, though every file can still be found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Untidy {
    StrayPiece,
    PieceWithCluster,
    NeedsLongName,
}

impl Width {
    /// The bit of FAT entry 1 that is cleared while the volume is mounted. The bit below it is
    /// cleared by an I/O error. FAT12 has neither.
    pub fn clean_bit(self) -> Option<u32> {
        (self != Width::Fat12).then_some(self.mask() / 2 + 1)
    }
}

impl Fat {
    /// There are two dirty flags. Returns the places of those that are up.
    pub(super) fn dirty_flags(&self) -> Result<Vec<&'static str>> {
        let mut places = Vec::new();
        let bytes = self.volume.block(self.boot_sector, Role::Boot)?;
        if self
            .extended_record(&bytes)
            .is_some_and(|record| extended::FLAGS.get(record) & DIRTY != 0)
        {
            places.push("the boot sector");
        }
        if let Some(bit) = self.geometry.width.clean_bit()
            && self.cursor().value(1)? & bit == 0
        {
            places.push("FAT entry 1");
        }
        Ok(places)
    }

    pub(super) fn labels(&self) -> Result<Labels> {
        let bytes = self.volume.block(self.boot_sector, Role::Boot)?;
        let stored = self.extended_record(&bytes).map(|record| extended::LABEL.bytes(record));
        let mut in_boot_sector = Vec::new();
        if let Some(stored) = stored.filter(|stored| *stored != NO_LABEL && stored[0] != 0) {
            self.page.push_text(stored, false, &mut in_boot_sector);
        }

        let mut in_root = None;
        self.search_slots(Directory::ROOT, false, &mut |found| {
            in_root = (found.state == EntryState::Label).then(|| found.name.to_vec());
            Ok(if in_root.is_some() { Next::Stop } else { Next::GoOn })
        })?;
        Ok((Some(in_boot_sector).filter(|label| !label.is_empty()), in_root))
    }

    pub(super) fn untidy_slots(&self, directory: &Inode) -> Result<Vec<(Slot, Untidy)>> {
        let (mut untidy, mut pieces) = (Vec::new(), Vec::new());
        self.search_slots(self.directory(directory)?, false, &mut |found| {
            if found.state == EntryState::Piece && found.record[0] != DELETED {
                pieces.push((found.slot, Untidy::StrayPiece));
                if entry::CLUSTER.get(found.record) != 0 {
                    untidy.push((found.slot, Untidy::PieceWithCluster));
                }
            } else if found.state == EntryState::Live {
                // The last pieces are this entry's own, and so not stray.
                pieces.truncate(pieces.len().saturating_sub(found.pieces));
                if found.pieces == 0 && entry::CASE.get(found.record) & ONLY_LONG_NAME != 0 {
                    untidy.push((found.slot, Untidy::NeedsLongName));
                }
            }
            Ok(Next::GoOn)
        })?;
        untidy.append(&mut pieces);
        Ok(untidy)
    }

    /// Looks for short names that are there twice, and for untidy slots.
    fn audit_directory(&self, inode: &Inode, findings: &mut Findings) -> Result<()> {
        let mut names = FxHashMap::default();
        self.search_slots(self.directory(inode)?, false, &mut |found| {
            if found.state == EntryState::Live {
                let short = ShortName::of(found.record);
                // Two that are alike in all are found by the pass that every format shares.
                if names.insert(short, found.name.to_vec()).is_some_and(|other| other != found.name)
                {
                    let flaw = Flaw::ShortNameTwice { name: short.text(self.page) };
                    findings.inode_error(Code::DuplicateName, inode.number, flaw);
                }
            }
            Ok(Next::GoOn)
        })?;

        let untidy = self.untidy_slots(inode)?;
        let stray = untidy.iter().filter(|(_, kind)| *kind == Untidy::StrayPiece).count() as u64;
        let odd = untidy.len() as u64 - stray;
        if odd > 0 {
            findings.inode_note(Code::BadEntry, inode.number, Flaw::OddFields { count: odd });
        }
        if stray > 0 {
            findings.inode_note(Code::BadEntry, inode.number, Flaw::StrayPieces { count: stray });
        }
        Ok(())
    }

    /// The sectors of a table, counted from its start, in which a mirror differs from it.
    pub(super) fn stale_sectors(&self, mirror: BlockNo) -> Result<Vec<u64>> {
        let size = self.geometry.sector_size;
        // What follows the last entry does not matter.
        let length = self.geometry.width.bytes_of(self.geometry.clusters().end - 1).end;
        let mut stale = Vec::new();
        for start in (0..length).step_by(64 * KIB as usize) {
            let mut live = vec![0; (length - start).min(64 * KIB) as usize];
            let mut copy = live.clone();
            self.volume.read(
                self.geometry.live_fat().start.start(size) + start,
                &mut live,
                Role::Fat,
            )?;
            self.volume.read(mirror.start(size) + start, &mut copy, Role::Fat)?;

            let pairs = live.chunks(size as usize).zip(copy.chunks(size as usize));
            stale.extend(
                (start / size..).zip(pairs).filter(|(_, (a, b))| a != b).map(|(sector, _)| sector),
            );
        }
        Ok(stale)
    }

    fn audit_hints(&self, findings: &mut Findings) -> Result<()> {
        if let Some(block) = self.fsinfo()? {
            let stored = fsinfo::FREE.get(&self.volume.block(block, Role::Reserved)?);
            let found = self.count_free()?;
            if stored != found && stored != UNKNOWN {
                findings.note(Code::FreeCount, Flaw::FreeHint { stored, found });
            }
        } else if let Some(block) = self.geometry.fsinfo {
            findings.note(Code::FreeCount, Flaw::NoFsInfo { block });
        }

        let (boot, root) = self.labels()?;
        let has_both_places =
            self.extended_record(&self.volume.block(self.boot_sector, Role::Boot)?).is_some();
        if has_both_places && boot != root {
            let (boot, root) = (boot.unwrap_or_default(), root.unwrap_or_default());
            findings.note(Code::Label, Flaw::Labels { boot, root });
        }
        Ok(())
    }
}

impl Audit for Fat {
    fn free_record(&self) -> &'static str {
        "the FAT"
    }

    fn audit_geometry(&self, findings: &mut Findings) -> Result<bool> {
        let geometry = &self.geometry;
        if self.boot_sector != BlockNo(0) {
            findings.error(Code::Superblock, Flaw::BootSector);
        } else if let Some(block) = geometry.backup {
            // The dirty flag, further on, is not copied.
            let fields = ..boot32::BACKUP.end();
            if self.volume.block(block, Role::Boot)?[fields]
                != self.volume.block(BlockNo(0), Role::Boot)?[fields]
            {
                findings.note(Code::Backup, Flaw::BackupDiffers { block });
            }
        }

        let (clusters, usable) =
            (geometry.clusters_in_data_area(), geometry.clusters().len() as u64);
        if usable < clusters {
            findings.error(Code::Superblock, Flaw::SmallTable { clusters, usable });
        }
        if clusters < geometry.width.cluster_counts().start {
            findings.note(Code::Superblock, Flaw::FewClusters { clusters });
        }

        let value = self.cursor().value(0)?;
        if value | 0xf != geometry.width.mask() {
            findings.note(Code::Fat, Flaw::FirstEntry { value });
        }
        for place in self.dirty_flags()? {
            findings.error(Code::Dirty, Flaw::Dirty { place });
        }
        if let Some(bit) = geometry.width.clean_bit()
            && self.cursor().value(1)? & (bit / 2) == 0
        {
            findings.note(Code::Dirty, Flaw::HardError);
        }
        Ok(true)
    }

    fn audit_inode(&self, inode: &Inode, held: &Held, findings: &mut Findings) -> Result<()> {
        let number = inode.number;
        let short = ShortName::of(&inode.raw);
        if number != ROOT && short.has_forbidden_byte() {
            findings.inode_error(
                Code::BadEntry,
                number,
                Flaw::ShortName { name: short.text(self.page) },
            );
        }

        let size = entry::SIZE.get(&inode.raw);
        if inode.is_directory() {
            if size != 0 {
                findings.inode_error(Code::Size, number, Flaw::DirectorySize { size });
            }
            return self.audit_directory(inode, findings);
        }

        let needed = size.div_ceil(self.geometry.cluster_size());
        let found = held.data_blocks / self.geometry.cluster_sectors;
        if found != needed && !held.is_broken {
            findings.inode_error(Code::Size, number, Flaw::ChainLength { size, needed, found });
        }
        Ok(())
    }

    fn audit_bookkeeping(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        let (present, total) = (self.volume.blocks_present(), self.block_count());
        if present < total && census.used.overlaps(&(present..total)) {
            findings.error(Code::ImageSize, Flaw::Cut { present, total });
        } else if present < total {
            findings.note(Code::ImageSize, Flaw::Short { present, total });
        }

        for (copy, mirror) in (2..).zip(self.geometry.mirrors()) {
            let stale = self.stale_sectors(mirror.start)?;
            if let Some(first) = stale.first() {
                let (sectors, first) = (stale.len() as u64, mirror.start + *first);
                findings.error(Code::Fat, Flaw::TablesDiffer { copy, sectors, first });
            }
        }
        self.audit_hints(findings)
    }
}
