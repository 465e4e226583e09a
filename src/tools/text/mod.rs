//! Files as text: searching them, counting them, and finding their first and last lines.
//!
//! Each tool does what the host's tool of that name does, and reads a file a piece at a time. Holes
//! are skipped where they cannot change the result.

mod context;
mod count;
mod ends;
mod expression;
mod grep;
mod scanner;

pub use context::Found;
pub use count::{Algorithm, Checksum, Counts, checksum, count};
pub use ends::{Cut, Part, Unit, part_of};
pub use expression::{Expression, Matching};
pub use grep::{Grep, Rule, Wanted};
pub use scanner::{Binary, Context, LONGEST_LINE};

/// What a character is, which the user's locale decides.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Characters {
    Bytes,
    Utf8,
}
