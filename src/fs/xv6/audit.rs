//! What `check` adds for xv6: the log, types, sizes, and its way of counting a directory's links.

use super::Xv6;
use super::faults::Flaw;
use super::geometry::Geometry;
use super::layout::*;
use crate::base::{FileBlock, Result, Role};
use crate::fs::{Audit, Census, Code, FileSystem, FileType, Findings, Held, Inode, Seen};

impl Xv6 {
    /// A committed transaction is no damage. But one that a raw edit has made, or gone against, has
    /// not been replayed, so the next boot will see another disk than we do.
    fn audit_log(&self, findings: &mut Findings) -> Result<()> {
        let homes = findings.damage(Code::Journal, None, self.committed())?.unwrap_or_default();
        for (index, &home) in homes.iter().enumerate() {
            let is_last_copy = !homes[index + 1..].contains(&home);
            if is_last_copy && self.log_copy(index as u64)? != self.volume.block(home, Role::Raw)? {
                findings.error(Code::Journal, Flaw::LogUninstalled { home });
                return Ok(());
            }
        }
        if !homes.is_empty() {
            findings.note(Code::Journal, Flaw::LogReplayed { count: homes.len() as u64 });
        }
        Ok(())
    }

    fn audit_size(&self, file: &Inode, held: &Held, findings: &mut Findings) -> Result<()> {
        let Inode { number, size, capacity, .. } = *file;
        if file.is_directory() && !size.is_multiple_of(ENTRY_SIZE as u64) {
            findings.inode_error(Code::Size, number, Flaw::PartEntry { size });
        }
        if size > capacity {
            findings.inode_error(Code::Size, number, Flaw::TooLarge { size, capacity });
            return Ok(());
        }
        // A bad address has been reported already, and explains the blocks that are missing.
        if held.is_broken {
            return Ok(());
        }

        let needed = size.div_ceil(self.geometry.block_size);
        let mut present = 0;
        self.walk(file, FileBlock(0)..FileBlock(needed), &mut |step| {
            if step.is_data() {
                present += step.count;
            }
            Ok(())
        })?;

        if number == ROOT && present + 1 == needed && held.end.0 == present && present > 0 {
            findings.inode_note(Code::Size, number, Flaw::RoundedRoot);
        } else if present < needed {
            findings.inode_error(Code::Size, number, Flaw::Hole { size, needed, present });
        }
        if held.end.0 > needed {
            findings.inode_note(Code::Size, number, Flaw::PastSize { size });
        }
        Ok(())
    }
}

/// Whether this is a directory that was left at one link, although it has subdirectories.
fn is_uncounted(seen: &Seen) -> bool {
    seen.kind == FileType::Directory && seen.links == Some(1) && seen.references > 1
}

impl Audit for Xv6 {
    fn free_record(&self) -> &'static str {
        "the bitmap"
    }

    fn audit_geometry(&self, findings: &mut Findings) -> Result<bool> {
        let Geometry { edition, block_size, blocks, inode_table, .. } = self.geometry;
        // A raw edit may have ruined the superblock since it was opened.
        let bytes = self.volume.block(SUPERBLOCK, Role::Superblock)?;
        let parsed = Geometry::parse(&bytes, block_size, Some(edition));
        let Some(now) = findings.damage(Code::Superblock, None, parsed)? else { return Ok(false) };

        let (nblocks, left) = (edition.place(superblock::NBLOCKS).get(&bytes), now.data.count);
        if let Some(doubt) = now.doubt {
            findings.error(Code::Superblock, doubt);
        } else if nblocks != left {
            findings.note(Code::Superblock, Flaw::DataCount { nblocks, left });
        }

        let present = self.volume.blocks_present();
        if present < blocks {
            findings.error(Code::ImageSize, Flaw::ShortImage { present, blocks });
        }
        let first_inodes = self.volume.block(inode_table.start, Role::InodeTable(None))?;
        if dinode::TYPE.get(&first_inodes) != FREE {
            findings.note(Code::BadInode, Flaw::InodeZero);
        }
        self.audit_log(findings)?;
        Ok(true)
    }

    fn audit_inode(&self, file: &Inode, held: &Held, findings: &mut Findings) -> Result<()> {
        let Inode { number, kind, size, .. } = *file;
        let stored = dinode::TYPE.get(&file.raw);
        if kind == FileType::Unknown && stored == SYMLINK {
            findings.inode_error(Code::BadInode, number, Flaw::LongLink { size });
        } else if kind == FileType::Unknown {
            findings.inode_error(Code::BadInode, number, Flaw::BadType { stored });
        } else if kind == FileType::Symlink && size == 0 {
            findings.inode_note(Code::Size, number, Flaw::EmptyLink);
        }

        if kind.has_contents() { self.audit_size(file, held, findings) } else { Ok(()) }
    }

    fn links_agree(&self, seen: &Seen) -> bool {
        seen.links == Some(seen.references) || is_uncounted(seen)
    }

    /// xv6 keeps no counts of free space, so only remarks on link counts are left.
    fn audit_bookkeeping(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        for seen in &census.inodes {
            if is_uncounted(seen) {
                let flaw = Flaw::Uncounted { links: seen.references };
                findings.inode_note(Code::LinkCount, seen.number, flaw);
            } else if seen.links == Some(0) && seen.references == 0 {
                findings.inode_note(Code::LinkCount, seen.number, Flaw::NoLinks);
            }
        }
        Ok(())
    }
}
