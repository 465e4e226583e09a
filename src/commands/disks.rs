//! The disk as a whole: its partitions, its size, and what its file systems are called.

use super::command::{Flag, Needs, Operand};
use super::making::new_uuid;
use super::{Args, Command, Context, Word};
use crate::base::{Forwarding, Observer, Result, text};
use crate::disk::draft::{Length, PartitionType, Settings};
use crate::fs::Value;
use crate::session::image::Selector;
use crate::session::image::scan::Finding;
use crate::tools::disks::resize::Goal;
use crate::view::disk::{Bare, Findings};

pub const COMMANDS: &[Command] = &[MKPART, SETPART, RMPART, RESIZE, LABEL, UUID, SCAN];

const TYPE: Flag = Flag::new(
    't',
    "type",
    "linux (the default), esp, fat, swap, lvm, extended, a GUID or a hex byte",
)
.value("T", Operand::Choice(&["linux", "esp", "fat", "swap", "lvm", "extended"]));
const NAME: Flag = Flag::long("name", "its name in a GPT").value("NAME", Operand::Other);
const PARTITION_UUID: Flag = Flag::long("uuid", "its UUID in a GPT").value("UUID", Operand::Other);
const START: Flag =
    Flag::long("start", "where on the disk it starts").value("BYTES", Operand::Other);
const BOOTABLE: Flag = Flag::long("bootable", "mark it for a BIOS to boot from");
const NOT_BOOTABLE: Flag = Flag::long("no-bootable", "take that mark away");
const SIZE: Flag = Flag::long("size", "the same as giving SIZE").value("SIZE", Operand::Other);
const FORCE: Flag = Flag::new('f', "force", "even if that cuts off some of what it holds");

fn settings(args: &Args, size: Option<&Word>) -> Result<Settings> {
    let length = |word: &Word| match &word.bytes[..] {
        b"rest" => Ok(Length::Rest),
        _ => word.number().map(Length::Bytes),
    };
    Ok(Settings {
        start: args.number_of(START)?,
        length: size.map(length).transpose()?,
        kind: args.value(TYPE).map(|word| PartitionType::parse(&word.bytes)).transpose()?,
        name: args.value(NAME).map(|word| word.bytes.clone()),
        uuid: args.value(PARTITION_UUID).map(|word| text::parse_uuid(&word.bytes)).transpose()?,
        is_bootable: args.first_of([(BOOTABLE, true), (NOT_BOOTABLE, false)]),
    })
}

const MKPART: Command = Command::new("mkpart", "add a partition, and print its number", &mkpart)
    .takes("SIZE|rest", 1, 1, &[Operand::Choice(&["rest"])])
    .flags(&[TYPE, NAME, PARTITION_UUID, START, BOOTABLE])
    .needs(Needs::DiskChanges)
    .untraceable()
    .details(
        "It goes in the first free space that is large enough, at a multiple of 1 MiB; `rest` \
         takes all of the largest. In an MBR, one that lies inside the extended partition is a \
         logical one, numbered from 5.",
    )
    .example("mkdisk card.img 256M --mbr; mkpart 64M --type fat --bootable; mkpart rest");

fn mkpart(cx: &mut Context, args: &Args) -> Result<Bare> {
    let number = cx.disk_job().add_partition(&settings(args, args.operand(0))?)?;
    Ok(Bare("Number", Value::Number(number.into())))
}

const SETPART: Command = Command::new("setpart", "change a partition's entry", &setpart)
    .takes("N|NAME [SIZE|rest]", 1, 2, &[Operand::Partition, Operand::Choice(&["rest"])])
    .flags(&[TYPE, NAME, PARTITION_UUID, START, SIZE, BOOTABLE, NOT_BOOTABLE, FORCE])
    .needs(Needs::DiskChanges)
    .untraceable()
    .details("Only the table changes: no contents are moved. `resize` changes a file system too.")
    .example("setpart 1 --bootable; parts");

fn setpart(cx: &mut Context, args: &Args) -> Result<()> {
    ensure!(
        args.has_options() || args.operands.len() > 1,
        Invalid,
        "give a SIZE or an option to set"
    );
    let settings = settings(args, args.operand(1).or(args.value(SIZE)))?;
    let which = Selector::from_typed(&args.operands[0].bytes);
    cx.disk_job().change_partition(&which, &settings, args.has(FORCE))
}

const RMPART: Command = Command::new("rmpart", "take a partition out of the table", &rmpart)
    .takes("N|NAME", 1, 1, &[Operand::Partition])
    .needs(Needs::DiskChanges)
    .untraceable()
    .details("Its bytes stay, so `scan` still finds what it held.")
    .example("rmpart 1; scan; undo");

fn rmpart(cx: &mut Context, args: &Args) -> Result<()> {
    cx.disk_job().remove_partition(&Selector::from_typed(&args.operands[0].bytes))
}

const SLACK: Flag =
    Flag::long("slack", "with min: leave so much free").value("SIZE", Operand::Other);

const RESIZE: Command = Command::new("resize", "grow or shrink the file system", &resize)
    .takes("SIZE|+SIZE|-SIZE|min|max", 1, 1, &[Operand::Choice(&["min", "max"])])
    .flags(&[SLACK, Flag { help: "even if the disk loses data that lies after it", ..FORCE }])
    .untraceable()
    .details(
        "For ext and FAT. Its partition changes with it, and so does the disk if that is the last \
         partition or there are none. `max` fills the space that is there. Files may get other \
         inode numbers.",
    )
    .example("resize +8M; df\nresize min --slack 1M; parts");

fn resize(cx: &mut Context, args: &Args) -> Result<()> {
    let goal = match &args.operands[0].bytes[..] {
        b"min" => Goal::Least { slack: args.number_of(SLACK)?.unwrap_or(0) },
        _ if args.has(SLACK) => bail!(Invalid, "--slack goes with `min`"),
        b"max" => Goal::Most,
        [b'+', more @ ..] => Goal::Larger(text::parse_number(more)?),
        [b'-', less @ ..] => Goal::Smaller(text::parse_number(less)?),
        size => Goal::Exactly(text::parse_number(size)?),
    };
    cx.disk_job().resize(goal, args.has(FORCE))
}

const LABEL: Command = Command::new("label", "print or set the file system's label", &label)
    .takes("[TEXT]", 0, 1, &[Operand::Other])
    .details("An empty TEXT takes the label away. It can be set on ext and FAT.")
    .example("label notes; label");

fn label(cx: &mut Context, args: &Args) -> Result<Option<Bare>> {
    let Some(text) = args.operand(0) else {
        let label = cx.session.files()?.fs.as_inspect()?.label();
        return Ok(Some(Bare("Label", label.map_or(Value::Absent, Value::Name))));
    };
    cx.session.changeable_files()?.fs.as_change()?.set_label(&text.bytes)?;
    cx.session.reload();
    Ok(None)
}

const UUID: Command = Command::new("uuid", "print or set the file system's UUID", &uuid)
    .takes("[UUID|random]", 0, 1, &[Operand::Choice(&["random"])])
    .details("FAT's is its serial number, such as 1234-ABCD. Whatever mounts it by the old one must be told.")
    .example("uuid random; uuid");

fn uuid(cx: &mut Context, args: &Args) -> Result<Option<Bare>> {
    let Some(word) = args.operand(0) else {
        let uuid = cx.session.files()?.fs.as_inspect()?.uuid();
        return Ok(Some(Bare("UUID", uuid.into())));
    };
    cx.session.changeable_files()?.fs.as_change()?.set_uuid(&new_uuid(word))?;
    cx.session.reload();
    Ok(None)
}

const SCAN: Command = Command::new(
    "scan",
    "find file systems at any offset, with or without a table",
    &scan,
)
.needs(Needs::Disk)
.details(
    "Reads the whole disk. `mount --offset` opens what it finds, and `mkpart --start` gives \
         that a partition again. A backup superblock is not listed.",
);

fn scan(cx: &mut Context, _: &Args) -> Result<Findings> {
    let mut found = Vec::new();
    let take = |finding: Finding, _: &mut dyn Observer| {
        found.push(finding);
        Ok(())
    };
    let outcome = cx.session.image()?.scan(&mut Forwarding { observer: &mut cx.printer, take });
    Ok(Findings { found, outcome })
}
