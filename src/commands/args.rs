//! A command's options and operands, as its function reads them. `parse.rs` fills them in.

use std::borrow::Cow;

use super::flag::Flag;
pub use super::word::Word;
use crate::base::Result;

/// An option that the user gave.
struct Given<'a> {
    long_name: &'static str,
    value: Option<Cow<'a, Word>>,
    /// How many operands came before it.
    place: usize,
}

/// One of the things that follow a command's name.
pub enum Argument<'a> {
    /// By its long name, with any value.
    Option(&'static str, Option<&'a Word>),
    Operand(&'a Word),
}

/// The words after a command's name, sorted into options and operands.
#[derive(Default)]
pub struct Args<'a> {
    options: Vec<Given<'a>>,
    /// There are as many as the command declares that it takes, so it may index those it requires.
    pub operands: Vec<&'a Word>,
    /// `--json`, which every command takes.
    pub(super) wants_json: bool,
    /// `--help`, which every command takes.
    pub(super) wants_help: bool,
}

impl<'a> Args<'a> {
    /// Records that an option was given.
    pub fn add_option(&mut self, flag: Flag, value: Option<Cow<'a, Word>>) {
        self.options.push(Given { long_name: flag.long, value, place: self.operands.len() });
    }

    /// The options and the operands, in the order in which they were typed.
    pub fn in_order(&self) -> Vec<Argument<'_>> {
        let mut options = self.options.iter().peekable();
        let mut all = Vec::new();
        for place in 0..=self.operands.len() {
            while let Some(given) = options.next_if(|given| given.place == place) {
                all.push(Argument::Option(given.long_name, given.value.as_deref()));
            }
            all.extend(self.operand(place).map(Argument::Operand));
        }
        all
    }

    /// Whether this option was given.
    pub fn has(&self, flag: Flag) -> bool {
        self.options.iter().any(|given| given.long_name == flag.long)
    }

    /// What the first of these options that was given stands for.
    pub fn first_of<T>(&self, meanings: impl IntoIterator<Item = (Flag, T)>) -> Option<T> {
        meanings.into_iter().find_map(|(flag, meaning)| self.has(flag).then_some(meaning))
    }

    /// Whether any of the command's own options was given.
    pub fn has_options(&self) -> bool {
        !self.options.is_empty()
    }

    /// Every value given for this option, in order.
    pub fn values(&self, flag: Flag) -> impl Iterator<Item = &Word> {
        let uses = self.options.iter().filter(move |given| given.long_name == flag.long);
        uses.filter_map(|given| given.value.as_deref())
    }

    /// Every option that was given a value, by its long name, in order.
    pub fn options_with_values(&self) -> impl Iterator<Item = (&'static str, &Word)> {
        self.options.iter().filter_map(|given| Some((given.long_name, given.value.as_deref()?)))
    }

    /// The last value given for this option.
    pub fn value(&self, flag: Flag) -> Option<&Word> {
        self.values(flag).last()
    }

    /// The last value given for this option, as a number.
    pub fn number_of(&self, flag: Flag) -> Result<Option<u64>> {
        self.value(flag).map(Word::number).transpose()
    }

    /// An operand that may have been left out. The first is number 0.
    pub fn operand(&self, index: usize) -> Option<&'a Word> {
        self.operands.get(index).copied()
    }

    /// That operand as a number.
    pub fn number(&self, index: usize) -> Result<Option<u64>> {
        self.operand(index).map(Word::number).transpose()
    }

    /// That operand as a number that fits 32 bits.
    pub fn small_number(&self, index: usize) -> Result<Option<u32>> {
        self.operand(index).map(Word::small_number).transpose()
    }
}
