//! Paths as text: joining them and taking them apart. Nothing here reads the image.

use std::fmt;

use crate::base::{InodeNo, Subject, text};

/// A path inside the image, which may start at an inode, as in `<2>/etc`.
#[derive(Clone, Debug)]
pub struct ImagePath {
    /// The N of a leading `<N>`.
    pub start: Option<InodeNo>,
    /// As typed, with any `<N>`.
    pub text: Vec<u8>,
}

impl ImagePath {
    /// A path in which `<N>` has no special meaning.
    pub fn plain(text: &[u8]) -> ImagePath {
        ImagePath { start: None, text: text.to_vec() }
    }

    /// The part after any `<N>`.
    pub fn rest(&self) -> &[u8] {
        if self.start.is_some()
            && let Some(bracket) = self.text.iter().position(|byte| *byte == b'>')
        {
            return &self.text[bracket + 1..];
        }
        &self.text
    }

    /// The `b` of `/a/b`. It is empty for `/` and for a bare `<N>`.
    pub fn last_name(&self) -> &[u8] {
        split_last(self.rest()).name
    }

    /// Whether it is `/` or ends in `.` or `..`, which for a copy stands for what is in the
    /// directory, since there is no name to give to a copy of the directory itself.
    pub fn means_contents(&self) -> bool {
        let name = self.last_name();
        is_dot_or_dot_dot(name) || (name.is_empty() && self.start.is_none())
    }

    /// Whether it ends in `/`, so that only a directory will do.
    pub fn wants_directory(&self) -> bool {
        self.text.ends_with(b"/")
    }

    /// The path of `name` in this directory.
    pub fn join(&self, name: &[u8]) -> ImagePath {
        ImagePath { start: self.start, text: join(&self.text, name) }
    }

    /// The paths on the way to this one, and then itself: `/a` and `/a/b` for `/a/b`.
    pub(super) fn prefixes(&self) -> Vec<ImagePath> {
        let mut prefixes = Vec::new();
        for end in 1..=self.text.len() {
            if matches!(self.text.get(end), None | Some(b'/')) {
                prefixes.push(ImagePath { start: self.start, text: self.text[..end].to_vec() });
            }
        }
        prefixes
    }
}

impl fmt::Display for ImagePath {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.text.is_empty() {
            return f.write_str("\"\"");
        }
        f.write_str(&text::escape(&self.text))
    }
}

impl From<&ImagePath> for Subject {
    fn from(path: &ImagePath) -> Subject {
        Subject::Path(path.text.clone())
    }
}

/// The path of `name` in `directory`, with a slash between them if one is needed.
pub fn join(directory: &[u8], name: &[u8]) -> Vec<u8> {
    if directory.is_empty() || directory.ends_with(b"/") {
        [directory, name].concat()
    } else {
        [directory, b"/", name].concat()
    }
}

/// The names in a path, in order: `a` and `b` for `/a//b/`. This is xv6's `skipelem`.
pub fn names(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|byte| *byte == b'/').filter(|name| !name.is_empty())
}

/// A path, cut before its last name.
pub struct Split<'a> {
    pub parent: &'a [u8],
    /// Empty if the path has no names at all.
    pub name: &'a [u8],
}

/// Cuts `/a/b` into `/a/` and `b`. Slashes after the last name are dropped.
pub fn split_last(path: &[u8]) -> Split<'_> {
    let Some(last_letter) = path.iter().rposition(|byte| *byte != b'/') else {
        return Split { parent: path, name: b"" };
    };
    let trimmed = &path[..=last_letter];

    match trimmed.iter().rposition(|byte| *byte == b'/') {
        Some(slash) => Split { parent: &trimmed[..=slash], name: &trimmed[slash + 1..] },
        None => Split { parent: b"", name: trimmed },
    }
}

/// Whether a path gives this name its own meaning: the directory itself, or its parent.
pub(super) fn is_dot_or_dot_dot(name: &[u8]) -> bool {
    matches!(name, b"." | b"..")
}

/// Whether a path can lead to a file of this name. A damaged directory may hold other names.
pub fn is_spellable(name: &[u8]) -> bool {
    let has_forbidden_byte = name.iter().any(|byte| matches!(byte, b'/' | 0));
    !name.is_empty() && !is_dot_or_dot_dot(name) && !has_forbidden_byte
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at_inode_7(text: &[u8]) -> ImagePath {
        ImagePath { start: Some(InodeNo(7)), text: text.to_vec() }
    }

    #[test]
    fn a_path_is_cut_before_its_last_name() {
        for (path, parent, name) in [
            ("/a/b", "/a/", "b"),
            ("/a//b//", "/a//", "b"),
            ("/a", "/", "a"),
            ("a", "", "a"),
            ("a/..", "a/", ".."),
            ("//", "//", ""),
            ("", "", ""),
        ] {
            let split = split_last(path.as_bytes());
            assert_eq!(split.parent, parent.as_bytes(), "{path}");
            assert_eq!(split.name, name.as_bytes(), "{path}");
        }
    }

    #[test]
    fn extra_slashes_make_no_names() {
        assert_eq!(names(b"//a//b/").collect::<Vec<_>>(), [b"a", b"b"]);
        assert_eq!(names(b"/").count(), 0);
    }

    #[test]
    fn joining_adds_at_most_one_slash() {
        assert_eq!(join(b"a", b"b"), b"a/b");
        assert_eq!(join(b"/", b"b"), b"/b");
        assert_eq!(join(b"", b"b"), b"b");
    }

    #[test]
    fn an_inode_number_is_not_a_name() {
        assert_eq!(at_inode_7(b"<7>/a>b").rest(), b"/a>b");
        assert_eq!(at_inode_7(b"<7>").last_name(), b"");
        assert_eq!(ImagePath::plain(b"<7>").last_name(), b"<7>");
    }

    #[test]
    fn the_root_and_the_dots_stand_for_contents() {
        assert!(ImagePath::plain(b"/").means_contents());
        assert!(ImagePath::plain(b"a/./").means_contents());
        assert!(!ImagePath::plain(b"a/").means_contents());
        assert!(!at_inode_7(b"<7>").means_contents());
    }

    #[test]
    fn prefixes_end_at_each_name() {
        let prefixes = ImagePath::plain(b"/a/bc/d").prefixes();
        let texts: Vec<String> = prefixes.iter().map(ImagePath::to_string).collect();
        assert_eq!(texts, ["/a", "/a/bc", "/a/bc/d"]);
    }

    #[test]
    fn some_names_cannot_be_spelt() {
        for name in ["", ".", "..", "a/b", "a\0b"] {
            assert!(!is_spellable(name.as_bytes()), "{name:?}");
        }
        assert!(is_spellable(b"..."));
        assert!(is_spellable(b"\xff \n"));
    }
}
