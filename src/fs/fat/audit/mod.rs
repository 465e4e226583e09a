//! What `check` adds for FAT. `slots` has the checks of a directory.

mod slots;

pub use slots::Untidy;

use super::Fat;
use super::directory::Directory;
use super::evidence::Spares;
use super::faults::{Fault, Flaw};
use super::geometry::{Source, Width, starts_a_table};
use super::layout::*;
use super::name::ShortName;
use crate::base::{BlockNo, Result, Role};
use crate::fs::{
    Audit, Census, Code, EntryState, FileSystem, Findings, Held, Inode, Next, Salvage, Unknown,
};

/// What a boot sector holds in place of a label.
pub const NO_LABEL: &[u8] = b"NO NAME    ";

/// The label in the boot sector, and the one in the root.
type Labels = (Option<Vec<u8>>, Option<Vec<u8>>);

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
        let bytes = self.volume.block(self.source.block(), Role::Boot)?;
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
        let bytes = self.volume.block(self.source.block(), Role::Boot)?;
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

    /// Whether other systems, which go by the count of clusters, take it for a narrower FAT.
    pub(super) fn has_few_clusters(&self) -> bool {
        self.geometry.clusters_in_data_area() < self.geometry.width.cluster_counts().start
    }

    /// No table starts where the boot sector says, and the root that it leads to is noise.
    pub(super) fn leads_nowhere(&self) -> Result<bool> {
        for copy in 0..self.geometry.fats {
            if starts_a_table(&self.volume.block(self.geometry.fat(copy).start, Role::Fat)?) {
                return Ok(false);
            }
        }
        let damage = self.search_slots(Directory::ROOT, false, &mut |_| Ok(Next::GoOn))?;
        Ok(damage.is_some() && self.weight()?.sound == 0)
    }

    /// Whether what is marked as a directory is a file. Its chain then fits its size, or holds
    /// more noise than one bad sector explains.
    fn is_disguised_file(&self, inode: &Inode) -> Result<bool> {
        let (first, size) = (self.first_cluster(&inode.raw), entry::SIZE.get(&inode.raw));
        if inode.number == ROOT || inode.size == 0 || self.has_any_dot(first)? {
            return Ok(false);
        }
        if size != 0 {
            return Ok(size.next_multiple_of(self.geometry.cluster_size()) == inode.size);
        }

        let (mut noise, mut files) = (0, 0);
        self.search_slots(self.directory(inode)?, false, &mut |found| {
            noise += u64::from(found.is_noise);
            files += u64::from(found.is_file());
            Ok(Next::GoOn)
        })?;
        let is_its_own = self.space()?.first_shared(&*self.chain(first)?).is_none();
        Ok(noise > self.slots_per_sector() && files == 0 && is_its_own)
    }

    /// Entry 0 repeats the media byte, and entry 1 holds flags.
    fn audit_first_entries(&self, findings: &mut Findings) -> Result<()> {
        let geometry = &self.geometry;
        let value = self.cursor().value(0)?;
        if value | 0xf != geometry.width.mask() {
            findings.note(Code::Fat, Flaw::FirstEntry { value });
            let may_guess = self.source == Source::BootSector && geometry.backup.is_none();
            if may_guess && let Some(guess) = self.better_fields()?.first() {
                findings.error(Code::Superblock, guess.flaw());
            } else if self.leads_nowhere()? {
                findings.error(Code::Superblock, Fault::NoTable);
            }
        }
        for place in self.dirty_flags()? {
            findings.error(Code::Dirty, Flaw::Dirty { place });
        }
        if let Some(bit) = geometry.width.clean_bit()
            && self.cursor().value(1)? & (bit / 2) == 0
        {
            findings.note(Code::Dirty, Flaw::HardError);
        }
        Ok(())
    }

    /// How a copy of the table differs from the first, if it does.
    pub(super) fn staleness_of(&self, copy: u64) -> Result<Option<Flaw>> {
        let stale = self.stale_sectors(copy)?;
        Ok(stale.first().map(|first| Flaw::TablesDiffer {
            copy: copy + 1,
            sectors: stale.len() as u64,
            first: self.geometry.fat(copy).start + *first,
        }))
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
        let bytes = self.volume.block(self.source.block(), Role::Boot)?;
        let has_both_places = self.extended_record(&bytes).is_some();
        let kind = extended::TYPE.bytes(&bytes[self.geometry.width.extended_at()..]);
        if !has_both_places && kind.starts_with(self.geometry.width.title().as_bytes()) {
            findings.note(Code::Label, Flaw::NoSignature);
        }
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
        if let Source::Backup(_) = self.source {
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

        let is_doubtful = self.source == Source::Guess || self.has_few_clusters();
        if is_doubtful
            && geometry.backup.is_none()
            && let Some(guess) = self.better_fields()?.first()
        {
            findings.error(Code::Superblock, guess.flaw());
        }

        let (clusters, usable) =
            (geometry.clusters_in_data_area(), geometry.clusters().len() as u64);
        if usable < clusters {
            findings.error(Code::Superblock, Flaw::SmallTable { clusters, usable });
        }
        if self.has_few_clusters() {
            findings.note(Code::Superblock, Flaw::FewClusters { width: geometry.width, clusters });
        }

        if !geometry.root_entries.is_multiple_of(self.slots_per_sector()) {
            findings.note(Code::Superblock, Flaw::RootEntries { entries: geometry.root_entries });
        }

        // The rest judges the first table, since that is the one that other systems read.
        if self.spares()?.is_empty() {
            return self.audit_first_entries(findings).and(Ok(true));
        }
        findings.note(Code::Fat, Flaw::FirstTableWorse);
        self.reading(Spares::new()).audit_first_entries(findings).and(Ok(false))
    }

    fn salvage(&self) -> Option<Salvage> {
        Some(Salvage { fs: Box::new(self.reading(Spares::new())), unknown: Unknown::default() })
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
            if self.is_disguised_file(inode)? {
                findings.inode_error(Code::BadInode, number, Flaw::NoDirectory);
            } else if size != 0 {
                findings.inode_error(Code::Size, number, Flaw::DirectorySize { size });
            }
            return self.audit_directory(inode, findings);
        }

        let needed = size.div_ceil(self.geometry.cluster_size());
        let found = held.data_blocks / self.geometry.cluster_sectors;
        if self.is_disguised_directory(&inode.raw)? {
            findings.inode_error(Code::BadInode, number, Flaw::NoFile);
        } else if found != needed && !held.is_broken {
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

        for copy in self.geometry.mirrors() {
            if let Some(flaw) = self.staleness_of(copy)? {
                findings.error(Code::Fat, flaw);
            }
        }
        self.audit_hints(findings)
    }
}
