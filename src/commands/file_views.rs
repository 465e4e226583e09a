//! Views of one file's structures: its inode, its bytes, its entries and its block map.

use std::ops::Range;

use super::args::Args;
use super::command::{Command, Flag, Needs, Operand};
use super::context::Context;
use super::diagrams::{FIELDS, SVG};
use crate::analysis::blockmap::BlockMap;
use crate::analysis::decode::{DecodedBlock, DecodedInode};
use crate::analysis::directory::{self, Entries};
use crate::analysis::pages::{self, Folding, Piece};
use crate::base::text::counted;
use crate::base::{About, ByteOffset, FileBlock, Result, Subject};
use crate::session::{Follow, ImagePath};
use crate::view::blockmap::MappedFile;
use crate::view::compact::Fitted;
use crate::view::fields::Annotated;
use crate::view::hex::{Spaced, spaced};
use crate::view::{Concluding, Either, Stream};

pub const COMMANDS: &[Command] = &[INODE, HEX, DIRENTS, BLOCKS];

pub const VERBOSE: Flag = Flag::new('v', "verbose", "fold nothing");
pub const COMPACT: Flag = Flag::long("compact", "no empty rows, and repeated rows fold");
const BLOCK: Flag = Flag::long("block", "only this block of the file").number();
const DISK: Flag = Flag::long("disk", "the virtual disk, in place of PATH");
const IMAGE: Flag = Flag::long("image", "the host file, in place of PATH");

/// Decoded blocks, one after another.
pub(super) type Blocks = Stream<Spaced<DecodedBlock>>;

/// The pages of a hex dump.
type Dump = Stream<Spaced<Piece>>;

/// Reports are folded unless [`VERBOSE`] is given.
pub(super) fn folding(args: &Args) -> Folding {
    if args.has(VERBOSE) { Folding::Off } else { Folding::On }
}

/// A report, in its short form if [`COMPACT`] is given.
pub(super) fn fitted<R>(report: R, args: &Args) -> Result<Fitted<R>> {
    let is_compact = args.has(COMPACT);
    ensure!(!(is_compact && args.has(VERBOSE)), Invalid, "give either --compact or --verbose");
    Ok(Fitted { report, is_compact })
}

const INODE: Command = Command::new("inode", "an inode's bytes, then its fields", &inode)
    .takes("PATH|N", 1, 1, &[Operand::Path])
    .flags(&[FIELDS, COMPACT, SVG])
    .details(
        "A bare number is an inode number, and may be a free one. `Created` is the course \
         handouts' label for i_ctime. With --compact, a field that is not shown is 0.",
    )
    .example("inode 2\ninode --fields /hello.txt\ninode --compact /hello.txt");

fn inode(cx: &mut Context, args: &Args) -> Result<Fitted<Either<DecodedInode, Annotated>>> {
    let files = cx.session.files()?;
    let number = files.inode_named(args.operands[0])?;
    if args.has(FIELDS) {
        return fitted(
            Either::Right(Annotated(vec![files.fs.as_inspect()?.inode_record(number)?])),
            args,
        );
    }
    fitted(Either::Left(DecodedInode::read(files.fs, number)?), args)
}

const HEX: Command = Command::new("hex", "a file's bytes, in pages of 256", &hex)
    .takes("PATH [OFFSET [LENGTH]]", 0, 3, &[Operand::Path, Operand::Other])
    .flags(&[BLOCK, DISK, IMAGE, VERBOSE, COMPACT])
    .needs(Needs::Disk)
    .details(
        "Runs of zero pages fold into one line. With --disk or --image, LENGTH defaults to 512.",
    )
    .example("hex /readme.txt 0 256\nhex --disk 446 66");

fn hex(cx: &mut Context, args: &Args) -> Result<Fitted<Dump>> {
    let is_of_device = args.has(DISK) || args.has(IMAGE);
    fitted(if is_of_device { dump_device(cx, args)? } else { dump_file(cx, args)? }, args)
}

/// `hex PATH`.
fn dump_file(cx: &mut Context, args: &Args) -> Result<Dump> {
    let files = cx.session.files()?;
    let Some(word) = args.operand(0) else { bail!(Invalid, "give a PATH, --disk or --image") };
    let path = files.path(word)?;
    let inode = files.resolve(&path, Follow::Yes)?;

    // An empty file can still be dumped from its start.
    let bytes = bytes_wanted(args, files.fs.volume().block_size())?;
    let is_inside = bytes.start < inode.size.max(1);
    ensure!(is_inside, Invalid, "{path}: has only {}", counted(inode.size, "byte"));

    let name = Subject::from(&path);
    let folding = folding(args);
    Ok(spaced(move |sink| {
        pages::of_file(files.fs.as_inspect()?, &inode, name, bytes, folding, sink)
    }))
}

/// The bytes of the file that `--block`, or OFFSET and LENGTH, ask for.
fn bytes_wanted(args: &Args, block_size: u64) -> Result<Range<u64>> {
    if let Some(block) = args.number_of(BLOCK)?.map(FileBlock) {
        ensure!(args.operands.len() <= 1, Invalid, "give either --block or OFFSET");
        return Ok(block.start(block_size)..(block + 1).start(block_size));
    }

    let start = args.number(1)?.unwrap_or(0);
    let length = args.number(2)?.unwrap_or(u64::MAX);
    Ok(start..start.saturating_add(length))
}

/// `hex --disk` and `hex --image`.
fn dump_device(cx: &mut Context, args: &Args) -> Result<Dump> {
    let is_sound = args.operands.len() <= 2 && !(args.has(DISK) && args.has(IMAGE));
    ensure!(is_sound, Invalid, "usage: hex --disk|--image [OFFSET [LENGTH]]");
    let start = ByteOffset(args.number(0)?.unwrap_or(0));
    let length = args.number(1)?.unwrap_or(512);

    // Changes that are still waiting belong in the dump.
    cx.session.commit()?;
    let image = cx.session.image()?;
    let device = if args.has(IMAGE) { image.file_bytes() } else { image.disk_bytes() };
    let noun = if args.has(IMAGE) { "file" } else { "disk" };
    ensure!(start.0 < device.size(), Invalid, "the {noun} has only {} bytes", device.size());

    let cancel = cx.session.environment.cancel.clone();
    let folding = folding(args);
    Ok(spaced(move |sink| pages::of_device(&*device, start, length, folding, &cancel, sink)))
}

const DIRENTS: Command = Command::new(
    "dirents",
    "a directory's entries in disk order, with slack and deleted names",
    &dirents,
)
.takes("[DIR]", 0, 1, &[Operand::Directory])
.flags(&[FIELDS, SVG])
.example("dirents /");

fn dirents(cx: &mut Context, args: &Args) -> Result<Either<Stream<Entries>, Blocks>> {
    let files = cx.session.files()?;
    let path = match args.operand(0) {
        Some(word) => files.path(word)?,
        None => ImagePath::plain(b"."),
    };
    let inode = files.resolve_directory(&path)?;
    let name = Subject::from(&path);

    let fs = files.fs;
    if args.has(FIELDS) {
        return Ok(Either::Right(spaced(move |sink| {
            directory::blocks(fs.as_inspect()?, &inode, &name, sink)
        })));
    }
    Ok(Either::Left(Stream::new(move |sink| {
        directory::entries(fs.as_inspect()?, &inode, &name, sink)
    })))
}

const BLOCKS: Command = Command::new("blocks", "a file's block map as a tree", &blocks)
    .takes("PATH", 1, 1, &[Operand::Path])
    .flags(&[SVG])
    .example("blocks /big/sparse.bin\nblocks /big/double.txt --svg double.svg");

fn blocks(cx: &mut Context, args: &Args) -> Result<Concluding<MappedFile>> {
    let files = cx.session.files()?;
    let path = files.path(args.operands[0])?;
    let inode = files.resolve(&path, Follow::No)?;
    let map = BlockMap::read(&*files.fs, &inode).about(&path)?;

    // A damaged map is shown as far as it goes, and then the command fails.
    let outcome = match &map.damage {
        Some(damage) => Err(damage.clone().about(&path)),
        None => Ok(()),
    };
    Ok(Concluding { report: MappedFile { path, map }, outcome })
}
