//! The image at a glance.

use super::command::{Flag, Needs};
use super::{Args, Command, Context};
use crate::base::Result;
use crate::fs::{Fact, Grid, Read, Usage, Value};
use crate::session::Files;
use crate::view::table;

const HUMAN: Flag = Flag::new('h', "human-readable", "sizes such as 1.5K");
const CLASSIC: Flag = Flag::long("classic", "on ECS150FS, the reference tool's text");

pub const COMMANDS: &[Command] = &[
    Command::new("df", "print used and free blocks and inodes", &df).flags(&[HUMAN]),
    Command::new("info", "the container, partition and file system at a glance", &info)
        .flags(&[CLASSIC])
        .needs(Needs::Disk),
];

fn usage_facts(fs: &dyn Read) -> Result<Vec<Fact>> {
    let Usage { blocks, free_blocks, inodes, free_inodes } = fs.usage()?;
    Ok(vec![
        Fact::new("Block size", fs.volume().block_size()),
        Fact::new("Blocks", blocks),
        Fact::new("Free blocks", free_blocks),
        Fact::new("Inodes", inodes),
        Fact::new("Free inodes", free_inodes),
    ])
}

fn df(cx: &mut Context, _: &Args) -> Result<()> {
    let Files { fs, .. } = cx.session.files()?;
    if cx.printer.out.json {
        return table::facts(&mut cx.printer.out, &usage_facts(&*fs)?);
    }
    let (usage, size) = (fs.usage()?, fs.volume().block_size());
    let row = |name: &str, total: u64, free: u64, value: &dyn Fn(u64) -> Value| {
        let percent = format!("{:>3}%", ((total - free) * 100).div_ceil(total.max(1)));
        vec![name.into(), value(total), value(total - free), value(free), percent.into()]
    };
    let rows = vec![
        row("Space", usage.blocks, usage.free_blocks, &|blocks| Value::Size(blocks * size)),
        row("Blocks", usage.blocks, usage.free_blocks, &Value::Number),
        row("Inodes", usage.inodes, usage.free_inodes, &Value::Number),
    ];
    table::grid(
        &mut cx.printer.out,
        &Grid { columns: &["", "Total", "Used", "Free", "Full"], rows },
    )
}

fn info(cx: &mut Context, args: &Args) -> Result<()> {
    if args.has(CLASSIC) && !cx.printer.out.json {
        return write!(cx.printer.out, "{}", cx.session.files()?.fs.classic_info()?);
    }
    let image = cx.session.image()?;
    let mut facts = vec![
        Fact::new("Image", Value::Name(image.named_path().as_os_str().as_encoded_bytes().to_vec())),
        Fact::new("Mode", image.mode.name()),
    ];
    facts.extend(super::disk_views::container_facts(&image.container(), cx.printer.out.json));
    facts.push(Fact::new("Partition table", image.table.as_ref().map(|table| table.scheme.name())));
    facts.push(Fact::new(
        "Partition",
        image.partition.as_ref().map(|partition| u64::from(partition.number)),
    ));
    match image.mounted() {
        Ok(mounted) => {
            let fs = &*mounted.fs;
            facts.push(Fact::new("Starts at byte", image.start().map(|start| start.0)));
            facts.push(Fact::new("File system", fs.name()));
            facts.extend(
                usage_facts(fs)
                    .unwrap_or_else(|error| vec![Fact::new("Problem", error.to_string())]),
            );
            facts.extend(fs.summary());
        }
        Err(why) => facts.extend([
            Fact::new("File system", Value::Absent),
            Fact::new("Problem", why.to_string()),
        ]),
    }
    table::facts(&mut cx.printer.out, &facts)
}
