//! The panel as data for the page to draw. Of a long list, only the part near its cursor is sent.

use std::ops::Range;

use serde::Serialize;

use super::disk::Disk;
use super::marks::{Mark, marks};
use crate::base::text::{self, counted};
use crate::tools::browse::{Browser, Item, Node, Place};
use crate::view::advice::explain_error;
use crate::view::browse::{node_paint, page_title, place_name, row_place, verdict, wording};
use crate::view::check;
use crate::view::paint::Paint;
use crate::volume::{Access, Direction, Footprints};

const MOST_LINES: usize = 300;
const MOST_BYTES: usize = 2048;
const MOST_STOPS: usize = 4;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct View {
    format: &'static str,
    verdict: Option<(String, Paint)>,
    /// The way from the tree to the place that is shown, which `title` names.
    trail: Vec<String>,
    title: String,
    can_go_back: bool,
    is_in_block: bool,
    /// Why the last action did nothing, or what is wrong with the place.
    warning: Option<String>,
    tree: Window<TreeLine>,
    rows: Window<ShownRow>,
    bytes: Option<Bytes>,
    disk: Disk,
    /// What the last command touched: in a sentence, and then the first few.
    touched: String,
    touches: Vec<Touch>,
}

/// The lines of a list from `first` on.
#[derive(Serialize)]
struct Window<T> {
    first: usize,
    total: usize,
    cursor: usize,
    lines: Vec<T>,
}

/// At most `most` indexes near `middle`. They move in steps, so that the list does not slide under
/// a cursor that moves by one.
fn near(middle: usize, total: usize, most: usize) -> Range<usize> {
    let step = most / 4;
    let first = (middle / step * step)
        .saturating_sub(most / 2)
        .min(total.saturating_sub(most).next_multiple_of(step));
    first..total.min(first + most)
}

impl<T> Window<T> {
    fn of(cursor: usize, total: usize, line: impl FnMut(usize) -> T) -> Window<T> {
        let shown = near(cursor, total, MOST_LINES);
        Window { first: shown.start, total, cursor, lines: shown.map(line).collect() }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct TreeLine {
    name: String,
    depth: usize,
    /// `None` if it cannot be opened.
    is_open: Option<bool>,
    paint: Paint,
    marks: Vec<Mark>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ShownRow {
    name: String,
    value: String,
    meaning: String,
    paint: Paint,
    is_title: bool,
    /// Where a click leads.
    target: Option<String>,
    /// Its bytes, if they are in the area that is shown, and where they are in words.
    bytes: Option<Range<usize>>,
    place: String,
    objection: Option<String>,
    marks: Vec<Mark>,
}

/// The bytes from the offset `start` on.
#[derive(Serialize)]
struct Bytes {
    start: usize,
    /// What to add to an offset before it is shown.
    base: u64,
    values: Vec<u8>,
    /// The offsets of those that the latest change altered.
    changed: Vec<usize>,
}

#[derive(Serialize)]
struct Touch {
    mark: Mark,
    blocks: String,
    role: String,
}

impl View {
    pub(super) fn of(browser: &Browser, lights: &Footprints, is_in_quiz: bool) -> View {
        let (page, words) = (&browser.page, browser.source.words());

        let objections = browser.objections.as_ref();
        let objection = objections
            .and_then(|all| all.to_place(page.place))
            .filter(|_| page.place != Place::Findings);
        let damage = browser.tree.selected().damage.as_deref().filter(|_| browser.trail.is_empty());
        let mut warning = browser.refusal.as_ref().or(damage).map(explain_error);
        if is_in_quiz && page.place == Place::Findings {
            warning = Some("this waits until the quiz is over; you may type `check`".into());
        }

        let tree = &browser.tree;
        View {
            format: browser.source.fs().map_or("no file system", |fs| fs.name()),
            verdict: (browser.source.fs().is_ok() && !is_in_quiz).then(|| verdict(objections)),
            trail: trail_of(browser),
            title: page_title(page, words),
            can_go_back: !browser.trail.is_empty(),
            is_in_block: page.block.is_some(),
            warning: warning.or(objection.map(|finding| check::wording(finding, words))),
            tree: Window::of(tree.cursor, tree.nodes.len(), |index| {
                tree_line(browser, lights, &tree.nodes[index])
            }),
            rows: Window::of(browser.here.cursor, page.rows.len(), |index| {
                shown_row(browser, index)
            }),
            bytes: bytes_of(browser),
            disk: Disk::of(browser, lights),
            touched: touched(lights),
            touches: touches(browser, lights),
        }
    }
}

/// The way from the selected file. Once that has led to another file, it is that file's path.
fn trail_of(browser: &Browser) -> Vec<String> {
    let escaped = |path: &Vec<u8>| text::escape(path).into_owned();
    let owner = browser.page.owner;
    if owner.is_some() && owner != browser.tree.selected().inode() {
        let file = browser.file.iter().filter(|file| Some(file.inode) == owner);
        return file.filter_map(|file| file.path.as_ref()).map(escaped).collect();
    }

    let mut trail: Vec<String> = browser.tree.path().iter().map(escaped).collect();
    let hidden = browser.trail.len().saturating_sub(MOST_STOPS);
    trail.extend((hidden > 0).then(|| "…".to_owned()));
    let words = browser.source.words();
    trail.extend(browser.trail[hidden..].iter().map(|stop| place_name(stop.link.place, words)));
    trail
}

fn tree_line(browser: &Browser, lights: &Footprints, node: &Node) -> TreeLine {
    let source = &browser.source;
    TreeLine {
        name: text::escape(&node.name).into_owned(),
        depth: node.depth,
        is_open: node.can_open(source).then_some(node.is_open),
        paint: node_paint(node, source),
        marks: marks([
            (Mark::Read, node.inode().is_some_and(|inode| lights.files_read.contains(&inode))),
            (Mark::Changed, node.has_changed(source)),
            (
                Mark::Fault,
                browser
                    .objections
                    .as_ref()
                    .is_some_and(|all| all.to_place(node.link.place).is_some()),
            ),
        ]),
    }
}

fn shown_area(browser: &Browser) -> usize {
    browser.row().map_or(0, |row| row.area)
}

fn shown_row(browser: &Browser, index: usize) -> ShownRow {
    let (page, words) = (&browser.page, browser.source.words());
    let (row, said) = (&page.rows[index], wording(page, index, words));
    let objection = browser.objection_to(row);
    ShownRow {
        name: said.name,
        value: said.value,
        meaning: said.meaning,
        paint: said.paint,
        is_title: matches!(row.item, Item::Record { .. } | Item::Heading(_)),
        target: row.link.map(|link| place_name(link.place, words)),
        bytes: Some(row.bytes.clone())
            .filter(|bytes| !bytes.is_empty() && row.area == shown_area(browser)),
        place: row_place(page, row).unwrap_or_default(),
        objection: objection.map(|finding| check::wording(finding, words)),
        marks: marks([(Mark::Changed, page.has_changed(row)), (Mark::Fault, objection.is_some())]),
    }
}

fn bytes_of(browser: &Browser) -> Option<Bytes> {
    let area = browser.page.areas.get(shown_area(browser))?;
    // A superblock may start far into its block.
    let rows = browser.page.rows.iter().skip(browser.here.cursor);
    let wanted = rows.map(|row| &row.bytes).find(|bytes| !bytes.is_empty());
    let middle = wanted.map_or(0, |bytes| bytes.start.saturating_sub(area.start));

    let shown = near(middle.min(area.bytes.len()), area.bytes.len(), MOST_BYTES);
    let offsets = area.start + shown.start..area.start + shown.end;
    Some(Bytes {
        start: offsets.start,
        base: area.base,
        values: area.bytes[shown].to_vec(),
        changed: offsets.filter(|offset| area.has_changed(&(*offset..offset + 1))).collect(),
    })
}

fn touched(lights: &Footprints) -> String {
    let count = |set: &rangemap::RangeSet<u64>| set.iter().map(|run| run.end - run.start).sum();
    match (count(&lights.read), count(&lights.written)) {
        (0, 0) => String::new(),
        (read, 0) => format!("read {}", counted(read, "block")),
        (read, written) => format!("read {} and wrote {written}", counted(read, "block")),
    }
}

/// The writes come first, since they matter more and there may be room for only a few.
pub(super) fn touches_of(lights: &Footprints) -> impl Iterator<Item = &Access> {
    lights.first_writes.iter().chain(&lights.first_reads)
}

fn touches(browser: &Browser, lights: &Footprints) -> Vec<Touch> {
    let show = |access: &Access| Touch {
        mark: if access.direction == Direction::Read { Mark::Read } else { Mark::Written },
        blocks: access.run.label(),
        role: access.role.in_words(browser.source.words()),
    };
    touches_of(lights).map(show).collect()
}
