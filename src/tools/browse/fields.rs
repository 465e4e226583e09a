//! Taking records apart into rows: one for each field, pointer, or stretch of a bitmap.

use std::ops::Range;

use super::page::{Area, Item, Page, Row, Units};
use super::place::{Link, Place};
use crate::analysis::stretches::{bit, stretches};
use crate::base::record::{Encoding, Field, Record, Title};
use crate::base::{BitStyle, InodeNo, Role, Run, is_zero};
use crate::fs::{FileType, Inspect, Pointee};

/// The most bytes of text in one row, where no field describes them.
const LONGEST_LINE: usize = 64;
/// The most bytes of binary data in one row.
const BINARY_LINE: usize = 16;

/// Adds the rows of these records, which lie in the page's last area. Without a file system, no
/// field points anywhere.
pub fn add_records(page: &mut Page, fs: Option<&dyn Inspect>, records: Vec<Record>) {
    let Some(area) = page.areas.last() else { return };
    let mut rows = Vec::new();
    for (index, record) in (page.records.len()..).zip(&records) {
        let owner = match record.title {
            Title::Inode(number) | Title::InInode(number, ..) => Some(number),
            _ => page.owner,
        };
        let is_fat = matches!(page.block, Some((_, Role::Fat)));
        let mut maker = RowMaker { fs, area, record, index, owner, is_fat, rows: &mut rows };

        if needs_title(page, record, records.len()) {
            maker.add_title();
        }
        for field in record.present() {
            maker.add_field(*field);
        }
    }

    // A record inside another, as an extent is in an inode, goes where its bytes are.
    rows.sort_by_key(|row| row.bytes.start);
    let area = page.areas.len() - 1;
    page.rows.extend(rows.into_iter().map(|row| Row { area, ..row }));
    page.records.extend(records);
}

/// Whether a record needs a title row. One that is alone on its page uses the page's title.
fn needs_title(page: &Page, record: &Record, records: usize) -> bool {
    match (page.place, &record.title) {
        (_, Title::InInode(..)) => true,
        (Place::Inode(_), _) => false,
        (Place::Block(_), Title::Only(_) | Title::WholeBlock(_)) => records > 1,
        _ => true,
    }
}

/// Makes the rows of one record.
struct RowMaker<'a> {
    fs: Option<&'a dyn Inspect>,
    area: &'a Area,
    record: &'a Record,
    index: usize,
    owner: Option<InodeNo>,
    is_fat: bool,
    rows: &'a mut Vec<Row>,
}

impl RowMaker<'_> {
    fn add_title(&mut self) {
        // An entry leads to its inode, and an extent to its first block.
        let link = match self.record.title {
            Title::Inode(number) => Some(Place::Inode(number).into()),
            _ => self.record.present().find_map(|field| self.link_of_number(field)),
        };
        self.add(Item::Record { record: self.index }, 0..self.record.bytes.len(), link, None);
    }

    fn add_field(&mut self, field: Field) {
        match field.encoding {
            Encoding::Bitmap(_) => self.add_bitmap(field),
            Encoding::Array(..) | Encoding::BeArray(..) | Encoding::Packed12(_) => {
                self.add_array(field);
            }
            _ => {
                let link = self.link_of_number(&field);
                let item = Item::Field { record: self.index, field };
                self.add(item, field.offset..field.end(), link, None);
            }
        }
    }

    /// Adds a row for each element of an array. Neighbouring zeros share one row.
    fn add_array(&mut self, field: Field) {
        let values = field.values(&self.record.bytes);
        let bits_each = 8 * field.width() / values.len().max(1);
        let are_pointers = self.can_have_block_map();

        let mut start = 0;
        for alike in values.chunk_by(|one, next| *one == 0 && *next == 0) {
            let (end, value) = (start + alike.len(), alike[0]);
            let bytes =
                field.offset + start * bits_each / 8..field.offset + (end * bits_each).div_ceil(8);
            let indexes = self.numbered(start..end);
            let link = self.link(&field, value).filter(|_| are_pointers);
            let units = self.units(&field, &indexes).filter(|_| self.is_fat);
            let item = Item::Elements { record: self.index, field, indexes, value };
            self.add(item, bytes, link, units);
            start = end;
        }
    }

    /// Whether the record's arrays can hold block pointers. A device or a short symbolic link keeps
    /// other things there.
    fn can_have_block_map(&self) -> bool {
        let (Some(fs), Title::Inode(number)) = (self.fs, &self.record.title) else { return true };
        let Ok(inode) = fs.fetch_inode(*number) else { return true };
        let is_inline = matches!(fs.inline_data(&inode), Ok(Some(_)));
        !is_inline && (inode.kind.has_contents() || inode.kind == FileType::Unknown)
    }

    /// Adds a row for each stretch of used or free bits. Bits that the latest change flipped get
    /// rows of their own.
    fn add_bitmap(&mut self, field: Field) {
        let (bitmap, style) = (field.used_bits(&self.record.bytes), field.bit_style());
        let from = (self.record.offset + field.offset).saturating_sub(self.area.start);
        let flipped = self.area.changed.get(from..from + bitmap.len()).unwrap_or_default();
        let flipped = BitStyle { set_means_free: false, ..style }.convert(flipped);
        let states: Vec<(bool, bool)> = (0..8 * bitmap.len())
            .map(|index| (bit(&bitmap, index), bit(&flipped, index)))
            .collect();

        let mut start = 0;
        for alike in states.chunk_by(|one, next| one == next) {
            let (end, (are_used, are_new)) = (start + alike.len(), alike[0]);
            let numbers = self.numbered(start..end);
            let link = self.link(&field, numbers.start);
            let units = self.units(&field, &numbers);
            let word = style.reversed_word;
            let (first, after) = (start / 8 / word * word, end.div_ceil(8 * word) * word);
            let bytes = field.offset + first..field.offset + after;
            self.add(Item::Bits { field, numbers, are_used, are_new }, bytes, link, units);
            start = end;
        }
    }

    /// The numbers that these elements or bits stand for, such as block numbers in a bitmap.
    fn numbered(&self, indexes: Range<usize>) -> Range<u64> {
        let number = |index: usize| self.record.first_index.saturating_add(index as u64);
        number(indexes.start)..number(indexes.end)
    }

    /// The blocks or inodes that have these numbers in a bitmap or a FAT.
    fn units(&self, field: &Field, numbers: &Range<u64>) -> Option<Units> {
        let fs = self.fs?;
        let last = fs.pointee(self.record, field, numbers.end.saturating_sub(1))?;
        let Pointee::Block(last) = last else { return Some(Units::Inodes(numbers.clone())) };

        let each =
            fs.words().clusters.map_or(fs.rules().space.first_cluster, |all| all.first).count;
        let count = (numbers.end - numbers.start).saturating_mul(each);
        let end = (last + each).0;
        Some(Units::Blocks(Run::from(end.saturating_sub(count)..end)))
    }

    fn link_of_number(&self, field: &Field) -> Option<Link> {
        if field.is_number() { self.link(field, field.get(&self.record.bytes)) } else { None }
    }

    fn link(&self, field: &Field, value: u64) -> Option<Link> {
        let pointee = self.fs?.pointee(self.record, field, value)?;
        Some(Link::to_pointee(pointee, self.owner))
    }

    /// Adds a row. `bytes` are offsets from the start of the record.
    fn add(&mut self, item: Item, bytes: Range<usize>, link: Option<Link>, units: Option<Units>) {
        let bytes = self.record.offset + bytes.start..self.record.offset + bytes.end;
        self.rows.push(Row { item, area: 0, bytes, link, accounts_for: units });
    }
}

/// Adds rows for the bytes of a block that lie in no record: a file's text, or what is left over.
pub fn add_other_bytes(page: &mut Page) {
    let Some(area) = page.areas.first() else { return };
    let mut is_described = vec![false; area.bytes.len()];
    for record in &page.records {
        let described = is_described.iter_mut().skip(record.offset).take(record.bytes.len());
        described.for_each(|byte| *byte = true);
    }

    for gap in stretches(is_described.len(), |offset| !is_described[offset]) {
        let is_dull = is_zero(&area.bytes[gap.clone()]) && !area.has_changed(&gap);
        if is_dull && !page.records.is_empty() {
            continue;
        }

        let mut start = gap.start;
        while start < gap.end {
            let line = first_line(&area.bytes[start..gap.end]);
            let item = if is_zero(line) { Item::Zeros } else { Item::Bytes(line.to_vec()) };
            page.rows.push(Row { bytes: start..start + line.len(), ..Row::new(item) });
            start += line.len();
        }
    }
}

/// Returns the bytes for the next row: a line of text, a run of zeros, or some binary data.
fn first_line(bytes: &[u8]) -> &[u8] {
    let zeros = bytes.iter().take_while(|byte| **byte == 0).count();
    if zeros >= BINARY_LINE || zeros == bytes.len() {
        return &bytes[..zeros];
    }

    let is_text = |byte: &&u8| **byte >= b' ' || matches!(byte, b'\t' | b'\r');
    let text = bytes.iter().take(LONGEST_LINE).take_while(is_text).count();
    match bytes.get(text) {
        Some(b'\n') => &bytes[..=text],
        _ if text >= BINARY_LINE || is_zero(&bytes[text..]) => &bytes[..text],
        _ => &bytes[..bytes.len().min(BINARY_LINE)],
    }
}
