//! Which blocks a file holds, as its own inode and map say. The bitmaps play no part.

use rangemap::RangeSet;

use crate::base::{Result, Role, Run};
use crate::fs::{Inode, Inspect, StepKind};

/// Gets each run of blocks, and what it is for.
pub type RunVisitor<'a> = &'a mut dyn FnMut(Run, Role);

/// Visits the blocks that one inode holds, passing over damage.
pub fn file_blocks(fs: &dyn Inspect, inode: &Inode, visit: RunVisitor) -> Result<()> {
    if let Some(block) = fs.shared_block(inode) {
        visit(block.into(), Role::Attributes(inode.number));
    }

    let contents = fs.contents_role(inode);
    let walked = fs.walk_held(inode, &mut |step| {
        if let Some(run) = step.run() {
            let role = if let StepKind::Index(role) = step.kind { role } else { contents };
            visit(run, role);
        }
        Ok(())
    });
    match walked {
        Err(error) if error.stops_command() => Err(error),
        _ => Ok(()),
    }
}

/// Adds the blocks that a file holds to a set.
pub fn add_file_blocks(fs: &dyn Inspect, inode: &Inode, all: &mut RangeSet<u64>) -> Result<()> {
    file_blocks(fs, inode, &mut |run, _| {
        if run.count > 0 {
            all.insert(run.range());
        }
    })
}
