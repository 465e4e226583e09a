//! Making text fit for a terminal: narrow enough, and with nothing in it that a terminal obeys.

use std::borrow::Cow;

use serde_json::{Map, Value};
use unicode_width::UnicodeWidthStr;

use crate::base::text;

/// Joins `pieces` with spaces into lines of at most `width` columns, never splitting a piece.
pub fn wrap<'a>(pieces: impl IntoIterator<Item = &'a str>, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for piece in pieces {
        match lines.last_mut() {
            Some(line) if line.width() + 1 + piece.width() <= width => {
                line.push(' ');
                line.push_str(piece);
            }
            _ => lines.push(piece.to_owned()),
        }
    }
    lines
}

/// Breaks a line that is too wide at its spaces, and indents what follows. Colour codes take no
/// room, and a word that is too wide by itself is left to the terminal.
pub fn fold(line: &str, width: usize) -> String {
    let margin = line.len() - line.trim_start_matches(' ').len();
    let indent = (margin + 2).min(width / 4);

    let (mut folded, mut column, mut spaces) = (String::new(), 0, 0);
    for word in line.split(' ') {
        let mut pieces = word.split('\x1b');
        let plain = pieces.next().unwrap_or_default().width();
        let painted = pieces.map(|piece| piece.split_once('m').map_or(0, |(_, rest)| rest.width()));
        let columns = plain + painted.sum::<usize>();

        if columns > 0 && column > indent && column + spaces + columns > width {
            folded.push('\n');
            (column, spaces) = (0, indent);
        }
        if columns > 0 {
            folded += &" ".repeat(spaces);
            column += std::mem::take(&mut spaces) + columns;
        }
        folded += word;
        spaces += 1;
    }
    folded
}

/// Keeps tabs and line ends, and shows whatever else could drive a terminal as an escape.
pub fn harmless(bytes: &[u8]) -> String {
    if let Ok(plain) = str::from_utf8(bytes)
        && bytes.iter().all(|byte| matches!(byte, b' '..=b'~' | b'\n'))
    {
        return plain.to_owned();
    }

    let mut shown = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        let mut characters = chunk.valid().chars().peekable();
        while let Some(c) = characters.next() {
            match c {
                '\r' if characters.peek() == Some(&'\n') => {}
                '\n' | '\t' => shown.push(c),
                c if text::is_unsafe(c) => {
                    shown.push_str(&text::escape(c.encode_utf8(&mut [0; 4]).as_bytes()));
                }
                c => shown.push(c),
            }
        }
        text::push_hex_escapes(&mut shown, chunk.invalid());
    }
    shown
}

/// A JSON object.
pub type Object = Map<String, Value>;

/// Adds a name as text, and if that loses anything, its exact bytes beside it.
pub fn insert_name(object: &mut Object, key: &str, name: &[u8]) {
    object.insert(key.into(), String::from_utf8_lossy(name).into());
    if str::from_utf8(name).is_err() {
        object.insert(format!("{key}_hex"), text::hex(name).into());
    }
}

/// An object with these fields too, where it lacks them.
pub fn labelled<'a>(value: &'a Value, labels: &Object) -> Cow<'a, Value> {
    let mut value = Cow::Borrowed(value);
    for (key, label) in labels {
        if let Some(object) = value.to_mut().as_object_mut() {
            object.entry(key).or_insert_with(|| label.clone());
        }
    }
    value
}

/// A value as one line of JSON. JSON allows DEL and the C1 controls bare, but a terminal obeys
/// them, so they are escaped too.
pub fn json_line(value: &Value) -> String {
    let line = value.to_string();
    if line.bytes().all(|byte| byte < 0x7f) {
        return line;
    }

    let mut escaped = String::with_capacity(line.len());
    for c in line.chars() {
        if text::is_unsafe(c) {
            escaped += &format!("\\u{:04x}", u32::from(c));
        } else {
            escaped.push(c);
        }
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_break_between_pieces() {
        assert_eq!(wrap(["a", "bc", "d", "toolong"], 4), ["a bc", "d", "toolong"]);
    }

    #[test]
    fn a_wide_line_is_folded_at_spaces_whatever_its_colours() {
        assert_eq!(fold("  one  two", 12), "  one  two");
        assert_eq!(
            fold("\x1b[1mone\x1b[0m two three four", 10),
            "\x1b[1mone\x1b[0m two\n  three\n  four"
        );
    }

    #[test]
    fn controls_are_shown_and_not_obeyed() {
        assert_eq!(harmless(b"a\tb\r\n\x1b\r\xff"), "a\tb\n\\x1b\\r\\xff");
        assert_eq!(json_line(&"é\u{9b}".into()), "\"é\\u009b\"");
    }
}
