//! What the host says about an open file. Comparing two stamps shows whether anyone wrote it.

use std::fs::File;
use std::io;
use std::time::SystemTime;

use crate::base::clock::Time;
use crate::host::platform;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stamp {
    length: u64,
    modified: Option<SystemTime>,
    /// When the host's inode last changed. Unlike `modified`, no program can put it back.
    changed: Option<Time>,
    /// The mode, owner, group and number of links. Changing one moves `changed` too.
    attributes: (u16, u32, u32, u64),
}

/// How a later stamp differs from an earlier one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Difference {
    None,
    /// Its mode, owner or links changed, and not its contents.
    Attributes,
    /// It was renamed, or else written by a program that then put its time back.
    NameOrContents,
    Contents,
}

impl Stamp {
    pub fn of(file: &File) -> io::Result<Stamp> {
        let metadata = file.metadata()?;
        let details = platform::details(&metadata);
        Ok(Stamp {
            length: metadata.len(),
            modified: metadata.modified().ok(),
            changed: details.changed,
            attributes: (details.mode, details.uid, details.gid, details.links),
        })
    }

    pub fn difference_from(self, earlier: Stamp) -> Difference {
        if self.length != earlier.length || self.modified != earlier.modified {
            Difference::Contents
        } else if self.attributes != earlier.attributes {
            Difference::Attributes
        } else if self.changed != earlier.changed {
            Difference::NameOrContents
        } else {
            Difference::None
        }
    }
}
