//! The structures of exFAT, for the views and for `check`.

use rangemap::RangeSet;

use super::clusters::Allocation;
use super::layout::*;
use super::{Exfat, Fault, Notice, ROOT, read_boot};
use crate::base::record::{Encoding, Field, Record, Title};
use crate::base::{BlockNo, FileBlock, InodeNo, Line, Notes, Result, Role, Run, if_sound, text};
use crate::fs::common::{self, length, only_group_zero, reachable, views};
use crate::fs::{
    Code, Fact, FileSystem, Findings, Inode, InodePlace, InodeVisitor, Inspect, Pointee, Scan,
    Step, Value, Verify,
};

errors! {
    enum Flaw {
        Corrupt NameHash => "the hash of its name is wrong, so Windows would not find it";
        Corrupt ValidLength => "its valid length is more than its size";
    }
}

impl Exfat {
    fn table_runs(&self, entry_type: u8, role: Role) -> Result<Vec<(Run, Role)>> {
        let Some(entry) = if_sound(self.table_entry(entry_type, role))? else {
            return Ok(Vec::new());
        };
        Ok(self
            .extents_of(Allocation::of(&entry))?
            .list
            .iter()
            .map(|extent| (extent.run, role))
            .collect())
    }

    /// The cluster that the first bit of this sector of the bitmap stands for.
    fn first_in_bitmap(&self, block: BlockNo) -> Option<u64> {
        let extents = self.extents_of(Allocation::of(&self.root_entry(BITMAP).ok()??)).ok()?;
        let extent = extents.list.iter().find(|extent| extent.run.contains(block))?;
        Some(
            FIRST_CLUSTER
                + 8 * (extent.first + (block - extent.run.start)).start(self.sector_size()),
        )
    }
}

impl Inspect for Exfat {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        let (at, size) = (self.slot_of(number)?.at, self.sector_size());
        let (block, offset) = (at.block(size), (at.0 % size) as usize);
        notes.work_out(|| {
            Line::equation(format!("its entries start at byte {number} / 2 × {ENTRY_SIZE}"), at)
                .then(format!(", which is in block {block}"))
        });
        Ok(InodePlace::in_row(block, offset / ENTRY_SIZE, ENTRY_SIZE))
    }

    fn inode_fields(&self) -> &'static [Field] {
        file::FIELDS
    }

    fn inode_record(&self, number: InodeNo) -> Result<Record> {
        let bytes = self.set_bytes(self.slot_of(number)?, self.inode_role(number))?;
        let mut record = Record::new(Title::Inode(number), &bytes, file::FIELDS);
        let in_second = |field: &Field| Field { offset: ENTRY_SIZE + field.offset, ..*field };
        record.fields.to_mut().extend(stream::FIELDS.iter().map(in_second));
        Ok(record)
    }

    fn inode_facts(&self, number: InodeNo, record: &[u8]) -> Vec<Fact> {
        let stream = &record[ENTRY_SIZE..];
        let mut facts = views::plain_facts(self, number);
        facts.extend([
            Fact::new("Valid length", stream::VALID.get(stream)),
            Fact::new("First cluster", stream::FIRST.get(stream)),
            Fact::new("Has a FAT chain", stream::FLAGS.get(stream) & NO_CHAIN == 0),
        ]);
        facts
    }

    fn explain_steps(&self, inode: &Inode, block: FileBlock, steps: &[Step], notes: &mut Notes) {
        let (allocation, each) = (self.allocation_of(inode), self.cluster_sectors());
        let hops = block.0 / each;
        notes.work_out(|| Line::equation(format!("cluster of the file = {block} / {each}"), hops));
        if allocation.is_in_row {
            notes.say(|| {
                format!("it has no FAT chain: its clusters lie in a row from {}", allocation.first)
            });
        } else if let Ok(extents) = self.extents_of(allocation) {
            let cluster = |hop| self.words().cluster_of(extents.disk_block(FileBlock(hop * each))?);
            notes.say(|| format!("its chain starts at cluster {}", allocation.first));
            views::explain_hops(hops, |hop| cluster(hop).unwrap_or(0), notes);
        }
        views::explain_run("run", block, steps, notes);
    }

    fn summary(&self) -> Vec<Fact> {
        vec![
            Fact::new("Label", self.label().map(Value::Name)),
            Fact::new("Serial", self.uuid()),
            Fact::new("Cluster size", Value::Size(self.cluster_size())),
            Fact::new("Clusters", self.get(boot::CLUSTERS)),
        ]
    }

    fn label(&self) -> Option<Vec<u8>> {
        let entry = self.root_entry(LABEL).ok()??;
        Some(text::from_utf16(
            text::utf16_units(label::UNITS.bytes(&entry)).take(label::LENGTH.get(&entry) as usize),
        ))
    }

    fn uuid(&self) -> Option<String> {
        let serial = self.get(boot::SERIAL);
        Some(format!("{:04X}-{:04X}", serial >> 16, serial & 0xffff))
    }

    fn superblock(&self, group: Option<u32>) -> Result<Record> {
        only_group_zero(self, group)?;
        Ok(Record::new("boot sector", &self.boot, boot::FIELDS))
    }

    fn decode(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        let whole = |fields, encoding, first| {
            vec![
                Record::new(Title::WholeBlock(role), bytes, fields)
                    .ending_in(encoding)
                    .counting_from(first),
            ]
        };
        match role {
            Role::Boot if block.0.is_multiple_of(BOOT_SECTORS) => {
                vec![Record::new("boot sector", bytes, boot::FIELDS)]
            }
            Role::Fat => {
                let (each, sector) = (
                    bytes.len() / 4,
                    (block - BlockNo(self.get(boot::FAT))) % self.get(boot::FAT_SECTORS),
                );
                whole(fat::FIELDS, Encoding::Array(each, 4), sector * each as u64)
            }
            Role::BlockBitmap(_) if let Some(first) = self.first_in_bitmap(block) => {
                whole(bitmap::FIELDS, Encoding::Bitmap(bytes.len()), first)
            }
            Role::Directory(_) | Role::InodeTable(_) => {
                let used = bytes.chunks(ENTRY_SIZE).take_while(|entry| entry[0] != 0).enumerate();
                let describe = |(index, entry): (usize, &[u8])| {
                    let (kind, fields) = form_of(entry[0]);
                    let record = Record::new(Title::Numbered(kind, index as u64), entry, fields);
                    Record { is_leftover: entry[0] & IN_USE == 0, ..record.at(index * ENTRY_SIZE) }
                };
                used.map(describe).collect()
            }
            _ => Vec::new(),
        }
    }

    fn pointee(&self, _: &Record, field: &Field, value: u64) -> Option<Pointee> {
        if field.is_among(&[stream::FIRST, boot::ROOT, fat::NEXT, bitmap::BITS]) {
            return Some(Pointee::Block(self.sectors_of(value, 1)?.start));
        }
        Pointee::block(value).filter(|_| field.is_among(&[boot::FAT, boot::HEAP]))
    }

    fn layout(&self) -> Result<Vec<(Run, Role)>> {
        let fats = Run::new(
            BlockNo(self.get(boot::FAT)),
            self.get(boot::FATS) * self.get(boot::FAT_SECTORS),
        );
        let mut runs = vec![
            ((0..2 * BOOT_SECTORS).into(), Role::Boot),
            ((2 * BOOT_SECTORS..fats.start.0).into(), Role::Reserved),
            (fats, Role::Fat),
            ((fats.end().0..self.get(boot::HEAP)).into(), Role::Reserved),
        ];
        runs.retain(|(run, _): &(Run, Role)| run.count > 0);
        runs.extend(self.table_runs(BITMAP, Role::BlockBitmap(None))?);
        runs.extend(self.table_runs(UPCASE, UPCASE_TABLE)?);
        Ok(runs)
    }

    fn each_inode(&self, _: Scan, visit: InodeVisitor) -> Result<()> {
        reachable::each_inode(self, visit)
    }

    fn marked_blocks(&self, _: Run) -> Result<RangeSet<u64>> {
        let role = Role::BlockBitmap(None);
        let mut used: RangeSet<u64> = Some(0..self.get(boot::HEAP)).into_iter().collect();
        let mut done = 0;
        self.read_table(&self.table_entry(BITMAP, role)?, role, &mut |piece| {
            let count = (8 * piece.len() as u64).min(self.get(boot::CLUSTERS) - done);
            let mut words = piece.to_vec();
            words.resize(piece.len().next_multiple_of(8), 0);
            for bits in common::bitmap::runs(&words, 0..count, true) {
                used.extend(
                    self.sectors_of(FIRST_CLUSTER + done + bits.start, bits.end - bits.start)
                        .map(Run::range),
                );
            }
            done += count;
        })?;
        Ok(used)
    }
}

impl Verify for Exfat {
    fn verify_volume(&self, findings: &mut Findings) -> Result<()> {
        length::verify(self, findings);
        for sector in [0, BOOT_SECTORS] {
            if !read_boot(&self.volume, sector)?.1 {
                findings.error(Code::Checksum, Fault::BootChecksum { sector });
            }
        }
        if self.get(boot::FLAGS) & DIRTY != 0 {
            findings.note(Code::Dirty, Notice::Dirty);
        }
        findings.damage(Code::Checksum, None, self.read_upcase())?;
        self.usage().map(drop)
    }

    fn verify_inode(&self, inode: &Inode) -> Result<()> {
        if inode.number == ROOT {
            return Ok(());
        }
        let set = self.read_set(self.slot_of(inode.number)?, self.inode_role(inode.number))?;
        ensure!(inode.valid_length <= inode.size, Flaw::ValidLength);
        let capitals = self.upcase()?.of_units(set.units());
        let hash = sum_16(capitals.into_iter().flat_map(u16::to_le_bytes));
        ensure!(hash == stream::NAME_HASH.get(set.stream()), Flaw::NameHash);
        Ok(())
    }
}
