//! `watch`: one change that another program has made.

use serde_json::json;

use super::changes::EffectList;
use super::{Printer, Report};
use crate::analysis::pages::Folding;
use crate::base::text::counted;
use crate::base::{Observer, Result};
use crate::tools::watch::Sighting;

/// The change with this number, counting from 1.
pub struct Seen {
    pub number: u64,
    pub what: What,
    pub folding: Folding,
    /// Whether the disk had errors after the change before.
    pub had_errors: bool,
}

pub enum What {
    Changed(Sighting),
    /// The file system was made anew, with this geometry.
    Remade(String),
}

impl Seen {
    fn show(self, printer: &mut Printer) -> Result<()> {
        let out = &mut printer.out;
        let Sighting { change, errors, codes } = match self.what {
            What::Changed(sighting) => sighting,
            What::Remade(geometry) => {
                let message = format!("it was made anew, as {geometry}");
                if out.json {
                    return out.object(&json!({ "message": message }));
                }
                return out.paragraph("  ", 2, &message);
            }
        };

        let mut list = EffectList::new(self.folding);
        for effect in &change.effects {
            list.show(effect, out)?;
        }
        list.finish("watch -v", out)?;

        if errors > 0 {
            let codes: Vec<&str> = codes.iter().map(|code| code.name()).collect();
            let found = format!("{} ({})", counted(errors, "error"), codes.join(", "));
            let doubt = "this state may be half written; if nothing follows, it is damage";
            printer.note(format!("`check` now finds {found}, but {doubt}").into());
        } else if self.had_errors {
            printer.note("the disk is consistent again".to_owned().into());
        }
        Ok(())
    }
}

impl Report for Seen {
    fn text(self, printer: &mut Printer) -> Result<()> {
        printer.out.heading(format!("Change {}:", self.number))?;
        self.show(printer)
    }

    /// The objects of `changes`, each with the change's number and the disk's errors.
    fn json(self, printer: &mut Printer) -> Result<()> {
        let usual = printer.out.labels.clone();
        printer.out.labels.insert("change".into(), self.number.into());
        if let What::Changed(sighting) = &self.what {
            printer.out.labels.insert("errors".into(), sighting.errors.into());
        }
        let shown = self.show(printer);
        printer.out.labels = usual;
        shown
    }
}
