//! The arithmetic behind a place, in the description's own expressions.

use super::Declared;
use super::geometry::RootAt;
use super::language::{Home, MapKind, Place, Scope, Variable};
use super::spot::Spot;
use crate::base::{BlockNo, FileBlock, InodeNo, Line, Notes, text};
use crate::fs::common::blockmap::explain_route;
use crate::fs::common::views;
use crate::fs::{Inode, Step};

/// Works out each half of a place, as in "the table starts at block 1 + maps = 1 + 2 = 3".
fn work_out(subject: &str, place: &Place, scope: Scope, notes: &mut Notes) {
    for (unit, expression) in [("block", &place.block), ("byte", &place.byte)] {
        let Some(expression) = expression else { continue };
        let Ok(value) = expression.number(scope, &[]) else { continue };
        let sentence = format!("{subject} {unit} {}", expression.working(scope));
        if expression.text == value.to_string() {
            notes.say(|| sentence);
        } else {
            notes.work_out(|| Line::equation(sentence, value));
        }
    }
}

impl Declared {
    pub(super) fn explain_place(&self, number: InodeNo, spot: Spot, notes: &mut Notes) {
        let (geometry, noun) = (&self.geometry, self.layout.words.inode);
        let (inodes, Spot { block, offset, .. }) = (&geometry.inodes, spot);
        let index = match inodes.numbers.start {
            0 => number.to_string(),
            first => format!("({number} - {first})"),
        };

        match &self.layout.home {
            Home::Entries => {
                notes.say(|| format!("there are no inodes: the {noun} itself describes the file"));
                notes.say(|| format!("it is in block {block}, at byte {offset}"));
            }
            Home::Blocks(_) if block.0 == number.0 => {
                notes.say(|| {
                    format!(
                        "each {noun} has a block to itself, so {noun} {number} is block {block}"
                    )
                });
            }
            Home::Blocks(_) => {
                notes.work_out(|| {
                    Line::equation(
                        format!("{noun} {number} is block {} + {index}", inodes.start),
                        block,
                    )
                });
            }
            Home::Table(numbering) => {
                work_out(
                    &format!("the {noun} table starts at"),
                    &numbering.place,
                    geometry.scope(),
                    notes,
                );
                let (spacing, start) = (inodes.spacing, inodes.start);
                let working = match (spacing.is_regular(), spacing.skip) {
                    (true, _) => format!("{start} + {index}/{}", spacing.most_in_block()),
                    (false, 0) => {
                        format!("{start} + {index} × {} / {}", spacing.stride, spacing.block_size)
                    }
                    (false, skip) => format!(
                        "{start} + ({skip} + {index} × {}) / {}",
                        spacing.stride, spacing.block_size
                    ),
                };
                notes.work_out(|| {
                    Line::equation(format!("{noun} {number} is in block {working}"), block)
                        .then(format!(", at byte {offset}"))
                });
            }
        }
        if offset + spot.length > geometry.block_size as usize {
            notes.say(|| format!("it runs on into block {}", spot.next));
        }
    }

    pub(super) fn explain_map(
        &self,
        file: &Inode,
        target: FileBlock,
        steps: &[Step],
        notes: &mut Notes,
    ) {
        let (map, coding) = (&self.layout.map, self.geometry.coding);
        let (Some(first), Some(last)) = (steps.first(), steps.last()) else { return };
        let block = last.disk_block(target);
        if matches!(self.geometry.root_at, RootAt::Region(_)) && file.number == self.geometry.root {
            let working = format!("the root is a fixed run of blocks: {} + {target}", last.block);
            return notes.work_out(|| Line::equation(working, block));
        }

        let name = map.pointers.get(first.slot).map(|pointer| pointer.name()).unwrap_or_default();
        match &map.kind {
            MapKind::Tree { .. } => {
                explain_route(name, self.geometry.per_block, target, steps, notes, &|step| {
                    coding.pointer(step.block)
                });
                self.explain_pointer(last.block, notes);
            }
            MapKind::Extents { .. } => {
                let covers = format!(", the start of an extent with file {}", last.span().label());
                notes.work_out(|| Line::equation(name, coding.pointer(last.block)).then(covers));
                self.explain_pointer(last.block, notes);
                notes.work_out(|| {
                    Line::equation(
                        format!("block = {} + ({target} - {})", last.block, last.first),
                        block,
                    )
                });
            }
            MapKind::Chain => {
                self.explain_chain(file, target, notes);
                self.explain_pointer(block, notes);
            }
        }
    }

    fn explain_chain(&self, file: &Inode, target: FileBlock, notes: &mut Notes) {
        let Ok(chain) = self
            .record_for_map(file)
            .and_then(|record| self.chain(self.start_of_chain(file.number, &record)))
        else {
            return;
        };
        let pointer = |hop| {
            chain.from(FileBlock(hop)).map_or(0, |run| self.geometry.coding.pointer(run.start))
        };
        let source = if self.lacks_record(file.number) {
            "the root".to_owned()
        } else {
            self.layout.map.pointers[0].name()
        };

        notes.say(|| {
            format!(
                "the chain starts at {source}, {}; then {}",
                pointer(0),
                text::counted(target.0, "hop")
            )
        });
        views::explain_hops(target.0, pointer, notes);
    }

    /// Says where the pointer to a block leads, if the description has a formula for that.
    fn explain_pointer(&self, block: BlockNo, notes: &mut Notes) {
        let (target, pointer) = (&self.layout.map.target, self.geometry.coding.pointer(block));
        if !self.geometry.usable.contains(block) || !target.is_given() {
            return;
        }
        let variables = [(Variable::Pointer, pointer)];
        work_out(
            &format!("pointer {pointer} leads to"),
            target,
            self.geometry.scope().with(&variables),
            notes,
        );
    }
}
