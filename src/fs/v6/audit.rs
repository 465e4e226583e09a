//! What `check` adds for V6: the rules that its kernel and `icheck` rely on.

use super::faults::Flaw;
use super::layout::*;
use super::{V6, directory, inode};
use crate::base::{Result, Role, is_zero};
use crate::fs::common::directory::{DirectoryBlock, search_blocks};
use crate::fs::common::trees;
use crate::fs::{
    Audit, Census, Code, EntryState, FileSystem, Findings, Held, Inode, Next, WHOLE_FILE,
};

impl V6 {
    fn audit_directory(&self, directory: &Inode, findings: &mut Findings) -> Result<()> {
        let Inode { number, size, .. } = *directory;
        if !size.is_multiple_of(ENTRY_SIZE as u64) {
            findings.inode_error(Code::Size, number, Flaw::PartEntry { size });
        }

        search_blocks(self, directory, &mut |found| {
            // A block that cannot be read is reported by the shared passes.
            if let Ok(block) = found {
                audit_entries(directory, &block, findings);
            }
            Ok(Next::GoOn)
        })
    }

    /// Whether a file would have just the blocks that its size needs, if its large flag were flipped.
    fn fits_other_shape(&self, file: &Inode) -> Result<bool> {
        let mut record = file.raw[..INODE_SIZE].to_vec();
        dinode::MODE.set(&mut record, dinode::MODE.get(&file.raw) ^ LARGE);
        let found = match trees::survey(self, &inode::decode(file.number, &record)) {
            Err(error) if !error.stops_command() => return Ok(false),
            outcome => outcome?,
        };
        let needed = file.size.div_ceil(BLOCK_SIZE);
        let is_small = file.size <= inode::ADDRESSES as u64 * BLOCK_SIZE;
        let suits_size = is_small == inode::is_large(&file.raw);
        Ok(suits_size
            && !found.is_broken
            && found.data_blocks > 0
            && found.end == needed * BLOCK_SIZE)
    }

    /// Real packs are often shorter than they claim, which matters only if a file needs the rest.
    fn audit_presence(&self, file: &Inode, findings: &mut Findings) -> Result<()> {
        if self.volume.blocks_present() >= self.sizes.blocks {
            return Ok(());
        }
        self.walk(file, WHOLE_FILE, &mut |step| {
            if let Some(run) = step.run().filter(|run| !self.volume.has(*run)) {
                findings.inode_error(Code::ImageSize, file.number, Flaw::PastImage { run });
            }
            Ok(())
        })
    }
}

fn audit_entries(directory: &Inode, block: &DirectoryBlock, findings: &mut Findings) {
    for entry in directory::SLOT.parse(block.number, &block.bytes) {
        if entry.state != EntryState::Live {
            continue;
        }
        let position = block.index.start(BLOCK_SIZE) + entry.offset as u64;
        let after_name = &block.bytes[entry.offset + ENTRY_SIZE - entry.slack..][..entry.slack];

        if position >= directory.size {
            let flaw = Flaw::EntryPastSize { name: entry.name.to_vec() };
            findings.inode_note(Code::Padding, directory.number, flaw);
        } else if !is_zero(after_name) {
            let flaw = Flaw::JunkAfterName { name: entry.name.to_vec() };
            findings.inode_error(Code::BadEntry, directory.number, flaw);
        }
    }
}

impl Audit for V6 {
    fn free_record(&self) -> &'static str {
        "the free list"
    }

    fn audit_geometry(&self, findings: &mut Findings) -> Result<bool> {
        let bytes = self.volume.block(SUPERBLOCK, Role::Superblock)?;
        let count = superblock::NINODE.get(&bytes);
        if count > LIST_LENGTH as u64 {
            findings.error(Code::Superblock, Flaw::InodeCacheTooLong { count });
        }
        if superblock::NFREE.get(&bytes) == 0 {
            findings.note(Code::FreeList, Flaw::NoEndMark);
        }

        let present = self.volume.blocks_present();
        if present < self.sizes.blocks {
            findings.note(Code::ImageSize, Flaw::ShortImage { present, blocks: self.sizes.blocks });
        }
        Ok(findings.damage(Code::Superblock, None, Sizes::parse(&bytes))?.is_some())
    }

    fn audit_inode(&self, file: &Inode, held: &Held, findings: &mut Findings) -> Result<()> {
        let Inode { number, size, .. } = *file;
        if file.kind.has_contents() && size > file.capacity {
            findings.inode_error(Code::Size, number, Flaw::NotLarge { size });
        }
        if (held.is_broken || size > file.capacity) && self.fits_other_shape(file)? {
            let flaw = Flaw::WrongLargeFlag { is_set: inode::is_large(&file.raw) };
            findings.inode_error(Code::BadInode, number, flaw);
        }
        if held.end.0 > size.div_ceil(BLOCK_SIZE) {
            findings.inode_note(Code::Size, number, Flaw::BlocksPastSize { size });
        }

        self.audit_presence(file, findings)?;
        if file.is_directory() {
            self.audit_directory(file, findings)?;
        }
        Ok(())
    }

    fn audit_bookkeeping(&self, _: &Census, findings: &mut Findings) -> Result<()> {
        for flaw in self.free_list()?.flaws {
            findings.error(Code::FreeList, flaw);
        }
        Ok(())
    }
}
