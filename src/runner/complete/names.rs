//! Completing the names that depend on the image: its partitions, users and groups, and its
//! inodes' fields.

use super::Pair;
use super::quoting::{Style, requote};
use crate::base::record::{Encoding, Field};
use crate::base::text;
use crate::commands::Word;
use crate::session::Files;
use crate::session::image::{Image, Place};
use crate::tools::query;
use crate::tools::query::AccountKind;

/// The users or groups whose names could stand in `word` from the byte `start` on.
pub fn accounts(files: &Files, kind: AccountKind, word: &Word, start: usize) -> Vec<Pair> {
    let accounts = query::accounts(files, kind).unwrap_or_default();
    let mut names: Vec<Vec<u8>> = accounts.into_iter().map(|account| account.name).collect();
    names.push(b"root".to_vec());
    offer(names, word, start)
}

/// What `-p` takes. The forms such as `UUID=…` are offered only once something has been typed.
pub fn places(image: &Image, word: &Word) -> Vec<Pair> {
    let mut names = Vec::new();
    for place in image.places() {
        let (identity, mut tagged) = (image.identity_of(place), Vec::new());
        match place {
            Place::WholeDisk => continue,
            Place::Volume(volume) => names.push(volume.name.clone().into_bytes()),
            Place::Partition(partition) => {
                names.extend([partition.number.to_string().into_bytes(), partition.label.clone()]);
                tagged.push(format!("PARTUUID={}", partition.uuid).into_bytes());
            }
        }
        tagged.extend(identity.uuid.map(|uuid| format!("UUID={uuid}").into_bytes()));
        tagged.extend(identity.label.iter().map(|label| [b"LABEL=", &label[..]].concat()));
        names.extend(identity.label);
        names.extend(tagged.into_iter().filter(|_| !word.bytes.is_empty()));
    }
    names.retain(|name| !name.is_empty());
    offer(names, word, 0)
}

/// Those of these names that could stand in `word` from the byte `start` on.
fn offer(mut names: Vec<Vec<u8>>, word: &Word, start: usize) -> Vec<Pair> {
    let (before, typed) = word.bytes.split_at(start);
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
