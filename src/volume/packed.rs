//! Bytes that a file system keeps compressed. Many small files may share them, so the latest are
//! kept unpacked. No format that has them is written, so they never go stale.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::Volume;
use super::trace::Direction;
use crate::base::{BlockNo, ByteOffset, Result, Role};
use crate::disk::Codec;

errors! {
    enum Fault {
        Corrupt Damaged { at: ByteOffset }
            => "the compressed data at byte {at} of the file system is damaged";
    }
}

/// Bytes that are compressed together, at any place in the volume.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Packing {
    /// Where they are. The format has bounded the lengths.
    pub places: Vec<Range<ByteOffset>>,
    /// `None` if they were not worth compressing. They are then in one place.
    pub codec: Option<Codec>,
    /// The most that they unpack to.
    pub size: u64,
}

impl Packing {
    pub fn start(&self) -> ByteOffset {
        self.places.first().map_or(ByteOffset(0), |place| place.start)
    }

    /// How many bytes they take.
    pub fn length(&self) -> u64 {
        self.places.iter().map(|place| place.end - place.start).sum()
    }
}

/// Such bytes, once read. The first thread that asks for them unpacked does the work.
pub struct Packed {
    pub packing: Packing,
    input: Vec<u8>,
    output: OnceLock<Option<Vec<u8>>>,
}

impl Packed {
    pub fn all(&self) -> Result<&[u8]> {
        let Packing { codec, size, .. } = self.packing;
        let bytes = match codec {
            Some(codec) => self.output.get_or_init(|| codec.decode(&self.input, size)).as_deref(),
            None => Some(&self.input[..]),
        };
        Ok(bytes.filter(|bytes| bytes.len() as u64 <= size).ok_or(self.damaged())?)
    }

    /// So many of the unpacked bytes, after the first `skip`.
    pub fn part(&self, skip: u64, length: u64) -> Result<&[u8]> {
        let all = self.all()?;
        ensure!(skip + length <= all.len() as u64, self.damaged());
        Ok(&all[skip as usize..][..length as usize])
    }

    fn damaged(&self) -> Fault {
        Fault::Damaged { at: self.packing.start() }
    }
}

impl Volume {
    pub fn packed(&self, packing: &Packing, role: Role) -> Result<Arc<Packed>> {
        self.environment.cancel.check()?;
        for place in &packing.places {
            self.record(
                Direction::Read,
                self.blocks_of(place.start, place.end - place.start),
                role,
            );
        }
        if let Some(packed) = self.unpacked.get(packing) {
            return Ok(packed);
        }

        let (mut input, mut done) = (vec![0; packing.length() as usize], 0);
        for place in &packing.places {
            let part = &mut input[done..][..(place.end - place.start) as usize];
            self.read_through(self.state.borrow().layers(), place.start, part)?;
            done += part.len();
        }
        let packed = Arc::new(Packed { packing: packing.clone(), input, output: OnceLock::new() });
        self.unpacked.insert(packing.clone(), packed.clone(), packing.size + packing.length());
        Ok(packed)
    }

    /// Reads a few bytes through the cache, though they may lie in several blocks.
    pub fn bytes(&self, start: ByteOffset, length: u64, role: Role) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(length as usize);
        for number in self.blocks_of(start, length).range().map(BlockNo) {
            let block = self.block(number, role)?;
            let rest = &block[(start - self.start_of(number)) as usize..];
            bytes.extend_from_slice(&rest[..rest.len().min(length as usize - bytes.len())]);
        }
        ensure!(bytes.len() as u64 == length, Corrupt, "byte {start} is past the end of any disk");
        Ok(bytes)
    }
}
