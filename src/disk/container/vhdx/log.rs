//! The log of a VHDX: a ring of entries, each a set of writes to the file's tables.
//!
//! A change goes to the log before it goes to its place. So after a crash the tables may be stale,
//! and are right only with the newest unbroken sequence of entries laid over them.
//!
//! ```text
//! entry:  | header, descriptors | more descriptors … | data sector | data sector | … |
//! ```

use std::ops::Range;

use super::layout::{guid, header, is_intact};
use crate::base::device::Device;
use crate::base::{ByteOffset, KIB, MIB, Result, text};

/// Windows and QEMU make logs of 1 MiB.
const LONGEST_LOG: u64 = 32 * MIB;
const LOG_SECTOR: usize = 4 * KIB as usize;
const ENTRY_HEADER_SIZE: usize = 64;
const DESCRIPTOR_SIZE: usize = 32;
const ENTRY_SIGNATURE: &[u8] = b"loge";

record! {
    mod entry {
        LENGTH @ 8 "entry_length" Le(4) => "bytes in the entry";
        TAIL @ 12 "tail" Le(4) => "where the sequence that it ends begins";
        SEQUENCE @ 16 "sequence_number" Le(8) => "one more than the entry before";
        DESCRIPTORS @ 24 "descriptor_count" Le(4) => "writes in the entry";
        LOG_GUID @ 32 "log_guid" Guid => "the header's, if the entry is live";
        FLUSHED @ 48 "flushed_file_offset" Le(8) => "the file was at least this long";
        LAST @ 56 "last_file_offset" Le(8) => "the file should be at least this long";
    }
}
record! {
    mod descriptor {
        SIGNATURE @ 0 "signature" Text(4) => "desc for data, or zero";
        TRAILING @ 4 "trailing_bytes" Bytes(4) => "the end of the data";
        LEADING @ 8 "leading_bytes" Le(8) => "the start of the data, or how many zeros";
        OFFSET @ 16 "file_offset" Le(8) => "where to write";
        SEQUENCE @ 24 "sequence_number" Le(8) => "the entry's";
    }
}
record! {
    mod data {
        SIGNATURE @ 0 "signature" Text(4) => "marks a data sector";
        SEQUENCE_HIGH @ 4 "sequence_high" Le(4) => "half of the entry's number";
        MIDDLE @ 8 "data" Bytes(4084) => "all but the ends of the data";
        SEQUENCE_LOW @ 4092 "sequence_low" Le(4) => "the other half";
    }
}

errors! {
    enum Fault {
        Unsupported Version { version: u64 } => "VHDX log version {version} is not supported";
        Corrupt Misplaced => "the VHDX gives its log an impossible place or length";
        Limit TooLong => "the VHDX's pending log is longer than {}", text::size(LONGEST_LOG);
        Truncated Ends { size: u64 } => "the VHDX ends at byte {size}, before the end of its log";
    }
}

/// Bytes that the log puts in the file.
pub struct Write {
    pub to: Range<u64>,
    /// Where in the file the log keeps them. Zeros are not kept.
    pub from: Option<u64>,
}

/// An entry that was written whole.
pub struct Entry {
    pub writes: Vec<Write>,
    pub flushed_size: u64,
    pub full_size: u64,
    number: u64,
    /// The sectors of the ring at which its sequence begins, and the entry after it.
    tail: usize,
    next: usize,
}

/// The bytes of the file that `header` sets aside for the log.
pub fn span(header: &[u8]) -> Range<u64> {
    let start = header::LOG_OFFSET.get(header);
    start..start.saturating_add(header::LOG_LENGTH.get(header))
}

/// Whether the file was left with its log in use.
pub fn is_pending(header: &[u8]) -> bool {
    guid(header::LOG_GUID, header) != 0 && !span(header).is_empty()
}

/// The entries to replay, the oldest first. There are none if no sequence is whole.
pub fn active_sequence(file: &dyn Device, header: &[u8]) -> Result<Vec<Entry>> {
    let ring = Ring::read(file, header)?;
    let mut entries: Vec<_> = (0..ring.sectors()).map(|sector| ring.entry_at(sector)).collect();

    let mut heads: Vec<(u64, usize)> = Vec::new();
    for (sector, entry) in entries.iter().enumerate() {
        heads.extend(entry.as_ref().map(|entry| (entry.number, sector)));
    }
    heads.sort_unstable();

    let newest = heads.iter().rev().find_map(|(_, head)| sequence_ending_at(*head, &entries));
    Ok(newest.into_iter().flatten().filter_map(|sector| entries[sector].take()).collect())
}

/// The sectors of the entries from `head`'s tail to `head`, if each is whole and follows the last.
fn sequence_ending_at(head: usize, entries: &[Option<Entry>]) -> Option<Vec<usize>> {
    let entry_at = |sector: usize| entries.get(sector)?.as_ref();
    let mut sector = entry_at(head)?.tail;
    let mut sequence = vec![sector];
    while sector != head {
        let entry = entry_at(sector)?;
        if Some(entry_at(entry.next)?.number) != entry.number.checked_add(1) {
            return None;
        }
        sector = entry.next;
        sequence.push(sector);
    }
    Some(sequence)
}

/// The log's bytes.
struct Ring {
    bytes: Vec<u8>,
    /// Where it is in the file.
    start: u64,
    guid: u128,
}

impl Ring {
    fn read(file: &dyn Device, header: &[u8]) -> Result<Ring> {
        let version = header::LOG_VERSION.get(header);
        ensure!(version == 0, Fault::Version { version });

        let Range { start, end } = span(header);
        let is_aligned = start.is_multiple_of(MIB) && end.is_multiple_of(MIB);
        ensure!(is_aligned && start > 0, Fault::Misplaced);
        ensure!(end - start <= LONGEST_LOG, Fault::TooLong);
        ensure!(end <= file.size(), Fault::Ends { size: file.size() });

        let bytes = file.read_up_to(ByteOffset(start), end - start)?;
        Ok(Ring { bytes, start, guid: guid(header::LOG_GUID, header) })
    }

    fn sectors(&self) -> usize {
        self.bytes.len() / LOG_SECTOR
    }

    /// Numbers past the end go round to the start.
    fn sector(&self, number: usize) -> &[u8] {
        &self.bytes[number % self.sectors() * LOG_SECTOR..][..LOG_SECTOR]
    }

    /// The entry that starts in sector `first`, if there is a live one and it is whole.
    fn entry_at(&self, first: usize) -> Option<Entry> {
        let mut bytes = self.sector(first).to_vec();
        let length = entry::LENGTH.get(&bytes) as usize;
        let tail = entry::TAIL.get(&bytes) as usize;
        let number = entry::SEQUENCE.get(&bytes);
        let is_live = bytes.starts_with(ENTRY_SIGNATURE)
            && guid(entry::LOG_GUID, &bytes) == self.guid
            && tail.is_multiple_of(LOG_SECTOR)
            && number > 0;
        if !is_live {
            return None;
        }

        let next = first + length / LOG_SECTOR;
        for sector in (first + 1..next).map(|number| self.sector(number)) {
            // A later entry has been written over this one.
            if sector.starts_with(ENTRY_SIGNATURE) {
                return None;
            }
            bytes.extend_from_slice(sector);
        }
        if bytes.len() != length || !is_intact(&bytes, ENTRY_SIGNATURE) {
            return None;
        }

        Some(Entry {
            writes: self.writes_of(&bytes, first)?,
            flushed_size: entry::FLUSHED.get(&bytes),
            full_size: entry::LAST.get(&bytes),
            number,
            tail: tail / LOG_SECTOR,
            next: next % self.sectors(),
        })
    }

    /// What the descriptors of `entry`, which starts in sector `first`, ask for.
    fn writes_of(&self, entry: &[u8], first: usize) -> Option<Vec<Write>> {
        let in_file =
            |at: usize| self.start + ((first * LOG_SECTOR + at) % self.bytes.len()) as u64;
        let number = entry::SEQUENCE.get(entry);
        let length = (entry::DESCRIPTORS.get(entry) as usize).checked_mul(DESCRIPTOR_SIZE)?;
        let descriptors = entry[ENTRY_HEADER_SIZE..].get(..length)?;
        let mut data_at = (ENTRY_HEADER_SIZE + length).next_multiple_of(LOG_SECTOR);

        let mut writes = Vec::new();
        for (index, bytes) in descriptors.chunks_exact(DESCRIPTOR_SIZE).enumerate() {
            let mut to = descriptor::OFFSET.get(bytes);
            if descriptor::SEQUENCE.get(bytes) != number || !is_whole_sectors(to) {
                return None;
            }

            let zeros = descriptor::LEADING.get(bytes);
            if descriptor::SIGNATURE.bytes(bytes) == b"zero" && is_whole_sectors(zeros) {
                writes.push(Write { to: to..to.checked_add(zeros)?, from: None });
                continue;
            }

            let sector = entry.get(data_at..data_at + LOG_SECTOR)?;
            if descriptor::SIGNATURE.bytes(bytes) != b"desc" || !is_data_of(sector, number) {
                return None;
            }
            // A data sector's own marks take the place of its ends, so the descriptor has those.
            let descriptor_at = ENTRY_HEADER_SIZE + index * DESCRIPTOR_SIZE;
            for (record_at, field) in [
                (descriptor_at, descriptor::LEADING),
                (data_at, data::MIDDLE),
                (descriptor_at, descriptor::TRAILING),
            ] {
                let end = to.checked_add(field.width() as u64)?;
                writes.push(Write { to: to..end, from: Some(in_file(record_at + field.offset)) });
                to = end;
            }
            data_at += LOG_SECTOR;
        }
        Some(writes)
    }
}

fn is_whole_sectors(bytes: u64) -> bool {
    bytes.is_multiple_of(LOG_SECTOR as u64)
}

/// Whether this is a data sector of the entry with this sequence number.
fn is_data_of(sector: &[u8], number: u64) -> bool {
    let own = data::SEQUENCE_HIGH.get(sector) << 32 | data::SEQUENCE_LOW.get(sector);
    data::SIGNATURE.bytes(sector) == b"data" && own == number
}
