//! One description per on-disk record.
//!
//! A record is declared once with [`record!`]. Reading and writing go through its [`Field`]s,
//! straight to the bytes, so whatever we do not understand survives a write. `--fields`, `iset`,
//! `changes` and JSON walk the same list.

use std::borrow::Cow;
use std::fmt;

use super::bits::BitStyle;
use super::numbers::InodeNo;
use super::role::Role;
use super::text;

/// How a field is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// A little-endian integer of so many bytes.
    Le(usize),
    /// A big-endian integer of so many bytes.
    Be(usize),
    /// The PDP-11's 32 bits: two little-endian words, the high one first.
    Pdp,
    /// Some of the bits of an integer.
    Bits(BitRange),
    /// So many little-endian integers (first) of so many bytes (second).
    Array(usize, usize),
    /// The same, big-endian.
    BeArray(usize, usize),
    /// So many integers of 12 bits, of which two share three bytes. The count is even.
    Packed12(usize),
    /// So many bytes of bits, the least significant first.
    Bitmap(usize),
    /// NUL-padded text.
    Text(usize),
    /// So many bytes that are not a number.
    Bytes(usize),
    Uuid,
    /// A UUID whose first three parts are little-endian.
    Guid,
}

/// `count` bits, from bit `low` up, of an integer of `width` bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BitRange {
    pub width: u8,
    pub is_big_endian: bool,
    pub low: u8,
    pub count: u8,
}

impl BitRange {
    /// The integer that holds the bits.
    fn whole(self, field: &Field) -> Field {
        let width = self.width.into();
        let encoding = if self.is_big_endian { Encoding::Be(width) } else { Encoding::Le(width) };
        Field { encoding, ..*field }
    }

    fn get(self, field: &Field, record: &[u8]) -> u64 {
        self.whole(field).get(record) >> self.low & field.largest()
    }

    fn set(self, field: &Field, record: &mut [u8], value: u64) {
        let (whole, mask) = (self.whole(field), field.largest() << self.low);
        whole.set_if_present(record, whole.get(record) & !mask | value << self.low & mask);
    }
}

/// How a number reads best.
#[derive(Clone, Copy, Debug)]
pub enum Show {
    Decimal,
    /// In two's complement.
    Signed,
    Hex,
    Octal,
    Time,
    /// Signed seconds, which reach back before 1970.
    SignedTime,
    /// A day, and a time of day, each packed into 16 bits as DOS does it.
    DosDate,
    DosTime,
    /// Three bytes that hold a cylinder, a head and a sector, as in an MBR.
    Chs,
    /// An array of places, in which 0 is one, and the two highest values mean that there is none.
    Slots,
    /// A bitmap that is not in the plain style.
    Styled(BitStyle),
    /// Bits, each with a name.
    Flags(&'static [(u64, &'static str)]),
    /// One of these values, each with a name.
    Choice(&'static [(u64, &'static str)]),
}

/// One field of a record: where it is, how it is stored, and what it means.
#[derive(Clone, Copy, Debug)]
pub struct Field {
    /// As the format's own C header spells it.
    pub name: &'static str,
    /// In bytes, from the start of the record.
    pub offset: usize,
    pub encoding: Encoding,
    pub show: Show,
    pub meaning: &'static str,
}

impl Field {
    /// Whether one of `fields` has this field's name.
    pub(crate) fn is_among(&self, fields: &[Field]) -> bool {
        fields.iter().any(|field| field.name == self.name)
    }

    /// How many bytes the field takes.
    #[inline]
    pub const fn width(&self) -> usize {
        match self.encoding {
            Encoding::Le(n) | Encoding::Be(n) | Encoding::Text(n) => n,
            Encoding::Bytes(n) | Encoding::Bitmap(n) => n,
            Encoding::Array(count, each) | Encoding::BeArray(count, each) => count * each,
            Encoding::Packed12(count) => count / 2 * 3,
            Encoding::Pdp => 4,
            Encoding::Bits(bits) => bits.width as usize,
            Encoding::Uuid | Encoding::Guid => 16,
        }
    }

    /// The offset of the first byte after the field.
    #[inline]
    pub const fn end(&self) -> usize {
        self.offset + self.width()
    }

    /// The field's bytes; none if the record stops short of it.
    #[inline]
    pub fn bytes<'a>(&self, record: &'a [u8]) -> &'a [u8] {
        record.get(self.offset..self.end()).unwrap_or_default()
    }

    /// The field's value, or `None` if the record stops short of it.
    #[inline(always)]
    pub fn get_if_present(&self, record: &[u8]) -> Option<u64> {
        let bytes = record.get(self.offset..self.end())?;
        Some(match self.encoding {
            Encoding::Be(_) => big_endian(bytes),
            Encoding::Pdp => little_endian(&bytes[..2]) << 16 | little_endian(&bytes[2..]),
            Encoding::Bits(bits) => bits.get(self, record),
            _ => little_endian(bytes),
        })
    }

    /// The field's value, or 0 if the record stops short of it.
    ///
    /// Formats grow by adding fields at the end of a record, and give 0 the meaning "as before".
    /// So ext's 32-byte group descriptor reads as a 64-byte one whose high halves are 0, and the
    /// same code serves both. Use [`Field::get_if_present`] where absent and 0 must differ.
    #[inline(always)]
    pub fn get(&self, record: &[u8]) -> u64 {
        self.get_if_present(record).unwrap_or(0)
    }

    /// [`Field::get`] for a field of at most four bytes.
    #[inline(always)]
    pub fn get_u32(&self, record: &[u8]) -> u32 {
        debug_assert!(self.width() <= 4, "{} is too wide", self.name);
        self.get(record) as u32
    }

    /// Stores the low bytes of `value` in a field that the record has.
    #[inline(always)]
    pub fn set(&self, record: &mut [u8], value: u64) {
        debug_assert!(self.end() <= record.len(), "the record has no {}", self.name);
        self.set_if_present(record, value);
    }

    /// Stores the low bytes of `value`, or does nothing if the record stops short of the field.
    #[inline(always)]
    pub fn set_if_present(&self, record: &mut [u8], value: u64) {
        if let Encoding::Bits(bits) = self.encoding {
            return bits.set(self, record, value);
        }
        let Some(bytes) = record.get_mut(self.offset..self.end()) else { return };

        // Rearrange the value so that its bytes are in order when read from the low end.
        let arranged = match self.encoding {
            Encoding::Pdp => (value & 0xffff) << 16 | (value >> 16) & 0xffff,
            Encoding::Be(width) => value.swap_bytes() >> (64 - 8 * width),
            _ => value,
        };
        copy_what_fits(bytes, &arranged.to_le_bytes());
    }

    /// Adds to a counter, which stops at its ends instead of wrapping.
    #[inline(always)]
    pub fn add(&self, record: &mut [u8], change: i64) {
        let sum = self.get(record).saturating_add_signed(change);
        self.set(record, sum.min(self.largest()));
    }

    /// Stores bytes, cut to the field's width or padded with zeros.
    pub fn set_bytes(&self, record: &mut [u8], value: &[u8]) {
        let Some(bytes) = record.get_mut(self.offset..self.end()) else { return };
        bytes.fill(0);
        copy_what_fits(bytes, value);
    }

    /// The largest number that the field can hold.
    #[inline]
    pub fn largest(&self) -> u64 {
        match self.encoding {
            Encoding::Bits(bits) => u64::MAX >> (64 - bits.count),
            _ => u64::MAX >> (64 - 8 * self.width().clamp(1, 8)),
        }
    }

    /// What a value of the field, or of one of its elements, is in two's complement.
    #[inline]
    pub fn as_signed(&self, value: u64) -> i64 {
        let spare = self.at(0).largest().leading_zeros();
        (value << spare).cast_signed() >> spare
    }

    /// How a bitmap stores its bits.
    pub fn bit_style(&self) -> BitStyle {
        if let Show::Styled(style) = self.show { style } else { BitStyle::PLAIN }
    }

    /// A bitmap in the plain style, where a set bit means "used".
    pub fn used_bits<'a>(&self, record: &'a [u8]) -> Cow<'a, [u8]> {
        self.bit_style().convert(self.bytes(record))
    }

    /// Whether the field is a single integer.
    pub fn is_number(&self) -> bool {
        matches!(
            self.encoding,
            Encoding::Le(_) | Encoding::Be(_) | Encoding::Pdp | Encoding::Bits(_)
        )
    }

    /// One element of an array field.
    #[inline]
    pub const fn at(&self, index: usize) -> Field {
        match self.encoding {
            Encoding::Array(_, each) => {
                Field { offset: self.offset + index * each, encoding: Encoding::Le(each), ..*self }
            }
            Encoding::BeArray(_, each) => {
                Field { offset: self.offset + index * each, encoding: Encoding::Be(each), ..*self }
            }
            _ => *self,
        }
    }

    /// The same field as a big-endian machine stores it.
    pub const fn big_endian(&self) -> Field {
        let encoding = match self.encoding {
            Encoding::Le(width) => Encoding::Be(width),
            Encoding::Array(count, each) => Encoding::BeArray(count, each),
            other => other,
        };
        Field { encoding, ..*self }
    }

    /// The numbers in the field: one, unless it is an array.
    pub fn values(&self, record: &[u8]) -> Vec<u64> {
        let count = match self.encoding {
            Encoding::Array(count, _) | Encoding::BeArray(count, _) => count,
            Encoding::Packed12(_) => {
                let pairs = self.bytes(record).chunks_exact(3).map(little_endian);
                return pairs.flat_map(|pair| [pair & 0xfff, pair >> 12]).collect();
            }
            _ => 1,
        };
        (0..count).map(|index| self.at(index).get(record)).collect()
    }

    /// The name without its C prefix, as `iset`, `changes` and JSON use it.
    pub fn short_name(&self) -> &'static str {
        short_name(self.name)
    }
}

/// A field's name without its C prefix. The link count has one name in every format.
pub fn short_name(name: &str) -> &str {
    let prefixes = ["i_", "s_", "bg_"];
    let bare = prefixes.iter().find_map(|prefix| name.strip_prefix(prefix)).unwrap_or(name);
    if matches!(bare, "links_count" | "nlink" | "nlinks") { "links" } else { bare }
}

/// The number in up to eight bytes, the least significant first.
#[inline(always)]
pub fn little_endian(bytes: &[u8]) -> u64 {
    // The usual widths need no call to copy them, even if a layout chose them at run time.
    match *bytes {
        [byte] => byte.into(),
        [a, b] => u16::from_le_bytes([a, b]).into(),
        [a, b, c, d] => u32::from_le_bytes([a, b, c, d]).into(),
        _ => {
            let mut padded = [0; 8];
            copy_what_fits(&mut padded, bytes);
            u64::from_le_bytes(padded)
        }
    }
}

/// The number in up to eight bytes, the most significant first.
#[inline(always)]
pub fn big_endian(bytes: &[u8]) -> u64 {
    let unused_bits = 64 - 8 * bytes.len().clamp(1, 8);
    little_endian(bytes).swap_bytes() >> unused_bits
}

/// Copies as many bytes as the shorter of the two has.
#[inline(always)]
fn copy_what_fits(to: &mut [u8], from: &[u8]) {
    let length = to.len().min(from.len());
    to[..length].copy_from_slice(&from[..length]);
}

/// The names of the bits that are set, lowest first. A bit without a name is given in hex.
pub fn flag_names(value: u64, names: &[(u64, &str)]) -> Vec<String> {
    let mut found = Vec::new();
    for position in 0..u64::BITS {
        let bit = 1 << position;
        if value & bit == 0 {
            continue;
        }
        match names.iter().find(|(known, _)| *known == bit) {
            Some((_, name)) => found.push((*name).to_owned()),
            None => found.push(format!("{bit:#x}")),
        }
    }
    found
}

/// Which record this is. Two records of one block are the same record if their titles are equal.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Title {
    /// The only one of its kind, such as "superblock".
    Only(&'static str),
    /// One of many, such as "group" 3.
    Numbered(&'static str, u64),
    Inode(InodeNo),
    /// One of many inside an inode, such as its "extent" 2.
    InInode(InodeNo, &'static str, u64),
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
            Title::InInode(inode, kind, number) => write!(f, "inode {inode}, {kind} {number}"),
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
    /// What to add to an offset before it is shown. A disk's own offsets may not fit a `usize`.
    pub base: u64,
    pub bytes: Vec<u8>,
    pub fields: Cow<'static, [Field]>,
    /// What element 0 of its array, or bit 0 of its bitmap, stands for.
    pub first_index: u64,
    /// A directory entry that is unused or deleted.
    pub is_leftover: bool,
}

impl Record {
    /// A copy of `bytes`, to be read through `fields`.
    pub fn new(title: impl Into<Title>, bytes: &[u8], fields: &'static [Field]) -> Record {
        Record {
            title: title.into(),
            offset: 0,
            base: 0,
            bytes: bytes.to_vec(),
            fields: fields.into(),
            first_index: 0,
            is_leftover: false,
        }
    }

    /// Says where the record starts within whatever holds it.
    pub fn at(self, offset: usize) -> Record {
        Record { offset, ..self }
    }

    /// Says where the record starts in a disk or a file.
    pub fn at_byte(self, byte: u64) -> Record {
        Record { base: byte, ..self }
    }

    /// Where it starts, as that is shown.
    pub fn start(&self) -> u64 {
        self.base + self.offset as u64
    }

    /// Says what the first element of its array or bitmap stands for.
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
///
/// ```text
/// record! {
///     pub mod inode {
///         MODE @ 0 "i_mode" Le(2), Octal => "type and permissions";
///     }
/// }
/// let mode = inode::MODE.get(bytes);
/// ```
macro_rules! record {
    ($(#[$doc:meta])* $vis:vis mod $module:ident {
        $($constant:ident @ $offset:literal $name:literal $encoding:expr $(, $show:expr)?
            => $meaning:literal;)+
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

#[cfg(test)]
mod tests {
    record! {
        mod sample {
            LITTLE @ 0 "i_little" Le(2) => "";
            BIG @ 2 "big" Be(2) => "";
            PDP @ 4 "pdp" Pdp => "";
        }
    }

    #[test]
    fn each_encoding_has_its_own_byte_order() {
        let mut record = [0; 8];
        for field in sample::FIELDS {
            field.set(&mut record, 0xff_0a0b_0c0d);
        }
        assert_eq!(record, [0x0d, 0x0c, 0x0c, 0x0d, 0x0b, 0x0a, 0x0d, 0x0c]);
        assert_eq!(sample::LITTLE.get(&record), 0x0c0d);
        assert_eq!(sample::BIG.get(&record), 0x0c0d);
        assert_eq!(sample::PDP.get(&record), 0x0a0b_0c0d);
    }

    #[test]
    fn a_short_record_lacks_its_last_fields() {
        let mut record = [7; 6];
        sample::PDP.set_if_present(&mut record, 1);
        assert_eq!(record, [7; 6]);
        assert_eq!(sample::PDP.get_if_present(&record), None);
        assert_eq!(sample::PDP.get(&record), 0);
        assert_eq!(sample::BIG.get_if_present(&record), Some(0x0707));
    }

    #[test]
    fn a_counter_stops_at_its_ends() {
        let mut record = [1, 0];
        sample::LITTLE.add(&mut record, -2);
        assert_eq!(record, [0, 0]);
        sample::LITTLE.add(&mut record, 70_000);
        assert_eq!(record, [0xff, 0xff]);
    }
}
