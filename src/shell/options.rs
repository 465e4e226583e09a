//! The program's own options, which also give its shell completions and man page. Those for opening
//! an image are declared in `commands/opening.rs`, since `mount` takes them too.

use std::borrow::Cow;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::builder::{PossibleValuesParser, ValueParser};
use clap::error::ErrorKind;
use clap::{Arg, ArgAction, ArgMatches, ValueHint, value_parser};
use clap_complete::Shell;

use super::man_page;
use crate::base::allowance::USUAL_SECONDS;
use crate::base::{Cancel, Result, text};
use crate::commands::format_options::OPTION;
use crate::commands::marking::{REPORT, TIME_LIMIT};
use crate::commands::opening::{self, LAYOUT, OFFSET, PARTITION, SAMPLE, SCRATCH, TYPE, WRITE};
use crate::commands::{Args, Flag, Word};
use crate::fs::Sample;
use crate::host;
use crate::runner::parser::Variables;
use crate::runner::{Pace, Script};
use crate::session::{MountOptions, glob};
use crate::view::harmless;
use crate::view::marks::Form;

/// One a line.
const EXAMPLES: &str = "\
fsdive                                  a prompt on a built-in sample; try `lesson tour`
fsdive disk.vdi                         explore an image, read-only
fsdive disk.vdi -c 'get /etc/fstab .'   copy a file out
fsdive -w disk.img -f edit.fsd          change an image from a script
fsdive -k -c check class/*.img          check many images
fsdive -c help                          list the commands";

const WHERE_COMMANDS_GO: &str = "A command goes after -c: fsdive IMAGE -c 'ls -l'";

/// When to use colour.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Color {
    Auto,
    Always,
    Never,
}

/// What the command line says about a run.
pub struct Options {
    pub images: Vec<PathBuf>,
    pub sample: Option<&'static Sample>,
    pub mount: MountOptions,
    /// Some option would make no sense for the sample, so there is no falling back to it.
    pub is_about_an_image: bool,
    /// From `-c` and `-f`, in the order given.
    pub scripts: Vec<Script>,
    pub variables: Variables,
    pub keep_going: bool,
    pub is_atomic: bool,
    pub reports_status: bool,
    pub pace: Pace,
    pub json: bool,
    pub no_host: bool,
    pub no_pager: bool,
    pub color: Color,
    pub report: Option<Form>,
    /// How long each image may take under `--report`.
    pub seconds: u64,
}

impl Options {
    /// Whether the commands are a script, even if they come from a terminal.
    pub fn wants_a_script(&self) -> bool {
        !self.scripts.is_empty() || self.report.is_some() || self.is_atomic || self.reports_status
    }
}

/// What the command line asks for.
pub enum Parsed {
    Run(Options),
    /// Only to print this, as with `--help`.
    Print(Vec<u8>),
    /// It is wrong, and this says how.
    Misuse(String),
}

/// Reads the program's arguments, not counting its name.
pub fn parse<A: Into<OsString>>(arguments: impl IntoIterator<Item = A>) -> Parsed {
    let arguments: Vec<OsString> = arguments.into_iter().map(Into::into).collect();
    if cfg!(windows) && arguments.windows(2).any(is_half_a_quoted_line) {
        return Parsed::Misuse("error: cmd.exe needs double quotes: -c \"ls -l\"".to_owned());
    }
    let parser = definition().no_binary_name(true).bin_name("fsdive");
    let matches = match parser.try_get_matches_from(arguments) {
        Ok(matches) => matches,
        Err(error) if error.use_stderr() => return Parsed::Misuse(complaint(&error)),
        // clap returns the text of --help and --version as an error too.
        Err(help) => return Parsed::Print(help.to_string().into_bytes()),
    };
    interpret(&matches).unwrap_or_else(|error| Parsed::Misuse(error.to_string()))
}

/// cmd.exe knows no single quotes, and passes them on.
fn is_half_a_quoted_line(pair: &[OsString]) -> bool {
    pair[0] == "-c" && pair[1].as_encoded_bytes().starts_with(b"'")
}

/// The shells of Windows leave patterns for each program to expand.
fn expanded(image: &Path) -> Result<Vec<PathBuf>> {
    let word = Word::unquoted(image.as_os_str().as_encoded_bytes());
    if cfg!(windows) && word.has_wildcards() && !image.exists() {
        let matches = glob::host(
            Path::new(""),
            &word.letters(),
            &Arc::new(host::from_variables(Cancel::default())),
        )?;
        if !matches.is_empty() {
            return Ok(matches);
        }
    }
    Ok(vec![image.to_owned()])
}

fn complaint(error: &clap::Error) -> String {
    let mut complaint = harmless(error.to_string().trim_end().as_bytes());
    if error.kind() == ErrorKind::UnknownArgument {
        complaint = format!("{complaint}\n{WHERE_COMMANDS_GO}");
    }
    complaint
}

fn interpret(matches: &ArgMatches) -> Result<Parsed> {
    if let Some(shell) = matches.get_one::<Shell>("completions") {
        let mut script = Vec::new();
        clap_complete::generate(*shell, &mut definition(), "fsdive", &mut script);
        return Ok(Parsed::Print(script));
    }
    if matches.get_flag("man") {
        return Ok(Parsed::Print(man_page::render(definition(), EXAMPLES)?));
    }

    let args = opening_args(matches);
    let mut images = Vec::new();
    for image in matches.get_many::<PathBuf>("image").into_iter().flatten() {
        images.extend(expanded(image)?);
    }
    let has_script = !scripts(matches).is_empty() || matches.contains_id(REPORT.long);
    if images.len() > 1 && !has_script {
        return Ok(Parsed::Misuse(format!(
            "error: several images need -c or -f\n{WHERE_COMMANDS_GO}"
        )));
    }
    let load =
        |path: &PathBuf| opening::load_layout(&host::from_variables(Cancel::default()), path);
    let layout = matches.get_one::<PathBuf>(LAYOUT.long).map(load).transpose()?;
    let report = matches.get_one::<String>(REPORT.long);
    let mut variables = Variables::default();
    for definition in matches.get_raw("define").into_iter().flatten() {
        variables.define(definition.as_encoded_bytes())?;
    }

    Ok(Parsed::Run(Options {
        images,
        sample: opening::sample(&args)?,
        mount: opening::mount_options(&args, layout)?,
        is_about_an_image: opening::flags_for_files_only().iter().any(|flag| args.has(*flag)),
        scripts: scripts(matches),
        variables,
        keep_going: matches.get_flag("keep-going"),
        is_atomic: matches.get_flag("atomic"),
        reports_status: matches.get_flag("status"),
        pace: pace(matches),
        json: matches.get_flag("json"),
        no_host: matches.get_flag("no-host"),
        no_pager: matches.get_flag("no-pager"),
        color: color(matches),
        report: report.map(|name| Form::named(name.as_bytes())).transpose()?,
        seconds: matches.get_one(TIME_LIMIT.long).copied().unwrap_or(USUAL_SECONDS),
    }))
}

/// The options for opening an image, just as `mount` would get them.
fn opening_args(matches: &ArgMatches) -> Args<'static> {
    let mut args = Args::default();
    for flag in opening::FLAGS.iter() {
        if flag.value.is_none() {
            if matches.get_flag(flag.long) {
                args.add_option(*flag, None);
            }
        } else if let Some(values) = matches.get_raw(flag.long) {
            for value in values {
                args.add_option(*flag, Some(Cow::Owned(Word::unquoted(value.as_encoded_bytes()))));
            }
        }
    }
    args
}

/// `-c` and `-f`, in the order given.
fn scripts(matches: &ArgMatches) -> Vec<Script> {
    let mut placed = Vec::new();
    for name in ["command", "file"] {
        let positions = matches.indices_of(name).into_iter().flatten();
        let values = matches.get_raw(name).into_iter().flatten();
        for (position, value) in positions.zip(values) {
            let script = if name == "command" {
                Script::Text(value.as_encoded_bytes().to_vec())
            } else if value == "-" {
                Script::Stdin
            } else {
                Script::File(value.into())
            };
            placed.push((position, script));
        }
    }

    placed.sort_by_key(|(position, _)| *position);
    placed.into_iter().map(|(_, script)| script).collect()
}

fn pace(matches: &ArgMatches) -> Pace {
    if matches.get_flag("step") {
        Pace::Step
    } else if matches.get_flag("echo") {
        Pace::Echo
    } else {
        Pace::Quiet
    }
}

fn color(matches: &ArgMatches) -> Color {
    match matches.get_one::<String>("color").map(String::as_str) {
        Some("always") => Color::Always,
        Some("never") => Color::Never,
        _ => Color::Auto,
    }
}

/// The command line, as clap is told it.
fn definition() -> clap::Command {
    let image = Arg::new("image").value_name("IMAGE").action(ArgAction::Append).help(
        "Read-only unless -w or -s. With several, the script runs on each. Default: a sample",
    );

    clap::Command::new("fsdive")
        .version(env!("CARGO_PKG_VERSION"))
        .about("A shell for looking inside file-system images and changing them")
        .after_help(format!("Examples:\n  {}", EXAMPLES.replace('\n', "\n  ")))
        .args_override_self(true)
        .arg(taking_a_path(image))
        .args(opening::FLAGS.iter().map(opening_option))
        .args(shell_options())
}

/// One of `mount`'s options, for clap. Here options that clash are a misuse of the program.
fn opening_option(flag: &Flag) -> Arg {
    let arg = Arg::new(flag.long).long(flag.long).short(flag.short);
    let mut arg = arg.help(text::capitalised(flag.help));
    if flag.long == WRITE.long {
        arg = arg.conflicts_with(SCRATCH.long);
    } else if flag.long == PARTITION.long {
        arg = arg.conflicts_with(OFFSET.long);
    }

    let Some(value) = flag.value else { return arg.action(ArgAction::SetTrue) };
    // The flag's own help lists its choices.
    let arg = arg.value_name(value.name).hide_possible_values(true);
    if flag.long == SAMPLE.long {
        arg.value_parser(PossibleValuesParser::new(opening::SAMPLE_NAMES.iter()))
            .conflicts_with("image")
            .conflicts_with_all(opening::flags_for_files_only().iter().map(|flag| flag.long))
    } else if flag.long == TYPE.long {
        arg.value_parser(PossibleValuesParser::new(opening::TYPE_NAMES.iter())).ignore_case(true)
    } else if flag.long == LAYOUT.long {
        taking_a_path(arg).conflicts_with(TYPE.long)
    } else if flag.long == PARTITION.long {
        arg.value_parser(ValueParser::os_string())
    } else if flag.long == OPTION.long {
        arg.value_parser(ValueParser::os_string()).action(ArgAction::Append)
    } else if flag.long == opening::DISK.long {
        arg.value_parser(ValueParser::os_string())
    } else {
        arg.value_parser(|word: &str| text::parse_number(word.as_bytes()))
    }
}

/// The options that only the command line has.
fn shell_options() -> [Arg; 16] {
    [
        option("command", "Run this line; may be repeated")
            .short('c')
            .value_name("LINE")
            .action(ArgAction::Append)
            .value_parser(ValueParser::os_string())
            .allow_hyphen_values(true),
        taking_a_path(option("file", "Run this script"))
            .short('f')
            .value_name("SCRIPT")
            .action(ArgAction::Append),
        option("define", "Replace ${NAME} with VALUE; may be repeated")
            .short('D')
            .value_name("NAME=VALUE")
            .action(ArgAction::Append)
            .value_parser(ValueParser::os_string()),
        switch("keep-going", "Go on after a failed command").short('k'),
        switch("atomic", "Change or make no image unless the whole script succeeds")
            .conflicts_with(REPORT.long),
        switch("status", "After each line, print its number and status as JSON")
            .conflicts_with_all(["step", REPORT.long]),
        switch("echo", "Print the prompt and each line before its output").short('x'),
        switch("step", "Like --echo, pausing before each command; b goes back"),
        switch("json", "Print JSON Lines"),
        option(REPORT.long, "Print only the marks that the script's `points` give each image")
            .value_name("FORM")
            .value_parser(Form::NAMES)
            .ignore_case(true),
        option(TIME_LIMIT.long, "What one image may take under --report; default: 10")
            .value_name("SECONDS")
            .value_parser(value_parser!(u64))
            .requires(REPORT.long),
        switch("no-host", "Refuse |, ! and every host path"),
        switch("no-pager", "Do not page long output at the prompt"),
        option("color", "When to use colour")
            .value_name("WHEN")
            .value_parser(["auto", "always", "never"])
            .default_value("auto"),
        option("completions", "Print completions for a shell")
            .value_name("SHELL")
            .value_parser(value_parser!(Shell))
            .hide_possible_values(true)
            .exclusive(true),
        switch("man", "Print the man page").exclusive(true),
    ]
}

fn option(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).help(help)
}

fn switch(name: &'static str, help: &'static str) -> Arg {
    option(name, help).action(ArgAction::SetTrue)
}

fn taking_a_path(arg: Arg) -> Arg {
    arg.value_parser(value_parser!(PathBuf)).value_hint(ValueHint::FilePath)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fs::registry;
    use crate::fs::settings::When;
    use crate::volume::Mode;

    fn options(line: &str) -> Options {
        let Parsed::Run(options) = parse(line.split(' ')) else { panic!("{line} was refused") };
        options
    }

    #[test]
    fn opening_options_reach_the_mount() {
        let Options { images, mount, .. } = options("-wp1 disk -p 0x2 -t EXT4 --superblock 8K");
        assert_eq!(images, [PathBuf::from("disk")]);
        assert!(mount.mode == Mode::Write);
        assert_eq!(mount.partition, Some(crate::session::image::Selector::Number(2)));
        assert_eq!(mount.format.unwrap().name, "ext2");
        let superblock = registry::option_named(b"superblock", When::Opening).unwrap();
        assert_eq!(mount.settings.number(superblock).unwrap(), Some(8192));

        let mount = options("disk --superblock 1 -o bitmap-blocks=1 -o superblock=7").mount;
        assert_eq!(mount.settings.number(superblock).unwrap(), Some(7));
    }

    #[test]
    fn only_some_options_rule_out_the_sample() {
        assert!(options("--offset 512").is_about_an_image);
        assert!(!options("-s --follow-backing").is_about_an_image);
        assert_eq!(options("-s --sample v6").sample.unwrap().name, "v6");
    }

    #[test]
    fn scripts_keep_their_order() {
        let scripts = options("-f a -c pwd -f -").scripts;
        assert_eq!(scripts, [Script::File("a".into()), Script::Text(b"pwd".into()), Script::Stdin]);
    }

    #[test]
    fn clashes_and_bad_values_are_misuse() {
        for line in
            ["-w -s", "-p1 --offset 0", "--sample v6 x", "--sample v6 -p1", "-t x", "--offset=x"]
        {
            assert!(matches!(parse(line.split(' ')), Parsed::Misuse(_)), "{line}");
        }
    }
}
