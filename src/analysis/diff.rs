//! Two versions of a block in, their differences out.
//!
//! Both versions are decoded into records, and the records are compared field by field. Where the
//! versions come from is the caller's business.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::stretches::{bit, progression_length, stretches};
use crate::base::record::{Encoding, Field, Record, Show, Title};
use crate::base::{BlockNo, Role};
use crate::fs::Inspect;

/// One way in which the new version of a block differs from the old.
#[derive(Debug)]
pub enum Difference {
    Added(Record),
    Removed(Record),
    Altered {
        old: Record,
        new: Record,
        fields: Vec<FieldDifference>,
    },
    /// No record accounts for the change, which lies within these bytes of the block.
    Bytes(Range<usize>),
}

impl Difference {
    /// The record that it is about: the new version, unless it was removed.
    pub fn record(&self) -> Option<&Record> {
        match self {
            Difference::Added(record) | Difference::Removed(record) => Some(record),
            Difference::Altered { new, .. } => Some(new),
            Difference::Bytes(_) => None,
        }
    }
}

/// A field, or a part of one, that differs.
#[derive(Debug)]
pub struct FieldDifference {
    pub field: Field,
    pub part: Part,
}

/// Which part of a field differs.
#[derive(Debug, PartialEq, Eq)]
pub enum Part {
    /// It has one value, which the two records give.
    Whole,
    BitsUsed(Range<usize>),
    BitsFreed(Range<usize>),
    /// Neighbouring elements of an array. Their old values are a progression, and so are the new.
    Elements {
        indexes: Range<usize>,
        old: Vec<u64>,
        new: Vec<u64>,
    },
}

/// Compares two versions of `block`, both taken to have this role.
pub fn compare_blocks(
    fs: &dyn Inspect,
    block: BlockNo,
    role: Role,
    old: &[u8],
    new: &[u8],
) -> Vec<Difference> {
    let decode = |bytes| fs.decode_apart(block, role, bytes);
    let mut found = compare_records(&decode(old), &decode(new));
    if found.is_empty()
        && let Some(bytes) = differing_bytes(old, new)
    {
        found.push(Difference::Bytes(bytes));
    }
    found
}

/// From the first byte that differs to the last.
fn differing_bytes(old: &[u8], new: &[u8]) -> Option<Range<usize>> {
    let first = old.iter().zip(new).position(|(old, new)| old != new)?;
    let last = old.iter().zip(new).rposition(|(old, new)| old != new)?;
    Some(first..last + 1)
}

/// Two records are versions of the same one if they have the same place and title. So a directory
/// entry that is renamed or moved counts as one removed and another added.
fn identity(record: &Record) -> (usize, &Title) {
    (record.offset, &record.title)
}

/// Compares the records of two versions of a block. Leftover entries come and go unreported.
fn compare_records(old: &[Record], new: &[Record]) -> Vec<Difference> {
    let mut unmatched: FxHashMap<_, &Record> =
        old.iter().map(|record| (identity(record), record)).collect();

    let mut found = Vec::new();
    for record in new {
        if let Some(before) = unmatched.remove(&identity(record)) {
            let fields = compare_fields(before, record);
            if !fields.is_empty() {
                found.push(Difference::Altered {
                    old: before.clone(),
                    new: record.clone(),
                    fields,
                });
            }
        } else if !record.is_leftover {
            found.push(Difference::Added(record.clone()));
        }
    }

    for record in old {
        if !record.is_leftover && unmatched.contains_key(&identity(record)) {
            found.push(Difference::Removed(record.clone()));
        }
    }
    found
}

/// Compares two versions of one record.
fn compare_fields(old: &Record, new: &Record) -> Vec<FieldDifference> {
    let mut found = Vec::new();
    for &field in new.present() {
        let before = field.bytes(&old.bytes);
        let after = field.bytes(&new.bytes);
        if before == after || is_fraction_of_time(&field) {
            continue;
        }

        let parts = match field.encoding {
            Encoding::Bitmap(_) => {
                compare_bitmaps(&field.used_bits(&old.bytes), &field.used_bits(&new.bytes))
            }
            Encoding::Bits(_) if field.get(&old.bytes) == field.get(&new.bytes) => continue,
            Encoding::Array(..) | Encoding::BeArray(..) | Encoding::Packed12(_) => {
                compare_arrays(&field.values(&old.bytes), &field.values(&new.bytes))
            }
            _ => vec![Part::Whole],
        };
        for part in parts {
            found.push(FieldDifference { field, part });
        }
    }

    // Times change along with everything else, so they go last.
    found.sort_by_key(|difference| is_time(&difference.field));
    found
}

/// Whether the field holds a date or a time.
pub fn is_time(field: &Field) -> bool {
    matches!(field.show, Show::Time | Show::SignedTime | Show::DosDate | Show::DosTime)
}

/// Whether the field holds the fraction of a second, which would only be noise.
fn is_fraction_of_time(field: &Field) -> bool {
    field.name.ends_with("time_extra") || field.name.ends_with("_10ms")
}

/// The stretches of bits that came to say "used", then those that came to say "free".
fn compare_bitmaps(old: &[u8], new: &[u8]) -> Vec<Part> {
    let bits = 8 * new.len();
    let set = stretches(bits, |index| !bit(old, index) && bit(new, index));
    let cleared = stretches(bits, |index| bit(old, index) && !bit(new, index));

    let mut parts: Vec<Part> = set.into_iter().map(Part::BitsUsed).collect();
    parts.extend(cleared.into_iter().map(Part::BitsFreed));
    parts
}

/// The elements that differ, in as few parts as will each read like "0 became 300 to 311".
fn compare_arrays(old: &[u64], new: &[u64]) -> Vec<Part> {
    let mut parts = Vec::new();
    for mut rest in stretches(old.len().min(new.len()), |index| old[index] != new[index]) {
        while !rest.is_empty() {
            let before = &old[rest.clone()];
            let after = &new[rest.clone()];
            let length = progression_length(before).min(progression_length(after));

            parts.push(Part::Elements {
                indexes: rest.start..rest.start + length,
                old: before[..length].to_vec(),
                new: after[..length].to_vec(),
            });
            rest.start += length;
        }
    }
    parts
}

#[cfg(test)]
mod tests {
    use super::*;

    record! {
        mod sample {
            STAMP @ 0 "stamp" Le(1), Time => "a time, though its name does not say so";
            SIZE @ 1 "size" Le(1) => "a number";
        }
    }

    fn entry(name: &str, offset: usize, bytes: [u8; 2]) -> Record {
        Record::new(Title::Named("entry", name.into()), &bytes, sample::FIELDS).at(offset)
    }

    #[test]
    fn an_altered_record_lists_its_times_last() {
        let found = compare_records(&[entry("a", 0, [1, 1])], &[entry("a", 0, [2, 2])]);
        let [Difference::Altered { fields, .. }] = &found[..] else { panic!("{found:?}") };
        let names: Vec<&str> = fields.iter().map(|difference| difference.field.name).collect();
        assert_eq!(names, ["size", "stamp"]);
    }

    #[test]
    fn a_record_that_moves_is_removed_and_added() {
        let old = [entry("same", 0, [1, 1]), entry("moved", 2, [1, 1])];
        let leftover = Record { is_leftover: true, ..entry("dead", 2, [0, 0]) };
        let new = [entry("same", 0, [1, 1]), leftover, entry("moved", 4, [1, 1])];

        let found = compare_records(&old, &new);
        let [Difference::Added(added), Difference::Removed(removed)] = &found[..] else {
            panic!("{found:?}")
        };
        assert_eq!((added.offset, removed.offset), (4, 2));
    }

    #[test]
    fn bitmaps_differ_in_stretches() {
        let parts = compare_bitmaps(&[0b0000_0011, 0], &[0b1000_0010, 1]);
        assert_eq!(parts, [Part::BitsUsed(7..9), Part::BitsFreed(0..1)]);
    }

    #[test]
    fn arrays_differ_in_progressions() {
        let parts = compare_arrays(&[9, 0, 0, 0], &[9, 30, 31, 50]);
        let run = Part::Elements { indexes: 1..3, old: vec![0, 0], new: vec![30, 31] };
        let single = Part::Elements { indexes: 3..4, old: vec![0], new: vec![50] };
        assert_eq!(parts, [run, single]);
    }

    #[test]
    fn plain_bytes_differ_from_the_first_change_to_the_last() {
        assert_eq!(differing_bytes(b"abcdef", b"aBcdEf"), Some(1..5));
        assert_eq!(differing_bytes(b"abc", b"abc"), None);
    }
}
