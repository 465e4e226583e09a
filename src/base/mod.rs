//! What every layer uses: errors, numbers, on-disk records, names as text, and the host.

#[macro_use]
pub mod error;
#[macro_use]
pub mod record;

pub mod clock;
pub mod interrupt;
pub mod notes;
pub mod numbers;
pub mod platform;
pub mod text;

pub use error::{About, Error, Result};
pub use notes::Notes;
pub use numbers::{BlockNo, InodeNo, KIB, MIB, Run};

/// Whether every byte is zero.
pub fn is_zero(bytes: &[u8]) -> bool {
    // No early exit inside a chunk, so that the compiler can vectorise it.
    bytes.chunks(256).all(|chunk| chunk.iter().fold(0, |all, byte| all | byte) == 0)
}
