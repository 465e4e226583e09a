//! Drawing `browse`. Nothing here touches the terminal: it fills a picture, which the shell sends.
//!
//! ```text
//! the trail                                  notes.rs
//! tree │ bytes │ fields                      lists.rs, bytes.rs
//! what the cursor is on                      notes.rs
//! the disk                                   strip.rs
//! keys                                       notes.rs
//! ```

mod bytes;
mod canvas;
mod help;
mod lists;
mod notes;
mod strip;

use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};

use crate::tools::browse::{Browser, Place};
use crate::view::browse::page_title;
use crate::view::paint::Paint;
use bytes::Shape;
use canvas::{Canvas, scrolled, skip};

/// In a smaller window there is only a request for a larger one.
const LEAST_WIDTH: u16 = 50;
const LEAST_HEIGHT: u16 = 14;
/// From this height on, notes have another line.
const TALL: u16 = 32;

/// What the user is typing an answer to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Question {
    GoTo,
    Find,
}

/// What belongs to the screen and not to the disk: how far each pane has scrolled, and what lies
/// over them.
#[derive(Default)]
pub struct Window {
    pub shows_help: bool,
    /// With the answer so far.
    pub question: Option<(Question, String)>,
    color: bool,
    lines_shown: usize,
    tree_top: usize,
    /// The place that the next two belong to.
    place: Option<Place>,
    rows_top: usize,
    bytes_top: usize,
}

impl Window {
    pub fn new(color: bool) -> Window {
        Window { color, ..Window::default() }
    }

    /// How many lines of a list fit.
    pub fn lines_shown(&self) -> usize {
        self.lines_shown.max(1)
    }

    /// Fills a blank picture of any size.
    pub fn draw(&mut self, browser: &Browser, picture: &mut Buffer) {
        let all = picture.area;
        let canvas = &mut Canvas { picture, color: self.color };
        if all.width < LEAST_WIDTH || all.height < LEAST_HEIGHT {
            let need = format!("needs {LEAST_WIDTH}×{LEAST_HEIGHT}");
            for (mut line, text) in all.rows().zip(["The window is too small:", &need, "q leaves"])
            {
                canvas.write(&mut line, text, Paint::Plain);
            }
            return;
        }

        let extra = u16::from(all.height >= TALL);
        let [trail, panes, meaning, disk, mut keys] = Layout::vertical([
            Constraint::Length(1),
            Constraint::Fill(1),
            Constraint::Length(4 + extra),
            Constraint::Length(strip::height_in(all.height)),
            Constraint::Length(1),
        ])
        .areas(all);

        notes::draw_trail(canvas, trail, browser);
        if self.shows_help {
            help::draw(canvas, panes.union(disk));
            return canvas.write(&mut keys, "Any key goes back.", Paint::Faint);
        }

        canvas.rule(Rect { height: 1, ..meaning });
        self.draw_panes(canvas, panes, browser);
        notes::draw_meaning(canvas, below_rule(meaning), browser);
        strip::draw(canvas, disk, browser);
        match &self.question {
            Some((question, answer)) => draw_question(canvas, keys, *question, answer),
            None => notes::draw_keys(canvas, keys, browser),
        }
    }

    fn draw_panes(&mut self, canvas: &mut Canvas, area: Rect, browser: &Browser) {
        let (page, tree) = (&browser.page, &browser.tree);
        if self.place.replace(page.place) != Some(page.place) {
            (self.rows_top, self.bytes_top) = (0, 0);
        }
        let mut rest = below_rule(area);
        let height = usize::from(rest.height);
        self.lines_shown = height;
        self.tree_top = scrolled(self.tree_top, tree.cursor, height, tree.nodes.len());
        self.rows_top = scrolled(self.rows_top, browser.here.cursor, height, page.rows.len());

        let mut caption = canvas.rule(Rect { height: 1, ..area });
        let format = browser.source.fs().map_or("no file system", |fs| fs.name());
        canvas.write(&mut caption, &format!(" {format} "), Paint::Plain);

        let pane = split_off(canvas, &mut rest, (area.width / 5 + 3).min(40));
        lists::draw_tree(canvas, pane, browser, self.tree_top);
        draw_extent(canvas, pane, self.tree_top, tree.nodes.len());

        let mut title = Rect { y: area.y, height: 1, ..rest };
        if !page.areas.is_empty() {
            let shape = Shape::fitting(rest.width, page);
            let pane = split_off(canvas, &mut rest, shape.width());
            bytes::draw(canvas, pane, browser, shape, &mut self.bytes_top);
        }
        lists::draw_rows(canvas, rest, browser, self.rows_top);
        draw_extent(canvas, rest, self.rows_top, page.rows.len());

        let text = page_title(page, browser.source.words());
        canvas.write(&mut title, &format!(" {text} "), Paint::Strong);
    }
}

fn below_rule(area: Rect) -> Rect {
    Rect { y: area.y + 1, height: area.height.saturating_sub(1), ..area }
}

/// Takes a pane from the left of `rest`, and draws a line between them, from rule to rule.
fn split_off(canvas: &mut Canvas, rest: &mut Rect, width: u16) -> Rect {
    let pane = Rect { width: width.min(rest.width), ..*rest };
    skip(rest, width.into());

    for y in rest.top() - 1..=rest.bottom() {
        let stroke = match y {
            _ if y < rest.top() => "┬",
            _ if y == rest.bottom() => "┴",
            _ => "│",
        };
        canvas.write(&mut Rect { y, height: 1, ..*rest }, stroke, Paint::Faint);
    }
    skip(rest, 1);
    pane
}

/// Says, on the rule under a list, how many of its lines are still below.
fn draw_extent(canvas: &mut Canvas, pane: Rect, top: usize, lines: usize) {
    let below = lines.saturating_sub(top + usize::from(pane.height));
    if below > 0 {
        let mut line = Rect { y: pane.bottom(), height: 1, ..pane };
        skip(&mut line, 1);
        canvas.write(&mut line, &format!(" ↓ {below} more "), Paint::Faint);
    }
}

fn draw_question(canvas: &mut Canvas, mut line: Rect, question: Question, answer: &str) {
    let words = match question {
        Question::GoTo => "Go to a path, a block's number or <inode>: ",
        Question::Find => "Find a name with: ",
    };
    canvas.write(&mut line, words, Paint::Strong);

    // The end of a long answer is the part that is being typed.
    let hidden = (answer.chars().count() + 1).saturating_sub(line.width.into());
    canvas.write(&mut line, &answer.chars().skip(hidden).collect::<String>(), Paint::Plain);
    canvas.highlight(Rect { width: line.width.min(1), ..line });
}
