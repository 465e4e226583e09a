//! `get`: copying out to the host.

use std::path::Path;

use super::{FOLLOW, STANDARD_STREAM, is_bare_dash};
use crate::base::{Observer, Result};
use crate::commands::changing::RECURSIVE;
use crate::commands::command::{Flag, MANY, Operand};
use crate::commands::host_files::{GetOptions, Getting};
use crate::commands::reading::following;
use crate::commands::{Args, Command, Context, Word};
use crate::session::{Follow, ImagePath};
use crate::tools::pack::{Reading, pack};
use crate::tools::tar::ArchivePart;
use crate::view::Stream;

const TO_TAR: Flag = Flag::long("tar", "write a tar archive to HOSTPATH, or with - to the output");
const DELETED: Flag = Flag::long("deleted", "copy a deleted file or tree; `deleted` lists them");
const PRESERVE_ALL: Flag =
    Flag::long("preserve-all", "restore owners, set-id bits, attributes, ACLs and special files");
const PARTIAL: Flag =
    Flag::long("partial", "keep what can be read of a damaged file, with zeros in the gaps");

pub const GET: Command = Command::new("get", "copy out to the host", &get)
    .takes("PATH… [HOSTPATH]", 1, MANY, &[Operand::Path, Operand::PathOrHost])
    .flags(&[RECURSIVE, FOLLOW, PARTIAL, PRESERVE_ALL, TO_TAR, DELETED])
    .irreversible()
    .details(
        "As `cp -a` does: into HOSTPATH if it is a directory, and otherwise under that name. One \
         PATH alone goes into the host's current directory. The contents of `/` or `DIR/.` go \
         straight into it. Keeps holes, links, modes and times, and never writes outside \
         HOSTPATH. An entry that is damaged, encrypted or unsafely named is reported and skipped, \
         and the command fails at the end. It does so too if `--partial` names a gap. `--tar` takes whole trees, and keeps owners, devices, \
         extended attributes and ACLs too, without root. `--deleted` never gives a file that is \
         lost, and warns of one that is guessed.",
    )
    .example(
        "get /readme.txt\nget -r / everything\nget --tar /docs docs.tar\nget --deleted /secret.txt",
    );

fn get(cx: &mut Context, args: &Args) -> Result<Option<Stream<ArchivePart>>> {
    if args.has(DELETED) {
        ensure!(
            !args.has(TO_TAR) && !args.has(PRESERVE_ALL),
            Invalid,
            "--deleted goes with neither --tar nor --preserve-all; `undelete` it with -s first"
        );
        ensure!(
            !args.has(FOLLOW) && !args.has(PARTIAL),
            Invalid,
            "--deleted goes with neither -L nor --partial"
        );
    }
    if args.has(TO_TAR) {
        return get_tar(cx, args);
    }

    if let [_, .., last] = args.operands[..]
        && is_bare_dash(last)
    {
        cx.printer.note("this makes a host file named -; `cat` prints a file".to_owned().into());
    }

    let (sources, target) = match &args.operands[..] {
        [sources @ .., last] if !sources.is_empty() => (sources, cx.host_path(last)?),
        alone => (alone, cx.host_path(&Word::unquoted(b"."))?),
    };
    let files = cx.session.files()?;
    if args.has(DELETED) {
        let sources: Vec<_> = sources.iter().map(|word| word.as_path()).collect();
        copy_out(cx, &sources, &target, Getting::Deleted)?;
        return Ok(None);
    }
    if let [source, last] = args.operands[..] {
        confirm_two_paths(cx, source, last, &target)?;
    }
    let sources = files.paths(sources)?;

    let options = GetOptions {
        recursive: args.has(RECURSIVE),
        preserve_all: args.has(PRESERVE_ALL),
        reading: reading(args),
    };
    copy_out(cx, &sources, &target, Getting::Files(options))?;
    Ok(None)
}

fn reading(args: &Args) -> Reading {
    Reading { follow: following(args), is_partial: args.has(PARTIAL) }
}

fn copy_out(
    cx: &mut Context,
    sources: &[ImagePath],
    target: &Path,
    getting: Getting,
) -> Result<()> {
    let files = cx.session.files()?;
    cx.host_files.get(&files, cx.session.image()?, sources, target, getting, &mut cx.printer)
}

/// `get A B` may be meant as two sources, and would then overwrite the host's B. At the prompt, asks.
fn confirm_two_paths(cx: &mut Context, source: &Word, last: &Word, target: &Path) -> Result<()> {
    let (source, last) = (source.as_path(), last.as_path());
    let files = cx.session.files()?;
    let is_renaming = last.text.starts_with(b"/") || source.last_name() != last.last_name();
    if cx.keyboard.is_some()
        && is_renaming
        && cx.session.environment.host.is_file(target)
        && files.resolve(&last, Follow::No).is_ok()
    {
        let question = format!(
            "{last} is in the image too, but as the last path it is the host's file. Overwrite that?"
        );
        ensure!(
            cx.confirm(&question)?,
            Invalid,
            "nothing was copied; to copy both, end with a host directory, such as ."
        );
    }
    Ok(())
}

/// Returns the archive if it is to be the command's output.
fn get_tar(cx: &mut Context, args: &Args) -> Result<Option<Stream<ArchivePart>>> {
    let last = args.operands.len() - 1;
    ensure!(last > 0, Invalid, "--tar needs a host file after the paths, or - for the output");
    let files = cx.session.files()?;
    let (sources, reading) = (files.paths(&args.operands[..last])?, reading(args));

    if args.operands[last].bytes == STANDARD_STREAM {
        ensure!(
            cx.printer.out.terminal.is_none(),
            Invalid,
            "an archive is not written to a terminal; name a host file, or pipe it to a command"
        );
        return Ok(Some(Stream::new(move |sink| pack(&files, &sources, reading, sink))));
    }

    let target = cx.host_path(args.operands[last])?;
    copy_out(cx, &sources, &target, Getting::Archive(reading))?;
    Ok(None)
}
