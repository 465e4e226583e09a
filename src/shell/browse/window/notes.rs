//! The lines around the panes: the trail, what the cursor is on, and the keys.

use ratatui::layout::Rect;
use unicode_width::UnicodeWidthStr;

use super::canvas::{Canvas, cut, skip};
use crate::base::text::{self, counted};
use crate::fs::Finding;
use crate::tools::browse::{Browser, Focus, Item, Place};
use crate::view::advice::explain_error;
use crate::view::browse::{place_name, row_place, severity_paint, verdict, wording};
use crate::view::paint::Paint;
use crate::view::{check, wrap};

const BETWEEN_STOPS: &str = " › ";

/// Draws the way from the tree to the page. If it is too long, its start is left out.
pub fn draw_trail(canvas: &mut Canvas, mut line: Rect, browser: &Browser) {
    let words = browser.source.words();
    let width = usize::from(line.width);
    let mut stops = vec![cut(&browser.source.name, width / 3)];
    stops.extend(browser.tree.path().map(|path| cut(&text::escape(&path), width / 2)));

    let hidden = browser.trail.len().saturating_sub(width);
    stops.extend(browser.trail[hidden..].iter().map(|stop| place_name(stop.link.place, words)));
    let here = place_name(browser.page.place, words);

    let mut first = 0;
    let needed = |stops: &[String]| -> usize {
        let before = stops.iter().map(|stop| stop.width() + BETWEEN_STOPS.width());
        before.sum::<usize>() + here.width()
    };
    while needed(&stops[first..]) > width && first + 1 < stops.len() {
        first += 1;
        stops[first] = "…".into();
    }

    for stop in &stops[first..] {
        canvas.write(&mut line, stop, Paint::Plain);
        canvas.write(&mut line, BETWEEN_STOPS, Paint::Faint);
    }
    canvas.write(&mut line, &here, Paint::Strong);
}

/// Says what the cursor is on, and what is wrong with it.
pub fn draw_meaning(canvas: &mut Canvas, area: Rect, browser: &Browser) {
    let mut notes = Vec::new();
    notes.extend(browser.refusal.as_ref().map(|why| (explain_error(why), Paint::Red)));
    if browser.watcher.is_some() {
        notes.push((
            "Following. A ! may only be a change that is half written.".into(),
            Paint::Gold,
        ));
    }
    match browser.focus {
        Focus::Tree => describe_node(browser, &mut notes),
        Focus::Page => describe_row(browser, &mut notes),
    }

    let mut lines = area.rows().collect::<Vec<Rect>>().into_iter();
    for (index, (text, paint)) in notes.iter().enumerate() {
        // Each note leaves a line for the next.
        let room = lines.len().saturating_sub(usize::from(index + 1 < notes.len())).max(1);
        let mut wrapped = wrap(text.split(' '), area.width.into());
        if wrapped.len() > room {
            let rest = wrapped.split_off(room - 1).join(" ");
            wrapped.push(rest);
        }
        for (text, mut line) in wrapped.iter().zip(&mut lines) {
            canvas.write(&mut line, text, *paint);
        }
    }
}

type Notes = Vec<(String, Paint)>;

fn describe_node(browser: &Browser, notes: &mut Notes) {
    let (node, source) = (browser.tree.selected(), &browser.source);
    if let Some(damage) = &node.damage {
        return notes.push((explain_error(damage), Paint::Red));
    }

    let text = match (node.link.place, source.changed.label()) {
        (Place::Inode(number), _) => {
            let name = text::escape(&node.name);
            match source.fs().and_then(|fs| fs.fetch_inode(number)) {
                Ok(inode) => {
                    format!("{name}: {}, {}", inode.kind.description(), counted(inode.size, "byte"))
                }
                Err(why) => return notes.push((explain_error(&why), Paint::Red)),
            }
        }
        (Place::Layout(_), _) => "What the disk holds besides its files.".into(),
        (Place::Container, _) => "How the disk is kept in a file on the host.".into(),
        (Place::Partitions, _) => "How the disk is divided.".into(),
        (Place::Findings, _) => return notes.push(("What `check` finds.".into(), Paint::Plain)),
        (Place::Changes, Some(label)) => format!("The blocks that `{label}` wrote."),
        _ => "Enter goes to its fields; [ and ] then go from block to block.".into(),
    };
    notes.push((text, Paint::Plain));
    match browser.page.rows.first().map(|row| &row.item) {
        Some(Item::Damage(why)) => notes.push((explain_error(why), Paint::Red)),
        _ => add_objection(browser, None, notes),
    }
}

fn describe_row(browser: &Browser, notes: &mut Notes) {
    let Some(row) = browser.row() else { return };
    let words = browser.source.words();
    let said = wording(&browser.page, browser.here.cursor, words);

    let mut text = said.name.trim_start().to_owned();
    match &row.item {
        Item::Damage(_) | Item::Finding(_) => return notes.push((text, said.paint)),
        Item::Step(_) => text = said.meaning,
        _ => {
            if !said.value.is_empty() {
                let is_field = matches!(row.item, Item::Field { .. } | Item::Elements { .. });
                let sign = if is_field { " =" } else { ":" };
                text += &format!("{sign} {}", said.value);
            }
            if !said.meaning.is_empty() {
                text += &format!(" — {}", said.meaning);
            }
        }
    }
    notes.push((text, Paint::Strong));

    let mut details = Vec::new();
    details.extend(row_place(&browser.page, row).map(|place| place + "."));
    if let Some(label) = browser.source.changed.label().filter(|_| browser.page.has_changed(row)) {
        details.push(format!("Changed by `{label}`."));
    }
    if let Some(link) = row.link {
        details.push(format!("Enter goes to {}.", place_name(link.place, words)));
    }

    // What is wrong with the row matters more, and there is seldom room for both.
    let objection = browser.objection_to(row);
    add_objection(browser, objection, notes);
    if objection.is_none() && !details.is_empty() {
        notes.push((details.join(" "), Paint::Plain));
    }
}

/// Adds what `check` says of a row, or else of the whole page.
fn add_objection(browser: &Browser, of_row: Option<&Finding>, notes: &mut Notes) {
    let place = browser.page.place;
    let of_page = || browser.objections.as_ref()?.to_place(place);
    if let Some(finding) = of_row.or_else(of_page).filter(|_| place != Place::Findings) {
        let text = format!("! {}", check::wording(finding, browser.source.words()));
        notes.push((text, severity_paint(finding.severity)));
    }
}

/// Draws the keys that matter most, and at the right the verdict of `check`.
pub fn draw_keys(canvas: &mut Canvas, mut line: Rect, browser: &Browser) {
    let (enter, tab) = match browser.focus {
        Focus::Tree => ("open", "fields"),
        Focus::Page => ("follow", "tree"),
    };
    let keys =
        [("Enter", enter), ("Backspace", "back"), ("Tab", tab), ("?", "keys"), ("q", "leave")];
    for (key, action) in keys {
        canvas.write(&mut line, key, Paint::Strong);
        canvas.write(&mut line, &format!(" {action}  "), Paint::Faint);
    }

    if browser.source.fs().is_err() {
        return;
    }
    let (verdict, paint) = verdict(browser.objections.as_ref());
    let spare = usize::from(line.width).saturating_sub(verdict.width());
    skip(&mut line, spare);
    canvas.write(&mut line, &verdict, paint);
}
