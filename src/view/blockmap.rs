//! `blocks`: a file's block map as a tree.

use serde_json::{Value as Json, json};

use super::diagram::{Figure, blocks};
use super::files::branches;
use super::paint::Paint;
use super::{Output, Printer, Report};
use crate::analysis::blockmap::BlockMap;
use crate::base::text::counted;
use crate::base::{Result, Role, Run, Words};
use crate::fs::{Step, StepKind};
use crate::session::ImagePath;

const MOST_BROKEN: usize = 3;
const GARBAGE: &str = "more of the same; this block was not zeroed, or has been overwritten";

/// A block map, and the path by which its file was named.
pub struct MappedFile {
    pub path: ImagePath,
    pub map: BlockMap,
}

impl MappedFile {
    fn title(&self, words: Words) -> String {
        let MappedFile { path, map } = self;
        let size = counted(map.size, "byte");
        let held = if map.is_inline {
            format!("kept in the {} itself", words.inode)
        } else if map.steps.iter().any(|step| matches!(step.kind, StepKind::Packed(_))) {
            format!("counted in blocks of {} bytes", map.block_size)
        } else {
            format!("holding {} of {} bytes", counted(map.blocks_held(), "block"), map.block_size)
        };
        format!("{path}: {}, {size}, {held}", words.name(map.inode))
    }
}

impl Report for MappedFile {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let out = &mut printer.out;
        out.heading(self.title(out.words))?;

        // For each depth down to the step's own, whether the branch taken there was the last.
        let mut trail = Vec::new();
        let steps = without_garbage(self.map.steps);
        for (step, is_last) in steps.iter().zip(last_branches(&steps)) {
            trail.resize(step.depth.into(), true);
            trail.push(is_last);
            let line = step_text(out, step);
            writeln!(out, "{}{line}", out.paint(Paint::Faint, branches(&trail)))?;
        }
        Ok(())
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        for step in &self.map.steps {
            printer.out.object(&step_json(step))?;
        }
        Ok(())
    }

    fn draw(&self, words: Words) -> Vec<Figure> {
        vec![blocks::draw(&self.title(words), &words.name(self.map.inode), &self.map.steps)]
    }
}

/// A block that was never a block of pointers has thousands of wrong ones. After the first few,
/// one step stands for all the rest of that block.
fn without_garbage(steps: Vec<Step>) -> Vec<Step> {
    let mut kept = Vec::new();
    // For each depth, how many steps of the holder that is being shown were broken.
    let mut broken: Vec<usize> = Vec::new();
    let mut steps = steps.into_iter().peekable();
    while let Some(mut step) = steps.next() {
        let depth = usize::from(step.depth);
        broken.resize(depth + 1, 0);
        broken[depth] += usize::from(matches!(step.kind, StepKind::Broken(_)));
        if depth > 0 && broken[depth] > MOST_BROKEN {
            while let Some(next) = steps.next_if(|next| next.depth >= step.depth) {
                step.count = step.count.max(next.end().0.saturating_sub(step.first.0));
            }
            step.kind = StepKind::Broken(GARBAGE.to_owned().into());
        }
        kept.push(step);
    }
    kept
}

/// For each step, whether it is the last in the inode or index block that holds it.
fn last_branches(steps: &[Step]) -> Vec<bool> {
    // Going backwards, a step is the last if none at its depth has been met since a shallower one.
    let mut is_last = Vec::with_capacity(steps.len());
    let mut met = Vec::new();
    for step in steps.iter().rev() {
        let depth = usize::from(step.depth);
        met.resize(depth + 1, false);
        is_last.push(!met[depth]);
        met[depth] = true;
    }
    is_last.reverse();
    is_last
}

fn step_text(out: &Output, step: &Step) -> String {
    let span = format!("file {}", step.span().label());
    let run = out.words.label(Run::new(step.block, step.count));
    match &step.kind {
        StepKind::Data => format!("{span} → {}", out.paint(Paint::Green, run)),
        StepKind::Packed(data) => format!("{span} → {}", out.paint(Paint::Green, data)),
        StepKind::Unwritten => {
            format!("{span} → {} (unwritten: zeros)", out.paint(Paint::Gold, run))
        }
        StepKind::Hole => {
            let line = format!("{span}: hole, {}", counted(step.count, "block"));
            out.paint(Paint::Faint, line).to_string()
        }
        StepKind::Index(role) => {
            let line = match role {
                Role::Indirect(_, level) => {
                    format!("{} block {}", Role::indirect_name(*level), step.block)
                }
                _ => format!("extent node in block {}", step.block),
            };
            out.paint(Paint::Violet, line).to_string()
        }
        StepKind::Broken(why) => format!("{span}: {} {why}", out.paint(Paint::Red, "broken:")),
    }
}

fn step_json(step: &Step) -> Json {
    let kind = match &step.kind {
        StepKind::Data => "data",
        StepKind::Packed(_) => "packed",
        StepKind::Unwritten => "unwritten",
        StepKind::Hole => "hole",
        StepKind::Index(role) => role.name(),
        StepKind::Broken(_) => "broken",
    };
    let message = match &step.kind {
        StepKind::Broken(why) => Some(why.to_string()),
        StepKind::Packed(data) => Some(data.to_string()),
        _ => None,
    };
    json!({
        "kind": kind,
        "depth": step.depth,
        "file_block": step.first.0,
        "count": step.count,
        "block": step.run().map(|run| run.start.0),
        "message": message,
    })
}
