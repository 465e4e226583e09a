//! Copying between the image and the host.

use std::path::Path;
use std::{io, mem};

use super::changing::RECURSIVE;
use super::command::{Flag, MANY, Needs, Operand};
use super::host_files::{GetOptions, Getting, PutOptions};
use super::opening::PARTITION;
use super::{Args, Command, Context, StandardInput, Word};
use crate::base::{About, Error, Found, Result};
use crate::session::image::Selector;
use crate::session::{Files, Follow, ImagePath};
use crate::tools::build::ChosenOwner;
use crate::tools::pack::pack;
use crate::tools::query;
use crate::tools::receive::put_stream;
use crate::tools::tar::ArchivePart;
use crate::tools::unpack::{HostStream, UnpackOptions, unpack};
use crate::view::Stream;

pub const COMMANDS: &[Command] = &[GET, PUT, LCD];

/// In place of an archive's name: the standard input or output.
const STANDARD_STREAM: &[u8] = b"-";
pub(super) const STANDARD_INPUT: [&[u8]; 4] =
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

const WHITEOUTS: Flag = Flag::long("whiteouts", "with --tar: apply it as a container's layer");
const STRIP: Flag =
    Flag::long("strip-components", "with --tar: drop N leading names of each path").number();
const WHOLE: Flag = Flag { help: "HOSTPATH is all the bytes of this partition", ..PARTITION };

const PUT: Command = Command::new("put", "copy in from the host", &put)
    .takes("HOSTPATH… PATH", 1, MANY, &[Operand::Host, Operand::PathOrHost])
    .flags(&[RECURSIVE, OWNER, FROM_TAR, WHITEOUTS, STRIP, WHOLE])
    .needs(Needs::Disk)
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

/// What `--owner` stands for.
pub(super) fn chosen_owner(files: &Files, typed: Option<&[u8]>) -> Result<ChosenOwner> {
    let Some(typed) = typed else { return Ok(ChosenOwner::default()) };
    let chosen = query::owner_named(files, typed)?;
    Ok(ChosenOwner { uid: chosen.uid, gid: chosen.gid, as_root: None })
}

fn put_partition(cx: &mut Context, args: &Args, which: &Word) -> Result<()> {
    let is_plain = [RECURSIVE, OWNER, FROM_TAR].into_iter().all(|flag| !args.has(flag));
    ensure!(is_plain && args.operands.len() == 1, Invalid, "usage: put --partition N HOSTFILE");
    cx.session.image()?.check_editable()?;
    cx.check_not_traced()?;

    let source = open_stream(cx, args.operands[0])?;
    cx.disk_job().fill_partition(&Selector::from_typed(&which.bytes), source)
}

fn put(cx: &mut Context, args: &Args) -> Result<()> {
    let is_for_archive = args.has(WHITEOUTS) || args.has(STRIP);
    ensure!(
        args.has(FROM_TAR) || !is_for_archive,
        Invalid,
        "--whiteouts and --strip-components need --tar"
    );
    if let Some(which) = args.value(WHOLE) {
        return put_partition(cx, args, which);
    }

    let last = args.operands.len() - 1;
    ensure!(last > 0, Invalid, "too few arguments; usage: {}", PUT.synopsis());
    let typed_owner = args.value(OWNER).map(|word| &word.bytes[..]);
    let owner = chosen_owner(&cx.session.changeable_files()?, typed_owner)?;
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
    let strip = usize::try_from(args.number_of(STRIP)?.unwrap_or(0)).unwrap_or(usize::MAX);
    let options = UnpackOptions { owner, strip, is_layer: args.has(WHITEOUTS) };
    unpack(&files, source, &target, options, &lookup, &mut cx.printer)
}

/// Whether a host path stands for a file that this program was given open, such as a pipe.
fn names_a_descriptor(path: &[u8]) -> bool {
    path == b"/dev/stdin" || path.starts_with(b"/dev/fd/") || path.starts_with(b"/proc/self/fd/")
}

pub(super) fn open_stream(cx: &mut Context, word: &Word) -> Result<HostStream> {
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
