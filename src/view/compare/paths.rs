//! A path at which two trees differ, on one line.

use serde_json::{Map, Value as Json};

use super::unified::{hunks_json, insert_place, place_text};
use crate::base::Result;
use crate::base::clock::Time;
use crate::base::text::{escape, quoted};
use crate::fs::FileType;
use crate::tools::compare::{Change, FieldChange, FirstDifference, PathChange};
use crate::view::paint::Paint;
use crate::view::table::insert_name;
use crate::view::{Printer, Report, time};

impl Report for PathChange {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let (word, paint) = verdict(&self.change);
        let word = printer.out.paint(paint, format!("{word:<7}"));
        let is_directory = self.kind == FileType::Directory && !self.path.ends_with(b"/");
        let path = format!("{}{}", escape(&self.path), if is_directory { "/" } else { "" });

        let Change::Changed(fields, lines) = self.change else {
            return writeln!(printer.out, "{word} {path}");
        };
        let clauses: Vec<String> = fields.iter().map(clause).collect();
        let place = first_difference(&fields).filter(|_| lines.is_none());
        let place = place.map_or(String::new(), |first| format!("; {}", place_text(first)));
        writeln!(printer.out, "{word} {path}: {}{place}", clauses.join(", "))?;
        lines.map(|lines| *lines).text(printer)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let mut object = Map::new();
        insert_name(&mut object, "path", &self.path);
        object.insert("change".into(), verdict(&self.change).0.into());
        object.insert("fields".into(), Json::Array(Vec::new()));
        object.insert("type".into(), self.kind.name().into());

        if let Change::Changed(fields, lines) = &self.change {
            object.insert("fields".into(), fields.iter().map(field_name).collect());
            let clauses: Vec<String> = fields.iter().map(clause).collect();
            object.insert("message".into(), clauses.join(", ").into());
            if let Some(first) = first_difference(fields) {
                insert_place(&mut object, first);
            }
            if let Some(lines) = lines {
                object.insert("hunks".into(), hunks_json(&lines.lines));
            }
        }
        printer.out.object(&object.into())
    }
}

fn first_difference(fields: &[FieldChange]) -> Option<FirstDifference> {
    fields.iter().find_map(|field| match field {
        FieldChange::Contents(_, _, first) => *first,
        _ => None,
    })
}

fn verdict(change: &Change) -> (&'static str, Paint) {
    match change {
        Change::Added => ("added", Paint::Green),
        Change::Removed => ("removed", Paint::Red),
        Change::Changed(..) => ("changed", Paint::Gold),
    }
}

fn field_name(change: &FieldChange) -> &'static str {
    match change {
        FieldChange::Type(..) => "type",
        FieldChange::Contents(..) => "contents",
        FieldChange::Target(..) => "target",
        FieldChange::Device(..) => "device",
        FieldChange::Mode(..) => "mode",
        FieldChange::Owner(..) => "owner",
        FieldChange::Links(..) => "links",
        FieldChange::Attributes(..) => "attributes",
        FieldChange::Modified(..) => "mtime",
    }
}

/// Such as "mode 0644 → 0600".
fn clause(change: &FieldChange) -> String {
    let values = match change {
        FieldChange::Contents(old, new, _) if old == new => return field_name(change).to_owned(),
        FieldChange::Contents(old, new, _) => format!("({old} → {new} bytes)"),
        FieldChange::Type(old, new) => format!("{} → {}", old.name(), new.name()),
        FieldChange::Target(old, new) => format!("{} → {}", quoted(old), quoted(new)),
        FieldChange::Device(old, new) => {
            format!("{}:{} → {}:{}", old.major, old.minor, new.major, new.minor)
        }
        FieldChange::Mode(old, new) => format!("{old:04o} → {new:04o}"),
        FieldChange::Owner(old, new) => format!("{}:{} → {}:{}", old.0, old.1, new.0, new.1),
        FieldChange::Links(old, new) => format!("{old} → {new}"),
        FieldChange::Attributes(names) => {
            let names: Vec<_> = names.iter().map(|name| escape(name)).collect();
            format!("({})", names.join(", "))
        }
        FieldChange::Modified(old, new) => format!("{} → {}", exact(*old), exact(*new)),
    };
    format!("{} {values}", field_name(change))
}

fn exact(moment: Time) -> String {
    let mut text = String::new();
    time::push_exact(&mut text, moment);
    text
}
