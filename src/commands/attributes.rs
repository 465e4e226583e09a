//! The commands that change times, modes and owners.

use super::changing::{CAPITAL_R, RECURSIVE, each_path};
use super::command::{Flag, MANY, Needs, Operand, Syntax};
use super::{Args, Command, Context};
use crate::base::clock::Time;
use crate::base::{About, Result, text};
use crate::fs::{Attributes, FileType, Inode};
use crate::session::walk::{Event, Walk};
use crate::session::{Follow, Observer};
use crate::view::time;

const DATE: Flag = Flag::new('d', "date", "this time: 2030-01-31T12:00, or seconds such as @86400")
    .value("TIME", Operand::Other);

pub const COMMANDS: &[Command] = &[
    Command::new("touch", "create empty files, or update their times", &touch)
        .takes("PATH…", 1, MANY, &[Operand::Path])
        .flags(&[DATE])
        .needs(Needs::Changes)
        .example("touch /new"),
    Command::new("chmod", "set permissions", &chmod)
        .takes("MODE PATH…", 2, MANY, &[Operand::Other, Operand::Path])
        .flags(&[CAPITAL_R])
        .syntax(Syntax::Text)
        .needs(Needs::Changes)
        .details("MODE is octal, or changes such as u+x,go-w.")
        .example("chmod 600 /hello.txt"),
    Command::new("chown", "set the owner and group", &chown)
        .takes("UID[:GID] PATH…", 2, MANY, &[Operand::Other, Operand::Path])
        .flags(&[CAPITAL_R])
        .needs(Needs::Changes)
        .example("chown 1000:100 /hello.txt"),
];

fn touch(cx: &mut Context, args: &Args) -> Result<()> {
    let given = args.value(DATE).map(|word| time::parse(&word.bytes)).transpose()?;
    let when = Some(given.map_or(crate::base::interrupt::global().clock.now(), Time::from_seconds));
    let attributes = Attributes { accessed: when, modified: when, ..Attributes::default() };
    let files = cx.session.files()?;
    for path in files.paths(&args.operands)? {
        let inode = files.find_or_create(&path)?;
        if given.is_some() && inode.modified.is_none() {
            cx.printer.note(format!("{path}: {} keeps no times", files.fs.name()).into());
        }
        let file = inode.number;
        files.fs.set_attributes(file, &attributes)?;
        if let Some(limit) = files.time_stored_instead(file, given)?.map(time::plain) {
            let format = files.fs.name();
            cx.printer.note(
                format!("{path}: times on this {format} stop at {limit}; storing that").into(),
            );
        }
    }
    Ok(())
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
                        .about(node.path)?;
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
        let digits = if digits == b"root" { b"0" } else { digits };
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
