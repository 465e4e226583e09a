//! Reading a place into a page. Damage becomes a row, after whatever could be read.

use super::fields::{add_other_bytes, add_records};
use super::objections::Objections;
use super::page::{Area, Item, Page, Row};
use super::place::{Link, Place};
use super::source::Source;
use crate::analysis::{allocation, ownership};
use crate::base::record::{Record, Title};
use crate::base::{BlockNo, Error, InodeNo, Notes, Result, Role, Run, is_zero};
use crate::fs::{Fact, FileType, Inode, Inspect, Next, StepKind, Value, WHOLE_FILE, content};

/// The most steps of a block map that are listed under its inode.
const MOST_STEPS: usize = 2000;

/// Reads the place that a link leads to. `objections` is `None` until `check` has run.
pub fn read(source: &Source, objections: Option<&Objections>, link: Link) -> Page {
    let mut page = Page::blank(link.place);
    let outcome = match link.place {
        Place::Inode(number) => read_inode(&mut page, source, number, link),
        Place::Block(block) => read_block(&mut page, source, block, link.owner),
        Place::Layout(kind) => list_layout(&mut page, source, kind),
        Place::Container => read_container(&mut page, source),
        Place::Partitions => {
            read_partitions(&mut page, source);
            Ok(())
        }
        Place::Findings => {
            list_findings(&mut page, objections);
            Ok(())
        }
        Place::Changes => {
            list_changes(&mut page, source);
            Ok(())
        }
    };
    if let Err(error) = outcome {
        page.rows.insert(0, Row::new(Item::Damage(error)));
    }
    page
}

fn read_inode(page: &mut Page, source: &Source, number: InodeNo, link: Link) -> Result<()> {
    let fs = source.fs()?;
    page.owner = Some(number);

    let inode = fs.fetch_inode(number);
    match read_inode_record(page, source, number) {
        // The root of a FAT has no entry of its own, which is no damage.
        Err(_) if number == fs.root() && inode.is_ok() => {
            page.say(Item::Remark("The root has no entry of its own."));
        }
        outcome => outcome?,
    }

    let mapped = inode.and_then(|inode| list_block_map(page, fs, &inode));

    page.say(Item::Heading("where it is"));
    if let Some((block, _)) = page.block {
        let holder = Link::to_block(block, link.entry.map(|entry| entry.directory));
        page.add_way("stored in", "the block that holds these bytes", holder);
    }
    if let Some(entry) = link.entry {
        page.add_way("named in", "the directory entry that leads here", Link::to_entry(entry));
    }
    page.rows.pop_if(|last| matches!(last.item, Item::Heading(_)));
    mapped
}

fn read_inode_record(page: &mut Page, source: &Source, number: InodeNo) -> Result<()> {
    let fs = source.fs()?;
    let place = fs.inode_place(number, &mut Notes::silent())?;
    let record = fs.inode_record(number)?.at(place.range().start);
    let role = fs.inode_role(number);
    let block = fs.volume().block(place.block, role)?;

    let changed = source.changed.bytes(fs, place.block, &block);
    let changed = changed.get(place.range()).unwrap_or_default().to_vec();
    page.areas.push(Area { start: record.offset, base: 0, bytes: record.bytes.clone(), changed });
    page.block = Some((place.block, role));

    // Where the inode holds extents, they are shown in place of its pointers.
    let mut parts = fs.decode_apart(place.block, role, &block);
    parts.retain(|part| {
        matches!(part.title, Title::Inode(whose) | Title::InInode(whose, ..) if whose == number)
    });
    add_records(page, Some(fs), if parts.len() > 1 { parts } else { vec![record] });
    Ok(())
}

fn list_block_map(page: &mut Page, fs: &dyn Inspect, inode: &Inode) -> Result<()> {
    if !inode.in_use {
        page.rows.insert(0, Row::new(Item::Remark("It is free.")));
        return Ok(());
    }
    if inode.kind == FileType::Symlink {
        let target = Value::Name(content::read_link(fs, inode)?);
        page.rows.insert(0, Row::new(Item::Fact(Fact::new("target", target))));
    }

    page.say(Item::Heading("block map"));
    let mut steps = 0;
    let mut first_block = None;
    let mut damage: Option<Error> = None;
    let walked = fs.search_map(inode, WHOLE_FILE, &mut |step| {
        if matches!(step.kind, StepKind::Hole) {
            return Ok(Next::GoOn);
        }
        if steps == MOST_STEPS {
            page.say(Item::Remark("`blocks` lists the rest."));
            return Ok(Next::Stop);
        }
        steps += 1;

        let link = step.run().map(|run| Link::to_block(run.start, Some(inode.number)));
        first_block = first_block.or(link.filter(|_| step.is_data()));
        damage = damage.take().or(step.check_sound(inode.number).err());
        page.rows.push(Row { link, ..Row::new(Item::Step(step)) });
        Ok(Next::GoOn)
    });
    page.rows.pop_if(|last| matches!(last.item, Item::Heading(_)));

    if let Some(link) = first_block {
        let way = Item::Way { name: "contents", meaning: "its first block, found through its map" };
        page.rows.insert(0, Row::new(way).leading_to(link));
    }
    walked.and(damage.map_or(Ok(()), Err))
}

fn read_block(
    page: &mut Page,
    source: &Source,
    block: BlockNo,
    likely_owner: Option<InodeNo>,
) -> Result<()> {
    let fs = source.fs()?;
    // The bytes are worth showing even if damage hides what they are for.
    let found = source.role_of(block, likely_owner);
    let role = *found.as_ref().unwrap_or(&Role::Raw);
    allocation::check_block(fs, block)?;
    let bytes = fs.volume().block(block, role)?;

    page.block = Some((block, role));
    page.owner = role.owner();
    let changed = source.changed.bytes(fs, block, &bytes);
    page.areas.push(Area { start: 0, base: 0, bytes: bytes.to_vec(), changed });

    if let Some(owner) = page.owner {
        let position = ownership::position_in_file(fs, role, block);
        page.rows.push(Row::new(Item::Owner(position)).leading_to(Place::Inode(owner)));
    }
    if source.structures().iter().filter(|(_, other)| other.kind() == role.kind()).count() > 1 {
        let others = Place::Layout(Some(role.kind()));
        page.add_way("list every", "every structure of this kind", others.into());
    }

    let mut records = fs.decode_apart(block, role, &bytes);
    if records.len() > 1 && role != Role::Fat {
        records.retain(|record| !is_zero(&record.bytes));
    }
    add_records(page, Some(fs), records);
    add_other_bytes(page);
    if let Role::Directory(directory) = role {
        link_entries(page, fs, directory, block)?;
    }
    found.map(drop)
}

/// Links each directory entry's row to its file. A FAT entry has no field for the file's number, so
/// the numbers come from reading the directory.
fn link_entries(
    page: &mut Page,
    fs: &dyn Inspect,
    directory: InodeNo,
    block: BlockNo,
) -> Result<()> {
    let mut has_reached_block = false;
    fs.search_entries(&fs.fetch_inode(directory)?, false, &mut |entry| {
        let entry = match entry {
            Ok(entry) if entry.block == block => entry,
            Ok(_) if has_reached_block => return Ok(Next::Stop),
            Ok(_) | Err(_) => return Ok(Next::GoOn),
        };
        has_reached_block = true;

        let first = page.rows.iter_mut().find(|row| row.bytes.contains(&entry.offset));
        if let Some(title @ Row { item: Item::Record { .. }, .. }) = first {
            title.link = Some(Place::Inode(entry.inode).into());
        }
        Ok(Next::GoOn)
    })
}

fn list_layout(page: &mut Page, source: &Source, kind: Option<&str>) -> Result<()> {
    if kind.is_none() {
        page.add_way("container", "how the disk is kept on the host", Place::Container.into());
        if !source.partitions.is_empty() {
            page.add_way("partitions", "how the disk is divided", Place::Partitions.into());
        }
    }
    for (run, role) in source.layout.as_ref().map_err(Error::clone)? {
        if kind.is_none_or(|kind| kind == role.kind()) {
            page.rows.push(Row::new(Item::Run(*run, *role)).leading_to(Place::Block(run.start)));
        }
    }
    Ok(())
}

fn read_container(page: &mut Page, source: &Source) -> Result<()> {
    for fact in source.facts_of_container() {
        page.say(Item::Fact(fact));
    }
    add_headers(page, source.container.as_ref().map_err(Error::clone)?);
    Ok(())
}

fn read_partitions(page: &mut Page, source: &Source) {
    add_headers(page, &source.partitions);
    for row in &mut page.rows {
        if let Item::Record { record } = row.item
            && Some(&page.records[record].title) == source.open_partition.as_ref()
        {
            row.link = Some(Place::Layout(None).into());
        }
    }
}

/// Adds records that lie outside the file system, each with bytes of its own.
fn add_headers(page: &mut Page, records: &[Record]) {
    for record in records {
        let bytes = record.bytes.clone();
        page.areas.push(Area {
            start: record.offset,
            base: record.base,
            bytes,
            changed: Vec::new(),
        });
        add_records(page, None, vec![record.clone()]);
    }
}

fn list_findings(page: &mut Page, objections: Option<&Objections>) {
    let Some(objections) = objections else { return page.say(Item::Remark("Checking…")) };
    for objection in &objections.all {
        let row = Row::new(Item::Finding(objection.finding.clone()));
        page.rows.push(Row { link: objection.link, ..row });
    }
    if page.rows.is_empty() {
        page.say(Item::Remark("`check` finds nothing wrong."));
    }
}

fn list_changes(page: &mut Page, source: &Source) {
    for (blocks, role) in source.changed.written.iter() {
        let run = Run::from(blocks.clone());
        let link = Link::to_block(run.start, role.owner());
        page.rows.push(Row::new(Item::Run(run, *role)).leading_to(link));
    }
    if page.rows.is_empty() {
        page.say(Item::Remark("No change has been made, or all are undone."));
    }
}
