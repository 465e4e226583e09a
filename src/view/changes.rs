//! `changes`: what the latest command altered, a line for each record.

use std::ops::Range;

use rustc_hash::FxHashMap;
use serde_json::{Value as Json, json};

use super::fields::values::{element_json, indexes_text, progression_text, value_json, value_text};
use super::map::paint_for;
use super::{Output, Printer, Report, wrap};
use crate::analysis::changes::{Effect, EffectKind, LatestChange};
use crate::analysis::diff::{self, Difference, FieldDifference, Part};
use crate::analysis::pages::Folding;
use crate::base::record::{Field, Record};
use crate::base::text::counted;
use crate::base::{BlockNo, Result, Role, Words};

/// With folding, this many records of each role are shown, and so many clauses about each.
const RECORDS_SHOWN: usize = 10;
const CLAUSES_SHOWN: usize = 16;

/// How far the later lines about a record are indented.
const INDENT: usize = 6;

/// The latest change, and how much of it to show in text.
pub struct Changes {
    pub change: LatestChange,
    pub folding: Folding,
}

impl Report for Changes {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let LatestChange { label, effects } = self.change;
        let out = &mut printer.out;
        let verb = if effects.is_empty() { "changed no byte." } else { "changed:" };
        out.heading(format!("`{label}` {verb}"))?;

        let mut list = EffectList::new(self.folding);
        for effect in &effects {
            list.show(effect, out)?;
        }
        list.finish("changes -v", out)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        for effect in &self.change.effects {
            effect_json(&mut printer.out, effect)?;
        }
        Ok(())
    }
}

/// Prints effects one at a time. In text, those past the first few of each role are only counted.
pub(super) struct EffectList {
    folding: Folding,
    seen_of_role: FxHashMap<&'static str, usize>,
    folded: u64,
}

impl EffectList {
    pub fn new(folding: Folding) -> EffectList {
        EffectList { folding, seen_of_role: FxHashMap::default(), folded: 0 }
    }

    pub fn show(&mut self, effect: &Effect, out: &mut Output) -> Result<()> {
        if out.json {
            return effect_json(out, effect);
        }

        let seen = self.seen_of_role.entry(effect.role.name()).or_default();
        *seen += 1;
        if self.folding == Folding::On && *seen > RECORDS_SHOWN {
            self.folded += 1;
            return Ok(());
        }
        show_effect(out, effect, self.folding)
    }

    /// Says how many were left out, and what to type to see them.
    pub fn finish(self, unfold: &str, out: &mut Output) -> Result<()> {
        if self.folded == 0 {
            return Ok(());
        }
        writeln!(out, "  … and {} (`{unfold}` shows all)", counted(self.folded, "more record"))
    }
}

/// Prints an object for each clause.
fn effect_json(out: &mut Output, effect: &Effect) -> Result<()> {
    let subject = subject(effect, out.words);
    for clause in clauses(effect) {
        out.object(&json!({
            "block": effect.block.0,
            "role": effect.role.name(),
            "subject": subject,
            "field": clause.field,
            "old": clause.old,
            "new": clause.new,
            "message": format!("{subject}: {}", clause.text),
        }))?;
    }
    Ok(())
}

/// Prints "subject: clause, clause", on more lines if need be.
fn show_effect(out: &mut Output, effect: &Effect, folding: Folding) -> Result<()> {
    let mut clauses = clauses(effect);
    let mut left_out = 0;
    if folding == Folding::On {
        left_out = clauses.len().saturating_sub(CLAUSES_SHOWN);
        clauses.truncate(CLAUSES_SHOWN);
    }

    let mut phrases: Vec<String> = clauses.chunk_by(Clause::ticks_with).map(phrase).collect();
    if left_out > 0 {
        phrases.push(format!("and {left_out} more"));
    }
    if let Some((_, earlier)) = phrases.split_last_mut() {
        for phrase in earlier {
            phrase.push(',');
        }
    }

    // Colour codes would count as width, so the lead gets its colour only after wrapping.
    let lead = format!("{}:", subject(effect, out.words));
    let pieces = [&lead].into_iter().chain(&phrases).map(String::as_str);
    let wrapped = wrap(pieces, out.width() - INDENT).join(&format!("\n{:INDENT$}", ""));
    writeln!(out, "  {}{}", out.paint(paint_for(effect.role), &lead), &wrapped[lead.len()..])
}

/// Fields that changed alike, said once: `ctime, mtime OLD → NEW`.
fn phrase(alike: &[Clause]) -> String {
    let Some((last, others)) = alike.split_last() else { return String::new() };
    let mut words: Vec<&str> = others.iter().filter_map(|clause| clause.field).collect();
    words.push(&last.text);
    words.join(", ")
}

/// What an effect is about: its record if it has one, and otherwise its block's role.
fn subject(effect: &Effect, words: Words) -> String {
    let record = match &effect.kind {
        EffectKind::Difference(difference) => difference.record(),
        EffectKind::DataWritten(_) => None,
    };
    let Some(record) = record else { return effect.role.in_words(words) };

    match effect.role {
        Role::Directory(inode) => format!("directory {}, {}", words.name(inode), record.title),
        _ => record.title.to_string(),
    }
}

/// One thing that is said about a record. In JSON each is an object of its own.
#[derive(Default)]
struct Clause {
    text: String,
    /// The field that changed, if it is about one, and that field's values.
    field: Option<&'static str>,
    old: Json,
    new: Json,
    is_time: bool,
}

impl Clause {
    fn saying(text: String) -> Clause {
        Clause { text, ..Clause::default() }
    }

    /// Whether both are about times, and those moved together.
    fn ticks_with(&self, other: &Clause) -> bool {
        self.is_time && other.is_time && self.old == other.old && self.new == other.new
    }
}

/// All that there is to say about an effect.
fn clauses(effect: &Effect) -> Vec<Clause> {
    match &effect.kind {
        EffectKind::Difference(difference) => difference_clauses(effect.block, difference),
        EffectKind::DataWritten(runs) => {
            runs.iter().map(|run| Clause::saying(format!("{} written", run.label()))).collect()
        }
    }
}

fn difference_clauses(block: BlockNo, difference: &Difference) -> Vec<Clause> {
    match difference {
        Difference::Added(record) => {
            let added = format!("added at byte {} of block {block}", record.offset);
            let mut clauses = vec![Clause::saying(added)];
            for field in record.present().filter(|field| field.is_number()) {
                let value = value_text(record, field);
                clauses.push(Clause::saying(format!("{} {value}", field.short_name())));
            }
            clauses
        }
        Difference::Removed(record) => {
            vec![Clause::saying(format!("removed from byte {} of block {block}", record.offset))]
        }
        Difference::Altered { old, new, fields } => {
            fields.iter().map(|difference| field_clause(old, new, difference)).collect()
        }
        Difference::Bytes(bytes) => {
            let bytes = indexes_text(bytes, 0);
            vec![Clause::saying(format!("block {block} changed within bytes {bytes}"))]
        }
    }
}

fn field_clause(old: &Record, new: &Record, difference: &FieldDifference) -> Clause {
    let field = &difference.field;
    let name = field.short_name();
    match &difference.part {
        Part::Whole => Clause {
            text: format!("{name} {} → {}", value_text(old, field), value_text(new, field)),
            field: Some(name),
            old: value_json(old, field),
            new: value_json(new, field),
            is_time: diff::is_time(field),
        },
        Part::BitsUsed(bits) => bits_clause(new, field, bits, true),
        Part::BitsFreed(bits) => bits_clause(new, field, bits, false),
        Part::Elements { indexes, old: before, new: after } => Clause {
            text: format!(
                "{name}[{}] {} → {}",
                indexes_text(indexes, new.first_index),
                progression_text(field, before),
                progression_text(field, after)
            ),
            field: Some(name),
            old: before.iter().map(|value| element_json(field, *value)).collect(),
            new: after.iter().map(|value| element_json(field, *value)).collect(),
            is_time: false,
        },
    }
}

/// Such as "bits 4-5 set (blocks 5-6)". A bitmap's field is named for what each bit stands for.
fn bits_clause(bitmap: &Record, field: &Field, bits: &Range<usize>, is_used: bool) -> Clause {
    let is_set = is_used != field.bit_style().set_means_free;
    let plural = if bits.len() > 1 { "s" } else { "" };
    let verb = if is_set { "set" } else { "cleared" };
    let numbers = indexes_text(bits, 0);
    let stand_for = indexes_text(bits, bitmap.first_index);
    Clause {
        text: format!("bit{plural} {numbers} {verb} ({}{plural} {stand_for})", field.name),
        field: Some(field.name),
        old: Json::Bool(!is_set),
        new: Json::Bool(is_set),
        is_time: false,
    }
}
