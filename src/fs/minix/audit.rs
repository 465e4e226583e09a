//! What `check` adds for Minix: sizes, file types, and the inode bitmap.

use super::Minix;
use super::faults::Flaw;
use super::geometry::Geometry;
use super::layout::*;
use crate::base::{InodeNo, Result};
use crate::fs::{
    Audit, Census, Code, FileSystem, FileType, Findings, Held, Inode, Inspect, WHOLE_FILE,
};

impl Minix {
    /// An image may be shorter than it claims, which matters only if a file needs the rest.
    fn audit_presence(&self, file: &Inode, findings: &mut Findings) -> Result<()> {
        if self.volume.blocks_present() >= self.block_count() {
            return Ok(());
        }
        self.walk(file, WHOLE_FILE, &mut |step| {
            if let Some(run) = step.run().filter(|run| !self.volume.has(*run)) {
                findings.inode_error(Code::ImageSize, file.number, Flaw::PastImage { run });
            }
            Ok(())
        })
    }

    fn audit_size(&self, file: &Inode, held: &Held, findings: &mut Findings) {
        let Inode { number, size, capacity, .. } = *file;
        if size > capacity {
            findings.inode_error(Code::Size, number, Flaw::TooLarge { size, capacity });
        }

        let blocks = size.div_ceil(self.geometry.block_size);
        if held.end.0 > blocks.next_multiple_of(self.geometry.zone_blocks()) {
            findings.inode_note(Code::Size, number, Flaw::ZonesPastSize { size });
        }

        let entry = self.geometry.dialect.entry_size() as u64;
        if file.is_directory() && !size.is_multiple_of(entry) {
            findings.inode_error(Code::Size, number, Flaw::PartEntry { size, entry });
        }
    }
}

impl Audit for Minix {
    fn free_record(&self) -> &'static str {
        "the zone bitmap"
    }

    /// A state of 0 says nothing, since only later versions of Linux set it.
    fn audit_geometry(&self, findings: &mut Findings) -> Result<bool> {
        let bytes = self.superblock(None)?.bytes;
        let dialect = self.geometry.dialect;
        if dialect.version < 3 && dialect.ordered(super1::STATE).get(&bytes) & HAS_ERRORS != 0 {
            findings.note(Code::Superblock, Flaw::MarkedWithErrors);
        }

        let (present, blocks) = (self.volume.blocks_present(), self.block_count());
        if present < blocks {
            findings.note(Code::ImageSize, Flaw::ShortImage { present, blocks });
        }
        Ok(findings.damage(Code::Superblock, None, Geometry::parse(&bytes))?.is_some())
    }

    fn audit_inode(&self, file: &Inode, held: &Held, findings: &mut Findings) -> Result<()> {
        if file.kind == FileType::Unknown {
            let mode = self.fields.mode.get(&file.raw);
            findings.inode_error(Code::BadInode, file.number, Flaw::NoType { mode });
        }
        if !self.inode_in_use(file.number)? {
            findings.inode_error(Code::InodeMarkedFree, file.number, Flaw::InodeMarkedFree);
        }
        if file.kind.has_contents() {
            self.audit_size(file, held, findings);
        }
        self.audit_presence(file, findings)
    }

    fn audit_bookkeeping(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        for (what, map) in [("inode", &self.inode_map), ("zone", &self.zone_map)] {
            if !map.is_used(&self.volume, 0)? {
                findings.note(Code::Padding, Flaw::ReservedBit { what });
            }
        }

        let map = &self.inode_map;
        for bit in map.runs(&self.volume, map.bits.clone(), true)?.into_iter().flatten() {
            let number = InodeNo(bit);
            if census.inodes.binary_search_by_key(&number, |seen| seen.number).is_ok() {
                continue;
            }
            if bit == self.geometry.inodes {
                findings.inode_note(Code::LeakedInode, number, Flaw::LastInodeMarked);
            } else {
                findings.inode_error(Code::LeakedInode, number, Flaw::LeakedInode);
            }
        }
        Ok(())
    }
}
