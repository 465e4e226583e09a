//! What `check` adds for V6: the rules that its kernel and `icheck` rely on.

use super::layout::*;
use super::{V6, check_superblock, directory};
use crate::base::{Result, is_zero, text};
use crate::fs::check::{Census, Code, Findings, Held};
use crate::fs::{Audit, EntryState, Inode, Read, WHOLE_FILE, content};
use crate::volume::Role;

impl V6 {
    fn audit_directory(&self, file: &Inode, findings: &mut Findings) -> Result<()> {
        let Inode { number, size, .. } = *file;
        if !size.is_multiple_of(ENTRY_SIZE as u64) {
            findings.inode_error(
                Code::Size,
                number,
                format!("its size is {size}, not whole 16-byte entries"),
            );
        }
        content::directory_blocks(self, file, &mut |found| {
            let Ok((index, block, bytes)) = found else { return Ok(()) };
            for entry in
                directory::parse(block, &bytes).filter(|entry| entry.state == EntryState::Live)
            {
                let name = text::quoted(entry.name);
                if index * BLOCK_SIZE + entry.offset as u64 >= size {
                    let message =
                        format!("has an entry {name} past its size, which V6's dcheck counts");
                    findings.inode_note(Code::Padding, number, message);
                } else if !is_zero(&bytes[entry.offset + ENTRY_SIZE - entry.slack..][..entry.slack])
                {
                    let message = format!(
                        "its entry {name} has junk after the name; V6 compares all 14 bytes"
                    );
                    findings.inode_error(Code::BadEntry, number, message);
                }
            }
            Ok(())
        })
    }
}

impl Audit for V6 {
    fn free_record(&self) -> &'static str {
        "the free list"
    }

    fn audit_geometry(&self, findings: &mut Findings) -> Result<bool> {
        let bytes = self.volume.block(SUPERBLOCK, Role::Superblock)?;
        let cached = superblock::NINODE.get(&bytes);
        if cached > LIST_LENGTH as u64 {
            findings.error(
                Code::Superblock,
                format!("s_ninode is {cached}, but s_inode has 100 entries"),
            );
        }
        if superblock::NFREE.get(&bytes) == 0 {
            let message =
                "s_nfree is 0; V6's icheck expects a full disk to have s_nfree 1 and s_free[0] 0";
            findings.note(Code::FreeList, message.into());
        }
        let present = self.volume.blocks_present();
        if present < self.fsize {
            findings.note(
                Code::ImageSize,
                format!("the image has only {present} of its {} blocks", self.fsize),
            );
        }
        Ok(findings.damage(Code::Superblock, None, check_superblock(&bytes))?.is_some())
    }

    fn audit_inode(&self, file: &Inode, held: &Held, findings: &mut Findings) -> Result<()> {
        let Inode { number, size, .. } = *file;
        if file.kind.has_contents() && size > file.capacity {
            let message =
                format!("its size is {size}, but without the large flag a file ends at 4096 bytes");
            findings.inode_error(Code::Size, number, message);
        }
        if held.end > size.div_ceil(BLOCK_SIZE) {
            findings.inode_note(Code::Size, number, format!("has blocks past its size of {size}"));
        }
        let present = self.volume.blocks_present();
        if present < self.fsize {
            self.walk(file, WHOLE_FILE, &mut |step| {
                if let Some(run) = step.run().filter(|run| run.end().0 > present) {
                    let message = format!("uses {}, past the end of the image", run.label());
                    findings.inode_error(Code::ImageSize, number, message);
                }
                Ok(())
            })?;
        }
        if file.is_directory() { self.audit_directory(file, findings) } else { Ok(()) }
    }

    fn audit_bookkeeping(&self, _: &Census, findings: &mut Findings) -> Result<()> {
        self.free_list()?
            .faults
            .into_iter()
            .for_each(|fault| findings.error(Code::FreeList, fault));
        Ok(())
    }
}
