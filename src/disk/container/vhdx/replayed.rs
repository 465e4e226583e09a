//! The file of a VHDX as it would be with its log replayed. The file itself is never changed:
//! reads of the bytes that the log replaces go to the log.

use std::rc::Rc;

use rangemap::RangeMap;

use super::log::{self, Write};
use crate::base::device::{Device, DeviceFault};
use crate::base::{ByteOffset, Message, Result, text};
use crate::disk::container::{Kept, Mapping};

messages! {
    enum Notice {
        Replayed { count: u64 }
            => "the VHDX was not closed cleanly; its log of {} is replayed in memory",
                text::counted(*count, "update");
        NothingWhole
            => "the VHDX was not closed cleanly, and its log holds nothing whole to replay";
        Truncated { size: u64, flushed: u64 }
            => "the VHDX is truncated: it has {size} bytes, and its log says that it had {flushed}";
    }
}

/// Where replaced bytes come from.
#[derive(Clone, PartialEq, Eq)]
enum Source {
    Zeros,
    /// The bytes from `to` on are kept in the log, at `from`.
    Log {
        to: u64,
        from: u64,
    },
}

pub struct Replayed {
    file: Rc<dyn Device>,
    replaced: RangeMap<u64, Source>,
    size: u64,
}

impl Replayed {
    /// Lays the log that `header` describes over `file`, if it is pending.
    pub fn new(
        file: Rc<dyn Device>,
        header: &[u8],
        notices: &mut Vec<Message>,
    ) -> Result<Replayed> {
        let size = file.size();
        let mut replayed = Replayed { file, replaced: RangeMap::new(), size };
        if !log::is_pending(header) {
            return Ok(replayed);
        }

        let entries = log::active_sequence(&*replayed.file, header)?;
        let Some(head) = entries.last() else {
            notices.push(Notice::NothingWhole.into());
            return Ok(replayed);
        };
        notices.push(Notice::Replayed { count: entries.len() as u64 }.into());

        let writes = || entries.iter().flat_map(|entry| &entry.writes);
        if size < head.flushed_size {
            // What was cut off is lost, and must not read as zeros.
            notices.push(Notice::Truncated { size, flushed: head.flushed_size }.into());
        } else {
            // The crash may have come before the file grew.
            let full_size = writes().map(|write| write.to.end).fold(head.full_size, u64::max);
            replayed.size = size.max(full_size);
            replayed.apply(&Write { to: size..replayed.size, from: None });
        }
        for write in writes() {
            replayed.apply(write);
        }
        Ok(replayed)
    }

    fn apply(&mut self, Write { to, from }: &Write) {
        if !to.is_empty() {
            let source = from.map_or(Source::Zeros, |from| Source::Log { to: to.start, from });
            self.replaced.insert(to.clone(), source);
        }
    }

    /// The file as it is on the host.
    pub fn file(&self) -> &Rc<dyn Device> {
        &self.file
    }

    /// Whether the log replaces this byte.
    pub fn is_replaced(&self, at: ByteOffset) -> bool {
        self.replaced.contains_key(&at.0)
    }

    /// Where the real file keeps byte `at` of this one, unless that is past the end.
    pub fn find(&self, at: ByteOffset) -> Option<Mapping> {
        if at.0 >= self.size {
            return None;
        }
        let (kept, end) = match self.replaced.overlapping(at.0..self.size).next() {
            None => (Kept::At(at), self.size),
            Some((span, _)) if span.start > at.0 => (Kept::At(at), span.start),
            Some((span, Source::Zeros)) => (Kept::AsZeros, span.end),
            Some((span, Source::Log { to, from })) => {
                (Kept::At(ByteOffset(from + (at.0 - to))), span.end)
            }
        };
        Some(Mapping { kept, length: end.min(self.size) - at.0 })
    }
}

impl Device for Replayed {
    fn size(&self) -> u64 {
        self.size
    }

    fn read(&self, mut offset: ByteOffset, mut buffer: &mut [u8]) -> Result<()> {
        let needed = offset + buffer.len() as u64;
        while !buffer.is_empty() {
            let Some(Mapping { kept, length }) = self.find(offset) else {
                bail!(DeviceFault::FileEnds { length: self.size, needed })
            };
            let (part, rest) = buffer.split_at_mut(length.min(buffer.len() as u64) as usize);
            match kept {
                Kept::At(at) => self.file.read(at, part)?,
                _ => part.fill(0),
            }
            offset = offset + part.len() as u64;
            buffer = rest;
        }
        Ok(())
    }
}
