//! What `check` adds for ECS150FS.

use super::Ecs150;
use super::faults::Flaw;
use super::layout::*;
use crate::base::{BlockNo, Result, Role, is_zero, text};
use crate::fs::{Audit, Census, Code, Findings, Held, Inode, Severity, stray_contents};

impl Ecs150 {
    fn audit_fields(&self, bytes: &[u8], findings: &mut Findings) {
        if !bytes.starts_with(SIGNATURE) {
            findings.error(Code::Superblock, Flaw::Signature);
        }

        let data_blocks = self.geometry.data_blocks;
        for (field, right) in self.geometry.fields() {
            let found = field.get(bytes);
            if found != right {
                let flaw = Flaw::WrongField { field: field.name, found, right, data_blocks };
                findings.error(Code::Superblock, flaw);
            }
        }
    }
}

impl Audit for Ecs150 {
    fn free_record(&self) -> &'static str {
        "the FAT"
    }

    fn audit_geometry(&self, findings: &mut Findings) -> Result<bool> {
        let bytes = self.volume.block(BlockNo(0), Role::Superblock)?;
        let is_overwritten =
            !bytes.starts_with(SIGNATURE) && self.geometry.agreeing_fields(&bytes) < 3;
        if is_overwritten {
            let found = stray_contents(&bytes).unwrap_or_else(|| "other data".into());
            findings.error(Code::Superblock, Flaw::Overwritten { found });
        } else {
            self.audit_fields(&bytes, findings);
        }

        let device = self.volume.device();
        let right = self.geometry.total() * BLOCK_SIZE;
        if device.size() != right {
            // A partition or a container may well be larger than what it holds.
            let is_harmless = device.size() > right && !device.is_whole_file();
            let severity = if is_harmless { Severity::Note } else { Severity::Error };
            let flaw = Flaw::ImageSize { found: device.size(), right };
            findings.add(severity, Code::ImageSize, None, flaw);
        }

        if !is_overwritten && !is_zero(&bytes[superblock::FAT_BLOCKS.end()..]) {
            findings.note(Code::Padding, Flaw::SuperblockPadding);
        }
        Ok(true)
    }

    fn audit_inode(&self, file: &Inode, held: &Held, findings: &mut Findings) -> Result<()> {
        let Inode { number, size, ref raw, .. } = *file;
        let needed = size.div_ceil(BLOCK_SIZE);
        if held.data_blocks != needed && !held.is_broken {
            let flaw = Flaw::ChainLength { size, needed, found: held.data_blocks };
            findings.inode_error(Code::Size, number, flaw);
        }

        let field = entry::NAME.bytes(raw);
        let after_name = &field[text::until_nul(field).len()..];
        if after_name.is_empty() {
            findings.inode_error(Code::BadEntry, number, Flaw::NoNul);
        } else if !is_zero(after_name) {
            findings.inode_note(Code::Padding, number, Flaw::StaleName);
        }

        if !is_zero(entry::PADDING.bytes(raw)) {
            findings.inode_note(Code::Padding, number, Flaw::EntryPadding);
        }
        Ok(())
    }

    fn audit_bookkeeping(&self, _: &Census, findings: &mut Findings) -> Result<()> {
        let found = self.with_fat(|fat| fat.entries[0])?;
        if found != END_OF_CHAIN {
            findings.error(Code::Fat, Flaw::FirstEntry { found });
        }

        let last_block = FIRST_FAT_BLOCK + (self.geometry.fat_blocks() - 1);
        let entries_in_it = (self.geometry.data_blocks - 1) % ENTRIES_PER_FAT_BLOCK + 1;
        if !is_zero(&self.volume.block(last_block, Role::Fat)?[2 * entries_in_it as usize..]) {
            findings.note(Code::Padding, Flaw::FatPadding);
        }

        let block = self.geometry.data_block(0);
        if self.volume.has(block.into()) {
            let bytes = self.volume.block(block, Role::Reserved)?;
            if !is_zero(&bytes) {
                let found = stray_contents(&bytes).unwrap_or_else(|| "data".into());
                findings.note(Code::Padding, Flaw::ReservedBlockUsed { block, found });
            }
        }
        Ok(())
    }
}
