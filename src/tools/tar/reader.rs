//! Reading an archive from start to end, in any dialect: V7, ustar, GNU or pax.

use std::io::Read;

use rustc_hash::FxHashSet;

use super::faults::{Fault, Notice};
use super::header::{self, BLOCK, Header, field};
use super::input::Input;
use super::{Kind, Member, pax, sparse};
use crate::base::{Cancel, KIB, MIB, Observer, Result, is_zero, text};
use crate::fs::FileType;

/// The limit on the headers and pax records of one member, taken together.
const MOST_HEADER_BYTES: u64 = 32 * MIB;
/// The limit on global pax records. It is low because they are parsed again for every member.
const MOST_GLOBAL_BYTES: u64 = 64 * KIB;
const MOST_PADDING: u64 = 64 * MIB;
/// tar writes twenty blocks at a time. Old versions left stray bytes in the last, unused ones.
const RECORD: u64 = 20 * BLOCK;
/// How much data is read at once: a multiple of every block size, so blocks are written whole.
const CHUNK: u64 = 256 * KIB;

/// Takes an offset in a file, and the bytes that belong there.
type Consumer<'a> = &'a mut dyn FnMut(u64, &[u8]) -> Result<()>;

pub struct Reader {
    input: Input,
    /// The global pax records read so far, which apply to every later member.
    global: Vec<u8>,
    buffer: Vec<u8>,
    has_noted_record: bool,
}

impl Reader {
    pub fn new(source: Box<dyn Read>, cancel: &Cancel) -> Result<Reader> {
        let input = Input::new(source, cancel)?;
        let buffer = vec![0; CHUNK as usize];
        Ok(Reader { input, global: Vec::new(), buffer, has_noted_record: false })
    }

    /// The next member, or `None` at the end. Its data must be read before the one after it.
    pub fn next_member(&mut self, observer: &mut dyn Observer) -> Result<Option<Member>> {
        self.input.skip_padding()?;
        let start = self.input.position();
        observer.progress(start, None);

        let mut records = Vec::new();
        while let Some(header) = self.next_header()? {
            match header.letter() {
                header::PAX | header::SOLARIS_PAX => records.extend(self.extra(&header, start)?),
                header::LONG_NAME => {
                    pax::push(&mut records, b"path", text::until_nul(&self.extra(&header, start)?));
                }
                header::LONG_TARGET => {
                    let target = self.extra(&header, start)?;
                    pax::push(&mut records, b"linkpath", text::until_nul(&target));
                }
                header::GLOBAL_PAX => {
                    let more = self.extra(&header, start)?;
                    self.add_global(&more)?;
                }
                header::VOLUME_LABEL => {
                    self.extra(&header, start)?;
                    records.clear();
                }
                _ => return self.member(&header, &records, observer).map(Some),
            }
        }

        ensure!(records.is_empty(), Fault::NoMember);
        self.check_end(observer)?;
        Ok(None)
    }

    /// Gives the data of the latest member to `consume`, a chunk at a time.
    pub fn read_data(&mut self, member: &Member, consume: Consumer) -> Result<()> {
        for stretch in &member.stretches {
            let mut offset = stretch.start;
            while offset < stretch.end {
                let length = CHUNK.min(stretch.end - offset);
                let chunk = &mut self.buffer[..length as usize];
                self.input.fill(chunk)?;
                consume(offset, chunk)?;
                offset += length;
            }
        }
        Ok(())
    }

    /// The next header, or `None` for the block of zeros that ends the archive.
    fn next_header(&mut self) -> Result<Option<Header>> {
        let offset = self.input.position();
        let mut header = Header([0; BLOCK as usize]);
        let length = self.input.fill_some(&mut header.0)?;

        let is_end = is_zero(&header.0);
        let is_sound = is_end || header.is_sound();
        ensure!(is_sound || offset > 0 || header.has_magic(), Fault::NotTar);
        ensure!(length == header.0.len(), self.input.cut_short());
        ensure!(is_sound, Fault::Checksum { offset });
        Ok(if is_end { None } else { Some(header) })
    }

    /// Reads the data after a header that is not file contents, such as pax records or a long name.
    /// `start` is where the member's headers began, for the limit on their size.
    fn extra(&mut self, header: &Header, start: u64) -> Result<Vec<u8>> {
        let size: u64 = header.number(field::SIZE)?;
        let most = MOST_HEADER_BYTES;
        let total = size.saturating_add(self.input.position() - start);
        ensure!(total <= most, Fault::LargeHeaders { most });

        let mut bytes = vec![0; size as usize];
        self.input.fill(&mut bytes)?;
        self.input.skip_padding()?;
        Ok(bytes)
    }

    fn add_global(&mut self, records: &[u8]) -> Result<()> {
        pax::each(records, |record| {
            if record.key != b"comment" {
                pax::push(&mut self.global, record.key, record.value);
            }
            Ok(())
        })?;
        let most = MOST_GLOBAL_BYTES;
        ensure!(self.global.len() as u64 <= most, Fault::LargeHeaders { most });
        Ok(())
    }

    /// Puts a member together from its header and the records that came before it.
    fn member(
        &mut self,
        header: &Header,
        records: &[u8],
        observer: &mut dyn Observer,
    ) -> Result<Member> {
        let mut member = header::member(header)?;
        let mut stored: u64 = header.number(field::SIZE)?;
        let mut map = sparse::Map::default();
        let mut has_access_time = false;
        let mut encoded = Vec::new();

        for records in [&self.global, records] {
            pax::each(records, |record| {
                if let Some(attribute) = record.libarchive_attribute() {
                    encoded.push(attribute?);
                } else if !record.apply(&mut member)? && !self.has_noted_record {
                    self.has_noted_record = true;
                    observer.note(Notice::UnknownRecord { key: record.key.to_vec() }.into());
                }
                match record.key {
                    _ if record.value.is_empty() => {}
                    b"size" => stored = record.number()?,
                    b"atime" => has_access_time = true,
                    _ => map.read_record(&record)?,
                }
                Ok(())
            })?;
        }
        // bsdtar gives each attribute in both forms, and escapes more of a name than GNU tar does.
        if !encoded.is_empty() {
            let names: FxHashSet<&Vec<u8>> = encoded.iter().map(|(name, _)| name).collect();
            member.extended.retain(|(name, _)| {
                !names.contains(name) && !names.contains(&pax::unescape(name, |_| true))
            });
            member.extended.extend(encoded);
        }
        if !has_access_time {
            member.accessed = member.modified;
        }
        // If an ACL came as both text and attribute, keep the attribute: it has ids, not names.
        member.acl_texts.retain(|(acl, _)| !member.extended.iter().any(|(name, _)| name == acl));

        if header.letter() == header::GNU_SPARSE {
            map.read_header(header, &mut self.input)?;
        }
        // Old archives mark a directory only by a final slash. A sparse file's stand-in name may
        // end in a slash too, if it was cut short.
        if member.kind == Kind::Inode(FileType::File)
            && member.name.ends_with(b"/")
            && !map.has_name()
        {
            member.kind = Kind::Inode(FileType::Directory);
        }

        match member.kind {
            Kind::Inode(FileType::File) => map.finish(&mut member, stored, &mut self.input)?,
            _ if header.letter() == header::GNU_LISTING => {
                self.extra(header, self.input.position())?;
            }
            // A hard link or a directory may give a size, but no data follows it.
            Kind::HardLink | Kind::Inode(FileType::Directory) => {}
            _ => ensure!(stored == 0, Fault::UnexpectedData { name: member.name }),
        }
        Ok(member)
    }

    /// Checks what follows the first block of zeros. It must be read, because a header wiped by
    /// damage looks just like the end, and a compressed stream has its checksum last.
    fn check_end(&mut self, observer: &mut dyn Observer) -> Result<()> {
        let offset = self.input.position() - BLOCK;
        ensure!(is_zero(&self.input.block()?), Fault::AfterEnd { offset });

        let position = self.input.position();
        let rest = &mut self.buffer[..(position.next_multiple_of(RECORD) - position) as usize];
        let length = self.input.fill_some(rest)?;
        let has_leftovers = !is_zero(&rest[..length]);
        for block in rest[..length].as_chunks().0 {
            ensure!(!Header(*block).is_sound(), Fault::AfterEnd { offset });
        }

        loop {
            let length = self.input.fill_some(&mut self.buffer)?;
            if length == 0 {
                break;
            }
            let most = MOST_PADDING;
            ensure!(is_zero(&self.buffer[..length]), Fault::AfterEnd { offset });
            ensure!(self.input.position() - offset <= most, Fault::LongPadding { most });
        }
        if has_leftovers {
            observer.note(Notice::Leftovers { offset }.into());
        }
        Ok(())
    }
}
