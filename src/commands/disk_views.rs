//! Views of the whole disk: its blocks, superblock, groups, partitions and container.

use super::args::Args;
use super::command::{Command, Flag, Needs, Operand};
use super::context::Context;
use super::diagrams::{FIELDS, SVG};
use super::file_views::{Blocks, COMPACT, VERBOSE, fitted, folding};
use crate::analysis::allocation;
use crate::analysis::decode::{self, Superblock};
use crate::base::{BlockNo, Result, Role, Run};
use crate::fs::{Grid, SpecialView, registry};
use crate::view::compact::Fitted;
use crate::view::disk::{Container, Partitions};
use crate::view::fields::Annotated;
use crate::view::hex::{RawBlock, Spaced, spaced};
use crate::view::{Either, Stream};

pub fn commands() -> Vec<Command> {
    let mut commands = vec![BLOCK, SUPER];
    commands.extend(registry::special_views().into_iter().map(special_command));
    commands.extend([PARTS, CONTAINER]);
    commands
}

const BLOCK: Command =
    Command::new("block", "blocks of the file system, in pages of 256 bytes", &block)
        .takes("N [COUNT]", 1, 2, &[Operand::Other])
        .flags(&[FIELDS, VERBOSE, COMPACT, SVG])
        .details("With --fields, works out what the block is for and decodes it.")
        .example("block 2 --fields");

type RawBlocks = Stream<Spaced<RawBlock>>;

fn block(cx: &mut Context, args: &Args) -> Result<Fitted<Either<RawBlocks, Blocks>>> {
    let fs = cx.session.files()?.fs;
    let first = BlockNo(args.operands[0].number()?);
    let run = Run::new(first, args.number(1)?.unwrap_or(1));
    allocation::check_block(&*fs, first + run.count.saturating_sub(1))?;

    if args.has(FIELDS) {
        return fitted(
            Either::Right(spaced(move |sink| decode::blocks(fs.as_inspect()?, run, sink))),
            args,
        );
    }

    let folding = folding(args);
    let blocks = spaced(move |sink| {
        for block in run.range().map(BlockNo) {
            let bytes = fs.volume().block(block, Role::Raw)?;
            sink.send(RawBlock { block, bytes, folding })?;
        }
        Ok(())
    });
    fitted(Either::Left(blocks), args)
}

const SUPER: Command =
    Command::new("super", "the superblock, or its backup in a group", &superblock)
        .takes("[GROUP]", 0, 1, &[Operand::Other])
        .flags(&[FIELDS, SVG])
        .example("super\nsuper 1 --fields");

fn superblock(cx: &mut Context, args: &Args) -> Result<Either<Superblock, Annotated>> {
    let superblock = Superblock::read(cx.session.files()?.fs.as_inspect()?, args.small_number(0)?)?;
    if args.has(FIELDS) {
        return Ok(Either::Right(Annotated(vec![superblock.record])));
    }
    Ok(Either::Left(superblock))
}

/// The command for a table that only one format has, such as ext's `groups`.
fn special_command(view: &'static SpecialView) -> Command {
    let function =
        Box::leak(Box::new(|cx: &mut Context, args: &Args| special_view(cx, args, view)));
    let flags: &[Flag] = if view.fields.is_some() { &[FIELDS, SVG] } else { &[] };
    let command = Command::new(view.command, view.summary, function);
    let command = command.flags(flags).example(view.example);
    if view.has_backups { command.takes("[GROUP]", 0, 1, &[Operand::Other]) } else { command }
}

fn special_view(cx: &mut Context, args: &Args, view: &SpecialView) -> Result<Either<Grid, Blocks>> {
    let fs = cx.session.files()?.fs;
    // Asked for even with --fields, so that a format without it says so.
    let grid = view.of(&*fs)?;
    if let Some(backup) =
        args.small_number(0)?.and_then(|group| fs.as_inspect().ok()?.table_backup(group))
    {
        let (grid, run) = backup?;
        if args.has(FIELDS) {
            return Ok(Either::Right(spaced(move |sink| {
                decode::blocks(fs.as_inspect()?, run, sink)
            })));
        }
        return Ok(Either::Left(grid));
    }
    if args.has(FIELDS)
        && let Some(blocks) = fs.as_inspect()?.special_blocks(view.command).transpose()?
    {
        return Ok(Either::Right(spaced(move |sink| {
            let fs = fs.as_inspect()?;
            blocks.into_iter().try_for_each(|block| decode::blocks(fs, block.into(), sink))
        })));
    }
    if let Some(role) = view.fields.filter(|_| args.has(FIELDS)) {
        return Ok(Either::Right(spaced(move |sink| {
            decode::structure(fs.as_inspect()?, role, sink)
        })));
    }
    Ok(Either::Left(grid))
}

const REPAIR: Flag =
    Flag::long("repair", "restore a GPT from its other copy, and move its backup to the end");

const PARTS: Command = Command::new("parts", "the partitions and logical volumes", &parts)
    .flags(&[FIELDS, SVG, REPAIR])
    .needs(Needs::Disk);

fn parts(cx: &mut Context, args: &Args) -> Result<Either<Partitions, Annotated>> {
    if args.has(REPAIR) {
        cx.check_not_traced()?;
        cx.disk_job().repair_table()?;
    }

    let image = cx.session.image()?;
    if args.has(FIELDS)
        && let Some(records) = image.partition_records()
    {
        return Ok(Either::Right(Annotated(records)));
    }
    Ok(Either::Left(Partitions::of(image)))
}

const CONTAINER: Command =
    Command::new("container", "the header of the VDI or other container", &container)
        .flags(&[FIELDS, SVG])
        .needs(Needs::Disk);

fn container(cx: &mut Context, args: &Args) -> Result<Either<Container, Annotated>> {
    // Changes that are still waiting may make the container grow.
    cx.session.commit()?;

    let container = Container::of(cx.session.image()?)?;
    if args.has(FIELDS) && !container.headers.is_empty() {
        return Ok(Either::Right(Annotated(container.headers)));
    }
    Ok(Either::Left(container))
}
