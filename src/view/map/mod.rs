//! `map`: the disk as a grid that fits one screen, with a letter and a colour for each purpose.

mod owner;

use std::fmt::Write;

use serde_json::json;

use super::diagram::Figure;
use super::diagram::disk::{self, Row, Symbol};
use super::paint::Paint;
use super::{Output, Printer, Report};
use crate::analysis::map::{Cell, DiskMap, Purpose};
use crate::base::text::{self, counted};
use crate::base::{Result, Role, Words};

const COLUMNS: u64 = 64;
const MOST_ROWS: u64 = 12;
/// How many cells fit on a screen.
pub const MOST_CELLS: u64 = COLUMNS * MOST_ROWS;

const FREE: Symbol = Symbol { letter: '.', paint: Paint::Faint };

/// How a purpose is drawn, and what the legend calls it.
struct Look {
    /// For a cell that is at least half used, and for one that is mostly free.
    full: char,
    sparse: char,
    paint: Paint,
    name: &'static str,
}

fn look(purpose: Purpose) -> Look {
    let look = |full, sparse, paint, name| Look { full, sparse, paint, name };
    match purpose {
        Purpose::Boot => look('B', 'b', Paint::Pink, "boot"),
        Purpose::Superblock => look('S', 's', Paint::Pink, "superblock"),
        Purpose::Descriptors => look('G', 'g', Paint::Pink, "group descriptors"),
        Purpose::Reserved => look('R', 'r', Paint::Pink, "reserved"),
        Purpose::Bitmap => look('M', 'm', Paint::Orange, "bitmaps"),
        Purpose::InodeTable => look('I', 'i', Paint::Gold, "inode table"),
        Purpose::Fat => look('F', 'f', Paint::Orange, "FAT"),
        Purpose::FreeList => look('L', 'l', Paint::Orange, "free list"),
        Purpose::Journal => look('J', 'j', Paint::Teal, "journal"),
        Purpose::Log => look('J', 'j', Paint::Teal, "log"),
        Purpose::Directory => look('D', 'd', Paint::Blue, "directories"),
        Purpose::BlockMap => look('X', 'x', Paint::Violet, "block maps"),
        Purpose::Attributes => look('A', 'a', Paint::Teal, "attributes"),
        Purpose::Data => look('#', '+', Paint::Green, "file data"),
    }
}

/// The letter, colour and name of a purpose.
pub fn key_for(purpose: Purpose) -> (char, Paint, &'static str) {
    let Look { full, paint, name, .. } = look(purpose);
    (full, paint, name)
}

/// The colour of a role, which is the same in every view.
pub fn paint_for(role: Role) -> Paint {
    match Purpose::of(role) {
        Some(purpose) => look(purpose).paint,
        None if role == Role::Leaked => Paint::Red,
        None => Paint::Faint,
    }
}

/// The symbol of the marked file with this index. All after the eighth share a 9.
fn mark_symbol(index: usize) -> Symbol {
    Symbol { letter: ('1'..='9').nth(index).unwrap_or('9'), paint: Paint::Red }
}

fn cell_symbol(map: &DiskMap, cell: &Cell) -> Symbol {
    cell.mark.map_or_else(|| symbol_of(cell, map.blocks_per_cell), mark_symbol)
}

/// The symbol of the commonest use in a cell of so many blocks.
pub fn symbol_of(cell: &Cell, blocks: u64) -> Symbol {
    let Some(purpose) = cell.commonest() else { return FREE };

    let Look { full, sparse, paint, .. } = look(purpose);
    let is_half_used = cell.used() >= blocks.div_ceil(2);
    Symbol { letter: if is_half_used { full } else { sparse }, paint }
}

fn rows(map: &DiskMap, columns: u64) -> Vec<Row> {
    let mut rows = Vec::new();
    let mut first = map.shown.start;
    for cells in map.cells.chunks(columns as usize) {
        let symbols = cells.iter().map(|cell| cell_symbol(map, cell)).collect();
        rows.push(Row { first, symbols });
        first = first + columns * map.blocks_per_cell;
    }
    rows
}

/// One entry of the legend.
pub struct Key {
    pub symbol: Symbol,
    pub name: &'static str,
    pub blocks: u64,
}

/// The purposes that are on the map, and then its free blocks.
pub fn legend(map: &DiskMap) -> Vec<Key> {
    let mut keys = Vec::new();
    for purpose in Purpose::ALL {
        let blocks = map.total(purpose);
        if blocks > 0 {
            let Look { full, paint, name, .. } = look(purpose);
            keys.push(Key { symbol: Symbol { letter: full, paint }, name, blocks });
        }
    }
    keys.push(Key { symbol: FREE, name: "free", blocks: map.free() });
    keys
}

fn title(map: &DiskMap) -> String {
    let (size, cell) = (text::size(map.block_size), counted(map.blocks_per_cell, "block"));
    format!("Blocks {} ({size} each); a cell is {cell}", map.shown)
}

impl Report for DiskMap {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let out = &mut printer.out;
        out.heading(title(&self))?;

        let digits = self.shown.end().to_string().len();
        // A narrow terminal gets shorter rows, which still start at round numbers.
        let room = out.width().saturating_sub(digits + 1) as u64;
        for Row { first, symbols } in rows(&self, (room / 16 * 16).clamp(16, COLUMNS)) {
            let mut line = format!("{:>digits$} ", out.paint(Paint::Faint, first));
            for Symbol { letter, paint } in symbols {
                let _ = write!(line, "{}", out.paint(paint, letter));
            }
            out.line(line)?;
        }
        show_legend(out, &self, digits)?;

        if self.blocks_per_cell > 1 {
            let hint = format!(
                "A cell shows its commonest use, in a small letter or + if it is mostly free.\n\
                 `map --from N --count {MOST_CELLS}` gives each block a cell."
            );
            out.line(out.paint(Paint::Faint, hint))?;
        }
        Ok(())
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let out = &mut printer.out;
        for Row { first, symbols } in rows(&self, COLUMNS) {
            let cells: String = symbols.iter().map(|symbol| symbol.letter).collect();
            out.object(&json!({
                "first_block": first.0,
                "blocks_per_cell": self.blocks_per_cell,
                "cells": cells,
            }))?;
        }

        for Key { symbol, name, blocks } in legend(&self) {
            out.object(&json!({ "symbol": symbol.letter, "role": name, "blocks": blocks }))?;
        }
        for (index, file) in self.marked.iter().enumerate() {
            let letter = mark_symbol(index).letter;
            let path = text::escape(&file.path);
            out.object(&json!({ "symbol": letter, "path": path, "blocks": file.blocks }))?;
        }
        Ok(())
    }

    fn draw(&self, _: Words) -> Vec<Figure> {
        let with_count = |name: &str, blocks| format!("{name}, {}", counted(blocks, "block"));
        let mut keys = Vec::new();
        for Key { symbol, name, blocks } in legend(self) {
            keys.push((symbol, with_count(name, blocks)));
        }
        for (index, file) in self.marked.iter().enumerate() {
            keys.push((mark_symbol(index), with_count(&text::escape(&file.path), file.blocks)));
        }
        vec![disk::draw(&title(self), &rows(self, COLUMNS), &keys)]
    }
}

/// Prints the purposes two to a line, with counts `digits` wide, and then the marked files.
fn show_legend(out: &mut Output, map: &DiskMap, digits: usize) -> Result<()> {
    let fits_two = 2 * (21 + digits) + 7 <= out.width();
    for pair in legend(map).chunks(if fits_two { 2 } else { 1 }) {
        let mut entries = Vec::new();
        for Key { symbol, name, blocks } in pair {
            let label = out.paint(symbol.paint, format!("{} {name:<18}", symbol.letter));
            entries.push(format!("{label} {blocks:>digits$}"));
        }
        writeln!(out, "  {}", entries.join("     "))?;
    }

    for (index, file) in map.marked.iter().enumerate() {
        let Symbol { letter, paint } = mark_symbol(index);
        let path = text::escape(&file.path);
        writeln!(out, "  {} {path}, {}", out.paint(paint, letter), counted(file.blocks, "block"))?;
    }
    Ok(())
}
