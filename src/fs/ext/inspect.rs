//! The structures of ext2, 3 and 4, for the views.

use rangemap::RangeSet;

use super::inode::{self, Mapping};
use super::{Ext, directory, extent, features, group, htree, superblock, xattr};
use crate::base::clock::Time;
use crate::base::record::{Encoding, Field, Record, flag_names};
use crate::base::{BlockNo, InodeNo, Notes, Result, Run, text};
use crate::fs::inspect::{InodeVisitor, entry_record, inode_records, type_columns};
use crate::fs::{
    Entry, Fact, Grid, Inode, InodePlace, Inspect, Read, Scan, Step, StepKind, StepVisitor, Value,
    WHOLE_FILE, bitmap,
};
use crate::volume::Role;

impl Ext {
    fn extent_facts(&self, file: &Inode) -> Vec<Fact> {
        let mut facts = vec![Fact::new("Extent tree", "")];
        // The root's own entries; `blocks` shows the whole tree, damage included.
        let _ = self.walk(file, WHOLE_FILE, &mut |step| {
            let place = match &step.kind {
                _ if step.depth > 0 => return Ok(()),
                StepKind::Index(_) => {
                    format!("from file block {}, node in block {}", step.first, step.block)
                }
                StepKind::Broken(why) => why.clone(),
                kind => {
                    let state = if *kind == StepKind::Unwritten { ", unwritten" } else { "" };
                    format!(
                        "file {} in {}{state}",
                        step.span().label(),
                        Run::new(step.block, step.count).label()
                    )
                }
            };
            facts.push(Fact::new(step.slot.to_string(), place));
            Ok(())
        });
        facts
    }

    fn descriptor_records(&self, block: BlockNo, bytes: &[u8]) -> Vec<Record> {
        let geometry = &self.geometry;
        let (holder, per_block) =
            (geometry.group_of_block(block), u64::from(geometry.descriptors_per_block()));
        let first = match u64::from(holder) / per_block {
            spread if spread >= geometry.leading_descriptor_blocks() => spread * per_block,
            _ => block.0.saturating_sub(geometry.superblock_block(holder).0 + 1) * per_block,
        };
        let described = (first..geometry.groups.into()).zip(bytes.chunks(geometry.descriptor_size));
        let record = |(number, bytes): (u64, &[u8])| {
            Record::new(crate::base::record::Title::Numbered("group", number), bytes, group::FIELDS)
                .at((number - first) as usize * bytes.len())
        };
        described.map(record).collect()
    }

    fn entry_records(&self, owner: InodeNo, block: BlockNo, bytes: &[u8]) -> Vec<Record> {
        let record = |entry: &Entry| {
            entry_record(entry, bytes, entry.slack, directory::FIELDS)
                .ending_in(Encoding::Text(entry.name.len()))
        };
        let mut records = Vec::new();
        for entry in self.chain(owner, block, bytes, 0).flatten() {
            records.push(record(&entry));
            records.extend(self.deleted_within(&entry, bytes).iter().map(record));
        }
        if self.inode(owner).is_ok_and(|found| inode::has_flag(&found, inode::INDEXED)) {
            records.extend(htree::root_records(bytes));
        }
        records
    }

    fn table_records(&self, block: BlockNo, bytes: &[u8]) -> Vec<Record> {
        let geometry = &self.geometry;
        let groups = (0..geometry.groups).map_while(|number| self.raw_group(number).ok());
        let Some(group) = { groups }.find(|group| group.inode_table.contains(block)) else {
            return Vec::new();
        };
        let first = geometry.first_inode_of(group.number)
            + (block.0 - group.inode_table.start.0) * geometry.inodes_per_block();
        inode_records(bytes, first, geometry.inode_size, inode::FIELDS)
    }
}

impl Inspect for Ext {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        self.place_of(number, notes)
    }

    fn inode_fields(&self) -> &'static [Field] {
        inode::FIELDS
    }

    fn set_signed_time(&self, record: &mut [u8], field: Field, seconds: i64) -> Result<()> {
        let stamps = [inode::ACCESSED, inode::MODIFIED, inode::CHANGED, inode::BORN];
        let time = Time::from_seconds(seconds);
        let held =
            stamps.into_iter().find(|stamp| stamp.0.offset == field.offset).and_then(|stamp| {
                stamp.set(record, time);
                stamp.get(record)
            });
        ensure!(
            held == Some(time),
            Limit,
            "this inode's {} cannot hold {seconds}",
            field.short_name()
        );
        Ok(())
    }

    fn inode_facts(&self, number: InodeNo, record: &[u8]) -> Vec<Fact> {
        let file = self.decode_inode(number, record);
        let time = |time: Option<Time>| Value::Time(time.unwrap_or_default().seconds);
        let attributes = inode::attribute_block(self.geometry.features, record);
        let mut facts = vec![
            Fact::new("Mode", type_columns(inode::MODE.get(record), file.kind)),
            Fact::new("Size", file.size),
            Fact::new("Blocks", file.sectors),
            Fact::new(
                "UID / GID",
                format!("{} / {}", file.uid.unwrap_or(0), file.gid.unwrap_or(0)),
            ),
            Fact::new("Links", inode::LINKS.get(record)),
            // Course handouts give i_ctime this label, though it is the time of the last change.
            Fact::new("Created", time(file.changed)),
            Fact::new("Last access", time(file.accessed)),
            Fact::new("Last modification", time(file.modified)),
            Fact::new("Deleted", Value::Time(inode::DTIME.get(record) as i64)),
            Fact::new("Flags", format!("{:08x}", inode::FLAGS.get(record))),
            Fact::new("File version", inode::GENERATION.get(record)),
            Fact::new("ACL block", attributes.map_or(0, |block| block.0)),
        ];
        if inode::mapping(&file) == Mapping::Extents {
            facts.extend(self.extent_facts(&file));
        } else if inode::has_flag(&file, inode::INLINE) {
            facts.push(Fact::new("Inline data", "in i_block, then the attribute system.data"));
        } else {
            let pointers = inode::BLOCK.values(record);
            facts.extend(Fact::pointer_rows("Direct blocks", &pointers[..12]));
            let labels =
                ["Single indirect block", "Double indirect block", "Triple indirect block"];
            facts.extend(
                labels
                    .into_iter()
                    .zip(&pointers[12..])
                    .map(|(label, pointer)| Fact::new(label, *pointer)),
            );
        }
        facts
    }

    fn explain_steps(&self, file: &Inode, block: u64, steps: &[Step], notes: &mut Notes) {
        match inode::mapping(file) {
            Mapping::Extents => extent::explain(block, steps, notes),
            _ => inode::SHAPE.explain(self.geometry.block_size, block, steps, notes),
        }
    }

    fn summary(&self) -> Vec<Fact> {
        let (geometry, bytes) = (&self.geometry, &self.geometry.superblock);
        let label = text::until_nul(superblock::LABEL.bytes(bytes));
        let mut facts = vec![
            Fact::new("Inode size", geometry.inode_size as u64),
            Fact::new("Groups", u64::from(geometry.groups)),
            Fact::new("Label", (!label.is_empty()).then(|| Value::Name(label.to_vec()))),
            Fact::new("UUID", text::uuid(superblock::UUID.bytes(bytes))),
            Fact::new("Features", geometry.features.names().join(" ")),
        ];
        if geometry.features.has(features::BIGALLOC) {
            facts.insert(
                0,
                Fact::new("Cluster size", geometry.cluster_blocks * geometry.block_size),
            );
        }
        facts
    }

    fn superblock(&self, group: Option<u32>) -> Result<Record> {
        let group = group.unwrap_or(self.geometry.source_group);
        self.geometry.check_group(group)?;
        if !self.geometry.has_superblock(group) {
            let holders = (0..self.geometry.groups)
                .filter(|group| self.geometry.has_superblock(*group))
                .take(8);
            let holders: Vec<String> = holders.map(|group| group.to_string()).collect();
            bail!(
                Invalid,
                "group {group} has no copy of the superblock; try {}",
                holders.join(", ")
            );
        }
        let title = if group == 0 {
            "superblock".into()
        } else {
            crate::base::record::Title::Numbered("superblock copy in group", group.into())
        };
        Ok(Record::new(title, &self.read_superblock(group)?, superblock::FIELDS))
    }

    fn groups(&self) -> Result<Grid> {
        let row = |number| {
            let group = self.raw_group(number)?;
            let mut remarks = flag_names(group.flags & 3, group::FLAG_NAMES);
            remarks.extend(self.geometry.has_superblock(number).then(|| "super".into()));
            remarks.extend((!group.intact).then(|| "bad_checksum".into()));
            let (first, table) =
                (self.geometry.group_blocks(number).start.0, group.inode_table.start.0);
            let numbers = [
                number.into(),
                first,
                group.block_bitmap.0,
                group.inode_bitmap.0,
                table,
                group.free_clusters,
                group.free_inodes,
                group.directories,
            ];
            Ok(numbers.into_iter().map(Value::Number).chain([remarks.join(" ").into()]).collect())
        };
        Ok(Grid {
            columns: &[
                "Group",
                "First block",
                "Block bitmap",
                "Inode bitmap",
                "Inode table",
                "Free blocks",
                "Free inodes",
                "Dirs",
                "Notes",
            ],
            rows: (0..self.geometry.groups).map(row).collect::<Result<_>>()?,
        })
    }

    fn decode(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        let geometry = &self.geometry;
        let bits = |count: u64| &bytes[..count.div_ceil(8) as usize];
        match role {
            Role::Superblock => {
                let offset = geometry.superblock_offset(block);
                vec![
                    Record::new(
                        "superblock",
                        &bytes[offset..][..superblock::SIZE],
                        superblock::FIELDS,
                    )
                    .at(offset),
                ]
            }
            Role::Descriptors => self.descriptor_records(block, bytes),
            Role::BlockBitmap(Some(group)) => {
                let first = geometry.group_blocks(group).start.0 / geometry.cluster_blocks;
                vec![bitmap::record(
                    crate::base::record::Title::WholeBlock(role),
                    bits(geometry.group_clusters(group)),
                    bitmap::blocks::FIELDS,
                    first,
                )]
            }
            Role::InodeBitmap(group) => {
                let used = bits(geometry.inodes_per_group.into());
                vec![bitmap::record(
                    crate::base::record::Title::WholeBlock(role),
                    used,
                    bitmap::inodes::FIELDS,
                    geometry.first_inode_of(group),
                )]
            }
            Role::InodeTable(_) => self.table_records(block, bytes),
            Role::Directory(owner) => self.entry_records(owner, block, bytes),
            Role::Indirect(..) => vec![inode::SHAPE.record(role, bytes)],
            Role::ExtentNode(_) => extent::records(bytes),
            Role::Attributes(owner) => xattr::records(owner, bytes),
            _ => Vec::new(),
        }
    }

    fn layout(&self) -> Result<Vec<(Run, Role)>> {
        self.own_blocks()
    }

    fn each_inode(&self, scan: Scan, visit: InodeVisitor) -> Result<()> {
        let outcome = self.scan_inodes(scan, visit);
        self.scanned.take();
        outcome
    }

    fn walk_held(&self, file: &Inode, visit: StepVisitor) -> Result<()> {
        match file.number {
            _ if !file.in_use && file.number != inode::BAD_BLOCKS => Ok(()),
            // Below its one own block, it lists the reserved descriptor blocks.
            inode::RESIZE if self.geometry.features.has(features::RESIZE_INODE) => {
                let block = BlockNo(inode::BLOCK.at(13).get(&file.raw));
                let kind = match self.geometry.valid_blocks().contains(block) {
                    true => StepKind::Index(Role::Indirect(file.number, 2)),
                    false => StepKind::Broken(format!("its map points at block {block}")),
                };
                visit(Step { kind, depth: 0, slot: 13, first: 0, count: 1, block })
            }
            _ => {
                // The Hurd keeps a block for a file's translator where Linux keeps a version.
                let is_hurd =
                    superblock::CREATOR.get(&self.geometry.superblock) == superblock::HURD;
                let block = BlockNo(inode::VERSION.get(&file.raw));
                if is_hurd && self.geometry.valid_blocks().contains(block) {
                    visit(Step {
                        kind: StepKind::Index(Role::Attributes(file.number)),
                        depth: 0,
                        slot: 0,
                        first: 0,
                        count: 1,
                        block,
                    })?;
                }
                self.walk(file, WHOLE_FILE, visit)
            }
        }
    }

    fn contents_role(&self, file: &Inode) -> Role {
        let is_journal =
            superblock::JOURNAL_INODE.get(&self.geometry.superblock) == u64::from(file.number.0);
        if is_journal { Role::Journal } else { file.role() }
    }

    fn shared_block(&self, file: &Inode) -> Option<BlockNo> {
        let block = inode::attribute_block(self.geometry.features, &file.raw);
        block.filter(|block| file.in_use && self.geometry.valid_blocks().contains(*block))
    }

    fn marked_blocks(&self, within: Run) -> Result<RangeSet<u64>> {
        self.marked(within)
    }

    fn inode_is_marked(&self, number: InodeNo) -> Result<bool> {
        let (group, index) = self.geometry.group_of_inode(number)?;
        let map = self.inode_bitmap(&self.group(group)?)?;
        Ok(bitmap::find(&map, index.into()..u64::from(index) + 1, true).is_some())
    }
}
