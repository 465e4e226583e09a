//! Checking the inodes that belong to the file system itself.

use super::Auditor;
use super::flaws::Flaw;
use crate::base::{Result, is_zero};
use crate::fs::ext::records::{features, inode};
use crate::fs::{Code, FileType, Findings, Held, Inode};

impl Auditor<'_> {
    /// Checks a reserved inode: a sound file if the superblock uses it, and otherwise blank.
    pub(super) fn audit_reserved(
        &self,
        file: &Inode,
        held: &Held,
        findings: &mut Findings,
    ) -> Result<()> {
        let (geometry, number) = (&self.fs.geometry, file.number);
        let is_for_resizing = number == inode::RESIZE && geometry.has(features::RESIZE_INODE);
        let is_used = is_for_resizing || geometry.system_inodes.contains(&number);
        // Orphans and attribute values are also marked `reserved`, but these rules are not for
        // them.
        if number >= geometry.first_inode && !is_used {
            return Ok(());
        }

        let mode = inode::MODE.get(&file.raw);
        let is_sound = if file.kind == FileType::File {
            is_used || [inode::BOOT_LOADER, inode::RESIZE].contains(&number)
        } else {
            !is_used && mode == 0
        };
        let holds_nothing = file.sectors == Some(0) && is_zero(inode::BLOCK.bytes(&file.raw));
        let has_stray_fields = inode::ATTRIBUTES.get(&file.raw) != 0
            && number < geometry.first_inode
            || self.fs.points_at_orphan(&file.raw)
            || inode::has_flag(file, inode::INDEXED | inode::INLINE | inode::IMAGIC)
            || inode::has_flag(file, inode::ENCRYPTED | inode::CASEFOLDED)
            || inode::has_flag(file, inode::EXTENTS) && !geometry.has(features::EXTENTS);
        let is_used = is_used || number == inode::BOOT_LOADER && file.in_use && mode != 0;
        let is_blank = match number {
            inode::BAD_BLOCKS => inode::could_list_bad_blocks(&file.raw),
            inode::RESIZE => holds_nothing,
            _ => holds_nothing && !file.in_use,
        };
        if !is_sound {
            findings.inode_error(Code::BadInode, number, Flaw::ReservedMode { mode });
        } else if has_stray_fields || !is_used && !is_blank {
            findings.inode_error(Code::BadInode, number, Flaw::ReservedInUse);
        } else if is_for_resizing {
            self.audit_resize_inode(file, findings)?;
        } else if is_used && !file.in_use {
            findings.inode_error(Code::BadInode, number, Flaw::ReservedFree);
        } else if is_used && !held.is_broken {
            self.audit_size(file, held, findings);
        }
        Ok(())
    }
}
