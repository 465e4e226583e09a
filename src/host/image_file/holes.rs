//! Keeping track of the holes that we fill in a sparse file, so that a command that fails can give
//! the space back to the host.

use std::fs::File;
use std::ops::Range;

use rangemap::RangeSet;

use crate::base::numbers::overlap;
use crate::host::platform;

/// The host hands out space in blocks of its own, usually of this size.
const HOST_BLOCK: u64 = 4096;

/// The holes filled since the last batch.
#[derive(Clone, Default)]
pub struct FilledHoles {
    /// Bytes that were holes when the last batch landed, and have been given space since.
    pub filled: RangeSet<u64>,
    /// The stretch last asked about. Asking can take the host a long walk,
    /// and writes tend to follow one another.
    last_answer: Stretch,
}

/// Bytes of a file that are all a hole, or all data.
#[derive(Clone, Default)]
struct Stretch {
    bytes: Range<u64>,
    is_hole: bool,
}

impl FilledHoles {
    /// Call this before writing `bytes`. Returns whether any of them lie in a hole.
    pub fn note_write(&mut self, file: &File, bytes: Range<u64>) -> bool {
        let mut has_holes = false;
        let host_blocks =
            bytes.start / HOST_BLOCK * HOST_BLOCK..bytes.end.next_multiple_of(HOST_BLOCK);
        let mut offset = host_blocks.start;
        while offset < host_blocks.end {
            if !self.last_answer.bytes.contains(&offset) {
                self.last_answer = stretch_at(file, offset);
            }
            let Stretch { bytes: stretch, is_hole } = &self.last_answer;
            if *is_hole {
                self.filled.insert(overlap(stretch, &host_blocks));
                has_holes = true;
            }
            offset = stretch.end;
        }
        has_holes
    }

    /// Makes holes again of all that has been filled since `earlier`.
    pub fn give_back(&mut self, file: &File, earlier: RangeSet<u64>) {
        for range in self.filled.iter() {
            for new in earlier.gaps(range) {
                platform::punch_hole(file, new);
            }
        }
        *self = FilledHoles { filled: earlier, ..FilledHoles::default() };
    }
}

/// The hole or the data that starts at `offset`.
fn stretch_at(file: &File, offset: u64) -> Stretch {
    match platform::next_data(file, offset) {
        None => Stretch { bytes: offset..u64::MAX, is_hole: true },
        Some(data) if data > offset => Stretch { bytes: offset..data, is_hole: true },
        Some(_) => {
            let hole = platform::next_hole(file, offset).filter(|hole| *hole > offset);
            Stretch { bytes: offset..hole.unwrap_or(u64::MAX), is_hole: false }
        }
    }
}
