//! The built-in lessons: ordinary scripts, whose first comment is their title.

use crate::base::{Result, text};

/// Ends a line of a lesson whose failure is the point.
pub const EXPECTED_FAILURE: &[u8] = b"# fails";

/// A script that teaches one topic.
pub struct Lesson {
    pub name: &'static str,
    pub script: &'static str,
}

/// Builds each named lesson's script into the program.
macro_rules! lessons {
    ($($name:literal),+) => {
        &[$(Lesson { name: $name, script: include_str!(concat!("lessons/", $name, ".fsd")) }),+]
    };
}

/// Every lesson, in the order in which to take them.
pub static LESSONS: &[Lesson] =
    lessons!["tour", "lookup", "inodes", "links", "descriptors", "deleting", "fat", "v6", "crash"];

impl Lesson {
    /// The first line of the script, without its `#`.
    pub fn title(&self) -> &'static str {
        self.script.lines().next().unwrap_or_default().trim_start_matches("# ")
    }
}

/// The lesson that has this name, in either case.
pub fn by_name(name: &[u8]) -> Result<&'static Lesson> {
    let found = LESSONS.iter().find(|lesson| lesson.name.as_bytes().eq_ignore_ascii_case(name));
    found.ok_or_else(|| {
        error!(Invalid, "{} is not a lesson; `lesson` lists them", text::quoted(name))
    })
}
