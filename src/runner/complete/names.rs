//! Completing the names that depend on the image: its users, its groups and its inodes' fields.

use super::Pair;
use super::quoting::{Style, requote};
use crate::base::record::{Encoding, Field};
use crate::base::text;
use crate::commands::Word;
use crate::session::Files;
use crate::tools::query;
use crate::tools::query::AccountKind;

/// The users or groups whose names could stand in `word` from the byte `start` on.
pub fn accounts(files: &Files, kind: AccountKind, word: &Word, start: usize) -> Vec<Pair> {
    let (before, typed) = word.bytes.split_at(start);
    let accounts = query::accounts(files, kind).unwrap_or_default();
    let mut names: Vec<Vec<u8>> = accounts.into_iter().map(|account| account.name).collect();
    names.push(b"root".to_vec());
    names.retain(|name| name.starts_with(typed));
    names.sort();
    names.dedup();

    let pair = |name: &Vec<u8>| Pair {
        display: text::escape(name).into_owned(),
        replacement: requote(&[before, name].concat(), Style::BARE) + " ",
    };
    names.iter().map(pair).collect()
}

/// `USER`, or after a colon `GROUP`.
pub fn owners(files: &Files, word: &Word) -> Vec<Pair> {
    if let Some(colon) = word.bytes.iter().position(|byte| *byte == b':') {
        return accounts(files, AccountKind::Group, word, colon + 1);
    }

    // A colon may follow, so the word does not end here.
    let mut users = accounts(files, AccountKind::User, word, 0);
    for user in &mut users {
        user.replacement.pop();
    }
    users
}

/// The fields that `iset` takes. One that is an array is left open for its index.
pub fn inode_fields(files: &Files, word: &Word) -> Vec<Pair> {
    // Small inodes lack the last fields. The root shows which, where it has a record.
    let Ok(fs) = files.fs.as_inspect() else { return Vec::new() };
    let fields: Vec<Field> = match fs.inode_record(fs.root()) {
        Ok(record) => record.present().copied().collect(),
        Err(_) => fs.inode_fields().to_vec(),
    };

    let mut pairs = Vec::new();
    for field in fields {
        let is_array = matches!(field.encoding, Encoding::Array(..) | Encoding::BeArray(..));
        let ending = if is_array { '[' } else { ' ' };
        let spellings = [field.short_name(), field.name];
        if let Some(name) = spellings.iter().find(|name| name.as_bytes().starts_with(&word.bytes)) {
            pairs.push(Pair { display: name.to_string(), replacement: format!("{name}{ending}") });
        }
    }
    pairs.sort_by(|a, b| a.display.cmp(&b.display));
    pairs
}
