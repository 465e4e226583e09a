//! A superblock that has no copy may still have one wrong field. These are the other values that
//! `check --repair` weighs against it.

use crate::base::record::Field;
use crate::base::{BlockNo, Result, Role};
use crate::fs::{Choice, Code};
use crate::volume::Volume;

messages! {
    enum Said {
        Wrong { field: &'static str, stored: u64, value: u64 }
            => "the superblock's {field} is {stored}, but the files show it to be {value}";
        Set { field: &'static str, value: u64 } => "set {field} to {value}";
    }
}

/// What a field may have held before a bit was flipped, or it was counted wrongly.
fn values_near(field: Field, stored: u64) -> Vec<u64> {
    let flipped = (0..8 * field.width()).map(|bit| stored ^ 1 << bit);
    let mut values: Vec<u64> = flipped
        .chain((1..=8).flat_map(|step| [stored + step, stored.wrapping_sub(step)]))
        .collect();
    values.retain(|value| *value <= field.largest());
    values
}

/// Making `bytes` the superblock, which is at byte `start` of `block`, for the sake of one field.
pub(in crate::fs) fn guess(
    field: Field,
    stored: u64,
    (block, start): (BlockNo, usize),
    bytes: Vec<u8>,
) -> Choice {
    let (value, field) = (field.get(&bytes), field.name);
    let put = move |volume: &Volume| {
        volume.modify(block, Role::Superblock, |old| {
            old[start..][..bytes.len()].copy_from_slice(&bytes)
        })
    };
    Choice::new(
        Code::Superblock,
        Said::Wrong { field, stored, value },
        Said::Set { field, value },
        Box::new(put),
    )
}

/// Tries each field with the values near its own, and with the one that is `likely`. Keeps those
/// that make the superblock `is_usual`: as a mkfs would write it. If it is that already, a field
/// can only have been too small, since a smaller one explains no more.
pub(in crate::fs) fn of_fields(
    volume: &Volume,
    (block, start): (BlockNo, usize),
    fields: &[(Field, Option<u64>)],
    is_usual: impl Fn(&[u8]) -> bool,
) -> Result<Vec<Choice>> {
    let superblock = volume.block(block, Role::Superblock)?[start..].to_vec();
    let was_usual = is_usual(&superblock);

    let mut guesses = Vec::new();
    for &(field, likely) in fields {
        let stored = field.get(&superblock);
        let mut tried = vec![stored];
        for value in likely.into_iter().chain(values_near(field, stored)) {
            if tried.contains(&value) || value > field.largest() || was_usual && value < stored {
                continue;
            }
            tried.push(value);

            let mut bytes = superblock.clone();
            field.set(&mut bytes, value);
            if is_usual(&bytes) {
                guesses.push(guess(field, stored, (block, start), bytes));
            }
        }
    }
    Ok(guesses)
}
