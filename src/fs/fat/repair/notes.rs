//! Mending what `check` only notes. It harms no file, but other checkers object to it.

use crate::base::{BlockNo, InodeNo, Result, Role};
use crate::fs::fat::Fat;
use crate::fs::fat::audit::{NO_LABEL, Untidy};
use crate::fs::fat::directory::Directory;
use crate::fs::fat::faults::Flaw;
use crate::fs::fat::layout::*;
use crate::fs::{EntryState, Finding, Fix, Next, Read};

messages! {
    enum Done {
        Counted { free: u64 } => "set it to {free}, as the FAT has it";
        Labelled => "gave the boot sector the root's label, which is the one that systems show";
        Signed => "wrote the media byte there again";
        DroppedPieces => "marked them as deleted, since they are part of no name";
        Cleared => "cleared them, which changes no name and no file";
    }
}

impl Fat {
    pub(super) fn mend_note(&self, note: &Finding) -> Result<Option<Fix>> {
        let done = match (note.message.get::<Flaw>(), note.inode) {
            (Some(Flaw::FreeHint { found, .. }), _) if let Some(block) = self.fsinfo()? => {
                self.volume
                    .modify(block, Role::Reserved, |bytes| fsinfo::FREE.set(bytes, *found))?;
                Done::Counted { free: *found }
            }
            // Windows leaves them different, so this is no reason to change a sound disk.
            (Some(Flaw::Labels { .. }), _) if self.volume.is_changing() && self.copy_label()? => {
                Done::Labelled
            }
            (Some(Flaw::FirstEntry { .. }), _) => {
                let media = boot::MEDIA.get_u32(&self.volume.block(BlockNo(0), Role::Boot)?);
                self.set_values(0..1, |_| self.geometry.width.mask() & !0xff | media)?;
                Done::Signed
            }
            (Some(Flaw::StrayPieces { .. }), Some(directory)) => {
                self.tidy(directory, Untidy::StrayPiece, |record| record[0] = DELETED)?;
                Done::DroppedPieces
            }
            (Some(Flaw::OddFields { .. }), Some(directory)) => {
                self.tidy(directory, Untidy::PieceWithCluster, |record| {
                    entry::CLUSTER.set(record, 0)
                })?;
                self.tidy(directory, Untidy::NeedsLongName, |record| {
                    entry::CASE.set(record, entry::CASE.get(record) & !ONLY_LONG_NAME);
                })?;
                Done::Cleared
            }
            _ => return Ok(None),
        };
        Ok(Some(Fix::new(done)))
    }

    fn tidy(&self, directory: InodeNo, kind: Untidy, edit: impl Fn(&mut [u8])) -> Result<()> {
        for (slot, found) in self.untidy_slots(&self.inode(directory)?)? {
            if found == kind {
                self.edit_slot(slot, &edit)?;
            }
        }
        self.indexes.take();
        Ok(())
    }

    /// False if the boot sector has those bytes already.
    fn copy_label(&self) -> Result<bool> {
        let mut label = NO_LABEL.to_vec();
        self.search_slots(Directory::ROOT, false, &mut |found| {
            if found.state != EntryState::Label {
                return Ok(Next::GoOn);
            }
            label = entry::NAME.bytes(found.record).to_vec();
            Ok(Next::Stop)
        })?;

        let start = self.geometry.width.extended_at() + extended::LABEL.offset;
        self.volume.modify(BlockNo(0), Role::Boot, |bytes| {
            let stored = &mut bytes[start..start + label.len()];
            let differs = *stored != *label;
            stored.copy_from_slice(&label);
            differs
        })
    }

    /// Whether any copy of the table starts as a table does: with a media byte, and then ones.
    pub(super) fn has_a_table(&self) -> Result<bool> {
        for table in self.geometry.mirrors().chain([self.geometry.live_fat()]) {
            let bytes = self.volume.block(table.start, Role::Fat)?;
            if bytes[0] >= 0xf0 && bytes[1] & 0xf == 0xf {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
