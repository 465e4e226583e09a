//! `trace`: the blocks that a command read and wrote. Writes are numbered as `crash`
//! counts them.

use serde_json::json;

use super::map::paint_for;
use super::paint::Paint;
use super::{Output, Printer, Report};
use crate::analysis::pages::Folding;
use crate::base::text::counted;
use crate::base::{Result, Role, Run, Words};
use crate::volume::{Access, Direction, Stage};

/// With folding, this many like accesses in a row become one line.
const FOLD_FROM: usize = 8;

/// A command's accesses, and how much of them to show in text.
pub struct Traced {
    pub accesses: Vec<Access>,
    pub folding: Folding,
}

impl Report for Traced {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let mut tally = Tally::default();
        show_lines(&mut printer.out, &self.accesses, self.folding, Fate::Done, &mut tally)?;
        let reads = counted(tally.reads, "block read");
        let writes = counted(tally.writes, "block write");
        printer.out.heading(format!("{reads}, {writes}."))
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        show_objects(&mut printer.out, &self.accesses, Fate::Done)
    }
}

/// Whether an access came before the power was cut.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Done,
    Lost,
}

/// How many blocks have been read and written.
#[derive(Default)]
pub(super) struct Tally {
    reads: u64,
    pub writes: u64,
}

fn blocks_in(accesses: &[Access]) -> u64 {
    accesses.iter().map(|access| access.run.count).sum()
}

/// Prints accesses that all had one fate, and adds them to the tally.
pub(super) fn show_lines(
    out: &mut Output,
    accesses: &[Access],
    folding: Folding,
    fate: Fate,
    tally: &mut Tally,
) -> Result<()> {
    for group in accesses.chunk_by(are_alike) {
        let is_folded = folding == Folding::On && group.len() >= FOLD_FROM;
        for line in group.chunks(if is_folded { group.len() } else { 1 }) {
            show_line(out, line, fate, tally)?;
        }
    }
    Ok(())
}

/// Whether one line may stand for both: they do the same to one file, or to the inode table.
fn are_alike(a: &Access, b: &Access) -> bool {
    let both_inodes = matches!((a.role, b.role), (Role::InodeTable(_), Role::InodeTable(_)));
    let same_file = a.role.owner().is_some() && a.role.owner() == b.role.owner();
    (a.direction, a.stage) == (b.direction, b.stage) && (both_inodes || same_file)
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
        purpose(first, out.words)
    } else if let Some(inode) = first.role.owner() {
        format!("contents and map of {}, from block {}", out.words.name(inode), first.run.start)
    } else {
        format!("inode table, for {} inodes", accesses.len())
    };
    let (first_width, second_width) = if out.width() < 80 { (8, 10) } else { (12, 18) };
    writeln!(
        out,
        "  {verb:<first_width$} {blocks:<second_width$} {}",
        out.paint(paint_for(first.role), what)
    )
}

/// What an access is for.
fn purpose(access: &Access, words: Words) -> String {
    let role = access.role.in_words(words);
    match access.stage {
        None | Some(Stage::Data) => role,
        Some(Stage::Mount) => "mounting: superblock, needs_recovery set".into(),
        Some(Stage::Begin) => "journal: superblock, now in use".into(),
        Some(Stage::Descriptor) => "journal: descriptor".into(),
        Some(Stage::Copy(home)) => format!("journal: copy of block {home}"),
        Some(Stage::Commit) => "journal: COMMIT".into(),
        Some(Stage::Checkpoint) => format!("checkpoint: {role}"),
        Some(Stage::End) => "journal: superblock, empty again".into(),
        Some(Stage::Unmount) => "unmounting: superblock, needs_recovery cleared".into(),
    }
}

fn stage_name(stage: Stage) -> &'static str {
    match stage {
        Stage::Mount => "mount",
        Stage::Data => "data",
        Stage::Begin => "begin",
        Stage::Descriptor => "descriptor",
        Stage::Copy(_) => "copy",
        Stage::Commit => "commit",
        Stage::Checkpoint => "checkpoint",
        Stage::End => "end",
        Stage::Unmount => "unmount",
    }
}

pub(super) fn show_objects(out: &mut Output, accesses: &[Access], fate: Fate) -> Result<()> {
    for &Access { direction, run, role, stage } in accesses {
        let inode = if let Role::InodeTable(inode) = role { inode } else { role.owner() };
        let mut object = json!({
            "op": if direction == Direction::Read { "read" } else { "write" },
            "block": run.start.0,
            "count": run.count,
            "role": role.name(),
            "inode": inode.map(|inode| inode.0),
            "lost": fate == Fate::Lost,
        });
        if let Some(stage) = stage {
            object["stage"] = stage_name(stage).into();
        }
        out.object(&object)?;
    }
    Ok(())
}
