//! The system calls: `open`, `read`, `write`, `lseek`, `fstat` and `close`.

use std::io::{Cursor, Read};

use super::changing::join_words;
use super::command::{Flag, MANY, Needs, Operand, Syntax};
use super::{Args, Command, Context, Word};
use crate::base::{Result, text};
use crate::session::Follow;
use crate::session::descriptors::OpenMode;
use crate::tools::query::Status;
use crate::tools::query::descriptors::{
    self, Amount, BytesRead, DescriptorTable, OpenFile, Opened, Position, Whence, Written,
};
use crate::view::files::InHex;
use crate::view::{Concluding, Either};

pub const COMMANDS: &[Command] = &[OPEN, READ, WRITE, LSEEK, FSTAT, CLOSE, FDS];

const QUIET: Flag = Flag::long("quiet", "print no number");

/// The report, or with `--quiet` none.
fn unless_quiet<R>(args: &Args, report: R) -> Option<R> {
    if args.has(QUIET) { None } else { Some(report) }
}

/// The descriptor's number, which is always the first operand.
fn fd(args: &Args) -> Result<u64> {
    args.operands[0].number()
}

const MODES: Operand = Operand::Choice(&["r", "r+", "w", "w+", "wx", "w+x", "a", "a+"]);

const OPEN: Command =
    Command::new("open", "open a file, and print the lowest free descriptor", &open)
        .takes("PATH [r|r+|w|w+|wx|w+x|a|a+]", 1, 2, &[Operand::Path, MODES])
        .flags(&[QUIET])
        .details(
            "The modes are those of fopen: with x, it fails if PATH exists. The default is r+, or \
             r if the file cannot be changed.",
        )
        .example("open /hello.txt");

fn open(cx: &mut Context, args: &Args) -> Result<Option<Opened>> {
    let mode = match args.operand(1) {
        Some(word) => OpenMode::parse(&word.bytes)?,
        None => OpenMode::existing(may_write(cx, args.operands[0]).is_ok()),
    };
    let files = if mode.writes() { cx.session.changeable_files()? } else { cx.session.files()? };
    let path = files.path(args.operands[0])?;

    let opened = descriptors::open(&mut cx.session, &files, &path, mode)?;
    Ok(unless_quiet(args, opened))
}

/// Fails unless both the image and this file in it can be changed.
fn may_write(cx: &mut Context, path: &Word) -> Result<()> {
    let files = cx.session.changeable_files()?;
    let file = files.resolve(&files.path(path)?, Follow::Yes)?;
    files.fs.as_change()?.check_may_write(file.number, false)
}

const AS_HEX: Flag = Flag::long("hex", "as hex digits");
const EXACT: Flag = Flag::long("exact", "fail, and stay put, if fewer than COUNT remain");

const READ: Command = Command::new("read", "print bytes from a descriptor's offset on", &read)
    .takes("FD [COUNT]", 1, 2, &[Operand::Other])
    .flags(&[AS_HEX, EXACT])
    .details("Short at the end of the file. With no COUNT, reads the rest.")
    .example("open /hello.txt; read 0 5");

fn read(cx: &mut Context, args: &Args) -> Result<Either<BytesRead, InHex>> {
    let reader = OpenFile::get(&mut cx.session, fd(args)?)?.for_reading()?;
    let amount = match args.number(1)? {
        None => Amount::Rest,
        Some(count) if args.has(EXACT) => Amount::Exactly(count),
        Some(count) => Amount::AtMost(count),
    };

    let bytes = reader.read(amount)?;
    Ok(if args.has(AS_HEX) { Either::Right(InHex(bytes)) } else { Either::Left(bytes) })
}

const DIGITS: Flag = Flag::long("hex", "write these bytes").value("DIGITS", Operand::Other);
const FROM: Flag = Flag::long("from", "write this file's bytes").value("HOSTFILE", Operand::Host);

const WRITE: Command =
    Command::new("write", "write at a descriptor's offset, and print how many bytes", &write)
        .takes("FD [TEXT…]", 1, MANY, &[Operand::Other])
        .flags(&[DIGITS, FROM, QUIET])
        .syntax(Syntax::Text)
        .needs(Needs::Changes)
        .details(
            "Words are joined by one space, and no newline is added. On a full disk it keeps what \
             fits, prints that count, and fails.",
        )
        .example("open /new w; write 0 \"two\\nlines\\n\"; write 0 --hex 00ff");

fn write(cx: &mut Context, args: &Args) -> Result<Concluding<Option<Written>>> {
    let mut source = source_to_write(cx, args)?;
    let written = descriptors::write(&mut cx.session, fd(args)?, &mut *source, &cx.label)?;

    let outcome = written.cut_short.clone().map_or(Ok(()), Err);
    Ok(Concluding { report: unless_quiet(args, written), outcome })
}

/// The bytes that `write` was given: as words, as hex digits, or in a file on the host.
fn source_to_write(cx: &mut Context, args: &Args) -> Result<Box<dyn Read>> {
    let words = &args.operands[1..];
    match (args.value(FROM), args.value(DIGITS)) {
        (None, None) if !words.is_empty() => Ok(Box::new(Cursor::new(join_words(cx, words)?))),
        (None, Some(first)) => {
            // The digits may go on after the option's own word, as in `--hex 00 ff`.
            let digits = [first.bytes.clone(), join_words(cx, words)?].join(&b' ');
            Ok(Box::new(Cursor::new(text::parse_hex(&digits)?)))
        }
        (Some(name), None) if words.is_empty() => Ok(cx.open_on_host(&cx.host_path(name)?)?.bytes),
        _ => bail!(Invalid, "give one of TEXT, --hex DIGITS and --from HOSTFILE"),
    }
}

const WHENCE: Operand = Operand::Choice(&["set", "cur", "end"]);

const LSEEK: Command = Command::new("lseek", "move a descriptor, and print its new offset", &lseek)
    .takes("FD OFFSET [set|cur|end]", 2, 3, &[Operand::Other, Operand::Other, WHENCE])
    .flags(&[QUIET])
    .details(
        "Past the end is allowed, and a write there leaves a gap that reads as zeros. ECS150FS \
         refuses it.",
    )
    .example("open /hello.txt; lseek 0 -7 end; read 0");

fn lseek(cx: &mut Context, args: &Args) -> Result<Option<Position>> {
    let file = OpenFile::get(&mut cx.session, fd(args)?)?;
    let whence = match args.operand(2) {
        Some(word) => parse_whence(&word.bytes)?,
        None => Whence::Start,
    };

    let position = file.seek(whence, args.operands[1].signed()?)?;
    Ok(unless_quiet(args, position))
}

/// `set`, `cur` or `end`, or one of C's names for them, in either letter case.
fn parse_whence(word: &[u8]) -> Result<Whence> {
    match word.to_ascii_lowercase().as_slice() {
        b"set" | b"seek_set" => Ok(Whence::Start),
        b"cur" | b"seek_cur" => Ok(Whence::Current),
        b"end" | b"seek_end" => Ok(Whence::End),
        other => bail!(Invalid, "{} is not set, cur or end", text::quoted(other)),
    }
}

const FSTAT: Command = Command::new("fstat", "describe a descriptor's file", &fstat)
    .takes("FD", 1, 1, &[Operand::Other])
    .example("open /hello.txt; fstat 0");

fn fstat(cx: &mut Context, args: &Args) -> Result<Status> {
    Ok(OpenFile::get(&mut cx.session, fd(args)?)?.stat())
}

const CLOSE: Command = Command::new("close", "close a descriptor", &close)
    .takes("FD", 1, 1, &[Operand::Other])
    .example("open /hello.txt; close 0");

fn close(cx: &mut Context, args: &Args) -> Result<()> {
    cx.session.descriptors().close(fd(args)?)
}

const FDS: Command = Command::new("fds", "print the descriptor table", &fds)
    .example("open /hello.txt; open /readme.txt r; fds");

fn fds(cx: &mut Context, _: &Args) -> Result<DescriptorTable> {
    descriptors::table(&mut cx.session)
}
