//! One `%` directive of `stat -c` or `find -printf`, and how it lays a value out. The rules are those of `printf`:
//!
//! ```text
//! %-10.3Y     flags "-", width 10, precision 3, name "Y"
//! ```

use crate::base::clock::Time;
use crate::base::{Result, text};

/// The largest width or precision.
const WIDEST: usize = 10_000;

const NANOSECOND_DIGITS: usize = 9;

/// What a directive stands for.
pub enum Value {
    Text(Vec<u8>),
    Decimal(u64),
    Octal(u64),
    Hex(u64),
    Seconds(Time),
}

impl Value {
    pub fn text(text: impl Into<Vec<u8>>) -> Value {
        Value::Text(text.into())
    }
}

pub struct Directive {
    flags: Vec<u8>,
    width: usize,
    /// The digits after the dot, if there is a dot. There may be none.
    precision: Option<Option<usize>>,
    /// One letter, or two as in `%Hr`.
    pub name: Vec<u8>,
}

impl Directive {
    /// Reads what follows a `%`, and moves `rest` past it. A name that starts with one of the
    /// `prefixes` has two letters.
    pub fn parse(rest: &mut &[u8], prefixes: &[u8]) -> Result<Directive> {
        let flags = take_while(rest, |byte| b"-0#+ '".contains(byte)).to_vec();
        let width = take_number(rest)?.unwrap_or(0);
        let mut precision = None;
        if let Some(after_dot) = rest.strip_prefix(b".") {
            *rest = after_dot;
            precision = Some(take_number(rest)?);
        }

        let length = if matches!(rest, [first, _, ..] if prefixes.contains(first)) {
            2
        } else {
            rest.len().min(1)
        };
        let (name, after) = rest.split_at(length);
        *rest = after;
        Ok(Directive { flags, width, precision, name: name.to_vec() })
    }

    /// The value as this directive wants it.
    pub fn lay_out(&self, value: Value) -> Vec<u8> {
        let precision = self.precision.map(|digits| digits.unwrap_or(0));
        let least = precision.unwrap_or(0);
        let shows_base = |number| self.flags.contains(&b'#') && number != 0;
        let may_add_zeros = precision.is_none();

        match value {
            Value::Text(text) => {
                self.pad("", &text[..precision.unwrap_or(usize::MAX).min(text.len())], false)
            }
            Value::Decimal(number) => self.pad("", format!("{number:0least$}"), may_add_zeros),
            Value::Octal(number) => {
                let digits = format!("{number:0least$o}");
                let base = if shows_base(number) && !digits.starts_with('0') { "0" } else { "" };
                self.pad(base, digits, may_add_zeros)
            }
            Value::Hex(number) => {
                let base = if shows_base(number) { "0x" } else { "" };
                self.pad(base, format!("{number:0least$x}"), may_add_zeros)
            }
            Value::Seconds(time) => self.seconds(time),
        }
    }

    /// Seconds since 1970. Here the precision counts the digits of the fraction.
    fn seconds(&self, time: Time) -> Vec<u8> {
        let places = self.precision.map_or(0, |digits| digits.unwrap_or(NANOSECOND_DIGITS));
        let sign = if time.seconds < 0 { "-" } else { "" };
        if places == 0 {
            return self.pad(sign, time.seconds.unsigned_abs().to_string(), true);
        }

        const BILLION: i128 = 1_000_000_000;
        let nanos = (i128::from(time.seconds) * BILLION + i128::from(time.nanos)).abs();
        let fraction = format!("{:09}", nanos % BILLION);
        self.pad(sign, format!("{}.{fraction:0<places$.places$}", nanos / BILLION), true)
    }

    /// Fills up to the width: with spaces on one side, or with zeros after the sign or the base.
    fn pad(&self, prefix: &str, body: impl AsRef<[u8]>, may_add_zeros: bool) -> Vec<u8> {
        let (prefix, body) = (prefix.as_bytes(), body.as_ref());
        let missing = self.width.saturating_sub(prefix.len() + body.len());
        if self.flags.contains(&b'-') {
            [prefix, body, &b" ".repeat(missing)].concat()
        } else if self.flags.contains(&b'0') && may_add_zeros {
            [prefix, &b"0".repeat(missing), body].concat()
        } else {
            [&b" ".repeat(missing), prefix, body].concat()
        }
    }
}

/// The bytes at the start of `rest` that are wanted. Moves `rest` past them.
pub fn take_while<'a>(rest: &mut &'a [u8], is_wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
    let (taken, after) = rest.split_at(rest.iter().take_while(|byte| is_wanted(byte)).count());
    *rest = after;
    taken
}

fn take_number(rest: &mut &[u8]) -> Result<Option<usize>> {
    let digits = take_while(rest, u8::is_ascii_digit);
    if digits.is_empty() {
        return Ok(None);
    }
    match String::from_utf8_lossy(digits).parse() {
        Ok(number @ ..=WIDEST) => Ok(Some(number)),
        _ => bail!(Limit, "a width is at most {WIDEST}, not {}", text::escape(digits)),
    }
}
