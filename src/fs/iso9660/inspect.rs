//! The structures of ISO 9660, for the views and for `check`.

use rangemap::RangeSet;

use super::directories::{joliet_text, record_in, stored_name, system_use, without_version};
use super::layout::*;
use super::{Iso, Naming, is_joliet};
use crate::base::record::{Encoding, Field, Record, Show, Title};
use crate::base::{BlockNo, FileBlock, InodeNo, Line, Notes, Result, Role, Run, text};
use crate::fs::common::{length, only_group_zero, reachable, views};
use crate::fs::{
    Entry, Fact, FileType, Findings, Inode, InodePlace, InodeVisitor, Inspect, Next, Pointee, Scan,
    Step, StepVisitor, Value, Verify, WHOLE_FILE,
};

errors! {
    enum Fault {
        Corrupt HalvesDiffer { field: &'static str } => "the two copies of its {field} differ";
    }
}

/// The entries of Rock Ridge, by their letters.
const ENTRIES: [(&str, &str); 12] = [
    ("SP", "says that records have entries"),
    ("CE", "where the entries go on"),
    ("ER", "names the extension"),
    ("PX", "mode, links, owner and group"),
    ("PN", "a device's numbers"),
    ("NM", "the Unix name"),
    ("SL", "a link's target"),
    ("TF", "times"),
    ("CL", "where this directory was moved to"),
    ("PL", "its real parent"),
    ("RE", "it was moved here"),
    ("ZF", "it is compressed by zisofs"),
];

/// A directory record, with a field for each entry of Rock Ridge.
fn described(title: Title, bytes: &[u8]) -> Record {
    let name = Encoding::Text(stored_name(bytes).len());
    let mut record = Record::new(title, bytes, record::FIELDS).ending_in(name);
    let mut rest = system_use(bytes);
    while let [_, _, length @ 4..=255, ..] = *rest
        && let Some((entry, after)) = rest.split_at_checked(length.into())
    {
        if let Some((name, meaning)) =
            ENTRIES.into_iter().find(|(name, _)| entry.starts_with(name.as_bytes()))
        {
            let (offset, encoding) = (bytes.len() - rest.len(), Encoding::Bytes(entry.len()));
            record.fields.to_mut().push(Field { name, offset, encoding, show: Show::Hex, meaning });
        }
        rest = after;
    }
    record
}

fn descriptor_record(bytes: &[u8]) -> Record {
    let has_tree = matches!(descriptor::TYPE.get(bytes), PRIMARY | SUPPLEMENTARY);
    Record::new(
        "volume descriptor",
        bytes,
        if has_tree { descriptor::FIELDS } else { &descriptor::FIELDS[..3] },
    )
}

impl Inspect for Iso {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        let size = self.inode_bytes(number)?.len();
        let (block, offset) = (BlockNo(number.0 / SECTOR), (number.0 % SECTOR) as usize);
        notes.work_out(|| {
            Line::equation(
                format!("a record's number is its byte, so block = {number} / {SECTOR}"),
                block,
            )
            .then(format!(", remainder {offset}"))
        });
        Ok(InodePlace { block, index: 0, offset, size })
    }

    fn inode_fields(&self) -> &'static [Field] {
        record::FIELDS
    }

    fn inode_record(&self, number: InodeNo) -> Result<Record> {
        Ok(described(Title::Inode(number), &self.inode_bytes(number)?))
    }

    fn alias(&self, entry: &Entry) -> Option<Vec<u8>> {
        let sector = self.volume.block(entry.block, Role::InodeTable(None)).ok()?;
        let stored = without_version(stored_name(record_in(&sector[entry.offset..])?));
        (self.naming == Naming::Plain && !matches!(stored, [0 | 1])).then(|| stored.to_vec())
    }

    fn inode_facts(&self, number: InodeNo, record: &[u8]) -> Vec<Fact> {
        let mut facts = views::plain_facts(self, number);
        facts.push(Fact::new("Extent", record::EXTENT.get(record)));
        facts
    }

    fn explain_steps(&self, _: &Inode, block: FileBlock, steps: &[Step], notes: &mut Notes) {
        let is_plain = steps.iter().any(Step::is_data);
        views::explain_run(if is_plain { "extent" } else { "zisofs piece" }, block, steps, notes);
    }

    fn summary(&self) -> Vec<Fact> {
        let names = match self.naming {
            Naming::RockRidge { .. } => "Rock Ridge",
            Naming::Joliet => "Joliet",
            Naming::Plain => "plain",
        };
        vec![Fact::new("Label", self.label().map(Value::Name)), Fact::new("Names", names)]
    }

    /// Joliet's has small letters, but only room for 16.
    fn label(&self) -> Option<Vec<u8>> {
        let label = text::until_nul(descriptor::LABEL.bytes(&self.primary)).trim_ascii_end();
        let joliet = self.descriptors.iter().find(|it| is_joliet(it));
        let joliet =
            joliet.map(|it| joliet_text(descriptor::LABEL.bytes(it)).trim_ascii_end().to_vec());
        Some(joliet.filter(|joliet| joliet.len() >= label.len()).unwrap_or(label.to_vec()))
    }

    /// It has none, so the time of its last change stands in.
    fn uuid(&self) -> Option<String> {
        let dates =
            [descriptor::MODIFIED, descriptor::CREATED].map(|field| field.bytes(&self.primary));
        let is_set =
            |date: &&[u8]| date.iter().all(u8::is_ascii_digit) && !date.starts_with(b"0000");
        let digits = str::from_utf8(dates.into_iter().find(is_set)?).ok()?;
        Some([0..4, 4..6, 6..8, 8..10, 10..12, 12..14, 14..16].map(|part| &digits[part]).join("-"))
    }

    fn superblock(&self, group: Option<u32>) -> Result<Record> {
        only_group_zero(self, group)?;
        Ok(descriptor_record(&self.primary))
    }

    fn decode(&self, _: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        let (mut records, mut offset) = (Vec::new(), 0);
        match role {
            Role::Superblock => records.push(descriptor_record(bytes)),
            Role::Directory(_) | Role::InodeTable(_) => {
                while let Some(record) = record_in(&bytes[offset..]) {
                    let name =
                        self.name_of(record, &self.rock_ridge_of(record, role).unwrap_or_default());
                    records.push(described(Title::Named("record", name), record).at(offset));
                    offset += record.len();
                }
            }
            _ => {}
        }
        records
    }

    fn pointee(&self, _: &Record, field: &Field, value: u64) -> Option<Pointee> {
        let pointers = [record::EXTENT, descriptor::ROOT, descriptor::PATHS, descriptor::BIG_PATHS];
        Pointee::block(value).filter(|_| field.is_among(&pointers))
    }

    fn layout(&self) -> Result<Vec<(Run, Role)>> {
        let descriptors = Run::new(BlockNo(FIRST_DESCRIPTOR), self.descriptors.len() as u64);
        let mut runs =
            vec![((0..FIRST_DESCRIPTOR).into(), Role::Boot), (descriptors, Role::Superblock)];
        for bytes in self
            .descriptors
            .iter()
            .filter(|it| matches!(descriptor::TYPE.get(it), PRIMARY | SUPPLEMENTARY))
        {
            let count = descriptor::PATHS_SIZE.get(bytes).div_ceil(SECTOR);
            for start in [descriptor::PATHS, descriptor::BIG_PATHS].map(|field| field.get(bytes)) {
                runs.extend(
                    (start > 0 && count > 0).then(|| (Run::new(BlockNo(start), count), PATH_TABLE)),
                );
            }
        }
        Ok(runs)
    }

    fn shares_blocks(&self) -> bool {
        true
    }

    fn each_inode(&self, _: Scan, visit: InodeVisitor) -> Result<()> {
        reachable::each_inode(self, visit)
    }

    fn walk_held(&self, inode: &Inode, visit: StepVisitor) -> Result<()> {
        if !matches!(inode.kind, FileType::File | FileType::Directory) {
            return Ok(());
        }
        self.extents_of(inode.number)?
            .0
            .search(WHOLE_FILE, &mut |step| visit(&step).and(Ok(Next::GoOn)))
    }

    fn marked_blocks(&self, _: Run) -> Result<RangeSet<u64>> {
        Ok(views::every_block(self))
    }
}

impl Verify for Iso {
    fn verify_volume(&self, findings: &mut Findings) -> Result<()> {
        length::verify(self, findings);
        Ok(())
    }

    /// There are no checksums, but each number has a second copy. Some writers leave that at 0.
    fn verify_inode(&self, inode: &Inode) -> Result<()> {
        for (little, big) in
            [(record::EXTENT, record::BIG_EXTENT), (record::SIZE, record::BIG_SIZE)]
        {
            let agree = [0, little.get(&inode.raw)].contains(&big.get(&inode.raw));
            ensure!(agree, Fault::HalvesDiffer { field: little.name });
        }
        Ok(())
    }
}
