//! Android's sparse images, which are made to be sent to a phone.
//!
//! ```text
//! | header | chunk header, blocks | chunk header, pattern | chunk header | … |
//!            raw                    fill                    don't care
//! ```
//!
//! Each chunk stands for the next run of the disk's blocks. The file has no table of them, so we
//! make one by stepping from header to header.

mod layout;
mod write;

use std::ops::Range;
use std::rc::Rc;

use super::tables::Tables;
use super::{Container, Destination, Kept, Kind, Mapping, Recognised};
use crate::base::device::Device;
use crate::base::record::Record;
use crate::base::{ByteOffset, Line, MIB, Message, Notes, Result, is_zero};
use layout::*;
pub use write::export;

pub const KIND: Kind =
    Kind { format: "android-sparse", description: "sparse Android image", create: None };

/// Real images have blocks of 4 KiB.
const LARGEST_BLOCK: u64 = 16 * MIB;

errors! {
    enum Fault {
        Truncated NoHeader => "the Android sparse image ends within its header";
        Unsupported Version { major: u64 } => "Android sparse version {major} is not supported";
        Corrupt HeaderSizes => "the Android sparse image's headers are too short";
        Corrupt BlockSize { size: u64 } => "the Android sparse image has a block size of {size}";
    }
}
errors! {
    /// Why the disk cannot be read from byte `end` on.
    enum Break {
        Truncated FileEnds { number: u64, end: ByteOffset }
            => "the Android sparse image ends in chunk {number}, so the disk is missing from byte {end}";
        Corrupt BadChunk { number: u64, end: ByteOffset }
            => "Android sparse chunk {number} is damaged, so the disk is missing from byte {end}";
        Corrupt TooFewChunks { end: ByteOffset }
            => "the Android sparse image has no chunks for the disk from byte {end}";
    }
}

/// How a chunk keeps its blocks.
#[derive(Clone, Copy)]
enum Contents {
    Raw,
    Pattern,
    Zeros,
    DontCare,
}

struct Chunk {
    /// The byte of the disk that follows it.
    end: ByteOffset,
    /// The byte of the file that follows its header.
    body: ByteOffset,
    /// Its place among the file's chunks, from 0.
    number: u32,
    contents: Contents,
}

struct Sparse {
    tables: Tables,
    header: Vec<u8>,
    /// Those that stand for some of the disk, in its order.
    chunks: Vec<Chunk>,
    /// Why they stop short of the disk's end, if they do.
    broken: Option<Break>,
    notices: Vec<Message>,
}

/// Opens `file`, which begins with `start`, if it is a sparse image.
pub(super) fn recognise(file: &Rc<dyn Device>, start: &[u8]) -> Recognised {
    if !start.starts_with(MAGIC) {
        return Ok(None);
    }
    let Some(header) = start.get(..HEADER_SIZE as usize) else { bail!(Fault::NoHeader) };
    check_header(header)?;

    let mut image = Sparse {
        tables: Tables::new(file.clone()),
        header: header.to_vec(),
        chunks: Vec::new(),
        broken: None,
        notices: Vec::new(),
    };
    image.broken = image.list_chunks()?;
    image.notices.extend(image.broken.clone().map(Message::from));
    Ok(Some(Box::new(image)))
}

fn check_header(header: &[u8]) -> Result<()> {
    let major = header::MAJOR.get(header);
    ensure!(major == 1, Fault::Version { major });
    ensure!(header::SIZE.get(header) >= HEADER_SIZE, Fault::HeaderSizes);
    ensure!(header::CHUNK_HEADER.get(header) >= CHUNK_HEADER_SIZE, Fault::HeaderSizes);

    let size = header::BLOCK_SIZE.get(header);
    let is_sane = (WORD..=LARGEST_BLOCK).contains(&size) && size.is_multiple_of(WORD);
    ensure!(is_sane, Fault::BlockSize { size });
    ensure!(header::CHUNKS.get(header) <= MOST_CHUNKS, Limit::TooManyChunks);
    Ok(())
}

impl Sparse {
    /// Lists the chunks as far as they make sense. Nothing after a bad one can be placed.
    fn list_chunks(&mut self) -> Result<Option<Break>> {
        let file = self.file().clone();
        let file_end = ByteOffset(file.size());
        let header_size = header::CHUNK_HEADER.get(&self.header);
        let mut at = ByteOffset(header::SIZE.get(&self.header));
        let mut end = ByteOffset(0);

        for number in 0..header::CHUNKS.get(&self.header) {
            let body = at + header_size;
            if body > file_end {
                return Ok(self.unless_whole(end, Break::FileEnds { number, end }));
            }
            let bytes = file.read_up_to(at, CHUNK_HEADER_SIZE)?;
            let length = chunk::BLOCKS.get(&bytes) * self.unit();
            let (mut contents, body_size) = match chunk::TYPE.get(&bytes) {
                RAW => (Contents::Raw, length),
                FILL => (Contents::Pattern, WORD),
                DONT_CARE => (Contents::DontCare, 0),
                CRC32 if length == 0 => (Contents::DontCare, WORD),
                _ => return Ok(self.unless_whole(end, Break::BadChunk { number, end })),
            };
            if chunk::SIZE.get(&bytes) != header_size + body_size || length > self.size() - end.0 {
                return Ok(self.unless_whole(end, Break::BadChunk { number, end }));
            }

            // Of a chunk that is cut short, only raw bytes are of any use.
            at = body + body_size;
            let usable = match contents {
                _ if at <= file_end => length,
                Contents::Raw => file_end - body,
                _ => 0,
            };
            if matches!(contents, Contents::Pattern) && is_zero(&file.read_up_to(body, WORD)?) {
                contents = Contents::Zeros;
            }
            if usable > 0 {
                end = end + usable;
                self.chunks.push(Chunk { end, body, number: number as u32, contents });
            }
            if at > file_end {
                return Ok(self.unless_whole(end, Break::FileEnds { number, end }));
            }
        }
        Ok(self.unless_whole(end, Break::TooFewChunks { end }))
    }

    /// Trouble after the chunks have reached the disk's end loses nothing.
    fn unless_whole(&self, end: ByteOffset, trouble: Break) -> Option<Break> {
        (end.0 < self.size()).then_some(trouble)
    }
}

impl Container for Sparse {
    fn kind(&self) -> Kind {
        KIND
    }

    fn tables(&self) -> &Tables {
        &self.tables
    }

    fn size(&self) -> u64 {
        header::BLOCKS.get(&self.header) * self.unit()
    }

    fn unit(&self) -> u64 {
        header::BLOCK_SIZE.get(&self.header)
    }

    fn map(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Mapping> {
        let index = self.chunks.partition_point(|chunk| chunk.end <= offset);
        let start = self.chunks[..index].last().map_or(ByteOffset(0), |before| before.end);
        let Some(&Chunk { end, body, number, contents }) = self.chunks.get(index) else {
            bail!(self.broken.clone().unwrap_or(Break::TooFewChunks { end: start }))
        };

        let within = offset - start;
        notes.say(|| format!("sparse chunk {number} holds bytes {start} to {}", end.0 - 1));
        let kept = match contents {
            Contents::Raw => {
                let working = || format!("file byte = {body} + {offset} - {start}");
                notes.work_out(|| Line::equation(working(), body + within));
                Kept::At(body + within)
            }
            Contents::Pattern => {
                notes.say(|| format!("it is filled with the {WORD} bytes at file byte {body}"));
                let working = || format!("file byte = {body} + {offset} % {WORD}");
                notes.work_out(|| Line::equation(working(), body + offset.0 % WORD));
                Kept::Repeating(body)
            }
            Contents::Zeros => {
                notes.say(|| "it is filled with zeros".into());
                Kept::AsZeros
            }
            Contents::DontCare => {
                notes.say(|| "it is a \"don't care\" chunk, which reads as zeros".into());
                Kept::AsZeros
            }
        };
        Ok(Mapping { kept, length: end - offset })
    }

    fn headers(&self) -> Result<Vec<Record>> {
        Ok(vec![Record::new("Android sparse header", &self.header, header::FIELDS)])
    }

    fn export(&self, source: &dyn Device, destination: Destination) -> Result<()> {
        export(source, Some(self.unit()), destination)
    }

    /// Each piece of a split image skips the others' blocks with a chunk at its start or its end.
    fn left_out(&self) -> Vec<Range<u64>> {
        let is_skipped = |chunk: &&Chunk| matches!(chunk.contents, Contents::DontCare);
        let start = self.chunks.iter().take_while(is_skipped).last().map_or(0, |chunk| chunk.end.0);
        let end =
            self.chunks.iter().rfind(|chunk| !is_skipped(chunk)).map_or(0, |chunk| chunk.end.0);
        vec![0..start, end..self.size()]
    }

    fn notices(&self) -> &[Message] {
        &self.notices
    }
}
