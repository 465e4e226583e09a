//! `trace`: the blocks that a command read and wrote.

use serde_json::json;

use super::Output;
use super::paint::Paint;
use crate::base::text::counted;
use crate::base::{Result, Run};
use crate::volume::{Access, Direction, Role};

/// This many accesses in a row to one file's blocks become one line.
const FOLD_FROM: usize = 8;

pub fn paint_for(role: Role) -> Paint {
    match role {
        Role::Superblock | Role::Descriptors | Role::Boot | Role::Reserved => Paint::Pink,
        Role::BlockBitmap(_) | Role::InodeBitmap(_) | Role::Fat | Role::FreeList => Paint::Orange,
        Role::InodeTable(_) => Paint::Gold,
        Role::Directory(_) => Paint::Blue,
        Role::Indirect(..) | Role::ExtentNode(_) => Paint::Violet,
        Role::Data(_) => Paint::Green,
        Role::Journal | Role::Attributes(_) => Paint::Teal,
        Role::Free | Role::Raw => Paint::Faint,
        Role::Leaked => Paint::Red,
    }
}

/// Whether a fold may hold both.
fn alike(a: &Access, b: &Access) -> bool {
    let tables = matches!((a.role, b.role), (Role::InodeTable(_), Role::InodeTable(_)));
    a.direction == b.direction
        && (tables || a.role.owner().is_some() && a.role.owner() == b.role.owner())
}

/// Writes are numbered, as `crash` counts them. Those after the first `kept` are shown as lost.
pub fn show(out: &mut Output, accesses: &[Access], kept: Option<u64>, fold: bool) -> Result<()> {
    let (mut reads, mut writes) = (0, 0);
    let folds = fold && !out.json;
    let groups = accesses.chunk_by(alike).flat_map(|group| {
        group.chunks(if folds && group.len() >= FOLD_FROM { group.len() } else { 1 })
    });
    for group in groups {
        let Access { direction, run, role } = group[0];
        let count: u64 = group.iter().map(|access| access.run.count).sum();
        let lost = direction == Direction::Write && kept.is_some_and(|kept| writes >= kept);
        let (verb, paint) = match direction {
            Direction::Read => ("read".into(), Paint::Plain),
            Direction::Write if lost => {
                (format!("LOST  {}", Run::from(writes + 1..writes + 1 + count)), Paint::Red)
            }
            Direction::Write => {
                (format!("write {}", Run::from(writes + 1..writes + 1 + count)), Paint::Strong)
            }
        };
        *(if direction == Direction::Read { &mut reads } else { &mut writes }) += count;
        if out.json {
            let inode = if let Role::InodeTable(inode) = role { inode } else { role.owner() };
            let op = if direction == Direction::Read { "read" } else { "write" };
            out.object(&json!({ "op": op, "block": run.start.0, "count": count, "role": role.name(), "inode": inode.map(|n| n.0), "lost": lost }))?;
            continue;
        }
        let (blocks, what) = match (group.len(), role.owner()) {
            (1, _) => (run.label(), role.to_string()),
            (_, Some(inode)) => (
                counted(count, "block"),
                format!("contents and map of inode {inode}, from block {}", run.start),
            ),
            (many, None) => (counted(count, "block"), format!("inode table, for {many} inodes")),
        };
        writeln!(
            out,
            "  {:<12} {blocks:<18} {}",
            out.paint(paint, verb),
            out.paint(paint_for(role), what)
        )?;
    }
    match kept {
        _ if out.json => Ok(()),
        Some(kept) => out.heading(format!(
            "Power cut after {} of {}.",
            kept.min(writes),
            counted(writes, "block write")
        )),
        None => out.heading(format!(
            "{}, {}.",
            counted(reads, "block read"),
            counted(writes, "block write")
        )),
    }
}
