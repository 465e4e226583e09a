//! Reading files, and asking about them.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::command::{Flag, MANY, Operand};
use super::listing::{HUMAN, each_node};
use super::{Args, Command, Context};
use crate::base::Attempt;
use crate::base::{About, Error, Result, text};
use crate::fs::{Fact, Inode, Read, Value, content};
use crate::session::walk::Event;
use crate::session::{Follow, ImagePath};
use crate::view::{Output, files, table};

const DEREFERENCE: Flag = Flag::new('L', "dereference", "follow a symbolic link");
const SUMMARY: Flag = Flag::new('s', "summarize", "only a total for each PATH");
const DEPTH: Flag = Flag::new('d', "max-depth", "print at most N levels down").number();
const EVERY_FILE: Flag = Flag::new('a', "all", "files too");

pub const COMMANDS: &[Command] = &[
    Command::new("stat", "describe files", &stat)
        .takes("PATH…", 1, MANY, &[Operand::Path])
        .flags(&[DEREFERENCE])
        .example("stat /readme.txt\nstat --json <2>"),
    Command::new("cat", "print files", &cat)
        .takes("PATH…", 1, MANY, &[Operand::Path])
        .details("Exact bytes off a terminal. On one, control bytes are shown as escapes.")
        .example("cat /readme.txt"),
    Command::new("readlink", "print where symbolic links point", &readlink)
        .takes("PATH…", 1, MANY, &[Operand::Path])
        .example("readlink /links/soft"),
    Command::new("xattr", "print a file's extended attributes", &xattr)
        .takes("PATH…", 1, MANY, &[Operand::Path])
        .flags(&[DEREFERENCE])
        .example("xattr /hello.txt"),
    Command::new("du", "print the space that trees hold, in KiB", &du)
        .takes("[PATH…]", 0, MANY, &[Operand::Path])
        .flags(&[SUMMARY, DEPTH, EVERY_FILE, HUMAN])
        .example("du -h /"),
];

type FileAction<'a> = &'a mut dyn FnMut(&mut Output, &dyn Read, &ImagePath, &Inode) -> Result<()>;

/// Acts on each path that can be found, reporting those that fail.
fn each_file(cx: &mut Context, args: &Args, follow: Follow, act: FileAction) -> Result<()> {
    let files = cx.session.files()?;
    for path in files.paths(&args.operands)? {
        let outcome = files
            .resolve(&path, follow)
            .and_then(|inode| act(&mut cx.printer.out, &*files.fs, &path, &inode).about(&path));
        cx.printer.attempt(outcome)?;
    }
    Ok(())
}

fn following(args: &Args) -> Follow {
    if args.has(DEREFERENCE) { Follow::Yes } else { Follow::No }
}

fn stat(cx: &mut Context, args: &Args) -> Result<()> {
    each_file(cx, args, following(args), &mut |out, fs, path, inode| {
        files::stat(out, fs, &path.text, inode)?;
        content::check_details(fs, inode)
    })
}

pub fn print_contents(
    out: &mut Output,
    fs: &dyn Read,
    inode: &Inode,
    bytes: Range<u64>,
) -> Result<()> {
    let mut buffer = Vec::new();
    content::segments(fs, inode, bytes, &mut |segment| {
        segment.each_chunk(fs, &mut buffer, &mut |_, chunk| out.contents(chunk))
    })
}

fn cat(cx: &mut Context, args: &Args) -> Result<()> {
    each_file(cx, args, Follow::Yes, &mut |out, fs, _, inode| {
        if inode.is_directory() {
            Err(Error::IsADirectory)
        } else {
            print_contents(out, fs, inode, 0..inode.size)
        }
    })
}

fn readlink(cx: &mut Context, args: &Args) -> Result<()> {
    each_file(cx, args, Follow::No, &mut |out, fs, path, inode| {
        let target = content::read_link(fs, inode)?;
        match out.json {
            true => table::facts(
                out,
                &[
                    Fact::new("Path", Value::Name(path.text.clone())),
                    Fact::new("Target", Value::Name(target)),
                ],
            ),
            false => out.line(text::escape(&target)),
        }
    })
}

fn xattr(cx: &mut Context, args: &Args) -> Result<()> {
    let several = args.operands.len() > 1 || args.operands[0].has_wildcards();
    each_file(cx, args, following(args), &mut |out, fs, path, inode| {
        for (name, value) in fs.extended_attributes(inode)? {
            if out.json {
                let named = [("Path", path.text.clone()), ("Name", name), ("Value", value)];
                table::facts(
                    out,
                    &named.map(|(label, bytes)| Fact::new(label, Value::Name(bytes))),
                )?;
            } else {
                let lead = if several { format!("{path}: ") } else { String::new() };
                writeln!(out, "{lead}{}={}", text::escape(&name), text::quoted(&value))?;
            }
        }
        Ok(())
    })
}

fn du(cx: &mut Context, args: &Args) -> Result<()> {
    let (files, mut counted) = (cx.session.files()?, FxHashSet::default());
    let deepest = if args.has(SUMMARY) { 0 } else { args.number_of(DEPTH)?.unwrap_or(u64::MAX) };
    for path in files.paths_or_here(&args.operands)? {
        let mut totals: Vec<u64> = Vec::new();
        each_node(cx, &files, &path, Follow::No, &mut |cx, event| {
            let (node, bytes) = match event {
                Event::Node(node) => {
                    let is_new = node.inode.is_directory()
                        || node.inode.links <= Some(1)
                        || counted.insert(node.inode.number);
                    let sectors = cx
                        .printer
                        .attempt(content::sectors_held(&*files.fs, node.inode).about(node.path))?;
                    let own = sectors.filter(|_| is_new).unwrap_or(0).saturating_mul(512);
                    if node.inode.is_directory() {
                        totals.push(own);
                        return Ok(true);
                    }
                    (node, own)
                }
                Event::Leave(node) => (node, totals.pop().unwrap_or(0)),
                Event::Damage(error) => return Err(error),
            };
            totals.last_mut().into_iter().for_each(|total| *total = total.saturating_add(bytes));
            if node.depth == 0
                || node.depth as u64 <= deepest
                    && (node.inode.is_directory() || args.has(EVERY_FILE))
            {
                let size = if args.has(HUMAN) {
                    files::short_size(bytes)
                } else {
                    bytes.div_ceil(1024).to_string()
                };
                match cx.printer.out.json {
                    true => table::facts(
                        &mut cx.printer.out,
                        &[
                            Fact::new("Path", Value::Name(node.path.to_vec())),
                            Fact::new("Bytes", bytes),
                        ],
                    )?,
                    false => writeln!(cx.printer.out, "{size}\t{}", text::escape(node.path))?,
                }
            }
            Ok(true)
        })?;
    }
    Ok(())
}
