//! What `check` adds for each ext inode.

use std::collections::HashMap;

use super::Auditor;
use super::flaws::{Flaw, Objection};
use crate::base::{Result, is_zero};
use crate::fs::common::directory::search_blocks;
use crate::fs::ext::directories::{fold, htree};
use crate::fs::ext::records::entry::{NAME, size_for};
use crate::fs::ext::records::inode::{self, Mapping};
use crate::fs::ext::records::{extent, features, superblock};
use crate::fs::{Code, FileSystem, FileType, Findings, Held, Inode, Next, content};

fn object_to_size(file: &Inode, objection: Objection, findings: &mut Findings) {
    findings.inode_error(Code::Size, file.number, Flaw::Size { size: file.size, objection });
}

impl Auditor<'_> {
    pub(super) fn audit_file(
        &self,
        file: &Inode,
        held: &Held,
        findings: &mut Findings,
    ) -> Result<()> {
        let number = file.number;
        if inode::mapping(file) == Mapping::Extents && file.in_use && !held.is_broken {
            self.audit_extents(file, findings)?;
        }
        if self.must_have_extents(file) && inode::mapping(file) == Mapping::Pointers {
            findings.inode_error(Code::BadPointer, number, Flaw::PointersInClusters);
        }
        if number == inode::BAD_BLOCKS && held.data_blocks > 0 {
            self.audit_bad_blocks(file, findings)?;
        }
        let holds_value = file.in_use
            && inode::has_flag(file, inode::ATTRIBUTE_VALUE)
            && !self.fs.geometry.is_reserved(number)
            && !self.fs.journaling().is_orphan(number);
        if file.reserved && !holds_value {
            if file.in_use && file.kind == FileType::File && self.lacks_large_file(file.size) {
                object_to_size(file, Objection::NoLargeFiles, findings);
            }
            return self.audit_reserved(file, held, findings);
        }
        if !file.in_use {
            let is_chained = self.fs.points_at_orphan(&file.raw);
            let flaw = if is_chained { Flaw::LeftOrphan } else { Flaw::HalfFreed };
            findings.inode_error(Code::BadInode, number, flaw);
            return Ok(());
        }

        self.audit_fields(file, &mut |flaw| findings.inode_error(Code::BadInode, number, flaw))?;
        findings.damage(
            Code::Attributes,
            Some(number),
            self.fs.xattrs().verify_attributes(file),
        )?;
        if inode::has_flag(file, inode::INLINE) && file.kind == FileType::File {
            findings.damage(Code::BadInode, Some(number), self.fs.inline_places(file))?;
        }
        if !held.is_broken && !self.fs.journaling().is_orphan(number) {
            self.audit_size(file, held, findings);
        }
        if file.encrypted && self.fs.geometry.has(features::ENCRYPT) {
            self.audit_encryption(file, findings)?;
        }

        match file.kind {
            FileType::Symlink if !file.encrypted => self.audit_link(file, findings),
            _ => Ok(()),
        }
    }

    fn lacks_large_file(&self, size: u64) -> bool {
        size >= 1 << 31 && !self.fs.has_feature_on_disk(features::LARGE_FILE)
    }

    fn audit_fields(&self, file: &Inode, report: &mut dyn FnMut(Flaw)) -> Result<()> {
        let raw = &file.raw;
        if file.kind == FileType::Unknown {
            report(Flaw::NoType { mode: inode::MODE.get(raw) });
        }
        if inode::DTIME.get(raw) != 0 && !self.fs.journaling().is_orphan(file.number) {
            report(Flaw::DeletionTime);
        }

        if inode::mapping(file) == Mapping::Pointers
            && self.fs.geometry.has(features::EXTENTS)
            && extent::fault_in(inode::BLOCK.bytes(raw), None, None).is_none()
        {
            report(Flaw::UnflaggedExtents);
        }

        // The optional fields are nearly always zero, so test them at once: inodes run to millions.
        let optional = &raw[inode::ATTRIBUTES.offset..inode::ATTRIBUTES_HIGH.end()];
        let has_extents =
            inode::mapping(file) == Mapping::Extents && self.fs.geometry.has(features::EXTENTS);
        let usual_flags = if has_extents { inode::EXTENTS } else { 0 };
        if !is_zero(optional) || inode::FLAGS.get(raw) != usual_flags {
            self.audit_optional_fields(file, report);
        }

        let room = (self.fs.geometry.inode_size - inode::BASE_SIZE) as u64;
        if room > 0 {
            let extra =
                self.fs.with_record(file.number, |record, _| Ok(inode::EXTRA_SIZE.get(record)))?;
            if extra > room || !extra.is_multiple_of(4) {
                report(Flaw::ExtraSize { extra });
            }
        }
        Ok(())
    }

    /// Fields and flags that mean something only with some feature, or for some type of file.
    fn audit_optional_fields(&self, file: &Inode, report: &mut dyn FnMut(Flaw)) {
        let geometry = &self.fs.geometry;
        let may_be_large =
            file.kind == FileType::File || file.is_directory() && geometry.has(features::LARGE_DIR);
        for (field, may_be_set) in [
            (inode::FRAGMENT, false),
            (inode::ATTRIBUTES, self.fs.has_feature_on_disk(features::EXT_ATTR)),
            (inode::SIZE_HIGH, may_be_large),
            (inode::SECTORS_HIGH, geometry.has(features::HUGE_FILE) || geometry.is_hurd()),
            (inode::ATTRIBUTES_HIGH, geometry.has(features::BIT_64) || geometry.is_hurd()),
        ] {
            if field.get(&file.raw) != 0 && !may_be_set {
                report(Flaw::NotZero { field: field.name });
            }
        }

        if inode::has_flag(file, inode::EXTENTS) && inode::mapping(file) != Mapping::Extents {
            report(Flaw::NothingToMap);
        }
        for (flag, needed, feature) in [
            (inode::EXTENTS, features::EXTENTS, "extent"),
            (inode::INLINE, features::INLINE_DATA, "inline_data"),
            (inode::INDEXED, features::DIR_INDEX, "dir_index"),
            (inode::ENCRYPTED, features::ENCRYPT, "encrypt"),
            (inode::CASEFOLDED, features::CASEFOLD, "casefold"),
            (inode::IMAGIC, features::IMAGIC, "imagic_inodes"),
        ] {
            if inode::has_flag(file, flag) && !geometry.has(needed) {
                report(Flaw::FlagWithoutFeature { flag, feature });
            }
        }
        let for_files = inode::ATTRIBUTE_VALUE | inode::VERITY;
        let unfit = match file.kind {
            FileType::File | FileType::Unknown => 0,
            FileType::Directory if inode::has_flag(file, inode::INLINE) => {
                for_files | inode::INDEXED
            }
            FileType::Directory => for_files,
            FileType::Symlink => for_files | inode::UNCHANGEABLE,
            _ => for_files | inode::UNCHANGEABLE | inode::INLINE,
        };
        if inode::has_flag(file, unfit) {
            report(Flaw::UnfitFlag { flag: inode::FLAGS.get(&file.raw) & unfit });
        }
        if inode::has_flag(file, inode::INDEXED) && !file.is_directory() {
            report(Flaw::IndexedFile);
        }
        if inode::has_flag(file, inode::CASEFOLDED) && !file.is_directory() {
            report(Flaw::FoldedFile);
        }
    }

    /// Compares the size and the sector count with what the map holds.
    pub(super) fn audit_size(&self, file: &Inode, held: &Held, findings: &mut Findings) {
        let stored = file.sectors.unwrap_or(0);
        let blocks = held.all_blocks + self.blocks_charged_for_values(file).unwrap_or(0);
        let expected = blocks * (self.fs.geometry.block_size / 512);
        if stored != expected {
            let flaw = Flaw::Sectors { stored, blocks, expected };
            findings.inode_error(Code::BlockCount, file.number, flaw);
        }

        if let Some(objection) = self.objection_to_size(file, held) {
            object_to_size(file, objection, findings);
        }
    }

    fn objection_to_size(&self, file: &Inode, held: &Held) -> Option<Objection> {
        let geometry = &self.fs.geometry;
        let (size, block_size) = (file.size, geometry.block_size);
        let end = held.end.start(block_size);
        match inode::mapping(file) {
            Mapping::None if size != 0 => return Some(Objection::Special),
            Mapping::Inline if size > geometry.indirect_capacity => {
                return Some(Objection::PastMap { capacity: geometry.indirect_capacity });
            }
            Mapping::None | Mapping::Inline => return None,
            Mapping::Pointers | Mapping::Extents => {}
        }

        if file.is_directory() {
            // With `dir_prealloc`, a directory may have blocks in hand past its end.
            let mut least = end;
            if geometry.has(features::DIR_PREALLOC) {
                let spare = superblock::SPARE_DIRECTORY_BLOCKS.get(&geometry.superblock);
                least = end.saturating_sub(spare * block_size);
            }
            if held.data_blocks < held.end.0 {
                return Some(Objection::Hole);
            }
            if held.has_unwritten {
                return Some(Objection::Unwritten);
            }
            if !(least.max(1)..=end).contains(&size) || !size.is_multiple_of(block_size) {
                return Some(Objection::NotWholeBlocks { end });
            }
        }

        if file.kind == FileType::Symlink && (size >= block_size || held.data_blocks != 1) {
            Some(Objection::LongLink)
        } else if size > file.capacity {
            Some(Objection::PastMap { capacity: file.capacity })
        } else if size + block_size < end && !inode::has_flag(file, inode::VERITY) {
            Some(Objection::BlocksPastEnd { end })
        } else if self.lacks_large_file(size) {
            Some(Objection::NoLargeFiles)
        } else {
            None
        }
    }

    /// Linux reads a target up to its NUL, so one must follow just where the size says.
    fn audit_link(&self, link: &Inode, findings: &mut Findings) -> Result<()> {
        findings.damage(Code::BadInode, Some(link.number), content::read_link(self.fs, link))?;

        if inode::has_flag(link, inode::INLINE)
            && let Ok(places) = self.fs.inline_places(link)
            && let size = places.iter().map(|place| place.end - place.start).sum()
            && size != link.size
        {
            object_to_size(link, Objection::InlineTarget { size }, findings);
        }

        let longer = Inode { size: link.size + 1, ..link.clone() };
        let next = match inode::mapping(link) {
            _ if inode::has_flag(link, inode::INLINE) => None,
            Mapping::Inline => inode::BLOCK.bytes(&link.raw).get(link.size as usize).copied(),
            _ => content::read(self.fs, &longer, link.size..longer.size).unwrap_or_default().pop(),
        };
        if next.is_some_and(|byte| byte != 0) {
            object_to_size(link, Objection::TargetGoesOn, findings);
        }
        Ok(())
    }

    pub(super) fn audit_directory(&self, directory: &Inode, findings: &mut Findings) -> Result<()> {
        let number = directory.number;
        if self.fs.directories().folds_names(directory) {
            self.audit_folded_names(directory, findings)?;
        }
        if inode::mapping(directory) == Mapping::Inline {
            let size =
                self.fs.inline_places(directory)?.iter().map(|place| place.end - place.start).sum();
            if size != directory.size {
                object_to_size(directory, Objection::InlineEntries { size }, findings);
            }
            return Ok(());
        }

        // The first block must start with `.` and `..`.
        let start =
            Inode { size: directory.size.min(self.fs.geometry.block_size), ..directory.clone() };
        search_blocks(self.fs, &start, &mut |found| {
            let Ok(first) = found else { return Ok(Next::GoOn) };
            let entries =
                self.fs.directories().chain(number, first.number, &first.bytes).entries().flatten();
            for (entry, (name, code)) in entries.zip([(".", Code::Dot), ("..", Code::DotDot)]) {
                let (block, offset) = (entry.block, entry.offset);
                let is_in_place = offset == 0 || offset == size_for(1);
                if entry.name != name.as_bytes() || entry.inode.0 == 0 || !is_in_place {
                    findings.inode_error(code, number, Flaw::NotDot { block, offset, name });
                } else if first.bytes[offset + NAME.offset + name.len()] != 0 {
                    findings.inode_error(code, number, Flaw::UnendedDot { block, name });
                }
            }
            Ok(Next::GoOn)
        })?;

        let opened = htree::Index::open(self.fs, directory);
        if let Some(Some(index)) = findings.damage(Code::Index, Some(number), opened)? {
            findings.damage(Code::Index, Some(number), index.verify())?;
        }
        Ok(())
    }

    /// Finds names that are not valid in the encoding, or that differ but fold the same. The shared
    /// pass finds exact repeats and damaged entries.
    fn audit_folded_names(&self, directory: &Inode, findings: &mut Findings) -> Result<()> {
        let number = directory.number;
        let mut spellings = HashMap::new();
        self.fs.entries(directory, false, &mut |entry| {
            let Ok(entry) = entry else { return Ok(()) };
            let name = entry.name.to_vec();
            if !self.fs.directories().suits_encoding(&name) {
                findings.inode_error(Code::BadEntry, number, Flaw::NotUtf8 { name: name.clone() });
            }

            let first = spellings.entry(fold(&name).into_owned()).or_insert_with(|| name.clone());
            if *first != name {
                let flaw = Flaw::FoldedTwice { one: first.clone(), other: name };
                findings.inode_error(Code::DuplicateName, number, flaw);
            }
            Ok(())
        })
    }
}
