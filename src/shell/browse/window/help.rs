//! What `?` shows. It fits 80 by 24.

use ratatui::layout::Rect;

use super::canvas::{Canvas, skip};
use super::strip::FILE_MARK;
use crate::analysis::map::Purpose;
use crate::view::map::key_for;
use crate::view::paint::Paint;

/// Each column of keys is this wide, and the keys themselves take so much of it.
const COLUMN: usize = 40;
const KEY_WIDTH: usize = 11;

const MOVING: &[(&str, &str)] = &[
    ("↑ ↓  k j", "move"),
    ("PgUp PgDn", "move by a screen"),
    ("Home End", "to the first or last"),
    ("Enter → l", "open, or follow an arrow"),
    ("Backspace", "back along the trail; ← h"),
    ("Tab", "between tree and fields"),
    ("[ ]", "previous or next block"),
    ("n", "next marked row"),
];

const JUMPING: &[(&str, &str)] = &[
    ("g", "go to a path, block or <inode>"),
    ("/", "find a name in the tree"),
    ("s", "the superblock"),
    ("d", "all the disk's structures"),
    ("*", "what the last change wrote"),
    ("!", "what check finds"),
    ("Ctrl-L", "draw the screen again"),
    ("q", "leave"),
];

const MARKS: &[(&str, &str)] =
    &[("→", "points somewhere"), ("*", "the last change altered it"), ("!", "check objects to it")];

const DISK_MARKS: &[(&str, &str)] = &[
    (FILE_MARK, "the selected file's blocks"),
    ("▲", "the block that is shown"),
    (". + a-z", "free, or mostly free"),
];

pub fn draw(canvas: &mut Canvas, area: Rect) {
    let mut lines = area.rows();
    for (title, left, right) in [(" Keys ", MOVING, JUMPING), (" Marks ", MARKS, DISK_MARKS)] {
        let Some(line) = lines.next() else { return };
        let mut room = canvas.rule(line);
        canvas.write(&mut room, title, Paint::Strong);

        for (pair, line) in left.iter().zip(right).zip(&mut lines) {
            draw_key(canvas, line, 1, KEY_WIDTH, pair.0);
            draw_key(canvas, line, COLUMN, KEY_WIDTH - 3, pair.1);
        }
        lines.next();
    }

    let Some(line) = lines.next() else { return };
    let mut room = canvas.rule(line);
    canvas.write(&mut room, " The disk, by each cell's commonest use ", Paint::Strong);
    for (purposes, mut line) in Purpose::ALL.chunks(4).zip(lines) {
        for purpose in purposes {
            let (letter, paint, name) = key_for(*purpose);
            canvas.write(&mut line, &format!(" {letter} {name:17}"), paint);
        }
    }
}

fn draw_key(canvas: &mut Canvas, mut line: Rect, indent: usize, width: usize, key: &(&str, &str)) {
    skip(&mut line, indent);
    canvas.write(&mut line, &format!("{:width$}", key.0), Paint::Strong);
    canvas.write(&mut line, key.1, Paint::Plain);
}
