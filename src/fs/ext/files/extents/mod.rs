//! Extent trees. Where a tree of pointers has a number for every block, this has one
//! entry for each run of blocks, and grows taller only when a file has many runs. This file
//! reads one, and `edit` changes it.

mod edit;

use std::ops::Range;

pub use edit::ExtentTree;

use crate::base::{Advice, BlockNo, FileBlock, InodeNo, Line, Message, Notes, Result, Role};
use crate::fs::common::blockmap::Guard;
use crate::fs::ext::Ext;
use crate::fs::ext::records::checksum::Crc;
use crate::fs::ext::records::extent::{self, Branch, END_OF_FILE, Extent, Target, header};
use crate::fs::ext::records::inode;
use crate::fs::{Inode, Next, Step, StepKind, StepSearch};
use crate::volume::Volume;

messages! {
    enum Damage {
        Root { fault: &'static str } => "the root of its extent tree {fault}";
        Node { block: BlockNo, fault: &'static str } => "its extent block {block} {fault}";
        Checksum { block: BlockNo } [Advice::IgnoreChecksums]
            => "its extent block {block} fails its checksum";
        Disorder => "its extents overlap, are empty or are out of order";
    }
}

/// The step for blocks of a file that damage hides.
fn hidden(blocks: Range<FileBlock>, why: impl Into<Message>) -> Step {
    Step::top(StepKind::Broken(why.into()), blocks.start, blocks.end - blocks.start, BlockNo(0))
}

struct Walk<'a, 'v> {
    wanted: Range<FileBlock>,
    visit: StepSearch<'v>,
    guard: Guard<'a>,
    volume: &'a Volume,
    owner: InodeNo,
    role: Role,
    seed: Option<Crc>,
}

impl Walk<'_, '_> {
    /// Visits a node whose entries must lie within `span`.
    fn visit_node(&mut self, node: &[u8], span: Range<FileBlock>, depth: u8) -> Result<Next> {
        for (slot, branch) in extent::branches(node, span).enumerate() {
            let Branch { blocks, target } = match branch {
                Ok(branch) => branch,
                Err(lost) => {
                    return (self.visit)(Step { depth, slot, ..hidden(lost, Damage::Disorder) });
                }
            };
            if blocks.start >= self.wanted.end {
                break;
            }
            if blocks.end <= self.wanted.start {
                continue;
            }

            let (first, count) = (blocks.start, blocks.end - blocks.start);
            let step = |kind, block| Step { kind, depth, slot, first, count, block };
            let next = match target {
                Target::Data(Extent { run, .. }) if !self.guard.admits(run) => {
                    (self.visit)(step(self.guard.objection_to(run)?, run.start))?
                }
                Target::Data(Extent { run, is_unwritten, .. }) => {
                    let kind = if is_unwritten { StepKind::Unwritten } else { StepKind::Data };
                    (self.visit)(step(kind, run.start))?
                }
                Target::Node(block, height) => {
                    self.descend(step(StepKind::Index(self.role), block), height)?
                }
            };
            if next == Next::Stop {
                return Ok(Next::Stop);
            }
        }
        Ok(Next::GoOn)
    }

    /// What keeps a node below the root from being followed, if anything.
    fn damage_in(&self, node: &[u8], block: BlockNo, height: u64) -> Option<Damage> {
        extent::fault_in(node, Some(height), self.seed)?;
        if let Some(fault) = extent::fault_in(node, Some(height), None) {
            return Some(Damage::Node { block, fault });
        }
        let damage = Damage::Checksum { block };
        let verdict = self.volume.bad_checksum(Message::from(damage.clone()).in_inode(self.owner));
        verdict.is_err().then_some(damage)
    }

    /// Visits the node that `step` leads to, and then what is in it.
    fn descend(&mut self, step: Step, height: u64) -> Result<Next> {
        let node = match self.guard.enter(step.block, self.role)? {
            Ok(node) => node,
            Err(damage) => return (self.visit)(Step { kind: StepKind::Broken(damage), ..step }),
        };
        if let Some(damage) = self.damage_in(&node, step.block, height) {
            return (self.visit)(Step { kind: StepKind::Broken(damage.into()), ..step });
        }

        let (span, depth) = (step.file_blocks(), step.depth + 1);
        match (self.visit)(step)? {
            Next::GoOn => self.visit_node(&node, span, depth),
            Next::Stop => Ok(Next::Stop),
        }
    }
}

impl Ext {
    pub(super) fn search_extents(
        &self,
        file: &Inode,
        wanted: Range<FileBlock>,
        visit: StepSearch,
    ) -> Result<()> {
        let root = inode::BLOCK.bytes(&file.raw);
        // Only the nodes below the root have a checksum, and most files have none of those.
        let mut seed = None;
        if header::DEPTH.get(root) > 0 {
            seed = self.geometry.checksums.inode_seed(file.number, &file.raw);
        }
        self.search_tree(root, file.number, seed, self.may_repeat_blocks(file), wanted, visit)
    }

    fn search_tree(
        &self,
        root: &[u8],
        owner: InodeNo,
        seed: Option<Crc>,
        may_repeat: bool,
        wanted: Range<FileBlock>,
        visit: StepSearch,
    ) -> Result<()> {
        let everything = FileBlock(0)..END_OF_FILE;
        if let Some(fault) = extent::fault_in(root, None, None) {
            visit(hidden(everything, Damage::Root { fault }))?;
            return Ok(());
        }

        let mut walk = Walk {
            wanted,
            visit,
            guard: Guard::new(&self.volume, self.geometry.valid_blocks(), may_repeat),
            volume: &self.volume,
            owner,
            role: Role::ExtentNode(owner),
            seed,
        };
        walk.visit_node(root, everything, 0)?;
        Ok(())
    }
}

/// Says how the `steps` of a walk lead to block `target` of a file.
pub fn explain(target: FileBlock, steps: &[Step], notes: &mut Notes) {
    let mut holder = "the inode".to_owned();
    for step in steps {
        let Step { slot, first, block, .. } = *step;
        if let StepKind::Index(_) = step.kind {
            notes.say(|| {
                format!("in {holder}, index {slot} covers file blocks from {first}: block {block}")
            });
            holder = format!("block {block}");
            continue;
        }

        let blocks = step.span().label();
        notes.say(|| format!("in {holder}, extent {slot} maps file {blocks} from block {block}"));
        if let StepKind::Unwritten = step.kind {
            notes.say(|| "it is allocated but not yet written, so it reads as zeros".into());
        } else {
            let working = format!("disk block = {block} + ({target} - {first})");
            notes.work_out(|| Line::equation(working, step.disk_block(target)));
        }
        return;
    }
    notes.say(|| format!("no extent in {holder} covers file block {target}"));
}
