//! `grep`.

use super::command::{Flag, MANY, Operand};
use super::{Args, Command, Context};
use crate::base::Result;
use crate::session::glob::Pattern;
use crate::tools::text::{self, Binary, Expression, Grep, LONGEST_LINE, Matching, Rule, Wanted};
use crate::view::text::StyledGrep;

pub const COMMANDS: &[Command] = &[GREP];

const RECURSIVE: Flag =
    Flag::new('r', "recursive", "all files under a directory, or under this one");
const CAPITAL_R: Flag = Flag { short: Some('R'), ..RECURSIVE };
const ANY_CASE: Flag = Flag::new('i', "ignore-case", "in either letter case");
const NUMBERS: Flag = Flag::new('n', "line-number", "number the lines");
const FILES: Flag = Flag::new('l', "files-with-matches", "only the paths of files that match");
const OTHER_FILES: Flag = Flag::new('L', "files-without-match", "only the paths of the others");
const COUNT: Flag = Flag::new('c', "count", "only how many lines match");
const QUIET: Flag = Flag::new('q', "quiet", "print nothing");
const INVERT: Flag = Flag::new('v', "invert-match", "the lines that do not match");
const WORDS: Flag = Flag::new('w', "word-regexp", "match whole words");
const LINES: Flag = Flag::new('x', "line-regexp", "match whole lines");
const FIXED: Flag = Flag::new('F', "fixed-strings", "PATTERN is plain text");
const EXTENDED: Flag = Flag::new('E', "extended-regexp", "changes nothing: it is the default");
const PATTERN: Flag =
    Flag::new('e', "regexp", "a pattern; may be repeated").value("PATTERN", Operand::Other);
const MOST: Flag = Flag::new('m', "max-count", "at most N lines from each file").number();
const AS_TEXT: Flag = Flag::new('a', "text", "show the lines of binary files too");
const SKIP_BINARY: Flag = Flag::new('I', "no-binary", "pass over binary files");
const PATHS: Flag = Flag::new('H', "with-filename", "always start a line with its path");
const NO_PATHS: Flag = Flag::new('h', "no-filename", "never do so");
const ONLY: Flag = Flag::new('o', "only-matching", "only what matches, each on a line");
const AFTER: Flag = Flag::new('A', "after-context", "N more lines after each").number();
const BEFORE: Flag = Flag::new('B', "before-context", "N more lines before each").number();
const AROUND: Flag = Flag::new('C', "context", "both").number();
const INCLUDE: Flag =
    Flag::long("include", "only files with such a name").value("GLOB", Operand::Other);
const EXCLUDE: Flag = Flag::long("exclude", "pass over such files; the last rule that fits wins")
    .value("GLOB", Operand::Other);
const EXCLUDE_DIRECTORY: Flag =
    Flag::long("exclude-dir", "pass over such directories").value("GLOB", Operand::Other);

const _: () = assert!(LONGEST_LINE == 64 << 20, "the help below states it");

const GREP: Command = Command::new("grep", "print the lines that match a pattern", &grep)
    .takes("PATTERN PATH…", 0, MANY, &[Operand::Other, Operand::Path])
    .flags(&[
        RECURSIVE,
        CAPITAL_R,
        ANY_CASE,
        NUMBERS,
        FILES,
        OTHER_FILES,
        COUNT,
        QUIET,
        INVERT,
        WORDS,
        LINES,
        FIXED,
        EXTENDED,
        PATTERN,
        MOST,
        AS_TEXT,
        SKIP_BINARY,
        PATHS,
        NO_PATHS,
        ONLY,
        AFTER,
        BEFORE,
        AROUND,
        INCLUDE,
        EXCLUDE,
        EXCLUDE_DIRECTORY,
    ])
    .details(
        "As GNU `grep -E` in your locale, but without back-references. Fails quietly if nothing \
         matches. A match in a binary file is only noted. Symbolic links inside a tree are not \
         followed. A line has at most 64 MiB, and so has the context before one.",
    )
    .example("grep -rn Hello /\ngrep -c 'line|offset' /big/*.txt");

fn grep(cx: &mut Context, args: &Args) -> Result<StyledGrep> {
    let mut patterns: Vec<&[u8]> = args.values(PATTERN).map(|word| &word.bytes[..]).collect();
    let mut words = &args.operands[..];
    if patterns.is_empty() {
        let Some((pattern, rest)) = words.split_first() else { bail!(Invalid, "give a PATTERN") };
        patterns.push(&pattern.bytes);
        words = rest;
    }
    ensure!(!words.is_empty() || args.has(RECURSIVE), Invalid, "give a PATH, or -r to search here");

    let matching = Matching {
        is_literal: args.has(FIXED),
        ignores_case: args.has(ANY_CASE),
        whole_words: args.has(WORDS),
        whole_lines: args.has(LINES),
        characters: cx.characters,
    };
    let wishes = [
        (QUIET, Wanted::Nothing),
        (FILES, Wanted::FilesWithMatches),
        (OTHER_FILES, Wanted::FilesWithout),
        (COUNT, Wanted::Counts),
    ];
    let files = cx.session.files()?;
    let grep = Grep {
        paths: files.paths(words)?,
        context: context(args)?,
        rules: rules(args, files.fs.rules().names.ignores_case()),
        files,
        expression: Expression::new(&patterns, matching)?,
        wanted: args.first_of(wishes).unwrap_or(Wanted::Lines),
        is_recursive: args.has(RECURSIVE),
        is_inverted: args.has(INVERT),
        binary: args
            .first_of([(AS_TEXT, Binary::AsText), (SKIP_BINARY, Binary::Skip)])
            .unwrap_or(Binary::Search),
        most: args.number_of(MOST)?.unwrap_or(u64::MAX),
        characters: cx.characters,
    };
    let with_paths = args.first_of([(NO_PATHS, false), (PATHS, true)]);
    Ok(StyledGrep {
        grep,
        with_paths,
        with_numbers: args.has(NUMBERS),
        only_matches: args.has(ONLY),
    })
}

fn context(args: &Args) -> Result<Option<text::Context>> {
    let around = args.number_of(AROUND)?;
    let (before, after) = (args.number_of(BEFORE)?.or(around), args.number_of(AFTER)?.or(around));
    let context = text::Context { before: before.unwrap_or(0), after: after.unwrap_or(0) };
    Ok(before.or(after).and(Some(context)))
}

fn rules(args: &Args, ignores_case: bool) -> Vec<(Rule, Pattern)> {
    let meanings = [
        (INCLUDE, Rule::Include),
        (EXCLUDE, Rule::Exclude),
        (EXCLUDE_DIRECTORY, Rule::ExcludeDirectory),
    ];
    let mut rules = Vec::new();
    for (name, value) in args.options_with_values() {
        if let Some((_, rule)) = meanings.iter().find(|(flag, _)| flag.long == name) {
            let mut glob = &value.bytes[..];
            if let (Rule::ExcludeDirectory, [name @ .., b'/']) = (rule, glob) {
                glob = name;
            }
            rules.push((*rule, Pattern::from_text(glob, ignores_case)));
        }
    }
    rules
}
