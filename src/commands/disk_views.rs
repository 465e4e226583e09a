//! Views of the whole disk: its blocks, superblock, groups, partitions and container.

use super::command::{Needs, Operand};
use super::file_views::{FIELDS, VERBOSE};
use super::{Args, Command, Context};
use crate::base::record::Record;
use crate::base::{BlockNo, Result, is_zero, text};
use crate::disk::partition::Partition;
use crate::fs::{Fact, FileSystem, Grid, Value, survey};
use crate::session::Files;
use crate::view::hex::Pages;
use crate::view::{Output, fields, table};
use crate::volume::Role;

/// Later fields of a superblock are shown only if they are in use.
const BASIC_SUPERBLOCK_FIELDS: usize = 32;

pub const COMMANDS: &[Command] = &[
    Command::new("block", "blocks of the file system, in pages of 256 bytes", &block)
        .takes("N [COUNT]", 1, 2, &[Operand::Other])
        .flags(&[FIELDS, VERBOSE])
        .details("With --fields, works out what the block is for and decodes it.")
        .example("block 2 --fields"),
    Command::new("super", "the superblock, or its backup in a group", &superblock)
        .takes("[GROUP]", 0, 1, &[Operand::Other])
        .flags(&[FIELDS])
        .example("super\nsuper 1 --fields"),
    Command::new("groups", "the block groups' descriptors", &groups).flags(&[FIELDS]),
    Command::new("fat", "the file allocation table of ECS150FS", &|cx: &mut Context, _: &Args| {
        table::grid(&mut cx.printer.out, &cx.session.files()?.fs.fat()?)
    })
    .example("mount --sample ecs150; fat"),
    Command::new("parts", "the partition table", &parts).flags(&[FIELDS]).needs(Needs::Disk),
    Command::new("container", "the header of the VDI or other container", &container)
        .flags(&[FIELDS])
        .needs(Needs::Disk),
];

pub fn annotate_block(
    out: &mut Output,
    fs: &dyn FileSystem,
    block: BlockNo,
    role: Role,
    is_first: bool,
) -> Result<()> {
    let bytes = fs.volume().block(block, role)?;
    if !out.json {
        write!(out, "{}", if is_first { "" } else { "\n" })?;
        out.heading(format!("Block {block}: {role}"))?;
    }
    let mut records = fs.decode(block, role, &bytes);
    let several = records.len() > 1;
    records.retain(|record| !several || !is_zero(&record.bytes));
    fields::annotate(out, 0, &bytes, &records)
}

fn block(cx: &mut Context, args: &Args) -> Result<()> {
    let (Files { fs, .. }, out) = (cx.session.files()?, &mut cx.printer.out);
    let (first, count) = (BlockNo(args.operands[0].number()?), args.number(1)?.unwrap_or(1));
    survey::check_block(&*fs, first + count.saturating_sub(1))?;
    for block in (0..count).map(|index| first + index) {
        if args.has(FIELDS) {
            annotate_block(out, &*fs, block, survey::roles_of(&*fs, block)?[0], block == first)?;
            continue;
        }
        let bytes = fs.volume().block(block, Role::Raw)?;
        if out.json {
            out.object(&serde_json::json!({ "block": block.0, "hex": text::hex(&bytes) }))?;
            continue;
        }
        write!(out, "{}", if block == first { "" } else { "\n" })?;
        out.heading(format!("Block {block}:"))?;
        Pages::new(0, !args.has(VERBOSE)).show(out, &bytes)?;
    }
    Ok(())
}

fn superblock(cx: &mut Context, args: &Args) -> Result<()> {
    let (Files { fs, .. }, out) = (cx.session.files()?, &mut cx.printer.out);
    let record = fs.superblock(args.small_number(0)?)?;
    if args.has(FIELDS) {
        return fields::annotate_record(out, &record);
    }
    with_records(
        out,
        vec![
            Fact::new("File system", fs.name()),
            Fact::new("Block size", fs.volume().block_size()),
        ],
        &[record],
        BASIC_SUPERBLOCK_FIELDS,
    )
}

/// Some facts and then every field of `records`, as lines or as one object.
fn with_records(
    out: &mut Output,
    mut facts: Vec<Fact>,
    records: &[Record],
    always: usize,
) -> Result<()> {
    if out.json {
        let mut object = table::facts_object(&facts);
        records.iter().for_each(|record| object.extend(fields::object(record)));
        return out.object(&object.into());
    }
    facts.extend(records.iter().flat_map(|record| fields::facts(record, always)));
    table::facts(out, &facts)
}

fn annotate_all<'a>(out: &mut Output, records: impl IntoIterator<Item = &'a Record>) -> Result<()> {
    for (index, record) in records.into_iter().enumerate() {
        write!(out, "{}", if index == 0 || out.json { "" } else { "\n" })?;
        fields::annotate_record(out, record)?;
    }
    Ok(())
}

fn groups(cx: &mut Context, args: &Args) -> Result<()> {
    let (Files { fs, .. }, out) = (cx.session.files()?, &mut cx.printer.out);
    let grid = fs.groups()?;
    if !args.has(FIELDS) {
        return table::grid(out, &grid);
    }
    let Some((table, role)) = fs.layout()?.into_iter().find(|(_, role)| *role == Role::Descriptors)
    else {
        return Ok(());
    };
    table.range().try_for_each(|block| {
        annotate_block(out, &*fs, BlockNo(block), role, block == table.start.0)
    })
}

fn parts(cx: &mut Context, args: &Args) -> Result<()> {
    let (image, out) = (cx.session.image()?, &mut cx.printer.out);
    let Some(table) = &image.table else {
        return if out.json { Ok(()) } else { out.line("This disk has no partition table.") };
    };
    if args.has(FIELDS) {
        return annotate_all(
            out,
            table.header.iter().chain(table.partitions.iter().map(|partition| &partition.entry)),
        );
    }
    let is_open = |partition: &Partition| {
        image.partition.as_ref().is_some_and(|open| open.number == partition.number)
    };
    let row = |partition: &Partition| {
        let Partition { number, start, length, type_code, type_name, bootable, .. } = partition;
        let mut row = vec![
            u64::from(*number).into(),
            (start / table.sector_size).into(),
            (length / table.sector_size).into(),
            Value::Size(*length),
        ];
        let holds = image.contents_of(partition).into();
        if out.json {
            let label = String::from_utf8_lossy(&partition.label).into_owned();
            row.extend([
                (*start).into(),
                (&**type_code).into(),
                (*type_name).into(),
                holds,
                (*bootable).into(),
                is_open(partition).into(),
                label.into(),
            ]);
            return row;
        }
        let kind = if type_code.len() > 4 && !type_name.is_empty() {
            type_name.to_string()
        } else {
            format!("{type_code:.8} {type_name}")
        };
        let notes = [
            is_open(partition).then(|| "open".into()),
            bootable.then(|| "boot".into()),
            (!partition.label.is_empty()).then(|| text::quoted(&partition.label)),
        ];
        row.extend([
            kind.into(),
            holds,
            notes.into_iter().flatten().collect::<Vec<String>>().join(" ").into(),
        ]);
        row
    };
    let rows = table.partitions.iter().map(row).collect();
    if out.json {
        let columns = &[
            "Number",
            "Start",
            "Sectors",
            "Size",
            "Offset",
            "Type",
            "Type name",
            "Holds",
            "Bootable",
            "Open",
            "Label",
        ];
        return table::grid(out, &Grid { columns, rows });
    }
    out.heading(format!("{}, in sectors of {} bytes", table.scheme.name(), table.sector_size))?;
    table::grid(
        out,
        &Grid { columns: &["N", "Start", "Sectors", "Size", "Type", "Holds", "Notes"], rows },
    )
}

pub fn container_facts(disk: &crate::session::image::ContainerSummary, json: bool) -> Vec<Fact> {
    let parents: Vec<_> = disk.parents.iter().map(|parent| text::host_path(parent)).collect();
    let mut facts = vec![
        Fact::new("Container", if json { disk.kind.format() } else { disk.kind.description() }),
        Fact::new("Compression", disk.compression),
        Fact::new("Based on", (!parents.is_empty()).then(|| parents.join(", "))),
        Fact::new("Disk size", Value::Size(disk.disk_size)),
    ];
    facts.extend(json.then(|| Fact::new("Variant", disk.kind.description())));
    facts
}

fn container(cx: &mut Context, args: &Args) -> Result<()> {
    cx.session.commit()?;
    let (disk, out) = (&cx.session.image()?.container(), &mut cx.printer.out);
    let headers = cx.session.image()?.container_headers()?;
    if args.has(FIELDS) && !headers.is_empty() {
        return annotate_all(out, &headers);
    }
    let mut facts = container_facts(disk, out.json);
    facts.push(Fact::new("File size", Value::Size(disk.file_size)));
    with_records(out, facts, &headers, usize::MAX)
}
