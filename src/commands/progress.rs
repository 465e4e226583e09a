//! Following a statement word by word, to know what kind of thing comes next. Completion asks, and
//! so does the parser on Windows, where a host path has a syntax of its own.

use super::{Command, Flag, Operand, Syntax, Word, find};

/// How far a statement has come.
#[derive(Default)]
pub struct Progress {
    stage: Stage,
    operand_count: usize,
    /// What the option just before takes.
    awaited_value: Option<Operand>,
    /// The image that the statement opens, if it has named one yet.
    pub other_image: Option<Word>,
}

#[derive(Clone, Copy, Default)]
enum Stage {
    #[default]
    BeforeCommand,
    In(&'static Command),
    UnknownCommand,
}

impl Progress {
    /// Takes the statement's next word.
    pub fn advance(&mut self, word: &Word) {
        let command = match self.stage {
            Stage::BeforeCommand => return self.start_command(word),
            Stage::In(command) => command,
            Stage::UnknownCommand => return,
        };
        let opens_one = matches!(command.name, "mount" | "diff");
        if opens_one && self.next() == Operand::Host && !word.starts_unquoted(b'-') {
            self.other_image = Some(word.clone());
        }
        if self.awaited_value.take().is_some() {
            return;
        }

        if word.starts_unquoted(b'-') && word.bytes.len() > 1 {
            self.awaited_value = value_of(command, &word.bytes);
            if flag_spelt(command, &word.bytes).is_some_and(|flag| flag.replaces_operand) {
                self.operand_count += 1;
            }
        } else if command.syntax == Syntax::OptionsFirst && self.next() == Operand::Command {
            // The rest of the line is another command, as after `trace`.
            self.start_command(word);
        } else {
            self.operand_count += 1;
        }
    }

    fn start_command(&mut self, name: &Word) {
        let stage = find(&name.bytes).map_or(Stage::UnknownCommand, Stage::In);
        *self = Progress { stage, ..Progress::default() };
    }

    /// The command whose options could come next.
    pub fn command(&self) -> Option<&'static Command> {
        if let Stage::In(command) = self.stage { Some(command) } else { None }
    }

    /// What the next word should be, if it is no option.
    pub fn next(&self) -> Operand {
        match self.stage {
            Stage::BeforeCommand => Operand::Command,
            Stage::UnknownCommand => Operand::Other,
            Stage::In(command) => {
                let declared = command.operands.get(self.operand_count).or(command.operands.last());
                let operand = declared.copied().filter(|_| self.operand_count < command.most);
                self.awaited_value.or(operand).unwrap_or(Operand::Other)
            }
        }
    }

    /// Whether `word` names something on the host, if it comes next.
    pub fn is_host_path(&self, word: &Word, is_last_operand: bool) -> bool {
        let Some(command) = self.command() else { return false };
        if word.starts_unquoted(b'-') && self.awaited_value.is_none() {
            let option = word.bytes.split(|byte| *byte == b'=').next().unwrap_or_default();
            return value_of(command, option) == Some(Operand::Host);
        }

        match self.next() {
            Operand::Host => true,
            // As in `/my\ file`.
            Operand::PathOrHost if word.bytes.starts_with(b"/") && word.bytes.ends_with(b"\\") => {
                false
            }
            // In `get` and `put`, the last operand is on the other side from all the rest.
            Operand::PathOrHost => is_last_operand != (command.operands[0] == Operand::Host),
            _ => false,
        }
    }
}

/// What follows the option that is spelt so, if anything does.
fn value_of(command: &Command, spelling: &[u8]) -> Option<Operand> {
    Some(flag_spelt(command, spelling)?.value?.kind)
}

/// The option that a word spells, if it is exactly one option.
fn flag_spelt(command: &Command, spelling: &[u8]) -> Option<Flag> {
    // Of letters that share a dash, as in `-wp`, only the last can await a value.
    if let [b'-', others @ .., letter] = spelling
        && others.iter().all(|it| command.short_flag(*it).is_some_and(|flag| flag.value.is_none()))
        && let Some(flag) = command.short_flag(*letter)
    {
        return Some(flag);
    }
    command.long_flag(spelling.strip_prefix(command.dashes().as_bytes())?)
}
