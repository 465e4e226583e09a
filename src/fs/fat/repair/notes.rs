//! Mending what `check` only notes. It harms no file, but other checkers object to it.

use crate::base::{BlockNo, InodeNo, Notes, Result, Role};
use crate::fs::fat::Fat;
use crate::fs::fat::audit::{NO_LABEL, Untidy};
use crate::fs::fat::directory::Directory;
use crate::fs::fat::faults::Flaw;
use crate::fs::fat::geometry::Cluster;
use crate::fs::fat::layout::*;
use crate::fs::fat::mkfs::fill_fsinfo;
use crate::fs::fat::name::ShortName;
use crate::fs::{EntryState, FileSystem, Finding, Fix, Next};

messages! {
    enum Done {
        Counted { free: u64 } => "set it to {free}, as the FAT has it";
        Labelled => "made them agree; the root's is the one that systems show, if it is valid";
        Signed => "wrote the media byte there again";
        DroppedPieces => "marked them as deleted, since they are part of no name";
        Renumbered
            => "put right those that spell a whole name, and marked any others as deleted";
        Emptied => "marked them as empty, since they lead to no file";
        Dots => "wrote both again, in the first two slots";
        Rewritten => "wrote it again, from what the rest of the volume says";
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
            (Some(Flaw::RootEntries { entries }), _) => {
                let whole = entries.next_multiple_of(self.slots_per_sector());
                self.edit_boot_sectors(|bytes| boot::ROOT_ENTRIES.set(bytes, whole))?;
                Done::Rewritten
            }
            (Some(Flaw::NoSignature), _) => {
                let start = self.geometry.width.extended_at();
                self.edit_boot_sectors(|bytes| {
                    extended::SIGNATURE.set(&mut bytes[start..], EXTENDED_SIGNATURE)
                })?;
                Done::Rewritten
            }
            // Windows labels only the root, so that is no reason to change a sound disk.
            (Some(Flaw::Labels { boot, .. }), _)
                if (!boot.is_empty() || self.volume.is_changing()) && self.copy_label()? =>
            {
                Done::Labelled
            }
            (Some(Flaw::FirstEntry { .. }), _) => {
                let media = self.geometry.media as u32;
                self.set_values(0..1, |_| self.geometry.width.mask() & !0xff | media)?;
                Done::Signed
            }
            (Some(Flaw::StrayPieces { .. }), Some(directory)) => self.mend_pieces(directory)?,
            (Some(Flaw::OddFields { .. }), Some(directory)) => {
                self.tidy(directory, Untidy::OddPiece, |record| {
                    entry::ATTRIBUTES.set(record, LONG_NAME);
                    entry::CASE.set(record, 0);
                    entry::CLUSTER.set(record, 0);
                })?;
                self.tidy(directory, Untidy::OddLabel, |record| {
                    entry::ATTRIBUTES.set(record, LABEL);
                    entry::SIZE.set(record, 0);
                    self.set_first_cluster(record, Cluster::NONE);
                })?;
                self.tidy(directory, Untidy::NeedsLongName, |record| {
                    entry::CASE.set(record, entry::CASE.get(record) & !ONLY_LONG_NAME);
                })?;
                Done::Cleared
            }
            (Some(Flaw::BehindEnd { .. }), Some(directory)) => {
                self.tidy(directory, Untidy::BehindEnd, |record| record[0] = END_OF_DIRECTORY)?;
                Done::Emptied
            }
            (Some(Flaw::OddDots), Some(directory)) if directory != ROOT => {
                let parent =
                    self.lookup(&self.fetch_inode(directory)?, b"..", &mut Notes::silent())?;
                self.tidy(directory, Untidy::OddDot, |record| record[0] = DELETED)?;
                self.restore_dots(directory, parent.unwrap_or(ROOT))?;
                Done::Dots
            }
            (Some(Flaw::NoFsInfo { block }), _) if Some(*block) != self.geometry.backup => {
                let free = self.count_free()?;
                self.volume.initialise(*block, Role::Reserved, |bytes| fill_fsinfo(bytes, free))?;
                Done::Rewritten
            }
            (Some(Flaw::BackupDiffers { block }), _) if self.volume.is_changing() => {
                self.volume.write(
                    *block,
                    &self.volume.block(BlockNo(0), Role::Boot)?,
                    Role::Boot,
                )?;
                Done::Rewritten
            }
            _ => return Ok(None),
        };
        Ok(Some(Fix::new(done)))
    }

    fn mend_pieces(&self, directory: InodeNo) -> Result<Done> {
        let misnumbered = self.survey_slots(&self.fetch_inode(directory)?)?.misnumbered;
        for &(slot, order, checksum) in &misnumbered {
            self.edit_slot(slot, |record| {
                piece::ORDER.set(record, order);
                piece::CHECKSUM.set(record, checksum.into());
            })?;
        }
        self.tidy(directory, Untidy::StrayPiece, |record| record[0] = DELETED)?;
        Ok(if misnumbered.is_empty() { Done::DroppedPieces } else { Done::Renumbered })
    }

    pub(super) fn tidy(
        &self,
        directory: InodeNo,
        kind: Untidy,
        edit: impl Fn(&mut [u8]),
    ) -> Result<()> {
        for slot in self.survey_slots(&self.fetch_inode(directory)?)?.slots_with(kind) {
            self.edit_slot(slot, &edit)?;
        }
        self.indexes.take();
        self.true_ends.take();
        Ok(())
    }

    /// Makes the two labels agree. The root's wins, unless it has bytes that no label can have.
    /// False if they have the same bytes already.
    fn copy_label(&self) -> Result<bool> {
        let mut in_root = None;
        self.search_slots(Directory::ROOT, false, &mut |found| {
            in_root = (found.state == EntryState::Label)
                .then(|| (found.slot, ShortName::of(found.record)));
            Ok(if in_root.is_some() { Next::Stop } else { Next::GoOn })
        })?;

        let start = self.geometry.width.extended_at() + extended::LABEL.offset;
        let place = start..start + NO_LABEL.len();
        let stored = ShortName::of(&self.volume.block(BlockNo(0), Role::Boot)?[place.clone()]);
        let mut label = in_root.map_or(ShortName::of(NO_LABEL), |(_, label)| label);
        if let Some((slot, _)) = in_root.filter(|_| label != label.as_label()) {
            label = if stored.0 == NO_LABEL { label.as_label() } else { stored.as_label() };
            self.edit_slot(slot, |record| entry::NAME.set_bytes(record, &label.0))?;
        } else if stored == label {
            return Ok(false);
        }
        self.edit_boot_sectors(|bytes| bytes[place.clone()].copy_from_slice(&label.0))?;
        Ok(true)
    }
}
