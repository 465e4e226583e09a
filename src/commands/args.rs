//! A command's words, sorted into options and operands. This is not `clap`'s job because a word is
//! bytes that remember their quoting, and because scripts run thousands of commands a second.

use std::borrow::Cow;

use super::command::{Command, Flag, Syntax};
use crate::base::{InodeNo, Result, text};
use crate::session::ImagePath;
use crate::session::glob::Letter;

#[derive(Clone, Debug, Default)]
pub struct Word {
    pub bytes: Vec<u8>,
    /// For each byte, whether it was quoted.
    pub quoted: Vec<bool>,
    /// If it starts with an unquoted `<12>`.
    pub inode: Option<InodeNo>,
    /// Where it starts in its line.
    pub position: usize,
}

impl Word {
    pub fn push(&mut self, bytes: &[u8], quoted: bool) {
        self.bytes.extend_from_slice(bytes);
        self.quoted.resize(self.bytes.len(), quoted);
    }

    pub fn letters(&self) -> Vec<Letter> {
        self.bytes.iter().copied().zip(self.quoted.iter().copied()).collect()
    }

    pub fn has_wildcards(&self) -> bool {
        self.bytes
            .iter()
            .zip(&self.quoted)
            .any(|(byte, quoted)| !quoted && matches!(byte, b'*' | b'?' | b'['))
    }

    pub fn starts_unquoted(&self, byte: u8) -> bool {
        self.bytes.first() == Some(&byte) && !self.quoted[0]
    }

    pub fn as_path(&self) -> ImagePath {
        ImagePath { start: self.inode, text: self.bytes.clone() }
    }

    pub fn number(&self) -> Result<u64> {
        text::parse_number(&self.bytes)
    }

    pub fn signed(&self) -> Result<i64> {
        let (negative, digits) = match self.bytes.split_first() {
            Some((sign @ (b'-' | b'+'), digits)) => (*sign == b'-', digits),
            _ => (false, &self.bytes[..]),
        };
        let size = i64::try_from(text::parse_number(digits)?).map_err(|_| self.too_large())?;
        Ok(if negative { -size } else { size })
    }

    pub fn small_number(&self) -> Result<u32> {
        u32::try_from(self.number()?).map_err(|_| self.too_large())
    }

    pub fn octal(&self) -> Result<u64> {
        let value = str::from_utf8(&self.bytes)
            .ok()
            .and_then(|digits| u64::from_str_radix(digits.trim_start_matches("0o"), 8).ok());
        value.ok_or_else(|| {
            error!(Invalid, "{} is not an octal mode, such as 644", text::quoted(&self.bytes))
        })
    }

    fn too_large(&self) -> crate::base::Error {
        error!(Invalid, "{} is too large a number", text::quoted(&self.bytes))
    }

    fn tail(&self, from: usize) -> Word {
        Word {
            bytes: self.bytes[from..].to_vec(),
            quoted: self.quoted[from..].to_vec(),
            inode: None,
            position: self.position,
        }
    }

    /// A negative number is an operand, and so is anything whose dash is quoted.
    fn looks_like_option(&self) -> bool {
        self.starts_unquoted(b'-')
            && self.bytes.get(1).is_some_and(|next| !next.is_ascii_digit() || self.bytes == b"-1")
    }
}

#[derive(Default)]
pub struct Args<'a> {
    given: Vec<(&'static str, Option<Cow<'a, Word>>)>,
    pub operands: Vec<&'a Word>,
    pub json: bool,
    pub help: bool,
}

impl<'a> Args<'a> {
    pub fn parse(command: &'static Command, words: &'a [Word]) -> Result<Args<'a>> {
        let (mut args, mut words) = (Args::default(), words.iter());
        while let Some(word) = words.next() {
            if word.looks_like_option() && word.bytes == b"--" {
                break;
            }
            if word.looks_like_option() && args.take_option(command, word, &mut words)? {
                continue;
            }
            args.operands.push(word);
            if command.syntax == Syntax::OptionsFirst {
                break;
            }
        }
        args.operands.extend(words);
        let count = args.operands.len();
        let complaint = if count < command.least { "too few" } else { "too many" };
        let fitting = (command.least..=command.most).contains(&count);
        ensure!(
            fitting || args.help,
            Invalid,
            "{complaint} arguments; usage: {}",
            command.synopsis()
        );
        Ok(args)
    }

    /// False if the word turns out to be an operand.
    fn take_option(
        &mut self,
        command: &'static Command,
        word: &'a Word,
        rest: &mut std::slice::Iter<'a, Word>,
    ) -> Result<bool> {
        match &word.bytes[..] {
            b"--json" => self.json = true,
            b"--help" => self.help = true,
            bytes if bytes.starts_with(command.dashes().as_bytes()) => {
                let equals = bytes.iter().position(|byte| *byte == b'=');
                let name = bytes[..equals.unwrap_or(bytes.len())].trim_ascii();
                let is_it = |flag: &&Flag| {
                    name.strip_prefix(b"--").unwrap_or(&name[1..]) == flag.long.as_bytes()
                };
                let Some(flag) = command.flags.iter().find(is_it) else {
                    return unknown(command, word, name);
                };
                ensure!(
                    equals.is_none() || flag.value.is_some(),
                    Invalid,
                    "--{} takes no value",
                    flag.long
                );
                self.take_flag(flag, equals.map(|at| word.tail(at + 1)), rest)?;
            }
            bytes => {
                let flag_for = |letter: &u8| {
                    command.flags.iter().find(|flag| flag.short == Some(char::from(*letter)))
                };
                let letters = bytes[1..]
                    .iter()
                    .position(|letter| flag_for(letter).is_some_and(|flag| flag.value.is_some()));
                let end = letters.map_or(bytes.len(), |index| index + 2);
                if let Some(odd) = bytes[1..end].iter().find(|letter| flag_for(letter).is_none()) {
                    return unknown(command, word, &[b'-', *odd]);
                }
                for flag in bytes[1..end].iter().filter_map(flag_for) {
                    self.take_flag(flag, (end < bytes.len()).then(|| word.tail(end)), rest)?;
                }
            }
        }
        Ok(true)
    }

    fn take_flag(
        &mut self,
        flag: &Flag,
        attached: Option<Word>,
        rest: &mut std::slice::Iter<'a, Word>,
    ) -> Result<()> {
        let value = match flag.value {
            Some((name, _)) => {
                let value = attached.map(Cow::Owned).or_else(|| rest.next().map(Cow::Borrowed));
                Some(
                    value
                        .ok_or_else(|| error!(Invalid, "the option {} needs {name}", flag.long))?,
                )
            }
            None => None,
        };
        self.given.push((flag.long, value));
        Ok(())
    }

    pub fn has(&self, flag: Flag) -> bool {
        self.given.iter().any(|(name, _)| *name == flag.long)
    }

    pub fn has_options(&self) -> bool {
        !self.given.is_empty()
    }

    pub fn values(&self, flag: Flag) -> impl Iterator<Item = &Word> {
        self.given
            .iter()
            .filter(move |(name, _)| *name == flag.long)
            .filter_map(|(_, value)| value.as_deref())
    }

    pub fn value(&self, flag: Flag) -> Option<&Word> {
        self.values(flag).last()
    }

    pub fn number_of(&self, flag: Flag) -> Result<Option<u64>> {
        self.value(flag).map(Word::number).transpose()
    }

    pub fn operand(&self, index: usize) -> Option<&'a Word> {
        self.operands.get(index).copied()
    }

    pub fn number(&self, index: usize) -> Result<Option<u64>> {
        self.operand(index).map(Word::number).transpose()
    }

    pub fn small_number(&self, index: usize) -> Result<Option<u32>> {
        self.operand(index).map(Word::small_number).transpose()
    }
}

fn unknown(command: &Command, word: &Word, option: &[u8]) -> Result<bool> {
    let is_operand =
        matches!(command.syntax, Syntax::Text | Syntax::OptionsFirst) || word.bytes == b"-1";
    ensure!(
        is_operand,
        Invalid,
        "no such option {}; see `help {}`",
        text::escape(option),
        command.name
    );
    Ok(false)
}
