//! Mending a symbolic link. Its target is looked for where it may be stored, whatever its size says.

use super::fixes::Done;
use super::inodes::retype;
use crate::base::text::until_nul;
use crate::base::{BlockNo, Error, FileBlock, Result, Run};
use crate::fs::ext::records::extent::Extent;
use crate::fs::ext::records::{attribute, inode};
use crate::fs::ext::repair::Mender;
use crate::fs::{FileSystem, FileType, Fix, Inode, Inspect, Scan, content};

impl Mender {
    /// Whether `i_block` holds text of just the file's size.
    pub(super) fn is_short_target(&self, file: &Inode) -> bool {
        let text = until_nul(inode::BLOCK.bytes(&file.raw));
        (1..inode::BLOCK.width()).contains(&text.len())
            && text.len() as u64 == file.size
            && !text.iter().any(u8::is_ascii_control)
    }

    pub(super) fn mend_link(&self, link: &Inode) -> Result<Option<Fix>> {
        if link.kind != FileType::Symlink {
            return Ok(None);
        }
        let number = link.number;
        let is_inline = inode::has_flag(link, inode::INLINE) && self.has_inline_value(link);
        let map = self.map_of_link(link)?.filter(|_| !is_inline && !self.is_short_target(link));
        let old = content::read_link(&self.fs, link).ok();

        let target = match map {
            Some(mapping) => self.mend_long_link(link, mapping)?,
            None => self.mend_link_in_inode(link, is_inline)?,
        };
        self.recount_blocks(number)?;

        let altered = (target.is_none() || target != old).then_some(number);
        let done = target.map_or(Done::NoTarget, |target| Done::Target { target });
        Ok(Some(Fix { altered, ..Fix::new(done) }))
    }

    /// The flag for the kind of map that a link has, if it has one. A root of extents may have lost
    /// its magic number, and still lead to the target.
    fn map_of_link(&self, link: &Inode) -> Result<Option<u64>> {
        if inode::has_flag(link, inode::EXTENTS) {
            let survey = self.survey_map(&self.seen_as(link, FileType::File, inode::EXTENTS))?;
            if !survey.extents.is_empty() {
                return Ok(Some(inode::EXTENTS));
            }
        }
        Ok(self.seeming_map(link))
    }

    /// Mends a link whose target is in a block. Returns the target, or `None` if the link has
    /// become a regular file.
    fn mend_long_link(&self, link: &Inode, mapping: u64) -> Result<Option<Vec<u8>>> {
        let number = link.number;
        let survey = self.survey_map(&self.seen_as(link, FileType::File, mapping))?;
        let first = survey.extents.first().filter(|first| first.first == FileBlock(0));
        let mut target = Vec::new();
        if let Some(first) = first {
            target = until_nul(&self.fs.volume.block(first.run.start, link.role())?).to_vec();
        }

        // A "link" with several blocks, and a size to match, was a regular file all along.
        let block_size = self.fs.geometry.block_size;
        let is_file = link.encrypted || link.size > block_size && survey.end().0 > 1;
        let is_target = (1..block_size).contains(&(target.len() as u64));
        let Some(first) = first.filter(|_| is_target && !is_file) else {
            self.fs.edit_inode(number, |record| retype(record, FileType::File, mapping))?;
            return Ok(None);
        };

        if target.len() < inode::BLOCK.width() {
            self.store_short_target(link, &target)?;
            return Ok(Some(target));
        }
        self.fs.edit_inode(number, |record| {
            retype(record, FileType::Symlink, mapping);
            inode::set_size(record, target.len() as u64);
        })?;
        let only = Extent { run: Run::from(first.run.start), is_unwritten: false, ..*first };
        self.store_map(&self.fs.fetch_inode(number)?, &[only], Vec::new())?;
        Ok(Some(target))
    }

    fn mend_link_in_inode(&self, link: &Inode, is_inline: bool) -> Result<Option<Vec<u8>>> {
        let number = link.number;
        let mut stored = inode::BLOCK.bytes(&link.raw).to_vec();
        if is_inline {
            self.fs.with_record(number, |record, _| {
                stored.extend(&record[attribute::inline_value(number, record)?]);
                Ok(())
            })?;
        }

        // Text that fills `i_block` has lost its NUL, and then the size says where that was.
        let mut target = until_nul(&stored);
        if !is_inline && target.len() == stored.len() && link.size < target.len() as u64 {
            target = &target[..link.size as usize];
        }
        let is_text = !target.iter().any(u8::is_ascii_control) && str::from_utf8(target).is_ok();
        let is_credible = !link.encrypted && (is_text || target.len() as u64 == link.size);
        if is_credible && (1..inode::BLOCK.width()).contains(&target.len()) {
            self.store_short_target(link, target)?;
        } else if is_credible && is_inline && !target.is_empty() {
            self.fs.store_inline(number, target)?;
        } else {
            let length = stored.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
            self.fs.edit_inode(number, |record| retype(record, FileType::File, 0))?;
            match self.move_to_block(link, &stored[..length]) {
                // These few bytes are no target, and are not worth a failed repair on a full disk.
                Err(Error::Full(_)) => self.move_to_block(link, &[])?,
                outcome => outcome?,
            }
            return Ok(None);
        }
        Ok(Some(target.to_vec()))
    }

    /// Moves out of their inodes the targets of inline links that use this attribute block. e2fsck
    /// does not count such a link among the block's users, and Linux does.
    pub(super) fn move_out_inline_links(&self, block: BlockNo) -> Result<()> {
        let mut links = Vec::new();
        self.fs.each_inode(Scan::Everything, &mut |_, file| {
            links.extend(file.ok().filter(|file| {
                file.kind == FileType::Symlink
                    && inode::has_flag(file, inode::INLINE)
                    && self.fs.shared_block(file) == Some(block)
            }));
            Ok(())
        })?;
        for link in links {
            if let Ok(target) = content::read_link(&self.fs, &link) {
                self.move_to_block(&link, &target)?;
            }
        }
        Ok(())
    }

    fn store_short_target(&self, link: &Inode, target: &[u8]) -> Result<()> {
        let was_inline = self.has_inline_value(link);
        self.fs.edit_inode(link.number, |record| {
            retype(record, FileType::Symlink, 0);
            inode::BLOCK.set_bytes(record, target);
            inode::set_size(record, target.len() as u64);
            if was_inline {
                attribute::set_inline_value(link.number, record, None)?;
            }
            Ok(())
        })?
    }
}
