//! What `check` adds for each ext inode.

use super::features;
use super::inode::{self, Mapping};
use super::{Ext, htree, superblock};
use crate::base::text::counted;
use crate::base::{Result, is_zero};
use crate::fs::check::{Code, Findings, Held};
use crate::fs::{FileType, Inode, content};

impl Ext {
    pub(super) fn audit_file(
        &self,
        file: &Inode,
        held: &Held,
        findings: &mut Findings,
    ) -> Result<()> {
        let Inode { number, kind, ref raw, .. } = *file;
        if file.reserved {
            self.audit_reserved(file, held, findings);
            return Ok(());
        }
        let is_orphan = self.is_orphan(number);
        let mut fault = |message: String| findings.inode_error(Code::BadInode, number, message);
        if !file.in_use {
            fault("has no links and no deletion time; freeing an inode must set i_dtime".into());
            return Ok(());
        }
        if kind == FileType::Unknown {
            fault(format!(
                "is in use, but its mode {:o} has no valid file type",
                inode::MODE.get(raw)
            ));
        }
        if inode::DTIME.get(raw) != 0 && !is_orphan {
            fault("is in use, but has a deletion time; reusing an inode must clear i_dtime".into());
        }
        // These are nearly always all zero, and a large disk has millions of inodes.
        let optional = &raw[inode::ATTRIBUTES.offset..inode::ATTRIBUTES_HIGH.end()];
        if !is_zero(optional) || inode::FLAGS.get(raw) != 0 {
            self.audit_optional_fields(file, &mut fault);
        }
        let room = (self.geometry.inode_size - inode::BASE_SIZE) as u64;
        if room > 0 {
            let extra = self.with_record(number, |record, _| Ok(inode::EXTRA_SIZE.get(record)))?;
            if extra > room || !extra.is_multiple_of(4) {
                fault(format!("its i_extra_isize cannot be {extra}"));
            }
        }
        findings.damage(Code::Attributes, Some(number), self.verify_attributes(file))?;
        if !held.broken && !is_orphan {
            self.audit_size(file, held, findings);
        }
        match kind {
            FileType::Symlink if !file.encrypted => {
                findings.damage(Code::BadInode, Some(number), content::read_link(self, file))?;
                let longer = Inode { size: file.size + 1, ..file.clone() };
                let same_place = inode::mapping(&longer) == inode::mapping(file)
                    && !inode::has_flag(file, inode::INLINE);
                if same_place
                    && content::read(self, &longer, file.size..longer.size)
                        .is_ok_and(|after| after != [0])
                {
                    findings.inode_error(
                        Code::Size,
                        number,
                        format!("its size is {}, but its target goes on", file.size),
                    );
                }
            }
            FileType::Directory => self.audit_directory(file, findings)?,
            _ => {}
        }
        Ok(())
    }

    /// Fields and flags that mean something only with some feature, or for some type of file.
    fn audit_optional_fields(&self, file: &Inode, fault: &mut dyn FnMut(String)) {
        let Inode { kind, ref raw, .. } = *file;
        let (has, is_hurd) = (
            |feature| self.geometry.features.has(feature),
            superblock::CREATOR.get(&self.geometry.superblock) == superblock::HURD,
        );
        for (field, may_be_set) in [
            (inode::FRAGMENT, false),
            (inode::ATTRIBUTES, has(features::EXT_ATTR)),
            (
                inode::SIZE_HIGH,
                kind == FileType::File || kind == FileType::Directory && has(features::LARGE_DIR),
            ),
            (inode::SECTORS_HIGH, has(features::HUGE_FILE) || is_hurd),
            (inode::ATTRIBUTES_HIGH, has(features::BIT_64) || is_hurd),
        ] {
            if field.get(raw) != 0 && !may_be_set {
                fault(format!(
                    "its {} must be 0 here; a new inode must start from zeros",
                    field.name
                ));
            }
        }
        if inode::has_flag(file, inode::EXTENTS) && inode::mapping(file) != Mapping::Extents {
            fault("is flagged as having extents, but has no blocks to map".into());
        }
        for (flag, feature, name) in [
            (inode::EXTENTS, features::EXTENTS, "extent"),
            (inode::INLINE, features::INLINE_DATA, "inline_data"),
            (inode::INDEXED, features::DIR_INDEX, "dir_index"),
            (inode::ENCRYPTED, features::ENCRYPT, "encrypt"),
            (inode::CASEFOLDED, features::CASEFOLD, "casefold"),
            (inode::IMAGIC, features::IMAGIC, "imagic_inodes"),
        ] {
            if inode::has_flag(file, flag) && !self.geometry.features.has(feature) {
                fault(format!(
                    "has the flag {flag:#x}, but the file system lacks the {name} feature"
                ));
            }
        }
        if inode::has_flag(file, inode::INDEXED) && !file.is_directory() {
            fault("is flagged as indexed, but is not a directory".into());
        }
    }

    /// Those that the superblock uses must be sound files, and the others blank.
    fn audit_reserved(&self, file: &Inode, held: &Held, findings: &mut Findings) {
        let (geometry, number) = (&self.geometry, file.number);
        let resizes = number == inode::RESIZE && geometry.features.has(features::RESIZE_INODE);
        let is_used = resizes || geometry.system_inodes.contains(&number.0.into());
        let sound = match file.kind {
            _ if number >= geometry.first_inode && !is_used => return,
            FileType::File => is_used || [inode::BOOT_LOADER, inode::RESIZE].contains(&number),
            _ => !is_used && inode::MODE.get(&file.raw) == 0,
        };
        if !sound {
            findings.inode_error(
                Code::BadInode,
                number,
                format!("is reserved, and cannot have the mode {:o}", inode::MODE.get(&file.raw)),
            );
        } else if is_used && !resizes && !held.broken {
            self.audit_size(file, held, findings);
        }
    }

    fn audit_size(&self, file: &Inode, held: &Held, findings: &mut Findings) {
        let (number, size, block_size) = (file.number, file.size, self.geometry.block_size);
        let (sectors, expected) = (file.sectors.unwrap_or(0), held.all_blocks * (block_size / 512));
        // Attribute values kept in inodes of their own are charged to their users too.
        if sectors < expected
            || sectors > expected && !self.geometry.features.has(features::EA_INODE)
        {
            let blocks = counted(held.all_blocks, "block");
            let message = format!(
                "its i_blocks is {sectors}, but it holds {blocks}, or {expected} sectors of 512 bytes; indirect blocks count too"
            );
            findings.inode_error(Code::BlockCount, number, message);
        }
        let (mapped, end) = (inode::mapping(file), held.end * block_size);
        let spare = superblock::SPARE_DIRECTORY_BLOCKS.get(&self.geometry.superblock)
            * u64::from(self.geometry.features.has(features::DIR_PREALLOC));
        let problem = match file.kind {
            _ if mapped == Mapping::Inline => None,
            _ if mapped == Mapping::None => {
                (size != 0).then(|| "a special file has none".to_owned())
            }
            FileType::Directory if held.data_blocks < held.end => {
                Some("a directory may not have a hole".into())
            }
            FileType::Directory if held.unwritten => {
                Some("a directory may not have unwritten blocks".into())
            }
            FileType::Directory
                if !(end.saturating_sub(spare * block_size).max(1)..=end).contains(&size)
                    || !size.is_multiple_of(block_size) =>
            {
                Some(format!("a directory's is its whole blocks, here {end}"))
            }
            FileType::Symlink if size >= block_size || held.data_blocks != 1 => {
                Some("a link's target fits one block".into())
            }
            _ if size > file.capacity => Some(format!("its map can reach only {}", file.capacity)),
            _ if size + block_size < end && !inode::has_flag(file, inode::VERITY) => {
                Some(format!("it has blocks up to byte {end}"))
            }
            _ if size >= 1 << 31 && !self.geometry.features.has(features::LARGE_FILE) => {
                Some("from 2 GiB the superblock needs the large_file feature".into())
            }
            _ => None,
        };
        if let Some(problem) = problem {
            findings.inode_error(Code::Size, number, format!("its size is {size}, but {problem}"));
        }
    }

    fn audit_directory(&self, directory: &Inode, findings: &mut Findings) -> Result<()> {
        let number = directory.number;
        if inode::mapping(directory) == Mapping::Inline {
            let size: u64 =
                self.inline_places(directory)?.iter().map(|place| place.end - place.start).sum();
            if size != directory.size {
                findings.inode_error(
                    Code::Size,
                    number,
                    format!("its size is {}, but its inline entries take {size}", directory.size),
                );
            }
            return Ok(());
        }
        let first_block =
            Inode { size: directory.size.min(self.geometry.block_size), ..directory.clone() };
        content::directory_blocks(self, &first_block, &mut |found| {
            let Ok((_, block, bytes)) = found else { return Ok(()) };
            let entries = self.chain(number, block, &bytes, 0).flatten();
            for (entry, (name, code)) in entries.zip([(".", Code::Dot), ("..", Code::DotDot)]) {
                if entry.name != name.as_bytes() {
                    findings.inode_error(
                        code,
                        number,
                        format!(
                            "the entry at byte {} of block {block} must be \"{name}\"",
                            entry.offset
                        ),
                    );
                }
            }
            Ok(())
        })?;
        let verified = htree::Index::open(self, directory)
            .and_then(|index| index.map_or(Ok(()), |index| index.verify()));
        findings.damage(Code::Index, Some(number), verified).map(drop)
    }
}
