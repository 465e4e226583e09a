//! The commands that change names and attributes.

use super::command::{Flag, MANY, Needs, Operand, Syntax};
use super::descriptors::joined;
use super::{Args, Command, Context, Word};
use crate::base::clock::{self, Time};
use crate::base::platform::Device;
use crate::base::{About, Error, Result, text};
use crate::fs::{Attributes, FileType, Inode, NewNode};
use crate::session::walk::{Event, Walk};
use crate::session::{CopyOptions, Files, Follow, ImagePath};
use crate::view::time;

const DATE: Flag = Flag::new('d', "date", "this time: 2040-01-31T12:00, or seconds such as @86400")
    .value("TIME", Operand::Other);
const NO_NEWLINE: Flag = Flag::new('n', "no-newline", "add no newline");
const PARENTS: Flag = Flag::new('p', "parents", "make missing parents, and accept one that exists");
pub const RECURSIVE: Flag =
    Flag::new('r', "recursive", "directories too, with all that is in them");
const CAPITAL_R: Flag = Flag { short: Some('R'), ..RECURSIVE };
const FORCE: Flag = Flag::new('f', "force", "say nothing of a PATH that does not exist");
const PRESERVE: Flag = Flag::new('p', "preserve", "keep owners, times and set-id bits");
const SYMBOLIC: Flag = Flag::new('s', "symbolic", "a symbolic link, whose TARGET is just text");
const PATHS: &[Operand] = &[Operand::Path];

pub const COMMANDS: &[Command] = &[
    Command::new("touch", "create empty files, or update their times", touch).takes("PATH…", 1, MANY, PATHS).flags(&[DATE]).needs(Needs::Changes).example("touch /new"),
    Command::new("echo", "print words, which > and >> send to a file in the image", echo)
        .takes("[TEXT…]", 0, MANY, PATHS)
        .flags(&[NO_NEWLINE])
        .syntax(Syntax::OptionsFirst)
        .needs(Needs::Nothing)
        .example("echo one > /list; echo two >> /list"),
    Command::new("mkdir", "make directories", mkdir).takes("PATH…", 1, MANY, &[Operand::Directory]).flags(&[PARENTS]).needs(Needs::Changes).example("mkdir -p /a/b/c"),
    Command::new("rmdir", "remove empty directories", |cx, args| each_path(cx, &args.operands, |files, path| files.remove(path, true)))
        .takes("PATH…", 1, MANY, &[Operand::Directory])
        .needs(Needs::Changes)
        .example("mkdir /a; rmdir /a"),
    Command::new("rm", "remove files", rm)
        .takes("PATH…", 1, MANY, PATHS)
        .flags(&[RECURSIVE, CAPITAL_R, FORCE])
        .needs(Needs::Changes)
        .details("Refused for a file that a descriptor has open.")
        .example("rm -r /docs /*.txt"),
    Command::new("mv", "rename or move", mv).takes("PATH… TARGET", 2, MANY, PATHS).needs(Needs::Changes).example("mv /hello.txt /docs"),
    Command::new("cp", "copy within the image", cp)
        .takes("PATH… TARGET", 2, MANY, PATHS)
        .flags(&[RECURSIVE, CAPITAL_R, PRESERVE])
        .needs(Needs::Changes)
        .example("cp -r /docs /backup"),
    Command::new("ln", "give a file another name", ln)
        .takes("TARGET… PATH", 2, MANY, PATHS)
        .flags(&[SYMBOLIC])
        .needs(Needs::Changes)
        .example("ln /hello.txt /hard; ln -s hello.txt /soft"),
    Command::new("truncate", "set a file's size", truncate)
        .takes("PATH SIZE", 2, 2, &[Operand::Path, Operand::Other])
        .needs(Needs::Changes)
        .details("Creates the file if need be. Growing leaves a hole, where the format has holes.")
        .example("truncate /hello.txt 1M"),
    Command::new("chmod", "set permissions", chmod)
        .takes("MODE PATH…", 2, MANY, &[Operand::Other, Operand::Path])
        .flags(&[CAPITAL_R])
        .needs(Needs::Changes)
        .details("MODE is octal, or changes such as u+x,go-w.")
        .example("chmod 600 /hello.txt"),
    Command::new("chown", "set the owner and group", chown)
        .takes("UID[:GID] PATH…", 2, MANY, &[Operand::Other, Operand::Path])
        .flags(&[CAPITAL_R])
        .needs(Needs::Changes)
        .example("chown 1000:100 /hello.txt"),
    Command::new("mknod", "make a device file or a fifo", mknod)
        .takes("PATH c|b|p [MAJOR MINOR]", 2, 4, &[Operand::Path, Operand::Choice(&["c", "b", "p"]), Operand::Other])
        .needs(Needs::Changes)
        .example("mknod /zero c 1 5"),
    Command::new("undo", "take back the latest change", |cx, _| cx.session.undo())
        .needs(Needs::RawWrites)
        .untraceable()
        .details("Repeat it to go further back, while this image is open: up to 1,000 commands, within 256 MiB of overwritten bytes.")
        .example("rm -r /docs; undo"),
];

fn each_path(
    cx: &mut Context,
    words: &[&Word],
    change: impl Fn(&Files, &ImagePath) -> Result<()>,
) -> Result<()> {
    let files = cx.session.files()?;
    files.paths(words)?.iter().try_for_each(|path| change(&files, path))
}

fn touch(cx: &mut Context, args: &Args) -> Result<()> {
    let when = Some(
        args.value(DATE)
            .map_or(Ok(clock::now()), |word| time::parse(&word.bytes).map(Time::from_seconds))?,
    );
    each_path(cx, &args.operands, |files, path| {
        let attributes = Attributes { accessed: when, modified: when, ..Attributes::default() };
        files.fs.set_attributes(files.find_or_create(path)?.number, &attributes)
    })
}

fn echo(cx: &mut Context, args: &Args) -> Result<()> {
    let mut line = joined(cx, &args.operands)?;
    line.extend((!args.has(NO_NEWLINE)).then_some(b'\n'));
    cx.out.contents(&line)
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
    let moved: Vec<_> =
        pairs.iter().map(|(from, to)| files.rename(from, to)).collect::<Result<_>>()?;
    moved.into_iter().for_each(|(old, new)| {
        cx.session.descriptors.renumber(old, new, files.fs.volume().next_serial())
    });
    Ok(())
}

fn cp(cx: &mut Context, args: &Args) -> Result<()> {
    let (files, options) = (
        cx.session.files()?,
        CopyOptions { recursive: args.has(RECURSIVE), preserve: args.has(PRESERVE) },
    );
    pairs(&files, files.paths(&args.operands)?)?
        .iter()
        .try_for_each(|(from, to)| files.copy(from, to, options))
}

fn ln(cx: &mut Context, args: &Args) -> Result<()> {
    let files = cx.session.files()?;
    pairs(&files, files.paths(&args.operands)?)?.iter().try_for_each(|(target, path)| {
        match args.has(SYMBOLIC) {
            true => files
                .create(path, &NewNode { target: &target.text, ..NewNode::of(FileType::Symlink) })
                .map(drop),
            false => files.link(path, &files.resolve(target, Follow::No)?),
        }
    })
}

fn truncate(cx: &mut Context, args: &Args) -> Result<()> {
    let size = args.operands[1].number()?;
    each_path(cx, &args.operands[..1], |files, path| {
        files.truncate(files.file_for_writing(path, false)?.number, size).about(path)
    })
}

/// Sets attributes on the operands after the first, and with -R on all under them but links.
fn set_attributes(
    cx: &mut Context,
    args: &Args,
    attributes: impl Fn(&Inode) -> Result<Attributes>,
) -> Result<()> {
    each_path(cx, &args.operands[1..], |files, path| {
        let mut walk = Walk::new(&*files.fs, files.resolve(path, Follow::Yes)?, &path.text);
        while let Some(event) = walk.advance()? {
            match event {
                Event::Node(node) => {
                    if node.depth > 0 {
                        files.check_belongs(&node, node.parent)?;
                    }
                    files
                        .set_attributes(node.inode.number, &attributes(node.inode)?)
                        .about(text::escape(node.path))?;
                }
                Event::Damage(error) => return Err(error),
                Event::Leave(_) => {}
            }
            if !args.has(RECURSIVE) {
                break;
            }
        }
        Ok(())
    })
}

/// Applies one clause such as `go-w`.
fn change_mode(mode: u16, clause: &[u8]) -> Option<u16> {
    let (who, rest) = clause.split_at(clause.iter().position(|byte| b"+-=".contains(byte))?);
    let bits = |letters: &[u8], table: [(u8, u16); 5]| {
        letters.iter().try_fold(0, |all, letter| {
            Some(all | table.iter().find(|(known, _)| known == letter)?.1)
        })
    };
    let who = bits(
        if who.is_empty() { b"a" } else { who },
        [(b'u', 0o4700), (b'g', 0o2070), (b'o', 0o1007), (b'a', 0o7777), (0, 0)],
    )?;
    let what = who
        & bits(
            &rest[1..],
            [(b'r', 0o444), (b'w', 0o222), (b'x', 0o111), (b's', 0o6000), (b't', 0o1000)],
        )?;
    Some(match rest[0] {
        b'+' => mode | what,
        b'-' => mode & !what,
        _ => mode & !who | what,
    })
}

fn chmod(cx: &mut Context, args: &Args) -> Result<()> {
    let word = args.operands[0];
    set_attributes(cx, args, |inode| {
        let mode = match word.octal() {
            Ok(octal) => u16::try_from(octal).ok().filter(|mode| *mode <= 0o7777),
            Err(_) => word
                .bytes
                .split(|byte| *byte == b',')
                .try_fold(inode.mode.unwrap_or(0), change_mode),
        };
        ensure!(
            mode.is_some(),
            Invalid,
            "{} is not a mode, such as 644 or u+x",
            text::quoted(&word.bytes)
        );
        Ok(Attributes {
            mode: mode.filter(|_| inode.kind != FileType::Symlink),
            ..Attributes::default()
        })
    })
}

fn chown(cx: &mut Context, args: &Args) -> Result<()> {
    let id = |digits: &[u8]| {
        let number = text::parse_number(digits).map_err(|_| {
            error!(
                Invalid,
                "{} is not a uid or gid; an image's owners are numbers",
                text::quoted(digits)
            )
        })?;
        u32::try_from(number).map_err(|_| error!(Limit, "a uid or gid is at most {}", u32::MAX))
    };
    let parts: Vec<&[u8]> = args.operands[0].bytes.splitn(2, |byte| *byte == b':').collect();
    let (uid, gid) = match parts[..] {
        [b"", gid] => (None, Some(id(gid)?)),
        [uid, gid] => (Some(id(uid)?), Some(id(gid)?)),
        _ => (Some(id(parts[0])?), None),
    };
    set_attributes(cx, args, |_| Ok(Attributes { uid, gid, ..Attributes::default() }))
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
