//! Views of one file's structures: its inode, its bytes, its entries and its block map.

use super::command::{Flag, Needs, Operand};
use super::{Args, Command, Context};
use crate::base::Attempt;
use crate::base::ByteOffset;
use crate::base::text::counted;
use crate::base::{About, BlockNo, KIB, Notes, Result};
use crate::fs::{EntryState, Grid, Value, WHOLE_FILE, content};
use crate::session::{Follow, ImagePath};
use crate::view::hex::Pages;
use crate::view::{blockmap, fields, table};

pub const FIELDS: Flag = Flag::long("fields", "colour each field's bytes, and say what it is");
pub const VERBOSE: Flag = Flag::new('v', "verbose", "fold nothing");
const BLOCK: Flag = Flag::long("block", "only this block of the file").number();
const DISK: Flag = Flag::long("disk", "the virtual disk, in place of PATH");
const IMAGE: Flag = Flag::long("image", "the host file, in place of PATH");

pub const COMMANDS: &[Command] = &[
    Command::new("inode", "an inode's bytes, then its fields", &inode)
        .takes("PATH|N", 1, 1, &[Operand::Path])
        .flags(&[FIELDS])
        .details("A bare number is an inode number, and may be a free one. `Created` is the course handouts' label for i_ctime.")
        .example("inode 2\ninode --fields /hello.txt"),
    Command::new("hex", "a file's bytes, in pages of 256", &hex)
        .takes("PATH [OFFSET [LENGTH]]", 0, 3, &[Operand::Path, Operand::Other])
        .flags(&[BLOCK, DISK, IMAGE, VERBOSE])
        .needs(Needs::Disk)
        .details("Runs of zero pages fold into one line. With --disk or --image, LENGTH defaults to 512.")
        .example("hex /readme.txt 0 256\nhex --disk 446 66"),
    Command::new("dirents", "a directory's entries in disk order, with slack and deleted names", &dirents)
        .takes("[DIR]", 0, 1, &[Operand::Directory])
        .flags(&[FIELDS])
        .example("dirents /"),
    Command::new("blocks", "a file's block map as a tree", &blocks).takes("PATH", 1, 1, &[Operand::Path]).example("blocks /big/sparse.bin"),
];

fn inode(cx: &mut Context, args: &Args) -> Result<()> {
    let (files, out) = (cx.session.files()?, &mut cx.printer.out);
    let number = files.inode_named(args.operands[0])?;
    let record = files.fs.inode_record(number)?;
    if args.has(FIELDS) {
        return fields::annotate_record(out, &record);
    }
    if out.json {
        let place = files.fs.inode_place(number, &mut Notes::silent())?;
        let hex = crate::base::text::hex(&record.bytes);
        return out.object(&serde_json::json!({ "inode": number.0, "inode_block": place.block.0, "inode_index": place.index, "fields": fields::object(&record), "hex": hex }));
    }
    out.heading(format!("Inode {number}:"))?;
    Pages::new(0, true).show(out, &record.bytes)?;
    out.line("")?;
    table::facts(out, &files.fs.inode_facts(number, &record.bytes))
}

fn hex(cx: &mut Context, args: &Args) -> Result<()> {
    if args.has(DISK) || args.has(IMAGE) {
        return hex_below(cx, args);
    }
    let files = cx.session.files()?;
    let path = files
        .path(args.operand(0).ok_or_else(|| error!(Invalid, "give a PATH, --disk or --image"))?)?;
    let (fs, inode, size) =
        (&*files.fs, files.resolve(&path, Follow::Yes)?, files.fs.volume().block_size());
    let (start, length) = match args.number_of(BLOCK)? {
        Some(_) if args.operands.len() > 1 => bail!(Invalid, "give either --block or OFFSET"),
        Some(block) => (block.saturating_mul(size), size),
        None => (args.number(1)?.unwrap_or(0), args.number(2)?.unwrap_or(u64::MAX)),
    };
    ensure!(start < inode.size.max(1), Invalid, "{path}: has only {}", counted(inode.size, "byte"));
    let (mut pages, mut buffer, out) =
        (Pages::new(start, !args.has(VERBOSE)), Vec::new(), &mut cx.printer.out);
    let shown =
        content::segments(fs, &inode, start..start.saturating_add(length), &mut |segment| {
            match segment.stored {
                Some(_) => {
                    segment.each_chunk(fs, &mut buffer, &mut |_, chunk| pages.push(out, chunk))
                }
                None => pages.push_zeros(out, segment.length),
            }
        });
    pages.finish(out).and(shown.about(&path))
}

/// `hex --disk` and `hex --image`.
fn hex_below(cx: &mut Context, args: &Args) -> Result<()> {
    ensure!(
        args.operands.len() <= 2 && !(args.has(DISK) && args.has(IMAGE)),
        Invalid,
        "usage: hex --disk|--image [OFFSET [LENGTH]]"
    );
    let (start, length) = (args.number(0)?.unwrap_or(0), args.number(1)?.unwrap_or(512));
    cx.session.commit()?;
    let image = cx.session.image()?;
    let (what, source) =
        if args.has(IMAGE) { ("file", image.file_bytes()) } else { ("disk", image.disk_bytes()) };
    ensure!(start < source.size(), Invalid, "the {what} has only {} bytes", source.size());
    let (mut pages, mut at, end) = (
        Pages::new(start, !args.has(VERBOSE)),
        start,
        start.saturating_add(length).min(source.size()),
    );
    let mut buffer = vec![0; 64 * KIB as usize];
    while at < end {
        crate::base::interrupt::check()?;
        let zeros = source.known_zeros(ByteOffset(at), end - at);
        pages.push_zeros(&mut cx.printer.out, zeros)?;
        let chunk = &mut buffer[..(end - at - zeros).min(64 * KIB) as usize];
        source.read(ByteOffset(at + zeros), chunk)?;
        pages.push(&mut cx.printer.out, chunk)?;
        at += zeros + chunk.len() as u64;
    }
    pages.finish(&mut cx.printer.out)
}

fn dirents(cx: &mut Context, args: &Args) -> Result<()> {
    let files = cx.session.files()?;
    let path = args.operand(0).map_or(Ok(ImagePath::plain(b".")), |word| files.path(word))?;
    let (fs, directory) = (&*files.fs, files.resolve_directory(&path)?);
    let (mut rows, mut damage, mut blocks) = (Vec::new(), Vec::new(), Vec::<BlockNo>::new());
    fs.entries(&directory, true, &mut |entry| {
        let entry = match entry {
            Ok(entry) => entry,
            Err(error) => {
                damage.push(error);
                return Ok(());
            }
        };
        blocks.extend((blocks.last() != Some(&entry.block)).then_some(entry.block));
        let state = match entry.state {
            EntryState::Live => "live",
            EntryState::Deleted => "deleted",
            EntryState::Unused => "unused",
        };
        let numbers = [
            entry.block.0,
            entry.offset as u64,
            entry.inode.0.into(),
            entry.length as u64,
            entry.slack as u64,
        ];
        let words = [
            entry.kind.map(|kind| kind.name()).into(),
            state.into(),
            Value::Name(entry.name.to_vec()),
        ];
        rows.push(numbers.into_iter().map(Value::Number).chain(words).collect());
        Ok(())
    })?;
    if args.has(FIELDS) {
        // Entries that are not in blocks of their own are in, or are, inodes.
        let in_inodes = directory.size == 0 || fs.inline_data(&directory)?.is_some();
        let role = if in_inodes { crate::volume::Role::InodeTable(None) } else { directory.role() };
        blocks.iter().enumerate().try_for_each(|(index, block)| {
            super::disk_views::annotate_block(&mut cx.printer.out, fs, *block, role, index == 0)
        })?;
    } else {
        table::grid(
            &mut cx.printer.out,
            &Grid {
                columns: &["Block", "Offset", "Inode", "Length", "Slack", "Type", "State", "Name"],
                rows,
            },
        )?;
    }
    damage
        .into_iter()
        .try_for_each(|error| cx.printer.attempt::<()>(Err(error.about(&path))).map(drop))
}

fn blocks(cx: &mut Context, args: &Args) -> Result<()> {
    let (files, out) = (cx.session.files()?, &mut cx.printer.out);
    let path = files.path(args.operands[0])?;
    let (fs, inode, mut steps) = (&*files.fs, files.resolve(&path, Follow::No)?, Vec::new());
    let walked = fs.walk(&inode, WHOLE_FILE, &mut |step| {
        steps.push(step);
        Ok(())
    });
    let (size, is_inline) =
        (fs.volume().block_size(), fs.inline_data(&inode).about(&path)?.is_some());
    if !out.json {
        let held =
            counted(steps.iter().filter_map(|step| step.run()).map(|run| run.count).sum(), "block");
        let held = if is_inline {
            "kept in the inode itself".into()
        } else {
            format!("holding {held} of {size} bytes")
        };
        out.heading(format!(
            "{path}: inode {}, {}, {held}",
            inode.number,
            counted(inode.size, "byte")
        ))?;
    }
    let damage = steps.iter().try_for_each(|step| content::refuse_broken(inode.number, step));
    blockmap::show(
        out,
        &blockmap::with_holes(steps, if is_inline { 0 } else { inode.size.div_ceil(size) }),
    )?;
    walked.and(damage).about(&path)
}
