//! What is used and what is free: `df`, `itest`, `btest`, `ialloc` and `balloc`.

use serde_json::json;

use crate::analysis::allocation::{Marking, Space, Unit};
use crate::base::{Result, Words};
use crate::fs::{Fact, Grid, Usage, Value};
use crate::view::{Printer, Report};

impl Report for Space {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let Usage { blocks, free_blocks, inodes, free_inodes } = self.usage;
        let in_bytes = |blocks: u64| Value::Size(blocks.saturating_mul(self.block_size));
        let mut rows = vec![
            usage_row("Space", blocks, free_blocks, in_bytes),
            usage_row("Blocks", blocks, free_blocks, Value::Number),
        ];
        rows.push(match self.clusters() {
            Some((total, free)) => usage_row("Clusters", total, free, Value::Number),
            None => usage_row(printer.out.words.counts[0], inodes, free_inodes, Value::Number),
        });
        Grid { columns: &["", "Total", "Used", "Free", "Full"], rows }.text(printer)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        space_facts(&self, Words::UNIX).json(printer)
    }
}

/// What `df -i` shows. In JSON it is all that `df` gives.
pub struct InodeSpace(pub Space);

impl Report for InodeSpace {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let Usage { inodes, free_inodes, .. } = self.0.usage;
        let row = match self.0.clusters() {
            // FAT has no inodes, and Linux shows it so.
            Some(_) => vec![Value::Number(0), Value::Number(0), Value::Number(0), "-".into()],
            None => usage_row("", inodes, free_inodes, Value::Number).split_off(1),
        };
        Grid { columns: &["Inodes", "IUsed", "IFree", "IUse%"], rows: vec![row] }.text(printer)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.0.json(printer)
    }
}

fn usage_row(name: &str, total: u64, free: u64, cell: impl Fn(u64) -> Value) -> Vec<Value> {
    let used = total.saturating_sub(free);
    let percent = used.saturating_mul(100).div_ceil(total.max(1));
    vec![name.into(), cell(total), cell(used), cell(free), format!("{percent:>3}%").into()]
}

/// The counts as `info` lists them, and as `df` gives them in JSON.
pub(super) fn space_facts(space: &Space, words: Words) -> Vec<Fact> {
    let [all, free] = words.counts;
    let mut facts = vec![
        Fact::new("Block size", space.block_size),
        Fact::new("Blocks", space.usage.blocks),
        Fact::new("Free blocks", space.usage.free_blocks),
    ];
    let clusters = space.clusters();
    let of_inodes = |count: u64| clusters.is_none().then_some(count);
    facts.push(Fact::new(all, of_inodes(space.usage.inodes)));
    facts.push(Fact::new(free, of_inodes(space.usage.free_inodes)));
    if let Some((total, free)) = clusters {
        facts.extend([Fact::new("Clusters", total), Fact::new("Free clusters", free)]);
    }
    facts
}

/// An inode or a block that was just allocated. In text it is a bare number.
impl Report for Unit {
    fn text(self, printer: &mut Printer) -> Result<()> {
        printer.out.line(number(self))
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        printer.out.object(&json!({ noun(self): number(self) }))
    }
}

impl Report for Marking {
    fn text(self, printer: &mut Printer) -> Result<()> {
        printer.out.line(state(&self))
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        printer.out.object(&json!({
            noun(self.unit): number(self.unit),
            "state": state(&self),
            "used": self.is_used,
        }))
    }
}

fn noun(unit: Unit) -> &'static str {
    match unit {
        Unit::Inode(_) => "inode",
        Unit::Block(_) => "block",
    }
}

fn number(unit: Unit) -> u64 {
    match unit {
        Unit::Inode(inode) => inode.0,
        Unit::Block(block) => block.0,
    }
}

fn state(marking: &Marking) -> &'static str {
    if marking.is_used { "used" } else { "free" }
}
