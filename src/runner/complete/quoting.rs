//! Writing a completed name so that it parses back as it is.

use crate::base::text;

/// What has a meaning of its own anywhere in an unquoted word.
const SPECIAL: &str = " ;|<>'\"\\*?[#!&";

/// How a word is being written.
#[derive(Clone, Copy)]
pub struct Style {
    /// The quote that the user opened, if any.
    pub quote: Option<char>,
    /// Whether a backslash may be taken for a separator, and so cannot quote.
    pub is_windows_path: bool,
}

impl Style {
    /// A word that is in no quotes.
    pub const BARE: Style = Style { quote: None, is_windows_path: false };
}

/// `bytes` as they must be typed.
pub fn requote(bytes: &[u8], style: Style) -> String {
    let quote = style.quote;
    let mut typed = String::new();
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            push_character(&mut typed, c, style);
        }
        for byte in chunk.invalid() {
            push_escaped(&mut typed, &[*byte], quote);
        }
    }
    typed
}

fn push_character(typed: &mut String, c: char, Style { quote, is_windows_path }: Style) {
    if is_windows_path && c == '\\' {
        typed.push(c);
        return;
    }
    if text::is_unsafe(c) || quote == Some('"') || quote == Some(c) {
        push_escaped(typed, c.to_string().as_bytes(), quote);
        return;
    }

    let is_special = SPECIAL.contains(c) || typed.is_empty() && matches!(c, '-' | '~');
    if !is_special || quote.is_some() {
        typed.push(c);
    } else if is_windows_path {
        push_escaped(typed, c.to_string().as_bytes(), None);
    } else {
        typed.extend(['\\', c]);
    }
}

/// Only double quotes have escapes, so these bytes go inside a pair.
fn push_escaped(typed: &mut String, bytes: &[u8], quote: Option<char>) {
    let in_double_quotes = text::quoted(bytes);
    match quote {
        None => typed.push_str(&in_double_quotes),
        // They are open already.
        Some('"') => typed.push_str(&in_double_quotes[1..in_double_quotes.len() - 1]),
        // Single quotes are closed before, and opened again after.
        Some(_) => typed.push_str(&format!("'{in_double_quotes}'")),
    }
}
