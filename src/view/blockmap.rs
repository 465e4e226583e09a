//! `blocks`: a file's block map as a tree.

use serde_json::json;

use super::Output;
use super::files::branches;
use super::paint::Paint;
use crate::base::text::counted;
use crate::base::{BlockNo, Result, Run};
use crate::fs::{Step, StepKind};
use crate::volume::Role;

/// Cuts holes off at the file's end, joins neighbouring ones, and adds those that are only gaps.
pub fn with_holes(steps: Vec<Step>, file_blocks: u64) -> Vec<Step> {
    let hole = |depth, first, end: u64| Step {
        kind: StepKind::Hole,
        depth,
        slot: 0,
        first,
        count: end - first,
        block: BlockNo(0),
    };
    let (mut all, mut reached): (Vec<Step>, u64) = (Vec::new(), 0);
    let push = |all: &mut Vec<Step>, step: Step| match all.last_mut() {
        Some(last)
            if (&last.kind, &step.kind, last.depth)
                == (&StepKind::Hole, &StepKind::Hole, step.depth) =>
        {
            last.count += step.count
        }
        _ => all.push(step),
    };
    for step in steps {
        if reached < step.first.min(file_blocks) {
            push(&mut all, hole(step.depth, reached, step.first.min(file_blocks)));
        }
        reached = if matches!(step.kind, StepKind::Index(_)) { step.first } else { step.end() };
        match step.kind {
            StepKind::Hole if step.first < file_blocks => {
                push(&mut all, hole(step.depth, step.first, step.end().min(file_blocks)))
            }
            StepKind::Hole => {}
            _ => all.push(step),
        }
    }
    if reached < file_blocks {
        push(&mut all, hole(0, reached, file_blocks));
    }
    all
}

fn index_name(role: Role) -> String {
    match role {
        Role::Indirect(_, level) => format!("{} block", Role::indirect_name(level)),
        _ => "extent node in block".into(),
    }
}

pub fn show(out: &mut Output, steps: &[Step]) -> Result<()> {
    if out.json {
        return steps.iter().try_for_each(|step| {
            let (kind, why) = match &step.kind {
                StepKind::Data => ("data", None),
                StepKind::Unwritten => ("unwritten", None),
                StepKind::Hole => ("hole", None),
                StepKind::Index(role) => (role.name(), None),
                StepKind::Broken(why) => ("broken", Some(why)),
            };
            let block = step.run().map(|run| run.start.0);
            out.object(&json!({ "kind": kind, "depth": step.depth, "file_block": step.first, "count": step.count, "block": block, "message": why }))
        });
    }
    // Backwards, a step is the last of its holder if none at its depth has been met yet.
    let (mut is_last, mut met) = (vec![false; steps.len()], Vec::new());
    for (step, last) in steps.iter().zip(&mut is_last).rev() {
        met.resize(usize::from(step.depth) + 1, false);
        *last = !std::mem::replace(&mut met[usize::from(step.depth)], true);
    }
    let mut trail = Vec::new();
    for (step, last) in steps.iter().zip(is_last) {
        trail.resize(step.depth.into(), true);
        trail.push(last);
        let (span, run) =
            (format!("file {}", step.span().label()), Run::new(step.block, step.count).label());
        let line = match &step.kind {
            StepKind::Data => format!("{span} → {}", out.paint(Paint::Green, run)),
            StepKind::Unwritten => {
                format!("{span} → {} (unwritten: zeros)", out.paint(Paint::Gold, run))
            }
            StepKind::Hole => out
                .paint(Paint::Faint, format!("{span}: hole, {}", counted(step.count, "block")))
                .to_string(),
            StepKind::Index(role) => out
                .paint(Paint::Violet, format!("{} {}", index_name(*role), step.block))
                .to_string(),
            StepKind::Broken(why) => format!("{span}: {} {why}", out.paint(Paint::Red, "broken:")),
        };
        writeln!(out, "{}{line}", out.paint(Paint::Faint, branches(&trail)))?;
    }
    Ok(())
}
