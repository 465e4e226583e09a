//! Moving about, and listing what is there.

use super::command::{Flag, MANY, Operand};
use super::finding::FIND;
use super::{Args, Command, Context};
use crate::base::Result;
use crate::session::Follow;
use crate::tools::query::{self, Hidden, ListOptions, Listing, Order, Tree, WorkingDirectory};
use crate::view::Either;
use crate::view::files::{ClassicListing, ListStyle, StyledListing, StyledTree};

pub const COMMANDS: &[Command] = &[PWD, CD, LS, TREE, FIND];

const PWD: Command = Command::new("pwd", "print the current directory", &pwd);

fn pwd(cx: &mut Context, _: &Args) -> Result<WorkingDirectory> {
    Ok(query::pwd(&cx.session.files()?))
}

const CD: Command = Command::new("cd", "change the current directory", &cd)
    .takes("[PATH|-]", 0, 1, &[Operand::Directory])
    .details(
        "With no PATH, go to the root. `cd -` goes back. The session keeps the directory's inode, \
         not its name.",
    )
    .example("cd /docs; cd -");

fn cd(cx: &mut Context, args: &Args) -> Result<()> {
    let files = cx.session.files()?;
    let Some(word) = args.operand(0) else { return cx.session.change_directory(None) };

    let directory = if word.bytes == b"-" && word.starts_unquoted(b'-') {
        cx.session.previous_directory()?
    } else {
        let path = files.path(word)?;
        files.anchor(&path, &files.resolve_directory(&path)?)?
    };
    cx.session.change_directory(Some(directory))
}

const LONG: Flag = Flag::new('l', "long", "mode, links, owner, size and time");
const NUMERIC: Flag =
    Flag::new('n', "numeric-uid-gid", "the same, since owners are always numbers");
const ALL: Flag = Flag::new('a', "all", "names that start with a dot too");
const ALMOST_ALL: Flag = Flag::new('A', "almost-all", "the same, but not . and ..");
const INODES: Flag = Flag::new('i', "inode", "inode numbers");
pub const HUMAN: Flag = Flag::new('h', "human-readable", "sizes such as 1.5K");
const ITSELF: Flag = Flag::new('d', "directory", "a directory itself, not what is in it");
const RECURSIVE: Flag = Flag::new('R', "recursive", "subdirectories too");
const BY_TIME: Flag = Flag::new('t', "by-time", "newest first");
const BY_SIZE: Flag = Flag::new('S', "by-size", "largest first");
const REVERSE: Flag = Flag::new('r', "reverse", "reverse the order");
const ONE: Flag = Flag::new('1', "one", "one name a line, even on a terminal");
const CLASSIFY: Flag = Flag::new('F', "classify", "mark each name's type with one of / * @ | =");
const CLASSIC: Flag = Flag::long("classic", "on ECS150FS, the reference tool's text");

const LS: Command = Command::new("ls", "list directories", &ls)
    .takes("[PATH…]", 0, MANY, &[Operand::Path])
    .flags(&[
        LONG, NUMERIC, ALL, ALMOST_ALL, INODES, HUMAN, ITSELF, RECURSIVE, BY_TIME, BY_SIZE,
        REVERSE, ONE, CLASSIFY, CLASSIC,
    ])
    .details(
        "Sorted by name. A damaged entry is listed and reported, and the command fails at the end.",
    )
    .example("ls -li /links");

fn ls(cx: &mut Context, args: &Args) -> Result<Either<StyledListing, ClassicListing>> {
    let files = cx.session.files()?;
    let paths = files.paths(&args.operands)?;
    let listing = Listing { files, paths, options: list_options(args) };
    if args.has(CLASSIC) {
        return Ok(Either::Right(ClassicListing(listing)));
    }

    let style = ListStyle {
        long: is_long(args),
        with_inodes: args.has(INODES),
        short_sizes: args.has(HUMAN),
        one_per_line: args.has(ONE),
        with_marks: args.has(CLASSIFY),
    };
    Ok(Either::Left(StyledListing { listing, style }))
}

fn is_long(args: &Args) -> bool {
    args.has(LONG) || args.has(NUMERIC)
}

fn list_options(args: &Args) -> ListOptions {
    let hidden = if args.has(ALL) {
        Hidden::All
    } else if args.has(ALMOST_ALL) {
        Hidden::AlmostAll
    } else {
        Hidden::None
    };
    let order = if args.has(BY_SIZE) {
        Order::Largest
    } else if args.has(BY_TIME) {
        Order::Newest
    } else {
        Order::Name
    };
    let shows_links = is_long(args) || args.has(ITSELF) || args.has(CLASSIFY);

    ListOptions {
        hidden,
        order,
        reversed: args.has(REVERSE),
        opens_directories: !args.has(ITSELF),
        follow: if shows_links { Follow::No } else { Follow::Yes },
        finds_targets: is_long(args) && args.has(CLASSIFY),
        recursive: args.has(RECURSIVE),
    }
}

const LEVELS: Flag = Flag::new('L', "level", "go at most N levels down").number();

const TREE: Command = Command::new("tree", "draw a directory and all under it", &tree)
    .takes("[PATH…]", 0, MANY, &[Operand::Directory])
    .flags(&[ALL, INODES, LEVELS])
    .example("tree /docs");

fn tree(cx: &mut Context, args: &Args) -> Result<StyledTree> {
    let files = cx.session.files()?;
    let max_depth = args.number_of(LEVELS)?;
    let tops = files.paths_or_here(&args.operands)?;

    let tree = Tree { files, tops, with_hidden: args.has(ALL), max_depth };
    Ok(StyledTree { tree, with_inodes: args.has(INODES) })
}
