//! What `cp -v`, `mv -v` and `rm -v` print, in the words of GNU's.

use super::template::in_quotes;
use crate::base::Result;
use crate::view::table::{Object, insert_name};
use crate::view::{Printer, Report};

/// One thing that a command has done to a path.
pub enum Done {
    Copied { from: Vec<u8>, to: Vec<u8> },
    Renamed { from: Vec<u8>, to: Vec<u8> },
    Removed { path: Vec<u8>, is_directory: bool },
}

/// All that a command has done, if the user has asked to hear it. It is printed only once the
/// change is whole.
pub struct Log(Option<Vec<Done>>);

impl Log {
    pub fn new(is_wanted: bool) -> Log {
        Log(is_wanted.then(Vec::new))
    }

    pub fn add(&mut self, done: impl FnOnce() -> Done) {
        if let Some(all) = &mut self.0 {
            all.push(done());
        }
    }
}

impl Report for Log {
    fn text(self, printer: &mut Printer) -> Result<()> {
        for done in self.0.into_iter().flatten() {
            printer.out.line(match done {
                Done::Copied { from, to } => format!("{} -> {}", in_quotes(&from), in_quotes(&to)),
                Done::Renamed { from, to } => {
                    format!("renamed {} -> {}", in_quotes(&from), in_quotes(&to))
                }
                Done::Removed { path, is_directory } => {
                    let noun = if is_directory { "directory " } else { "" };
                    format!("removed {noun}{}", in_quotes(&path))
                }
            })?;
        }
        Ok(())
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        for done in self.0.into_iter().flatten() {
            let (action, path, from) = match done {
                Done::Copied { from, to } => ("copied", to, Some(from)),
                Done::Renamed { from, to } => ("renamed", to, Some(from)),
                Done::Removed { path, .. } => ("removed", path, None),
            };
            let mut object = Object::from_iter([("action".into(), action.into())]);
            insert_name(&mut object, "path", &path);
            if let Some(from) = from {
                insert_name(&mut object, "old_path", &from);
            }
            printer.out.object(&object.into())?;
        }
        Ok(())
    }
}
