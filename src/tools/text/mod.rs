//! Files as text: searching them, counting them, and finding their first and last lines.
//!
//! Each does what its namesake on the host does. All read a piece at a time, and pass over holes.

mod count;
mod ends;
mod expression;
mod grep;
mod scanner;

pub use count::{Algorithm, Checksum, Counts, checksum, count};
pub use ends::{Cut, Part, Unit, part_of};
pub use expression::{Expression, Matching};
pub use grep::{Found, Grep, Wanted};
pub use scanner::{Binary, LONGEST_LINE};

/// What a character is, which the user's locale decides.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Characters {
    Bytes,
    Utf8,
}
