//! What `check` adds for ifile.

use super::Ifile;
use super::faults::Flaw;
use super::layout::*;
use crate::base::{BlockNo, FileBlock, Result};
use crate::fs::common::bitmap;
use crate::fs::{Audit, Census, Code, FileSystem, Findings, Held, Inode, Severity, StepKind};

impl Audit for Ifile {
    fn free_record(&self) -> &'static str {
        "the bitmap"
    }

    fn audit_geometry(&self, findings: &mut Findings) -> Result<bool> {
        let found = self.volume.device().size();
        let right = BLOCKS * BLOCK_SIZE;
        if found != right {
            let severity = if found < right { Severity::Error } else { Severity::Note };
            findings.add(severity, Code::ImageSize, None, Flaw::ImageSize { found, right });
        }
        Ok(true)
    }

    fn audit_inode(&self, file: &Inode, held: &Held, findings: &mut Findings) -> Result<()> {
        let Inode { number, size, .. } = *file;
        if number == ROOT {
            return Ok(());
        }
        if size > LARGEST_FILE {
            findings.inode_error(Code::Size, number, Flaw::TooLarge { size });
            return Ok(());
        }

        let end = FileBlock(blocks_for(size));
        let last = end.0 - 1;
        self.walk(file, FileBlock(0)..end, &mut |step| {
            if let StepKind::Hole = step.kind {
                let flaw = match step.depth {
                    0 => Flaw::NoHead { size, last },
                    _ => Flaw::NoBlock { missing: step.first, size, last },
                };
                findings.inode_error(Code::Size, number, flaw);
            }
            Ok(())
        })?;

        if held.end > end {
            findings.inode_note(Code::Size, number, Flaw::SpareBlocks { size });
        }
        Ok(())
    }

    fn audit_bookkeeping(&self, _: &Census, findings: &mut Findings) -> Result<()> {
        if let Some(bit) = bitmap::find(&self.bitmap()?, 0..self.data_blocks().start.0, true) {
            findings.note(Code::Padding, Flaw::OwnBitSet { block: BlockNo(bit) });
        }
        Ok(())
    }
}
