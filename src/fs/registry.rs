//! The formats that fsdive knows. A new one is a folder and a line in [`FORMATS`].

use std::rc::Rc;

use super::{FileSystem, ecs150, ext, ifile, v6};
use crate::base::{Result, text};
use crate::volume::Volume;

/// In the order of detection: those with a signature first.
pub const FORMATS: [&Format; 4] = [&ecs150::FORMAT, &ext::FORMAT, &v6::FORMAT, &ifile::FORMAT];

/// The format that `--superblock` is for.
pub const WITH_BACKUPS: &Format = &ext::FORMAT;

pub struct Format {
    /// As `-t` and `mkfs` take it.
    pub name: &'static str,
    /// Its varieties, which `-t` takes too but `mkfs` cannot make.
    pub varieties: &'static [&'static str],
    pub recognise: fn(&dyn crate::disk::Device) -> Result<bool>,
    /// The name of the variety that was recognised.
    pub describe: fn(&dyn crate::disk::Device) -> &'static str,
    pub block_size: fn(&dyn crate::disk::Device, &OpenOptions) -> Result<u64>,
    pub open: fn(Rc<Volume>, &OpenOptions) -> Result<Opened>,
    pub plan: fn(&MakeOptions) -> Result<Plan>,
    /// Formats a volume that is all zeros.
    pub make: fn(Rc<Volume>, &Plan, &MakeOptions) -> Result<()>,
}

pub struct Opened {
    pub fs: Box<dyn FileSystem>,
    /// What the user should hear about it.
    pub notices: Vec<crate::base::Message>,
}

#[derive(Clone, Copy, Default)]
pub struct OpenOptions {
    /// The block that holds a backup of the superblock.
    pub superblock: Option<u64>,
    pub bitmap_blocks: Option<u64>,
    /// The volume was open before, so a journal has already been replayed.
    pub again: bool,
}

#[derive(Clone, Copy, Default)]
pub struct MakeOptions {
    /// Bytes available.
    pub size: Option<u64>,
    pub block_size: Option<u64>,
    pub blocks: Option<u64>,
    pub inodes: Option<u64>,
    pub inode_size: Option<u64>,
    pub bitmap_blocks: Option<u64>,
}

pub struct Plan {
    pub block_size: u64,
    pub blocks: u64,
    /// The format's own tools expect the image to end where the file system does.
    pub exact: bool,
}

impl MakeOptions {
    /// Refuses any option that asks for something other than what the format must have.
    pub(super) fn require(format: &str, fixed: &[(&str, Option<u64>, u64)]) -> Result<()> {
        for (option, given, value) in fixed {
            ensure!(
                given.is_none_or(|given| given == *value),
                Limit,
                "{option} is always {value} on {format}"
            );
        }
        Ok(())
    }

    pub(super) fn no_bitmap_layout(&self) -> Result<()> {
        ensure!(self.bitmap_blocks.is_none(), Invalid, "--bitmap-blocks is for ifile only");
        Ok(())
    }

    /// `--blocks`, or as many as SIZE has room for.
    pub(super) fn total_blocks(&self, block_size: u64) -> Result<u64> {
        let blocks = self.blocks.or(self.size.map(|size| size / block_size));
        blocks.ok_or_else(|| error!(Invalid, "give a SIZE, such as 16M, or --blocks"))
    }
}

pub fn by_name(name: &[u8]) -> Result<&'static Format> {
    let is = |known: &&str| known.as_bytes().eq_ignore_ascii_case(name);
    let found =
        FORMATS.into_iter().find(|format| is(&format.name) || format.varieties.iter().any(is));
    found.ok_or_else(|| {
        let known = FORMATS.map(|format| format.name).join(", ");
        error!(Invalid, "{} is not a file-system type; they are {known}", text::quoted(name))
    })
}

/// Advice on opening a file system whose own signature is gone, if what is left of one is here.
pub fn rescue_advice(window: &dyn crate::disk::Device) -> Option<String> {
    ext::backup_advice(window)
}
