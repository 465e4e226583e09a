//! One description per on-disk record.
//!
//! A record is declared once with [`record!`]. Reading and writing go through its [`Field`]s,
//! straight to the bytes, so whatever we do not understand survives a write. `--fields`, `iset`,
//! `changes` and JSON walk the same list.

use std::borrow::Cow;
use std::fmt;

use super::numbers::InodeNo;
use super::role::Role;
use super::text;

/// How a field is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// A little-endian integer of so many bytes.
    Le(usize),
    Be(usize),
    /// The PDP-11's 32 bits: two little-endian words, the high one first.
    Pdp,
    /// So many little-endian integers (first) of so many bytes (second).
    Array(usize, usize),
    /// So many bytes of bits, the least significant first.
    Bitmap(usize),
    /// NUL-padded text.
    Text(usize),
    Bytes(usize),
    Uuid,
    /// A UUID whose first three parts are little-endian.
    Guid,
}

/// How a number reads best.
#[derive(Clone, Copy, Debug)]
pub enum Show {
    Decimal,
    Hex,
    Octal,
    Time,
    /// Signed seconds, which reach back before 1970.
    SignedTime,
    Flags(&'static [(u64, &'static str)]),
    Choice(&'static [(u64, &'static str)]),
}

#[derive(Clone, Copy, Debug)]
pub struct Field {
    pub name: &'static str,
    pub offset: usize,
    pub encoding: Encoding,
    pub show: Show,
    pub meaning: &'static str,
}

impl Field {
    #[inline]
    pub const fn width(&self) -> usize {
        match self.encoding {
            Encoding::Le(n) | Encoding::Be(n) | Encoding::Text(n) => n,
            Encoding::Bytes(n) | Encoding::Bitmap(n) => n,
            Encoding::Array(count, each) => count * each,
            Encoding::Pdp => 4,
            Encoding::Uuid | Encoding::Guid => 16,
        }
    }

    #[inline]
    pub const fn end(&self) -> usize {
        self.offset + self.width()
    }

    /// The field's bytes; none if the record stops short of it.
    #[inline]
    pub fn bytes<'a>(&self, record: &'a [u8]) -> &'a [u8] {
        record.get(self.offset..self.end()).unwrap_or_default()
    }

    /// The field's value; 0 if the record stops short of it.
    #[inline(always)]
    pub fn get(&self, record: &[u8]) -> u64 {
        let Some(bytes) = record.get(self.offset..self.end()) else { return 0 };
        match self.encoding {
            Encoding::Be(_) => bytes.iter().fold(0, |value, byte| value << 8 | u64::from(*byte)),
            Encoding::Pdp => little_endian(&bytes[..2]) << 16 | little_endian(&bytes[2..]),
            _ => little_endian(bytes),
        }
    }

    /// Stores the low bytes of `value`.
    #[inline(always)]
    pub fn set(&self, record: &mut [u8], value: u64) {
        let Some(bytes) = record.get_mut(self.offset..self.end()) else { return };
        let value = match self.encoding {
            Encoding::Pdp => (value as u32).rotate_left(16).into(),
            Encoding::Be(n) => value.swap_bytes() >> (64 - 8 * n),
            _ => value,
        };
        bytes.iter_mut().zip(value.to_le_bytes()).for_each(|(to, from)| *to = from);
    }

    /// Adds to a counter, which stops at its ends instead of wrapping.
    #[inline(always)]
    pub fn add(&self, record: &mut [u8], change: i64) {
        self.set(record, self.get(record).saturating_add_signed(change).min(self.largest()));
    }

    /// Stores bytes, padded with zeros.
    pub fn set_bytes(&self, record: &mut [u8], value: &[u8]) {
        let Some(bytes) = record.get_mut(self.offset..self.end()) else { return };
        bytes.fill(0);
        bytes.iter_mut().zip(value).for_each(|(to, from)| *to = *from);
    }

    #[inline]
    pub fn largest(&self) -> u64 {
        u64::MAX >> (64 - 8 * self.width().clamp(1, 8))
    }

    pub fn is_number(&self) -> bool {
        matches!(self.encoding, Encoding::Le(_) | Encoding::Be(_) | Encoding::Pdp)
    }

    /// One element of an array field.
    #[inline]
    pub const fn at(&self, index: usize) -> Field {
        match self.encoding {
            Encoding::Array(_, each) => {
                Field { offset: self.offset + index * each, encoding: Encoding::Le(each), ..*self }
            }
            _ => *self,
        }
    }

    /// The numbers in the field: one, unless it is an array.
    pub fn values(&self, record: &[u8]) -> Vec<u64> {
        let count = if let Encoding::Array(count, _) = self.encoding { count } else { 1 };
        (0..count).map(|index| self.at(index).get(record)).collect()
    }

    /// The name without its C prefix, as `iset`, `changes` and JSON use it.
    pub fn short_name(&self) -> &'static str {
        short_name(self.name)
    }
}

pub fn short_name(name: &str) -> &str {
    let prefixes = ["i_", "s_", "bg_"];
    match prefixes.iter().find_map(|prefix| name.strip_prefix(prefix)).unwrap_or(name) {
        "links_count" | "nlink" => "links",
        other => other,
    }
}

#[inline(always)]
pub fn little_endian(bytes: &[u8]) -> u64 {
    let mut padded = [0; 8];
    let length = bytes.len().min(8);
    padded[..length].copy_from_slice(&bytes[..length]);
    u64::from_le_bytes(padded)
}

/// The names of the bits that are set.
pub fn flag_names(value: u64, names: &[(u64, &str)]) -> Vec<String> {
    let name = |bit: u64| match names.iter().find(|(known, _)| *known == bit) {
        Some((_, name)) => (*name).to_owned(),
        None => format!("{bit:#x}"),
    };
    (0..64).map(|shift| 1 << shift).filter(|bit| value & bit != 0).map(name).collect()
}

/// Which record this is. Two records of one block are the same record if their titles are equal.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Title {
    /// The only one of its kind, such as "superblock".
    Only(&'static str),
    /// One of many, such as "group" 3.
    Numbered(&'static str, u64),
    Inode(InodeNo),
    /// One that has a name in the image, such as an "entry" or an "attribute".
    Named(&'static str, Vec<u8>),
    /// All of a block, which is called by its role.
    WholeBlock(Role),
}

impl fmt::Display for Title {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Title::Only(kind) => f.write_str(kind),
            Title::Numbered(kind, number) => write!(f, "{kind} {number}"),
            Title::Inode(number) => write!(f, "inode {number}"),
            Title::Named(kind, name) => write!(f, "{kind} {}", text::quoted(name)),
            Title::WholeBlock(role) => role.fmt(f),
        }
    }
}

impl From<&'static str> for Title {
    fn from(kind: &'static str) -> Title {
        Title::Only(kind)
    }
}

/// A record as found in an image, for the views.
#[derive(Clone, Debug)]
pub struct Record {
    pub title: Title,
    /// Where it starts within whatever holds it.
    pub offset: usize,
    pub bytes: Vec<u8>,
    pub fields: Cow<'static, [Field]>,
    /// What element 0 of its array, or bit 0 of its bitmap, stands for.
    pub first_index: u64,
    /// A directory entry that is unused or deleted.
    pub is_leftover: bool,
}

impl Record {
    pub fn new(title: impl Into<Title>, bytes: &[u8], fields: &'static [Field]) -> Record {
        Record {
            title: title.into(),
            offset: 0,
            bytes: bytes.to_vec(),
            fields: fields.into(),
            first_index: 0,
            is_leftover: false,
        }
    }

    pub fn at(self, offset: usize) -> Record {
        Record { offset, ..self }
    }

    pub fn counting_from(self, first_index: u64) -> Record {
        Record { first_index, ..self }
    }

    /// Gives the last field the size that this record has for it.
    pub fn ending_in(mut self, encoding: Encoding) -> Record {
        if let Some(last) = self.fields.to_mut().last_mut() {
            last.encoding = encoding;
        }
        self
    }

    /// The fields that the bytes reach.
    pub fn present(&self) -> impl Iterator<Item = &Field> {
        self.fields.iter().filter(|field| field.end() <= self.bytes.len())
    }
}

/// Declares a module of [`Field`] constants, with `FIELDS` listing them all. Each row reads:
/// constant, offset, name, encoding, optionally how to show it, and meaning.
macro_rules! record {
    ($(#[$doc:meta])* $vis:vis mod $module:ident {
        $($constant:ident @ $offset:literal $name:literal $encoding:expr $(, $show:expr)? => $meaning:literal;)+
    }) => {
        $(#[$doc])*
        $vis mod $module {
            #[allow(unused_imports)]
            use {super::*, $crate::base::record::{Encoding::*, Field, Show::{self, *}}};
            $(pub const $constant: Field = Field {
                name: $name,
                offset: $offset,
                encoding: $encoding,
                show: record!(@show $($show)?),
                meaning: $meaning,
            };)+
            #[allow(dead_code)]
            pub const FIELDS: &[Field] = &[$($constant),+];
        }
    };
    (@show) => { Show::Decimal };
    (@show $show:expr) => {{ #[allow(unused_imports)] use Show::Time; $show }};
}
