//! ext4's extent trees. A node is a header and sorted 12-byte entries: extents in a leaf, and
//! above that, pointers to lower nodes. The root is the inode's `i_block`.

use std::ops::Range;

use super::checksum::Crc;
use super::{Ext, inode};
use crate::base::record::{Record, little_endian};
use crate::base::{BlockNo, Notes, Result, Run};
use crate::fs::blockmap::Guard;
use crate::fs::{Inode, Step, StepKind, StepVisitor};
use crate::volume::Role;

const ENTRY_SIZE: usize = 12;
const MAGIC: u64 = 0xf30a;
const DEEPEST: u64 = 5;
/// A length above this marks an extent that is allocated but not yet written.
const LONGEST: u64 = 32_768;
const FILE_BLOCKS: Range<u64> = 0..1 << 32;

record! {
    mod header {
        SIGNATURE @ 0 "eh_magic" Le(2), Hex => "marks an extent node";
        ENTRIES @ 2 "eh_entries" Le(2) => "entries in use";
        ROOM @ 4 "eh_max" Le(2) => "entries that fit";
        DEPTH @ 6 "eh_depth" Le(2) => "levels below; 0 is a leaf";
    }
}
record! {
    mod leaf {
        FIRST @ 0 "ee_block" Le(4) => "first file block";
        LENGTH @ 4 "ee_len" Le(2) => "blocks; +32768 if unwritten";
        START_HIGH @ 6 "ee_start_hi" Le(2) => "disk block, high 16 bits";
        START @ 8 "ee_start_lo" Le(4) => "disk block, low 32 bits";
    }
}
record! {
    mod index {
        FIRST @ 0 "ei_block" Le(4) => "first file block below";
        CHILD @ 4 "ei_leaf_lo" Le(4) => "block of the lower node";
        CHILD_HIGH @ 8 "ei_leaf_hi" Le(2) => "its high 16 bits";
    }
}

fn entries(node: &[u8]) -> impl Iterator<Item = &[u8]> {
    node.chunks_exact(ENTRY_SIZE).skip(1).take(header::ENTRIES.get(node) as usize)
}

/// A node, for the views.
pub fn records(node: &[u8]) -> Vec<Record> {
    let (what, fields) = if header::DEPTH.get(node) == 0 {
        ("extent", leaf::FIELDS)
    } else {
        ("index", index::FIELDS)
    };
    let entry = |(slot, bytes)| {
        Record::new(crate::base::record::Title::Numbered(what, slot as u64), bytes, fields)
            .at((slot + 1) * ENTRY_SIZE)
    };
    let head = Record::new("extent header", &node[..ENTRY_SIZE], header::FIELDS);
    [head].into_iter().chain(entries(node).enumerate().map(entry)).collect()
}

/// What is wrong with a node's header, if anything.
fn header_fault(node: &[u8], depth: Option<u64>, seed: Option<Crc>) -> Option<&'static str> {
    let (used, room) = (header::ENTRIES.get(node) as usize, header::ROOM.get(node) as usize);
    let end = (room + 1) * ENTRY_SIZE;
    let found = header::DEPTH.get(node);
    if header::SIGNATURE.get(node) != MAGIC {
        Some("has no magic number")
    } else if used > room || end > node.len() || used == 0 && found > 0 {
        Some("has a wrong number of entries")
    } else if found > DEEPEST || depth.is_some_and(|expected| expected != found) {
        Some("has a wrong depth")
    } else if seed.is_some_and(|seed| {
        node.get(end..end + 4).map(little_endian) != Some(seed.with(&node[..end]).value())
    }) {
        Some("fails its checksum")
    } else {
        None
    }
}

struct Walk<'a, 'v> {
    wanted: Range<u64>,
    visit: StepVisitor<'v>,
    guard: Guard<'a>,
    role: Role,
    seed: Option<Crc>,
}

impl Walk<'_, '_> {
    /// Visits a node whose entries must lie within `span`.
    fn node(&mut self, node: &[u8], span: Range<u64>, depth: u8) -> Result<()> {
        let height = header::DEPTH.get(node);
        let mut rest = entries(node).enumerate().peekable();
        let mut reached = span.start;
        while let Some((slot, entry)) = rest.next() {
            let first = leaf::FIRST.get(entry);
            let length = leaf::LENGTH.get(entry);
            let end = match height {
                0 => first + if length > LONGEST { length - LONGEST } else { length },
                _ => rest.peek().map_or(span.end, |(_, next)| index::FIRST.get(next)),
            };
            if first < reached || end <= first || end > span.end {
                let kind =
                    StepKind::Broken("its extents overlap, are empty or are out of order".into());
                return (self.visit)(Step {
                    kind,
                    depth,
                    slot,
                    first: reached,
                    count: span.end - reached,
                    block: BlockNo(0),
                });
            }
            if first >= self.wanted.end {
                break;
            }
            reached = end;
            let step = |kind, block| Step { kind, depth, slot, first, count: end - first, block };
            if end <= self.wanted.start {
                continue;
            }
            if height == 0 {
                let start = BlockNo(leaf::START_HIGH.get(entry) << 32 | leaf::START.get(entry));
                let kind = if length > LONGEST { StepKind::Unwritten } else { StepKind::Data };
                let kind = self.guard.data(Run::new(start, end - first), kind)?;
                (self.visit)(step(kind, start))?;
                continue;
            }
            let child = BlockNo(index::CHILD_HIGH.get(entry) << 32 | index::CHILD.get(entry));
            let entered =
                self.guard.enter(child, self.role)?.and_then(|bytes| {
                    match header_fault(&bytes, Some(height - 1), self.seed) {
                        Some(fault) => {
                            Err(StepKind::Broken(format!("its extent block {child} {fault}")))
                        }
                        None => Ok(bytes),
                    }
                });
            match entered {
                Ok(bytes) => {
                    (self.visit)(step(StepKind::Index(self.role), child))?;
                    self.node(&bytes, first..end, depth + 1)?;
                }
                Err(broken) => (self.visit)(step(broken, child))?,
            }
        }
        Ok(())
    }
}

impl Ext {
    pub(super) fn walk_extents(
        &self,
        file: &Inode,
        wanted: Range<u64>,
        visit: StepVisitor,
    ) -> Result<()> {
        let root = inode::BLOCK.bytes(&file.raw);
        if let Some(fault) = header_fault(root, None, None) {
            let kind = StepKind::Broken(format!("the root of its extent tree {fault}"));
            return visit(Step {
                kind,
                depth: 0,
                slot: 0,
                first: 0,
                count: FILE_BLOCKS.end,
                block: BlockNo(0),
            });
        }
        let guard = Guard::new(&self.volume, self.geometry.valid_blocks());
        let seed = self.geometry.checksums.inode_seed(file.number, &file.raw);
        Walk { wanted, visit, guard, role: Role::ExtentNode(file.number), seed }.node(
            root,
            FILE_BLOCKS,
            0,
        )
    }
}

pub fn explain(target: u64, steps: &[Step], notes: &mut Notes) {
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
        notes.say(|| {
            format!(
                "in {holder}, extent {slot} maps file {} from block {block}",
                step.span().label()
            )
        });
        notes.say(|| match step.kind {
            StepKind::Unwritten => {
                "it is allocated but not yet written, so it reads as zeros".into()
            }
            _ => format!(
                "disk block = {block} + ({target} - {first}) = {}",
                block + (target - first)
            ),
        });
        return;
    }
    notes.say(|| format!("no extent in {holder} covers file block {target}"));
}
