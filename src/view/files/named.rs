//! What `pwd`, `stat`, `readlink`, `xattr` and `getcap` print.

use std::fmt::{self, Write};

use super::describe::{file_object, mode_text, name_and_target};
use crate::base::{Result, text};
use crate::tools::query::{
    ExtendedAttribute, Link, NamedFile, Privileged, Status, WorkingDirectory,
};
use crate::view::table::{Object, insert_name};
use crate::view::{Output, Printer, Report, time};

/// Room for nearly any description, so that its buffer is allocated once.
const DESCRIPTION_BYTES: usize = 400;

impl Report for WorkingDirectory {
    fn text(self, printer: &mut Printer) -> Result<()> {
        printer.out.line(text::escape(&self.path))
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let mut object = Object::new();
        insert_name(&mut object, "path", &self.path);
        object.insert("inode".into(), self.inode.0.into());
        printer.out.object(&object.into())
    }
}

impl Report for Status {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let mut description = String::with_capacity(DESCRIPTION_BYTES);
        // Writing to a string cannot fail.
        let _ = describe(&mut description, &printer.out, self.file());
        write!(printer.out, "{description}")
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        printer.out.object(&file_object(self.file()).into())
    }
}

/// Writes the lines of `stat`, leaving out those that the format has no values for.
fn describe(lines: &mut String, out: &Output, file: NamedFile) -> fmt::Result {
    let inode = file.inode;
    writeln!(lines, "  File: {}", name_and_target(out, file.path, file))?;
    write!(lines, "  Type: {}", inode.kind.description())?;
    if let Some(device) = inode.device {
        write!(lines, " {}, {}", device.major, device.minor)?;
    }
    lines.push('\n');

    writeln!(lines, " {}: {}", out.words.heading, inode.number)?;
    writeln!(lines, "  Size: {}", inode.size)?;
    if let Some(sectors) = file.sectors() {
        writeln!(lines, "Blocks: {sectors} (of 512 bytes)")?;
    }
    if let Some(links) = inode.links {
        writeln!(lines, " Links: {links}")?;
    }
    if let (Some(mode), Some(uid), Some(gid)) = (inode.mode, inode.uid, inode.gid) {
        writeln!(lines, "  Mode: {mode:04o} ({})", mode_text(inode))?;
        writeln!(lines, " Owner: uid {uid}, gid {gid}")?;
    }

    let times = [
        ("Access: ", inode.accessed),
        ("Modify: ", inode.modified),
        ("Change: ", inode.changed),
        (" Birth: ", inode.born),
    ];
    // A file's times are often equal, and working one out in the local zone is slow.
    let mut last = (None, 0..0);
    for (label, moment) in times {
        let Some(moment) = moment else { continue };
        lines.push_str(label);
        let start = lines.len();
        if last.0 == Some(moment) {
            lines.extend_from_within(last.1);
        } else {
            time::push_exact(lines, moment);
        }
        last = (Some(moment), start..lines.len());
        lines.push('\n');
    }
    Ok(())
}

impl Report for Link {
    fn text(self, printer: &mut Printer) -> Result<()> {
        printer.out.line(text::escape(&self.target))
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let mut object = Object::new();
        insert_name(&mut object, "path", &self.path);
        insert_name(&mut object, "target", &self.target);
        printer.out.object(&object.into())
    }
}

impl Report for ExtendedAttribute {
    fn text(self, printer: &mut Printer) -> Result<()> {
        if self.among_several {
            write!(printer.out, "{}: ", text::escape(&self.path))?;
        }
        writeln!(printer.out, "{}={}", text::escape(&self.name), text::quoted(&self.value))
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let mut object = Object::new();
        insert_name(&mut object, "path", &self.path);
        insert_name(&mut object, "name", &self.name);
        insert_name(&mut object, "value", &self.value);
        printer.out.object(&object.into())
    }
}

impl Report for Privileged {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let root = self.capabilities.root.map(|uid| format!(" [rootid={uid}]")).unwrap_or_default();
        writeln!(printer.out, "{} {}{root}", text::escape(&self.path), self.capabilities)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let mut object = Object::new();
        insert_name(&mut object, "path", &self.path);
        object.insert("capabilities".into(), self.capabilities.to_string().into());
        object.insert("rootid".into(), self.capabilities.root.into());
        printer.out.object(&object.into())
    }
}
