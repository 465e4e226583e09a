//! Directories: records one after another, none of which crosses the end of a sector.

use super::layout::*;
use super::rock_ridge::RockRidge;
use super::{Iso, Naming};
use crate::base::{BlockNo, ByteOffset, InodeNo, Result, Role, text};
use crate::fs::directory::offer_damage;
use crate::fs::{Entry, EntrySearch, EntryState, Inode, Next};

errors! {
    enum Fault {
        Corrupt BadRecord { at: ByteOffset } => "there is no sound directory record at byte {at}";
    }
}

/// The record at the start of these bytes, if it is whole.
pub fn record_in(bytes: &[u8]) -> Option<&[u8]> {
    let record = bytes.get(..record::LENGTH.get(bytes) as usize)?;
    let name_length = record::NAME_LENGTH.get(record) as usize;
    (name_length > 0 && record::NAME.offset + name_length <= record.len()).then_some(record)
}

pub fn stored_name(record: &[u8]) -> &[u8] {
    &record[record::NAME.offset..][..record::NAME_LENGTH.get(record) as usize]
}

/// What follows the name, which is padded to an even length.
pub fn system_use(record: &[u8]) -> &[u8] {
    let end = record::NAME.offset + stored_name(record).len();
    record.get(end.next_multiple_of(2)..).unwrap_or_default()
}

pub fn first_block(record: &[u8]) -> BlockNo {
    BlockNo(record::EXTENT.get(record) + record::SKIPPED.get(record))
}

pub fn has_flag(record: &[u8], flag: u64) -> bool {
    record::FLAGS.get(record) & flag != 0
}

/// A directory goes by the place of its own `.`, since it has other records too.
pub fn directory_at(block: BlockNo) -> InodeNo {
    InodeNo(block.start(SECTOR).0)
}

pub fn without_version(stored: &[u8]) -> &[u8] {
    stored.strip_suffix(b".;1").or(stored.strip_suffix(b";1")).unwrap_or(stored)
}

/// `README.;1` is `readme`, as Linux shows it.
fn plain_name(stored: &[u8]) -> Vec<u8> {
    let name = without_version(stored);
    let shown =
        |byte: &u8| if matches!(byte, b';' | b'/') { b'.' } else { byte.to_ascii_lowercase() };
    text::until_nul(name).iter().map(shown).collect()
}

pub fn joliet_text(stored: &[u8]) -> Vec<u8> {
    text::from_utf16(
        stored.as_chunks().0.iter().copied().map(u16::from_be_bytes).take_while(|unit| *unit != 0),
    )
}

fn joliet_name(stored: &[u8]) -> Vec<u8> {
    let whole = joliet_text(stored);
    let mut name = whole.strip_suffix(b";1").unwrap_or(&whole);
    while let [rest @ .., b'.'] = name
        && !rest.is_empty()
    {
        name = rest;
    }
    name.to_vec()
}

impl Iso {
    pub(super) fn record_at(&self, at: ByteOffset, role: Role) -> Result<Vec<u8>> {
        let sector = self.volume.block(at.block(SECTOR), role)?;
        Ok(record_in(&sector[(at.0 % SECTOR) as usize..]).ok_or(Fault::BadRecord { at })?.to_vec())
    }

    /// The place after a record, or the next sector if only padding is left of this one.
    pub(super) fn after_record(
        &self,
        at: ByteOffset,
        record: &[u8],
        role: Role,
    ) -> Result<ByteOffset> {
        let end = at + record.len() as u64;
        let is_padding = self.volume.block(at.block(SECTOR), role)?[(end.0 % SECTOR) as usize] == 0;
        Ok(if is_padding { ByteOffset(end.0.next_multiple_of(SECTOR)) } else { end })
    }

    pub(super) fn rock_ridge_of(&self, record: &[u8], role: Role) -> Result<RockRidge> {
        let Naming::RockRidge { skip } = self.naming else { return Ok(RockRidge::default()) };
        // The root's own record announces the bytes to skip, and has none.
        let area = system_use(record);
        let skip = if area.starts_with(b"SP") { 0 } else { skip };
        self.read_rock_ridge(area.get(skip..).unwrap_or_default(), role)
    }

    pub(super) fn name_of(&self, record: &[u8], rock_ridge: &RockRidge) -> Vec<u8> {
        match (stored_name(record), self.naming) {
            ([0], _) => b".".to_vec(),
            ([1], _) => b"..".to_vec(),
            _ if !rock_ridge.name.is_empty() => rock_ridge.name.clone(),
            (stored, Naming::Joliet) => joliet_name(stored),
            (stored, _) => plain_name(stored),
        }
    }

    pub(super) fn read_entries(&self, directory: &Inode, visit: EntrySearch) -> Result<()> {
        let start = first_block(&directory.raw).0;
        let mut is_later_extent = false;
        for block in (start..start + directory.size.div_ceil(SECTOR)).map(BlockNo) {
            let sector = match self.volume.block(block, directory.role()) {
                Ok(sector) => sector,
                Err(damage) => return offer_damage(Err(damage), visit),
            };

            let mut offset = 0;
            while sector.get(offset).is_some_and(|length| *length != 0) {
                let at = block.start(SECTOR) + offset as u64;
                let Some(record) = record_in(&sector[offset..]) else {
                    if visit(Err(Fault::BadRecord { at }.into()))? == Next::Stop {
                        return Ok(());
                    }
                    break;
                };
                if !is_later_extent && self.offer(directory, at, record, visit)? == Next::Stop {
                    return Ok(());
                }
                is_later_extent = has_flag(record, GOES_ON);
                offset += record.len();
            }
        }
        Ok(())
    }

    fn offer(
        &self,
        directory: &Inode,
        at: ByteOffset,
        record: &[u8],
        visit: EntrySearch,
    ) -> Result<Next> {
        let rock_ridge = match self.rock_ridge_of(record, directory.role()) {
            Ok(rock_ridge) => rock_ridge,
            Err(damage) => return offer_damage(Err(damage), visit).and(Ok(Next::GoOn)),
        };
        let is_dot = matches!(stored_name(record), [0 | 1]);
        if rock_ridge.is_moved_here && !is_dot || has_flag(record, IS_ASSOCIATED) {
            return Ok(Next::GoOn);
        }

        let own = has_flag(record, IS_DIRECTORY).then(|| first_block(record));
        visit(Ok(Entry {
            name: &self.name_of(record, &rock_ridge),
            inode: rock_ridge.moved_to.or(own).map_or(InodeNo(at.0), directory_at),
            kind: None,
            state: EntryState::Live,
            block: at.block(SECTOR),
            offset: (at.0 % SECTOR) as usize,
            length: record.len(),
            slack: 0,
        }))
    }
}
