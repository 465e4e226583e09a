//! Writing an archive in the pax dialect. A member gets records only if its header is not enough.

use std::mem;

use super::faults::Fault;
use super::header::{self, BLOCK, Header, field};
use super::{Member, acl, pax, sparse};
use crate::base::{Result, Sink};

/// How many bytes are sent at once: few enough for the processor's cache, yet in few calls.
const PART_BYTES: usize = 256 * 1024;
/// An archive's length is a multiple of this, as tapes once demanded.
const RECORD: u64 = 20 * BLOCK;

/// The next bytes of an archive.
pub struct ArchivePart(pub Vec<u8>);

pub struct Writer<'a> {
    pub sink: &'a mut dyn Sink<ArchivePart>,
    /// The bytes that have yet to be sent.
    part: Vec<u8>,
    position: u64,
}

impl<'a> Writer<'a> {
    pub fn new(sink: &'a mut dyn Sink<ArchivePart>) -> Writer<'a> {
        Writer { sink, part: Vec::with_capacity(PART_BYTES), position: 0 }
    }

    /// Writes all that goes before a member's data. The bytes of its stretches must come next.
    pub fn begin(&mut self, member: &Member) -> Result<()> {
        let letter = header::type_for(member.kind);
        let letter = letter.ok_or_else(|| Fault::BadValue { field: field::TYPE.name.into() })?;
        let mut header = Header::new(letter);
        let mut records = Vec::new();

        let mut map = Vec::new();
        if member.stored_size() < member.size {
            map = sparse::describe(member, &mut records);
            // Give the header a stand-in name, so that a tar that knows nothing of holes does not
            // take this data for the file. It has only the last name of the path, since a long path
            // that is cut after a slash would mean a directory.
            let last = member.name.rsplit(|byte| *byte == b'/').next().unwrap_or_default();
            header.set_text(field::NAME, &[b"GNUSparseFile.0/", last].concat());
        } else if !header.set_text(field::NAME, &member.name) {
            pax::push(&mut records, b"path", &member.name);
        }
        if !header.set_text(field::TARGET, &member.target) {
            pax::push(&mut records, b"linkpath", &member.target);
        }
        // Names in records are UTF-8, unless a record says otherwise.
        if str::from_utf8(&records).is_err() {
            let names = mem::take(&mut records);
            pax::push(&mut records, b"hdrcharset", b"BINARY");
            records.extend(names);
        }
        add_numbers(member, map.len() as u64 + member.stored_size(), &mut header, &mut records);
        add_times(member, &mut header, &mut records);
        add_extended(member, &mut records);

        if !records.is_empty() {
            self.write_records(&records)?;
        }
        self.write_header(header)?;
        self.write(&map)
    }

    fn write_records(&mut self, records: &[u8]) -> Result<()> {
        let mut header = Header::new(header::PAX);
        header.set_text(field::NAME, b"PaxHeader");
        header.set_number(field::MODE, 0o644);
        header.set_number(field::SIZE, records.len() as u64);
        for unused in [field::UID, field::GID, field::MTIME] {
            header.set_number(unused, 0);
        }
        self.write_header(header)?;
        self.write(records)
    }

    fn write_header(&mut self, header: Header) -> Result<()> {
        self.write_zeros(header::padding(self.position))?;
        self.write(&header.seal())
    }

    /// Adds `length` bytes, which `fill` writes straight into the buffer a piece at a time. `fill`
    /// gets the count of bytes done so far, and a zeroed slice for the next piece.
    pub fn write_with(
        &mut self,
        length: u64,
        mut fill: impl FnMut(u64, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let mut done = 0;
        while done < length {
            if self.part.len() == PART_BYTES {
                let full = mem::replace(&mut self.part, Vec::with_capacity(PART_BYTES));
                self.sink.send(ArchivePart(full))?;
            }
            let start = self.part.len();
            let count = (length - done).min((PART_BYTES - start) as u64);
            self.part.resize(start + count as usize, 0);
            fill(done, &mut self.part[start..])?;
            done += count;
        }
        self.position += length;
        Ok(())
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.write_with(bytes.len() as u64, |done, space| {
            space.copy_from_slice(&bytes[done as usize..][..space.len()]);
            Ok(())
        })
    }

    fn write_zeros(&mut self, length: u64) -> Result<()> {
        self.write_with(length, |_, _| Ok(()))
    }

    /// Writes the zero blocks that end an archive. Without them, it would look cut short.
    pub fn finish(mut self) -> Result<()> {
        let end = (self.position + 2 * BLOCK).next_multiple_of(RECORD);
        self.write_zeros(end - self.position)?;
        self.sink.send(ArchivePart(self.part))
    }
}

fn add_numbers(member: &Member, stored: u64, header: &mut Header, records: &mut Vec<u8>) {
    header.set_number(field::MODE, member.mode.into());
    for (field, key, value) in [
        (field::SIZE, "size", stored),
        (field::UID, "uid", member.uid.into()),
        (field::GID, "gid", member.gid.into()),
        (field::MAJOR, "SCHILY.devmajor", member.device.major.into()),
        (field::MINOR, "SCHILY.devminor", member.device.minor.into()),
    ] {
        if !header.set_number(field, value) {
            pax::push(records, key.as_bytes(), value.to_string().as_bytes());
        }
    }
}

fn add_times(member: &Member, header: &mut Header, records: &mut Vec<u8>) {
    let Member { modified, accessed, .. } = *member;
    let fits = header.set_number(field::MTIME, modified.seconds.cast_unsigned());
    if !fits || modified.nanos != 0 {
        pax::push(records, b"mtime", pax::time_text(modified).as_bytes());
    }
    if accessed != modified {
        pax::push(records, b"atime", pax::time_text(accessed).as_bytes());
    }
}

/// An ACL goes in twice: as text for `tar --acls`, and as an attribute for `tar --xattrs`.
fn add_extended(member: &Member, records: &mut Vec<u8>) {
    for (name, value) in &member.extended {
        if let Some((key, _)) = pax::ACL_KEYS.iter().find(|(_, acl)| acl == name)
            && let Some(text) = acl::to_text(value)
        {
            pax::push(records, key, text.as_bytes());
        }
        pax::push(records, &pax::attribute_key(name), value);
    }
}
