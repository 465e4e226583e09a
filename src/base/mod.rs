//! What every layer uses: errors, numbers, on-disk records, names as text, and the host.

#[macro_use]
mod error;
#[macro_use]
mod message;
#[macro_use]
pub mod record;

mod advice;
pub mod allowance;
mod bits;
mod cancel;
pub mod capabilities;
pub mod clock;
pub mod crc;
pub mod device;
mod environment;
mod host;
pub mod host_file;
pub mod host_path;
mod memo;
pub mod notes;
pub mod numbers;
mod observer;
pub mod readers;
mod role;
pub mod tar;
mod task;
pub mod temporary;
pub mod text;
mod words;

pub use advice::{Advice, Naming};
pub use bits::BitStyle;
pub use cancel::Cancel;
pub use environment::Environment;
pub use error::{About, Error, Result, Subject, if_sound};
pub use host::{Found, Host, ImageFile, Job, NewFile, NoHost, Use, needs_a_host};
pub use memo::Memo;
pub use message::{Message, Statement};
pub use notes::{Line, Notes};
pub use numbers::{BlockNo, ByteOffset, DeviceNumber, FileBlock, InodeNo, KIB, MIB, Run};
pub use observer::{Attempt, Forwarding, Observer, Sink};
pub use role::{Role, Structure};
pub use task::{InOrder, Task};
pub use temporary::{ReadAt, TemporaryFile};
pub use words::{Clusters, Words};

/// Whether every byte is zero.
pub fn is_zero(bytes: &[u8]) -> bool {
    // No early exit inside a chunk, so that the compiler can vectorise it.
    bytes.chunks(256).all(|chunk| chunk.iter().fold(0, |all, byte| all | byte) == 0)
}

/// `a == b`, for long slices. That calls the C library, and musl compares a byte at a time.
pub fn are_equal(a: &[u8], b: &[u8]) -> bool {
    let differences = |a: &[u8], b: &[u8]| a.iter().zip(b).fold(0, |all, (a, b)| all | (a ^ b));
    a.len() == b.len() && a.chunks(256).zip(b.chunks(256)).all(|(a, b)| differences(a, b) == 0)
}
