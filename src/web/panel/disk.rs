//! The map of the disk. A long stretch of free blocks folds into one cell, which leaves the room to
//! the blocks that are in use.

use std::ops::Range;

use serde::Serialize;

use super::marks::{Mark, marks};
use crate::analysis::map::{Cell, DiskMap};
use crate::base::text::{self, counted};
use crate::base::{BlockNo, Run};
use crate::fs::Severity;
use crate::tools::browse::Browser;
use crate::view::advice::explain_error;
use crate::view::map::{key_for, legend, symbol_of};
use crate::view::paint::Paint;
use crate::volume::Footprints;

const MOST_CELLS: usize = 560;
/// So many free cells in a row are folded.
const LEAST_FOLDED: usize = 12;

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "camelCase")]
pub enum Disk {
    Surveying,
    Failed { why: String },
    Map { caption: String, cells: Vec<ShownCell>, legend: Vec<Key> },
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ShownCell {
    /// Its letter, or what it says if it is folded.
    text: String,
    is_folded: bool,
    paint: Paint,
    label: String,
    marks: Vec<Mark>,
}

#[derive(Serialize)]
pub struct Key {
    letter: char,
    paint: Paint,
    name: &'static str,
}

/// Some blocks that are shown as one cell.
struct Part {
    blocks: Range<u64>,
    cell: Cell,
    is_folded: bool,
}

/// Joins the map's cells until they fit. Also returns how many blocks a cell then has.
fn parts_of(map: &DiskMap) -> (Vec<Part>, u64) {
    let mut cells = map.cells.clone();
    let mut each = map.blocks_per_cell;
    loop {
        let (mut parts, mut start) = (Vec::new(), 0);
        for alike in
            cells.chunk_by(|one, next| one.first_used.is_none() && next.first_used.is_none())
        {
            let is_folded = alike.len() >= LEAST_FOLDED;
            for part in alike.chunks(if is_folded { alike.len() } else { 1 }) {
                let end = each
                    .saturating_mul(part.len() as u64)
                    .saturating_add(start)
                    .min(map.shown.count);
                parts.push(Part { blocks: start..end, cell: part[0], is_folded });
                start = end;
            }
        }

        // A folded cell is as wide as several.
        let folded = parts.iter().filter(|part| part.is_folded).count();
        if parts.len() + folded * (LEAST_FOLDED / 2) <= MOST_CELLS {
            return (parts, each);
        }
        cells = cells.chunks(2).map(Cell::joining).collect();
        each = each.saturating_mul(2);
    }
}

/// The block that a click on a cell is most likely meant for.
pub fn block_of_cell(browser: &Browser, lights: &Footprints, index: usize) -> Option<BlockNo> {
    let map = browser.map.as_ref()?.as_ref().ok()?;
    let Part { blocks, cell, .. } = parts_of(map).0.into_iter().nth(index)?;
    let sets =
        [Some(&lights.written), browser.file.as_ref().map(|file| &file.blocks), Some(&lights.read)];
    let marked =
        sets.into_iter().flatten().find_map(|set| set.overlapping(&blocks).next().cloned());
    Some(
        marked
            .map(|run| BlockNo(run.start.max(blocks.start)))
            .or(cell.first_used)
            .unwrap_or(BlockNo(blocks.start)),
    )
}

impl Disk {
    pub fn of(browser: &Browser, lights: &Footprints) -> Disk {
        let map = match (&browser.map, browser.source.fs()) {
            (Some(Ok(map)), _) => map,
            (Some(Err(why)), _) => return Disk::Failed { why: explain_error(why) },
            (None, Err(why)) => return Disk::Failed { why: explain_error(&why) },
            (None, Ok(_)) => return Disk::Surveying,
        };
        let objections = browser.objections.iter().flat_map(|objections| &objections.all);
        let errors = objections.filter(|objection| objection.finding.severity == Severity::Error);
        let faulty: Vec<Run> = errors.filter_map(|objection| objection.blocks).collect();

        let (parts, each) = parts_of(map);
        let show = |Part { blocks, cell, is_folded }: Part| {
            let (run, symbol) = (Run::from(blocks.clone()), symbol_of(&cell, each));
            let purpose = cell.commonest().map_or("free", |purpose| key_for(purpose).2);
            ShownCell {
                text: if is_folded { format!("{} free", run.count) } else { symbol.letter.into() },
                is_folded,
                paint: symbol.paint,
                label: format!("{}: {purpose}", run.label()),
                marks: marks([
                    (Mark::Read, lights.read.overlaps(&blocks)),
                    (Mark::Written, lights.written.overlaps(&blocks)),
                    (Mark::Fault, faulty.iter().any(|fault| fault.overlaps(run))),
                    (
                        Mark::File,
                        browser.file.as_ref().is_some_and(|file| file.blocks.overlaps(&blocks)),
                    ),
                    (Mark::Here, browser.page.block.is_some_and(|(block, _)| run.contains(block))),
                ]),
            }
        };

        let size = text::size(map.shown.count.saturating_mul(map.block_size));
        let keys = legend(map).into_iter();
        Disk::Map {
            caption: format!(
                "{size}; a cell is {} of {}",
                counted(each, "block"),
                text::size(map.block_size)
            ),
            cells: parts.into_iter().map(show).collect(),
            legend: keys
                .map(|key| Key {
                    letter: key.symbol.letter,
                    paint: key.symbol.paint,
                    name: key.name,
                })
                .collect(),
        }
    }
}
