//! `browse`'s places and rows in words and colours, for a terminal and for the page.

use crate::base::record::Field;
use crate::base::record::Title;
use crate::base::text::{self, counted};
use crate::base::{Role, Run, Words};
use crate::fs::{Fact, FileType, Severity, Step, StepKind};
use crate::tools::browse::{Item, Node, Objections, Page, Place, Row, Source};
use crate::view::advice::explain_error;
use crate::view::fields::values::{element_json, value_text};
use crate::view::map::paint_for;
use crate::view::paint::Paint;
use crate::view::{check, table};

/// A place in a word or two.
pub fn place_name(place: Place, words: Words) -> String {
    match place {
        Place::Inode(number) => words.name(number),
        Place::Block(block) => format!("block {block}"),
        Place::Layout(kind) => kind.unwrap_or("structures").into(),
        Place::Partitions => "partitions".into(),
        Place::Container => "container".into(),
        Place::Findings => "check".into(),
        Place::Changes => "changes".into(),
    }
}

/// The same, with what a block is for, or where an inode is.
pub fn page_title(page: &Page, words: Words) -> String {
    match (page.place, page.block) {
        (Place::Block(_), Some((block, role))) => {
            format!("{}: {}", words.label(block.into()), role.in_words(words))
        }
        (Place::Inode(number), Some((block, _))) => {
            format!("{}, in block {block}", words.name(number))
        }
        (place, _) => place_name(place, words),
    }
}

/// Such as "4 bytes at 0x184", if the row has bytes.
pub fn row_place(page: &Page, row: &Row) -> Option<String> {
    let start = page.areas.get(row.area)?.base + row.bytes.start as u64;
    let size = counted(row.bytes.len() as u64, "byte");
    (!row.bytes.is_empty()).then(|| format!("{size} at {start:#x}"))
}

/// What is said of one row.
pub struct Wording {
    pub name: String,
    pub value: String,
    pub meaning: String,
    pub paint: Paint,
}

/// The colour of the row with this index, which its bytes have too.
pub fn row_paint(row: &Row, index: usize) -> Paint {
    match &row.item {
        Item::Field { .. } | Item::Elements { .. } | Item::Bits { .. } => Paint::nth(index),
        Item::Record { .. } | Item::Heading(_) => Paint::Strong,
        Item::Zeros => Paint::Faint,
        Item::Run(_, role) => paint_for(*role),
        Item::Finding(finding) => severity_paint(finding.severity),
        Item::Damage(_) | Item::Step(Step { kind: StepKind::Broken(_), .. }) => Paint::Red,
        _ => Paint::Plain,
    }
}

/// The colour of a line of the tree.
pub fn node_paint(node: &Node, source: &Source) -> Paint {
    match node.kind(source) {
        _ if node.damage.is_some() => Paint::Red,
        _ if node.inode().is_none() => Paint::Violet,
        Some(FileType::Directory) => Paint::Blue,
        Some(FileType::Symlink) => Paint::Teal,
        _ => Paint::Plain,
    }
}

/// What `check` has concluded so far.
pub fn verdict(objections: Option<&Objections>) -> (String, Paint) {
    match objections {
        None => ("checking…".into(), Paint::Faint),
        Some(found) if found.errors == 0 => ("consistent".into(), Paint::Green),
        Some(found) => (format!("! {}", counted(found.errors, "error")), Paint::Red),
    }
}

pub fn severity_paint(severity: Severity) -> Paint {
    if severity == Severity::Error { Paint::Red } else { Paint::Gold }
}

pub fn wording(page: &Page, index: usize, words: Words) -> Wording {
    let row = &page.rows[index];
    let target = row.link.map(|link| place_name(link.place, words)).unwrap_or_default();
    let say = |name: &str, value: &str, meaning: &str| Wording {
        name: name.to_owned(),
        value: value.to_owned(),
        meaning: meaning.to_owned(),
        paint: row_paint(row, index),
    };

    match &row.item {
        Item::Record { record } => match &page.records[*record].title {
            Title::InInode(_, kind, number) => say(&format!("{kind} {number}"), "", ""),
            title => say(&title.to_string(), "", ""),
        },
        Item::Field { record, field } => {
            say(field.name, &value_text(&page.records[*record], field), field.meaning)
        }
        Item::Elements { field, indexes, value, .. } => {
            let name = format!("{}[{}]", field.name, Run::from(indexes.clone()));
            say(&name, &element_text(page, row, field, *value), field.meaning)
        }
        Item::Bits { field, numbers, are_used, .. } => {
            let plural = if numbers.end - numbers.start == 1 { "" } else { "s" };
            let name = format!("{}{plural} {}", field.name, Run::from(numbers.clone()));
            say(&name, if *are_used { "used" } else { "free" }, field.meaning)
        }
        Item::Bytes(bytes) => say(&bytes_text(bytes), "", ""),
        Item::Zeros => say(&counted(row.bytes.len() as u64, "zero byte"), "", ""),
        Item::Heading(text) | Item::Remark(text) => say(text, "", ""),
        Item::Fact(Fact(label, value)) => say(label, &table::value_text(value), ""),
        Item::Step(step) => {
            let (name, value, meaning) = step_text(step);
            say(&format!("{}{name}", " ".repeat(step.depth.into())), &value, &meaning)
        }
        Item::Run(run, role) => say(&run.label(), &role.in_words(words), ""),
        Item::Owner(Some(position)) => {
            say("owner", &target, &format!("this is block {position} of that file"))
        }
        Item::Owner(None) => say("owner", &target, "the file that holds this block"),
        Item::Way { name, meaning } => {
            say(name, if target == *name { "" } else { &target }, meaning)
        }
        Item::Finding(finding) => {
            let text = check::wording(finding, words);
            say(&format!("{}: {text}", finding.severity.name()), "", "")
        }
        Item::Damage(error) => say(&explain_error(error), "", ""),
    }
}

/// The numbers at the top of a FAT's range are marks, which read best in hex.
fn element_text(page: &Page, row: &Row, field: &Field, value: u64) -> String {
    let is_fat = matches!(page.block, Some((_, Role::Fat)));
    let is_mark = is_fat && value != 0 && row.link.is_none();
    if is_mark { format!("{value:#x}") } else { element_json(field, value).to_string() }
}

/// Text as it reads, and other bytes with a dot for each that is no letter.
fn bytes_text(bytes: &[u8]) -> String {
    if str::from_utf8(bytes).is_ok() && !bytes.contains(&0) {
        return text::escape(bytes).into_owned();
    }
    bytes.iter().map(|byte| letter_of(*byte)).collect()
}

pub fn letter_of(byte: u8) -> char {
    if byte == b' ' || byte.is_ascii_graphic() { byte.into() } else { '.' }
}

/// A step's name, value and meaning.
fn step_text(step: &Step) -> (String, String, String) {
    let span = format!("file {}", step.span());
    let run = Run::new(step.block, step.count);
    let place = format!("file {} → disk {}", step.span().label(), run.label());
    match &step.kind {
        StepKind::Data => (span, run.to_string(), place),
        StepKind::Unwritten => (span, run.to_string(), place + ", unwritten: it reads as zeros"),
        StepKind::Packed(data) => (span, data.run.to_string(), data.to_string()),
        StepKind::Hole => (span, "hole".into(), String::new()),
        StepKind::Index(role) => {
            let name = match role {
                Role::Indirect(_, level) => Role::indirect_name(*level),
                other => other.kind(),
            };
            (name.into(), step.block.to_string(), "a block of the map itself".into())
        }
        StepKind::Broken(why) => (span, "broken".into(), why.to_string()),
    }
}
