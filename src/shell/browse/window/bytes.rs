//! The bytes of the page, each in the colour of its field, with those of the cursor's row lit.

use std::ops::Range;

use ratatui::layout::Rect;
use ratatui::style::Style;

use super::canvas::{Canvas, skip};
use crate::tools::browse::{Browser, Focus, Item, Page};
use crate::view::browse::{letter_of, row_paint};
use crate::view::paint::Paint;

/// How the bytes are set out.
#[derive(Clone, Copy)]
pub struct Shape {
    per_line: usize,
    /// Whether they are repeated as letters.
    has_letters: bool,
    digits: usize,
}

impl Shape {
    /// The fullest shape that leaves enough of `width` columns to the fields.
    pub fn fitting(width: u16, page: &Page) -> Shape {
        let end =
            page.areas.iter().map(|area| area.base + area.range().end as u64).max().unwrap_or(0);
        let digits = format!("{:x}", end.saturating_sub(1)).len().max(3);
        let (per_line, has_letters) = match width {
            ..50 => (4, false),
            50..76 => (8, false),
            76..140 => (8, true),
            140.. => (16, true),
        };
        Shape { per_line, has_letters, digits }
    }

    pub fn width(self) -> u16 {
        let letters = if self.has_letters { self.per_line + 2 } else { 0 };
        (self.digits + 3 * self.per_line + letters + 1) as u16
    }
}

/// Draws the bytes, and moves `top`, the first line shown, so that the lit ones are in sight.
pub fn draw(canvas: &mut Canvas, pane: Rect, browser: &Browser, shape: Shape, top: &mut usize) {
    let page = &browser.page;
    let which = browser.row().map_or(0, |row| row.area);
    let Some(area) = page.areas.get(which) else { return };
    let lit = match browser.row() {
        Some(row) if browser.focus == Focus::Page => row.bytes.clone(),
        _ => 0..0,
    };

    let height = usize::from(pane.height);
    let line_of = |offset: usize| offset.saturating_sub(area.start) / shape.per_line;
    let lines = area.bytes.len().div_ceil(shape.per_line);
    if !lit.is_empty() {
        *top = (*top).max((line_of(lit.end - 1) + 1).saturating_sub(height));
        *top = (*top).min(line_of(lit.start));
    } else if *top == 0 {
        // A superblock may start far into its block.
        let first = page.rows.iter().find(|row| !row.bytes.is_empty() && row.area == which);
        *top = first.map_or(0, |row| line_of(row.bytes.start));
    }
    *top = (*top).min(lines.saturating_sub(height));

    let styles = styles(canvas, page, which, &lit);
    for (mut line, number) in pane.rows().zip(*top..lines) {
        let from = number * shape.per_line;
        let indexes = from..area.bytes.len().min(from + shape.per_line);
        let label = format!("{:01$x}", area.base + (area.start + from) as u64, shape.digits);
        canvas.write(&mut line, &label, Paint::Faint);

        for index in indexes.clone() {
            // The column before a byte has its mark, and joins it to a lit neighbour.
            let offset = area.start + index;
            let joins = index > from && lit.contains(&offset) && lit.contains(&(offset - 1));
            let style = if joins { styles[index] } else { Style::new() };
            let mark = if area.has_changed(&(offset..offset + 1)) { "*" } else { " " };
            canvas.write_styled(&mut line, mark, style);
            canvas.write_styled(&mut line, &format!("{:02x}", area.bytes[index]), styles[index]);
        }
        if shape.has_letters {
            skip(&mut line, 3 * (shape.per_line - indexes.len()) + 2);
            for index in indexes {
                let letter = letter_of(area.bytes[index]).to_string();
                canvas.write_styled(&mut line, &letter, styles[index]);
            }
        }
    }
}

/// A style for each byte of one of the page's areas.
fn styles(canvas: &Canvas, page: &Page, which: usize, lit: &Range<usize>) -> Vec<Style> {
    let area = &page.areas[which];
    let mut styles = vec![canvas.style(Paint::Faint); area.bytes.len()];
    for (index, row) in page.rows.iter().enumerate() {
        if row.area == which && !matches!(row.item, Item::Record { .. }) {
            let from = row.bytes.start.saturating_sub(area.start);
            for style in styles.iter_mut().skip(from).take(row.bytes.len()) {
                *style = canvas.style(row_paint(row, index));
            }
        }
    }

    for (offset, style) in area.range().zip(&mut styles) {
        if lit.contains(&offset) {
            *style = Style::new().reversed();
        }
        if area.has_changed(&(offset..offset + 1)) {
            *style = style.bold();
        }
    }
    styles
}
