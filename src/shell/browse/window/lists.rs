//! The two lists that have a cursor: the tree, and the rows of the page.

use ratatui::layout::Rect;
use unicode_width::UnicodeWidthStr;

use super::canvas::{Canvas, skip};
use crate::base::text;
use crate::fs::Finding;
use crate::tools::browse::{Browser, Focus, Item, Place, Row};
use crate::view::browse::{Wording, node_paint, severity_paint, wording};
use crate::view::paint::Paint;

/// Values line up at most this far in, and meanings this far after them.
const NAME_WIDTH: usize = 22;
const VALUE_WIDTH: usize = 21;
/// A meaning is shown beside its field if it can have so many columns.
const LEAST_FOR_MEANING: u16 = 14;

/// Draws the tree from its line `top` on.
pub fn draw_tree(canvas: &mut Canvas, area: Rect, browser: &Browser, top: usize) {
    let (tree, source) = (&browser.tree, &browser.source);
    let indent = if area.width < 24 { 1 } else { 2 };
    // Deep in the tree, all of it slides to the left.
    let hidden_depth = tree.selected().depth.saturating_sub(usize::from(area.width) / 4 / indent);

    for (whole, (index, node)) in area.rows().zip(tree.nodes.iter().enumerate().skip(top)) {
        let mut line = whole;
        let objection = browser.objections.as_ref().and_then(|all| all.to_place(node.link.place));
        draw_mark(canvas, &mut line, objection, node.has_changed(source));
        skip(&mut line, indent * node.depth.saturating_sub(hidden_depth));

        let fold = match (node.can_open(source), node.is_open) {
            (false, _) => "  ",
            (true, false) => "▸ ",
            (true, true) => "▾ ",
        };
        canvas.write(&mut line, fold, Paint::Faint);

        let mut style = canvas.style(node_paint(node, source));
        if index == tree.cursor && browser.focus == Focus::Page {
            style = style.bold().underlined();
        }
        canvas.write_styled(&mut line, &text::escape(&node.name), style);
        if index == tree.cursor && browser.focus == Focus::Tree {
            canvas.highlight(whole);
        }
    }
}

fn draw_mark(canvas: &mut Canvas, line: &mut Rect, objection: Option<&Finding>, is_new: bool) {
    match objection {
        Some(finding) => canvas.write(line, "!", severity_paint(finding.severity)),
        None if is_new => canvas.write(line, "*", Paint::Strong),
        None => skip(line, 1),
    }
}

/// Draws the page's rows from the row `top` on.
pub fn draw_rows(canvas: &mut Canvas, area: Rect, browser: &Browser, top: usize) {
    let page = &browser.page;
    let shown = top..page.rows.len().min(top + usize::from(area.height));
    let texts: Vec<Wording> =
        shown.clone().map(|index| wording(page, index, browser.source.words())).collect();
    let named = texts.iter().filter(|text| !text.value.is_empty());
    let name_width = named.map(|text| text.name.width()).max().unwrap_or(0).clamp(13, NAME_WIDTH);
    let is_title = |row: &Row| matches!(row.item, Item::Record { .. });
    let has_titles = !matches!(page.place, Place::Inode(_)) && page.rows.iter().any(is_title);

    for ((whole, index), text) in area.rows().zip(shown).zip(texts) {
        let row = &page.rows[index];
        let mut line = whole;
        draw_mark(canvas, &mut line, browser.objection_to(row), page.has_changed(row));
        canvas.write(&mut line, if row.link.is_some() { "→" } else { " " }, Paint::Plain);
        let is_under_title = has_titles && !row.bytes.is_empty() && !is_title(row);
        skip(&mut line, 1 + usize::from(is_under_title));
        canvas.write(&mut line, &text.name, text.paint);

        // A long value starts early, so that more of it is seen.
        let spare = usize::from(line.width).saturating_sub(text.value.width());
        skip(&mut line, (name_width + 1).saturating_sub(text.name.width()).min(spare).max(1));
        canvas.write(&mut line, &text.value, Paint::Plain);

        skip(&mut line, VALUE_WIDTH.saturating_sub(text.value.width()).max(2));
        if line.width >= LEAST_FOR_MEANING {
            canvas.write(&mut line, &text.meaning, Paint::Faint);
        }
        if index == browser.here.cursor && browser.focus == Focus::Page {
            canvas.highlight(whole);
        }
    }
}
