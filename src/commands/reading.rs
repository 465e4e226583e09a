//! Reading files, and asking about them.

use std::convert::identity;
use std::rc::Rc;

use super::command::{Flag, MANY, Operand};
use super::listing::HUMAN;
use super::{Args, Command, Context};
use crate::base::Result;
use crate::session::Follow;
use crate::tools::query::{self, DiskUsage, ExtendedAttribute, Link, Status};
use crate::view::files::{FilledIn, StyledUsage, Template};
use crate::view::{Either, Stream};

pub const COMMANDS: &[Command] = &[STAT, READLINK, XATTR, DU];

pub const DEREFERENCE: Flag = Flag::new('L', "dereference", "follow a symbolic link");

/// Whether the question is about a link's target, or about the link itself.
pub fn following(args: &Args) -> Follow {
    if args.has(DEREFERENCE) { Follow::Yes } else { Follow::No }
}

const FORMAT: Flag =
    Flag::new('c', "format", "print this line for each file").value("FORMAT", Operand::Other);

const STAT: Command = Command::new("stat", "describe files", &stat)
    .takes("PATH…", 1, MANY, &[Operand::Path])
    .flags(&[DEREFERENCE, FORMAT])
    .details(
        "FORMAT is as for GNU's stat: %n name, %N with a link's target, %F type, %s size, %b blocks \
         of %B bytes, %o block size, %i inode, %h links, %a %A %f mode, %u %U user, %g %G group, \
         %t %T device, and %x %y %z %w times, or %X %Y %Z %W in seconds. Widths are as in printf. \
         What the format does not keep is `?`.",
    )
    .example("stat /readme.txt\nstat --json <2>\nstat -c '%a %6s %n' /*.txt");

fn stat(cx: &mut Context, args: &Args) -> Result<Either<Stream<Status>, Stream<FilledIn>>> {
    let files = cx.session.files()?;
    let paths = files.paths(&args.operands)?;
    let follow = following(args);
    let Some(format) = args.value(FORMAT) else {
        return Ok(Either::Left(Stream::new(move |sink| {
            query::stat(&files, &paths, follow, sink, identity)
        })));
    };

    let template = Rc::new(Template::of_stat(&format.bytes, &files)?);
    let fill_in = move |status| FilledIn { status, template: template.clone() };
    Ok(Either::Right(Stream::new(move |sink| query::stat(&files, &paths, follow, sink, fill_in))))
}

const CANONICAL: Flag =
    Flag::new('f', "canonicalize", "follow every link, and print the path from the root");

const READLINK: Command = Command::new("readlink", "print where symbolic links point", &readlink)
    .takes("PATH…", 1, MANY, &[Operand::Path])
    .flags(&[CANONICAL])
    .example("readlink /links/soft\nreadlink -f /links/soft");

fn readlink(cx: &mut Context, args: &Args) -> Result<Stream<Link>> {
    let files = cx.session.files()?;
    let paths = files.paths(&args.operands)?;
    if args.has(CANONICAL) {
        return Ok(Stream::new(move |sink| query::canonical(&files, &paths, sink)));
    }
    Ok(Stream::new(move |sink| query::readlink(&files, &paths, sink)))
}

const XATTR: Command = Command::new("xattr", "print a file's extended attributes", &xattr)
    .takes("PATH…", 1, MANY, &[Operand::Path])
    .flags(&[DEREFERENCE])
    .example("xattr /hello.txt");

fn xattr(cx: &mut Context, args: &Args) -> Result<Stream<ExtendedAttribute>> {
    let files = cx.session.files()?;
    let paths = files.paths(&args.operands)?;
    let follow = following(args);
    let several = args.operands.len() > 1 || args.operands[0].has_wildcards();
    Ok(Stream::new(move |sink| query::xattr(&files, &paths, follow, several, sink)))
}

const SUMMARY: Flag = Flag::new('s', "summarize", "only a total for each PATH");
const DEPTH: Flag = Flag::new('d', "max-depth", "print at most N levels down").number();
const EVERY_FILE: Flag = Flag::new('a', "all", "files too");
const TOTAL: Flag = Flag::new('c', "total", "end with the sum, in which nothing counts twice");

const DU: Command = Command::new("du", "print the space that trees hold, in KiB", &du)
    .takes("[PATH…]", 0, MANY, &[Operand::Path])
    .flags(&[SUMMARY, DEPTH, EVERY_FILE, TOTAL, HUMAN])
    .example("du -h /");

fn du(cx: &mut Context, args: &Args) -> Result<StyledUsage> {
    let files = cx.session.files()?;
    let max_depth = if args.has(SUMMARY) { Some(0) } else { args.number_of(DEPTH)? };
    let tops = files.paths_or_here(&args.operands)?;

    let usage = DiskUsage { files, tops, max_depth, every_file: args.has(EVERY_FILE) };
    Ok(StyledUsage { usage, short_sizes: args.has(HUMAN), with_sum: args.has(TOTAL) })
}
