//! The options for opening an image. [`FLAGS`] declares them and [`mount_options`] reads them, for
//! the program's command line, for `mount`, and for `mkfs` when it opens what it has made.

use std::io::Read;
use std::path::Path;
use std::sync::LazyLock;

use super::args::Args;
use super::context::Context;
use super::flag::{Flag, Operand};
use super::format_options;
use crate::base::{About, Environment, Result};
use crate::fs::settings::When;
use crate::fs::{Format, Sample, declared, registry};
use crate::session::MountOptions;
use crate::session::image::Selector;
use crate::volume::Mode;

pub static TYPE_NAMES: LazyLock<Vec<&str>> = LazyLock::new(registry::type_names);
pub static SAMPLE_NAMES: LazyLock<Vec<&str>> = LazyLock::new(registry::sample_names);

pub const WRITE: Flag = Flag::new('w', "write", "changes go to the image");
pub const SCRATCH: Flag =
    Flag::new('s', "scratch", "changes are held aside, and dropped unless saved");
pub const PARTITION: Flag = Flag::new(
    'p',
    "partition",
    "a partition's number or GPT name, a label, or a volume as vg0/root",
)
.value("N|NAME", Operand::Partition);
pub const OFFSET: Flag =
    Flag::long("offset", "where the file system starts").value("BYTES", Operand::Other);
pub const LAYOUT: Flag =
    Flag::long("layout", "read it as this TOML file describes it; see `help layout`")
        .value("FILE", Operand::Host);
pub const DISK: Flag =
    Flag::long("disk", "which disk of an OVA or tar archive").value("N|NAME", Operand::Other);
const FOLLOW_BACKING: Flag =
    Flag::long("follow-backing", "allow a backing file or extent outside the image's folder");
const IGNORE_CHECKSUMS: Flag =
    Flag::long("ignore-checksums", "read on past bad checksums, with a notice; not with -w");

pub static SAMPLE: LazyLock<Flag> = LazyLock::new(|| {
    let help = format!("a built-in sample, in scratch mode: {}", one_of(&SAMPLE_NAMES));
    Flag::long("sample", help.leak()).value("NAME", Operand::Choice(&SAMPLE_NAMES))
});

pub static TYPE: LazyLock<Flag> = LazyLock::new(|| {
    let help = format!("force {}; default: by content", one_of(&TYPE_NAMES));
    Flag::new('t', "type", help.leak()).value("TYPE", Operand::Choice(&TYPE_NAMES))
});

static FORMAT_FLAGS: LazyLock<Vec<Flag>> = LazyLock::new(|| format_options::flags(When::Opening));

/// Every option for opening an image.
pub static FLAGS: LazyLock<Vec<Flag>> = LazyLock::new(|| {
    let mut flags = vec![*SAMPLE, WRITE, SCRATCH, PARTITION, OFFSET, *TYPE, LAYOUT];
    flags.extend(FORMAT_FLAGS.iter());
    flags.extend([DISK, FOLLOW_BACKING, IGNORE_CHECKSUMS]);
    flags
});

/// Those that make sense only for an image file, and not for a sample.
pub fn flags_for_files_only() -> Vec<Flag> {
    let mut flags = vec![WRITE, PARTITION, OFFSET, *TYPE, LAYOUT];
    flags.extend(FORMAT_FLAGS.iter());
    flags.push(DISK);
    flags
}

/// The sample that the arguments ask for, if any.
pub fn sample(args: &Args) -> Result<Option<&'static Sample>> {
    args.value(*SAMPLE).map(|name| registry::sample_named(&name.bytes)).transpose()
}

/// Up to one byte more than `most` of a host's file, which is enough to tell that it is too long.
pub fn read_start(environment: &Environment, path: &Path, most: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let stream = environment.host.open_stream(path, &environment.cancel).about(path)?;
    let outcome = stream.take(most + 1).read_to_end(&mut bytes);
    environment.cancel.check()?;
    outcome.about(path).and(Ok(bytes))
}

/// The format that the layout file at `path` describes.
pub fn load_layout(environment: &Environment, path: &Path) -> Result<&'static Format> {
    declared::load(&read_start(environment, path, declared::LONGEST_LAYOUT)?).about(path)
}

impl Context {
    /// The format that `--layout` describes, if that was given.
    pub(super) fn layout(&self, args: &Args) -> Result<Option<&'static Format>> {
        let load = |word| load_layout(&self.session.environment, &self.host_path(word)?);
        args.value(LAYOUT).map(load).transpose()
    }
}

/// How the arguments ask for an image to be opened. `layout` is what their `--layout` describes.
pub fn mount_options(args: &Args, layout: Option<&'static Format>) -> Result<MountOptions> {
    let mut settings = format_options::settings(args, When::Opening)?;
    settings.ignore_checksums = args.has(IGNORE_CHECKSUMS);

    ensure!(layout.is_none() || !args.has(*TYPE), Invalid, "give either -t or --layout");
    let named = args.value(*TYPE).map(|name| registry::by_name(&name.bytes)).transpose()?;

    Ok(MountOptions {
        mode: mode(args)?,
        partition: args.value(PARTITION).map(|word| Selector::from_typed(&word.bytes)),
        offset: args.number_of(OFFSET)?,
        format: named.or(layout),
        disk: args.value(DISK).map(|disk| disk.bytes.to_vec()),
        follow_backing: args.has(FOLLOW_BACKING),
        settings,
    })
}

fn mode(args: &Args) -> Result<Mode> {
    if args.has(WRITE) {
        ensure!(!args.has(SCRATCH), Invalid, "give either -w or -s");
        Ok(Mode::Write)
    } else if args.has(SCRATCH) {
        Ok(Mode::Scratch)
    } else {
        Ok(Mode::ReadOnly)
    }
}

/// Names as a choice in prose: "a, b or c".
pub fn one_of(names: &[&str]) -> String {
    match names {
        [others @ .., last] if !others.is_empty() => format!("{} or {last}", others.join(", ")),
        _ => names.concat(),
    }
}
