//! `diff`. As with `check`, showing the report fails if it has found anything.

mod paths;
mod unified;

use std::rc::Rc;

use serde_json::json;

use super::changes::EffectList;
use super::{Printer, Report};
use crate::analysis::changes::Effect;
use crate::analysis::pages::Folding;
use crate::analysis::structures::{self, Version};
use crate::base::text::counted;
use crate::base::{Error, Message, Observer, Result, Sink};
use crate::fs::FileSystem;
use crate::tools::compare::{Change, OtherImage, PathChange, TextDiff, TreeDiff, WholeChange};

/// A comparison in any of its forms. The long ones are made as they are printed.
pub enum Comparison {
    /// Two files, unless they are equal.
    Files(Option<Box<TextDiff>>),
    /// With the other image, if the old tree is in one.
    Trees(Box<TreeDiff>, Option<Box<OtherImage>>),
    /// A partition that is compared as a whole, unless it is the same.
    Whole(Option<WholeChange>),
    Structures {
        fs: Rc<dyn FileSystem>,
        name: String,
        other: Box<OtherImage>,
        folding: Folding,
    },
}

impl Report for Comparison {
    fn text(self, printer: &mut Printer) -> Result<()> {
        match self {
            Comparison::Files(None) | Comparison::Whole(None) => Ok(()),
            Comparison::Whole(Some(change)) => show_whole(change, printer),
            Comparison::Files(Some(found)) => {
                found.render(printer)?;
                conclude("the files differ", printer)
            }
            Comparison::Trees(trees, other) => show_trees(&trees, other.as_deref(), printer),
            Comparison::Structures { fs, name, other, folding } => show_structures(
                Version { fs: fs.as_inspect()?, name: &name },
                &other,
                folding,
                printer,
            ),
        }
    }

    /// Each item chooses its own form.
    fn json(self, printer: &mut Printer) -> Result<()> {
        self.text(printer)
    }
}

fn show_whole(change: WholeChange, printer: &mut Printer) -> Result<()> {
    let (word, first) = match change {
        WholeChange::Added => ("added", None),
        WholeChange::Removed => ("removed", None),
        WholeChange::Changed(first) => ("changed", Some(first)),
    };
    if printer.out.json {
        printer.out.object(&json!({ "path": null, "change": word, "offset": first }))?;
    } else {
        let place = first.map_or("as a whole".to_owned(), |first| format!("from byte {first}"));
        printer.out.line(format!("{word:<7} {place}"))?;
    }
    conclude(word, printer)
}

fn show_trees(trees: &TreeDiff, other: Option<&OtherImage>, printer: &mut Printer) -> Result<()> {
    let (mut added, mut removed, mut changed) = (0, 0, 0);
    let show = |found: PathChange, printer: &mut Printer| {
        match found.change {
            Change::Added => added += 1,
            Change::Removed => removed += 1,
            Change::Changed(..) => changed += 1,
        }
        found.render(printer)
    };
    trees.run(&mut Showing { printer, show })?;
    if let Some(other) = other {
        other.check_unchanged()?;
    }

    if added + removed + changed == 0 {
        return Ok(());
    }
    conclude(&format!("{added} added, {removed} removed, {changed} changed"), printer)
}

fn show_structures(
    new: Version,
    other: &OtherImage,
    folding: Folding,
    printer: &mut Printer,
) -> Result<()> {
    let old = Version { fs: other.fs.as_inspect()?, name: other.name() };
    let mut list = EffectList::new(folding);
    let mut count = 0;
    let show = |effect: Effect, printer: &mut Printer| {
        if count == 0 && !printer.out.json {
            printer.out.heading(format!("From {} to {}:", old.name, new.name))?;
        }
        count += 1;
        list.show(&effect, &mut printer.out)
    };
    structures::compare(old, new, &mut Showing { printer, show })?;
    list.finish("-v", &mut printer.out)?;
    other.check_unchanged()?;

    if count == 0 {
        return Ok(());
    }
    conclude(&format!("the images differ in {}", counted(count, "record")), printer)
}

/// Fails, so that a script can tell. At the prompt, the differences just above have said it.
fn conclude(summary: &str, printer: &Printer) -> Result<()> {
    ensure!(!printer.err.interactive, Error::Reported);
    bail!(Invalid, "{summary}")
}

/// The sink that has a function print each item.
struct Showing<'a, F> {
    printer: &'a mut Printer,
    show: F,
}

impl<T, F: FnMut(T, &mut Printer) -> Result<()>> Sink<T> for Showing<'_, F> {
    fn send(&mut self, item: T) -> Result<()> {
        (self.show)(item, self.printer)
    }
}

impl<F> Observer for Showing<'_, F> {
    fn progress(&mut self, done: u64, total: Option<u64>) {
        self.printer.progress(done, total);
    }

    fn note(&mut self, notice: Message) {
        self.printer.note(notice);
    }

    fn problem(&mut self, error: Error) {
        self.printer.problem(error);
    }
}
