//! The whole disk in a line or a few, in the letters of `map`, with the selected file marked.

use std::ops::Range;

use ratatui::layout::Rect;
use unicode_width::UnicodeWidthStr;

use super::canvas::{Canvas, skip};
use crate::analysis::map::{Cell, DiskMap};
use crate::base::Run;
use crate::base::text::{self, counted};
use crate::fs::Severity;
use crate::tools::browse::Browser;
use crate::view::advice::explain_error;
use crate::view::diagram::disk::Symbol;
use crate::view::map::{Key, legend, symbol_of};
use crate::view::paint::Paint;

/// Marks the cells in which the selected file has blocks.
pub const FILE_MARK: &str = "█";

/// How many rows the strip takes in a window of this height: a caption, bands of two rows each,
/// and with more than one band a legend.
pub fn height_in(window: u16) -> u16 {
    match window {
        ..32 => 3,
        32..44 => 6,
        44.. => 8,
    }
}

/// Draws a rule with a caption, and then bands of cells, each over a line of marks.
pub fn draw(canvas: &mut Canvas, area: Rect, browser: &Browser) {
    let row =
        |index: usize| Rect { y: area.y + index as u16, height: 1, ..area }.intersection(area);
    let (width, bands) = (usize::from(area.width), usize::from(area.height - 1) / 2);
    let mut caption = canvas.rule(row(0));
    let mut cells = row(1);

    let map = match (&browser.map, browser.source.fs()) {
        (Some(Ok(map)), _) => map,
        (Some(Err(why)), _) => return canvas.write(&mut cells, &explain_error(why), Paint::Red),
        (None, Err(why)) => return canvas.write(&mut cells, &explain_error(&why), Paint::Red),
        (None, Ok(_)) => return canvas.write(&mut cells, "Surveying the disk…", Paint::Faint),
    };

    let strip = Strip::fitting(map, width * bands);
    let size = text::size(map.shown.count.saturating_mul(map.block_size));
    let scale = format!(" disk, {size}; a cell is {} ", counted(strip.blocks_per_cell(), "block"));
    canvas.write(&mut caption, &scale, Paint::Plain);
    if let Some(file) = &browser.file {
        let blocks = file.blocks.iter().map(|run| run.end - run.start).sum();
        let name = match &file.path {
            Some(path) => text::escape(path).into_owned(),
            None => browser.source.words().name(file.inode),
        };
        skip(&mut caption, 1);
        canvas.write(&mut caption, &format!(" {FILE_MARK} "), Paint::Strong);
        canvas.write(
            &mut caption,
            &format!("{} of {name} ", counted(blocks, "block")),
            Paint::Plain,
        );
    }

    for (band, first) in (0..strip.len()).step_by(width).enumerate() {
        let indexes = first..strip.len().min(first + width);
        draw_cells(canvas, row(1 + 2 * band), browser, &strip, indexes.clone());
        draw_marks(canvas, row(2 + 2 * band), browser, &strip, indexes);
    }
    draw_legend(canvas, row(1 + 2 * bands), map);
}

fn draw_cells(
    canvas: &mut Canvas,
    mut line: Rect,
    browser: &Browser,
    strip: &Strip,
    indexes: Range<usize>,
) {
    for index in indexes {
        let blocks = strip.blocks(index);
        if browser.file.as_ref().is_some_and(|file| file.blocks.overlaps(&blocks)) {
            canvas.write(&mut line, FILE_MARK, Paint::Plain);
        } else {
            let (letter, paint) = strip.symbol(index);
            canvas.write(&mut line, &letter.to_string(), paint);
        }
    }
}

/// The map, with its cells joined until they fit the window.
struct Strip<'a> {
    map: &'a DiskMap,
    joined: usize,
}

impl Strip<'_> {
    fn fitting(map: &DiskMap, room: usize) -> Strip<'_> {
        Strip { map, joined: map.cells.len().div_ceil(room.max(1)).max(1) }
    }

    fn len(&self) -> usize {
        self.map.cells.len().div_ceil(self.joined)
    }

    fn blocks_per_cell(&self) -> u64 {
        self.map.blocks_per_cell.saturating_mul(self.joined as u64)
    }

    fn blocks(&self, index: usize) -> Range<u64> {
        let start = |index: usize| self.blocks_per_cell().saturating_mul(index as u64);
        start(index)..start(index + 1)
    }

    /// The letter of a cell's commonest use.
    fn symbol(&self, index: usize) -> (char, Paint) {
        let cells = self.map.cells.chunks(self.joined).nth(index).unwrap_or_default();
        let Symbol { letter, paint } = symbol_of(&Cell::joining(cells), self.blocks_per_cell());
        (letter, paint)
    }
}

/// Under each cell: whether it has the block that is shown, an objection or a change.
fn draw_marks(
    canvas: &mut Canvas,
    mut line: Rect,
    browser: &Browser,
    strip: &Strip,
    indexes: Range<usize>,
) {
    let objections = browser.objections.iter().flat_map(|objections| &objections.all);
    let errors = objections.filter(|objection| objection.finding.severity == Severity::Error);
    let faulty: Vec<Run> = errors.filter_map(|objection| objection.blocks).collect();

    for index in indexes {
        let blocks = strip.blocks(index);
        if browser.page.block.is_some_and(|(block, _)| blocks.contains(&block.0)) {
            canvas.write(&mut line, "▲", Paint::Strong);
        } else if faulty.iter().any(|run| run.overlaps(blocks.clone().into())) {
            canvas.write(&mut line, "!", Paint::Red);
        } else if browser.source.changed.written.overlaps(&blocks) {
            canvas.write(&mut line, "*", Paint::Strong);
        } else {
            skip(&mut line, 1);
        }
    }
}

fn draw_legend(canvas: &mut Canvas, mut line: Rect, map: &DiskMap) {
    let mut keys = legend(map);
    // A dot needs no telling.
    keys.pop();
    for Key { symbol: Symbol { letter, paint }, name, .. } in keys {
        let key = format!("{letter} {name}  ");
        if key.width() <= line.width.into() {
            canvas.write(&mut line, &key, paint);
        }
    }
}
