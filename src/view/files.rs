//! Files as `ls`, `stat`, `find` and `tree` show them.

use std::fmt::Write;

use serde_json::json;
use unicode_width::UnicodeWidthStr;

use super::paint::Paint;
use super::table::{Object, insert_name};
use super::{Output, time};
use crate::base::clock::Time;
use crate::base::{Result, text};
use crate::fs::{FileType, Inode, Read, content};

pub fn paint_for(kind: FileType) -> Paint {
    match kind {
        FileType::File => Paint::Plain,
        FileType::Directory => Paint::Blue,
        FileType::Symlink => Paint::Teal,
        FileType::Unknown => Paint::Red,
        _ => Paint::Pink,
    }
}

/// A link's target, if it can be read.
pub fn target_of(fs: &dyn Read, inode: &Inode) -> Option<Vec<u8>> {
    (inode.kind == FileType::Symlink).then(|| content::read_link(fs, inode).ok())?
}

pub fn object(fs: &dyn Read, path: &[u8], inode: &Inode) -> Object {
    let mut object = Object::new();
    insert_name(&mut object, "path", path);
    insert_name(
        &mut object,
        "name",
        path.rsplit(|byte| *byte == b'/').find(|name| !name.is_empty()).unwrap_or(path),
    );
    let seconds = |time: Option<Time>| json!(time.map(|time| time.seconds));
    let nanos = |time: Option<Time>| json!(time.map(|time| time.nanos));
    let pairs = [
        ("inode", json!(inode.number.0)),
        ("type", json!(inode.kind.name())),
        ("size", json!(inode.size)),
        ("mode", json!(inode.mode)),
        ("links", json!(inode.links)),
        ("uid", json!(inode.uid)),
        ("gid", json!(inode.gid)),
        ("atime", seconds(inode.accessed)),
        ("mtime", seconds(inode.modified)),
        ("ctime", seconds(inode.changed)),
        ("crtime", seconds(inode.born)),
        ("atime_nsec", nanos(inode.accessed)),
        ("mtime_nsec", nanos(inode.modified)),
        ("ctime_nsec", nanos(inode.changed)),
        ("blocks", json!(content::sectors_held(fs, inode).ok())),
        ("encrypted", json!(inode.encrypted)),
    ];
    object.extend(pairs.map(|(key, value)| (key.to_owned(), value)));
    if let Some(device) = inode.device {
        object
            .extend([("major".into(), device.major.into()), ("minor".into(), device.minor.into())]);
    }
    if let Some(target) = target_of(fs, inode) {
        insert_name(&mut object, "target", &target);
    }
    object
}

fn mode_text(inode: &Inode) -> String {
    let kind = if inode.kind == FileType::File { '-' } else { inode.kind.letter() };
    format!("{kind}{}", inode.mode.map(FileType::permissions).unwrap_or_default())
}

/// A name in its colour, with a link's target after it.
pub fn name_and_target(out: &Output, fs: &dyn Read, name: &[u8], inode: &Inode) -> String {
    let mut shown = out.paint(paint_for(inode.kind), text::escape(name)).to_string();
    if let Some(target) = target_of(fs, inode) {
        let _ = write!(shown, " -> {}", text::escape(&target));
    }
    if inode.encrypted { shown + " (encrypted)" } else { shown }
}

pub fn stat(out: &mut Output, fs: &dyn Read, path: &[u8], inode: &Inode) -> Result<()> {
    if out.json {
        return out.object(&object(fs, path, inode).into());
    }
    let mut shown = String::with_capacity(400);
    let _ = writeln!(shown, "  File: {}", name_and_target(out, fs, path, inode));
    let _ = write!(shown, "  Type: {}", inode.kind.description());
    if let Some(device) = inode.device {
        let _ = write!(shown, " {}, {}", device.major, device.minor);
    }
    let _ = writeln!(shown, "\n Inode: {}\n  Size: {}", inode.number, inode.size);
    if let Ok(sectors) = content::sectors_held(fs, inode) {
        let _ = writeln!(shown, "Blocks: {sectors} (of 512 bytes)");
    }
    if let Some(links) = inode.links {
        let _ = writeln!(shown, " Links: {links}");
    }
    if let (Some(mode), Some(uid), Some(gid)) = (inode.mode, inode.uid, inode.gid) {
        let _ = writeln!(
            shown,
            "  Mode: {mode:04o} ({})\n Owner: uid {uid}, gid {gid}",
            mode_text(inode)
        );
    }
    for (label, time) in [
        ("Access", inode.accessed),
        ("Modify", inode.modified),
        ("Change", inode.changed),
        (" Birth", inode.born),
    ] {
        if let Some(time) = time {
            shown.extend([label, ": "]);
            time::push_exact(&mut shown, time);
            shown.push('\n');
        }
    }
    write!(out, "{shown}")
}

#[derive(Clone, Copy)]
pub struct ListStyle {
    pub long: bool,
    pub inodes: bool,
    pub human: bool,
    pub one_per_line: bool,
}

/// One line of a listing. The inode is missing if it is damaged.
pub struct Listed {
    pub name: Box<[u8]>,
    pub number: crate::base::InodeNo,
    pub inode: Option<Box<Inode>>,
}

/// "1.5K", as `ls -h` and `du -h` give it.
pub fn short_size(bytes: u64) -> String {
    text::size(bytes).replace(' ', "").trim_end_matches("iB").trim_end_matches('B').to_owned()
}

fn long_cells(inode: &Inode, human: bool) -> [Option<String>; 6] {
    let size = match inode.device {
        Some(device) => format!("{}, {}", device.major, device.minor),
        None if human => short_size(inode.size),
        None => inode.size.to_string(),
    };
    let [links, uid, gid] =
        [inode.links, inode.uid, inode.gid].map(|number| number.map(|number| number.to_string()));
    let minute = |time: Time| {
        time::plain(time.seconds).rsplit_once(':').map(|(minute, _)| minute.to_owned())
    };
    [Some(mode_text(inode)), links, uid, gid, Some(size), inode.modified.and_then(minute)]
}

/// `directory` is put in front of each name in JSON.
pub fn list(
    out: &mut Output,
    fs: &dyn Read,
    directory: &[u8],
    entries: &[Listed],
    style: ListStyle,
) -> Result<()> {
    if out.json {
        let mut readable =
            entries.iter().filter_map(|entry| Some((&entry.name, entry.inode.as_ref()?)));
        return readable.try_for_each(|(name, inode)| {
            let mut object = object(fs, &crate::session::join(directory, name), inode);
            if !directory.is_empty() {
                insert_name(&mut object, "name", name);
            }
            out.object(&object.into())
        });
    }
    let number_width =
        entries.iter().map(|entry| entry.number.0).max().unwrap_or(0).to_string().len();
    let number = |entry: &Listed| {
        if style.inodes { format!("{:>number_width$} ", entry.number) } else { String::new() }
    };
    let kind = |entry: &Listed| entry.inode.as_ref().map_or(FileType::Unknown, |inode| inode.kind);
    if !style.long {
        let cells = entries
            .iter()
            .map(|entry| (number(entry), text::escape(&entry.name), paint_for(kind(entry))));
        return match out.terminal.filter(|_| !style.one_per_line) {
            Some(width) => columns(out, &cells.collect::<Vec<_>>(), width),
            None => { cells }.try_for_each(|(number, name, paint)| {
                writeln!(out, "{number}{}", out.paint(paint, name))
            }),
        };
    }
    let cells = |entry: &Listed| {
        entry.inode.as_ref().map(|inode| long_cells(inode, style.human)).unwrap_or_default()
    };
    let widths = entries.iter().map(cells).fold([0; 6], |widths, row| {
        std::array::from_fn(|i| widths[i].max(row[i].as_ref().map_or(0, String::len)))
    });
    for entry in entries {
        let mut line = number(entry);
        for (cell, width) in cells(entry).iter().zip(widths).filter(|(_, width)| *width > 0) {
            let _ = write!(
                line,
                "{:>width$} ",
                cell.as_deref().unwrap_or(if entry.inode.is_some() { "-" } else { "?" })
            );
        }
        match &entry.inode {
            Some(inode) => writeln!(out, "{line}{}", name_and_target(out, fs, &entry.name, inode))?,
            None => writeln!(out, "{line}{}", out.paint(Paint::Red, text::escape(&entry.name)))?,
        }
    }
    Ok(())
}

/// Down and then across, in as few rows as fit.
fn columns(
    out: &mut Output,
    cells: &[(String, std::borrow::Cow<str>, Paint)],
    width: usize,
) -> Result<()> {
    let sizes: Vec<usize> =
        cells.iter().map(|(number, name, _)| number.len() + name.width() + 2).collect();
    let widths_for = |rows: usize| {
        sizes
            .chunks(rows)
            .map(|column| column.iter().copied().max().unwrap_or(0))
            .collect::<Vec<_>>()
    };
    let mut candidates = (2..=width / 3).rev().map(|columns| cells.len().div_ceil(columns).max(1));
    let rows = candidates
        .find(|rows| widths_for(*rows).iter().sum::<usize>() <= width + 1)
        .unwrap_or(cells.len().max(1));
    let widths = widths_for(rows);
    for row in 0..rows.min(cells.len()) {
        let (mut line, mut gap) = (String::new(), 0);
        for (index, width) in (row..cells.len()).step_by(rows).zip(&widths) {
            let (number, name, paint) = &cells[index];
            let _ = write!(line, "{:gap$}{number}{}", "", out.paint(*paint, name));
            gap = width + 2 - sizes[index];
        }
        out.line(line)?;
    }
    Ok(())
}

/// The lines of a tree that lead to a node, given whether each level down to it is the last.
pub fn branches(last: &[bool]) -> String {
    let Some((own, above)) = last.split_last() else { return String::new() };
    let stems = above.iter().map(|last| if *last { "    " } else { "│   " });
    stems.chain([if *own { "└── " } else { "├── " }]).collect()
}
