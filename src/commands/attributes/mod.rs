//! The commands that change times, modes, owners and extended attributes.

mod capabilities;
mod extended;

use super::changing::{CAPITAL_R, RECURSIVE};
use super::command::{Flag, MANY, Needs, Operand, Syntax};
use super::mode::new_mode;
use super::{Args, Command, Context};
use crate::base::clock::Time;
use crate::base::{About, Observer, Result};
use crate::fs::{Attributes, FileType, Inode};
use crate::session::Follow;
use crate::session::walk::{Event, Walk};
use crate::tools::query;
use crate::view::time;

pub use capabilities::GETCAP;

pub const COMMANDS: &[Command] =
    &[TOUCH, CHMOD, CHOWN, extended::SETXATTR, extended::RMXATTR, capabilities::SETCAP];

const DATE: Flag = Flag::new('d', "date", "this time: 2030-01-31T12:00, or seconds such as @86400")
    .value("TIME", Operand::Other);

const TOUCH: Command = Command::new("touch", "create empty files, or update their times", &touch)
    .takes("PATH…", 1, MANY, &[Operand::Path])
    .flags(&[DATE])
    .needs(Needs::Changes)
    .example("touch /new");

fn touch(cx: &mut Context, args: &Args) -> Result<()> {
    let given = args.value(DATE).map(|word| time::parse(&word.bytes)).transpose()?;
    let when = match given {
        Some(seconds) => Time::from_seconds(seconds),
        None => cx.session.environment.clock.now(),
    };

    let files = cx.session.files()?;
    let format = files.fs.name();
    for path in files.paths(&args.operands)? {
        let file = files.find_or_create(&path)?;
        if given.is_some() && file.modified.is_none() {
            cx.printer.note(format!("{path}: {format} keeps no times").into());
        }

        match given {
            Some(_) => files.fs.as_change()?.set_attributes(file.number, &Attributes::times(when)),
            None => files.fs.as_change()?.touch(file.number, when),
        }
        .about(&path)?;
        if let Some(stored) = files.time_stored_instead(file.number, given)? {
            let limit = time::plain(stored);
            let notice = format!("{path}: times on this {format} stop at {limit}; storing that");
            cx.printer.note(notice.into());
        }
    }
    Ok(())
}

const CHMOD: Command = Command::new("chmod", "set permissions", &chmod)
    .takes("MODE PATH…", 2, MANY, &[Operand::Other, Operand::Path])
    .flags(&[CAPITAL_R])
    .syntax(Syntax::Text)
    .needs(Needs::Changes)
    .details("MODE is octal, or changes such as u+x,go-w.")
    .example("chmod 600 /hello.txt");

fn chmod(cx: &mut Context, args: &Args) -> Result<()> {
    set_attributes(cx, args, |inode| {
        let mode = new_mode(args.operands[0], inode.mode.unwrap_or(0))?;
        // A symbolic link's own permissions are never used, so they are left alone.
        let mode = if inode.kind == FileType::Symlink { None } else { Some(mode) };
        Ok(Attributes { mode, ..Attributes::default() })
    })
}

const LINK_ITSELF: Flag = Flag::new('h', "no-dereference", "a symbolic link, and not its target");

const CHOWN: Command = Command::new("chown", "set the owner and group", &chown)
    .takes("USER[:GROUP] PATH…", 2, MANY, &[Operand::Owner, Operand::Path])
    .flags(&[CAPITAL_R, LINK_ITSELF])
    .needs(Needs::Changes)
    .details(
        "Each is a number, or a name from the image's own /etc/passwd or /etc/group, of up to \
         16 MiB. `:GROUP` leaves the user alone, and `USER:` sets the user's login group. A link that \
         is named is followed unless -h is given, even with -R.",
    )
    .example("chown 1000:100 /hello.txt");

fn chown(cx: &mut Context, args: &Args) -> Result<()> {
    let owner = query::owner_named(&cx.session.files()?, &args.operands[0].bytes)?;
    set_attributes(cx, args, |_| Ok(owner))
}

/// Gives the attributes that `choose` picks to each file named after the first operand, and with
/// -R to all that is under them. Symbolic links that are met on the way down are not followed.
fn set_attributes(
    cx: &mut Context,
    args: &Args,
    choose: impl Fn(&Inode) -> Result<Attributes>,
) -> Result<()> {
    let files = cx.session.files()?;
    let follow = if args.has(LINK_ITSELF) { Follow::No } else { Follow::Yes };
    for path in files.paths(&args.operands[1..])? {
        let top = files.resolve(&path, follow)?;
        let mut walk = Walk::new(&*files.fs, top, &path.text);
        while let Some(event) = walk.advance()? {
            let node = match event {
                Event::Node(node) => node,
                Event::Leave(_) => continue,
                Event::Damage(error) => return Err(error),
            };

            if node.depth > 0 {
                files.check_belongs(&node, node.parent)?;
            }
            files.set_attributes(node.inode.number, &choose(node.inode)?).about(node.path)?;
            if !args.has(RECURSIVE) {
                break;
            }
        }
    }
    Ok(())
}
