//! Opening a disk: replaying its log, and testing what the superblock leaves us to assume.

use std::rc::Rc;

use super::Xv6;
use super::addresses::{Addresses, Source};
use super::edition::Edition;
use super::faults::{Fault, Flaw, Notice};
use super::geometry::Geometry;
use super::layout::*;
use crate::base::{BlockNo, Message, Result, Role, is_zero};
use crate::fs::{OpenOptions, Opened};
use crate::volume::{Mode, Volume};

pub fn open(volume: Rc<Volume>, options: &OpenOptions) -> Result<Opened> {
    let edition = Edition::chosen(&options.settings)?;
    let given = Addresses::chosen(&options.settings)?;
    let bytes = volume.block(SUPERBLOCK, Role::Superblock)?;
    let geometry = Geometry::parse(&bytes, volume.block_size(), edition)?;

    let Geometry { blocks, bitmap, .. } = geometry;
    let present = volume.blocks_present();
    ensure!(bitmap.end().0 <= present, Fault::NoBitmap { present, bitmap });

    let mut notices: Vec<Message> = Vec::new();
    notices.extend(geometry.doubt.clone().map(Message::from));
    if present < blocks {
        notices.push(Flaw::ShortImage { present, blocks }.into());
    }

    // The log comes first, since it may hold the very inodes that the rest looks at.
    let stock = Xv6::new(volume.clone(), geometry.clone(), Addresses::Stock);
    if !options.again {
        stock.replay_log(&mut notices)?;
    }
    stock.check_inode_size()?;
    stock.check_entry_size()?;

    let (found, source) = stock.infer_addresses()?;
    let mut fs = Xv6::new(volume, geometry, given.unwrap_or(found));
    fs.source = if given.is_some() { Source::Given } else { source };
    match (given, source) {
        (None, Source::Misfit(inode)) => notices.push(Notice::NeitherFits { inode }.into()),
        (Some(given), Source::Inferred) if given != found => {
            notices.push(Notice::OtherFits { given: given.direct(), found: found.direct() }.into());
        }
        _ => {}
    }

    match fs.check_fit_to_change() {
        Err(error) if error.stops_command() => return Err(error),
        outcome => fs.obstacle = outcome.err(),
    }
    Ok(Opened { fs: Box::new(fs), notices })
}

impl Xv6 {
    /// Students add fields to the inode. The table is then longer, and the root further into it.
    fn check_inode_size(&self) -> Result<()> {
        let Geometry { block_size, inodes, inode_table, .. } = self.geometry;
        let bytes = self.volume.block(inode_table.start, Role::InodeTable(None))?;
        for size in [128, 256] {
            let (inode_zero, root) = bytes.split_at(size as usize);
            let has_room = inodes * size <= inode_table.count * block_size;
            let fits = has_room && is_zero(inode_zero) && dinode::TYPE.get(root) == DIRECTORY;
            ensure!(!fits, Fault::InodeSize { size });
        }
        Ok(())
    }

    /// They make names longer, too. The root's `..` is then further from its `.`.
    fn check_entry_size(&self) -> Result<()> {
        let root = self.read_inode(ROOT)?;
        let first = BlockNo(dinode::ADDRS.at(0).get(&root.raw));
        if !root.is_directory() || first.0 >= self.volume.blocks_present() {
            return Ok(());
        }

        let bytes = self.volume.block(first, root.role())?;
        for size in [32, 64, 128, 256] {
            let fits =
                is_zero(&bytes[ENTRY_SIZE..size]) && bytes[size..].starts_with(b"\x01\0..\0");
            ensure!(!fits, Fault::EntrySize { size });
        }
        Ok(())
    }

    pub(super) fn check_layout_is_sure(&self) -> Result<()> {
        match self.geometry.doubt.clone() {
            Some(doubt) => bail!(Fault::InDoubt { doubt }),
            None => Ok(()),
        }
    }

    pub(super) fn check_blocks_can_be_found(&self) -> Result<()> {
        let (present, blocks) = (self.volume.blocks_present(), self.geometry.blocks);
        ensure!(present >= blocks, Fault::Short { present, blocks });

        // Scratch mode risks nothing, and one damaged file should not stop an exercise.
        if let Source::Misfit(inode) = self.source {
            ensure!(self.volume.mode() != Mode::Write, Fault::UnknownAddresses { inode });
        }
        Ok(())
    }

    fn check_fit_to_change(&self) -> Result<()> {
        self.check_layout_is_sure()?;
        self.check_blocks_can_be_found()?;

        let homes = match self.committed() {
            Err(cause) if !cause.stops_command() => bail!(Fault::BadLog { cause }),
            outcome => outcome?,
        };
        // Opening it for writing would install them, and the volume's own refusal advises that.
        ensure!(homes.is_empty() || self.volume.mode() == Mode::ReadOnly, Fault::Uninstalled);
        Ok(())
    }
}
