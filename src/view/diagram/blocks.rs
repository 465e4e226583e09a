//! A block map as the textbook draws it: the inode on the left, and an arrow from each pointer to
//! its data, or to an indirect block whose own pointers lead further right.

use super::figure::{Figure, Pen, Point, TITLE_HEIGHT, cut};
use crate::base::text::counted;
use crate::base::{Role, Run};
use crate::fs::{Step, StepKind};
use crate::view::paint::Paint;

const ROW: u32 = 30;
/// From one holder of pointers to those that it points at.
const GAP: u32 = 64;
/// A holder with more rows shows its first few and its last. The inode may have more.
const MOST_ROWS: usize = 5;
const MOST_ROWS_IN_INODE: usize = 16;
const MOST_BLOCKS_IN_RUN: u64 = 6;

/// One row of an inode or of an indirect block.
enum Pointer<'a> {
    /// A step, and the steps that are inside it.
    Step(&'a Step, &'a [Step]),
    /// So many steps that are left out, and the blocks of the file that they cover.
    Others(usize, Run),
}

/// `inode` is what the format calls the file's record.
pub fn draw(title: &str, inode: &str, steps: &[Step]) -> Figure {
    let mut figure = Figure::new(title);
    let heading = Heading { text: inode.to_owned(), paint: Paint::Gold };
    draw_holder(&mut figure, (0, TITLE_HEIGHT), &heading, &pointers(steps, MOST_ROWS_IN_INODE));
    figure
}

/// The steps at the depth of the first, each with those inside it.
fn pointers(steps: &[Step], most: usize) -> Vec<Pointer<'_>> {
    let depth = steps.first().map_or(0, |step| step.depth);
    let groups: Vec<&[Step]> = steps.chunk_by(|_, next| next.depth > depth).collect();
    let mut rows: Vec<Pointer> =
        groups.iter().map(|group| Pointer::Step(&group[0], &group[1..])).collect();

    if groups.len() > most {
        let hidden = most - 2..groups.len() - 1;
        let span = groups[hidden.start][0].first.0..groups[hidden.end][0].first.0;
        rows.splice(hidden.clone(), [Pointer::Others(hidden.len(), span.into())]);
    }
    rows
}

struct Heading {
    text: String,
    paint: Paint,
}

/// What a row says: which part of the file it is for, and its pointer.
fn row_texts(pointer: &Pointer) -> (String, String) {
    let step = match pointer {
        Pointer::Step(step, _) => step,
        Pointer::Others(count, span) => return (format!("file {span}"), format!("{count} more")),
    };
    let span = format!("file {}", step.span());
    match &step.kind {
        StepKind::Data | StepKind::Unwritten => {
            (span, Run::new(step.block, step.count).to_string())
        }
        StepKind::Packed(data) => (span, data.run.to_string()),
        StepKind::Hole => (span, "hole".into()),
        StepKind::Index(role) => (index_name(*role).into(), step.block.to_string()),
        StepKind::Broken(_) => (span, "broken".into()),
    }
}

fn index_name(role: Role) -> &'static str {
    match role {
        Role::Indirect(_, level) => Role::indirect_name(level),
        other => other.kind(),
    }
}

/// Draws an inode or an indirect block, and all that it leads to. Returns the height that it reaches.
fn draw_holder(figure: &mut Figure, (x, top): Point, heading: &Heading, rows: &[Pointer]) -> u32 {
    let texts: Vec<(String, String)> = rows.iter().map(row_texts).collect();
    let widest = |widths: &mut dyn Iterator<Item = u32>| widths.max().unwrap_or(0) + 20;
    let names = widest(&mut texts.iter().map(|(name, _)| Pen::SMALL.width_of(name)));
    let values = widest(&mut texts.iter().map(|(_, value)| Pen::PLAIN.width_of(value)));
    let width = (names + values).max(Pen::PLAIN.width_of(&heading.text) + 24);

    figure.labelled_box((x, top), (width, ROW), &heading.text, Pen::PLAIN.with(heading.paint));
    let (mut y, mut reached) = (top + ROW, top);
    for (pointer, (name, value)) in rows.iter().zip(&texts) {
        figure.rectangle((x, y), (width, ROW), Paint::Plain);
        figure.text((x + 10, y + ROW / 2), name, Pen::SMALL);
        let value_x = x + width - 12 - Pen::PLAIN.width_of(value);
        figure.text((value_x, y + ROW / 2), value, Pen::PLAIN);

        // What a pointer leads to goes beside it, or as near as those before it allow.
        if let Pointer::Step(step, inside) = pointer
            && !matches!(step.kind, StepKind::Hole)
        {
            let target = (x + width + GAP, reached.max(y));
            figure.arrow((x + width, y + ROW / 2), (target.0, target.1 + ROW / 2));
            reached = draw_target(figure, target, step, inside);
        }
        y += ROW;
    }
    reached.max(y)
}

fn draw_target(figure: &mut Figure, (x, y): Point, step: &Step, inside: &[Step]) -> u32 {
    match &step.kind {
        StepKind::Index(role) => {
            let text = format!("{} block {}", index_name(*role), step.block);
            let heading = Heading { text, paint: Paint::Violet };
            return draw_holder(figure, (x, y), &heading, &pointers(inside, MOST_ROWS)) + ROW / 3;
        }
        StepKind::Broken(why) => {
            figure.text(
                (x + 4, y + ROW / 2),
                &cut(&why.to_string(), 90),
                Pen::SMALL.with(Paint::Red),
            );
        }
        StepKind::Packed(data) => {
            figure.text((x + 4, y + ROW / 2), &data.to_string(), Pen::SMALL.with(Paint::Green));
        }
        _ => draw_run(figure, (x, y), step),
    }
    y + ROW
}

/// Draws data blocks that lie in a row on the disk, each with its number.
fn draw_run(figure: &mut Figure, (mut x, y): Point, step: &Step) {
    let is_unwritten = matches!(step.kind, StepKind::Unwritten);
    let pen = Pen::SMALL.with(if is_unwritten { Paint::Faint } else { Paint::Green });
    let number = |index: u64| (step.block + index).to_string();

    let mut labels: Vec<String> = (0..step.count.min(MOST_BLOCKS_IN_RUN)).map(number).collect();
    if step.count > MOST_BLOCKS_IN_RUN {
        labels.truncate(3);
        labels.extend(["…".to_owned(), number(step.count - 1)]);
    }
    for label in labels {
        let width = pen.width_of(&label).max(16) + 12;
        figure.labelled_box((x, y + 3), (width, ROW - 6), &label, pen);
        x += width;
    }

    let remark = if is_unwritten { ", unwritten" } else { "" };
    figure.text((x + 8, y + ROW / 2), &(counted(step.count, "data block") + remark), Pen::SMALL);
}
