//! The program's own options, which also give its shell completions and man page.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, ValueParser};
use clap::{Arg, ArgAction, ArgMatches, ValueHint, value_parser};
use clap_complete::Shell;
use clap_mangen::roff::{Roff, bold, roman};

use crate::base::text;
use crate::commands::FAMILIES;
use crate::fs::registry::{self, FORMATS, OpenOptions};
use crate::session::MountOptions;
use crate::session::samples::{self, SAMPLES, Sample};
use crate::volume::Mode;

const EXAMPLES: &str = "\
Examples:
  fsdive                                  a prompt on a built-in sample; try `lesson tour`
  fsdive disk.vdi                         explore an image, read-only
  fsdive disk.vdi -c 'get /etc/fstab .'   copy a file out
  fsdive -w disk.img -f edit.fsd          change an image from a script
  fsdive -c help                          list the commands";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Color {
    Auto,
    Always,
    Never,
}

pub enum Script {
    Text(Vec<u8>),
    File(PathBuf),
    Stdin,
}

pub struct Options {
    pub image: Option<PathBuf>,
    pub sample: Option<&'static Sample>,
    pub mount: MountOptions,
    /// Some option would make no sense for the sample, so there is no falling back to it.
    pub is_about_an_image: bool,
    pub scripts: Vec<Script>,
    pub keep_going: bool,
    pub echo: bool,
    pub step: bool,
    pub json: bool,
    pub no_host: bool,
    pub color: Color,
}

pub enum Parsed {
    Run(Options),
    Print(Vec<u8>),
    Misuse(String),
}

fn definition() -> clap::Command {
    let option = |name: &'static str, help: &'static str| Arg::new(name).long(name).help(help);
    let switch = |name, help| option(name, help).action(ArgAction::SetTrue);
    let number = |name, help| {
        option(name, help).value_name("N").value_parser(|word: &str| {
            text::parse_number(word.as_bytes()).map_err(|error| error.to_string())
        })
    };
    let types = FORMATS.iter().flat_map(|format| {
        let varieties =
            format.varieties.iter().map(|name| clap::builder::PossibleValue::new(name).hide(true));
        [format.name.into()].into_iter().chain(varieties)
    });
    let path = |arg: Arg| arg.value_parser(value_parser!(PathBuf)).value_hint(ValueHint::FilePath);
    clap::Command::new("fsdive")
        .version(env!("CARGO_PKG_VERSION"))
        .about("A shell for looking inside file-system images and changing them")
        .after_help(EXAMPLES)
        .args_override_self(true)
        .args([
            path(
                Arg::new("image")
                    .value_name("IMAGE")
                    .help("The image; read-only unless -w or -s. Default: a built-in sample"),
            ),
            option("sample", "A built-in sample, in scratch mode")
                .value_name("NAME")
                .value_parser(SAMPLES.each_ref().map(|sample| sample.name))
                .conflicts_with_all([
                    "image",
                    "write",
                    "partition",
                    "offset",
                    "type",
                    "superblock",
                    "bitmap-blocks",
                ]),
            switch("write", "Changes go to the image").short('w').conflicts_with("scratch"),
            switch("scratch", "Changes are held aside, and dropped unless saved").short('s'),
            number("partition", "Which partition, numbered as Linux does")
                .short('p')
                .conflicts_with("offset"),
            number("offset", "Where the file system starts").value_name("BYTES"),
            option("type", "Force the format")
                .short('t')
                .value_name("TYPE")
                .value_parser(PossibleValuesParser::new(types))
                .ignore_case(true),
            number("superblock", "Read ext from the backup superblock in block N"),
            number("bitmap-blocks", "The layout of an ifile disk: 1 or 2048"),
            switch("follow-backing", "Allow a backing file outside the image's folder"),
            option("command", "Run this line; may be repeated")
                .short('c')
                .value_name("LINE")
                .action(ArgAction::Append)
                .value_parser(ValueParser::os_string())
                .allow_hyphen_values(true),
            path(
                option("file", "Run this script")
                    .short('f')
                    .value_name("SCRIPT")
                    .action(ArgAction::Append),
            ),
            switch("keep-going", "Go on after a failed command").short('k'),
            switch("echo", "Print the prompt and each line before its output").short('x'),
            switch("step", "Like --echo, waiting for Enter before each command"),
            switch("json", "Print JSON Lines"),
            switch("no-host", "Refuse |, ! and every host path"),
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
        ])
}

fn man_page() -> std::io::Result<Vec<u8>> {
    let (man, mut page) = (clap_mangen::Man::new(definition()), Vec::new());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_options_section(&mut page)?;
    let mut roff = Roff::new();
    roff.control("SH", ["COMMANDS"]);
    for family in &FAMILIES {
        roff.control("SS", [family.title]);
        for command in family.commands() {
            roff.control("TP", [])
                .text([bold(command.synopsis())])
                .text([roman(command.description())]);
            command.options().for_each(|(spelling, help)| {
                roff.control("br", []).text([bold(spelling), roman(format!(": {help}"))]);
            });
        }
    }
    roff.control("SH", ["EXAMPLES"]).control("nf", []);
    EXAMPLES.lines().skip(1).for_each(|line| {
        roff.text([roman(line.trim_start())]);
    });
    roff.control("fi", [])
        .control("SH", ["SEE ALSO"])
        .text([bold("fsdive -c 'help --manual'"), roman(" prints the whole manual.")]);
    roff.to_writer(&mut page).map(|()| page)
}

/// `-c` and `-f`, in the order given.
fn scripts(matches: &ArgMatches) -> Vec<Script> {
    let positions = |name| matches.indices_of(name).into_iter().flatten();
    let texts = matches
        .get_many::<OsString>("command")
        .into_iter()
        .flatten()
        .map(|text| Script::Text(text.as_encoded_bytes().to_vec()));
    let files = matches.get_many::<PathBuf>("file").into_iter().flatten();
    let files =
        files.map(
            |path| if path.as_os_str() == "-" { Script::Stdin } else { Script::File(path.clone()) },
        );
    let mut all: Vec<(usize, Script)> =
        positions("command").zip(texts).chain(positions("file").zip(files)).collect();
    all.sort_by_key(|(position, _)| *position);
    all.into_iter().map(|(_, script)| script).collect()
}

pub fn parse(arguments: Vec<OsString>) -> Parsed {
    let matches = match definition()
        .no_binary_name(true)
        .bin_name("fsdive")
        .try_get_matches_from(arguments)
    {
        Ok(matches) => matches,
        Err(error) if error.use_stderr() => {
            let mut complaint = crate::view::harmless(error.to_string().trim_end().as_bytes());
            if error.kind() == clap::error::ErrorKind::UnknownArgument {
                complaint += "\nA command goes after -c: fsdive IMAGE -c 'ls -l'";
            }
            return Parsed::Misuse(complaint);
        }
        Err(help) => return Parsed::Print(help.to_string().into_bytes()),
    };
    if let Some(shell) = matches.get_one::<Shell>("completions") {
        let mut script = Vec::new();
        clap_complete::generate(*shell, &mut definition(), "fsdive", &mut script);
        return Parsed::Print(script);
    }
    let (has, number) =
        (|name| matches.get_flag(name), |name| matches.get_one::<u64>(name).copied());
    let word = |name| matches.get_one::<String>(name).map(String::as_bytes);
    if has("man") {
        return man_page().map_or_else(|error| Parsed::Misuse(error.to_string()), Parsed::Print);
    }
    let mount = MountOptions {
        mode: if has("write") {
            Mode::Write
        } else if has("scratch") {
            Mode::Scratch
        } else {
            Mode::ReadOnly
        },
        partition: number("partition"),
        offset: number("offset"),
        format: word("type").and_then(|name| registry::by_name(name).ok()),
        follow_backing: has("follow-backing"),
        open: OpenOptions {
            superblock: number("superblock"),
            bitmap_blocks: number("bitmap-blocks"),
            again: false,
        },
    };
    Parsed::Run(Options {
        image: matches.get_one::<PathBuf>("image").cloned(),
        sample: word("sample").and_then(|name| samples::by_name(name).ok()),
        mount,
        is_about_an_image: has("write")
            || ["partition", "offset", "type", "superblock", "bitmap-blocks"]
                .iter()
                .any(|name| matches.contains_id(name)),
        scripts: scripts(&matches),
        keep_going: has("keep-going"),
        echo: has("echo"),
        step: has("step"),
        json: has("json"),
        no_host: has("no-host"),
        color: match word("color") {
            Some(b"always") => Color::Always,
            Some(b"never") => Color::Never,
            _ => Color::Auto,
        },
    })
}
