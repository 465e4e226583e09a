//! The records in a block of the journal. Any block may be asked for, so none has to be sound, or
//! to belong to a transaction that still counts.

use std::borrow::Cow;

use super::Inspector;
use crate::base::record::{Encoding, Field, Record, Show, Title};
use crate::base::{FileBlock, InodeNo, Result, Role};
use crate::fs::FileSystem;
use crate::fs::ext::journal::records::{
    CHECKSUM_1, CHECKSUM_2, CHECKSUM_3, COMMIT, DESCRIPTOR, ESCAPED, FAST_COMMIT, LAST_TAG, MAGIC,
    REVOKE, REVOKES, SAME_UUID, SUPERBLOCK_1, SUPERBLOCK_2, WIDE, header, start, tag, tags_in,
};
use crate::fs::ext::records::superblock;

const TYPES: &[(u64, &str)] = &[
    (DESCRIPTOR, "descriptor"),
    (COMMIT, "commit"),
    (SUPERBLOCK_1, "superblock, version 1"),
    (SUPERBLOCK_2, "superblock"),
    (REVOKE, "revoke"),
];
const OPTION_NAMES: &[(u64, &str)] = &[(CHECKSUM_1, "checksum")];
const FEATURE_NAMES: &[(u64, &str)] = &[
    (REVOKES, "revoke"),
    (WIDE, "64bit"),
    (0x4, "async_commit"),
    (CHECKSUM_2, "csum_v2"),
    (CHECKSUM_3, "csum_v3"),
    (FAST_COMMIT, "fast_commit"),
];
const TAG_FLAGS: &[(u64, &str)] =
    &[(ESCAPED, "escaped"), (SAME_UUID, "same_uuid"), (LAST_TAG, "last")];

// Fields that only the views show. Replay has no need to name them.
record! {
    mod only_shown {
        COMMITTED @ 48 "h_commit_sec" Be(8) => "when it was committed";
        REVOKED @ 0 "block" Be(4) => "earlier copies of it do not count";
        TAIL @ 0 "t_checksum" Be(4), Hex => "of this block";
    }
}

const HEADER: [Field; 3] =
    [hex(header::SIGNATURE), Field { show: Show::Choice(TYPES), ..header::TYPE }, header::SEQUENCE];

const fn hex(field: Field) -> Field {
    Field { show: Show::Hex, ..field }
}

const fn flags(field: Field, names: &'static [(u64, &'static str)]) -> Field {
    Field { show: Show::Flags(names), ..field }
}

/// A record that ends with the last of its fields.
fn record(title: impl Into<Title>, bytes: &[u8], fields: Vec<Field>) -> Record {
    let end = fields.last().map_or(0, Field::end).min(bytes.len());
    let record = Record::new(title, &bytes[..end], &[]);
    Record { fields: Cow::Owned(fields), ..record }
}

impl Inspector<'_> {
    /// Decodes a journal block. A logged copy of a disk block lacks the magic number, and gives no
    /// records.
    pub(super) fn journal_records(&self, block: &[u8]) -> Vec<Record> {
        if header::SIGNATURE.get(block) != MAGIC {
            return Vec::new();
        }
        let headed = |title, more: &[Field]| record(title, block, [&HEADER, more].concat());
        // Without the features, where a tag ends would be a guess, so only the header is shown.
        let shape = || self.journal_features().ok().flatten().map(Shape);

        let (first, others) = match header::TYPE.get(block) {
            SUPERBLOCK_1 | SUPERBLOCK_2 => (superblock_record(block), None),
            DESCRIPTOR => (headed("descriptor block", &[]), shape().map(|it| it.tags(block))),
            REVOKE => {
                let first = headed("revoke block", &[header::REVOKED_BYTES]);
                (first, shape().map(|it| it.revoked(block)))
            }
            COMMIT => (headed("commit block", &commit_fields(block)), None),
            _ => (headed("journal block", &[]), None),
        };
        [first].into_iter().chain(others.into_iter().flatten()).collect()
    }

    /// Reads the journal's features from its superblock, if it has one.
    fn journal_features(&self) -> Result<Option<u64>> {
        let number = InodeNo(superblock::JOURNAL_INODE.get(&self.fs.geometry.superblock));
        let mut features = None;
        self.fs.walk(&self.fs.fetch_inode(number)?, FileBlock(0)..FileBlock(1), &mut |step| {
            if step.is_data() {
                let first = self.fs.volume.block(step.block, Role::Journal)?;
                features = match (header::SIGNATURE.get(&first), header::TYPE.get(&first)) {
                    (MAGIC, SUPERBLOCK_1) => Some(0),
                    (MAGIC, SUPERBLOCK_2) => Some(start::FEATURES.get(&first)),
                    _ => None,
                };
            }
            Ok(())
        })?;
        Ok(features)
    }
}

/// `debugfs` writes the time in the wrong half of its field. That is no date, and stays a number.
fn commit_fields(block: &[u8]) -> [Field; 2] {
    let time = only_shown::COMMITTED;
    let show = if time.get(block) < 1 << 34 { Show::Time } else { Show::Decimal };
    [hex(header::COMMIT_SUM), Field { show, ..time }]
}

fn superblock_record(block: &[u8]) -> Record {
    let mut fields = HEADER[..2].to_vec();
    fields.extend([start::BLOCK_SIZE, start::LENGTH, start::FIRST, start::SEQUENCE, start::HEAD]);
    if header::TYPE.get(block) == SUPERBLOCK_2 {
        fields.extend([
            flags(start::OPTIONS, OPTION_NAMES),
            flags(start::FEATURES, FEATURE_NAMES),
            start::UUID,
            start::FAST_BLOCKS,
            hex(start::CHECKSUM),
        ]);
    }
    record("journal superblock", block, fields)
}

/// The journal's features, which decide the shape of what descriptor and revoke blocks list.
#[derive(Clone, Copy)]
struct Shape(u64);

impl Shape {
    fn has(self, feature: u64) -> bool {
        self.0 & feature != 0
    }

    /// A block without the checksum that it may end in, and a record for that.
    fn split_tail(self, block: &[u8]) -> (&[u8], Option<Record>) {
        if !self.has(CHECKSUM_2 | CHECKSUM_3) {
            return (block, None);
        }
        let (body, tail) = block.split_at(block.len() - only_shown::TAIL.width());
        (body, Some(record("tail", tail, vec![only_shown::TAIL]).at(body.len())))
    }

    fn tag_fields(self) -> Vec<Field> {
        let is_version_2 = self.has(CHECKSUM_2) && !self.has(CHECKSUM_3);
        let mut fields = vec![tag::TARGET];
        if is_version_2 {
            fields.push(hex(tag::SHORT_SUM));
        }
        fields.push(flags(tag::FLAGS, TAG_FLAGS));
        if self.has(WIDE) {
            fields.push(tag::TARGET_HIGH);
        }
        if self.has(CHECKSUM_3) {
            fields.push(hex(tag::SUM));
        }
        fields
    }

    /// Tag N is for the Nth block after the descriptor.
    fn tags(self, block: &[u8]) -> Vec<Record> {
        let (body, tail) = self.split_tail(block);
        let mut records = Vec::new();
        for place in tags_in(body, self.0) {
            let title = Title::Numbered("tag", records.len() as u64 + 1);
            records.push(record(title, &body[place.clone()], self.tag_fields()).at(place.start));
        }
        records.extend(tail);
        records
    }

    fn revoked(self, block: &[u8]) -> Vec<Record> {
        let (body, tail) = self.split_tail(block);
        let width = if self.has(WIDE) { 8 } else { 4 };
        let number = Field { encoding: Encoding::Be(width), ..only_shown::REVOKED };
        let first = header::REVOKED_BYTES.end();
        let end = (header::REVOKED_BYTES.get(block) as usize).clamp(first, body.len());

        let mut records = Vec::new();
        for (index, bytes) in body[first..end].chunks_exact(width).enumerate() {
            let title = Title::Numbered("revoked", index as u64 + 1);
            records.push(record(title, bytes, vec![number]).at(first + index * width));
        }
        records.extend(tail);
        records
    }
}
