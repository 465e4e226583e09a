//! What `deleted` prints.

use serde_json::Value as Json;

use super::advice::explain_message;
use super::paint::Paint;
use super::table::{Object, insert_name};
use super::{Printer, Report};
use crate::base::{Message, Result, text};
use crate::fs::{FileType, Survival};
use crate::tools::deleted::DeletedFile;

fn reason(survival: &Survival) -> Option<&Message> {
    match survival {
        Survival::Whole => None,
        Survival::Guessed(why) | Survival::Lost(why) => Some(why),
    }
}

fn or_dash(number: Option<impl ToString>) -> String {
    number.map_or("-".into(), |number| number.to_string())
}

impl Report for Vec<DeletedFile> {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let out = &mut printer.out;
        if self.is_empty() {
            return out.line("no deleted files were found");
        }

        out.heading(format!("{:<7} {:>8} {:>10}  path", "state", out.words.inode, "size"))?;
        for file in self {
            let paint = match file.survival {
                Survival::Whole => Paint::Green,
                Survival::Guessed(_) => Paint::Gold,
                Survival::Lost(_) => Paint::Red,
            };
            let state = out.paint(paint, format!("{:<7}", file.survival.name()));
            let (number, size) = (or_dash(file.number), or_dash(file.size));
            let slash = if file.kind == Some(FileType::Directory) { "/" } else { "" };
            writeln!(out, "{state} {number:>8} {size:>10}  {}{slash}", text::escape(&file.path))?;
        }
        Ok(())
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        for file in self {
            let mut object = Object::new();
            if file.has_name {
                insert_name(&mut object, "path", &file.path);
            } else {
                object.insert("path".into(), Json::Null);
            }
            // What `get --deleted` and `undelete` take, even if it has no name.
            insert_name(&mut object, "address", &file.path);
            object.insert("inode".into(), file.number.map(|number| number.0).into());
            object.insert("size".into(), file.size.into());
            object.insert("state".into(), file.survival.name().into());
            object.insert("type".into(), file.kind.map(FileType::name).into());
            object.insert("deleted".into(), file.deleted_at.into());
            object.insert("why".into(), reason(&file.survival).map(explain_message).into());
            printer.out.object(&object.into())?;
        }
        Ok(())
    }
}
