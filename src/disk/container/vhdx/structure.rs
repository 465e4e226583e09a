//! Finding the parts of a VHDX: the current header, the regions, and the items of metadata.

use std::ops::Range;

use super::layout::*;
use crate::base::device::Device;
use crate::base::{ByteOffset, MIB, Message, Result};

const BLOCK_SIZES: std::ops::RangeInclusive<u64> = MIB..=256 * MIB;
const SECTOR_SIZES: [u64; 2] = [512, 4096];
const LARGEST_DISK: u64 = 64 << 40;
const LARGEST_ITEM: u64 = MIB;

errors! {
    enum Fault {
        Truncated Ends { name: &'static str, size: u64 }
            => "the VHDX ends at byte {size}, before the end of its {name}";
        Corrupt BothDamaged { name: &'static str } => "both VHDX {name}s fail their checksums";
        Corrupt NoCurrentHeader => "the VHDX headers differ, but have the same sequence number";
        Unsupported Version { version: u64 } => "VHDX version {version} is not supported";
        Unsupported Unknown { what: &'static str, id: u128 }
            => "the VHDX requires the unknown {what} {}", guid_text(*id);
        Corrupt Missing { name: &'static str } => "the VHDX has no {name}";
        Corrupt Repeated { name: &'static str } => "the VHDX lists its {name} twice";
        Corrupt Misplaced { name: &'static str }
            => "the VHDX gives its {name} an impossible place or length";
        Corrupt Impossible { name: &'static str, value: u64 }
            => "the VHDX has a {name} of {value}";
    }
}
messages! {
    enum Notice {
        OneDamaged { name: &'static str, number: usize }
            => "VHDX {name} {number} is damaged, so the other is used";
    }
}

/// The two copies of a header or a region table.
pub struct Pair {
    pub current: Vec<u8>,
    pub other: Vec<u8>,
    are_both_intact: bool,
}

impl Pair {
    /// Makes the first intact copy current.
    fn of(
        [first, second]: [Vec<u8>; 2],
        signature: &[u8],
        name: &'static str,
        notices: &mut Vec<Message>,
    ) -> Result<Pair> {
        let (current, other, number) =
            match (is_intact(&first, signature), is_intact(&second, signature)) {
                (true, true) => {
                    return Ok(Pair { current: first, other: second, are_both_intact: true });
                }
                (true, false) => (first, second, 2),
                (false, true) => (second, first, 1),
                (false, false) => bail!(Fault::BothDamaged { name }),
            };
        notices.push(Notice::OneDamaged { name, number }.into());
        Ok(Pair { current, other, are_both_intact: false })
    }
}

fn read_part(file: &dyn Device, at: u64, length: u64, name: &'static str) -> Result<Vec<u8>> {
    let bytes = file.read_up_to(ByteOffset(at), length)?;
    ensure!(bytes.len() as u64 == length, Fault::Ends { name, size: file.size() });
    Ok(bytes)
}

/// The headers are written in turn, so that a power cut leaves one whole. The later is current.
pub fn read_headers(file: &dyn Device, notices: &mut Vec<Message>) -> Result<Pair> {
    let [first, second] = HEADERS.map(|at| read_part(file, at, HEADER_SIZE, "headers"));
    let mut pair = Pair::of([first?, second?], HEADER_SIGNATURE, "header", notices)?;

    if pair.are_both_intact && pair.current != pair.other {
        let first = header::SEQUENCE.get(&pair.current);
        let second = header::SEQUENCE.get(&pair.other);
        ensure!(first != second, Fault::NoCurrentHeader);
        if second > first {
            std::mem::swap(&mut pair.current, &mut pair.other);
        }
    }

    let version = header::VERSION.get(&pair.current);
    ensure!(version == 1, Fault::Version { version });
    Ok(pair)
}

/// The `count` entries that start at byte `first` of a table.
fn entries(table: &[u8], first: usize, count: u64) -> Result<Vec<&[u8]>> {
    ensure!(count <= MOST_ENTRIES, Fault::Impossible { name: "table length", value: count });
    Ok(table[first..].chunks_exact(ENTRY_SIZE).take(count as usize).collect())
}

/// The entry for `id`, which may be there only once.
fn entry_for<'a>(entries: &[&'a [u8]], id: u128, name: &'static str) -> Result<&'a [u8]> {
    let mut found = entries.iter().filter(|entry| guid(region::ID, entry) == id);
    let Some(entry) = found.next() else { bail!(Fault::Missing { name }) };
    ensure!(found.next().is_none(), Fault::Repeated { name });
    Ok(entry)
}

/// The bytes of the file that a region table's entry stands for.
pub fn span_of(entry: &[u8]) -> Range<u64> {
    let start = region::OFFSET.get(entry);
    start..start.saturating_add(region::LENGTH.get(entry))
}

pub fn overlap(one: &Range<u64>, other: &Range<u64>) -> bool {
    one.start.max(other.start) < one.end.min(other.end)
}

/// The region tables, and their entries for the two regions that we read.
pub struct Regions {
    pub tables: Pair,
    pub bat: Vec<u8>,
    pub metadata: Vec<u8>,
    /// The parts of the file that no block may be in.
    pub taken: Vec<Range<u64>>,
}

impl Regions {
    pub fn read(file: &dyn Device, log: Range<u64>, notices: &mut Vec<Message>) -> Result<Regions> {
        let [first, second] =
            REGION_TABLES.map(|at| read_part(file, at, TABLE_SIZE, "region tables"));
        let tables = Pair::of([first?, second?], REGIONS_SIGNATURE, "region table", notices)?;
        let entries = entries(&tables.current, FIRST_REGION, regions::COUNT.get(&tables.current))?;

        let mut taken = vec![0..MIB, log];
        for entry in &entries {
            let id = guid(region::ID, entry);
            let is_known = id == id::BAT || id == id::METADATA;
            let is_required = region::REQUIRED.get(entry) & 1 != 0;
            ensure!(is_known || !is_required, Fault::Unknown { what: "region", id });

            let span = span_of(entry);
            let is_free = !taken.iter().any(|other| overlap(other, &span));
            ensure!(
                is_free && span.start.is_multiple_of(MIB),
                Fault::Misplaced { name: "regions" }
            );
            taken.push(span);
        }

        let bat = entry_for(&entries, id::BAT, "block allocation table")?.to_vec();
        let metadata = entry_for(&entries, id::METADATA, "metadata region")?.to_vec();
        Ok(Regions { tables, bat, metadata, taken })
    }
}

/// What the metadata region says of the disk.
pub struct Metadata {
    /// A `settings` record.
    pub settings: Vec<u8>,
    /// Only a differencing disk has one.
    pub parent_locator: Option<Vec<u8>>,
}

impl Metadata {
    pub fn read(file: &dyn Device, region: Range<u64>) -> Result<Metadata> {
        let table = read_part(file, region.start, TABLE_SIZE, "metadata")?;
        ensure!(table.starts_with(METADATA_SIGNATURE), Fault::Missing { name: "metadata table" });
        let items = system_items(&table)?;

        let read_item = |id, name| {
            let entry = entry_for(&items, id, name)?;
            let (offset, length) = (item::OFFSET.get(entry), item::LENGTH.get(entry));
            let is_inside = offset >= TABLE_SIZE && offset + length <= region.end - region.start;
            ensure!(is_inside && length <= LARGEST_ITEM, Fault::Misplaced { name });
            read_part(file, region.start + offset, length, name)
        };

        let mut settings = Vec::new();
        for Setting { id, name, length } in SETTINGS {
            let bytes = read_item(id, name)?;
            ensure!(bytes.len() as u64 == length, Fault::Misplaced { name });
            settings.extend(bytes);
        }
        check_settings(&settings)?;

        let mut parent_locator = None;
        if settings::FLAGS.get(&settings) & HAS_PARENT != 0 {
            parent_locator = Some(read_item(id::PARENT_LOCATOR, "parent locator")?);
        }
        Ok(Metadata { settings, parent_locator })
    }
}

/// The entries for the items that the format defines. Any other must be one that can be ignored.
fn system_items(table: &[u8]) -> Result<Vec<&[u8]>> {
    let mut known = Vec::new();
    for entry in entries(table, FIRST_ITEM, metadata::COUNT.get(table))? {
        let id = guid(item::ID, entry);
        let flags = item::FLAGS.get(entry);
        let is_defined = id == id::PARENT_LOCATOR || SETTINGS.iter().any(|item| item.id == id);
        if is_defined && flags & IS_USERS == 0 {
            known.push(entry);
        } else {
            ensure!(flags & IS_REQUIRED == 0, Fault::Unknown { what: "metadata item", id });
        }
    }
    Ok(known)
}

fn check_settings(settings: &[u8]) -> Result<()> {
    let block = settings::BLOCK_SIZE.get(settings);
    let is_sane = block.is_power_of_two() && BLOCK_SIZES.contains(&block);
    ensure!(is_sane, Fault::Impossible { name: "block size", value: block });

    let sector = settings::LOGICAL_SECTOR.get(settings);
    let is_sane = SECTOR_SIZES.contains(&sector);
    ensure!(is_sane, Fault::Impossible { name: "sector size", value: sector });

    let size = settings::SIZE.get(settings);
    let is_sane = size <= LARGEST_DISK && size.is_multiple_of(sector);
    ensure!(is_sane, Fault::Impossible { name: "disk size", value: size });
    Ok(())
}
