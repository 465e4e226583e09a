//! Reading the fast commits, which have the last blocks of the journal to themselves.
//!
//! ```text
//! | head | tag | tag | … | tail |  | tag | … | pad |  | tag | … | tail |
//! └─────── one commit ──────────┘  └──────── one of two blocks ────────┘
//! ```
//! A *tag* is a kind, a length and a value, all little-endian, and never crosses a block. The tail
//! has a checksum of its commit, and only that makes the commit count.

use std::ops::Range;

use crate::base::{FileBlock, InodeNo, Result};
use crate::fs::ext::journal::Journal;
use crate::fs::ext::journal::records::{FAST_COMMIT, start};
use crate::fs::ext::records::checksum::Crc;
use crate::fs::ext::records::entry::LONGEST_NAME;
use crate::fs::ext::records::extent::Extent;
use crate::fs::ext::records::inode;

const ADD_RANGE: u64 = 1;
const DELETE_RANGE: u64 = 2;
const CREATE: u64 = 3;
const LINK: u64 = 4;
const UNLINK: u64 = 5;
const INODE: u64 = 6;
const PAD: u64 = 7;
const TAIL: u64 = 8;
const HEAD: u64 = 9;

record! {
    mod tag {
        KIND @ 0 "fc_tag" Le(2) => "what the value means";
        LENGTH @ 2 "fc_len" Le(2) => "bytes in the value";
    }
}
record! {
    mod head {
        FEATURES @ 0 "fc_features" Le(4) => "none are defined";
        SEQUENCE @ 4 "fc_tid" Le(4) => "the transaction that was running";
    }
}
record! {
    mod tail {
        SEQUENCE @ 0 "fc_tid" Le(4) => "the transaction that was running";
        CHECKSUM @ 4 "fc_crc" Le(4) => "of the commit, up to here";
    }
}
record! {
    mod file {
        NUMBER @ 0 "fc_ino" Le(4) => "the inode; its record or an extent may follow";
        FIRST @ 4 "fc_lblk" Le(4) => "first block of a hole";
        COUNT @ 8 "fc_len" Le(4) => "blocks in the hole";
    }
}
record! {
    mod entry {
        DIRECTORY @ 0 "fc_parent_ino" Le(4) => "the directory";
        NUMBER @ 4 "fc_ino" Le(4) => "the inode; its name follows";
    }
}

errors! {
    enum Fault {
        Unsupported UnknownFeatures => "they have unknown features";
        Corrupt Damaged { number: usize } => "fast commit {number} is damaged";
    }
}

/// A directory, and a name in it.
pub type Place = (InodeNo, Vec<u8>);

/// What one fast commit says. Each list is in the order of the log.
#[derive(Default)]
pub struct Commit {
    /// An inode's record, which may stop before its attributes.
    pub records: Vec<(InodeNo, Vec<u8>)>,
    /// These blocks of a file are now this extent, or a hole.
    pub ranges: Vec<(InodeNo, Range<FileBlock>, Option<Extent>)>,
    /// This name now leads to this inode, or is gone.
    pub names: Vec<(Place, Option<InodeNo>)>,
}

impl Commit {
    /// Takes in a tag. False if there can be no such tag.
    fn add(&mut self, kind: u64, value: &[u8], inode_size: usize) -> bool {
        let number = || InodeNo(file::NUMBER.get(value));
        let rest = value.get(file::NUMBER.end()..).unwrap_or_default();
        let name = value.get(entry::NUMBER.end()..).unwrap_or_default();

        match kind {
            ADD_RANGE if rest.len() == 12 => {
                let extent = Extent::parse(rest);
                self.ranges.push((number(), extent.first..extent.end(), Some(extent)));
            }
            DELETE_RANGE if value.len() == file::COUNT.end() => {
                let first = FileBlock(file::FIRST.get(value));
                self.ranges.push((number(), first..first + file::COUNT.get(value), None));
            }
            CREATE | LINK | UNLINK if (1..=LONGEST_NAME).contains(&name.len()) => {
                let place = (InodeNo(entry::DIRECTORY.get(value)), name.to_vec());
                let named = InodeNo(entry::NUMBER.get(value));
                self.names.push((place, if kind == UNLINK { None } else { Some(named) }));
            }
            INODE if (inode::BASE_SIZE..=inode_size).contains(&rest.len()) => {
                self.records.push((number(), rest.to_vec()));
            }
            PAD | HEAD => {}
            _ => return false,
        }
        true
    }
}

/// The kind, the first four bytes and the value of the tag that `bytes` start with.
fn split_tag(bytes: &[u8]) -> Option<(u64, &[u8], &[u8])> {
    let (header, rest) = bytes.split_at_checked(tag::LENGTH.end())?;
    Some((tag::KIND.get(header), header, rest.get(..tag::LENGTH.get(header) as usize)?))
}

impl Journal<'_> {
    /// The whole fast commits that were made while the transaction `sequence` was running.
    pub(in crate::fs::ext::journal) fn fast_commits(
        &self,
        sequence: u32,
        inode_size: usize,
    ) -> Result<Vec<Commit>> {
        let positions = self.ring().end + 1..start::LENGTH.get(&self.start);
        let mut commits = Vec::new();
        if !self.has(FAST_COMMIT)
            || positions.is_empty()
            || !self.has_head(positions.start, sequence)?
        {
            return Ok(commits);
        }

        let (mut commit, mut sum) = (Commit::default(), Crc::ZERO);
        // The power may have failed within the last commit, but not within an earlier one.
        let mut has_passed_damage = false;
        for position in positions {
            let block = self.read(position)?;
            let mut rest = &block[..];
            while rest.len() >= tag::LENGTH.end() {
                let Some((kind, header, value)) = split_tag(rest) else { return Ok(commits) };
                rest = &rest[header.len() + value.len()..];
                sum = sum.with(header);

                if kind != TAIL {
                    sum = sum.with(value);
                    if commit.add(kind, value, inode_size) {
                        continue;
                    }
                    return Ok(commits);
                }
                if value.len() < tail::CHECKSUM.end() || tail::SEQUENCE.get_u32(value) != sequence {
                    return Ok(commits);
                }

                let finished = std::mem::take(&mut commit);
                if sum.with(tail::SEQUENCE.bytes(value)).value() == tail::CHECKSUM.get(value) {
                    ensure!(!has_passed_damage, Fault::Damaged { number: commits.len() + 1 });
                    commits.push(finished);
                } else {
                    has_passed_damage = true;
                }
                sum = Crc::ZERO;
            }
        }
        Ok(commits)
    }

    /// Whether the fast commits from here on belong to this transaction, and not to an older one.
    fn has_head(&self, position: u64, sequence: u32) -> Result<bool> {
        let block = self.read(position)?;
        let Some((HEAD, _, value)) = split_tag(&block) else { return Ok(false) };
        if value.len() != head::SEQUENCE.end() || head::SEQUENCE.get_u32(value) != sequence {
            return Ok(false);
        }
        ensure!(head::FEATURES.get(value) == 0, Fault::UnknownFeatures);
        Ok(true)
    }
}
