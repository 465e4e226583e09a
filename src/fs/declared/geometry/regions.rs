//! The stretches of a disk that a layout keeps for itself.

use std::ops::Range;

use super::super::faults::Misfit;
use crate::base::numbers::overlap;
use crate::base::{Result, Role, Run};

#[derive(Clone)]
pub struct Region {
    /// Such as "inode table".
    pub name: String,
    pub role: Role,
    /// In the volume.
    pub bytes: Range<u64>,
}

pub struct Regions {
    pub all: Vec<Region>,
    block_size: u64,
    padding: u64,
}

impl Regions {
    pub fn new(block_size: u64, padding: u64) -> Regions {
        Regions { all: Vec::new(), block_size, padding }
    }

    /// The blocks that hold any of these bytes.
    pub fn blocks_of(&self, bytes: &Range<u64>) -> Run {
        (bytes.start / self.block_size..bytes.end.div_ceil(self.block_size)).into()
    }

    /// "blocks 2-5", or "bytes 48-51" as the description counts them.
    pub fn label(&self, bytes: &Range<u64>) -> String {
        let is_whole = |byte: u64| byte.is_multiple_of(self.block_size);
        if self.padding == 0 && is_whole(bytes.start) && is_whole(bytes.end) {
            return self.blocks_of(bytes).label();
        }
        let own = |byte: u64| byte.saturating_sub(self.padding);
        format!("bytes {}", Run::from(own(bytes.start)..own(bytes.end)))
    }

    pub fn describe(&self, name: &str, bytes: &Range<u64>) -> String {
        format!("the {name} ({})", self.label(bytes))
    }

    /// Adds a region that needs so many bytes, and may have more `room` set aside for it.
    pub fn add(
        &mut self,
        name: &str,
        role: Role,
        start: u64,
        needed: u64,
        room: Option<u64>,
    ) -> Result<()> {
        let bytes = start..start + room.unwrap_or(needed);
        if let Some(room) = room.filter(|room| *room < needed) {
            bail!(Misfit::TooSmall { what: self.describe(name, &bytes), needed, room });
        }
        self.check_apart(name, &bytes)?;
        if !bytes.is_empty() {
            self.all.push(Region { name: name.to_owned(), role, bytes });
        }
        Ok(())
    }

    /// Fails if any region has some of these bytes.
    pub fn check_apart(&self, name: &str, bytes: &Range<u64>) -> Result<()> {
        match self.all.iter().find(|other| !overlap(&other.bytes, bytes).is_empty()) {
            Some(other) => {
                bail!(Misfit::Overlap {
                    one: self.describe(name, bytes),
                    other: self.describe(&other.name, &other.bytes)
                })
            }
            None => Ok(()),
        }
    }

    /// The byte after the last region.
    pub fn end(&self) -> u64 {
        self.all.iter().map(|region| region.bytes.end).max().unwrap_or(0)
    }

    /// Fails if a region runs past the end of the `whole`.
    pub fn check_within(&self, end: u64, whole: &'static str) -> Result<()> {
        match self.all.iter().find(|region| region.bytes.end > end) {
            Some(region) => Err(self.past_end(&region.name, &region.bytes, end, whole).into()),
            None => Ok(()),
        }
    }

    pub fn past_end(
        &self,
        name: &str,
        bytes: &Range<u64>,
        end: u64,
        whole: &'static str,
    ) -> Misfit {
        Misfit::PastEnd {
            what: self.describe(name, bytes),
            end: end.saturating_sub(self.padding),
            whole,
        }
    }
}
