//! Sorting a command's words into options and operands. This is not `clap`'s job because a word is
//! bytes that remember their quoting, and because scripts run thousands of commands a second.

use std::borrow::Cow;
use std::slice;

use super::args::Args;
use super::command::{Command, Syntax};
use super::flag::Flag;
use super::suggest::nearest;
use super::word::Word;
use crate::base::{Result, text};

/// Sorts the words after a command's name, and checks them against its declaration.
pub fn parse_args<'a>(command: &Command, words: &'a [Word]) -> Result<Args<'a>> {
    let mut parser = Parser { command, rest: words.iter(), args: Args::default() };
    parser.take_words()?;

    let args = parser.args;
    if !args.wants_help {
        let count = args.operands.len();
        let usage = || command.synopsis();
        ensure!(count >= command.least, Invalid, "too few arguments; usage: {}", usage());
        ensure!(count <= command.most, Invalid, "too many arguments; usage: {}", usage());
    }
    Ok(args)
}

/// A negative number is an operand, and so is anything whose dash is quoted. `-1` may be either.
fn looks_like_option(word: &Word) -> bool {
    let Some(second) = word.bytes.get(1) else { return false };
    word.starts_unquoted(b'-') && (!second.is_ascii_digit() || word.bytes == b"-1")
}

struct Parser<'a, 'c> {
    command: &'c Command,
    /// The words that have yet to be looked at.
    rest: slice::Iter<'a, Word>,
    args: Args<'a>,
}

impl<'a> Parser<'a, '_> {
    fn take_words(&mut self) -> Result<()> {
        while let Some(word) = self.rest.next() {
            if !looks_like_option(word) {
                self.args.operands.push(word);
            } else if word.bytes == b"--" {
                break;
            } else {
                self.take_option(word)?;
            }

            if self.command.syntax == Syntax::OptionsFirst && self.have_options_ended() {
                break;
            }
        }

        // Once the options have ended, every word is an operand.
        self.args.operands.extend(&mut self.rest);
        Ok(())
    }

    /// They end at the first operand, but may follow a number before a command, as in `crash 5`.
    fn have_options_ended(&self) -> bool {
        match self.args.operands[..] {
            [] => false,
            [only] => !self.command.runs_another() || only.number().is_err(),
            _ => true,
        }
    }

    fn take_option(&mut self, word: &'a Word) -> Result<()> {
        if word.bytes == b"--json" {
            self.args.wants_json = true;
        } else if word.bytes == b"--help" {
            self.args.wants_help = true;
        } else if word.bytes.starts_with(self.command.dashes().as_bytes()) {
            self.take_long_option(word)?;
        } else {
            self.take_short_options(word)?;
        }
        Ok(())
    }

    /// Takes `--name`, `--name VALUE` or `--name=VALUE`.
    fn take_long_option(&mut self, word: &'a Word) -> Result<()> {
        let equals = word.bytes.iter().position(|byte| *byte == b'=');
        let typed = word.bytes[..equals.unwrap_or(word.bytes.len())].trim_ascii();
        let name = typed.strip_prefix(b"--").unwrap_or(&typed[1..]);
        let Some(flag) = self.command.long_flag(name) else {
            return self.take_unknown(word, typed);
        };

        if equals.is_some() {
            ensure!(flag.value.is_some(), Invalid, "--{} takes no value", flag.long);
        }
        self.take_flag(flag, equals.map(|equals| word.tail(equals + 1)))
    }

    /// Takes letters that share a dash, as in `-la`. One that has a value ends them, as in `-wp2`.
    fn take_short_options(&mut self, word: &'a Word) -> Result<()> {
        // Every letter is checked before any is taken, since the word may be an operand after all.
        for letter in &word.bytes[1..] {
            match self.command.short_flag(*letter) {
                None => return self.take_unknown(word, &[b'-', *letter]),
                Some(flag) if flag.value.is_some() => break,
                Some(_) => {}
            }
        }

        for (index, letter) in word.bytes.iter().enumerate().skip(1) {
            let Some(flag) = self.command.short_flag(*letter) else { break };
            if flag.value.is_some() && index + 1 < word.bytes.len() {
                return self.take_flag(flag, Some(word.tail(index + 1)));
            }
            self.take_flag(flag, None)?;
        }
        Ok(())
    }

    /// Records an option. If it needs a value and none is `attached`, the next word is that.
    fn take_flag(&mut self, flag: Flag, attached: Option<Word>) -> Result<()> {
        let Some(wanted) = flag.value else {
            self.args.add_option(flag, None);
            return Ok(());
        };

        let value = if let Some(attached) = attached {
            Cow::Owned(attached)
        } else if let Some(next) = self.rest.next() {
            Cow::Borrowed(next)
        } else {
            bail!(Invalid, "the option {} needs {}", flag.long, wanted.name)
        };
        self.args.add_option(flag, Some(value));
        Ok(())
    }

    /// A word that names none of the command's options is an operand where text may be, and
    /// otherwise a mistake.
    fn take_unknown(&mut self, word: &'a Word, option: &[u8]) -> Result<()> {
        let takes_text = matches!(self.command.syntax, Syntax::Text | Syntax::OptionsFirst);
        if !takes_text && word.bytes != b"-1" {
            let option = text::escape(option);
            let known = self.command.flags.iter().map(|flag| flag.long);
            let guess = nearest(option.trim_start_matches('-'), known)
                .map(|long| format!("try {}{long}, or ", self.command.dashes()));
            let (guess, name) = (guess.unwrap_or_default(), self.command.name);
            bail!(Invalid, "no such option {option}; {guess}see `help {name}`");
        }
        self.args.operands.push(word);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::commands::Context;

    const ALL: Flag = Flag::new('a', "all", "");
    const COUNT: Flag = Flag::new('n', "count", "").number();

    fn nothing(_: &mut Context, _: &Args) -> Result<()> {
        Ok(())
    }

    /// The options as they were understood, then a colon and the operands; or the error.
    fn sorted(syntax: Syntax, line: &str) -> String {
        let command = Command::new("try", "", &nothing).takes("X…", 1, 3, &[]);
        let command = command.flags(&[ALL, COUNT]).syntax(syntax);
        let words: Vec<Word> = line.split(' ').map(str::as_bytes).map(Word::unquoted).collect();
        let args = match parse_args(&command, &words) {
            Ok(args) => args,
            Err(error) => return error.to_string(),
        };

        let mut shown = String::from(if args.has(ALL) { "all" } else { "" });
        if let Some(count) = args.number_of(COUNT).unwrap() {
            shown += &format!("#{count}");
        }
        shown.push(':');
        for operand in args.operands {
            shown += &format!(" {}", text::escape(&operand.bytes));
        }
        shown
    }

    #[test]
    fn options_may_be_spelt_in_the_usual_ways() {
        for line in ["-an5 x", "-an 5 x", "x --all --count=5", "-n 1 --count 5 x -a"] {
            assert_eq!(sorted(Syntax::Usual, line), "all#5: x", "{line}");
        }
        assert_eq!(sorted(Syntax::Find, "x -all -count 5"), "all#5: x");
    }

    #[test]
    fn some_words_with_a_dash_are_operands() {
        assert_eq!(sorted(Syntax::Usual, "-1 -25 -"), ": -1 -25 -");
        assert_eq!(sorted(Syntax::Usual, "-- -a"), ": -a");
        assert_eq!(sorted(Syntax::Text, "-az -n2"), "#2: -az");
        assert_eq!(sorted(Syntax::OptionsFirst, "-a ls -n"), "all: ls -n");
    }

    #[test]
    fn mistakes_are_named() {
        for (line, complaint) in [
            ("-az x", "no such option -z; see `help try`"),
            ("--cuont 1 x", "no such option --cuont; try --count, or see `help try`"),
            ("--all=1 x", "--all takes no value"),
            ("x -n", "the option count needs N"),
            ("-a", "too few arguments; usage: try [OPTIONS] X…"),
            ("a b c d", "too many arguments; usage: try [OPTIONS] X…"),
        ] {
            assert_eq!(sorted(Syntax::Usual, line), complaint);
        }
    }
}
