//! Moving about, and listing what is there.

use std::cmp::Reverse;

use rustc_hash::FxHashSet;

use super::command::{Flag, MANY, Operand, Syntax};
use super::{Args, Command, Context};
use crate::base::Attempt;
use crate::base::text::{self, counted};
use crate::base::{About, InodeNo, Result};
use crate::fs::content::{self, Child};
use crate::fs::{FileType, Inode};
use crate::session::glob::Pattern;
use crate::session::walk::{Event, Node, Walk};
use crate::session::{Files, Follow, ImagePath, is_spellable, join};
use crate::view::files::{self, ListStyle, Listed};
use crate::view::paint::Paint;
use crate::view::table::{Object, insert_name};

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
pub const CLASSIC: Flag = Flag::long("classic", "on ECS150FS, the reference tool's text");
const LEVELS: Flag = Flag::new('L', "level", "go at most N levels down").number();
const NAME: Flag = Flag::long("name", "its name matches").value("GLOB", Operand::Other);
const ANY_CASE: Flag =
    Flag::long("iname", "the same, in either letter case").value("GLOB", Operand::Other);
const TYPE: Flag = Flag::long("type", "f, d, l, c, b, p or s")
    .value("T", Operand::Choice(&["f", "d", "l", "c", "b", "p", "s"]));
const INUM: Flag = Flag::long("inum", "it is this inode").number();
const SIZE: Flag = Flag::long("size", "more than (+), less than (-) or exactly N bytes")
    .value("±N", Operand::Other);
const PRINT: Flag = Flag::long("print", "changes nothing: paths are always printed");
const MAX_DEPTH: Flag = Flag::long("maxdepth", "go at most N levels down").number();

pub const COMMANDS: &[Command] = &[
    Command::new("pwd", "print the current directory", &pwd),
    Command::new("cd", "change the current directory", &cd)
        .takes("[PATH|-]", 0, 1, &[Operand::Directory])
        .details("With no PATH, go to the root. `cd -` goes back. The session keeps the directory's inode, not its name.")
        .example("cd /docs; cd -"),
    Command::new("ls", "list directories", &ls)
        .takes("[PATH…]", 0, MANY, &[Operand::Path])
        .flags(&[LONG, ALL, ALMOST_ALL, INODES, HUMAN, ITSELF, RECURSIVE, BY_TIME, BY_SIZE, REVERSE, ONE, CLASSIC])
        .details("Sorted by name. A damaged entry is listed and reported, and the command fails at the end.")
        .example("ls -li /links"),
    Command::new("tree", "draw a directory and all under it", &tree)
        .takes("[PATH…]", 0, MANY, &[Operand::Directory])
        .flags(&[ALL, INODES, LEVELS])
        .example("tree /docs"),
    Command::new("find", "print the paths that pass every test", &find)
        .takes("[PATH…]", 0, MANY, &[Operand::Path])
        .flags(&[NAME, ANY_CASE, TYPE, INUM, SIZE, MAX_DEPTH, PRINT])
        .syntax(Syntax::Find)
        .details("Goes on past damage, reports each case, and fails at the end.")
        .example("find / -type f -size +10K"),
];

fn pwd(cx: &mut Context, _: &Args) -> Result<()> {
    let files = cx.session.files()?;
    let path = files.directory_path(files.current_directory());
    if !cx.printer.out.json {
        return cx.printer.out.line(text::escape(&path));
    }
    let mut object = Object::new();
    insert_name(&mut object, "path", &path);
    object.insert("inode".into(), files.current_directory().0.into());
    cx.printer.out.object(&object.into())
}

fn cd(cx: &mut Context, args: &Args) -> Result<()> {
    let files = cx.session.files()?;
    let directory = match args.operand(0) {
        None => None,
        Some(word) if word.starts_unquoted(b'-') && word.bytes.len() == 1 => {
            Some(cx.session.previous_directory()?)
        }
        Some(word) => {
            let path = files.path(word)?;
            Some(files.anchor(&path, &files.resolve_directory(&path)?)?)
        }
    };
    cx.session.change_directory(directory)
}

fn check_details(files: &Files, path: &[u8], inode: &Inode) -> Result<()> {
    content::check_details(&*files.fs, inode).about(path)
}

/// Visits a tree, reporting damage and going on. `visit` says whether to enter a directory.
pub fn each_node(
    cx: &mut Context,
    files: &Files,
    path: &ImagePath,
    follow: Follow,
    visit: &mut dyn FnMut(&mut Context, Event) -> Result<bool>,
) -> Result<()> {
    let Some(top) = cx.printer.attempt(files.resolve(path, follow))? else { return Ok(()) };
    let mut walk = Walk::new(&*files.fs, top, &path.text);
    while let Some(event) = walk.advance()? {
        match event {
            Event::Damage(error) => drop(cx.printer.attempt::<()>(Err(error))?),
            event => {
                if !visit(cx, event)? {
                    walk.skip_children();
                }
            }
        }
    }
    Ok(())
}

struct Lister<'a> {
    files: Files,
    args: &'a Args<'a>,
    style: ListStyle,
    /// Whether a directory's listing is preceded by its name, and that by a blank line.
    titled: bool,
    started: bool,
}

fn ls(cx: &mut Context, args: &Args) -> Result<()> {
    let files = cx.session.files()?;
    if args.has(CLASSIC) && !cx.printer.out.json {
        for path in files.paths(&args.operands)? {
            files.resolve(&path, Follow::No)?;
        }
        return write!(cx.printer.out, "{}", files.fs.classic_listing()?);
    }
    let paths = files.paths_or_here(&args.operands)?;
    let style = ListStyle {
        long: args.has(LONG),
        inodes: args.has(INODES),
        human: args.has(HUMAN),
        one_per_line: args.has(ONE),
    };
    let (mut plain, mut directories) = (Vec::new(), Vec::new());
    for path in &paths {
        let Some(inode) = cx.printer.attempt(files.resolve(path, Follow::No))? else { continue };
        let looks_through = inode.kind == FileType::Symlink && !style.long && !args.has(ITSELF);
        let inode =
            looks_through.then(|| files.resolve_directory(path).ok()).flatten().unwrap_or(inode);
        if style.long || cx.printer.out.json {
            cx.printer.attempt(check_details(&files, &path.text, &inode))?;
        }
        let list =
            if inode.is_directory() && !args.has(ITSELF) { &mut directories } else { &mut plain };
        list.push(Listed {
            name: path.text.clone().into(),
            number: inode.number,
            inode: Some(inode.into()),
        });
    }
    let mut lister = Lister {
        files,
        args,
        style,
        titled: paths.len() > 1 || args.has(RECURSIVE),
        started: !plain.is_empty(),
    };
    lister.sort(&mut plain);
    lister.sort(&mut directories);
    files::list(&mut cx.printer.out, &*lister.files.fs, b"", &plain, style)?;
    directories.into_iter().try_for_each(|directory| lister.tree(cx, directory))
}

impl Lister<'_> {
    fn sort(&self, entries: &mut [Listed]) {
        entries.sort_by(|a, b| a.name.cmp(&b.name));
        if self.args.has(BY_SIZE) {
            entries.sort_by_key(|entry| Reverse(entry.inode.as_ref().map(|inode| inode.size)));
        } else if self.args.has(BY_TIME) {
            entries.sort_by_key(|entry| Reverse(entry.inode.as_ref().map(|inode| inode.modified)));
        }
        if self.args.has(REVERSE) {
            entries.reverse();
        }
    }

    /// Lists a directory, and with -R those under it.
    fn tree(&mut self, cx: &mut Context, top: Listed) -> Result<()> {
        let (mut waiting, mut entered) = (vec![(top, 0)], FxHashSet::default());
        while let Some((Listed { name: path, inode: Some(directory), .. }, depth)) = waiting.pop() {
            let sound = Walk::check_entry(&mut entered, directory.number, depth).about(&*path);
            if cx.printer.attempt(sound)?.is_none() {
                continue;
            }
            if self.titled && !cx.printer.out.json {
                let gap = if std::mem::replace(&mut self.started, true) { "\n" } else { "" };
                writeln!(cx.printer.out, "{gap}{}:", text::escape(&path))?;
            }
            let entries = self.entries(cx, &path, &directory)?;
            let prefix: &[u8] =
                if self.args.operands.is_empty() && depth == 0 { b"" } else { &path };
            files::list(&mut cx.printer.out, &*self.files.fs, prefix, &entries, self.style)?;
            let is_below = |entry: &Listed| {
                entry.inode.as_ref().is_some_and(|inode| inode.is_directory())
                    && !matches!(&*entry.name, b"." | b"..")
            };
            let below = entries
                .into_iter()
                .rev()
                .filter(|entry| self.args.has(RECURSIVE) && is_below(entry));
            waiting.extend(below.map(|entry| {
                (Listed { name: join(&path, &entry.name).into(), ..entry }, depth + 1)
            }));
        }
        Ok(())
    }

    fn entries(&self, cx: &mut Context, path: &[u8], directory: &Inode) -> Result<Vec<Listed>> {
        let fs = &*self.files.fs;
        let mut listing =
            cx.printer.attempt(content::list(fs, directory).about(path))?.unwrap_or_default();
        for damage in listing.damage {
            cx.printer.attempt::<()>(Err(damage.about(path)))?;
        }
        if self.args.has(ALL) {
            listing.children.append(&mut listing.dots);
        } else if !self.args.has(ALMOST_ALL) {
            // A name that no path can spell must not be missed.
            listing
                .children
                .retain(|child| !child.name.starts_with(b".") || !is_spellable(&child.name));
        }
        let mut entries = Vec::with_capacity(listing.children.len());
        for Child { name, inode: number } in listing.children {
            let inode =
                content::live_inode(fs, number).map_err(|error| error.about(&join(path, &name)));
            let inode = cx.printer.attempt(inode)?;
            if let Some(inode) = inode.as_ref().filter(|_| self.style.long || cx.printer.out.json) {
                cx.printer.attempt(check_details(&self.files, &join(path, &name), inode))?;
            }
            entries.push(Listed { name, number, inode: inode.map(Box::new) });
        }
        self.sort(&mut entries);
        Ok(entries)
    }
}

fn tree(cx: &mut Context, args: &Args) -> Result<()> {
    let (files, levels) = (cx.session.files()?, args.number_of(LEVELS)?.unwrap_or(u64::MAX));
    let (mut directories, mut others, mut trail) = (0, 0, Vec::new());
    for path in files.paths_or_here(&args.operands)? {
        each_node(cx, &files, &path, Follow::Yes, &mut |cx, event| {
            let Event::Node(node) = event else { return Ok(true) };
            if node.name.starts_with(b".") && node.depth > 0 && !args.has(ALL) {
                return Ok(false);
            }
            if node.depth > 0 {
                *(if node.inode.is_directory() { &mut directories } else { &mut others }) += 1;
            }
            trail.truncate(node.depth.saturating_sub(1));
            trail.extend((node.depth > 0).then_some(node.is_last));
            if cx.printer.out.json {
                cx.printer.out.object(&files::object(&*files.fs, node.path, node.inode).into())?;
            } else {
                let number = if args.has(INODES) {
                    format!("<{}> ", node.inode.number)
                } else {
                    String::new()
                };
                let name =
                    files::name_and_target(&cx.printer.out, &*files.fs, node.name, node.inode);
                let lead = cx.printer.out.paint(Paint::Faint, files::branches(&trail) + &number);
                writeln!(cx.printer.out, "{lead}{name}")?;
            }
            cx.printer.attempt(check_details(&files, node.path, node.inode))?;
            Ok((node.depth as u64) < levels)
        })?;
    }
    if cx.printer.out.json {
        Ok(())
    } else {
        writeln!(
            cx.printer.out,
            "\n{}, {}",
            counted(directories, "directory"),
            counted(others, "file")
        )
    }
}

type Test = Box<dyn Fn(&Node) -> bool>;

fn tests(args: &Args) -> Result<Vec<Test>> {
    let mut tests: Vec<Test> = Vec::new();
    let last_name = |node: &Node| {
        if node.depth == 0 {
            ImagePath::plain(node.path).last_name().to_vec()
        } else {
            node.name.to_vec()
        }
    };
    for pattern in args.values(NAME).map(|word| Pattern::from_text(&word.bytes)) {
        tests.push(Box::new(move |node| pattern.matches(&last_name(node))));
    }
    for pattern in
        args.values(ANY_CASE).map(|word| Pattern::from_text(&word.bytes.to_ascii_lowercase()))
    {
        tests.push(Box::new(move |node| pattern.matches(&last_name(node).to_ascii_lowercase())));
    }
    for word in args.values(TYPE) {
        let kind = FileType::ALL.into_iter().find(|kind| {
            word.bytes == [kind.letter() as u8] || word.bytes == kind.name().as_bytes()
        });
        let kind = kind.ok_or_else(|| {
            error!(
                Invalid,
                "{} is not a type; they are f, d, l, c, b, p and s",
                text::quoted(&word.bytes)
            )
        })?;
        tests.push(Box::new(move |node| node.inode.kind == kind));
    }
    for word in args.values(INUM) {
        let number = InodeNo(word.small_number()?);
        tests.push(Box::new(move |node| node.inode.number == number));
    }
    for word in args.values(SIZE) {
        let (order, digits) = match word.bytes.split_first() {
            Some((b'+', digits)) => (std::cmp::Ordering::Greater, digits),
            Some((b'-', digits)) => (std::cmp::Ordering::Less, digits),
            _ => (std::cmp::Ordering::Equal, &word.bytes[..]),
        };
        // The host's find marks bytes with a c.
        let size = text::parse_number(digits)
            .or_else(|error| digits.strip_suffix(b"c").map_or(Err(error), text::parse_number))?;
        tests.push(Box::new(move |node| node.inode.size.cmp(&size) == order));
    }
    Ok(tests)
}

fn find(cx: &mut Context, args: &Args) -> Result<()> {
    let (files, tests, deepest) =
        (cx.session.files()?, tests(args)?, args.number_of(MAX_DEPTH)?.unwrap_or(u64::MAX));
    for path in files.paths_or_here(&args.operands)? {
        each_node(cx, &files, &path, Follow::No, &mut |cx, event| {
            let Event::Node(node) = event else { return Ok(true) };
            match (tests.iter().all(|test| test(&node)), cx.printer.out.json) {
                (true, true) => {
                    cx.printer
                        .out
                        .object(&files::object(&*files.fs, node.path, node.inode).into())?;
                    cx.printer.attempt(check_details(&files, node.path, node.inode))?;
                }
                (true, false) => cx.printer.out.line(text::escape(node.path))?,
                (false, _) => {}
            }
            Ok((node.depth as u64) < deepest)
        })?;
    }
    Ok(())
}
