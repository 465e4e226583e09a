//! A mark on the image's own inode that says where its journal is.
//!
//! The journal lies beside the name that the image had when the batch began. The mark is an
//! extended attribute, so it stays with the file when that is renamed, and is seen through every
//! hard link. It is there only while a batch is being written, or after a crash in the middle of
//! one.

use std::fs::File;
use std::io;
use std::path::PathBuf;

use crate::base::crc::crc32c;
use crate::base::host_path;
use crate::host::platform;

const ATTRIBUTE: &str = "user.fsdive.journal";

record! {
    /// The fixed fields at the start of a mark. The journal's path follows them.
    mod fields {
        FIRST_OFFSET @ 0 "first_offset" Le(8) => "the first bytes that the batch changes";
        FIRST_LENGTH @ 8 "first_length" Le(2) => "how many";
        FIRST_SUM @ 10 "first_sum" Le(4) => "their new checksum";
        LAST_OFFSET @ 14 "last_offset" Le(8) => "the last bytes that it changes";
        LAST_LENGTH @ 22 "last_length" Le(2) => "how many";
        LAST_SUM @ 24 "last_sum" Le(4) => "their old checksum";
    }
}

/// Where a sector of the image is, and the checksum of its bytes.
#[derive(Clone, Copy)]
pub struct SectorSum {
    pub offset: u64,
    length: usize,
    pub sum: u32,
}

impl SectorSum {
    pub fn of(offset: u64, bytes: &[u8]) -> SectorSum {
        SectorSum { offset, length: bytes.len(), sum: crc32c(bytes) }
    }
}

pub struct Mark {
    pub journal: PathBuf,
    /// The first sector that the batch changes, as it will be.
    pub first: SectorSum,
    /// The last sector that the batch changes, as it was.
    pub last: SectorSum,
}

impl Mark {
    /// Whether the host can keep a mark on this file.
    pub fn is_possible(image: &File) -> bool {
        platform::attribute(image, ATTRIBUTE).is_ok()
    }

    /// Whether the file could have a mark, and has none.
    pub fn is_surely_absent(image: &File) -> bool {
        matches!(platform::attribute(image, ATTRIBUTE), Ok(None))
    }

    pub fn read(image: &File) -> Option<Mark> {
        let bytes = platform::attribute(image, ATTRIBUTE).ok()??;
        let journal = host_path::path_from_bytes(bytes.get(fields::LAST_SUM.end()..)?);
        let sector = |[offset, length, sum]: [u64; 3]| SectorSum {
            offset,
            length: length as usize,
            sum: sum as u32,
        };
        let first = [fields::FIRST_OFFSET, fields::FIRST_LENGTH, fields::FIRST_SUM];
        let last = [fields::LAST_OFFSET, fields::LAST_LENGTH, fields::LAST_SUM];
        Some(Mark {
            journal,
            first: sector(first.map(|field| field.get(&bytes))),
            last: sector(last.map(|field| field.get(&bytes))),
        })
    }

    pub fn write(&self, image: &File) -> io::Result<()> {
        let mut bytes = vec![0; fields::LAST_SUM.end()];
        fields::FIRST_OFFSET.set(&mut bytes, self.first.offset);
        fields::FIRST_LENGTH.set(&mut bytes, self.first.length as u64);
        fields::FIRST_SUM.set(&mut bytes, self.first.sum.into());
        fields::LAST_OFFSET.set(&mut bytes, self.last.offset);
        fields::LAST_LENGTH.set(&mut bytes, self.last.length as u64);
        fields::LAST_SUM.set(&mut bytes, self.last.sum.into());
        bytes.extend(self.journal.as_os_str().as_encoded_bytes());
        platform::set_attribute(image, ATTRIBUTE, &bytes)
    }

    /// Removes the mark. Failure is harmless, since a leftover mark no longer matches the image.
    pub fn remove(image: &File) {
        let _ = platform::remove_attribute(image, ATTRIBUTE);
    }

    /// Whether the image has the start of the batch and lacks its end. A mark outlives its meaning
    /// when, for instance, a backup is copied over the image.
    pub fn shows_half_a_batch(&self, image: &File) -> bool {
        let matches = |sector: &SectorSum| {
            let mut bytes = vec![0; sector.length];
            // What lies past the end of a file that was to grow counts as zeros.
            platform::read_fully_at(image, sector.offset, &mut bytes).is_ok()
                && crc32c(&bytes) == sector.sum
        };
        matches(&self.first) && matches(&self.last)
    }
}
