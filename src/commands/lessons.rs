//! Finding the lessons that the formats bring with them.

use crate::base::{Result, text};
use crate::fs::{Lesson, registry};

/// Ends a line of a lesson whose failure is the point.
pub const EXPECTED_FAILURE: &[u8] = b"# fails";

/// The lesson that has this name, in either case.
pub fn by_name(name: &[u8]) -> Result<&'static Lesson> {
    for lesson in registry::lessons() {
        if lesson.name.as_bytes().eq_ignore_ascii_case(name) {
            return Ok(lesson);
        }
    }
    bail!(Invalid, "{} is not a lesson; `lesson` lists them", text::quoted(name))
}
