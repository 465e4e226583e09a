//! C's types as they are on x86-64, and where a compiler puts each member of a struct.

use std::rc::Rc;

/// No record of a description is larger.
const LARGEST: u64 = super::super::fields::LARGEST_RECORD;
/// An array of structs is written out field by field, up to this many fields.
const MOST_FIELDS: usize = 400;

/// The integer types that need no header of the course's: their names, bytes, and sign.
const INTEGERS: [(&str, u64, bool); 8] = [
    ("uint8_t u_int8_t u8 __u8 uint8 uchar u_char bool _Bool BYTE", 1, false),
    ("int8_t s8 __s8 i8 int8", 1, true),
    ("uint16_t u_int16_t u16 __u16 __le16 uint16 ushort u_short WORD", 2, false),
    ("int16_t s16 __s16 i16 int16", 2, true),
    ("uint32_t u_int32_t u32 __u32 __le32 uint32 uint u_int mode_t uid_t gid_t DWORD", 4, false),
    ("int32_t s32 __s32 i32 int32 pid_t", 4, true),
    (
        "uint64_t u_int64_t u64 __u64 __le64 uint64 ulong u_long size_t uintptr_t ino_t nlink_t dev_t",
        8,
        false,
    ),
    ("int64_t s64 __s64 i64 int64 ssize_t intptr_t off_t time_t blkcnt_t blksize_t", 8, true),
];

#[derive(Clone)]
pub enum Type {
    Integer {
        bytes: u64,
        is_signed: bool,
    },
    Char,
    /// Bytes that a description cannot take apart, and what they are.
    Opaque {
        bytes: u64,
        alignment: u64,
        what: &'static str,
    },
    Struct(Rc<Struct>),
    /// An array of arrays is one long array.
    Array(Rc<Type>, u64),
}

/// One line of a description's `fields`.
#[derive(Clone)]
pub struct Line {
    pub offset: u64,
    /// Such as "u32", and then "direct" and "[12]".
    pub kind: String,
    pub name: String,
    pub suffix: String,
    pub meaning: String,
}

#[derive(Clone, Default)]
pub struct Struct {
    pub lines: Vec<Line>,
    pub bytes: u64,
    pub alignment: u64,
}

/// A member as it is declared.
pub struct Declared {
    pub name: String,
    pub kind: Type,
    pub bits: Option<u64>,
    pub meaning: String,
    pub attributes: Attributes,
}

#[derive(Clone, Copy, Default)]
pub struct Attributes {
    pub is_packed: bool,
    pub aligned: Option<u64>,
}

impl Type {
    pub fn known(name: &str) -> Option<Type> {
        let (_, bytes, is_signed) =
            INTEGERS.iter().find(|(names, ..)| names.split(' ').any(|known| known == name))?;
        Some(Type::Integer { bytes: *bytes, is_signed: *is_signed })
    }

    /// `struct timespec` and `struct timeval`, which are two longs.
    pub fn time(fraction: &str) -> Type {
        let line = |offset, name: &str| Line {
            offset,
            kind: "i64".into(),
            name: name.into(),
            suffix: String::new(),
            meaning: String::new(),
        };
        Type::Struct(Rc::new(Struct {
            lines: vec![line(0, "sec"), line(8, fraction)],
            bytes: 16,
            alignment: 8,
        }))
    }

    pub fn array(self, count: u64) -> Option<Type> {
        let array = match self {
            Type::Array(element, inner) => Type::Array(element, inner.checked_mul(count)?),
            element => Type::Array(Rc::new(element), count),
        };
        (array.bytes() <= LARGEST && count <= LARGEST).then_some(array)
    }

    pub fn bytes(&self) -> u64 {
        match self {
            Type::Integer { bytes, .. } | Type::Opaque { bytes, .. } => *bytes,
            Type::Char => 1,
            Type::Struct(inner) => inner.bytes,
            Type::Array(element, count) => element.bytes().saturating_mul(*count),
        }
    }

    fn alignment(&self) -> u64 {
        match self {
            Type::Opaque { alignment, .. } => *alignment,
            Type::Struct(inner) => inner.alignment,
            Type::Array(element, _) => element.alignment(),
            integer => integer.bytes(),
        }
    }

    fn spelling(&self) -> String {
        match self {
            Type::Integer { bytes, is_signed } => {
                format!("{}{}", if *is_signed { 'i' } else { 'u' }, 8 * bytes)
            }
            _ => "char".to_owned(),
        }
    }

    /// The lines for a member of this type. A struct's fields get its name before theirs.
    fn lines(&self, offset: u64, name: &str, meaning: &str) -> Vec<Line> {
        let line = |kind: String, suffix: String, meaning: &str| {
            vec![Line { offset, kind, name: name.to_owned(), suffix, meaning: meaning.to_owned() }]
        };
        let as_bytes = |what: &str| {
            line(
                "bytes".into(),
                format!("[{}]", self.bytes()),
                format!("{meaning} ({what})").trim_start(),
            )
        };
        match self {
            _ if self.bytes() == 0 => Vec::new(),
            Type::Integer { .. } | Type::Char => line(self.spelling(), String::new(), meaning),
            Type::Opaque { what, .. } => as_bytes(what),
            Type::Struct(inner) => inner
                .lines
                .iter()
                .map(|field| Line {
                    offset: offset + field.offset,
                    name: if name.is_empty() {
                        field.name.clone()
                    } else {
                        format!("{name}_{}", field.name).chars().take(200).collect()
                    },
                    meaning: if field.meaning.is_empty() {
                        meaning.to_owned()
                    } else {
                        field.meaning.clone()
                    },
                    ..field.clone()
                })
                .collect(),
            Type::Array(element, count) => match &**element {
                Type::Struct(inner)
                    if inner.lines.len().max(1) * *count as usize <= MOST_FIELDS =>
                {
                    (0..*count)
                        .flat_map(|index| {
                            element.lines(
                                offset + index * inner.bytes,
                                &format!("{name}{index}"),
                                meaning,
                            )
                        })
                        .collect()
                }
                Type::Integer { .. } | Type::Char => {
                    line(element.spelling(), format!("[{count}]"), meaning)
                }
                _ => as_bytes("an array of structs or pointers"),
            },
        }
    }
}

impl Struct {
    /// Lays members out, with the `packing` of any `#pragma pack`. `None` if it is too large.
    pub fn of(
        members: &[Declared],
        whole: Attributes,
        packing: Option<u64>,
        is_union: bool,
    ) -> Option<Struct> {
        let mut laid = Struct { alignment: whole.aligned.unwrap_or(1), ..Struct::default() };
        let mut next_bit: u64 = 0;
        for Declared { name, kind, bits, meaning, attributes } in members {
            let is_packed = whole.is_packed || attributes.is_packed;
            let natural = if is_packed { 1 } else { kind.alignment().max(1) };
            let alignment =
                natural.max(attributes.aligned.unwrap_or(1)).min(packing.unwrap_or(u64::MAX));
            if is_union {
                next_bit = 0;
            }

            match *bits {
                Some(count) => {
                    next_bit = laid.add_bits(
                        next_bit,
                        count,
                        kind,
                        is_packed || packing.is_some(),
                        (name, meaning),
                    )?
                }
                None => {
                    let offset = next_bit.div_ceil(8).next_multiple_of(alignment);
                    laid.lines.extend(kind.lines(offset, name, meaning));
                    next_bit = 8 * (offset + kind.bytes());
                }
            }
            if bits.is_none() || !name.is_empty() {
                laid.alignment = laid.alignment.max(alignment);
            }
            laid.bytes = laid.bytes.max(next_bit.div_ceil(8));
            if laid.bytes > LARGEST || laid.lines.len() > 2 * MOST_FIELDS {
                return None;
            }
        }
        laid.bytes = laid.bytes.next_multiple_of(laid.alignment);
        Some(laid)
    }

    /// Adds a bit-field, and returns the bit after it. Unless it is packed, one never crosses from
    /// one integer of its type into the next.
    fn add_bits(
        &mut self,
        next_bit: u64,
        count: u64,
        kind: &Type,
        is_packed: bool,
        (name, meaning): (&str, &str),
    ) -> Option<u64> {
        let unit = 8 * kind.bytes();
        if !matches!(kind, Type::Integer { .. } | Type::Char) || count > unit {
            return None;
        }
        let would_cross = !is_packed && next_bit % unit + count > unit;
        let first =
            if count == 0 || would_cross { next_bit.next_multiple_of(unit) } else { next_bit };

        // It is described as part of the fewest bytes that hold it.
        let (low, bytes) = (first % 8, (first % 8 + count).div_ceil(8));
        if !name.is_empty() && count > 0 {
            let is_signed = matches!(kind, Type::Integer { is_signed: true, .. });
            let kind = Type::Integer { bytes: Some(bytes).filter(|bytes| *bytes <= 8)?, is_signed }
                .spelling();
            let suffix = if count == 1 {
                format!(" bit {low}")
            } else {
                format!(" bits {low}-{}", low + count - 1)
            };
            self.lines.push(Line {
                offset: first / 8,
                kind,
                name: name.to_owned(),
                suffix,
                meaning: meaning.to_owned(),
            });
        }
        Some(first + count)
    }
}
