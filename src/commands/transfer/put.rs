//! `put`: copying in from the host.

use std::{io, mem};

use super::{FOLLOW, STANDARD_INPUT, STANDARD_STREAM, is_bare_dash};
use crate::base::Result;
use crate::commands::changing::RECURSIVE;
use crate::commands::command::{Flag, MANY, Needs, Operand};
use crate::commands::host_files::PutOptions;
use crate::commands::mode::new_mode;
use crate::commands::opening::PARTITION;
use crate::commands::reading::following;
use crate::commands::{Args, Command, Context, StandardInput, Word};
use crate::session::image::Selector;
use crate::session::{Files, ImagePath};
use crate::tools::build::{ChosenOwner, is_container};
use crate::tools::query;
use crate::tools::receive::put_stream;
use crate::tools::unpack::{HostStream, UnpackOptions, unpack};

const FROM_TAR: Flag =
    Flag::long("tar", "unpack the tar archive HOSTPATH, or with - the standard input");
const OWNER: Flag =
    Flag::long("owner", "give every copy this owner").value("UID:GID", Operand::Other);
const KEEP: Flag = Flag::long(
    "keep",
    "what is replaced keeps its owner and mode; -m and --owner are for the rest",
);
const MODE: Flag = Flag::new('m', "mode", "give every regular file this mode; u+x starts from 000")
    .value("MODE", Operand::Other);
const PARENTS: Flag =
    Flag::new('D', "parents", "make the directories that lead to PATH, and PATH if it ends in /");

const WHITEOUTS: Flag = Flag::long("whiteouts", "with --tar: apply it as a container's layer");
const STRIP: Flag =
    Flag::long("strip-components", "with --tar: drop N leading names of each path").number();
const WHOLE: Flag = Flag { help: "HOSTPATH is all the bytes of this partition", ..PARTITION };

pub const PUT: Command = Command::new("put", "copy in from the host", &put)
    .takes("HOSTPATH… PATH", 1, MANY, &[Operand::Host, Operand::PathOrHost])
    .flags(&[RECURSIVE, OWNER, MODE, KEEP, PARENTS, FOLLOW, FROM_TAR, WHITEOUTS, STRIP, WHOLE])
    .needs(Needs::Disk)
    .details(
        "The reverse of `get`, and it keeps owners, extended attributes and ACLs too. Contents \
         that the format cannot hold are an error, and then nothing is copied. An owner that it \
         cannot hold is noted once and stored as 0, and such an attribute is noted once and left \
         out. With `--owner`, existing directories keep their owner and mode. `--tar` also takes \
         gzip, xz and zstd, and never writes outside PATH; an archive that is cut short or corrupt \
         changes nothing. A HOSTPATH of - is the standard input, and /dev/fd/N that pipe.",
    )
    .example(
        "get -r /docs notes; put -r --owner 0:0 notes /\n\
         get /hello.txt; put -D -m 755 hello.txt /usr/bin/hello\n\
         get --tar /docs docs.tar; put --tar docs.tar /copy",
    );

/// What `--owner` stands for.
pub fn chosen_owner(files: &Files, typed: Option<&[u8]>) -> Result<ChosenOwner> {
    let Some(typed) = typed else { return Ok(ChosenOwner::default()) };
    let chosen = query::owner_named(files, typed)?;
    Ok(ChosenOwner { uid: chosen.uid, gid: chosen.gid, ..ChosenOwner::default() })
}

fn put_partition(cx: &mut Context, args: &Args, which: &Word) -> Result<()> {
    let is_plain =
        [RECURSIVE, OWNER, MODE, KEEP, PARENTS, FROM_TAR].iter().all(|flag| !args.has(*flag));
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
    let files = cx.session.changeable_files()?;
    let owner = ChosenOwner {
        mode: args.value(MODE).map(|word| new_mode(word, 0)).transpose()?,
        keeps_old: args.has(KEEP),
        ..chosen_owner(&files, args.value(OWNER).map(|word| &word.bytes[..]))?
    };
    let target = files.path(args.operands[last])?;
    if args.has(FROM_TAR) {
        return put_tar(cx, args, &target, owner);
    }

    if let Some(pipe) = args.operands[..last].iter().find(|word| names_a_descriptor(word)) {
        ensure!(last == 1, Invalid, "{} must be the only source", pipe.as_path());
        make_parents(&files, args, &target, 1)?;
        let is_nameless = pipe.bytes == STANDARD_STREAM && is_container(&files, &target, 1)?;
        ensure!(!is_nameless, Invalid, "{target}: is a directory; give the new file a name");

        let source = open_stream(cx, pipe)?;
        let name = pipe.as_path();
        return put_stream(&files, source, name.last_name(), &target, owner, &mut cx.printer);
    }

    let mut sources = Vec::new();
    for word in &args.operands[..last] {
        sources.extend(cx.host_paths(word)?);
    }
    for source in &sources {
        cx.check_is_on_host(source)?;
    }
    make_parents(&files, args, &target, sources.len())?;
    let options = PutOptions { recursive: args.has(RECURSIVE), follow: following(args), owner };
    cx.host_files.put(&files, &sources, &target, options, &mut cx.printer)
}

/// `-D`. A target for several sources can only be a directory, so that is made too.
fn make_parents(files: &Files, args: &Args, target: &ImagePath, sources: usize) -> Result<()> {
    let mut directory = target.clone();
    if sources == 1 && !target.wants_directory() {
        directory.text.truncate(target.text.len() - target.last_name().len());
    }
    if args.has(PARENTS) && !directory.text.is_empty() {
        files.create_directories(&directory)?;
    }
    Ok(())
}

fn put_tar(cx: &mut Context, args: &Args, target: &ImagePath, owner: ChosenOwner) -> Result<()> {
    let [archive, _] = args.operands[..] else {
        bail!(Invalid, "--tar takes one archive, and the directory to unpack it into")
    };
    ensure!(!args.has(FOLLOW), Invalid, "-L is for the host's links, and not an archive's");
    let source = open_stream(cx, archive)?;
    let files = cx.session.files()?;
    make_parents(&files, args, target, 1)?;

    // An ACL may name its users and groups.
    let lookup = |name: &[u8]| query::owner_named(&files, name);
    let strip = usize::try_from(args.number_of(STRIP)?.unwrap_or(0)).unwrap_or(usize::MAX);
    let options = UnpackOptions { owner, strip, is_layer: args.has(WHITEOUTS) };
    unpack(&files, source, target, options, &lookup, &mut cx.printer)
}

/// Whether a host path stands for a file that this program was given open, such as a pipe. Most
/// are symbolic links, but nobody wants a copy of the link.
fn names_a_descriptor(word: &Word) -> bool {
    let path = &word.bytes[..];
    is_bare_dash(word)
        || path == b"/dev/stdin"
        || path.starts_with(b"/dev/fd/")
        || path.starts_with(b"/proc/self/fd/")
}

pub fn open_stream(cx: &mut Context, word: &Word) -> Result<HostStream> {
    if !STANDARD_INPUT.contains(&&word.bytes[..]) {
        return cx.open_on_host(&cx.host_path(word)?);
    }

    cx.check_host_allowed()?;
    let refusal = match &mut cx.input {
        StandardInput::Terminal => "is a terminal; name a host file, or pipe one to fsdive",
        StandardInput::Script => "holds the script; give the commands with -c or -f instead",
        StandardInput::Used => "has been read already",
        StandardInput::Unread(unread) => {
            let bytes = mem::replace(unread, Box::new(io::empty()));
            cx.input = StandardInput::Used;
            return Ok(HostStream { bytes, name: "the standard input".into(), length: None });
        }
    };
    bail!(Invalid, "the standard input {refusal}")
}
