//! Opening, closing, saving and making images.

use std::cell::RefCell;
use std::path::Path;

use super::command::{Flag, Needs, Operand};
use super::{Args, Command, Context};
use crate::base::{About, Result};
use crate::disk::Kind;
use crate::fs::registry::{self, MakeOptions, OpenOptions};
use crate::session::MountOptions;
use crate::session::image::Image;
use crate::session::make::Recipe;
use crate::session::samples;
use crate::volume::Mode;

const TYPES: Operand = Operand::Choice(&["ext2", "v6", "ecs150", "ifile"]);
const WRITE: Flag = Flag::new('w', "write", "changes go to the image");
const SCRATCH: Flag = Flag::new('s', "scratch", "changes are held aside, for `save`");
const PARTITION: Flag =
    Flag::new('p', "partition", "which partition, numbered as Linux does").number();
const OFFSET: Flag =
    Flag::long("offset", "where the file system starts").value("BYTES", Operand::Other);
const TYPE: Flag =
    Flag::new('t', "type", "ext2, v6, ecs150 or ifile; default: by content").value("TYPE", TYPES);
const SAMPLE: Flag =
    Flag::long("sample", "a built-in sample, in place of IMAGE").value("TYPE", TYPES);
const SUPERBLOCK: Flag =
    Flag::long("superblock", "read the ext superblock's backup in block N").number();
const FOLLOW: Flag =
    Flag::long("follow-backing", "allow a backing file outside the image's folder");
const BITMAP: Flag =
    Flag::long("bitmap-blocks", "ifile's layout").value("1|2048", Operand::Choice(&["1", "2048"]));
const FORCE: Flag = Flag::new('f', "force", "overwrite HOSTFILE");
const BLOCK_SIZE: Flag =
    Flag::long("block-size", "ext2: 1024 to 65536; default 1024, or 4096 from 512M").number();
const BLOCKS: Flag =
    Flag::long("blocks", "data blocks for ecs150, and all blocks otherwise").number();
const INODES: Flag = Flag::long("inodes", "at least this many inodes").number();
const INODE_SIZE: Flag = Flag::long("inode-size", "ext2: default 256").number();
const VDI: Flag = Flag::long("vdi", "in a VirtualBox disk")
    .value("fixed|dynamic", Operand::Choice(&["fixed", "dynamic"]));
const MBR: Flag = Flag::long("mbr", "in one partition, 1 MiB into the disk");

pub const COMMANDS: &[Command] = &[
    Command::new("mount", "open an image in place of this one", &mount)
        .takes("[IMAGE]", 0, 1, &[Operand::Host])
        .flags(&[WRITE, SCRATCH, PARTITION, OFFSET, TYPE, SAMPLE, SUPERBLOCK, FOLLOW, BITMAP])
        .needs(Needs::Nothing)
        .untraceable()
        .details("Read-only unless -w or -s. With options but no IMAGE, opens the same image again: `mount -w`, `mount -p 2`.")
        .example("mount --sample v6"),
    Command::new("umount", "close the image", &umount).alias("unmount").needs(Needs::Nothing).untraceable().details("Refused while a descriptor is open."),
    Command::new("sync", "put finished changes into the image now", &|cx: &mut Context, _: &Args| cx.session.commit())
        .needs(Needs::Nothing)
        .details("This also happens before waiting for input, before a host command, and at exit."),
    Command::new("save", "write the whole image, with its scratch changes, to a new file", &save)
        .takes("HOSTFILE", 1, 1, &[Operand::Host])
        .flags(&[FORCE])
        .untraceable()
        .irreversible()
        .details("The copy has the same kind of container and compression, and stands alone: it has no parent or snapshots. A stream-optimised VMDK is saved as a sparse one.")
        .example("rm /hello.txt; save copy.vdi"),
    Command::new("mkfs", "make a new image, and open it for writing", &mkfs)
        .takes("TYPE HOSTFILE [SIZE]", 2, 3, &[TYPES, Operand::Host, Operand::Other])
        .flags(&[BLOCK_SIZE, BLOCKS, INODES, INODE_SIZE, VDI, MBR, BITMAP, FORCE])
        .needs(Needs::Nothing)
        .untraceable()
        .irreversible()
        .details("TYPE is ext2, v6, ecs150 or ifile. SIZE is that of the whole disk; ifile needs none.")
        .example("mkfs ext2 disk.vdi 128M --vdi dynamic --mbr\nmkfs ecs150 disk.fs --blocks 100"),
];

impl Context {
    /// Opens an image in place of the open one, which comes back if the command fails.
    pub fn mount(&mut self, path: &Path, options: &MountOptions) -> Result<()> {
        self.session.prepare_to_leave()?;
        self.session.unmount();
        let err = RefCell::new(&mut self.printer.err);
        let progress = |done, total| err.borrow_mut().progress(done, Some(total));
        let image = Image::open(
            path,
            options,
            self.session.closed_image(),
            &self.session.environment,
            &progress,
        );
        self.printer.err.end_progress();
        self.session.mount(image?);
        Ok(())
    }
}

fn mount(cx: &mut Context, args: &Args) -> Result<()> {
    if let Some(name) = args.value(SAMPLE) {
        ensure!(
            args.operands.is_empty() && !args.has(WRITE),
            Invalid,
            "a sample opens on its own, in scratch mode"
        );
        cx.session.prepare_to_leave()?;
        cx.session.mount(Image::sample(samples::by_name(&name.bytes)?, &cx.session.environment)?);
        return Ok(());
    }
    let mode = match (args.has(WRITE), args.has(SCRATCH)) {
        (true, true) => bail!(Invalid, "give either -w or -s"),
        (true, false) => Mode::Write,
        (false, true) => Mode::Scratch,
        (false, false) => Mode::ReadOnly,
    };
    let mut options = MountOptions {
        mode,
        partition: args.number_of(PARTITION)?,
        offset: args.number_of(OFFSET)?,
        format: args.value(TYPE).map(|name| registry::by_name(&name.bytes)).transpose()?,
        follow_backing: args.has(FOLLOW) || cx.follow_backing,
        open: OpenOptions {
            superblock: args.number_of(SUPERBLOCK)?,
            bitmap_blocks: args.number_of(BITMAP)?,
            again: false,
        },
    };
    let path = match (args.operand(0), cx.session.open_image()) {
        (Some(word), _) => cx.host_path(word)?,
        (None, Some(image)) if !image.is_built_in() && args.has_options() => {
            cx.check_host_allowed()?;
            ensure!(
                !cx.session.has_unsaved_changes() || cx.session.has_lost_scratch_changes(),
                Invalid,
                "that would drop the scratch changes; `save` them first, or `umount` to drop them"
            );
            options = options.or(&image.options);
            image.path_to_reopen()
        }
        (None, _)
            if args.has(WRITE)
                && (cx.session.sample_on_demand || cx.session.open_image().is_some()) =>
        {
            bail!(Invalid, "a sample is built in and cannot be written; `save` makes a file of it")
        }
        _ => bail!(Invalid, "name an IMAGE, or a --sample; `info` describes the open one"),
    };
    cx.mount(&path, &options)?;
    if let Err(why) = cx.session.image()?.mounted() {
        cx.session.notices.push(why.into());
    }
    Ok(())
}

fn umount(cx: &mut Context, _: &Args) -> Result<()> {
    ensure!(
        cx.session.open_image().is_some() || cx.session.sample_on_demand,
        Invalid,
        "no image is open"
    );
    cx.session.prepare_to_leave().map(|()| cx.session.unmount())
}

fn save(cx: &mut Context, args: &Args) -> Result<()> {
    let path = cx.host_path(args.operands[0])?;
    cx.session.image()?.save(&path, args.has(FORCE))
}

fn mkfs(cx: &mut Context, args: &Args) -> Result<()> {
    let (format, path) =
        (registry::by_name(&args.operands[0].bytes)?, cx.host_path(args.operands[1])?);
    let makeable = args.operands[0].bytes.eq_ignore_ascii_case(format.name.as_bytes());
    ensure!(
        makeable,
        Unsupported,
        "can make {}, but not {}",
        format.name,
        args.operands[0].as_path()
    );
    let container = match args.value(VDI).map(|word| &word.bytes[..]) {
        None => Kind::Raw,
        Some(b"fixed") => Kind::FixedVdi,
        Some(b"dynamic") => Kind::DynamicVdi,
        Some(_) => bail!(Invalid, "--vdi is fixed or dynamic"),
    };
    let options = MakeOptions {
        size: args.number(2)?,
        block_size: args.number_of(BLOCK_SIZE)?,
        blocks: args.number_of(BLOCKS)?,
        inodes: args.number_of(INODES)?,
        inode_size: args.number_of(INODE_SIZE)?,
        bitmap_blocks: args.number_of(BITMAP)?,
    };
    let recipe = Recipe {
        format,
        options,
        container,
        partitioned: args.has(MBR),
        overwrite: args.has(FORCE),
    };
    recipe.plan()?;
    cx.session.prepare_to_leave()?;
    cx.session.unmount();
    recipe.make(&path, &cx.session.environment).about(&path)?;
    let open = OpenOptions { bitmap_blocks: options.bitmap_blocks, ..OpenOptions::default() };
    cx.mount(
        &path,
        &MountOptions { format: Some(format), open, ..MountOptions::in_mode(Mode::Write) },
    )
}
