//! `changes`: what the last command altered, found by comparing each record with its old bytes.

use rangemap::RangeMap;
use rustc_hash::{FxHashMap, FxHashSet};
use serde_json::{Value as Json, json};

use super::fields::{self, bit, progression, progressions, shifted, stretches};
use super::trace::paint_for;
use super::{Output, wrap};
use crate::base::record::{Encoding, Field, Record, Show};
use crate::base::text::counted;
use crate::base::{BlockNo, Result, Run};
use crate::fs::{FileSystem, survey};
use crate::volume::{Change, Role};

/// Unless all are asked for, this many records of each role are shown, and so many parts of each.
const RECORDS_SHOWN: usize = 10;
const PARTS_SHOWN: usize = 16;

/// One field's difference.
struct Part {
    text: String,
    field: Option<&'static str>,
    old: Json,
    new: Json,
}

impl Part {
    fn words(text: String) -> Part {
        Part { text, field: None, old: Json::Null, new: Json::Null }
    }

    /// Whether both are times, and moved together.
    fn same_tick(&self, other: &Part) -> bool {
        [self, other].iter().all(|part| part.field.is_some_and(|name| name.ends_with("time")))
            && (&self.old, &self.new) == (&other.old, &other.new)
    }
}

/// Parts that changed alike, said once: `ctime, mtime OLD → NEW`.
fn phrase(alike: &[Part]) -> String {
    let Some((last, others)) = alike.split_last() else { return String::new() };
    let names = others.iter().filter_map(|part| part.field);
    names.chain([last.text.as_str()]).collect::<Vec<_>>().join(", ")
}

struct Altered {
    block: BlockNo,
    role: Role,
    subject: String,
    parts: Vec<Part>,
}

fn bitmap_parts(old: &Record, new: &Record, field: &Field) -> Vec<Part> {
    let (before, after) = (field.bytes(&old.bytes), field.bytes(&new.bytes));
    let flipped = |to: bool| {
        stretches(8 * after.len(), move |index| bit(after, index) == to && bit(before, index) != to)
            .into_iter()
            .map(move |bits| {
                let plural = if bits.end - bits.start > 1 { "s" } else { "" };
                let (verb, stands_for) =
                    (if to { "set" } else { "cleared" }, shifted(&bits, new.first_index));
                let text = format!(
                    "bit{plural} {} {verb} ({}{plural} {stands_for})",
                    shifted(&bits, 0),
                    field.name
                );
                Part { text, field: Some(field.name), old: (!to).into(), new: to.into() }
            })
    };
    flipped(true).chain(flipped(false)).collect()
}

fn array_parts(old: &Record, new: &Record, field: &Field) -> Vec<Part> {
    let (before, after) = (field.values(&old.bytes), field.values(&new.bytes));
    let mut parts = Vec::new();
    for changed in stretches(after.len(), |index| before[index] != after[index]) {
        let mut start = changed.start as usize;
        while start < changed.end as usize {
            let reach =
                |values: &[u64]| progressions(&values[start..changed.end as usize])[0].len();
            let slots = start..start + reach(&before).min(reach(&after));
            let (was, is) = (&before[slots.clone()], &after[slots.clone()]);
            let indexes = shifted(&(slots.start as u64..slots.end as u64), new.first_index);
            let text = format!(
                "{}[{indexes}] {} → {}",
                field.short_name(),
                progression(was),
                progression(is)
            );
            parts.push(Part {
                text,
                field: Some(field.short_name()),
                old: was.into(),
                new: is.into(),
            });
            start = slots.end;
        }
    }
    parts
}

fn record_parts(old: &Record, new: &Record) -> Vec<Part> {
    let mut changed: Vec<&Field> =
        new.present().filter(|field| field.bytes(&old.bytes) != field.bytes(&new.bytes)).collect();
    // Times change with everything, so they go last; their fractions would only be noise.
    changed.retain(|field| !field.name.ends_with("time_extra"));
    changed.sort_by_key(|field| matches!(field.show, Show::Time | Show::SignedTime));
    let parts = |field: &Field| match field.encoding {
        Encoding::Bitmap(_) => bitmap_parts(old, new, field),
        Encoding::Array(..) => array_parts(old, new, field),
        _ => {
            let text = format!(
                "{} {} → {}",
                field.short_name(),
                fields::show(old, field),
                fields::show(new, field)
            );
            vec![Part {
                text,
                field: Some(field.short_name()),
                old: fields::value_json(old, field),
                new: fields::value_json(new, field),
            }]
        }
    };
    changed.into_iter().flat_map(parts).collect()
}

/// Directory entries come and go, and move. Every other record keeps its place and its title.
fn compare(block: BlockNo, role: Role, old: Vec<Record>, new: Vec<Record>) -> Vec<Altered> {
    let subject = |title: &crate::base::record::Title| {
        role.owner()
            .filter(|_| matches!(role, Role::Directory(_)))
            .map_or(title.to_string(), |inode| format!("directory inode {inode}, {title}"))
    };
    let altered =
        |record: &Record, parts| Altered { block, role, subject: subject(&record.title), parts };
    let mut before: FxHashMap<(usize, &crate::base::record::Title), &Record> =
        old.iter().map(|record| ((record.offset, &record.title), record)).collect();
    let mut found = Vec::new();
    for record in &new {
        match before.remove(&(record.offset, &record.title)) {
            Some(was) => found.push(altered(record, record_parts(was, record))),
            None if record.is_leftover => {}
            None => {
                let set = record.present().filter(|field| field.is_number());
                let values = set.map(|field| {
                    Part::words(format!("{} {}", field.short_name(), fields::show(record, field)))
                });
                let added =
                    Part::words(format!("added at byte {} of block {block}", record.offset));
                found.push(altered(record, [added].into_iter().chain(values).collect()));
            }
        }
    }
    for record in old.iter().filter(|record| {
        !record.is_leftover && before.contains_key(&(record.offset, &record.title))
    }) {
        found.push(altered(
            record,
            vec![Part::words(format!("removed from byte {} of block {block}", record.offset))],
        ));
    }
    found.retain(|altered| !altered.parts.is_empty());
    found
}

fn examine(
    fs: &dyn FileSystem,
    change: &Change,
    block: BlockNo,
    mut role: Role,
) -> Result<Vec<Altered>> {
    let volume = fs.volume();
    if role == Role::Raw {
        role = survey::roles_of(fs, block)
            .ok()
            .and_then(|roles| roles.first().copied())
            .unwrap_or(role);
    }
    let new = volume.block(block, role)?;
    let fresh = change.allocated(block) || role == Role::FreeList;
    let old = volume
        .before_last_change(block)?
        .filter(|_| !fresh)
        .unwrap_or_else(|| vec![0; new.len()].into());
    let found = compare(block, role, fs.decode(block, role, &old), fs.decode(block, role, &new));
    let differing = stretches(new.len(), |index| old[index] != new[index]);
    let Some((first, last)) = differing
        .first()
        .zip(differing.last())
        .filter(|_| found.is_empty() && !matches!(role, Role::InodeTable(Some(_))))
    else {
        return Ok(found);
    };
    let text = format!("block {block} changed within bytes {}", Run::from(first.start..last.end));
    Ok(vec![Altered { block, role, subject: role.to_string(), parts: vec![Part::words(text)] }])
}

fn collect(fs: &dyn FileSystem, change: &Change) -> Result<Vec<Altered>> {
    // A block that was freed and used again has the role it ended with.
    let written = || change.roles.iter().filter(|(run, _)| run.count > 0);
    let last_roles: RangeMap<u64, Role> =
        written().map(|(run, role)| (run.range(), *role)).collect();
    let (mut seen, mut all) = (FxHashSet::default(), Vec::<Altered>::new());
    let mut data_of: FxHashMap<Role, usize> = FxHashMap::default();
    for (range, role) in written().flat_map(|(run, _)| last_roles.overlapping(run.range())) {
        let run = Run::from(range.clone());
        if !seen.insert(run.start) {
            continue;
        }
        if !matches!(role, Role::Data(_)) || run.count == 1 && !change.allocated(run.start) {
            for block in range.clone().map(BlockNo) {
                all.extend(examine(fs, change, block, *role)?);
            }
            continue;
        }
        let index = *data_of.entry(*role).or_insert(all.len());
        if index == all.len() {
            all.push(Altered {
                block: run.start,
                role: *role,
                subject: role.to_string(),
                parts: Vec::new(),
            });
        }
        all[index].parts.push(Part::words(format!("{} written", run.label())));
    }
    Ok(all)
}

pub fn show(
    out: &mut Output,
    fs: &dyn FileSystem,
    change: &Change,
    everything: bool,
) -> Result<()> {
    let all = collect(fs, change)?;
    if out.json {
        return all.iter().try_for_each(|Altered { block, role, subject, parts }| {
            parts.iter().try_for_each(|Part { text, field, old, new }| {
                let message = format!("{subject}: {text}");
                out.object(&json!({ "block": block.0, "role": role.name(), "subject": subject, "field": field, "old": old, "new": new, "message": message }))
            })
        });
    }
    out.heading(format!(
        "`{}` {}",
        change.label,
        if all.is_empty() { "changed no byte." } else { "changed:" }
    ))?;
    let (mut shown, mut folded) = (FxHashMap::default(), 0);
    for Altered { role, subject, parts, .. } in &all {
        let count: &mut usize = shown.entry(role.name()).or_default();
        *count += 1;
        if *count > RECORDS_SHOWN && !everything {
            folded += 1;
            continue;
        }
        let kept = if everything { parts.len() } else { parts.len().min(PARTS_SHOWN) };
        let mut pieces: Vec<String> = parts[..kept].chunk_by(Part::same_tick).map(phrase).collect();
        pieces.extend((kept < parts.len()).then(|| format!("and {} more", parts.len() - kept)));
        pieces.iter_mut().rev().skip(1).for_each(|piece| piece.push(','));
        let lead = format!("{subject}:");
        let lines = wrap([&lead].into_iter().chain(&pieces).map(String::as_str), out.width() - 6)
            .join("\n      ");
        writeln!(out, "  {}{}", out.paint(paint_for(*role), &lead), &lines[lead.len()..])?;
    }
    if folded > 0 {
        writeln!(out, "  … and {} (`changes -v` shows all)", counted(folded, "more record"))?;
    }
    Ok(())
}
