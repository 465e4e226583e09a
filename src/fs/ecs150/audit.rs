//! What `check` adds for ECS150FS.

use super::Ecs150;
use super::layout::*;
use crate::base::{BlockNo, Result, is_zero, text};
use crate::fs::check::{Census, Code, Findings, Held, Severity};
use crate::fs::{Audit, Inode};
use crate::volume::Role;

impl Audit for Ecs150 {
    fn free_record(&self) -> &'static str {
        "the FAT"
    }

    fn audit_geometry(&self, findings: &mut Findings) -> Result<bool> {
        let bytes = self.volume.block(BlockNo(0), Role::Superblock)?;
        if !bytes.starts_with(SIGNATURE) {
            findings.error(Code::Superblock, "the signature is not ECS150FS".into());
        }
        let data_blocks = self.geometry.data_blocks;
        for (field, right) in self.geometry.fields() {
            let (name, found) = (field.name, field.get(&bytes));
            if found != right {
                let message = format!(
                    "{name} is {found}, but with {data_blocks} data blocks it must be {right}"
                );
                findings.error(Code::Superblock, message);
            }
        }
        let (window, wanted) = (self.volume.device(), self.geometry.total() * BLOCK_SIZE);
        if window.size() != wanted {
            // A partition or a container may well be larger than what it holds.
            let harmless = window.size() > wanted && !window.is_whole_file();
            let message =
                format!("the image has {} bytes, but its blocks make {wanted}", window.size());
            findings.add(
                if harmless { Severity::Note } else { Severity::Error },
                Code::ImageSize,
                None,
                message,
            );
        }
        if !is_zero(&bytes[superblock::FAT_BLOCKS.end()..]) {
            findings.note(Code::Padding, "the superblock's padding is not zeroed".into());
        }
        Ok(true)
    }

    fn audit_inode(&self, file: &Inode, held: &Held, findings: &mut Findings) -> Result<()> {
        let Inode { number, size, ref raw, .. } = *file;
        let needed = size.div_ceil(BLOCK_SIZE);
        if held.data_blocks != needed && !held.broken {
            let (needed, found) = (text::counted(needed, "block"), held.data_blocks);
            let message = format!("its size of {size} needs {needed}, but its chain has {found}");
            findings.inode_error(Code::Size, number, message);
        }
        let name = entry::NAME.bytes(raw);
        match name.get(text::until_nul(name).len() + 1..) {
            None => findings.inode_error(
                Code::BadEntry,
                number,
                "its name has no NUL; 15 bytes is the most".into(),
            ),
            Some(rest) if !is_zero(rest) => {
                findings.inode_note(Code::Padding, number, "has stale bytes after its name".into())
            }
            Some(_) => {}
        }
        if !is_zero(entry::PADDING.bytes(raw)) {
            findings.inode_note(Code::Padding, number, "its entry's padding is not zeroed".into());
        }
        Ok(())
    }

    fn audit_bookkeeping(&self, _: &Census, findings: &mut Findings) -> Result<()> {
        let first = self.with_fat(|fat| fat.entries[0])?;
        if first != END_OF_CHAIN {
            findings.error(
                Code::Fat,
                format!("FAT entry 0 is {first:#x}; it is reserved and must be 0xffff"),
            );
        }
        let last =
            self.volume.block(FIRST_FAT_BLOCK + (self.geometry.fat_blocks() - 1), Role::Fat)?;
        let used = (self.geometry.data_blocks - 1) % ENTRIES_PER_FAT_BLOCK + 1;
        if !is_zero(&last[2 * used as usize..]) {
            findings.note(Code::Padding, "there is junk after the last FAT entry".into());
        }
        Ok(())
    }
}
