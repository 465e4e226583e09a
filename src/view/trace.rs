//! `trace` and `crash`: the blocks that a command read and wrote. Writes are numbered as `crash`
//! counts them.

use serde_json::json;

use super::map::paint_for;
use super::paint::Paint;
use super::{Output, Printer, Report};
use crate::analysis::crash::PowerCut;
use crate::analysis::pages::Folding;
use crate::base::text::counted;
use crate::base::{Result, Role, Run};
use crate::volume::{Access, Direction};

/// With folding, this many like accesses in a row become one line.
const FOLD_FROM: usize = 8;

/// A command's accesses, and how much of them to show in text.
pub struct Traced {
    pub accesses: Vec<Access>,
    pub folding: Folding,
}

impl Report for Traced {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let tally = show_lines(&mut printer.out, &self.accesses, self.folding, None)?;
        let reads = counted(tally.reads, "block read");
        let writes = counted(tally.writes, "block write");
        printer.out.heading(format!("{reads}, {writes}."))
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        show_objects(&mut printer.out, &self.accesses, Fate::Done)
    }
}

impl Report for PowerCut {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let kept = blocks_in(&self.kept);
        let writes = [self.kept, self.lost].concat();
        let tally = show_lines(&mut printer.out, &writes, Folding::On, Some(kept))?;
        let writes = counted(tally.writes, "block write");
        printer.out.heading(format!("Power cut after {kept} of {writes}."))
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        show_objects(&mut printer.out, &self.kept, Fate::Done)?;
        show_objects(&mut printer.out, &self.lost, Fate::Lost)
    }
}

/// Whether an access came before the power was cut.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Done,
    Lost,
}

/// How many blocks have been read and written.
#[derive(Default)]
struct Tally {
    reads: u64,
    writes: u64,
}

fn blocks_in(accesses: &[Access]) -> u64 {
    accesses.iter().map(|access| access.run.count).sum()
}

/// Prints the accesses. Lines that start after `cut_after` block writes are shown as lost.
fn show_lines(
    out: &mut Output,
    accesses: &[Access],
    folding: Folding,
    cut_after: Option<u64>,
) -> Result<Tally> {
    let mut tally = Tally::default();
    for group in accesses.chunk_by(are_alike) {
        let is_folded = folding == Folding::On && group.len() >= FOLD_FROM;
        for line in group.chunks(if is_folded { group.len() } else { 1 }) {
            let is_lost = cut_after.is_some_and(|kept| tally.writes >= kept);
            show_line(out, line, if is_lost { Fate::Lost } else { Fate::Done }, &mut tally)?;
        }
    }
    Ok(tally)
}

/// Whether one line may stand for both: they do the same to one file, or to the inode table.
fn are_alike(a: &Access, b: &Access) -> bool {
    let both_inodes = matches!((a.role, b.role), (Role::InodeTable(_), Role::InodeTable(_)));
    let same_file = a.role.owner().is_some() && a.role.owner() == b.role.owner();
    a.direction == b.direction && (both_inodes || same_file)
}

/// Prints one line for one or more like accesses, and adds them to the tally.
fn show_line(out: &mut Output, accesses: &[Access], fate: Fate, tally: &mut Tally) -> Result<()> {
    let Some(first) = accesses.first() else { return Ok(()) };
    let count = blocks_in(accesses);

    let verb = if first.direction == Direction::Read {
        tally.reads += count;
        out.paint(Paint::Plain, "read".to_owned())
    } else {
        let numbers = Run::from(tally.writes + 1..tally.writes + 1 + count);
        tally.writes += count;
        match fate {
            Fate::Done => out.paint(Paint::Strong, format!("write {numbers}")),
            Fate::Lost => out.paint(Paint::Red, format!("LOST  {numbers}")),
        }
    };

    let blocks = if accesses.len() == 1 { first.run.label() } else { counted(count, "block") };
    let what = if accesses.len() == 1 {
        first.role.in_words(out.words)
    } else if let Some(inode) = first.role.owner() {
        format!("contents and map of {}, from block {}", out.words.name(inode), first.run.start)
    } else {
        format!("inode table, for {} inodes", accesses.len())
    };
    writeln!(out, "  {verb:<12} {blocks:<18} {}", out.paint(paint_for(first.role), what))
}

fn show_objects(out: &mut Output, accesses: &[Access], fate: Fate) -> Result<()> {
    for &Access { direction, run, role } in accesses {
        let inode = if let Role::InodeTable(inode) = role { inode } else { role.owner() };
        out.object(&json!({
            "op": if direction == Direction::Read { "read" } else { "write" },
            "block": run.start.0,
            "count": run.count,
            "role": role.name(),
            "inode": inode.map(|inode| inode.0),
            "lost": fate == Fate::Lost,
        }))?;
    }
    Ok(())
}
