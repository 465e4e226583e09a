//! Writing a completed name so that it parses back as it is.

use crate::base::text;

/// What has a meaning of its own anywhere in an unquoted word.
const SPECIAL: &str = " ;|<>'\"\\*?[#!&";

/// `bytes` as they must be typed, inside `quote` if the user opened one.
pub fn requote(bytes: &[u8], quote: Option<char>) -> String {
    let mut typed = String::new();
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            push_character(&mut typed, c, quote);
        }
        for byte in chunk.invalid() {
            push_escaped(&mut typed, &[*byte], quote);
        }
    }
    typed
}

fn push_character(typed: &mut String, c: char, quote: Option<char>) {
    if text::is_unsafe(c) || quote == Some('"') || quote == Some(c) {
        push_escaped(typed, c.to_string().as_bytes(), quote);
        return;
    }

    let is_special = SPECIAL.contains(c) || typed.is_empty() && matches!(c, '-' | '~');
    if is_special && quote.is_none() {
        typed.push('\\');
    }
    typed.push(c);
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
