//! The pieces that every view of a file is made of: its name, mode, size and JSON object.

use serde_json::Value as Json;

use crate::base::clock::Time;
use crate::base::text;
use crate::fs::{FileType, Inode};
use crate::tools::query::NamedFile;
use crate::view::Output;
use crate::view::paint::Paint;
use crate::view::table::{Object, insert_name};

/// The colour of a file's name.
pub fn paint_for(kind: FileType) -> Paint {
    match kind {
        FileType::File => Paint::Plain,
        FileType::Directory => Paint::Blue,
        FileType::Symlink => Paint::Teal,
        FileType::Unknown => Paint::Red,
        _ => Paint::Pink,
    }
}

/// `name` in the file's colour, with a link's target after it.
pub fn name_and_target(out: &Output, name: &[u8], file: NamedFile) -> String {
    let mut shown = text::escape(name).into_owned();
    if out.color {
        shown = out.paint(paint_for(file.inode.kind), shown).to_string();
    }
    if let Some(target) = file.target() {
        shown.push_str(" -> ");
        shown.push_str(&text::escape(&target));
    }
    if file.inode.encrypted {
        shown.push_str(" (encrypted)");
    }
    shown
}

/// The type and the permissions, such as "drwxr-xr-x".
pub fn mode_text(inode: &Inode) -> String {
    let kind = if inode.kind == FileType::File { '-' } else { inode.kind.letter() };
    let mut text = inode.mode.map(FileType::permissions).unwrap_or_default();
    text.insert(0, kind);
    text
}

/// "512", "1.5K" or "128M", as `ls -h` and `du -h` give a size.
pub fn short_size(bytes: u64) -> String {
    // Each unit is 2^10 of the one before, and 64 bits reach only as far as E.
    const SUFFIXES: [&str; 7] = ["", "K", "M", "G", "T", "P", "E"];
    let power = bytes.max(1).ilog2() / 10;
    let suffix = SUFFIXES[power as usize];

    let units = bytes as f64 / (1u64 << (10 * power)) as f64;
    let tenths = (units * 10.0).round_ties_even() as u64;
    match tenths % 10 {
        0 => format!("{}{suffix}", tenths / 10),
        fraction => format!("{}.{fraction}{suffix}", tenths / 10),
    }
}

/// All that is known of a file, for JSON. What its format does not keep is null.
pub fn file_object(file: NamedFile) -> Object {
    let inode = file.inode;
    let seconds = |time: Option<Time>| time.map(|time| time.seconds);
    let nanos = |time: Option<Time>| time.map(|time| time.nanos);

    let mut object = Object::new();
    insert_name(&mut object, "path", file.path);
    insert_name(&mut object, "name", file.name());

    let fields: [(&str, Json); _] = [
        ("inode", inode.number.0.into()),
        ("type", inode.kind.name().into()),
        ("size", inode.size.into()),
        ("mode", inode.mode.into()),
        ("links", inode.links.into()),
        ("uid", inode.uid.into()),
        ("gid", inode.gid.into()),
        ("atime", seconds(inode.accessed).into()),
        ("mtime", seconds(inode.modified).into()),
        ("ctime", seconds(inode.changed).into()),
        ("crtime", seconds(inode.born).into()),
        ("atime_nsec", nanos(inode.accessed).into()),
        ("mtime_nsec", nanos(inode.modified).into()),
        ("ctime_nsec", nanos(inode.changed).into()),
        ("blocks", file.sectors().into()),
        ("encrypted", inode.encrypted.into()),
    ];
    object.extend(fields.map(|(key, value)| (key.to_owned(), value)));

    if let Some(device) = inode.device {
        object.insert("major".into(), device.major.into());
        object.insert("minor".into(), device.minor.into());
    }
    if let Some(target) = file.target() {
        insert_name(&mut object, "target", &target);
    }
    object
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_size_has_at_most_one_decimal() {
        for (bytes, shown) in [
            (0, "0"),
            (1023, "1023"),
            (1024, "1K"),
            (1536, "1.5K"),
            (10 << 10, "10K"),
            ((1 << 20) - 1, "1024K"),
            (128 << 20, "128M"),
            (u64::MAX, "16E"),
        ] {
            assert_eq!(short_size(bytes), shown);
        }
    }

    #[test]
    fn a_short_size_rounds_a_half_to_the_even_digit() {
        assert_eq!(short_size(1024 + 256), "1.2K");
        assert_eq!(short_size(1024 + 257), "1.3K");
        assert_eq!(short_size(1024 + 768), "1.8K");
    }
}
