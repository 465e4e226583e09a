//! What `help`, HELP.md and the man page say, all taken from the table of commands.

use super::FAMILIES;
use super::command::{Command, Flag};
use crate::base::text;
use crate::view::shell::{CommandHelp, FamilyHelp, Grammar, Manual, OptionHelp};

const INTRODUCTION: &str = include_str!("manual-introduction.md");

/// Describes one command.
pub fn describe(command: &Command) -> CommandHelp {
    let description = format!("{}. {}", text::capitalised(command.summary), command.details);

    // Of an option's several spellings, only the first is shown.
    let mut flags = command.flags.to_vec();
    flags.dedup_by_key(|flag| flag.help);

    CommandHelp {
        name: command.name,
        synopsis: command.synopsis(),
        summary: command.summary,
        description: description.trim_end().to_owned(),
        options: flags.iter().map(|flag| describe_option(command, flag)).collect(),
        example: command.example,
    }
}

fn describe_option(command: &Command, flag: &Flag) -> OptionHelp {
    let mut spelling = command.long_spelling(flag);
    if let Some(letter) = flag.short {
        spelling = format!("-{letter}, {spelling}");
    }
    if let Some(value) = flag.value {
        spelling = format!("{spelling} {}", value.name);
    }
    OptionHelp { spelling, meaning: flag.help }
}

/// Describes every command, family by family.
pub fn families() -> Vec<FamilyHelp> {
    let mut described = Vec::new();
    for family in FAMILIES.iter() {
        described.push(FamilyHelp {
            title: family.title,
            introduction: family.introduction,
            commands: family.commands.iter().map(describe).collect(),
        });
    }
    described
}

/// The family with this title, in any letter case.
pub fn family_named(name: &[u8]) -> Option<FamilyHelp> {
    families().into_iter().find(|family| family.title.as_bytes().eq_ignore_ascii_case(name))
}

/// The rows of the manual's table under "Lines", without their Markdown.
pub fn grammar() -> Grammar {
    let section = INTRODUCTION.lines().skip_while(|line| *line != "## Lines").skip(1);
    let mut forms = Vec::new();
    for line in section.take_while(|line| !line.starts_with("## ")) {
        let row = line.strip_prefix("| `").and_then(|row| row.strip_suffix(" |"));
        if let Some((form, meaning)) = row.and_then(|row| row.split_once(" | ")) {
            let plain = |text: &str| text.replace("\\|", "|").replace("**", "");
            forms.push((plain(form).replace('`', ""), plain(meaning)));
        }
    }
    Grammar(forms)
}

/// The contents of HELP.md.
pub fn manual() -> Manual {
    Manual { introduction: INTRODUCTION, families: families() }
}
