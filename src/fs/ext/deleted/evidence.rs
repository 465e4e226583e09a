//! Signs that a deleted file is not as its map says. A block that is free now may have been another
//! file's in between, and the journal's last copy of an inode may be out of date.

use rangemap::RangeMap;

use super::lives::{Life, Lives};
use crate::base::Result;
use crate::fs::common::bitmap;
use crate::fs::common::remains::{Why, unless_damaged};
use crate::fs::ext::Ext;
use crate::fs::ext::journal::{History, Moment};
use crate::fs::ext::records::inode;
use crate::fs::{FileType, Inode, Remnant};

messages! {
    enum Sign {
        Retaken => "the journal shows that another file has had some of its blocks since";
        Unjournalled => "it was deleted without the journal, and may have changed before that";
        Unflushed => "it was empty on the disk, but may have had bytes that never got there";
        EndsInHole => "it ends in a hole, which may be bytes that never got to the disk";
        NeverSeen => "it was written and deleted before the journal saw its map";
    }
}

#[derive(Default)]
pub struct Evidence {
    /// When the bitmaps in the journal last show each block being taken.
    taken: RangeMap<u64, Moment>,
    /// The latest time at which a file whose blocks are unknown was deleted without the journal.
    last_unjournalled: Option<u64>,
    /// The latest moment at which such a file was created and deleted within one transaction.
    last_fleeting: Moment,
}

fn deletion_time(life: &Life) -> Option<u64> {
    life.freed.as_ref().map(|freed| inode::DTIME.get(&freed.record)).filter(|time| *time > 0)
}

/// Whether a file was created shortly before it was deleted, as far as its inode tells.
fn was_short_lived(record: &[u8]) -> bool {
    /// Far longer than a transaction stays open.
    const SECONDS: i64 = 600;
    let deleted = inode::DTIME.get(record) as i64;
    inode::BORN.get(record).is_none_or(|born| born.seconds + SECONDS >= deleted)
}

/// Whether a file was deleted so soon after a change that Linux may not have written that out.
fn may_be_unflushed(file: &Remnant) -> bool {
    /// Longer than data waits in memory.
    const SECONDS: i64 = 60;
    let modified = file.inode.modified.unwrap_or_default().seconds;
    file.deleted_at.is_none_or(|time| time <= modified.saturating_add(SECONDS))
}

/// Judges whether a file that looks empty really was. Linux journals a new file at once, but its
/// size and map only when it writes the data out.
fn weigh_empty(life: &Life, file: &mut Remnant) {
    let Inode { modified: Some(modified), born, .. } = file.inode else { return };

    let in_the_end = life.freed.as_ref().and_then(|freed| inode::MODIFIED.get(&freed.record));
    if in_the_end.is_some_and(|time| time != modified) {
        file.survival.lose(Sign::NeverSeen);
    }
    let was_written =
        born.is_some_and(|born| (born.seconds, born.nanos) < (modified.seconds, modified.nanos));
    if was_written && may_be_unflushed(file) {
        file.survival.doubt(Sign::Unflushed);
    }
}

impl Evidence {
    pub fn gather(fs: &Ext, history: &History, lives: &Lives) -> Result<Evidence> {
        let mut evidence = Evidence::default();
        if !history.copies.is_empty() {
            for group in 0..fs.geometry.groups {
                unless_damaged(evidence.compare_bitmaps(fs, history, group))?;
            }
        }

        for life in lives.values().flatten().filter(|life| life.unwiped().is_none()) {
            let (Some(freed), Some(time)) = (&life.freed, deletion_time(life)) else { continue };
            if freed.first_seen == Moment::NOW {
                // Linux sets the ctime as it wipes an inode. An older ctime means that a tool which
                // wipes nothing deleted a file that was already empty.
                if inode::CTIME.get(&freed.record) + 1 >= time {
                    evidence.last_unjournalled = evidence.last_unjournalled.max(Some(time));
                }
            } else if life.versions.is_empty() && was_short_lived(&freed.record) {
                evidence.last_fleeting = evidence.last_fleeting.max(freed.first_seen);
            }
        }
        Ok(evidence)
    }

    /// Notes the bits that each copy of a group's bitmap has set, and the one before has not.
    fn compare_bitmaps(&mut self, fs: &Ext, history: &History, group: u32) -> Result<()> {
        let (first, cluster) =
            (fs.geometry.group_blocks(group).start.0, fs.geometry.cluster_blocks);
        let mut before: Option<Vec<u8>> = None;
        for copy in history.copies.get(&fs.group(group)?.block_bitmap).into_iter().flatten() {
            let Some(after) = history.read(copy)? else { continue };
            if let Some(mut fresh) = before {
                fresh.iter_mut().zip(&after).for_each(|(old, new)| *old = !*old & new);
                for bits in bitmap::runs(&fresh, 0..fs.geometry.group_clusters(group), true) {
                    let blocks = first + bits.start * cluster..first + bits.end * cluster;
                    self.taken.insert(blocks, copy.moment);
                }
            }
            before = Some(after);
        }
        Ok(())
    }

    pub fn weigh(&self, life: &Life, file: &mut Remnant) {
        let time = deletion_time(life);
        file.deleted_at = time.map(|time| time as i64);
        let end = life.end.unwrap_or(Moment::NOW);
        file.is_vouched_for = end != Moment::NOW;

        if life.unwiped().is_none() {
            if end == Moment::NOW {
                file.survival.doubt(Sign::Unjournalled);
            }
            if file.inode.kind == FileType::File && file.inode.size == 0 {
                weigh_empty(life, file);
            }
        }
        // `truncate` journals a size at once, whether or not the bytes below it have blocks yet.
        let stored_end = file.pieces.last().map_or(0, |piece| piece.offset + piece.length);
        if file.inode.kind == FileType::File
            && stored_end < file.inode.size
            && may_be_unflushed(file)
        {
            file.survival.doubt(Sign::EndsInHole);
        }
        if file.blocks.is_empty() {
            return;
        }

        let is_retaken = file.blocks.iter().any(|run| {
            self.taken.overlapping(run.range()).any(|(_, moment)| *moment > life.last_alive())
        });
        if is_retaken {
            file.survival.lose(Sign::Retaken);
        }
        // A file with no deletion time (`None`) counts as deleted before all others.
        if self.last_unjournalled.is_some() && self.last_unjournalled >= time
            || self.last_fleeting > end
        {
            file.survival.doubt(Why::LaterFile);
        }
    }
}
