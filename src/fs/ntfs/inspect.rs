//! The structures of NTFS, for the views and for `check`.

use rangemap::RangeSet;

use super::Ntfs;
use super::files::stream_number;
use super::layout::*;
use super::records::{self, attribute_places, fix_up, name_of};
use crate::base::record::{Encoding, Field, Record, Show, Title};
use crate::base::{
    BlockNo, FileBlock, InodeNo, KIB, Line, Notes, Result, Role, Run, if_sound, text,
};
use crate::fs::common::{bitmap, length, only_group_zero, views};
use crate::fs::{
    Code, DirectoryPage, Fact, FileSystem, Findings, Grid, Inode, InodePlace, InodeVisitor,
    Inspect, Next, Pointee, Scan, Step, StepVisitor, Value, Verify, WHOLE_FILE,
};

/// The volume's own files whose data has a role of its own.
const STRUCTURES: [(InodeNo, Role); 5] = [
    (BOOT, Role::Boot),
    (MFT, Role::InodeTable(None)),
    (MIRROR, MFT_MIRROR),
    (LOG, Role::Journal),
    (BITMAP, Role::BlockBitmap(None)),
];

errors! {
    enum Fault {
        Corrupt MirrorDiffers { number: InodeNo } => "record {number} of the MFT differs from its copy";
    }
}

fn type_name(kind: u64) -> &'static str {
    TYPE_NAMES.iter().find(|(known, _)| *known == kind).map_or("attribute", |(_, name)| name)
}

/// A record with its sectors' ends put back, and with one field for each attribute.
fn described(number: InodeNo, stored: &[u8]) -> Record {
    let mut record = Record::new(Title::Inode(number), stored, header::FIELDS);
    fix_up(&mut record.bytes);
    for place in attribute_places(&record.bytes).unwrap_or_default() {
        let bytes = &record.bytes[place.clone()];
        let is_resident = attribute::IS_OUTSIDE.get(bytes) == 0;
        let meaning = if is_resident {
            "an attribute with its value"
        } else {
            "an attribute with a list of runs"
        };
        let (name, encoding) =
            (type_name(attribute::TYPE.get(bytes)), Encoding::Bytes(place.len()));
        record.fields.to_mut().push(Field {
            name,
            offset: place.start,
            encoding,
            show: Show::Hex,
            meaning,
        });
    }
    record
}

/// The same, as a record for its header and one for each attribute.
fn taken_apart(mut whole: Record, number: InodeNo) -> Vec<Record> {
    let mut parts = Vec::new();
    for (index, field) in (0..).zip(whole.fields.to_mut().split_off(header::FIELDS.len())) {
        let bytes = field.bytes(&whole.bytes);
        let mut part =
            Record::new(Title::InInode(number, field.name, index), bytes, attribute::FIELDS);
        part.fields.to_mut().extend(if attribute::IS_OUTSIDE.get(bytes) == 0 {
            resident::FIELDS
        } else {
            outside::FIELDS
        });
        parts.push(part.at(whole.offset + field.offset));
    }
    parts.insert(0, whole);
    parts
}

impl Ntfs {
    /// The records that start in this block of the MFT.
    fn records_in(&self, block: BlockNo) -> Vec<(InodeNo, Record)> {
        let mft = self.mft.borrow().clone();
        let Some(extent) = mft.list.iter().find(|extent| extent.run.contains(block)) else {
            return Vec::new();
        };
        let start = (extent.first + (block - extent.run.start)).start(self.block_size());

        let mut records = Vec::new();
        for number in (start.div_ceil(self.record_size)
            ..(start + self.block_size()).div_ceil(self.record_size))
            .map(InodeNo)
        {
            let Some(stored) = self.stored_record(number).ok().filter(|it| it.starts_with(b"FILE"))
            else {
                continue;
            };
            let mut record =
                described(number, &stored).at((number.0 * self.record_size - start) as usize);
            record.bytes.truncate(self.block_size() as usize);
            records.push((number, record));
        }
        records
    }
}

impl Inspect for Ntfs {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        let (number, size) = (record_of(number.0), self.record_size);
        let at = self.byte_of(number, 0)?;
        let (block, offset) = (at.block(self.block_size()), at.0 % self.block_size());
        notes.work_out(|| {
            Line::equation(format!("byte of the MFT = {number} × {size}"), number.0 * size)
                .then(format!(", which the MFT's own runs put in block {block}"))
        });
        Ok(InodePlace::in_row(
            block,
            (offset / size) as usize,
            size.min(self.block_size()) as usize,
        ))
    }

    fn inode_fields(&self) -> &'static [Field] {
        header::FIELDS
    }

    fn inode_record(&self, number: InodeNo) -> Result<Record> {
        Ok(described(number, &self.stored_record(record_of(number.0))?))
    }

    fn inode_facts(&self, number: InodeNo, record: &[u8]) -> Vec<Fact> {
        let mut facts = views::plain_facts(self, number);
        for place in attribute_places(record).unwrap_or_default() {
            let bytes = &record[place];
            let name = name_of(bytes)
                .filter(|name| !name.is_empty())
                .map(|name| format!("{}, ", text::quoted(&name)));
            let holds = if attribute::IS_OUTSIDE.get(bytes) == 0 {
                format!("{}, resident", text::counted(resident::SIZE.get(bytes), "byte"))
            } else {
                format!("{}, in runs", text::counted(outside::SIZE.get(bytes), "byte"))
            };
            facts.push(Fact::new(
                type_name(attribute::TYPE.get(bytes)),
                name.unwrap_or_default() + &holds,
            ));
        }
        facts
    }

    fn explain_steps(&self, inode: &Inode, block: FileBlock, steps: &[Step], notes: &mut Notes) {
        let name = type_name(if inode.is_directory() { INDEX_ALLOCATION } else { DATA });
        notes.say(|| format!("its {name} attribute is not resident, and lists runs of clusters"));
        views::explain_run("run", block, steps, notes);
    }

    fn summary(&self) -> Vec<Fact> {
        vec![
            Fact::new("Label", self.label().map(Value::Name)),
            Fact::new("Serial", self.uuid()),
            Fact::new("Cluster size", Value::Size(self.cluster_size())),
            Fact::new("Record size", self.record_size),
            Fact::new("MFT cluster", boot::MFT.get(&self.boot)),
        ]
    }

    fn label(&self) -> Option<Vec<u8>> {
        Some(text::from_utf16(text::utf16_units(
            self.file(VOLUME).ok()?.values(VOLUME_NAME).next()?,
        )))
    }

    fn uuid(&self) -> Option<String> {
        Some(format!("{:016X}", boot::SERIAL.get(&self.boot)))
    }

    fn superblock(&self, group: Option<u32>) -> Result<Record> {
        only_group_zero(self, group)?;
        Ok(Record::new("boot sector", &self.boot, boot::FIELDS))
    }

    fn special_view(&self, command: &str) -> Option<Result<Grid>> {
        (command == "log").then(|| views::closed_log(self))
    }

    fn decode(&self, block: BlockNo, role: Role, _: &[u8]) -> Vec<Record> {
        match role {
            Role::Boot if block.0 == 0 => self.superblock(None).into_iter().collect(),
            Role::InodeTable(_) => {
                self.records_in(block).into_iter().map(|(_, record)| record).collect()
            }
            Role::Directory(directory) => views::page_records(self, directory, block),
            _ => Vec::new(),
        }
    }

    fn decode_apart(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        if !matches!(role, Role::InodeTable(_)) {
            return self.decode(block, role, bytes);
        }
        let parts = self
            .records_in(block)
            .into_iter()
            .flat_map(|(number, record)| taken_apart(record, number));
        views::within_block(self, parts.filter(|part| !part.bytes.is_empty()).collect())
    }

    fn directory_pages(&self, directory: &Inode) -> Result<Option<Vec<DirectoryPage>>> {
        Ok(Some(if_sound(self.pages(&*self.file_of(directory.number)?))?.unwrap_or_default()))
    }

    fn pointee(&self, _: &Record, field: &Field, value: u64) -> Option<Pointee> {
        if field.is_among(&[boot::MFT, boot::MIRROR]) {
            return Pointee::block(value.checked_mul(self.cluster_blocks)?);
        }
        Pointee::inode(value)
            .filter(|_| field.is_among(&[entry::RECORD, entry::PARENT, header::BASE]))
    }

    fn layout(&self) -> Result<Vec<(Run, Role)>> {
        let mut runs = Vec::new();
        for (number, role) in STRUCTURES {
            let Some(file) = if_sound(self.file(number))? else { continue };
            if let Some(records::Value::Outside(extents)) =
                file.find(DATA, b"").map(|data| &data.value)
            {
                runs.extend(extents.list.iter().map(|extent| (extent.run, role)));
            }
        }
        Ok(runs)
    }

    fn each_inode(&self, _: Scan, visit: InodeVisitor) -> Result<()> {
        for number in (0..self.records.get()).map(InodeNo) {
            // Records are made ahead of need, and left blank.
            let stored = if_sound(self.stored_record(number))?;
            if stored.is_none_or(|record| header::FLAGS.get(&record) & IN_USE != 0) {
                views::visit_inodes(self, number.0..number.0 + 1, visit)?;
            }
        }
        Ok(())
    }

    /// The clusters of all its attributes, as they are stored.
    fn walk_held(&self, inode: &Inode, visit: StepVisitor) -> Result<()> {
        let is_structure = STRUCTURES.iter().any(|(number, _)| *number == inode.number);
        for attribute in &self.file_of(inode.number)?.attributes {
            if let records::Value::Outside(extents) = &attribute.value
                && !(is_structure && attribute.kind == DATA)
            {
                extents.search(WHOLE_FILE, &mut |step| visit(&step).and(Ok(Next::GoOn)))?;
            }
        }
        Ok(())
    }

    fn marked_blocks(&self, within: Run) -> Result<RangeSet<u64>> {
        const PIECE: u64 = 64 * KIB;
        let (each, mut used) = (self.cluster_blocks, RangeSet::new());
        let end = within.end().0.min(self.blocks).div_ceil(each);
        for start in (within.start.0 / each / 8..end.div_ceil(8)).step_by(PIECE as usize) {
            let mut piece = self.own_data(
                BITMAP,
                start..end.div_ceil(8).min(start + PIECE),
                Role::BlockBitmap(None),
            )?;
            let count = (8 * piece.len() as u64).min(end - 8 * start);
            piece.resize(piece.len().next_multiple_of(8), 0);
            used.extend(
                bitmap::runs(&piece, 0..count, true)
                    .map(|bits| (8 * start + bits.start) * each..(8 * start + bits.end) * each),
            );
        }
        Ok(used)
    }
}

impl Verify for Ntfs {
    fn verify_volume(&self, findings: &mut Findings) -> Result<()> {
        length::verify(self, findings);
        if let Some(notice) = self.state_notice()? {
            findings.note(Code::Dirty, notice);
        }
        for number in (0..=UPCASE.0).map(InodeNo).filter(|number| *number != ROOT) {
            findings.damage(Code::BadInode, Some(number), self.file(number))?;
        }

        // The stamps may differ, and the records still be the same.
        for number in (0..=VOLUME.0).map(InodeNo) {
            let start = number.0 * self.record_size;
            let mut copy = self.own_data(MIRROR, start..start + self.record_size, MFT_MIRROR)?;
            let (record, is_whole) = (self.read_record(number)?, fix_up(&mut copy));
            let used = header::ATTRIBUTES.get(&record) as usize..header::USED.get(&record) as usize;
            if !is_whole || copy.get(used.clone()) != record.get(used) {
                findings.error(Code::Backup, Fault::MirrorDiffers { number });
            }
        }
        self.usage().map(drop)
    }

    fn verify_inode(&self, inode: &Inode) -> Result<()> {
        for place in 0..self.file_of(inode.number)?.streams().count().min(0x7fff) {
            let stream = self.fetch_inode(stream_number(inode.number, place))?;
            self.walk(&stream, WHOLE_FILE, &mut |step| step.check_sound(inode.number))?;
        }
        Ok(())
    }
}
