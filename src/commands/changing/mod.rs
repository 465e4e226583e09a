//! The commands that make, move and remove files. Each stops at its first failure, and the shell
//! then rolls back all that it did.

mod echo;

use std::collections::HashSet;

pub use echo::join_words;

use super::command::{Flag, MANY, Needs, Operand};
use super::mode::new_mode;
use super::{Args, Command, Context, Word};
use crate::base::{About, DeviceNumber, Error, Result};
use crate::fs::{Attributes, FileType, NewNode};
use crate::session::{Files, Follow, ImagePath};
use crate::tools::build::{is_container, name_of};
use crate::tools::copy::{CopyOptions, copy};
use crate::view::files::{Done, Log};
use echo::ECHO;

pub const COMMANDS: &[Command] = &[ECHO, MKDIR, RMDIR, RM, MV, CP, LN, TRUNCATE, MKNOD, UNDO];

pub const RECURSIVE: Flag =
    Flag::new('r', "recursive", "directories too, with all that is in them");
/// A second spelling of [`RECURSIVE`].
pub const CAPITAL_R: Flag = Flag { short: Some('R'), ..RECURSIVE };

const PARENTS: Flag = Flag::new('p', "parents", "make missing parents, and accept one that exists");
const MODE: Flag = Flag::new('m', "mode", "octal, or changes to a=rwx; not for the parents")
    .value("MODE", Operand::Other);

const SET_GID: u16 = 0o2000;

const MKDIR: Command = Command::new("mkdir", "make directories", &mkdir)
    .takes("PATH…", 1, MANY, &[Operand::Directory])
    .flags(&[PARENTS, MODE])
    .needs(Needs::Changes)
    .details("As with `chmod`, no umask applies to MODE.")
    .example("mkdir -p /a/b/c\nmkdir -m 700 /private");

fn mkdir(cx: &mut Context, args: &Args) -> Result<()> {
    let mode = args.value(MODE).map(|word| new_mode(word, 0o777)).transpose()?;
    let files = cx.session.files()?;
    for path in files.paths(&args.operands)? {
        let mut is_new = true;
        if args.has(PARENTS) {
            is_new = !path.means_contents() && files.resolve_directory(&path).is_err();
            files.create_directories(&path)?;
        } else {
            files.create(&path, &NewNode::of(FileType::Directory))?;
        }

        if is_new && let Some(mode) = mode {
            // A set-gid bit that came from the parent stays.
            let made = files.resolve_directory(&path)?;
            let mode = Some(mode | (made.mode.unwrap_or(0) & SET_GID));
            let attributes = Attributes { mode, ..Attributes::default() };
            files.set_attributes(made.number, &attributes).about(&path)?;
        }
    }
    Ok(())
}

const RMDIR: Command = Command::new("rmdir", "remove empty directories", &rmdir)
    .takes("PATH…", 1, MANY, &[Operand::Directory])
    .needs(Needs::Changes)
    .example("mkdir /a; rmdir /a");

fn rmdir(cx: &mut Context, args: &Args) -> Result<()> {
    let files = cx.session.files()?;
    for path in files.paths(&args.operands)? {
        files.remove(&path, true)?;
    }
    Ok(())
}

const FORCE: Flag = Flag::new('f', "force", "say nothing of a PATH that does not exist");

const VERBOSE: Flag = Flag::new('v', "verbose", "print what was done to each");

const RM: Command = Command::new("rm", "remove files", &rm)
    .takes("PATH…", 1, MANY, &[Operand::Path])
    .flags(&[RECURSIVE, CAPITAL_R, FORCE, VERBOSE])
    .needs(Needs::Changes)
    .details("Refused for a file that a descriptor has open.")
    .example("rm -r /docs /*.txt");

fn rm(cx: &mut Context, args: &Args) -> Result<Log> {
    let files = cx.session.files()?;
    let mut log = Log::new(args.has(VERBOSE));
    let mut note =
        |path: &[u8], is_directory| log.add(|| Done::Removed { path: path.to_vec(), is_directory });

    for path in files.paths(&args.operands)? {
        let removed = if args.has(RECURSIVE) {
            files.remove_tree(&path, &mut |node| note(node.path, node.inode.is_directory()))
        } else {
            files.remove(&path, false).map(|()| note(&path.text, false))
        };

        if let Err(error) = removed {
            let is_excused = args.has(FORCE) && matches!(error.cause(), Error::NotFound);
            if !is_excused {
                return Err(error);
            }
        }
    }
    Ok(log)
}

const NO_QUESTIONS: Flag = Flag::new('f', "force", "changes nothing, since fsdive never asks");

const MV: Command = Command::new("mv", "rename or move", &mv)
    .takes("PATH… TARGET", 2, MANY, &[Operand::Path])
    .flags(&[NO_QUESTIONS, VERBOSE])
    .needs(Needs::Changes)
    .example("mv /hello.txt /docs");

fn mv(cx: &mut Context, args: &Args) -> Result<Log> {
    let files = cx.session.files()?;
    let pairs = match args.operands[..] {
        // `mv docs DOCS` finds a directory at its target, but does not mean to go inside that.
        [from, to] if files.only_case_differs(&from.as_path(), &to.as_path()) => {
            vec![(from.as_path(), to.as_path())]
        }
        _ => with_destinations(&files, &args.operands, Follow::Yes)?,
    };

    // Where names ignore case or have aliases, two that look different may be one.
    let mut moved = HashSet::new();
    let mut log = Log::new(args.has(VERBOSE));
    for (source, destination) in pairs {
        if !moved.is_empty()
            && let Ok(old) = files.resolve(&destination, Follow::No)
        {
            let is_ours = moved.contains(&old.number) && old.links <= Some(1);
            ensure!(!is_ours, Invalid, "{destination}: two of the sources have this name");
        }
        moved.insert(cx.session.rename(&source, &destination)?);
        log.add(|| Done::Renamed { from: source.text, to: destination.text });
    }
    Ok(log)
}

/// Pairs each source of `mv`, `cp` or `ln` with the path that it goes to. That is the last operand,
/// or if that is a directory, the source's own name inside it. `follow` says whether a link to a
/// directory counts as one.
fn with_destinations(
    files: &Files,
    operands: &[&Word],
    follow: Follow,
) -> Result<Vec<(ImagePath, ImagePath)>> {
    let mut sources = files.paths(operands)?;
    let Some(target) = sources.pop() else { return Ok(Vec::new()) };
    let is_link = follow == Follow::No
        && files.find(&target, Follow::No)?.is_some_and(|old| old.kind == FileType::Symlink);
    ensure!(!is_link || sources.len() == 1, Error::NotADirectory.about(&target));
    let goes_inside = !is_link && is_container(files, &target, sources.len())?;

    let mut pairs = Vec::with_capacity(sources.len());
    for source in sources {
        let destination = if goes_inside && !source.means_contents() {
            target.join(&name_of(files, &source))
        } else {
            target.clone()
        };
        pairs.push((source, destination));
    }

    // The second of two sources with one name would replace the first.
    let mut taken = HashSet::new();
    for (source, destination) in &pairs {
        let is_free = source.means_contents() || taken.insert(&destination.text);
        ensure!(is_free, Invalid, "{destination}: two of the sources have this name");
    }
    Ok(pairs)
}

const PRESERVE: Flag = Flag::new('p', "preserve", "keep owners, times, set-id bits and ACLs");
const ARCHIVE: Flag = Flag::new('a', "archive", "-r and -p, and keep attributes and hard links");

const CP: Command = Command::new("cp", "copy within the image", &cp)
    .takes("PATH… TARGET", 2, MANY, &[Operand::Path])
    .flags(&[RECURSIVE, CAPITAL_R, PRESERVE, ARCHIVE, NO_QUESTIONS, VERBOSE])
    .needs(Needs::Changes)
    .example("cp -r /docs /backup");

fn cp(cx: &mut Context, args: &Args) -> Result<Log> {
    let files = cx.session.files()?;
    let options = CopyOptions {
        recursive: args.has(RECURSIVE) || args.has(ARCHIVE),
        preserve: args.has(PRESERVE) || args.has(ARCHIVE),
        preserve_all: args.has(ARCHIVE),
    };
    let pairs = with_destinations(&files, &args.operands, Follow::Yes)?;
    let mut log = Log::new(args.has(VERBOSE));
    copy(&files, &pairs, options, &mut cx.printer, &mut |from, to| {
        log.add(|| Done::Copied { from: from.to_vec(), to: to.to_vec() });
    })?;
    Ok(log)
}

const SYMBOLIC: Flag = Flag::new('s', "symbolic", "a symbolic link, whose TARGET is just text");
const REPLACE: Flag = Flag::new('f', "force", "replace a PATH that exists");
const LINK_ITSELF: Flag =
    Flag::new('n', "no-dereference", "do not go inside a PATH that is a link to a directory");

const LN: Command = Command::new("ln", "give a file another name", &ln)
    .takes("TARGET… PATH", 2, MANY, &[Operand::Path])
    .flags(&[SYMBOLIC, REPLACE, LINK_ITSELF])
    .needs(Needs::Changes)
    .example("ln /hello.txt /hard; ln -s hello.txt /soft");

fn ln(cx: &mut Context, args: &Args) -> Result<()> {
    let files = cx.session.files()?;
    let follow = if args.has(LINK_ITSELF) { Follow::No } else { Follow::Yes };
    for (target, path) in with_destinations(&files, &args.operands, follow)? {
        if args.has(REPLACE)
            && let Ok(old) = files.resolve(&path, Follow::No)
        {
            // Removing the target itself could lose its contents.
            let is_same =
                files.resolve(&target, Follow::No).is_ok_and(|new| new.number == old.number);
            ensure!(!is_same, Invalid, "{path}: is the same file as {target}");
            files.remove(&path, false)?;
        }

        if args.has(SYMBOLIC) {
            let link = NewNode { target: &target.text, ..NewNode::of(FileType::Symlink) };
            files.create(&path, &link)?;
        } else {
            files.link(&path, &files.resolve(&target, Follow::No)?)?;
        }
    }
    Ok(())
}

const SIZE: Flag = Flag::new('s', "size", "give SIZE here, and then any number of PATHs")
    .value("SIZE", Operand::Other);

const TRUNCATE: Command = Command::new("truncate", "set a file's size", &truncate)
    .takes("PATH SIZE", 1, MANY, &[Operand::Path])
    .flags(&[SIZE])
    .needs(Needs::Changes)
    .details(
        "Creates the file if need be. +SIZE adds, and -s -SIZE takes away. Growing leaves a hole, \
         where the format has holes.",
    )
    .example("truncate /hello.txt 1M");

/// The size that `truncate` is asked for.
enum NewSize {
    Exactly(u64),
    ChangedBy(i64),
}

fn truncate(cx: &mut Context, args: &Args) -> Result<()> {
    let (size, paths) = match args.value(SIZE) {
        Some(size) => (size, &args.operands[..]),
        None if args.operands.len() == 2 => (args.operands[1], &args.operands[..1]),
        None => bail!(Invalid, "usage: truncate PATH SIZE, or truncate -s SIZE PATH…"),
    };
    let new_size = match size.bytes.first() {
        Some(b'+') => NewSize::ChangedBy(size.signed()?),
        // Without -s, a negative size is more likely a slip than a wish to cut the file.
        Some(b'-') if args.has(SIZE) => NewSize::ChangedBy(size.signed()?),
        _ => NewSize::Exactly(size.number()?),
    };

    let files = cx.session.files()?;
    for path in files.paths(paths)? {
        let file = files.file_for_writing(&path, false)?;
        let bytes = match new_size {
            NewSize::Exactly(bytes) => bytes,
            NewSize::ChangedBy(change) => file.size.saturating_add_signed(change),
        };
        files.truncate(file.number, bytes).about(&path)?;
    }
    Ok(())
}

const NODE_TYPES: Operand = Operand::Choice(&["c", "b", "p"]);

const MKNOD: Command = Command::new("mknod", "make a device file or a fifo", &mknod)
    .takes("PATH c|b|p [MAJOR MINOR]", 2, 4, &[Operand::Path, NODE_TYPES, Operand::Other])
    .needs(Needs::Changes)
    .example("mknod /zero c 1 5");

fn mknod(cx: &mut Context, args: &Args) -> Result<()> {
    let letter = args.operands[1].bytes.as_slice();
    let node = match (letter, args.small_number(2)?, args.small_number(3)?) {
        (b"c" | b"b", Some(major), Some(minor)) => {
            let kind = if letter == b"c" { FileType::Char } else { FileType::Block };
            NewNode { device: DeviceNumber { major, minor }, ..NewNode::of(kind) }
        }
        (b"p", None, None) => NewNode::of(FileType::Fifo),
        _ => bail!(Invalid, "give c or b with MAJOR and MINOR, or p alone"),
    };

    let files = cx.session.files()?;
    for path in files.paths(&args.operands[..1])? {
        files.create(&path, &node)?;
    }
    Ok(())
}

const UNDO: Command = Command::new("undo", "take back the latest change", &undo)
    .needs(Needs::DiskChanges)
    .untraceable()
    .details(
        "Repeat it to go further back, while this image is open: up to 1,000 commands, within \
         256 MiB of overwritten bytes.",
    )
    .example("rm -r /docs; undo");

fn undo(cx: &mut Context, _: &Args) -> Result<()> {
    let label = cx.session.undo()?;
    if cx.is_typed {
        cx.session.notices.push(format!("took back `{label}`").into());
    }
    Ok(())
}
