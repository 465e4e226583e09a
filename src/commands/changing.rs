//! The commands that make, move and remove files.

use super::command::{Flag, MANY, Needs, Operand, Syntax};
use super::descriptors::joined;
use super::{Args, Command, Context, Word};
use crate::base::platform::Device;
use crate::base::{About, Error, Result};
use crate::fs::{FileType, NewNode};
use crate::session::{CopyOptions, Files, Follow, ImagePath};

const NO_NEWLINE: Flag = Flag::new('n', "no-newline", "add no newline");
const ESCAPES: Flag = Flag::new('e', "escapes", r"turn \n, \t, \r and \\ into what they stand for");
const PARENTS: Flag = Flag::new('p', "parents", "make missing parents, and accept one that exists");
pub const RECURSIVE: Flag =
    Flag::new('r', "recursive", "directories too, with all that is in them");
pub const CAPITAL_R: Flag = Flag { short: Some('R'), ..RECURSIVE };
const FORCE: Flag = Flag::new('f', "force", "say nothing of a PATH that does not exist");
const PRESERVE: Flag = Flag::new('p', "preserve", "keep owners, times and set-id bits");
const ARCHIVE: Flag = Flag::new('a', "archive", "the same as -r -p");
const REPLACE: Flag = Flag::new('f', "force", "replace a PATH that exists");
const NO_QUESTIONS: Flag = Flag::new('f', "force", "changes nothing, since fsdive never asks");
const SIZE: Flag = Flag::new('s', "size", "give SIZE here, and then any number of PATHs")
    .value("SIZE", Operand::Other);
const SYMBOLIC: Flag = Flag::new('s', "symbolic", "a symbolic link, whose TARGET is just text");
const PATHS: &[Operand] = &[Operand::Path];

pub const COMMANDS: &[Command] = &[
    Command::new("echo", "print words, which > and >> send to a file in the image", &echo)
        .takes("[TEXT…]", 0, MANY, PATHS)
        .flags(&[NO_NEWLINE, ESCAPES])
        .syntax(Syntax::OptionsFirst)
        .needs(Needs::Nothing)
        .example("echo one > /list; echo two >> /list"),
    Command::new("mkdir", "make directories", &mkdir).takes("PATH…", 1, MANY, &[Operand::Directory]).flags(&[PARENTS]).needs(Needs::Changes).example("mkdir -p /a/b/c"),
    Command::new("rmdir", "remove empty directories", &|cx: &mut Context, args: &Args| each_path(cx, &args.operands, |files, path| files.remove(path, true)))
        .takes("PATH…", 1, MANY, &[Operand::Directory])
        .needs(Needs::Changes)
        .example("mkdir /a; rmdir /a"),
    Command::new("rm", "remove files", &rm)
        .takes("PATH…", 1, MANY, PATHS)
        .flags(&[RECURSIVE, CAPITAL_R, FORCE])
        .needs(Needs::Changes)
        .details("Refused for a file that a descriptor has open.")
        .example("rm -r /docs /*.txt"),
    Command::new("mv", "rename or move", &mv).takes("PATH… TARGET", 2, MANY, PATHS).flags(&[NO_QUESTIONS]).needs(Needs::Changes).example("mv /hello.txt /docs"),
    Command::new("cp", "copy within the image", &cp)
        .takes("PATH… TARGET", 2, MANY, PATHS)
        .flags(&[RECURSIVE, CAPITAL_R, PRESERVE, ARCHIVE, NO_QUESTIONS])
        .needs(Needs::Changes)
        .example("cp -r /docs /backup"),
    Command::new("ln", "give a file another name", &ln)
        .takes("TARGET… PATH", 2, MANY, PATHS)
        .flags(&[SYMBOLIC, REPLACE])
        .needs(Needs::Changes)
        .example("ln /hello.txt /hard; ln -s hello.txt /soft"),
    Command::new("truncate", "set a file's size", &truncate)
        .takes("PATH SIZE", 1, MANY, PATHS)
        .flags(&[SIZE])
        .needs(Needs::Changes)
        .details("Creates the file if need be. +SIZE adds, and -s -SIZE takes away. Growing leaves a hole, where the format has holes.")
        .example("truncate /hello.txt 1M"),
    Command::new("mknod", "make a device file or a fifo", &mknod)
        .takes("PATH c|b|p [MAJOR MINOR]", 2, 4, &[Operand::Path, Operand::Choice(&["c", "b", "p"]), Operand::Other])
        .needs(Needs::Changes)
        .example("mknod /zero c 1 5"),
    Command::new("undo", "take back the latest change", &|cx: &mut Context, _: &Args| cx.session.undo())
        .needs(Needs::RawWrites)
        .untraceable()
        .details("Repeat it to go further back, while this image is open: up to 1,000 commands, within 256 MiB of overwritten bytes.")
        .example("rm -r /docs; undo"),
];

pub fn each_path(
    cx: &mut Context,
    words: &[&Word],
    change: impl Fn(&Files, &ImagePath) -> Result<()>,
) -> Result<()> {
    let files = cx.session.files()?;
    files.paths(words)?.iter().try_for_each(|path| change(&files, path))
}

fn unescape(mut rest: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    loop {
        let (byte, after) = match rest {
            [] => return bytes,
            [b'\\', b'n', after @ ..] => (b'\n', after),
            [b'\\', b't', after @ ..] => (b'\t', after),
            [b'\\', b'r', after @ ..] => (b'\r', after),
            [b'\\', byte @ b'\\', after @ ..] | [byte, after @ ..] => (*byte, after),
        };
        bytes.push(byte);
        rest = after;
    }
}

fn echo(cx: &mut Context, args: &Args) -> Result<()> {
    let mut line = joined(cx, &args.operands)?;
    if args.has(ESCAPES) {
        line = unescape(&line);
    }
    line.extend((!args.has(NO_NEWLINE)).then_some(b'\n'));
    cx.printer.out.contents(&line)
}

fn mkdir(cx: &mut Context, args: &Args) -> Result<()> {
    each_path(cx, &args.operands, |files, path| match args.has(PARENTS) {
        true => files.create_directories(path),
        false => files.create(path, &NewNode::of(FileType::Directory)).map(drop),
    })
}

fn rm(cx: &mut Context, args: &Args) -> Result<()> {
    each_path(cx, &args.operands, |files, path| {
        match if args.has(RECURSIVE) { files.remove_tree(path) } else { files.remove(path, false) }
        {
            Err(error) if args.has(FORCE) && matches!(error.cause(), Error::NotFound) => Ok(()),
            other => other,
        }
    })
}

/// Each source with the path that it goes to: the last operand, or its own name inside that.
fn pairs(files: &Files, mut sources: Vec<ImagePath>) -> Result<Vec<(ImagePath, ImagePath)>> {
    let Some(target) = sources.pop() else { return Ok(Vec::new()) };
    let into = files.is_container(&target, sources.len())?;
    let pair = |source: ImagePath| {
        let path = if into && !source.means_contents() {
            target.join(&files.name_of(&source))
        } else {
            target.clone()
        };
        (source, path)
    };
    let pairs: Vec<_> = sources.into_iter().map(pair).collect();
    let mut taken = std::collections::HashSet::new();
    match pairs.iter().find(|(source, path)| !source.means_contents() && !taken.insert(&path.text))
    {
        Some((_, path)) => bail!(Invalid, "{path}: two of the sources have this name"),
        None => Ok(pairs),
    }
}

fn mv(cx: &mut Context, args: &Args) -> Result<()> {
    let files = cx.session.files()?;
    let pairs = pairs(&files, files.paths(&args.operands)?)?;
    for (from, to) in &pairs {
        cx.session.rename(from, to)?;
    }
    Ok(())
}

fn cp(cx: &mut Context, args: &Args) -> Result<()> {
    let (files, options) = (
        cx.session.files()?,
        CopyOptions {
            recursive: args.has(RECURSIVE) || args.has(ARCHIVE),
            preserve: args.has(PRESERVE) || args.has(ARCHIVE),
        },
    );
    files.copy(&pairs(&files, files.paths(&args.operands)?)?, options)
}

fn ln(cx: &mut Context, args: &Args) -> Result<()> {
    let files = cx.session.files()?;
    pairs(&files, files.paths(&args.operands)?)?.iter().try_for_each(|(target, path)| {
        if let (true, Ok(old)) = (args.has(REPLACE), files.resolve(path, Follow::No)) {
            let same = files.resolve(target, Follow::No).is_ok_and(|new| new.number == old.number);
            ensure!(!same, Invalid, "{path}: is the same file as {target}");
            files.remove(path, false)?;
        }
        match args.has(SYMBOLIC) {
            true => files
                .create(path, &NewNode { target: &target.text, ..NewNode::of(FileType::Symlink) })
                .map(drop),
            false => files.link(path, &files.resolve(target, Follow::No)?),
        }
    })
}

fn truncate(cx: &mut Context, args: &Args) -> Result<()> {
    let (size, paths) = match (args.value(SIZE), &args.operands[..]) {
        (Some(size), paths) => (size, paths),
        (None, [_, size]) => (*size, &args.operands[..1]),
        _ => bail!(Invalid, "usage: truncate PATH SIZE, or truncate -s SIZE PATH…"),
    };
    // Without -s, a negative size is more likely a slip than a wish to cut the file.
    let is_relative =
        size.bytes.starts_with(b"+") || size.bytes.starts_with(b"-") && args.has(SIZE);
    let (change, absolute) =
        if is_relative { (size.signed()?, None) } else { (0, Some(size.number()?)) };
    each_path(cx, paths, |files, path| {
        let file = files.file_for_writing(path, false)?;
        files
            .truncate(file.number, absolute.unwrap_or(file.size.saturating_add_signed(change)))
            .about(path)
    })
}

fn mknod(cx: &mut Context, args: &Args) -> Result<()> {
    let (kind, device) =
        match (&args.operands[1].bytes[..], args.small_number(2)?, args.small_number(3)?) {
            (b"c", Some(major), Some(minor)) => (FileType::Char, Device { major, minor }),
            (b"b", Some(major), Some(minor)) => (FileType::Block, Device { major, minor }),
            (b"p", None, None) => (FileType::Fifo, Device::default()),
            _ => bail!(Invalid, "give c or b with MAJOR and MINOR, or p alone"),
        };
    each_path(cx, &args.operands[..1], |files, path| {
        files.create(path, &NewNode { device, ..NewNode::of(kind) }).map(drop)
    })
}
