//! The volume's label and its serial number, which serves as its UUID.
//!
//! The label is kept twice: in the boot sector, and as an entry of the root.

use super::audit::NO_LABEL;
use super::codepage::CodePage;
use super::directory::{Directory, Slot};
use super::faults::MakeFault;
use super::layout::{DELETED, ESCAPED_E5, LABEL, entry, extended};
use super::{Fat, name};
use crate::base::record::{big_endian, little_endian};
use crate::base::{BlockNo, Result, Role, text};
use crate::fs::common::dos_time::Stamp;
use crate::fs::{EntryState, NewUuid, Next};

errors! {
    enum Fault {
        Invalid Serial => "a FAT's UUID is its serial number, such as 1234-ABCD";
        Unsupported NoSerial => "this boot sector is too old to have a serial number";
    }
}

/// A label as it is stored, unless it is empty.
pub fn encode_label(given: &[u8], page: CodePage) -> Result<Option<Vec<u8>>> {
    let text = str::from_utf8(given).map_err(|_| MakeFault::Label)?;
    // Unlike a short name, a label keeps its small letters: Linux mounts by its exact spelling.
    let encode = |letter: char| match letter {
        'a'..='z' => page.encode(letter),
        _ => name::encode_capital(letter, page),
    };
    let bytes: Option<Vec<u8>> = text.chars().map(encode).collect();

    let mut bytes = bytes.ok_or(MakeFault::Label)?;
    let is_plain = !text.starts_with(' ') && !text.contains('.');
    ensure!(bytes.len() <= NO_LABEL.len() && is_plain, MakeFault::Label);
    bytes.resize(NO_LABEL.len(), b' ');
    Ok(Some(bytes).filter(|_| !text.is_empty()))
}

impl Fat {
    pub(super) fn serial(&self) -> Result<Option<u64>> {
        let bytes = self.volume.block(self.source.block(), Role::Boot)?;
        Ok(self.extended_record(&bytes).map(|record| extended::SERIAL.get(record)))
    }

    /// Changes the extended record of the boot sector and of its backup, where they have one.
    fn edit_extended_records(&self, edit: impl Fn(&mut [u8])) -> Result<()> {
        for block in [BlockNo(0)].into_iter().chain(self.geometry.backup) {
            if self.extended_record(&self.volume.block(block, Role::Boot)?).is_some() {
                let at = self.geometry.width.extended_at();
                self.volume.modify(block, Role::Boot, |bytes| edit(&mut bytes[at..]))?;
            }
        }
        Ok(())
    }

    pub(super) fn change_serial(&self, wanted: &NewUuid) -> Result<()> {
        let old = self.serial()?.ok_or(Fault::NoSerial)?;
        let serial = match wanted {
            NewUuid::Random => {
                little_endian(&self.volume.environment().clock.uuid_after(&old.to_le_bytes())[..4])
            }
            NewUuid::Typed(typed) => {
                let digits: Vec<u8> = typed.iter().copied().filter(|byte| *byte != b'-').collect();
                let bytes = text::parse_hex(&digits).ok().filter(|bytes| bytes.len() == 4);
                big_endian(&bytes.ok_or(Fault::Serial)?)
            }
        };
        self.edit_extended_records(|record| extended::SERIAL.set(record, serial))
    }

    pub(super) fn change_label(&self, given: &[u8]) -> Result<()> {
        let label = encode_label(given, self.page)?;
        let stored = label.as_deref().unwrap_or(NO_LABEL);
        self.edit_extended_records(|record| extended::LABEL.set_bytes(record, stored))?;

        let mut slots = Vec::new();
        self.search_slots(Directory::ROOT, false, &mut |found| {
            if found.state == EntryState::Label {
                slots.push(found.slot);
            }
            Ok(Next::GoOn)
        })?;
        for slot in &slots {
            self.edit_slot(*slot, |record| record[0] = DELETED)?;
        }

        let Some(label) = label else { return Ok(()) };
        let slot = slots.first().map_or_else(|| self.slot_for_label(), |slot| Ok(*slot))?;
        self.write_label_entry(slot, &label)
    }

    pub(super) fn write_label_entry(&self, slot: Slot, label: &[u8]) -> Result<()> {
        let now = Stamp::of(self.volume.environment().clock.now(), &self.zone);
        self.edit_slot(slot, |record| {
            record.fill(0);
            entry::NAME.set_bytes(record, label);
            if record[0] == DELETED {
                record[0] = ESCAPED_E5;
            }
            entry::ATTRIBUTES.set(record, LABEL);
            entry::WRITTEN_DATE.set(record, now.date);
            entry::WRITTEN_TIME.set(record, now.time);
        })
    }
}
