//! On-disk records, field by field: `inode`, `super`, `dirents`, and every view with `--fields`.

pub(super) mod annotate;
pub mod values;

use std::slice;

use serde_json::json;

use super::diagram::{Figure, record};
use super::hex::{self, Colouring};
use super::table::facts_object;
use super::{Printer, Report};
use crate::analysis::decode::{DecodedBlock, DecodedInode, Superblock};
use crate::analysis::directory::{Entries, StoredEntry};
use crate::analysis::pages::Folding;
use crate::base::record::Record;
use crate::base::{Result, Words, is_zero, text};
use crate::fs::{EntryState, Fact, Grid, Value};
use values::{field_fact, record_object};

/// Later fields of a superblock are shown only if they are in use.
const BASIC_SUPERBLOCK_FIELDS: usize = 32;

/// Records that are each shown on their own, as bytes and a legend.
pub struct Annotated(pub Vec<Record>);

impl Report for Annotated {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let out = &mut printer.out;
        for (index, record) in self.0.iter().enumerate() {
            if index > 0 {
                out.line("")?;
            }
            annotate::text(out, record.start(), &record.bytes, slice::from_ref(record))?;
        }
        Ok(())
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        annotate::json(&mut printer.out, &self.0)
    }

    fn draw(&self, _: Words) -> Vec<Figure> {
        self.0.iter().map(record::draw).collect()
    }
}

impl DecodedBlock {
    pub(super) fn title(&self, words: Words) -> String {
        format!("Block {}: {}", self.block, self.role.in_words(words))
    }
}

impl Report for DecodedBlock {
    fn text(self, printer: &mut Printer) -> Result<()> {
        printer.out.heading(self.title(printer.out.words))?;
        annotate::text(&mut printer.out, 0, &self.bytes, &self.records)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        annotate::json(&mut printer.out, &self.records)
    }

    fn draw(&self, words: Words) -> Vec<Figure> {
        vec![record::draw_block(&self.title(words), &self.bytes, &self.records)]
    }
}

impl Report for DecodedInode {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let out = &mut printer.out;
        out.heading(format!("{} {}:", out.words.heading, self.number))?;
        hex::dump(out, 0, &self.record.bytes, Folding::On, Colouring::ByValue)?;
        out.line("")?;
        self.facts().text(printer)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        printer.out.object(&json!({
            "inode": self.number.0,
            "inode_block": self.place.block.0,
            "inode_index": self.place.index,
            "fields": record_object(&self.record),
            "hex": text::hex(&self.record.bytes),
        }))
    }

    fn draw(&self, _: Words) -> Vec<Figure> {
        vec![record::draw(&self.record)]
    }
}

impl Report for Superblock {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let mut facts = superblock_facts(&self);
        for (index, field) in self.record.present().enumerate() {
            if index < BASIC_SUPERBLOCK_FIELDS || !is_zero(field.bytes(&self.record.bytes)) {
                facts.push(field_fact(&self.record, field));
            }
        }
        facts.text(printer)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let mut object = facts_object(&superblock_facts(&self));
        object.extend(record_object(&self.record));
        printer.out.object(&object.into())
    }
}

/// What is said before the superblock's own fields.
fn superblock_facts(superblock: &Superblock) -> Vec<Fact> {
    vec![
        Fact::new("File system", superblock.format),
        Fact::new("Block size", superblock.block_size),
    ]
}

impl Report for Entries {
    fn text(self, printer: &mut Printer) -> Result<()> {
        if printer.out.words.clusters.is_some() {
            return aliased_grid(self).text(printer);
        }
        entry_grid(self, &ENTRY_COLUMNS[..8]).text(printer)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let count = if printer.out.words.clusters.is_some() { 9 } else { 8 };
        entry_grid(self, &ENTRY_COLUMNS[..count]).json(printer)
    }
}

const ENTRY_COLUMNS: &[&str] =
    &["Block", "Offset", "Inode", "Length", "Slack", "Type", "State", "Name", "Short name"];

fn entry_grid(entries: Entries, columns: &'static [&'static str]) -> Grid {
    let row = |entry| entry_row(entry).into_iter().take(columns.len()).collect();
    Grid { columns, rows: entries.0.into_iter().map(row).collect() }
}

/// Where entries have aliases they are all of one length, so there is no slack to show.
fn aliased_grid(entries: Entries) -> Grid {
    let mut rows = Vec::new();
    for entry in entries.0 {
        let [block, offset, number, _, _, kind, state, name, alias] = entry_row(entry);
        rows.push(vec![block, offset, number, kind, state, alias, name]);
    }
    Grid { columns: &["Block", "Offset", "Entry", "Type", "State", "Short name", "Name"], rows }
}

fn entry_row(entry: StoredEntry) -> [Value; 9] {
    let state = match entry.state {
        EntryState::Live => "live",
        EntryState::Deleted => "deleted",
        EntryState::Unused => "unused",
        EntryState::Piece => "piece",
        EntryState::Label => "label",
    };
    [
        Value::Number(entry.block.0),
        Value::Number(entry.offset as u64),
        Value::Number(entry.inode.0),
        Value::Number(entry.length as u64),
        Value::Number(entry.slack as u64),
        entry.kind.map(|kind| kind.name()).into(),
        state.into(),
        Value::Name(entry.name),
        entry.alias.map(Value::Name).into(),
    ]
}
