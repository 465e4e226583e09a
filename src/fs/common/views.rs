//! Help with implementing `Inspect`.

use std::fmt::Display;
use std::ops::Range;

use rangemap::RangeSet;

use crate::base::record::{Field, Record, Title};
use crate::base::{Advice, BlockNo, FileBlock, InodeNo, Line, Notes, Result, Role};
use crate::fs::{
    Entry, EntryState, Fact, FileSystem, FileType, Grid, InodeVisitor, Inspect, SpecialView, Step,
    StepKind, Value,
};

/// The view of every format that has a file allocation table.
pub const FAT_VIEW: SpecialView = SpecialView {
    command: "fat",
    summary: "the file allocation table of FAT or ECS150FS",
    example: "mount --sample fat; fat\nmount --sample ecs150; fat",
    fields: Some(Role::Fat),
    has_backups: false,
    lacking: "FAT",
    instead: Advice::See { command: "blocks PATH", shows: "a file's block map" },
};

/// The view of every format that has a log or a journal.
pub const LOG_VIEW: SpecialView = SpecialView {
    command: "log",
    summary: "xv6's log or ext's journal: what is waiting in it, or else its last transaction",
    example: "mount --sample xv6; mkdir new; log\n\
              mount --sample ext4; crash --journal --no-recover 6 rm final.txt; log",
    fields: Some(Role::LogHeader),
    has_backups: false,
    lacking: "log or journal",
    instead: Advice::See { command: "map", shows: "its layout" },
};
pub const LOG_COLUMNS: &[&str] = &["Block", "Home", "Holds", "State"];

errors! {
    enum Fault {
        Unsupported ClosedLog { format: &'static str } [Advice::See { command: "map", shows: "where it is" }]
            => "fsdive cannot look into the log of {format}";
    }
}

/// What `log` says of a format whose log is not read.
pub fn closed_log(fs: &dyn FileSystem) -> Result<Grid> {
    bail!(Fault::ClosedLog { format: fs.name() })
}

/// Hops that `explain` writes out at each end of a long chain.
const HOPS_SHOWN: u64 = 4;

/// Writes out so many hops along a chain, less the middle of a long one. `link` gives the chain's
/// nth member.
pub fn explain_hops(hops: u64, link: impl Fn(u64) -> u64, notes: &mut Notes) {
    let folded = hops.saturating_sub(2 * HOPS_SHOWN);
    let mut hop = 0;
    while hop < hops {
        if hop == HOPS_SHOWN && folded >= 2 {
            notes.say(|| format!("… {folded} more hops …"));
            hop += folded;
        }
        let working = format!("hop {}: FAT[{}]", hop + 1, link(hop));
        notes.work_out(|| Line::equation(working, link(hop + 1)));
        hop += 1;
    }
}

/// Tells the way down a map of runs, which the format calls by this `noun`.
pub fn explain_run(noun: &str, block: FileBlock, steps: &[Step], notes: &mut Notes) {
    for step in steps.iter().filter(|step| matches!(step.kind, StepKind::Index(_))) {
        let Step { slot, first, block, .. } = step;
        notes.say(|| {
            format!("key {slot} is for file block {first} and on, and leads to block {block}")
        });
    }

    let found = steps.last().filter(|step| step.file_blocks().contains(&block));
    let Some(step @ Step { slot, first, block: start, kind, .. }) = found else {
        return notes.say(|| format!("no {noun} holds it, so it reads as zero"));
    };
    let span = step.span().label();
    match kind {
        StepKind::Data => {
            notes.say(|| format!("{noun} {slot} puts the file's {span} at block {start}"));
            let sum = format!("block = {start} + ({block} - {first})");
            notes.work_out(|| Line::equation(sum, step.disk_block(block)));
        }
        StepKind::Packed(data) => {
            notes.say(|| format!("{noun} {slot} has the file's {span}: {data}"))
        }
        StepKind::Unwritten => {
            notes.say(|| {
                format!("{noun} {slot} has room for it, but is unwritten and reads as zero")
            });
        }
        _ => notes.say(|| format!("no {noun} holds it, so it reads as zero")),
    }
}

/// The lines of the `inode` view for what every format has.
pub fn plain_facts(fs: &dyn FileSystem, number: InodeNo) -> Vec<Fact> {
    let inode = match fs.fetch_inode(number) {
        Ok(inode) => inode,
        Err(why) => return vec![Fact::new("Damage", why.to_string())],
    };
    let mut facts =
        vec![Fact::new("Type", inode.kind.description()), Fact::new("Size", inode.size)];
    facts.extend(inode.mode.map(|mode| mode_fact(mode.into(), inode.kind)));
    facts.extend(inode.links.map(|links| Fact::new("Links", u64::from(links))));
    facts.extend(inode.uid.zip(inode.gid).map(|(uid, gid)| owner_fact(uid.into(), gid.into())));
    for (label, time) in [
        ("Accessed", inode.accessed),
        ("Modified", inode.modified),
        ("Changed", inode.changed),
        ("Created", inode.born),
    ] {
        facts.extend(time.map(|time| Fact::new(label, Value::Time(time.seconds))));
    }
    facts
}

/// The records of a directory's page that lie in `block`, where that starts with the page.
pub fn page_records(fs: &dyn Inspect, directory: InodeNo, block: BlockNo) -> Vec<Record> {
    let pages = fs.fetch_inode(directory).and_then(|directory| fs.directory_pages(&directory));
    let page = pages.ok().flatten().into_iter().flatten().find(|page| page.block == block);
    within_block(fs, page.map(|page| page.records).unwrap_or_default())
}

/// `marked_blocks` for a format that is written once, and so has no free space.
pub fn every_block(fs: &dyn FileSystem) -> RangeSet<u64> {
    Some(0..fs.block_count().max(1)).into_iter().collect()
}

/// Drops the records that run on into the next block.
pub fn within_block(fs: &dyn FileSystem, mut records: Vec<Record>) -> Vec<Record> {
    records.retain(|it| (it.offset + it.bytes.len()) as u64 <= fs.volume().block_size());
    records
}

/// `each_inode` for a table that is small enough to read inode by inode.
pub fn visit_inodes(fs: &dyn FileSystem, numbers: Range<u64>, visit: InodeVisitor) -> Result<()> {
    for number in numbers.map(InodeNo) {
        match fs.fetch_inode(number) {
            Ok(inode) if !inode.in_use => {}
            Err(error) if error.stops_command() => return Err(error),
            found => visit(number, found)?,
        }
    }
    Ok(())
}

/// The inodes in one block of a table, the first of which has the number `first`.
pub fn inode_records(
    block: &[u8],
    first: u64,
    inode_size: usize,
    fields: &'static [Field],
) -> Vec<Record> {
    let mut records = Vec::new();
    for (index, bytes) in block.chunks_exact(inode_size).enumerate() {
        let record = Record::new(Title::Inode(InodeNo(first + index as u64)), bytes, fields);
        records.push(record.at(index * inode_size));
    }
    records
}

/// A directory entry of `block`, without its last `slack` bytes.
pub fn entry_record(entry: &Entry, block: &[u8], slack: usize, fields: &'static [Field]) -> Record {
    let title = match entry.state {
        EntryState::Live => Title::Named("entry", entry.name.to_vec()),
        EntryState::Deleted => Title::Named("deleted entry", entry.name.to_vec()),
        EntryState::Unused => Title::Only("unused entry"),
        EntryState::Piece => Title::Named("piece", entry.name.to_vec()),
        EntryState::Label => Title::Named("label", entry.name.to_vec()),
    };
    let record = Record::new(title, &block[entry.offset..][..entry.length - slack], fields);
    Record { is_leftover: entry.state != EntryState::Live, ..record.at(entry.offset) }
}

/// The entries of a directory block with fixed slots, without those that were never used.
pub fn slot_records<'a>(
    entries: impl Iterator<Item = Entry<'a>>,
    block: &[u8],
    fields: &'static [Field],
) -> Vec<Record> {
    let used = entries.filter(|entry| entry.state != EntryState::Unused);
    used.map(|entry| entry_record(&entry, block, 0, fields)).collect()
}

/// The mode as course handouts print it: octal, a column for each type, then the permissions.
pub fn mode_fact(mode: u64, kind: FileType) -> Fact {
    let column = |letter| if letter == kind.letter() { letter } else { '-' };
    let columns: String = "fdcblps".chars().map(column).collect();
    let permissions = FileType::permissions((mode & 0o7777) as u16);
    Fact::new("Mode", format!("{mode:o} {columns}{permissions}"))
}

pub fn owner_fact(uid: u64, gid: u64) -> Fact {
    Fact::new("UID / GID", format!("{uid} / {gid}"))
}

/// Block pointers, four to a row, under a heading.
pub fn pointer_facts(heading: &'static str, pointers: &[impl Display]) -> Vec<Fact> {
    let mut facts = vec![Fact::new(heading, "")];
    for (row, four) in pointers.chunks(4).enumerate() {
        let label = format!("{}-{}", 4 * row, 4 * row + four.len() - 1);
        let cells: Vec<String> = four.iter().map(|pointer| format!("{pointer:>11}")).collect();
        facts.push(Fact::new(label, cells.join(" ")));
    }
    facts
}
