//! Copying between the image and the host.

use std::path::Path;
use std::{io, mem};

use super::changing::RECURSIVE;
use super::command::{Flag, MANY, Needs, Operand};
use super::host_files::{GetOptions, Getting, PutOptions};
use super::{Args, Command, Context, StandardInput, Word};
use crate::base::{About, Error, Found, Result};
use crate::session::{Follow, ImagePath};
use crate::tools::build::ChosenOwner;
use crate::tools::pack::pack;
use crate::tools::query;
use crate::tools::receive::put_stream;
use crate::tools::tar::ArchivePart;
use crate::tools::unpack::{HostStream, unpack};
use crate::view::Stream;

pub const COMMANDS: &[Command] = &[GET, PUT, LCD];

/// In place of an archive's name: the standard input or output.
const STANDARD_STREAM: &[u8] = b"-";
const STANDARD_INPUT: [&[u8]; 4] =
    [STANDARD_STREAM, b"/dev/stdin", b"/dev/fd/0", b"/proc/self/fd/0"];

const TO_TAR: Flag = Flag::long("tar", "write a tar archive to HOSTPATH, or with - to the output");
const DELETED: Flag = Flag::long("deleted", "copy a deleted file or tree; `deleted` lists them");
const PRESERVE_ALL: Flag =
    Flag::long("preserve-all", "restore owners, set-id bits, attributes, ACLs and special files");

const GET: Command = Command::new("get", "copy out to the host", &get)
    .takes("PATH… [HOSTPATH]", 1, MANY, &[Operand::Path, Operand::PathOrHost])
    .flags(&[RECURSIVE, PRESERVE_ALL, TO_TAR, DELETED])
    .irreversible()
    .details(
        "As `cp -a` does: into HOSTPATH if it is a directory, and otherwise under that name. One \
         PATH alone goes into the host's current directory. The contents of `/` or `DIR/.` go \
         straight into it. Keeps holes, links, modes and times, and never writes outside \
         HOSTPATH. An entry that is damaged, encrypted or unsafely named is reported and skipped, \
         and the command fails at the end. `--tar` takes whole trees, and keeps owners, devices, \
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
    }
    if args.has(TO_TAR) {
        return get_tar(cx, args);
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

    let options =
        GetOptions { recursive: args.has(RECURSIVE), preserve_all: args.has(PRESERVE_ALL) };
    copy_out(cx, &sources, &target, Getting::Files(options))?;
    Ok(None)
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
    let sources = files.paths(&args.operands[..last])?;

    if args.operands[last].bytes == STANDARD_STREAM {
        ensure!(
            cx.printer.out.terminal.is_none(),
            Invalid,
            "an archive is not written to a terminal; name a host file, or pipe it to a command"
        );
        return Ok(Some(Stream::new(move |sink| pack(&files, &sources, sink))));
    }

    let target = cx.host_path(args.operands[last])?;
    copy_out(cx, &sources, &target, Getting::Archive)?;
    Ok(None)
}

const FROM_TAR: Flag =
    Flag::long("tar", "unpack the tar archive HOSTPATH, or with - the standard input");
const OWNER: Flag =
    Flag::long("owner", "give every copy this owner").value("UID:GID", Operand::Other);

const PUT: Command = Command::new("put", "copy in from the host", &put)
    .takes("HOSTPATH… PATH", 2, MANY, &[Operand::Host, Operand::PathOrHost])
    .flags(&[RECURSIVE, OWNER, FROM_TAR])
    .needs(Needs::Changes)
    .details(
        "The reverse of `get`, and it keeps owners, extended attributes and ACLs too. Contents \
         that the format cannot hold are an error, and then nothing is copied. An owner that it \
         cannot hold is noted once and stored as 0, and such an attribute is noted once and left \
         out. With `--owner`, existing directories keep their owner and mode. `--tar` also takes \
         gzip, xz and zstd, and never writes outside PATH; an archive that is cut short or corrupt \
         changes nothing. /dev/stdin and /dev/fd/N give the bytes of that pipe.",
    )
    .example(
        "get -r /docs notes; put -r --owner 0:0 notes /\n\
         get --tar /docs docs.tar; put --tar docs.tar /copy",
    );

fn put(cx: &mut Context, args: &Args) -> Result<()> {
    let last = args.operands.len() - 1;
    let mut owner = ChosenOwner::default();
    if let Some(word) = args.value(OWNER) {
        let chosen = query::owner_named(&cx.session.files()?, &word.bytes)?;
        owner = ChosenOwner { uid: chosen.uid, gid: chosen.gid };
    }
    if args.has(FROM_TAR) {
        return put_tar(cx, args, owner);
    }

    // These are symbolic links, but nobody wants a copy of the link.
    if let Some(pipe) = args.operands[..last].iter().find(|word| names_a_descriptor(&word.bytes)) {
        ensure!(last == 1, Invalid, "{} must be the only source", pipe.as_path());
        let source = open_stream(cx, pipe)?;
        let files = cx.session.files()?;
        let (name, target) = (pipe.as_path(), files.path(args.operands[last])?);
        return put_stream(&files, source, name.last_name(), &target, owner, &mut cx.printer);
    }

    let mut sources = Vec::new();
    for word in &args.operands[..last] {
        sources.extend(cx.host_paths(word)?);
    }

    let files = cx.session.files()?;
    let target = files.path(args.operands[last])?;
    let options = PutOptions { recursive: args.has(RECURSIVE), owner };
    cx.host_files.put(&files, &sources, &target, options, &mut cx.printer)
}

fn put_tar(cx: &mut Context, args: &Args, owner: ChosenOwner) -> Result<()> {
    let [archive, target] = args.operands[..] else {
        bail!(Invalid, "--tar takes one archive, and the directory to unpack it into")
    };
    let source = open_stream(cx, archive)?;
    let files = cx.session.files()?;
    let target = files.path(target)?;

    // An ACL may name its users and groups.
    let lookup = |name: &[u8]| query::owner_named(&files, name);
    unpack(&files, source, &target, owner, &lookup, &mut cx.printer)
}

/// Whether a host path stands for a file that this program was given open, such as a pipe.
fn names_a_descriptor(path: &[u8]) -> bool {
    path == b"/dev/stdin" || path.starts_with(b"/dev/fd/") || path.starts_with(b"/proc/self/fd/")
}

fn open_stream(cx: &mut Context, word: &Word) -> Result<HostStream> {
    if !STANDARD_INPUT.contains(&&word.bytes[..]) {
        let path = cx.host_path(word)?;
        let bytes = cx.open_on_host(&path)?;
        return Ok(HostStream { bytes, name: (&path).into() });
    }

    cx.check_host_allowed()?;
    let refusal = match &mut cx.input {
        StandardInput::Terminal => {
            "is a terminal, and an archive is not read from one, nor is a file"
        }
        StandardInput::Script => "holds the script; give the commands with -c or -f instead",
        StandardInput::Used => "has been read already",
        StandardInput::Unread(unread) => {
            let bytes = mem::replace(unread, Box::new(io::empty()));
            cx.input = StandardInput::Used;
            return Ok(HostStream { bytes, name: "the standard input".into() });
        }
    };
    bail!(Invalid, "the standard input {refusal}")
}

const LCD: Command = Command::new("lcd", "change the current directory on the host", &lcd)
    .takes("[HOSTDIR]", 0, 1, &[Operand::Host])
    .needs(Needs::Nothing)
    .details("Host paths and host commands start from there. With no HOSTDIR, go to your home.")
    .example("! mkdir out\nlcd out; get /hello.txt .");

fn lcd(cx: &mut Context, args: &Args) -> Result<()> {
    let path = cx.host_path(args.operand(0).unwrap_or(&Word::unquoted(b"~")))?;
    let host = &cx.session.environment.host;
    ensure!(
        host.look_at(&path).about(&path)? == Found::Directory,
        Error::NotADirectory.about(&path)
    );
    cx.host_directory = Some(host.absolute_path(&path).about(&path)?);
    Ok(())
}
