//! Checking the rules of an extent tree that a reader can do without, and so does not insist on.

use super::Auditor;
use super::flaws::Flaw;
use crate::base::{Result, Role, Run};
use crate::fs::ext::records::extent::{self, Extent, header};
use crate::fs::ext::records::inode;
use crate::fs::{Code, FileSystem, FileType, Findings, Inode, StepKind, WHOLE_FILE};

/// A node may leave the room for this many entries to its checksum.
const MOST_SPARE: u64 = 2;

fn has_right_room(node: &[u8]) -> bool {
    header::ROOM.get(node) + MOST_SPARE >= extent::room_in(node.len()) as u64
}

impl Auditor<'_> {
    /// Whether `bigalloc` requires this file to have extents, since pointers cannot map clusters.
    pub(in crate::fs::ext) fn must_have_extents(&self, file: &Inode) -> bool {
        self.fs.geometry.cluster_blocks > 1
            && file.in_use
            && !file.reserved
            && matches!(file.kind, FileType::File | FileType::Directory)
    }

    /// Checks an extent tree's `eh_max`, indexes and clusters. The tree must be walkable to its
    /// end.
    pub(super) fn audit_extents(&self, file: &Inode, findings: &mut Findings) -> Result<()> {
        let mut report = |flaw| findings.inode_error(Code::BadPointer, file.number, flaw);
        let root = inode::BLOCK.bytes(&file.raw);
        if !has_right_room(root) {
            report(Flaw::NodeRoom { room: header::ROOM.get(root) });
        }
        let cluster = self.fs.geometry.cluster_blocks;
        if header::DEPTH.get(root) == 0 && cluster == 1 {
            return Ok(());
        }

        let mut pointer = None;
        let mut before = None;
        self.fs.walk(file, WHOLE_FILE, &mut |step| {
            // Each pointer must start just where the node below it does. A walk already refuses a
            // node that starts earlier.
            if let Some((depth, block, promised)) = pointer.take()
                && step.depth > depth
                && step.first != promised
            {
                report(Flaw::IndexStart { block, promised, found: step.first });
            }

            match step.kind {
                StepKind::Index(_) => {
                    pointer = Some((step.depth, step.block, step.first));
                    let node = self.fs.volume.block(step.block, Role::ExtentNode(file.number))?;
                    if !has_right_room(&node) {
                        report(Flaw::NodeRoom { room: header::ROOM.get(&node) });
                    }
                }
                StepKind::Data | StepKind::Unwritten => {
                    let run = Run::new(step.block, step.count);
                    let this = Extent { first: step.first, run, is_unwritten: false };
                    if !this.suits_clusters(before.replace(this), cluster) {
                        report(Flaw::OffCluster { first: step.first });
                    }
                }
                StepKind::Hole | StepKind::Packed(_) | StepKind::Broken(_) => {}
            }
            Ok(())
        })
    }
}
