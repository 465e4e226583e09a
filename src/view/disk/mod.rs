//! The disk as a whole: `info` and `container` here, and `df` and `parts` in the files below.

mod allocation;
mod partitions;
mod places;
mod volumes;

pub use allocation::InodeSpace;
use std::path::PathBuf;
use std::rc::Rc;

pub use partitions::Partitions;
pub use places::{Bare, ByPlace, Findings};

use super::advice::explain_error;
use super::fields::values::{field_fact, record_object};
use super::table::facts_object;
use super::{Printer, Report};
use crate::analysis::allocation::Space;
use crate::base::record::Record;
use crate::base::{ByteOffset, Result, Words, text};
use crate::fs::{Fact, FileSystem, Value};
use crate::session::image::{ContainerSummary, Image};
use crate::volume::Mode;
use allocation::space_facts;

/// An image at a glance, from its host file down to its file system.
pub struct Info {
    path: PathBuf,
    mode: Mode,
    container: ContainerSummary,
    scheme: Option<&'static str>,
    partition: Option<u32>,
    logical_volume: Option<String>,
    start: Option<ByteOffset>,
    /// The file system, or why there is none. It is read only if the report is shown.
    fs: Result<Rc<dyn FileSystem>>,
}

impl Info {
    /// Gathers what is known of the open image.
    pub fn of(image: &Image) -> Info {
        Info {
            path: image.named_path().to_owned(),
            mode: image.mode,
            container: image.container(),
            scheme: image.table.as_ref().map(|table| table.scheme.name()),
            partition: image.partition.as_ref().map(|partition| partition.number),
            logical_volume: image.logical_volume.as_ref().map(|volume| volume.name.clone()),
            // A logical volume is in pieces, so no offset would open it.
            start: image.start().filter(|_| image.logical_volume.is_none()),
            fs: image.mounted().map(|mounted| mounted.fs.clone()),
        }
    }

    /// All the facts, around those of the container, which differ between text and JSON.
    fn facts(&self, container: Vec<Fact>, words: Words) -> Vec<Fact> {
        let path = self.path.clone();
        let mut facts =
            vec![Fact::new("Image", Value::HostPath(path)), Fact::new("Mode", self.mode.name())];
        facts.extend(container);
        facts.push(Fact::new("Partition table", self.scheme));
        facts.push(Fact::new("Partition", self.partition.map(u64::from)));
        if let Some(name) = &self.logical_volume {
            facts.push(Fact::new("Logical volume", name.as_str()));
        }

        match &self.fs {
            Ok(fs) => {
                facts.push(Fact::new("Starts at byte", self.start.map(|start| start.0)));
                facts.extend(file_system_facts(&**fs, words));
            }
            Err(why) => {
                facts.push(Fact::new("File system", Value::Absent));
                facts.push(Fact::new("Problem", explain_error(why)));
            }
        }
        facts
    }
}

impl Report for Info {
    fn text(self, printer: &mut Printer) -> Result<()> {
        self.facts(container_for_people(&self.container), printer.out.words).text(printer)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.facts(container_for_scripts(&self.container), Words::UNIX).json(printer)
    }
}

fn file_system_facts(fs: &dyn FileSystem, words: Words) -> Vec<Fact> {
    let mut facts = vec![Fact::new("File system", fs.name())];
    match Space::of(fs) {
        Ok(space) => facts.extend(space_facts(&space, words)),
        Err(error) => facts.push(Fact::new("Problem", explain_error(&error))),
    }
    if let Ok(fs) = fs.as_inspect() {
        facts.extend(fs.summary());
    }
    facts
}

/// Text in imitation of another tool. That tool has no JSON, so scripts get the usual report.
pub struct Imitation<R> {
    /// Makes the text, so that nothing is read for it unless it is wanted.
    pub text: Box<dyn FnOnce() -> Result<String>>,
    pub usual: R,
}

impl<R: Report> Report for Imitation<R> {
    fn text(self, printer: &mut Printer) -> Result<()> {
        write!(printer.out, "{}", (self.text)()?)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.usual.json(printer)
    }
}

/// What the disk is kept in, with that container's headers.
pub struct Container {
    summary: ContainerSummary,
    pub headers: Vec<Record>,
}

impl Container {
    /// Reads the headers of the image's container.
    pub fn of(image: &Image) -> Result<Container> {
        Ok(Container { summary: image.container(), headers: image.container_headers()? })
    }

    fn file_size(&self) -> Fact {
        Fact::new("File size", Value::Size(self.summary.file_size))
    }
}

impl Report for Container {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let mut facts = container_for_people(&self.summary);
        facts.push(self.file_size());
        for header in &self.headers {
            facts.extend(header.present().map(|field| field_fact(header, field)));
        }
        facts.text(printer)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let mut facts = container_for_scripts(&self.summary);
        facts.push(self.file_size());

        let mut object = facts_object(&facts);
        for header in &self.headers {
            object.extend(record_object(header));
        }
        printer.out.object(&object.into())
    }
}

/// Calls the container by its description, such as "dynamic VDI".
fn container_for_people(summary: &ContainerSummary) -> Vec<Fact> {
    container_facts(summary, summary.kind.description())
}

/// Calls the container by its format, such as "vdi", and gives the description apart.
fn container_for_scripts(summary: &ContainerSummary) -> Vec<Fact> {
    let mut facts = container_facts(summary, summary.kind.format());
    facts.push(Fact::new("Variant", summary.kind.description()));
    facts
}

fn container_facts(summary: &ContainerSummary, name: &str) -> Vec<Fact> {
    let parents: Vec<_> = summary.parents.iter().map(|parent| text::host_path(parent)).collect();
    let based_on = if parents.is_empty() { Value::Absent } else { parents.join(", ").into() };
    let mut facts = vec![
        Fact::new("Container", name),
        Fact::new("Compression", summary.compression),
        Fact::new("Based on", based_on),
        Fact::new("Disk size", Value::Size(summary.disk_size)),
    ];

    if let Some(member) = &summary.member {
        facts.push(Fact::new("Archive member", Value::Name(member.clone())));
    }
    if !summary.extents.is_empty() {
        let extents: Vec<_> = summary.extents.iter().map(|path| text::host_path(path)).collect();
        facts.push(Fact::new("Extent files", extents.join(", ")));
    }
    facts
}
