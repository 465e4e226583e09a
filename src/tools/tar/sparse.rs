//! Sparse members. Only the stretches between the holes are stored, with a map that gives the
//! offset and the length of each. GNU tar has kept that map in four places over the years:
//!
//! - in the header itself, and in blocks after it;
//! - in two pax records for each stretch (version 0.0), or in one for them all (0.1);
//! - as lines of digits at the start of the data (1.0). This is the one that we write.

use std::ops::Range;

use super::Member;
use super::faults::Fault;
use super::header::{self, BLOCK, Header};
use super::input::Input;
use super::pax::{self, Record};
use crate::base::Result;

/// The most stretches in one member's map. That many take 64 MiB of memory.
const MOST_STRETCHES: usize = 4 << 20;
const LONGEST_NUMBER: usize = 20;

record! {
    mod in_header {
        PAIRS @ 386 "sp" Bytes(96) => "four offsets and lengths";
        GOES_ON @ 482 "isextended" Le(1) => "whether a block of more follows";
        SIZE @ 483 "realsize" Text(12) => "the file's size, holes included";
    }
}
record! {
    mod in_block {
        PAIRS @ 0 "sp" Bytes(504) => "21 offsets and lengths";
        GOES_ON @ 504 "isextended" Le(1) => "whether a block of more follows";
    }
}
const NUMBER_BYTES: usize = 12;

/// Adds a range of stored bytes to the map of a file of `size` bytes. The range is widened to whole
/// blocks, as GNU tar expects. Once the map is full, its last stretch grows instead.
pub fn add_stretch(map: &mut Vec<Range<u64>>, bytes: Range<u64>, size: u64) {
    let start = bytes.start / BLOCK * BLOCK;
    let end = bytes.end.saturating_add(header::padding(bytes.end)).min(size);
    let is_full = map.len() == MOST_STRETCHES;

    match map.last_mut() {
        Some(last) if start <= last.end || is_full => last.end = end,
        _ => map.push(start..end),
    }
}

/// Adds the records for a sparse member, and returns the map that goes before its data.
pub fn describe(member: &Member, records: &mut Vec<u8>) -> Vec<u8> {
    pax::push(records, b"GNU.sparse.major", b"1");
    pax::push(records, b"GNU.sparse.minor", b"0");
    pax::push(records, b"GNU.sparse.name", &member.name);
    pax::push(records, b"GNU.sparse.realsize", member.size.to_string().as_bytes());

    // An empty stretch at the end is how GNU tar learns to make the file that long.
    let mut lines = format!("{}\n", member.stretches.len() + 1);
    for stretch in member.stretches.iter().chain([&(member.size..member.size)]) {
        lines += &format!("{}\n{}\n", stretch.start, stretch.end - stretch.start);
    }
    let mut map = lines.into_bytes();
    map.resize(map.len().next_multiple_of(BLOCK as usize), 0);
    map
}

/// What has been read so far of a member's map.
#[derive(Default)]
pub struct Map {
    name: Option<Vec<u8>>,
    /// The file's size, holes included. `None` unless the member is sparse.
    size: Option<u64>,
    is_in_data: bool,
    stretches: Vec<Range<u64>>,
    /// An offset that is waiting for its length.
    offset: Option<u64>,
}

impl Map {
    /// Whether the records give the member's real name, so that its header's is only a stand-in.
    pub fn has_name(&self) -> bool {
        self.name.is_some()
    }

    /// Adds the map's next number. Offsets and lengths alternate.
    fn push(&mut self, number: Option<u64>) -> Result<()> {
        let number = number.ok_or(Fault::BadMap)?;
        let Some(start) = self.offset.take() else {
            self.offset = Some(number);
            return Ok(());
        };

        let most = MOST_STRETCHES;
        ensure!(self.stretches.len() <= most, Fault::ManyStretches { most });
        ensure!(self.stretches.last().is_none_or(|last| last.end <= start), Fault::BadMap);
        self.stretches.push(start..start.checked_add(number).ok_or(Fault::BadMap)?);
        Ok(())
    }

    /// Takes a pax record, if it is about the map.
    pub fn read_record(&mut self, record: &Record) -> Result<()> {
        match record.key.strip_prefix(b"GNU.sparse.").unwrap_or_default() {
            b"name" => self.name = Some(record.value.to_vec()),
            b"size" | b"realsize" => self.size = Some(record.number()?),
            b"major" => {
                ensure!(matches!(record.value, b"0" | b"1"), Fault::BadMap);
                self.is_in_data = record.value == b"1";
            }
            b"offset" | b"numbytes" | b"map" => {
                for digits in record.value.split(|byte| *byte == b',') {
                    self.push(pax::decimal(digits))?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Reads the oldest kind of map, which starts in the header.
    pub fn read_header(&mut self, header: &Header, input: &mut Input) -> Result<()> {
        self.size = Some(header.number(in_header::SIZE)?);
        self.read_pairs(in_header::PAIRS.bytes(&header.0))?;

        let mut goes_on = in_header::GOES_ON.get(&header.0) != 0;
        while goes_on {
            let block = input.block()?;
            ensure!(block[0] != 0, Fault::BadMap);
            self.read_pairs(in_block::PAIRS.bytes(&block))?;
            goes_on = in_block::GOES_ON.get(&block) != 0;
        }
        Ok(())
    }

    fn read_pairs(&mut self, pairs: &[u8]) -> Result<()> {
        for digits in pairs.chunks(NUMBER_BYTES).take_while(|digits| digits[0] != 0) {
            self.push(header::parse_number(digits))?;
        }
        Ok(())
    }

    /// Gives a regular file its size and its stretches. `stored` is the size in its header.
    pub fn finish(mut self, member: &mut Member, stored: u64, input: &mut Input) -> Result<()> {
        let start = input.position();
        if self.is_in_data {
            let count = read_line(input)?.ok_or(Fault::BadMap)?;
            for _ in 0..count.saturating_mul(2) {
                self.push(read_line(input)?)?;
            }
            input.skip_padding()?;
        }
        if self.size.is_none() {
            ensure!(self.stretches.is_empty() && !self.is_in_data, Fault::BadMap);
            self.stretches.push(0..stored);
        }

        if let Some(name) = self.name {
            member.name = name;
        }
        member.size = self.size.unwrap_or(stored);
        member.stretches = self.stretches;

        let is_inside = member.stretches.last().is_none_or(|last| last.end <= member.size);
        let adds_up = stored.checked_sub(input.position() - start) == Some(member.stored_size());
        ensure!(is_inside && adds_up && self.offset.is_none(), Fault::BadMap);
        Ok(())
    }
}

/// The number on the next line, if it is one.
fn read_line(input: &mut Input) -> Result<Option<u64>> {
    let mut line = [0; LONGEST_NUMBER + 1];
    for length in 0..line.len() {
        input.fill(&mut line[length..=length])?;
        if line[length] == b'\n' {
            return Ok(pax::decimal(&line[..length]));
        }
    }
    Ok(None)
}
