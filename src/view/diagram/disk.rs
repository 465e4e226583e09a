//! The map of a disk: a grid of lettered cells, over its legend.

use super::figure::{Figure, Pen, TITLE_HEIGHT, cut};
use crate::base::BlockNo;
use crate::view::paint::Paint;

const CELL_WIDTH: u32 = 16;
const CELL_HEIGHT: u32 = 22;
const KEYS_IN_ROW: usize = 3;
const KEY_WIDTH: u32 = 340;

/// A character of the map.
#[derive(Clone, Copy)]
pub struct Symbol {
    pub letter: char,
    pub paint: Paint,
}

/// One row of the grid.
pub struct Row {
    pub first: BlockNo,
    pub symbols: Vec<Symbol>,
}

pub fn draw(title: &str, rows: &[Row], legend: &[(Symbol, String)]) -> Figure {
    let mut figure = Figure::new(title);
    let left = rows.last().map_or(0, |row| Pen::SMALL.width_of(&row.first.to_string())) + 10;

    let mut y = TITLE_HEIGHT;
    for Row { first, symbols } in rows {
        let label = first.to_string();
        figure.text(
            (left - 10 - Pen::SMALL.width_of(&label), y + CELL_HEIGHT / 2),
            &label,
            Pen::SMALL,
        );
        for (column, symbol) in (0..).zip(symbols) {
            draw_cell(&mut figure, left + column * CELL_WIDTH, y, *symbol);
        }
        y += CELL_HEIGHT + 4;
    }

    y += 12;
    for keys in legend.chunks(KEYS_IN_ROW) {
        for (column, (symbol, text)) in (0..).zip(keys) {
            let x = left + column * KEY_WIDTH;
            draw_cell(&mut figure, x, y, *symbol);
            figure.text(
                (x + CELL_WIDTH + 8, y + CELL_HEIGHT / 2),
                &cut(text, 42),
                Pen::SMALL.with(Paint::Plain),
            );
        }
        y += CELL_HEIGHT + 6;
    }
    figure
}

fn draw_cell(figure: &mut Figure, x: u32, y: u32, Symbol { letter, paint }: Symbol) {
    figure.labelled_box(
        (x, y),
        (CELL_WIDTH, CELL_HEIGHT),
        &letter.to_string(),
        Pen::SMALL.with(paint),
    );
}
