//! Compression: of a whole file by gzip, xz or zstd, and of single units inside a container.
//!
//! Each way to compress a whole file makes a row of *members*: gzip's word for what xz calls a
//! stream and zstd a frame. Most files have one. A member is checked at its end, so it must be
//! unpacked whole. Only xz can divide a member into blocks that are checked one by one.

mod codecs;
mod lznt1;
mod pack;
mod sparse;
mod stream;
mod unit;
mod unit_cache;
mod unpacked;
mod xz;

use std::rc::Rc;

pub use unit::{Codec, Packed};
pub use unit_cache::UnitCache;

use crate::base::device::Device;
use crate::base::{Environment, Host, Message, Result};

/// Each thread needs buffers of its own, so this bounds the memory.
const MOST_THREADS: usize = 4;

/// The ways in which a whole file can be compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Xz,
    Zstd,
}

impl Compression {
    /// Recognises the compression by the first bytes of a file.
    pub fn detect(start: &[u8]) -> Option<Compression> {
        match start {
            [0x1f, 0x8b, 8, ..] => Some(Compression::Gzip),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Compression::Xz),
            [0x28, 0xb5, 0x2f, 0xfd, ..] => Some(Compression::Zstd),
            // A skippable frame, which holds a program's own notes instead of data.
            [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Compression::Zstd),
            _ => None,
        }
    }

    /// The name of the format, and of the program for it.
    pub fn name(self) -> &'static str {
        match self {
            Compression::Gzip => "gzip",
            Compression::Xz => "xz",
            Compression::Zstd => "zstd",
        }
    }

    /// What `packed` expands to, as a device. If it must be unpacked whole, `progress` is told how
    /// much of it has been read, and of how much.
    pub fn open(
        self,
        packed: Rc<dyn Device>,
        environment: &Environment,
        progress: &dyn Fn(u64, u64),
        notices: &mut Vec<Message>,
    ) -> Result<Rc<dyn Device>> {
        if self == Compression::Xz
            && let Some(blocks) = xz::BlockFile::open(&packed, environment, notices)?
        {
            return Ok(Rc::new(blocks));
        }
        Ok(Rc::new(unpacked::Unpacked::new(&*packed, self, environment, progress, notices)?))
    }
}

/// How many other threads should unpack at once.
fn thread_count(host: &dyn Host) -> usize {
    host.threads().min(MOST_THREADS)
}
