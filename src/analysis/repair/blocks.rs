//! The stages that are about blocks: who shares them, which maps are broken, and which are free.

use rangemap::RangeSet;
use rustc_hash::FxHashMap;

use super::Mended;
use super::rounds::{Round, Stage};
use crate::analysis::check::BlockFault;
use crate::base::text::counted;
use crate::base::{InodeNo, Result};
use crate::fs::{Code, Contested, Finding, Fix, LostBlocks, Scan};

messages! {
    enum Done {
        Copied { files: u64 }
            => "gave {} a copy, so that each keeps the bytes that it showed; they can be right \
                for only one", counted(*files, "file");
        CopiedAndCut
            => "gave it copies, and left out the parts of its map that lead nowhere; it reads as \
                zeros there";
        NoRoomToCopy => "took the shared blocks from this file, since there is no room to copy them";
        MarkedUsed => "marked it as used";
        Freed => "freed it, since every file could be read and none has it";
        FreedBlank => "freed it, since it holds only zeros";
        FreedForRoom
            => "freed it, since there is no room or inode for a file to keep it in; it may hold \
                a damaged file's bytes, which `hex` shows until they are overwritten";
        Recounted => "set it from what the files and directories really use";
    }
}

impl Round<'_> {
    /// Makes sure that a fix which needs a new block does not take one that is in use.
    pub(super) fn protect_blocks_in_use(&mut self) -> Result<()> {
        let is_doubtful = |finding: &Finding| {
            Stage::of(finding.code) == Stage::Bookkeeping && finding.code != Code::LeakedBlock
        };
        let needs_strays = self.progress.is_short_of_room
            && self.fs.lost_blocks() != LostBlocks::Adopted
            && !self.report.census.unknown.has_owners;
        if needs_strays {
            for finding in self.errors().filter(|finding| finding.code == Code::LeakedBlock) {
                self.progress.record(finding, Some(Fix::new(Done::FreedForRoom)));
            }
        }
        if needs_strays || self.errors().any(is_doubtful) {
            let mut used = if needs_strays { RangeSet::new() } else { self.marked()? };
            used.extend(self.report.census.used.iter().cloned());
            self.mender.mend_bookkeeping(&self.report.census, &used)?;
            self.record_bookkeeping();
        }
        Ok(())
    }

    /// The blocks that the record of free space calls used. If it cannot be read, there are none.
    fn marked(&self) -> Result<RangeSet<u64>> {
        match self.fs.marked_blocks((0..self.fs.block_count()).into()) {
            Err(error) if !error.stops_command() => Ok(RangeSet::new()),
            outcome => outcome,
        }
    }

    fn record_bookkeeping(&mut self) {
        for finding in self.errors().filter(|finding| Stage::of(finding.code) == Stage::Bookkeeping)
        {
            let done = match finding.code {
                Code::BlockMarkedFree | Code::InodeMarkedFree => Done::MarkedUsed,
                Code::LeakedBlock | Code::Fat => continue,
                _ => Done::Recounted,
            };
            self.progress.record(finding, Some(Fix::new(done)));
        }
    }

    /// The file system's own structures keep their blocks, and then the file with the lowest number.
    pub(super) fn copy_shared(&mut self, errors: &[&Finding]) -> Result<bool> {
        let mut contested = Contested::default();
        for finding in errors {
            if let Some(BlockFault::UsedTwice { run, .. }) = finding.message.get() {
                contested.blocks.insert(run.range());
            }
        }
        contested.kept.extend(
            self.fs.layout()?.iter().map(|(run, _)| run.range()).filter(|run| !run.is_empty()),
        );

        // A file whose map has nothing else wrong with it has the better claim, as a directory has.
        let is_suspect: RangeSet<u64> = self
            .errors()
            .filter(|finding| {
                Stage::of(finding.code) == Stage::Maps || finding.code == Code::DotDot
            })
            .filter_map(|finding| finding.inode.map(|inode| inode.0))
            .map(|number| number..number + 1)
            .collect();
        let mut files = Vec::new();
        self.fs.each_inode(Scan::Everything, &mut |number, inode| {
            if let Ok(inode) = inode {
                files.push((
                    !inode.reserved,
                    is_suspect.contains(&number.0),
                    !inode.is_directory(),
                    number,
                ));
            }
            Ok(())
        })?;
        files.sort_unstable();

        let mut copies = 0;
        // With no sign that a pointer has gone astray, neither file is given up for the other.
        let has_strays = self.progress.is_short_of_room && self.progress.has_met(Code::LeakedBlock);
        for (_, is_suspect, _, number) in files {
            contested.may_go_without = has_strays || is_suspect && self.progress.is_short_of_room;
            copies +=
                u64::from(self.mender.copy_shared(&self.fs.fetch_inode(number)?, &mut contested)?);
        }
        let files = copies.saturating_sub(contested.gone_without.len() as u64);
        for finding in errors.iter().filter(|_| files > 0) {
            self.progress.record(finding, Some(Fix::new(Done::Copied { files })));
        }
        let cut = contested.cut.into_iter().map(|file| (file, Done::CopiedAndCut));
        for (file, done) in
            cut.chain(contested.gone_without.into_iter().map(|file| (file, Done::NoRoomToCopy)))
        {
            let own = self.errors().find(|finding| finding.inode == Some(file));
            let Some(finding) = own.or(errors.first().copied()) else { continue };
            let finding = Finding { inode: Some(file), ..finding.clone() };
            self.progress.record(&finding, Some(Fix::altering(file, done)));
        }
        // A pointer that led to another's block has lost its own, which may still be marked.
        self.progress.has_doubted |= copies > 0;
        Ok(copies > 0)
    }

    pub(super) fn cut_maps(&mut self, errors: &[&Finding]) -> Result<bool> {
        let mut fixes: FxHashMap<InodeNo, Fix> = FxHashMap::default();
        for finding in errors.iter().filter(|finding| finding.code == Code::BadPointer) {
            let Some(number) = finding.inode else { continue };
            let fix = match fixes.get(&number) {
                Some(fix) => fix.clone(),
                None => self.mender.cut_broken(&self.fs.fetch_inode(number)?)?,
            };
            fixes.insert(number, fix.clone());
            self.progress.record(finding, Some(fix));
            self.progress.has_doubted = true;
        }
        Ok(!fixes.is_empty())
    }

    pub(super) fn mend_bookkeeping(&mut self, errors: &[&Finding]) -> Result<bool> {
        let census = &self.report.census;
        if errors.is_empty() {
            return Ok(false);
        }

        let may_free = self.fs.lost_blocks() != LostBlocks::Adopted;
        let keeps_strays = self.progress.has_doubted && may_free && !self.progress.is_short_of_room;
        let mut used = census.used.clone();
        let mut strays = Vec::new();
        for finding in errors {
            match finding.message.get() {
                Some(BlockFault::Leaked { run, .. }) if keeps_strays && !self.is_blank(*run)? => {
                    used.insert(run.range());
                    strays.push((finding, *run));
                }
                _ => {}
            }
        }
        // While an inode cannot be read, nothing says which blocks are its own.
        if census.unknown.has_owners {
            used.extend(self.marked()?);
        }

        let adoptions = self.mender.mend_bookkeeping(census, &used)?;
        self.record_bookkeeping();
        // Keeping a block takes a new file, and so must wait until the directories are sound.
        if self.errors().all(|finding| Stage::of(finding.code) != Stage::Names) {
            for (finding, run) in &strays {
                let fix = self.keep_stray_blocks(*run)?;
                self.progress.record(finding, Some(fix));
            }
        }

        let mut adoptions = adoptions.into_iter();
        for finding in errors {
            let Some(BlockFault::Leaked { run, .. }) = finding.message.get() else { continue };
            if !used.overlaps(&run.range()) {
                let freed = if may_free && !self.progress.has_doubted {
                    Done::Freed
                } else if may_free && self.progress.is_short_of_room {
                    Done::FreedForRoom
                } else {
                    Done::FreedBlank
                };
                let is_free = !self.fs.marked_blocks(*run)?.overlaps(&run.range());
                let fix = if is_free { Some(Fix::new(freed)) } else { adoptions.next() };
                self.progress.record(finding, fix);
            }
        }
        // One run of lost blocks may have held several files.
        if let Some(last) = errors.iter().rfind(|finding| finding.code == Code::LeakedBlock) {
            let more = adoptions.map(|fix| Mended { finding: (*last).clone(), fix: Some(fix) });
            self.progress.found.extend(more);
        }
        Ok(true)
    }
}
