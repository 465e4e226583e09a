//! The format of `find -printf`, which is GNU's. Its names are exact bytes, as `-print0`'s are.

use std::collections::HashMap;

use super::describe::mode_text;
use super::directive::{Directive, Value, take_while};
use super::template::{Piece, Template};
use crate::base::clock::Time;
use crate::base::{Error, Result, text};
use crate::fs::FileType;
use crate::session::{Files, Follow, ImagePath, split_last};
use crate::tools::query::Match;
use crate::view::time;

const LETTERS: &[u8] = b"abcdfgGhHiklmMnpPstuUyY";
/// Each of these is a time, and is followed by one of the `TIME_FORMS`.
const TIMES: &[u8] = b"ABCT";
const TIME_FORMS: &[u8] = b"@+aAbBdDeFhHIjklmMpsSTUwWXyYzZ";

impl Template {
    pub fn of_find(format: &[u8], files: &Files) -> Result<Template> {
        Template::new(parse(format)?, [b"u", b"g"], files)
    }

    pub(super) fn for_match(&self, found: Match) -> Vec<u8> {
        self.fill_in(|name| self.value_for_match(name, found))
    }

    /// What a directive stands for, unless the format does not keep that.
    fn value_for_match(&self, name: &[u8], found: Match) -> Option<Value> {
        let Match { file, top, depth, .. } = found;
        let inode = file.inode;
        // Most numbers are padded as text is.
        let number = |number: u64| Value::text(number.to_string());
        let account = |names: &HashMap<u32, Vec<u8>>, id: u32| {
            names.get(&id).cloned().map_or(number(id.into()), Value::Text)
        };

        Some(match name {
            b"p" => Value::text(file.path),
            b"H" => Value::text(&top.text[..]),
            b"P" => {
                let below = file.path.get(top.text.len()..)?;
                Value::text(below.strip_prefix(b"/").unwrap_or(below))
            }
            // The name keeps a slash that it was typed with.
            b"f" if file.path.ends_with(b"/") && !split_last(file.path).name.is_empty() => {
                Value::text([file.name(), b"/"].concat())
            }
            b"f" => Value::text(file.name()),
            b"h" => Value::text(split_last(file.path).parent.strip_suffix(b"/").unwrap_or(b".")),
            b"l" => Value::text(file.target().unwrap_or_default()),
            b"d" => Value::Decimal(depth as u64),
            b"y" => Value::text(inode.kind.letter().to_string()),
            b"Y" => Value::text(type_after_links(found).to_string()),

            b"i" => number(inode.number.0),
            b"n" => number(inode.links?.into()),
            b"s" => number(inode.size),
            b"b" => number(file.sectors()?),
            b"k" => number(file.sectors()?.div_ceil(2)),

            b"m" => Value::Octal(inode.mode?.into()),
            b"M" => Value::text(mode_text(inode)),
            b"U" => number(inode.uid?.into()),
            b"G" => number(inode.gid?.into()),
            b"u" => account(&self.users, inode.uid?),
            b"g" => account(&self.groups, inode.gid?),

            [b'a' | b'A', form @ ..] => moment(inode.accessed?, form)?,
            [b'B', form @ ..] => moment(inode.born?, form)?,
            [b'c' | b'C', form @ ..] => moment(inode.changed?, form)?,
            [b't' | b'T', form @ ..] => moment(inode.modified?, form)?,
            _ => return None,
        })
    }
}

/// The letter for what a link leads to, or `N` for nowhere and `L` for a loop.
fn type_after_links(Match { file, files, top, .. }: Match) -> char {
    if file.inode.kind != FileType::Symlink {
        return file.inode.kind.letter();
    }
    let path = ImagePath { start: top.start, text: file.path.to_vec() };
    match files.resolve(&path, Follow::Yes).as_ref().map_err(Error::cause) {
        Ok(inode) => inode.kind.letter(),
        Err(Error::NotFound | Error::NotADirectory) => 'N',
        Err(Error::Limit(_)) => 'L',
        Err(_) => '?',
    }
}

/// GNU's find gives seconds with ten decimals.
fn moment(moment: Time, form: &[u8]) -> Option<Value> {
    let fraction = format!(".{:09}0", moment.nanos);
    let pattern = match form {
        b"@" => return Some(Value::text(format!("{}{fraction}", moment.seconds))),
        b"" => format!("%a %b %e %H:%M:%S{fraction} %Y"),
        b"+" => format!("%Y-%m-%d+%H:%M:%S{fraction}"),
        b"S" => format!("%S{fraction}"),
        b"T" | b"X" => format!("%H:%M:%S{fraction}"),
        letter => format!("%{}", text::escape(letter)),
    };
    time::by_pattern(moment.seconds, &pattern).map(Value::text)
}

fn parse(mut rest: &[u8]) -> Result<Vec<Piece>> {
    let mut pieces = Vec::new();
    loop {
        pieces.push(Piece::Literal(take_while(&mut rest, |byte| !b"%\\".contains(byte)).to_vec()));
        let Some((first, after)) = rest.split_first() else { return Ok(pieces) };
        rest = after;

        if *first == b'\\' {
            // `\c` ends the text.
            if rest.starts_with(b"c") {
                return Ok(pieces);
            }
            pieces.push(Piece::Literal(vec![escape(&mut rest)]));
            continue;
        }

        let directive = Directive::parse(&mut rest, TIMES)?;
        pieces.push(match directive.name[..] {
            [b'%'] => Piece::Literal(b"%".to_vec()),
            [letter] if LETTERS.contains(&letter) => Piece::Directive(directive),
            [_, form] if TIME_FORMS.contains(&form) => Piece::Directive(directive),
            _ => bail!(Invalid, "there is no %{}; see `help find`", text::escape(&directive.name)),
        });
    }
}

/// Reads what follows a backslash, as in C. Before any other letter, the backslash is itself.
fn escape(rest: &mut &[u8]) -> u8 {
    let digits = rest.iter().take(3).take_while(|byte| matches!(byte, b'0'..=b'7')).count();
    if digits > 0 {
        let (octal, after) = rest.split_at(digits);
        *rest = after;
        return octal.iter().fold(0, |value, digit| value << 3 | (digit - b'0'));
    }

    let known = rest.first().and_then(|letter| b"abtnvfr\\".iter().position(|it| it == letter));
    let Some(index) = known else { return b'\\' };
    *rest = &rest[1..];
    b"\x07\x08\t\n\x0b\x0c\r\\"[index]
}
