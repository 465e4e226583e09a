//! Where the flaws of the bookkeeping lie, for `browse` to mark.

use super::Auditor;
use super::flaws::Flaw;
use crate::base::record::Field;
use crate::base::{InodeNo, Message, Role};
use crate::fs::ext::records::{descriptor, superblock};
use crate::fs::{Blamed, Inspect};

impl Auditor<'_> {
    pub(in crate::fs::ext) fn place_of_flaw(&self, message: &Message) -> Option<Blamed> {
        let first_block = |wanted| {
            let layout = self.fs.layout().ok()?;
            layout.iter().find(|(_, role)| *role == wanted).map(|(run, _)| run.start)
        };

        let (block, bytes, inodes) = match message.get()? {
            Flaw::BitmapChecksum { bitmap } | Flaw::Padding { bitmap, .. } => {
                (first_block(*bitmap)?, 0..0, 0..0)
            }
            Flaw::LeakedInodes { inodes } => {
                let first = InodeNo(inodes.start.0);
                let (group, _) = self.fs.geometry.group_of_inode(first).ok()?;
                (first_block(Role::InodeBitmap(Some(group)))?, 0..0, inodes.range())
            }
            Flaw::GroupCount { group, what, .. } => {
                let (block, place) = self.fs.geometry.descriptor_place(*group);
                let field = counter(descriptor::FIELDS, what)?;
                (block, place.start + field.offset..place.start + field.end(), 0..0)
            }
            Flaw::Total { what, .. } => {
                let block = self.fs.geometry.superblock_block(0);
                let start = self.fs.geometry.superblock_bytes(block).start;
                let field = counter(superblock::FIELDS, what)?;
                (block, start + field.offset..start + field.end(), 0..0)
            }
            _ => return None,
        };
        Some(Blamed { block, bytes, inodes })
    }
}

/// The field that counts the free blocks, the free inodes or the directories.
fn counter(fields: &'static [Field], what: &str) -> Option<&'static Field> {
    let name = match what.trim_start_matches("free ") {
        "inodes" => "free_inodes_count",
        "directories" => "used_dirs_count",
        _ => "free_blocks_count",
    };
    fields.iter().find(|field| field.short_name() == name)
}
