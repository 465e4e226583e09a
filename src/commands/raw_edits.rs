//! Testing and changing single bits, fields and bytes.

use super::command::{MANY, Needs, Operand};
use super::{Args, Command, Context, Word};
use crate::base::record::{Encoding, Field, Record, Show, short_name};
use crate::base::{BlockNo, InodeNo, Result, text};
use crate::fs::{FileSystem, survey};
use crate::session::Files;
use crate::volume::Role;

const NUMBER: &[Operand] = &[Operand::Other];

pub const COMMANDS: &[Command] = &[
    Command::new("itest", "print whether an inode is marked used or free", &itest).takes("N", 1, 1, &[Operand::Path]).example("itest 2"),
    Command::new("btest", "print whether a block is marked used or free", &btest).takes("N", 1, 1, NUMBER).example("btest 1"),
    Command::new("ialloc", "mark a free inode used, and print its number", &ialloc).takes("[GROUP]", 0, 1, NUMBER).needs(Needs::Changes),
    Command::new("balloc", "mark a free block used, and print its number", &balloc).takes("[GROUP]", 0, 1, NUMBER).needs(Needs::Changes).example("balloc 1"),
    Command::new("ifree", "mark an inode free", &ifree)
        .takes("N", 1, 1, &[Operand::Path])
        .needs(Needs::Changes)
        .details("This and ialloc, balloc and bfree keep the free counts right, and change nothing else.")
        .example("ifree 12"),
    Command::new("bfree", "mark a block free", &bfree).takes("N", 1, 1, NUMBER).needs(Needs::Changes).example("bfree 5"),
    Command::new("iset", "set one field of an inode", &iset)
        .takes("PATH|N FIELD VALUE", 3, 3, &[Operand::Path, Operand::Other])
        .needs(Needs::RawWrites)
        .details("FIELD is a name from `inode --fields`, with or without its prefix. A mode is octal, and includes the type.")
        .example("iset /hello.txt links 5\niset /hello.txt block[0] 99"),
    Command::new("poke", "overwrite bytes of a block", &poke)
        .takes("BLOCK OFFSET DIGITS…", 3, MANY, NUMBER)
        .needs(Needs::RawWrites)
        .example("poke 1 0x78 6d696e65"),
];

fn verdict(cx: &mut Context, what: &str, number: u64, used: bool) -> Result<()> {
    let state = if used { "used" } else { "free" };
    if cx.printer.out.json {
        cx.printer.out.object(&serde_json::json!({ what: number, "state": state, "used": used }))
    } else {
        cx.printer.out.line(state)
    }
}

fn itest(cx: &mut Context, args: &Args) -> Result<()> {
    let files = cx.session.files()?;
    let number = files.inode_named(args.operands[0])?;
    verdict(cx, "inode", number.0.into(), files.fs.inode_is_marked(number)?)
}

fn btest(cx: &mut Context, args: &Args) -> Result<()> {
    let block = BlockNo(args.operands[0].number()?);
    let used = survey::is_marked(&*cx.session.files()?.fs, block)?;
    verdict(cx, "block", block.0, used)
}

/// Makes an edit behind the back of the format's caches, and of the volume's idea of what is free.
fn edit<T>(cx: &mut Context, work: impl FnOnce(&Files, &dyn FileSystem) -> Result<T>) -> Result<T> {
    let files = cx.session.files()?;
    files.fs.volume().distrust_free_blocks();
    let result = work(&files, &*files.fs)?;
    cx.session.reload();
    Ok(result)
}

fn ialloc(cx: &mut Context, args: &Args) -> Result<()> {
    let number = edit(cx, |_, fs| fs.take_inode(args.small_number(0)?))?;
    cx.printer.out.result("inode", number.0)
}

fn balloc(cx: &mut Context, args: &Args) -> Result<()> {
    let block = edit(cx, |_, fs| fs.take_block(args.small_number(0)?))?;
    cx.printer.out.result("block", block.0)
}

fn ifree(cx: &mut Context, args: &Args) -> Result<()> {
    edit(cx, |files, fs| {
        let number = files.inode_named(args.operands[0])?;
        ensure!(fs.inode_is_marked(number)?, Invalid, "inode {number} is already free");
        fs.release_inode(number)
    })
}

fn bfree(cx: &mut Context, args: &Args) -> Result<()> {
    let block = BlockNo(args.operands[0].number()?);
    edit(cx, |_, fs| {
        ensure!(survey::is_marked(fs, block)?, Invalid, "block {block} is already free");
        fs.release_block(block)
    })
}

/// The field that a name such as `links`, `i_size` or `block[3]` stands for.
fn field_named(record: &Record, word: &Word) -> Result<Field> {
    let typed = String::from_utf8_lossy(&word.bytes).to_ascii_lowercase();
    let (name, index) = typed
        .strip_suffix(']')
        .and_then(|rest| rest.split_once('['))
        .map_or((&*typed, None), |(name, index)| (name, Some(index)));
    let Some(field) = record.present().find(|field| field.short_name() == short_name(name)) else {
        let known: Vec<&str> = record.present().map(Field::short_name).collect();
        bail!(
            Invalid,
            "{} is not a field; they are {}",
            text::quoted(&word.bytes),
            known.join(", ")
        )
    };
    match (field.encoding, index.map(str::parse::<usize>)) {
        (Encoding::Array(count, _), Some(Ok(index))) if index < count => Ok(field.at(index)),
        (Encoding::Array(count, _), _) => {
            bail!(Invalid, "choose one of {name}[0] to {name}[{}]", count - 1)
        }
        (_, None) => Ok(*field),
        (_, Some(_)) => bail!(Invalid, "{name} is not an array"),
    }
}

fn set_field(fs: &dyn FileSystem, record: &mut Record, field: Field, word: &Word) -> Result<()> {
    let name = field.short_name();
    if !field.is_number() {
        let bytes = if let Encoding::Text(_) = field.encoding {
            word.bytes.clone()
        } else {
            text::parse_hex(&word.bytes)?
        };
        ensure!(
            bytes.len() <= field.width(),
            Limit,
            "{name} holds at most {} bytes",
            field.width()
        );
        field.set_bytes(&mut record.bytes, &bytes);
        return Ok(());
    }
    let value = match field.show {
        Show::SignedTime => return fs.set_signed_time(&mut record.bytes, field, word.signed()?),
        Show::Octal => word.octal()?,
        _ => word.number()?,
    };
    // A number that outgrew its field has its upper bits in another.
    let high = record
        .present()
        .find(|other| other.short_name().strip_suffix("_high") == Some(name))
        .copied();
    let bits = 8 * (field.width() + high.map_or(0, |high| high.width())) as u32;
    let most = u64::MAX >> 64u32.saturating_sub(bits);
    ensure!(value <= most, Limit, "{name} on {} is at most {most}", fs.name());
    field.set(&mut record.bytes, value);
    high.inspect(|high| high.set(&mut record.bytes, value >> (8 * field.width())));
    Ok(())
}

fn iset(cx: &mut Context, args: &Args) -> Result<()> {
    edit(cx, |files, fs| {
        let number: InodeNo = files.inode_named(args.operands[0])?;
        let mut record = fs.inode_record(number)?;
        let field = field_named(&record, args.operands[1])?;
        set_field(fs, &mut record, field, args.operands[2])?;
        fs.edit_record(number, &mut |bytes| bytes.copy_from_slice(&record.bytes))
    })
}

fn poke(cx: &mut Context, args: &Args) -> Result<()> {
    let (block, offset) = (BlockNo(args.operands[0].number()?), args.operands[1].number()?);
    let digits: Vec<&[u8]> = args.operands[2..].iter().map(|word| &word.bytes[..]).collect();
    let bytes = text::parse_hex(&digits.join(&b' '))?;
    edit(cx, |_, fs| {
        let size = fs.volume().block_size();
        survey::check_block(fs, block)?;
        ensure!(
            offset.saturating_add(bytes.len() as u64) <= size,
            Invalid,
            "that runs past the end of the block, which has {size} bytes"
        );
        fs.volume().modify(block, Role::Raw, |old| {
            old[offset as usize..][..bytes.len()].copy_from_slice(&bytes)
        })
    })
}
