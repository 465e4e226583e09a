//! What `check --repair` adds for Minix.

use rangemap::RangeSet;

use super::Minix;
use super::faults::Flaw;
use super::inode::type_bits;
use super::layout::{PERMISSIONS, ROOT};
use crate::base::{InodeNo, Result, Run};
use crate::fs::common::fixes::Done;
use crate::fs::common::slots::{self, Slots};
use crate::fs::common::unix::Unix;
use crate::fs::{
    Census, Contested, EntryPlace, FileType, Finding, Fix, Inode, Inspect, Name, Read, Repair,
    WHOLE_FILE,
};

impl Slots for Minix {
    fn encode_slot(&self, inode: InodeNo, name: &[u8]) -> Vec<u8> {
        self.encode_entry(inode, name)
    }

    fn number_width(&self) -> usize {
        self.geometry.dialect.entry_inode().width()
    }
}

impl Minix {
    fn set_type(&self, number: InodeNo, kind: FileType) -> Result<()> {
        let mode = self.fields.mode;
        self.edit_record(number, &mut |record| {
            mode.set(record, type_bits(kind) | mode.get(record) & PERMISSIONS)
        })
    }

    fn was_directory(&self, inode: &Inode) -> bool {
        slots::looks_like_directory(self, &Inode { kind: FileType::File, ..inode.clone() })
    }

    /// Where the last of a file's data ends.
    fn end_of_data(&self, file: &Inode) -> Result<u64> {
        let mut end = 0;
        self.walk(file, WHOLE_FILE, &mut |step| {
            if step.is_data() {
                end = step.end().start(self.geometry.block_size);
            }
            Ok(())
        })?;
        Ok(end)
    }

    fn set_size(&self, number: InodeNo, size: u64) -> Result<Fix> {
        self.edit_record(number, &mut |record| self.fields.size.set(record, size))?;
        Ok(Fix::altering(number, Done::SetSize { size }))
    }
}

impl Repair for Minix {
    fn mend(&self, finding: &Finding) -> Result<Option<Fix>> {
        let (Some(flaw), Some(number)) = (finding.message.get::<Flaw>(), finding.inode) else {
            return Ok(None);
        };
        let inode = self.inode(number)?;
        Ok(Some(match flaw {
            Flaw::NoType { .. } => {
                let kind =
                    if self.was_directory(&inode) { FileType::Directory } else { FileType::File };
                self.set_type(number, kind)?;
                Fix::new(Done::GaveType { kind })
            }
            Flaw::TooLarge { .. } => self.set_size(number, self.end_of_data(&inode)?)?,
            Flaw::PartEntry { entry, .. } => {
                self.set_size(number, inode.size.next_multiple_of(*entry))?
            }
            _ => return Ok(None),
        }))
    }

    fn mend_bookkeeping(&self, census: &Census, used: &RangeSet<u64>) -> Result<Vec<Fix>> {
        let data = self.geometry.data_blocks().range();
        let mut zones = RangeSet::new();
        for range in used.overlapping(&data) {
            zones.insert(
                self.bits_of(Run::from(range.start.max(data.start)..range.end.min(data.end)))?,
            );
        }
        let numbers = census.inodes.iter().map(|seen| u64::from(seen.number.0));
        let inodes = numbers.map(|bit| bit..bit + 1).collect();

        for (map, wanted) in [(self.zone_map(), zones), (self.inode_map(), inodes)] {
            for bits in wanted.iter() {
                for clear in map.runs(bits.clone(), false)? {
                    map.fill(clear, true)?;
                }
            }
            for bits in wanted.gaps(&map.bits) {
                for set in map.runs(bits, true)? {
                    map.fill(set, false)?;
                }
            }
        }
        Ok(Vec::new())
    }

    fn copy_shared(&self, file: &Inode, contested: &mut Contested) -> Result<bool> {
        let mut tree = self.tree(file);
        let has_copied = file.kind.has_contents() && tree.copy_shared(contested, self)?;
        if has_copied {
            self.store_roots(&tree)?;
        }
        Ok(has_copied)
    }

    fn cut_broken(&self, file: &Inode) -> Result<Fix> {
        let mut tree = self.tree(file);
        let fix = tree.cut_broken()?;
        self.store_roots(&tree)?;
        Ok(fix)
    }

    fn drop_entry(&self, place: EntryPlace) -> Result<()> {
        slots::drop_entry(self, place)
    }

    fn put_entry(&self, at: Name, file: InodeNo, _: FileType) -> Result<()> {
        self.add_name(at, file)
    }

    fn set_dots(&self, directory: InodeNo, parent: InodeNo) -> Result<()> {
        slots::set_dots(self, directory, parent)
    }

    fn set_link_count(&self, file: InodeNo, references: u32) -> Result<()> {
        self.set_links(file, references)
    }

    fn remake_root(&self) -> Result<Fix> {
        let is_restorable = self.was_directory(&self.inode(ROOT)?);
        self.edit_record(ROOT, &mut |record| {
            if !is_restorable {
                record.fill(0);
            }
            self.fields.mode.set(record, type_bits(FileType::Directory) | 0o755);
            self.fields.links.set(record, 2);
        })?;
        Ok(Fix::new(if is_restorable { Done::RootRestored } else { Done::RootRemade }))
    }
}
