//! The records in a block, for `block --fields` and `changes`.

use super::Inspector;
use crate::base::record::{Encoding, Record, Title};
use crate::base::{BlockNo, InodeNo, Role};
use crate::fs::common::{bitmap, views};
use crate::fs::ext::directories::htree;
use crate::fs::ext::records::{attribute, descriptor, entry, extent, inode, superblock};
use crate::fs::{Entry, FileSystem};

impl Inspector<'_> {
    pub(super) fn records_in(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        let geometry = &self.fs.geometry;
        let bits = |count: u64| &bytes[..count.div_ceil(8) as usize];
        match role {
            Role::Superblock => {
                let place = geometry.superblock_bytes(block);
                let record = Record::new("superblock", &bytes[place.clone()], superblock::FIELDS);
                vec![record.at(place.start)]
            }
            Role::BlockBitmap(Some(group)) => {
                let first = geometry.group_blocks(group).start.0 / geometry.cluster_blocks;
                let used = bits(geometry.group_clusters(group));
                vec![bitmap::record(role, used, bitmap::blocks::FIELDS, first)]
            }
            Role::InodeBitmap(Some(group)) => {
                let used = bits(geometry.inodes_per_group.into());
                vec![bitmap::record(
                    role,
                    used,
                    bitmap::inodes::FIELDS,
                    geometry.first_inode_of(group),
                )]
            }
            Role::Descriptors => self.descriptor_records(block, bytes),
            Role::InodeTable(_) => self.table_records(block, bytes),
            Role::Directory(owner) => self.entry_records(owner, block, bytes),
            Role::Indirect(..) => vec![inode::SHAPE.record(role, bytes)],
            Role::ExtentNode(_) => extent::records(bytes),
            Role::Attributes(owner) => attribute::records(owner, bytes),
            Role::Journal => self.journal_records(bytes),
            _ => Vec::new(),
        }
    }

    fn descriptor_records(&self, block: BlockNo, bytes: &[u8]) -> Vec<Record> {
        let geometry = &self.fs.geometry;
        let per_block = u64::from(geometry.descriptors_per_block());
        let holder = geometry.group_of_block(block);

        // Which block of the table this is: one of those after a superblock, or one that is spread.
        let mut index = u64::from(holder) / per_block;
        if index < geometry.leading_descriptor_blocks() {
            index = block - (geometry.superblock_block(holder) + 1);
        }

        let groups = index * per_block..geometry.groups.into();
        let mut records = Vec::new();
        for (group, bytes) in groups.zip(bytes.chunks(geometry.descriptor_size)) {
            let record = Record::new(Title::Numbered("group", group), bytes, descriptor::FIELDS);
            records.push(record.at(records.len() * bytes.len()));
        }
        records
    }

    fn table_records(&self, block: BlockNo, bytes: &[u8]) -> Vec<Record> {
        let geometry = &self.fs.geometry;
        for number in 0..geometry.groups {
            let Ok(group) = self.fs.raw_group(number) else { break };
            if group.inode_table.contains(block) {
                let before = (block - group.inode_table.start) * geometry.inodes_per_block();
                let first = geometry.first_inode_of(number) + before;
                return views::inode_records(bytes, first, geometry.inode_size, inode::FIELDS);
            }
        }
        Vec::new()
    }

    fn entry_records(&self, owner: InodeNo, block: BlockNo, bytes: &[u8]) -> Vec<Record> {
        let record = |entry: &Entry| {
            let record = views::entry_record(entry, bytes, entry.slack, entry::FIELDS);
            record.ending_in(Encoding::Text(entry.name.len()))
        };

        let chain = self.fs.directories().chain(owner, block, bytes);
        let mut records = Vec::new();
        for entry in chain.entries().flatten() {
            records.push(record(&entry));
            records
                .extend(chain.deleted_within(&entry, self.fs.geometry.inodes).iter().map(record));
        }
        if self
            .fs
            .fetch_inode(owner)
            .is_ok_and(|directory| inode::has_flag(&directory, inode::INDEXED))
        {
            records.extend(htree::index_records(bytes));
        }
        records
    }
}

/// An inode without the root of its extent tree, and then each entry of that root. Any other record
/// stays as it is.
pub fn with_extents_apart(mut record: Record) -> Vec<Record> {
    let Title::Inode(number) = record.title else { return vec![record] };
    let root = inode::BLOCK.bytes(&record.bytes);
    let has_extents = inode::FLAGS.get(&record.bytes) & inode::EXTENTS != 0;
    if !has_extents || extent::fault_in(root, None, None).is_some() {
        return vec![record];
    }

    let mut records = Vec::new();
    for entry in extent::records(root) {
        if let Title::Numbered(kind, slot) = entry.title {
            let offset = record.offset + inode::BLOCK.offset + entry.offset;
            records.push(Record { title: Title::InInode(number, kind, slot), offset, ..entry });
        }
    }
    record.fields.to_mut().retain(|field| field.offset != inode::BLOCK.offset);
    records.insert(0, record);
    records
}
