//! The system calls: `open`, `read`, `write`, `lseek` and `close`.

use std::io::Read as _;

use super::command::{Flag, MANY, Needs, Operand, Syntax};
use super::reading::print_contents;
use super::{Args, Command, Context};
use crate::base::interrupt;
use crate::base::{About, Error, MIB, Result, text};
use crate::fs::{Grid, Inode, Value, content};
use crate::session::Files;
use crate::session::descriptors::{Descriptor, OpenMode};
use crate::view::{Output, files, table};

const QUIET: Flag = Flag::long("quiet", "print no number");
const AS_HEX: Flag = Flag::long("hex", "as hex digits");
const EXACT: Flag = Flag::long("exact", "fail, and stay put, if fewer than COUNT remain");
const DIGITS: Flag = Flag::long("hex", "write these bytes").value("DIGITS", Operand::Other);
const FROM: Flag = Flag::long("from", "write this file's bytes").value("HOSTFILE", Operand::Host);

pub const COMMANDS: &[Command] = &[
    Command::new("open", "open a file, and print the lowest free descriptor", &open)
        .takes("PATH [r|r+|w|w+|a|a+]", 1, 2, &[Operand::Path, Operand::Choice(&["r", "r+", "w", "w+", "a", "a+"])])
        .flags(&[QUIET])
.details("The modes are those of fopen. The default is r+, or r if the image cannot be changed.")
        .example("open /hello.txt"),
    Command::new("read", "print bytes from a descriptor's offset on", &read)
        .takes("FD [COUNT]", 1, 2, &[Operand::Other])
        .flags(&[AS_HEX, EXACT])
        .details("Short at the end of the file. With no COUNT, reads the rest.")
        .example("open /hello.txt; read 0 5"),
    Command::new("write", "write at a descriptor's offset, and print how many bytes", &write)
        .takes("FD [TEXT…]", 1, MANY, &[Operand::Other])
        .flags(&[DIGITS, FROM, QUIET])
        .syntax(Syntax::Text)
        .needs(Needs::Changes)
        .details("Words are joined by one space, and no newline is added. On a full disk it keeps what fits, prints that count, and fails.")
        .example("open /new w; write 0 \"two\\nlines\\n\"; write 0 --hex 00ff"),
    Command::new("lseek", "move a descriptor, and print its new offset", &lseek)
        .takes("FD OFFSET [set|cur|end]", 2, 3, &[Operand::Other, Operand::Other, Operand::Choice(&["set", "cur", "end"])])
        .flags(&[QUIET])
.details("Past the end is allowed, and a write there leaves a gap that reads as zeros. ECS150FS refuses it.")
        .example("open /hello.txt; lseek 0 -7 end; read 0"),
    Command::new("fstat", "describe a descriptor's file", &fstat).takes("FD", 1, 1, &[Operand::Other]).example("open /hello.txt; fstat 0"),
    Command::new("close", "close a descriptor", &|cx: &mut Context, args: &Args| cx.session.descriptors().close(args.operands[0].number()?))
        .takes("FD", 1, 1, &[Operand::Other])
        .example("open /hello.txt; close 0"),
    Command::new("fds", "print the descriptor table", &fds).example("open /hello.txt; open /readme.txt r; fds"),
];

fn report(out: &mut Output, args: &Args, key: &str, number: u64) -> Result<()> {
    if args.has(QUIET) { Ok(()) } else { out.result(key, number) }
}

fn open(cx: &mut Context, args: &Args) -> Result<()> {
    let mode = match args.operand(1) {
        Some(word) => OpenMode::parse(&word.bytes)?,
        None => OpenMode::existing(cx.changeable_files().is_ok()),
    };
    let files = if mode.writes() { cx.changeable_files()? } else { cx.session.files()? };
    let number = cx.session.descriptors().open(&files, &files.path(args.operands[0])?, mode)?;
    report(&mut cx.printer.out, args, "fd", number as u64)
}

/// The descriptor that the first operand names, and its file.
fn named<'a>(
    cx: &'a mut Context,
    args: &Args,
) -> Result<(Files, &'a mut Descriptor, Inode, &'a mut Output)> {
    let files = cx.session.files()?;
    let descriptor = cx.session.descriptors().get(args.operands[0].number()?)?;
    let inode = content::live_inode(&*files.fs, descriptor.file.inode)?;
    Ok((files, descriptor, inode, &mut cx.printer.out))
}

fn read(cx: &mut Context, args: &Args) -> Result<()> {
    let (Files { fs, .. }, descriptor, inode, out) = named(cx, args)?;
    ensure!(
        descriptor.mode.reads(),
        Invalid,
        "the descriptor was opened {}, for writing only",
        descriptor.mode.name()
    );
    let remaining = inode.size.saturating_sub(descriptor.offset);
    let wanted = args.number(1)?.unwrap_or(remaining);
    ensure!(
        wanted <= remaining || !args.has(EXACT),
        Invalid,
        "{wanted} bytes were wanted, but only {remaining} remain"
    );
    let count = wanted.min(remaining);
    let bytes = descriptor.offset..descriptor.offset + count;
    // Moved first, so that it is the same whether or not a pipe's reader stops early.
    descriptor.offset = bytes.end;
    if out.json || args.has(AS_HEX) {
        // The digits are streamed, so damage must be found before their line is begun.
        let mut buffer = Vec::new();
        let mut each_chunk = |visit: &mut dyn FnMut(u64, &[u8]) -> Result<()>| {
            content::segments(&*fs, &inode, bytes.clone(), &mut |segment| {
                segment.each_chunk(&*fs, &mut buffer, visit)
            })
        };
        each_chunk(&mut |_, _| Ok(()))?;
        let (before, after) = if out.json {
            (format!("{{\"count\":{count},\"hex\":\""), "\"}")
        } else {
            (String::new(), "")
        };
        write!(out, "{before}")?;
        each_chunk(&mut |_, chunk| write!(out, "{}", text::hex(chunk)))?;
        out.line(after)?;
    } else {
        print_contents(out, &*fs, &inode, bytes.clone())?;
    }
    Ok(())
}

/// Words as `echo` and `write` take them: patterns expanded, and joined by one space.
pub fn joined(cx: &mut Context, words: &[&super::Word]) -> Result<Vec<u8>> {
    if !words.iter().any(|word| word.has_wildcards()) {
        return Ok(words.iter().map(|word| &word.bytes[..]).collect::<Vec<_>>().join(&b' '));
    }
    Ok(cx
        .session
        .files()?
        .paths(words)?
        .into_iter()
        .map(|path| path.text)
        .collect::<Vec<_>>()
        .join(&b' '))
}

fn source(cx: &mut Context, args: &Args) -> Result<Box<dyn std::io::Read>> {
    let words = &args.operands[1..];
    let bytes = match (args.value(FROM), args.value(DIGITS)) {
        (Some(word), None) if words.is_empty() => {
            let path = cx.host_path(word)?;
            return Ok(Box::new(crate::base::waiting::CancellableReader {
                file: crate::base::waiting::open(
                    &path,
                    false,
                    &crate::base::interrupt::global().cancel,
                )
                .about(&path)?,
                cancel: crate::base::interrupt::global().cancel.clone(),
            }));
        }
        (None, Some(first)) => {
            text::parse_hex(&[first.bytes.clone(), joined(cx, words)?].join(&b' '))?
        }
        (None, None) if !words.is_empty() => joined(cx, words)?,
        _ => bail!(Invalid, "give one of TEXT, --hex DIGITS and --from HOSTFILE"),
    };
    Ok(Box::new(std::io::Cursor::new(bytes)))
}

fn write(cx: &mut Context, args: &Args) -> Result<()> {
    let mut source = source(cx, args)?;
    let (files, descriptor, inode, _) = named(cx, args)?;
    ensure!(descriptor.mode.writes(), Invalid, "the descriptor was opened r, for reading only");
    let start = if descriptor.mode.appends() { inode.size } else { descriptor.offset };
    let (mut written, mut chunk) = (0, Vec::new());
    let outcome = loop {
        chunk.clear();
        let got = source.by_ref().take(MIB).read_to_end(&mut chunk);
        interrupt::check()?;
        got?;
        match files.write_some(inode.number, start + written, &chunk) {
            Ok(0) => break Ok(()),
            Ok(count) if count == chunk.len() => written += count as u64,
            Ok(count) => {
                written += count as u64;
                break Err(crate::fs::disk_full());
            }
            Err(full @ Error::Full(_)) => break Err(full),
            Err(other) => return Err(other),
        }
    };
    if written > 0 {
        descriptor.move_to(start + written, files.fs.volume().next_serial());
        if outcome.is_err() {
            // The one failure that keeps what it did, as write(2) does.
            cx.session.finish(&cx.label)?;
        }
    }
    report(&mut cx.printer.out, args, "written", written).and(outcome)
}

fn lseek(cx: &mut Context, args: &Args) -> Result<()> {
    let (Files { fs, .. }, descriptor, inode, out) = named(cx, args)?;
    let base = match &args
        .operand(2)
        .map_or(b"set".to_vec(), |word| word.bytes.to_ascii_lowercase())[..]
    {
        b"set" | b"seek_set" => 0,
        b"cur" | b"seek_cur" => descriptor.offset,
        b"end" | b"seek_end" => inode.size,
        other => bail!(Invalid, "{} is not set, cur or end", text::quoted(other)),
    };
    let offset = base
        .checked_add_signed(args.operands[1].signed()?)
        .filter(|offset| i64::try_from(*offset).is_ok());
    let offset =
        offset.ok_or_else(|| error!(Invalid, "the offset would be negative, or too large"))?;
    let allowed = offset <= inode.size || fs.limits().seek_past_end;
    ensure!(
        allowed,
        Limit,
        "{} cannot seek past the end of a file, which is at {}",
        fs.name(),
        inode.size
    );
    descriptor.offset = offset;
    report(out, args, "offset", offset)
}

fn fstat(cx: &mut Context, args: &Args) -> Result<()> {
    let (Files { fs, .. }, descriptor, inode, out) = named(cx, args)?;
    files::stat(out, &*fs, &descriptor.path, &inode)
}

fn fds(cx: &mut Context, _: &Args) -> Result<()> {
    let Files { fs, .. } = cx.session.files()?;
    let row = |(number, descriptor): (usize, &Descriptor)| {
        let size = fs.inode(descriptor.file.inode).ok().map(|inode| inode.size);
        let (inode, path) =
            (u64::from(descriptor.file.inode.0), Value::Name(descriptor.path.clone()));
        vec![
            (number as u64).into(),
            descriptor.mode.name().into(),
            inode.into(),
            descriptor.offset.into(),
            size.into(),
            path,
        ]
    };
    let rows = cx.session.descriptors().iter().map(row).collect();
    table::grid(
        &mut cx.printer.out,
        &Grid { columns: &["FD", "Mode", "Inode", "Offset", "Size", "Path"], rows },
    )
}
