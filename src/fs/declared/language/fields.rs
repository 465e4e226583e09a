//! A record's fields, which are written one to a line, much as in a C struct:
//!
//! ```text
//! 8   u32   direct[12]        // the first data blocks
//! 56  u16   kind  bits 12-15  // 4 for a directory
//! ```

use std::iter::Peekable;

use super::mistakes::{Mistake, suggest};
use super::source::Item;
use super::tokens::{Token, describe, tokens};
use crate::base::record::{BitRange, Encoding, Field, Show};
use crate::base::{Result, Run};

pub const LARGEST_RECORD: u64 = 65_536;
const MOST_FIELDS: usize = 500;
const TYPES: [&str; 11] =
    ["u8", "u16", "u32", "u64", "i8", "i16", "i32", "i64", "char", "text", "bytes"];

/// Every value of every field fits this, signed or not.
pub type Number = i128;

type Parsed<T> = std::result::Result<T, Mistake>;

/// A field of a declared record.
#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub field: Field,
    pub is_signed: bool,
    /// A text that must leave room for a NUL.
    pub needs_nul: bool,
    /// Which element of its array it is, if it is one.
    pub index: Option<usize>,
}

impl Member {
    /// Its name, with any index.
    pub fn name(&self) -> String {
        match self.index {
            Some(index) => format!("{}[{index}]", self.field.name),
            None => self.field.name.to_owned(),
        }
    }

    pub fn is_text(&self) -> bool {
        matches!(self.field.encoding, Encoding::Text(_))
    }

    /// How many elements it has, unless it is a single number.
    pub fn count(&self) -> Option<usize> {
        match self.field.encoding {
            Encoding::Array(count, _) | Encoding::BeArray(count, _) => Some(count),
            Encoding::Text(count) | Encoding::Bytes(count) => Some(count),
            _ => None,
        }
    }

    /// One element of an array, or one byte of a text.
    pub fn element(&self, index: usize) -> Parsed<Member> {
        let name = self.field.name.to_owned();
        let Some(count) = self.count() else {
            return Err(Mistake::WrongField { name, wanted: "an array, since it has an index" });
        };
        if index >= count {
            return Err(Mistake::NoSuchElement { name, count });
        }

        let byte =
            Field { offset: self.field.offset + index, encoding: Encoding::Le(1), ..self.field };
        let is_bytes = matches!(self.field.encoding, Encoding::Text(_) | Encoding::Bytes(_));
        Ok(Member {
            field: if is_bytes { byte } else { self.field.at(index) },
            index: Some(index),
            ..*self
        })
    }

    /// The number that stored bits stand for.
    #[inline]
    pub fn number(&self, stored: u64) -> Number {
        if self.is_signed { self.field.as_signed(stored).into() } else { stored.into() }
    }

    #[inline(always)]
    pub fn get(&self, record: &[u8]) -> Number {
        self.number(self.field.get(record))
    }

    pub fn largest(&self) -> u64 {
        self.field.largest() >> u32::from(self.is_signed)
    }

    /// A number as this field would read it back. As in C, -1 in a u32 is 0xffffffff, and the
    /// reverse. A number that needs more bits stays as it is.
    #[inline]
    pub fn wrap(&self, value: Number) -> Number {
        let all = Number::from(self.field.largest());
        if (-(all / 2) - 1..=all).contains(&value) {
            self.number((value & all) as u64)
        } else {
            value
        }
    }

    /// Stores a number, and returns whether it fitted. If not, nothing has changed.
    pub fn set(&self, record: &mut [u8], value: Number) -> bool {
        let stored = (value & Number::from(self.field.largest())) as u64;
        let fits = self.number(stored) == value;
        if fits {
            self.field.set(record, stored);
        }
        fits
    }

    /// Such as "`size` (bytes 4-7)".
    fn with_bytes(&self) -> String {
        let bytes = Run::from(self.field.offset as u64..self.field.end() as u64);
        let plural = if bytes.count == 1 { "" } else { "s" };
        format!("`{}` (byte{plural} {bytes})", self.field.name)
    }

    /// Whether the two have a bit in common.
    pub fn overlaps(&self, other: &Member) -> bool {
        let (one, other) = (self.field, other.field);
        if one.end() <= other.offset || other.end() <= one.offset {
            return false;
        }
        if !one.is_number() || !other.is_number() {
            return true;
        }
        let start = one.offset.min(other.offset);
        let mut bytes = [0; 16];
        Field { offset: one.offset - start, ..one }.set(&mut bytes, u64::MAX);
        Field { offset: other.offset - start, ..other }.get(&bytes) != 0
    }
}

/// What reading fields needs to know of the rest of the file.
#[derive(Clone, Copy)]
pub struct Dialect<'a> {
    pub is_big_endian: bool,
    /// The names that stand for plain numbers, and so can be the length of an array.
    pub lengths: &'a [(&'a str, u64)],
}

impl Dialect<'_> {
    /// A nameless field of an integer type such as "u32", at offset 0.
    pub fn integer(self, name: &str) -> Parsed<Member> {
        let bits = name.strip_prefix(['u', 'i']).and_then(|bits| bits.parse::<usize>().ok());
        let Some(bits) = bits.filter(|bits| (8..=64).contains(bits) && bits % 8 == 0) else {
            return Err(no_such_type(name));
        };

        let is_signed = name.starts_with('i');
        let encoding =
            if self.is_big_endian { Encoding::Be(bits / 8) } else { Encoding::Le(bits / 8) };
        let show = if is_signed { Show::Signed } else { Show::Decimal };
        let field = Field { name: "", offset: 0, encoding, show, meaning: "" };
        Ok(Member { field, is_signed, needs_nul: false, index: None })
    }

    /// Reads the `fields` of a record that has this many bytes.
    pub fn fields(self, item: Item, bytes: usize) -> Result<Vec<Member>> {
        let mut members: Vec<Member> = Vec::new();
        for (line, text) in item.lines()? {
            let member = self.field(&text).and_then(|member| {
                member
                    .map(|member| check_fits(&member, &members, bytes).and(Ok(member)))
                    .transpose()
            });
            members.extend(member.map_err(|mistake| mistake.on_line(line))?);
        }
        Ok(members)
    }

    /// The field on one line, unless that is blank or only a comment.
    fn field(self, line: &str) -> Parsed<Option<Member>> {
        let comment = ["//", "/*", "#"].iter().filter_map(|mark| line.find(mark)).min();
        let (code, comment) = line.split_at(comment.unwrap_or(line.len()));
        let mut words = Words(tokens(code).map(|(token, _)| token).peekable());
        if words.0.peek().is_none() {
            return Ok(None);
        }

        let offset = words.number("its offset in bytes")?;
        let kind = words.name("a type")?;
        let is_integer = !matches!(kind.as_str(), "char" | "text" | "bytes");
        let mut member = self.integer(if is_integer { &kind } else { "u8" })?;
        let name = words.name("its name")?;
        let count = if words.skip("[") { Some(self.length(&mut words)?) } else { None };

        let width = member.field.width();
        member.field.encoding = match (kind.as_str(), count) {
            ("char" | "text", Some(count)) => Encoding::Text(count),
            ("bytes", count) => Encoding::Bytes(count.unwrap_or(1)),
            (_, Some(count)) if self.is_big_endian => Encoding::BeArray(count, width),
            (_, Some(count)) => Encoding::Array(count, width),
            _ if words.skip("bits") || words.skip("bit") => self.bits(&mut words, &name, width)?,
            _ => member.field.encoding,
        };
        words.skip(";");
        if words.0.peek().is_some() {
            return Err(words.expected("// before its meaning"));
        }

        // The views take names that last as long as the program.
        let meaning = comment.trim_matches(['/', '*', '#', ' ']).to_owned().leak();
        member.field = Field { name: name.leak(), offset, meaning, ..member.field };
        Ok(Some(Member { needs_nul: kind == "char", ..member }))
    }

    /// The length of an array, and the bracket after it.
    fn length(self, words: &mut Words<impl Iterator<Item = Token>>) -> Parsed<usize> {
        const WANTED: &str = "a length: a number from 1 to 65536, or the name of one in [define]";

        let length = match words.0.peek() {
            Some(Token::Number(number)) => Some(*number),
            Some(word) => {
                self.lengths.iter().find(|(name, _)| word.is(name)).map(|(_, value)| *value)
            }
            None => None,
        };
        let Some(length @ 1..=LARGEST_RECORD) = length else { return Err(words.expected(WANTED)) };
        words.0.next();
        if words.skip("]") { Ok(length as usize) } else { Err(words.expected("`]`")) }
    }

    fn bits(
        self,
        words: &mut Words<impl Iterator<Item = Token>>,
        name: &str,
        width: usize,
    ) -> Parsed<Encoding> {
        let low = words.number("the number of a bit")?;
        let high = if words.skip("-") { words.number("the number of a bit")? } else { low };
        if low > high || high >= 8 * width {
            return Err(Mistake::BadBits { name: name.to_owned(), last: 8 * width - 1 });
        }
        let (width, low, count) = (width as u8, low as u8, (high - low + 1) as u8);
        Ok(Encoding::Bits(BitRange { width, is_big_endian: self.is_big_endian, low, count }))
    }
}

fn no_such_type(name: &str) -> Mistake {
    let ours = match name {
        "int" => "i32".to_owned(),
        "short" => "i16".to_owned(),
        "long" | "off_t" | "time_t" => "i64".to_owned(),
        "uint" | "unsigned" => "u32".to_owned(),
        "size_t" => "u64".to_owned(),
        "bool" => "u8".to_owned(),
        _ => name.replace("uint", "u").replace("int", "i").replace("_t", ""),
    };
    let hint = suggest(&ours, &TYPES);
    Mistake::NoSuchType { name: name.to_owned(), hint }
}

/// Fails unless a field can join the `earlier` ones in a record of this many bytes.
fn check_fits(member: &Member, earlier: &[Member], bytes: usize) -> Parsed<()> {
    if earlier.len() == MOST_FIELDS {
        return Err(Mistake::TooMany { what: "fields in a record", most: MOST_FIELDS });
    }
    for other in earlier {
        if other.field.name == member.field.name {
            return Err(Mistake::NamedTwice { name: member.name() });
        }
        if member.overlaps(other) {
            return Err(Mistake::Overlap { one: member.with_bytes(), other: other.with_bytes() });
        }
    }
    if member.field.end() > bytes {
        return Err(Mistake::PastRecord { field: member.with_bytes(), bytes });
    }
    Ok(())
}

/// The field of this name.
pub fn named(members: &[Member], name: &str) -> Parsed<Member> {
    members.iter().copied().find(|member| member.field.name == name).ok_or_else(|| {
        let known: Vec<&str> = members.iter().map(|member| member.field.name).collect();
        Mistake::NoSuchName { name: name.to_owned(), hint: suggest(name, &known) }
    })
}

/// The numbers that `name`, `name[3]` or `name[0-11]` stands for. An array gives all its elements.
pub fn numbers(members: &[Member], reference: &str) -> Parsed<Vec<Member>> {
    let written: Vec<Token> = tokens(reference).map(|(token, _)| token).take(8).collect();
    let (name, range) = match &written[..] {
        [Token::Name(name)] => (name, None),
        [Token::Name(name), Token::Symbol("["), inside @ .., Token::Symbol("]")] => match inside {
            [Token::Number(index)] => (name, Some((*index, *index))),
            [Token::Number(first), Token::Symbol("-"), Token::Number(last)] if first <= last => {
                (name, Some((*first, *last)))
            }
            _ => return Err(not_a_reference(reference)),
        },
        _ => return Err(not_a_reference(reference)),
    };

    let member = named(members, name)?;
    let index = |number: u64| usize::try_from(number).unwrap_or(usize::MAX);
    match (range, member.count()) {
        (Some((first, last)), _) => (first..=last).map(|at| member.element(index(at))).collect(),
        (None, None) => Ok(vec![member]),
        (None, Some(_)) if member.is_text() => {
            Err(Mistake::WrongField { name: name.clone(), wanted: "a number, and not text" })
        }
        (None, Some(count)) => (0..count).map(|at| member.element(at)).collect(),
    }
}

fn not_a_reference(reference: &str) -> Mistake {
    let wanted = "a field's name, or part of an array such as addrs[12] or addrs[0-11]";
    Mistake::WrongField { name: reference.to_owned(), wanted }
}

/// The tokens of one line.
struct Words<I: Iterator<Item = Token>>(Peekable<I>);

impl<I: Iterator<Item = Token>> Words<I> {
    fn expected(&mut self, wanted: &'static str) -> Mistake {
        Mistake::NotAField { found: describe(self.0.peek()), wanted }
    }

    fn skip(&mut self, word: &str) -> bool {
        self.0.next_if(|token| token.is(word)).is_some()
    }

    fn number(&mut self, wanted: &'static str) -> Parsed<usize> {
        match self.0.next_if(|token| matches!(token, Token::Number(0..=LARGEST_RECORD))) {
            Some(Token::Number(number)) => Ok(number as usize),
            _ => Err(self.expected(wanted)),
        }
    }

    fn name(&mut self, wanted: &'static str) -> Parsed<String> {
        match self.0.next_if(|token| matches!(token, Token::Name(_))) {
            Some(Token::Name(name)) => Ok(name),
            _ => Err(self.expected(wanted)),
        }
    }
}
