//! What the ending of a new file's name chooses, and a notice when the file is something else.

use std::path::Path;

use crate::base::Message;
use crate::disk::{Compression, FileFormat, Kind, Wrapping};

/// Each ending, and the format or the compression that it stands for.
const CONTAINERS: [(&str, &str); 10] = [
    ("img", "raw"),
    ("raw", "raw"),
    ("qcow2", "qcow2"),
    ("qcow", "qcow2"),
    ("vdi", "vdi"),
    ("vmdk", "vmdk"),
    ("vhd", "vhd"),
    ("vhdx", "vhdx"),
    ("simg", "android-sparse"),
    ("ova", "ova"),
];
const COMPRESSIONS: [(&str, &str); 6] = [
    ("gz", "gzip"),
    ("xz", "xz"),
    ("zst", "zstd"),
    ("bz2", "bzip2"),
    ("lz4", "lz4"),
    ("zip", "zip"),
];

messages! {
    enum Notice {
        NotPlain { what: String }
            => "the copy is {what}, like the image; `save --raw` writes a plain one";
        NotAsNamed { what: String, ending: &'static str }
            => "the new file is {what}, although its name has .{ending}";
    }
}

/// The container and the compression that a name such as `disk.qcow2.zst` asks for, if it does.
pub fn chosen_by(path: &Path) -> Wrapping {
    let ends_in =
        |path: &Path, ending| path.extension().is_some_and(|it| it.eq_ignore_ascii_case(ending));
    let compressions =
        [("gz", Compression::Gzip), ("xz", Compression::Xz), ("zst", Compression::Zstd)];
    let compression = compressions.into_iter().find(|(ending, _)| ends_in(path, *ending));

    let inner = if compression.is_some() { path.with_extension("") } else { path.to_owned() };
    let format = FileFormat::NAMED.into_iter().find(|(ending, _)| ends_in(&inner, *ending));
    Wrapping {
        format: format.map(|(_, format)| format),
        compresses_units: false,
        compression: compression.map(|(_, compression)| compression),
    }
}

/// What a new file is.
#[derive(Clone, Copy)]
pub struct Made {
    pub kind: Kind,
    pub compression: Option<&'static str>,
    /// It took both from the image that it is a copy of.
    pub is_copy: bool,
}

impl Made {
    /// A notice, if a file of this name would be taken for something else.
    pub fn unlike(self, path: &Path) -> Option<Message> {
        let ending_among = |path: &Path, known: &[(&'static str, &'static str)]| {
            let ending = path.extension()?;
            known.iter().copied().find(|(name, _)| ending.eq_ignore_ascii_case(name))
        };
        let compression = ending_among(path, &COMPRESSIONS);
        let inner = if compression.is_some() { Path::new(path.file_stem()?) } else { path };
        let container = ending_among(inner, &CONTAINERS);

        let (ending, promised) = match (compression, container) {
            (Some(named), _) if Some(named.1) != self.compression => named,
            (None, Some(named)) if self.compression.is_some() => named,
            (_, Some(named)) if named.1 != self.kind.format() => named,
            _ => return None,
        };
        let what = match self.compression {
            Some(name) if compression.is_none_or(|named| named.1 != name) => {
                format!("compressed with {name}")
            }
            _ => format!("a {}", self.kind.description()),
        };
        // Such a file may be about to be written to a card.
        let is_meant_plain = self.is_copy && promised == "raw";
        Some(
            if is_meant_plain {
                Notice::NotPlain { what }
            } else {
                Notice::NotAsNamed { what, ending }
            }
            .into(),
        )
    }
}
