//! The log, which makes a change of several blocks happen wholly or not at all.
//!
//! ```text
//! | header: n, home 0, home 1, … | copy 0 | copy 1 | … |
//! ```
//! 1. The new contents of each block are copied to the log.
//! 2. The header is written, with their number and their homes. This one write is the *commit*.
//! 3. The blocks are written at home, which is to *install* them.
//! 4. The header is written again, with n = 0.
//!
//! After a crash, a header whose n is not 0 means that steps 3 and 4 must be done again.

use super::Xv6;
use super::faults::{Fault, Notice};
use super::layout::*;
use crate::base::{BlockNo, Message, Result, Role, Run};
use crate::volume::{Block, Mode};

impl Xv6 {
    pub(super) fn log_header(&self) -> Result<Block> {
        self.volume.block(self.geometry.log.start, Role::LogHeader)
    }

    /// Where this copy is, counting from 0.
    pub(super) fn copy_place(&self, index: u64) -> BlockNo {
        self.geometry.log.start + 1 + index
    }

    pub(super) fn log_copy(&self, index: u64) -> Result<Block> {
        self.volume.block(self.copy_place(index), Role::Log)
    }

    /// Whether a transaction could have this block. The log cannot hold a copy of itself.
    pub(super) fn may_be_home(&self, block: BlockNo) -> bool {
        let end = self.geometry.blocks.min(self.volume.blocks_present());
        (SUPERBLOCK.0..end).contains(&block.0) && !self.geometry.log.contains(block)
    }

    /// The homes of the transaction that is committed, and none if there is no such.
    pub(super) fn committed(&self) -> Result<Vec<BlockNo>> {
        if self.geometry.log.count == 0 {
            return Ok(Vec::new());
        }
        let header = self.log_header()?;
        let (count, most) = (logheader::COUNT.get(&header), self.geometry.log_capacity());
        ensure!(count <= most, Fault::LongLog { count, most });

        let mut homes = Vec::new();
        for index in 0..count {
            let home = BlockNo(home_field(index).get(&header));
            let copy = self.log_copy(index)?;
            ensure!(self.may_be_home(home), Fault::BadHome { home });

            // Some students keep counts in the superblock, but the log was found by its start.
            if home == SUPERBLOCK {
                let old = self.volume.block(home, Role::Superblock)?;
                let fields = self.geometry.edition.superblock_fields();
                let is_same = fields.iter().all(|field| field.get(&old) == field.get(&copy));
                ensure!(is_same, Fault::BadHome { home });
            }
            homes.push(home);
        }
        Ok(homes)
    }

    /// Lays a committed transaction over the volume, which never touches the image.
    pub(super) fn replay_log(&self, notices: &mut Vec<Message>) -> Result<()> {
        let homes = match self.committed() {
            Err(cause) if !cause.stops_command() => {
                notices.push(Notice::NotReplayed { cause }.into());
                return Ok(());
            }
            outcome => outcome?,
        };
        for (index, home) in (0..).zip(&homes) {
            self.volume.overlay(*home, &self.log_copy(index)?)?;
        }
        if !homes.is_empty() && self.volume.mode() != Mode::Write {
            notices.push(Notice::Replayed { count: homes.len() as u64 }.into());
        }
        Ok(())
    }

    /// Empties the log after a replay, or the next boot would lay it over our changes. The replayed
    /// blocks and the header then reach the image in one batch. False if there was nothing to do.
    pub(super) fn finish_replay(&self, notices: &mut Vec<Message>) -> Result<bool> {
        let count = match self.committed() {
            Ok(homes) if !homes.is_empty() => homes.len() as u64,
            Err(error) if error.stops_command() => return Err(error),
            _ => return Ok(false),
        };
        self.volume.amend(|| self.clear_header())?;
        if self.volume.mode() == Mode::Write {
            notices.push(Notice::Installed { count }.into());
        }
        Ok(true)
    }

    pub(super) fn clear_header(&self) -> Result<()> {
        let header = self.geometry.log.start;
        self.volume.modify(header, Role::LogHeader, |bytes| logheader::COUNT.set(bytes, 0))
    }

    /// Makes one transaction of all that the running command has written, if that fits the log.
    /// The kernel would cut a larger one into several, at points that only its system calls know.
    pub(super) fn commit(&self) -> Result<Option<Message>> {
        let written = self.volume.take_unlogged();
        let count: u64 = written.iter().map(|(run, _)| run.count).sum();
        let most = self.geometry.log_capacity();
        if count == 0 || self.geometry.log.count == 0 || self.obstacle.is_some() {
            return Ok(None);
        }
        if count > most {
            return Ok(Some(Notice::TooLarge { count, most }.into()));
        }

        self.volume.unlist_writes();
        let place = self.geometry.log.start;
        let mut header = self.copy_to_log(&written)?;
        self.volume.write_next(place, Role::LogHeader, None, &header)?;

        for (run, role) in written {
            self.volume.list_write(run, role, None);
        }
        logheader::COUNT.set(&mut header, 0);
        self.volume.write_next(place, Role::LogHeader, None, &header)?;
        Ok(None)
    }

    /// Step 1. Returns the header for step 2.
    fn copy_to_log(&self, written: &[(Run, Role)]) -> Result<Vec<u8>> {
        let mut header = vec![0; self.geometry.block_size as usize];
        let mut count = 0;
        for (run, role) in written {
            for home in run.range() {
                let bytes = self.volume.block(BlockNo(home), *role)?;
                self.write_block(self.copy_place(count), Role::Log, &bytes)?;
                home_field(count).set(&mut header, home);
                count += 1;
            }
        }
        logheader::COUNT.set(&mut header, count);
        Ok(header)
    }

    fn write_block(&self, block: BlockNo, role: Role, new: &[u8]) -> Result<()> {
        self.volume.initialise(block, role, |bytes| bytes.copy_from_slice(new))
    }

    /// Does steps 3 and 4 again if a cut came after the commit, as the kernel does when it boots.
    pub(super) fn recover_after_cut(&self) -> Result<Option<Message>> {
        if self.geometry.log.count == 0 {
            return Ok(None);
        }
        let homes = match self.committed() {
            Err(cause) if !cause.stops_command() => {
                return Ok(Some(Notice::NotReplayed { cause }.into()));
            }
            outcome => outcome?,
        };
        if homes.is_empty() {
            return Ok(Some(Notice::NothingCommitted.into()));
        }

        // Recovery knows the blocks only by their numbers.
        for (index, home) in (0..).zip(&homes) {
            self.write_block(*home, Role::Raw, &self.log_copy(index)?)?;
        }
        self.clear_header()?;
        Ok(Some(Notice::Rebooted { count: homes.len() as u64 }.into()))
    }
}
