//! Moving about, and listing what is there.

use std::cmp::Ordering;

use super::command::{Flag, MANY, Operand, Syntax};
use super::{Args, Command, Context};
use crate::base::{InodeNo, Result, text};
use crate::fs::FileType;
use crate::session::Follow;
use crate::session::glob::Pattern;
use crate::session::query::{
    self, Hidden, ListOptions, Listing, Order, Search, Test, Tree, WorkingDirectory,
};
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
const CLASSIC: Flag = Flag::long("classic", "on ECS150FS, the reference tool's text");

const LS: Command = Command::new("ls", "list directories", &ls)
    .takes("[PATH…]", 0, MANY, &[Operand::Path])
    .flags(&[
        LONG, ALL, ALMOST_ALL, INODES, HUMAN, ITSELF, RECURSIVE, BY_TIME, BY_SIZE, REVERSE, ONE,
        CLASSIC,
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
        long: args.has(LONG),
        with_inodes: args.has(INODES),
        short_sizes: args.has(HUMAN),
        one_per_line: args.has(ONE),
    };
    Ok(Either::Left(StyledListing { listing, style }))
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

    ListOptions {
        hidden,
        order,
        reversed: args.has(REVERSE),
        opens_directories: !args.has(ITSELF),
        follow: if args.has(LONG) || args.has(ITSELF) { Follow::No } else { Follow::Yes },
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

const NAME: Flag = Flag::long("name", "its name matches").value("GLOB", Operand::Other);
const ANY_CASE: Flag =
    Flag::long("iname", "the same, in either letter case").value("GLOB", Operand::Other);
const TYPE: Flag = Flag::long("type", "f, d, l, c, b, p or s")
    .value("T", Operand::Choice(&["f", "d", "l", "c", "b", "p", "s"]));
const INUM: Flag = Flag::long("inum", "it is this inode").number();
const SIZE: Flag = Flag::long("size", "more than (+), less than (-) or exactly N bytes")
    .value("±N", Operand::Other);
const MAX_DEPTH: Flag = Flag::long("maxdepth", "go at most N levels down").number();
const PRINT: Flag = Flag::long("print", "changes nothing: paths are always printed");

const FIND: Command = Command::new("find", "print the paths that pass every test", &find)
    .takes("[PATH…]", 0, MANY, &[Operand::Path])
    .flags(&[NAME, ANY_CASE, TYPE, INUM, SIZE, MAX_DEPTH, PRINT])
    .syntax(Syntax::Find)
    .details("Goes on past damage, reports each case, and fails at the end.")
    .example("find / -type f -size +10K");

fn find(cx: &mut Context, args: &Args) -> Result<Search> {
    let files = cx.session.files()?;
    let tests = find_tests(args)?;
    let max_depth = args.number_of(MAX_DEPTH)?;
    let tops = files.paths_or_here(&args.operands)?;
    Ok(Search { files, tops, tests, max_depth })
}

/// The tests that the options of `find` ask for. Each may be given more than once.
fn find_tests(args: &Args) -> Result<Vec<Test>> {
    let mut tests = Vec::new();
    for word in args.values(NAME) {
        tests.push(Test::Name(Pattern::from_text(&word.bytes)));
    }
    for word in args.values(ANY_CASE) {
        tests.push(Test::LowerCaseName(Pattern::from_text(&word.bytes.to_ascii_lowercase())));
    }
    for word in args.values(TYPE) {
        tests.push(Test::Type(parse_type(&word.bytes)?));
    }
    for word in args.values(INUM) {
        tests.push(Test::Inode(InodeNo(word.small_number()?)));
    }
    for word in args.values(SIZE) {
        tests.push(parse_size_test(&word.bytes)?);
    }
    Ok(tests)
}

/// A file type, from its letter or from its name in JSON.
fn parse_type(word: &[u8]) -> Result<FileType> {
    for kind in FileType::ALL {
        let is_letter = matches!(word, [letter] if char::from(*letter) == kind.letter());
        if is_letter || word == kind.name().as_bytes() {
            return Ok(kind);
        }
    }
    bail!(Invalid, "{} is not a type; they are f, d, l, c, b, p and s", text::quoted(word))
}

/// `+N` for more than N bytes, `-N` for fewer, and `N` for just that many.
fn parse_size_test(word: &[u8]) -> Result<Test> {
    let (comparison, number) = match word {
        [b'+', number @ ..] => (Ordering::Greater, number),
        [b'-', number @ ..] => (Ordering::Less, number),
        number => (Ordering::Equal, number),
    };

    // The host's find marks bytes with a c. That is tried second, since c is a hex digit too.
    let mut bytes = text::parse_number(number);
    if bytes.is_err()
        && let Some(unmarked) = number.strip_suffix(b"c")
    {
        bytes = text::parse_number(unmarked);
    }
    Ok(Test::Size { comparison, bytes: bytes? })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_type_is_a_letter_or_a_name() {
        assert_eq!(parse_type(b"l").unwrap(), FileType::Symlink);
        assert_eq!(parse_type(b"dir").unwrap(), FileType::Directory);
        assert!(parse_type(b"fd").is_err());
    }

    #[test]
    fn a_size_has_a_sign_and_a_unit() {
        let parsed = |word: &str| match parse_size_test(word.as_bytes()) {
            Ok(Test::Size { comparison, bytes }) => Some((comparison, bytes)),
            _ => None,
        };
        assert_eq!(parsed("+10K"), Some((Ordering::Greater, 10_240)));
        assert_eq!(parsed("-5c"), Some((Ordering::Less, 5)));
        assert_eq!(parsed("0x1c"), Some((Ordering::Equal, 28)));
        assert_eq!(parsed("+"), None);
    }
}
