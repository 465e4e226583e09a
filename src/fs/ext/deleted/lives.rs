//! An inode is used for one file after another. Each of them is a *life* of that inode, and is
//! known by the versions of its record: those in the journal, and the one on the disk.

use std::collections::BTreeMap;

use super::Undeleter;
use crate::base::{BlockNo, ByteOffset, InodeNo, Result, Role, Run, is_zero};
use crate::fs::common::remains::unless_damaged;
use crate::fs::ext::journal::{History, Moment};
use crate::fs::ext::records::inode;

/// An inode's record, and when it was like that.
pub struct Version {
    pub first_seen: Moment,
    pub last_seen: Moment,
    pub record: Vec<u8>,
    /// Where in the volume these bytes are.
    pub start: ByteOffset,
}

#[derive(Default)]
pub struct Life {
    /// The versions of the record while the file had a name, oldest first.
    pub versions: Vec<Version>,
    /// The record after the file lost its last name, unless the inode was reused at once.
    pub freed: Option<Version>,
    pub has_ended: bool,
    /// When it was first seen to have ended.
    pub end: Option<Moment>,
    /// The file's index in `Remains::files`.
    pub remnant: Option<usize>,
}

/// Each inode's lives, oldest first.
pub type Lives = BTreeMap<InodeNo, Vec<Life>>;

impl Life {
    /// The freed record, if deleting did not wipe it.
    pub fn unwiped(&self) -> Option<&Version> {
        self.freed.as_ref().filter(|freed| {
            let size = inode::SIZE.get(&freed.record) | inode::SIZE_HIGH.get(&freed.record);
            // Linux leaves a short symbolic link its size, but not its target.
            let has_map = !is_zero(inode::BLOCK.bytes(&freed.record));
            size > 0 && has_map && inode::DTIME.get(&freed.record) > 0
        })
    }

    /// The version that was current at a moment.
    pub fn version_at(&self, moment: Moment) -> Option<&Version> {
        let earlier = self.versions.partition_point(|version| version.first_seen <= moment);
        self.versions[..earlier].last().filter(|_| self.end.is_none_or(|end| moment < end))
    }

    /// When the journal last saw it with a name.
    pub fn last_alive(&self) -> Moment {
        self.versions.last().map(|version| version.last_seen).unwrap_or_default()
    }

    /// Whether the inode was this file's at a moment, and cannot have been reused unseen.
    pub fn surely_covers(&self, moment: Moment, history: &History) -> bool {
        let (Some(oldest), Some(newest)) = (self.versions.first().or(self.newest()), self.newest())
        else {
            return false;
        };
        if moment < oldest.first_seen {
            return oldest.first_seen < Moment::NOW
                && history.is_complete(moment, oldest.first_seen);
        }
        history.is_complete(newest.last_seen, moment)
    }

    pub fn newest(&self) -> Option<&Version> {
        self.freed.as_ref().or(self.versions.last())
    }
}

fn is_same_file(one: &[u8], other: &[u8]) -> bool {
    inode::GENERATION.get(one) == inode::GENERATION.get(other)
        && inode::BORN.get(one) == inode::BORN.get(other)
        && inode::kind_of(one) == inode::kind_of(other)
}

/// Adds the next version of an inode's record to its lives.
fn add_version(lives: &mut Vec<Life>, record: &[u8], moment: Moment, start: ByteOffset) {
    let is_named = inode::LINKS.get(record) > 0;
    if let Some(life) = lives.last_mut()
        && let Some(newest) = life.freed.as_mut().or(life.versions.last_mut())
        && newest.record == record
    {
        newest.last_seen = moment;
        return;
    }

    let newest = lives.last().and_then(Life::newest);
    if !newest.is_some_and(|newest| is_same_file(&newest.record, record)) {
        if let Some(last) = lives.last_mut() {
            last.has_ended = true;
            last.end.get_or_insert(moment);
        }
        if inode::MODE.get(record) == 0 {
            return;
        }
        lives.push(Life::default());
    }

    let Some(life) = lives.last_mut() else { return };
    let version = Version { first_seen: moment, last_seen: moment, record: record.to_vec(), start };
    life.has_ended = !is_named;
    if is_named {
        // A freed file may have been undeleted, so forget that it ended.
        (life.freed, life.end) = (None, None);
        life.versions.push(version);
    } else {
        life.end.get_or_insert(moment);
        life.freed = Some(version);
    }
}

impl Undeleter<'_> {
    /// The lives of every inode that has been freed, or is in the journal.
    pub(super) fn lives(&self, history: &History) -> Result<Lives> {
        let mut lives = Lives::new();
        let mut bytes = vec![0; self.fs.geometry.block_size as usize];
        for number in 0..self.fs.geometry.groups {
            let Some(group) = unless_damaged(self.fs.group(number))? else { continue };
            let per_block = self.fs.geometry.inodes_per_block();
            let table = group.inode_table;
            let written = Run::new(table.start, group.initialised_inodes.div_ceil(per_block));
            let is_blank = self.fs.volume.is_blank(written);

            for block in
                (table.start.0..table.end().0.min(self.fs.volume.blocks_present())).map(BlockNo)
            {
                let copies = history.copies.get(&block).map_or(&[][..], Vec::as_slice);
                if copies.is_empty() && (is_blank || !written.contains(block)) {
                    continue;
                }
                let first =
                    self.fs.geometry.first_inode_of(number) + (block - table.start) * per_block;

                for copy in copies {
                    if let (Some(old), Some(start)) = (history.read(copy)?, history.place_of(copy))
                    {
                        self.add_versions(&mut lives, first, &old, copy.moment, start);
                    }
                }
                let start = block.start(self.fs.geometry.block_size);
                self.fs.volume.read(start, &mut bytes, Role::InodeTable(None))?;
                self.add_versions(&mut lives, first, &bytes, Moment::NOW, start);
            }
        }

        // A file that has no name but is still open has yet to be deleted.
        for orphan in self.fs.journaling().orphans() {
            if let Some(life) = lives.get_mut(orphan).and_then(|lives| lives.last_mut()) {
                life.has_ended = false;
            }
        }
        Ok(lives)
    }

    /// Takes in one block of an inode table, whose first inode has the number `first`.
    fn add_versions(
        &self,
        lives: &mut Lives,
        first: u64,
        block: &[u8],
        moment: Moment,
        start: ByteOffset,
    ) {
        let size = self.fs.geometry.inode_size;
        for (index, record) in (0..).zip(block.chunks_exact(size)) {
            let number = InodeNo(first + index);
            let is_untold = match moment {
                Moment::NOW => inode::LINKS.get(record) > 0 || inode::MODE.get(record) == 0,
                _ => inode::MODE.get(record) == 0,
            };
            let is_own = number != inode::ROOT && self.fs.geometry.is_reserved(number)
                || inode::FLAGS.get(record) & inode::ATTRIBUTE_VALUE != 0;
            if (is_untold || is_own) && !lives.contains_key(&number) {
                continue;
            }

            let place = start + index * size as u64;
            let known = lives.entry(number).or_default();
            if is_own {
                add_version(known, &vec![0; size], moment, place);
            } else if self.fs.geometry.checksums.inode_is_intact(number, record) {
                add_version(known, record, moment, place);
            }
        }
    }
}
