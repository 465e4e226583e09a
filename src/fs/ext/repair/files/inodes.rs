//! Mending an inode's own fields. Where two of them disagree, what `i_block` looks like decides.

use super::fixes::Done;
use crate::base::record::Field;
use crate::base::{InodeNo, Result, Role};
use crate::fs::common::fixes::Done as Shared;
use crate::fs::ext::audit::Flaw;
use crate::fs::ext::records::features::{self, Feature};
use crate::fs::ext::records::inode::{self, Mapping};
use crate::fs::ext::records::{attribute, entry, extent};
use crate::fs::ext::repair::Mender;
use crate::fs::{FileType, Fix, Inode, Inspect};

const PERMISSIONS: u64 = 0o7777;
/// The flags that say what `i_block` holds.
pub const MAPPING_FLAGS: u64 = inode::EXTENTS | inode::INLINE;

impl Mender {
    /// Mends an inode that fails its checksum. That cannot say which field is wrong, so the inode
    /// is resealed for the next check to judge, or blanked if it is free and has no type.
    pub(super) fn mend_inode_checksum(&self, number: InodeNo) -> Result<Option<Fix>> {
        let checksums = self.fs.geometry.checksums;
        if self.fs.with_record(number, |record, _| Ok(checksums.inode_is_intact(number, record)))? {
            return Ok(None);
        }

        let file = self.unverified_inode(number)?;
        if file.kind == FileType::Unknown && !self.fs.inode_in_use(number)? {
            self.fs.edit_unsealed(number, |record| record.fill(0))?;
            return Ok(Some(Fix::new(Done::Blanked)));
        }
        self.fs.edit_inode(number, |_| {})?;
        Ok(Some(Fix::new(Done::Resealed)))
    }

    pub(super) fn mend_field(&self, file: &Inode, flaw: &Flaw) -> Result<Option<Fix>> {
        let number = file.number;
        let done = match flaw {
            Flaw::NoType { .. } => return self.give_type(file).map(Some),
            Flaw::HalfFreed => self.settle_half_freed(file)?,
            Flaw::DeletionTime => self.zero_field(number, inode::DTIME)?,
            Flaw::ExtraSize { .. } => self.mend_extra_size(number)?,
            Flaw::NotZero { field } => return self.mend_unused_field(file, field),
            Flaw::NothingToMap => return self.mend_mapping_flags(file),
            Flaw::FlagWithoutFeature { flag, feature } => {
                self.mend_lone_flag(file, *flag, feature)?
            }
            Flaw::UnflaggedExtents => {
                self.change_flags(number, 0, inode::EXTENTS)?;
                Done::FlagSet
            }
            Flaw::IndexedFile if !file.is_directory() => self.clear_flag(number, inode::INDEXED)?,
            Flaw::FoldedFile if !file.is_directory() => {
                self.clear_flag(number, inode::CASEFOLDED)?
            }
            Flaw::UnfitFlag { flag } => self.clear_flag(number, *flag)?,
            _ => return Ok(None),
        };
        Ok(Some(Fix::new(done)))
    }

    /// Mends a symbolic link or an inline file whose contents cannot be read.
    pub(super) fn mend_contents(&self, file: &Inode) -> Result<Option<Fix>> {
        // A root of the wrong type is made afresh instead.
        if !file.in_use || file.number == inode::ROOT && !file.is_directory() {
            return Ok(None);
        }
        if file.kind == FileType::Symlink {
            return self.mend_link(file);
        }
        let is_inline = inode::has_flag(file, inode::INLINE) && file.kind.has_contents();
        if !is_inline
            || !self.fs.has_feature_on_disk(features::INLINE_DATA)
            || self.has_inline_value(file)
        {
            return Ok(None);
        }
        if file.sectors != Some(0) && self.seeming_map(file).is_some() {
            return Ok(Some(Fix::new(self.clear_flag(file.number, inode::INLINE)?)));
        }

        let size = file.size.min(inode::BLOCK.width() as u64);
        self.mend_attributes_in_inode(file)?;
        let fits = self.fs.edit_inode(file.number, |record| {
            inode::set_size(record, size);
            attribute::set_inline_value(file.number, record, Some(&[]))
        })??;
        if !fits {
            self.move_to_block(file, &inode::BLOCK.bytes(&file.raw)[..size as usize])?;
        }
        let altered = (size < file.size).then_some(file.number);
        Ok(Some(Fix { altered, ..Fix::new(Done::InlineRestored { size }) }))
    }

    fn zero_field(&self, number: InodeNo, field: Field) -> Result<Done> {
        self.fs.edit_inode(number, |record| field.set(record, 0))?;
        Ok(Done::Zeroed { field: field.name })
    }

    pub(super) fn clear_flag(&self, number: InodeNo, flag: u64) -> Result<Done> {
        self.change_flags(number, flag, 0)?;
        Ok(Done::FlagCleared)
    }

    pub(super) fn turn_on(&self, feature: Feature) -> Result<Done> {
        self.fs.require_feature(feature)?;
        Ok(Done::FeatureSet { feature: feature.name() })
    }

    fn settle_half_freed(&self, file: &Inode) -> Result<Done> {
        if self.fs.inode_in_use(file.number)? {
            self.fs.edit_inode(file.number, |record| inode::LINKS.set(record, 1))?;
            return Ok(Done::Revived);
        }
        // A time below the inode count would be read as a link in the orphan list.
        let now = self.fs.now().seconds.clamp(self.fs.geometry.inodes.into(), u32::MAX.into());
        self.fs.edit_inode(file.number, |record| inode::DTIME.set(record, now as u64))?;
        Ok(Done::Deleted)
    }

    /// The extra fields end where the attributes' mark is, if there is one.
    fn mend_extra_size(&self, number: InodeNo) -> Result<Done> {
        self.fs.edit_inode(number, |record| {
            let mark = (attribute::MAGIC as u32).to_le_bytes();
            let words = record[inode::BASE_SIZE..].chunks(4);
            let found = words.skip(1).position(|word| word == mark);
            let extra = found.map_or(inode::EXTRA_BYTES, |index| 4 + 4 * index as u64);
            inode::EXTRA_SIZE.set(record, extra);

            // The last epoch starts in the year 2310, so a time in it is part of the same damage.
            for field in
                [inode::ATIME_EXTRA, inode::CTIME_EXTRA, inode::MTIME_EXTRA, inode::BIRTH_EXTRA]
            {
                if inode::extra(record, field).is_some_and(|more| more & 3 == 3) {
                    field.set(record, 0);
                }
            }
            Done::ExtraSize { extra }
        })
    }

    fn mend_unused_field(&self, file: &Inode, name: &str) -> Result<Option<Fix>> {
        let Some(field) = inode::FIELDS.iter().find(|field| field.name == name) else {
            return Ok(None);
        };
        // An earlier fix may have made it a regular file, which needs the high word of its size.
        if name == inode::SIZE_HIGH.name && file.kind == FileType::File {
            return Ok(None);
        }
        let done = if name == inode::ATTRIBUTES.name && self.real_attribute_block(file)?.is_some() {
            self.turn_on(features::EXT_ATTR)?
        } else {
            self.zero_field(file.number, *field)?
        };
        Ok(Some(Fix::new(done)))
    }

    /// Mends a flag whose feature the superblock lacks: turns the feature on if the inode really
    /// uses it, and otherwise clears the flag.
    fn mend_lone_flag(&self, file: &Inode, flag: u64, feature: &str) -> Result<Done> {
        let is_borne_out = match flag {
            inode::EXTENTS => self.seeming_map(file) == Some(inode::EXTENTS),
            inode::INLINE => self.has_inline_value(file),
            inode::ENCRYPTED => self.fs.auditor().has_sound_policy(file)?,
            _ => false,
        };
        match Feature::named(feature.as_bytes()) {
            Some(feature) if is_borne_out => self.turn_on(feature),
            _ => self.clear_flag(file.number, flag),
        }
    }

    fn mend_mapping_flags(&self, file: &Inode) -> Result<Option<Fix>> {
        if !inode::has_flag(file, inode::EXTENTS) || inode::mapping(file) == Mapping::Extents {
            return Ok(None);
        }
        let map = self.seeming_map(file).filter(|_| file.kind.has_contents());
        let wrong = match map {
            Some(inode::EXTENTS) if file.kind == FileType::Symlink => return self.mend_link(file),
            Some(inode::EXTENTS) => inode::INLINE,
            Some(_) if !self.has_inline_value(file) => MAPPING_FLAGS,
            _ => inode::EXTENTS,
        };
        Ok(Some(Fix::new(self.clear_flag(file.number, wrong)?)))
    }

    pub(super) fn has_inline_value(&self, file: &Inode) -> bool {
        let found = |record: &[u8], _| attribute::inline_value(file.number, record);
        self.fs.with_record(file.number, found).is_ok()
    }

    /// If `i_block` looks like a map, the flag for that kind of map: 0 for pointers.
    pub(super) fn seeming_map(&self, file: &Inode) -> Option<u64> {
        if extent::has_magic(inode::BLOCK.bytes(&file.raw)) {
            return Some(inode::EXTENTS);
        }
        let valid = self.fs.geometry.valid_blocks().range();
        let mut pointers = inode::BLOCK.values(&file.raw);
        pointers.retain(|pointer| *pointer != 0);
        let good = pointers.iter().filter(|pointer| valid.contains(pointer)).count();
        (2 * good > pointers.len()).then_some(0)
    }

    /// The inode as it would be with this type and these mapping flags.
    pub(super) fn seen_as(&self, file: &Inode, kind: FileType, mapping: u64) -> Inode {
        let mut record = file.raw;
        retype(&mut record, kind, mapping);
        self.fs.decode_inode(file.number, &record)
    }

    /// The mapping flags that fit an inode whose own cannot be trusted.
    fn seeming_flags(&self, file: &Inode) -> u64 {
        if inode::has_flag(file, inode::INLINE) && self.has_inline_value(file) {
            return inode::INLINE;
        }
        self.seeming_map(file).unwrap_or(0)
    }

    /// Whether its contents start as this very directory's would.
    pub(super) fn was_directory(&self, file: &Inode) -> Result<bool> {
        let mapping = self.seeming_flags(file);
        if mapping == inode::INLINE {
            let parent = InodeNo(inode::BLOCK.at(0).get(&file.raw));
            return Ok(self.unverified_inode(parent).is_ok_and(|parent| parent.is_directory()));
        }

        let survey = self.survey_map(&self.seen_as(file, FileType::File, mapping))?;
        let Some(first) = survey.extents.first() else { return Ok(false) };
        let bytes = self.fs.volume.block(first.run.start, Role::Directory(file.number))?;
        let is_dot = entry::NAME_LENGTH.get(&bytes) == 1 && bytes[entry::NAME.offset] == b'.';
        Ok(is_dot && entry::INODE.get(&bytes) == file.number.0)
    }

    /// Makes it a directory or a regular file, so that whatever it holds can be read.
    pub(super) fn give_type(&self, file: &Inode) -> Result<Fix> {
        let mapping = self.seeming_flags(file);
        let has_no_map = mapping == 0 && self.seeming_map(file).is_none();
        if has_no_map && self.is_short_target(file) && file.number != inode::ROOT {
            self.fs.edit_inode(file.number, |record| retype(record, FileType::Symlink, 0))?;
            return Ok(Fix::new(Shared::GaveType { kind: FileType::Symlink }));
        }

        let kind = if self.was_directory(file)? { FileType::Directory } else { FileType::File };
        self.fs.edit_inode(file.number, |record| retype(record, kind, mapping))?;
        Ok(Fix::new(Shared::GaveType { kind }))
    }

    /// Restores the root directory, or makes an empty one. That gets its first block in a later
    /// round, when the bitmaps can be trusted.
    pub(in crate::fs::ext::repair) fn remake_root_directory(&self) -> Result<Fix> {
        let root = self.unverified_inode(inode::ROOT)?;
        let is_restorable = self.was_directory(&root)?;
        let mapping = self.seeming_flags(&root);
        self.fs.edit_inode(inode::ROOT, |record| {
            if is_restorable {
                retype(record, FileType::Directory, mapping);
            } else {
                record.fill(0);
                inode::EXTRA_SIZE.set_if_present(record, inode::EXTRA_BYTES);
                inode::MODE.set(record, FileType::Directory.mode_bits());
                inode::touch(record, self.fs.now());
                self.fs.start_map(record);
            }
            if inode::MODE.get(record) & PERMISSIONS == 0 {
                inode::MODE.add(record, 0o755);
            }
            inode::LINKS.set(record, inode::LINKS.get(record).max(2));
            inode::DTIME.set(record, 0);
        })?;
        Ok(Fix::new(if is_restorable { Shared::RootRestored } else { Shared::RootRemade }))
    }
}

/// Changes a record's type, and the flags that say what its `i_block` holds.
pub fn retype(record: &mut [u8], kind: FileType, mapping: u64) {
    inode::MODE.set(record, kind.mode_bits() | inode::MODE.get(record) & PERMISSIONS);
    inode::FLAGS.set(record, inode::FLAGS.get(record) & !MAPPING_FLAGS | mapping);
}
