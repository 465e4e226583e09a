//! Testing and changing single bits, fields and bytes.

use super::args::{Args, Word};
use super::command::{Command, Flag, MANY, Needs, Operand};
use super::context::Context;
use crate::analysis::allocation::{self, Marking, Unit};
use crate::analysis::edit::{self, NewValue};
use crate::base::record::{Encoding, Field, Show};
use crate::base::{BlockNo, Error, InodeNo, Result, Statement, text};

pub const COMMANDS: &[Command] = &[ITEST, BTEST, IALLOC, BALLOC, IFREE, BFREE, ISET, POKE];

const NUMBER: &[Operand] = &[Operand::Other];

const ITEST: Command =
    Command::new("itest", "print whether an inode is marked used or free", &itest)
        .takes("N", 1, 1, &[Operand::Path])
        .example("itest 2");

fn itest(cx: &mut Context, args: &Args) -> Result<Marking> {
    let files = cx.session.files()?;
    let inode = files.inode_named(args.operands[0])?;
    allocation::marking(&*files.fs, Unit::Inode(inode))
}

const BTEST: Command =
    Command::new("btest", "print whether a block is marked used or free", &btest)
        .takes("N", 1, 1, NUMBER)
        .example("btest 1");

fn btest(cx: &mut Context, args: &Args) -> Result<Marking> {
    let block = BlockNo(args.operands[0].number()?);
    allocation::marking(&*cx.session.files()?.fs, Unit::Block(block))
}

const CHOSEN: Flag = Flag::long("number", "this very one, which must be free").number();

/// The word after `--number`, if that was given.
fn chosen<'a>(args: &'a Args) -> Result<Option<&'a Word>> {
    let has_both = args.has(CHOSEN) && !args.operands.is_empty();
    ensure!(!has_both, Invalid, "give GROUP or --number, but not both");
    Ok(args.value(CHOSEN))
}

const IALLOC: Command =
    Command::new("ialloc", "mark a free inode used, and print its number", &ialloc)
        .takes("[GROUP]", 0, 1, NUMBER)
        .flags(&[CHOSEN])
        .needs(Needs::Changes)
        .example("ialloc --number 14");

fn ialloc(cx: &mut Context, args: &Args) -> Result<Unit> {
    if let Some(word) = chosen(args)? {
        let inode = Unit::Inode(InodeNo(word.number()?));
        return cx.session.raw_edit(|files| allocation::mark_used(&*files.fs, inode));
    }
    let group = args.small_number(0)?;
    cx.session
        .raw_edit(|files| files.fs.as_change()?.allocate_inode(group))
        .map(Unit::Inode)
        .map_err(about_group)
}

/// `ifree 84` is undone by `ialloc --number 84`, and people leave the option out.
fn about_group(error: Error) -> Error {
    if matches!(error, Error::Invalid(_)) && error.advice().is_none() {
        return error!(Invalid, "{error}; --number N takes that very one");
    }
    error
}

const BALLOC: Command =
    Command::new("balloc", "mark a free block used, and print its number", &balloc)
        .takes("[GROUP]", 0, 1, NUMBER)
        .flags(&[CHOSEN])
        .needs(Needs::Changes)
        .details("Where blocks come in clusters or zones, the whole of one is marked.")
        .example("balloc 1");

fn balloc(cx: &mut Context, args: &Args) -> Result<Unit> {
    if let Some(word) = chosen(args)? {
        let block = Unit::Block(BlockNo(word.number()?));
        return cx.session.raw_edit(|files| allocation::mark_used(&*files.fs, block));
    }
    let group = args.small_number(0)?;
    cx.session
        .raw_edit(|files| files.fs.as_change()?.allocate_block(group))
        .map(Unit::Block)
        .map_err(about_group)
}

const IFREE: Command = Command::new("ifree", "mark an inode free", &ifree)
    .takes("N", 1, 1, &[Operand::Path])
    .needs(Needs::Changes)
    .details(
        "This and ialloc, balloc and bfree keep the free counts right, and change nothing else.",
    )
    .example("ifree 12");

fn ifree(cx: &mut Context, args: &Args) -> Result<()> {
    cx.session.raw_edit(|files| {
        let inode = files.inode_named(args.operands[0])?;
        allocation::mark_free(&*files.fs, Unit::Inode(inode))
    })
}

const BFREE: Command = Command::new("bfree", "mark a block free", &bfree)
    .takes("N", 1, 1, NUMBER)
    .needs(Needs::Changes)
    .example("bfree 5");

fn bfree(cx: &mut Context, args: &Args) -> Result<()> {
    let block = BlockNo(args.operands[0].number()?);
    cx.session.raw_edit(|files| allocation::mark_free(&*files.fs, Unit::Block(block)))
}

const ISET: Command = Command::new("iset", "set one field of an inode", &iset)
    .takes("PATH|N FIELD VALUE", 3, 3, &[Operand::Path, Operand::InodeField, Operand::Other])
    .needs(Needs::RawWrites)
    .details(
        "FIELD is a name from `inode --fields`, with or without its prefix. A mode is octal, and \
         includes the type.",
    )
    .example("iset /hello.txt links 5\niset /hello.txt block[0] 99");

fn iset(cx: &mut Context, args: &Args) -> Result<()> {
    let name = &args.operands[1].bytes;
    let value = args.operands[2];
    cx.session.raw_edit(|files| {
        let inode = files.inode_named(args.operands[0])?;
        edit::set_inode_field(files.fs.as_inspect()?, inode, name, |field| {
            parse_value(field, value)
        })
    })
}

/// Reads a word as the kind of value that this field holds.
fn parse_value(field: &Field, word: &Word) -> Result<NewValue> {
    if let Encoding::Text(_) = field.encoding {
        return Ok(NewValue::Bytes(word.bytes.clone()));
    }
    if !field.is_number() {
        return Ok(NewValue::Bytes(text::parse_hex(&word.bytes)?));
    }

    Ok(match field.show {
        Show::SignedTime => NewValue::SignedTime(word.signed()?),
        Show::Signed => NewValue::Signed(word.signed()?),
        Show::Octal => NewValue::Number(word.octal()?),
        _ => NewValue::Number(word.number()?),
    })
}

const POKE: Command = Command::new("poke", "overwrite bytes of a block", &poke)
    .takes("BLOCK OFFSET DIGITS…", 3, MANY, NUMBER)
    .needs(Needs::RawWrites)
    .example("poke 1 0x78 6d696e65");

fn poke(cx: &mut Context, args: &Args) -> Result<()> {
    let block = BlockNo(args.operands[0].number()?);
    let offset = args.operands[1].number()?;
    let digits: Vec<&[u8]> = args.operands[2..].iter().map(|word| &word.bytes[..]).collect();
    let bytes = text::parse_hex(&digits.join(&b' '))?;

    cx.session.raw_edit(|files| edit::poke(files.fs.as_inspect()?, block, offset, &bytes))
}
