//! The built-in lessons: ordinary scripts, whose first comment is their title.

use crate::base::{Result, text};

/// Ends a line of a lesson whose failure is the point.
pub const EXPECTED_FAILURE: &[u8] = b"# fails";

pub struct Lesson {
    pub name: &'static str,
    pub script: &'static str,
}

macro_rules! lessons {
    ($($name:literal),+) => {
        &[$(Lesson { name: $name, script: include_str!(concat!("lessons/", $name, ".fsd")) }),+]
    };
}

pub static LESSONS: &[Lesson] =
    lessons!["tour", "lookup", "inodes", "links", "descriptors", "deleting", "fat", "v6", "crash"];

impl Lesson {
    pub fn title(&self) -> &'static str {
        self.script.lines().next().unwrap_or_default().trim_start_matches("# ")
    }
}

pub fn by_name(name: &[u8]) -> Result<&'static Lesson> {
    let found = LESSONS.iter().find(|lesson| lesson.name.as_bytes().eq_ignore_ascii_case(name));
    found.ok_or_else(|| {
        error!(Invalid, "{} is not a lesson; `lesson` lists them", text::quoted(name))
    })
}
