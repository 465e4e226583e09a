//! What `check` adds for ifile.

use super::*;
use crate::fs::check::{Census, Code, Findings, Held, Severity};
use crate::fs::{Audit, StepKind};

impl Audit for Ifile {
    fn free_record(&self) -> &'static str {
        "the bitmap"
    }

    fn audit_geometry(&self, findings: &mut Findings) -> Result<bool> {
        let (present, wanted) = (self.volume.device().size(), BLOCKS * BLOCK_SIZE);
        if present != wanted {
            let severity = if present < wanted { Severity::Error } else { Severity::Note };
            findings.add(
                severity,
                Code::ImageSize,
                None,
                format!("the image has {present} bytes, not {wanted}"),
            );
        }
        Ok(true)
    }

    fn audit_inode(&self, file: &Inode, held: &Held, findings: &mut Findings) -> Result<()> {
        let Inode { number, size, .. } = *file;
        if size > LARGEST_FILE {
            findings.inode_error(
                Code::Size,
                number,
                format!("its size is {size}, but 512 pointers reach only 2 MiB"),
            );
        } else if number != ROOT {
            let needed = blocks_for(size);
            self.walk(file, 0..needed, &mut |step| {
                if step.kind == StepKind::Hole {
                    let lacking = if step.depth == 0 {
                        "head block".into()
                    } else {
                        format!("block for pointer {}", step.first)
                    };
                    let message = format!(
                        "has no {lacking}; at size {size}, pointers 0 to {} must be allocated",
                        needed - 1
                    );
                    findings.inode_error(Code::Size, number, message);
                }
                Ok(())
            })?;
            if held.end > needed {
                findings.inode_note(
                    Code::Size,
                    number,
                    format!("has more blocks than its size of {size} needs"),
                );
            }
        }
        Ok(())
    }

    fn audit_bookkeeping(&self, _: &Census, findings: &mut Findings) -> Result<()> {
        if let Some(block) = bitmap::find(&self.bitmap()?, 0..self.allocatable().start.0, true) {
            findings.note(
                Code::Padding,
                format!("bit {block} is set; the bits of the inode table and bitmap stay clear"),
            );
        }
        Ok(())
    }
}
