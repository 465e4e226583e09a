//! Work that may take long on a large disk. It is done between keys, and a key may interrupt it,
//! so nothing on the screen waits for it.

use rangemap::RangeSet;

use super::objections::Objections;
use super::place::Place;
use super::{Browser, Source};
use crate::analysis::map::DiskMap;
use crate::base::{InodeNo, Result, Run};
use crate::fs::{WHOLE_FILE, holdings};

/// Enough for the strip of the widest terminal.
pub(super) const SURVEY_CELLS: u64 = 8192;

/// The file that the page is part of.
pub struct SelectedFile {
    pub inode: InodeNo,
    pub blocks: RangeSet<u64>,
    pub path: Option<Vec<u8>>,
    has_sought_path: bool,
}

/// The slow jobs, in the order in which they are done.
#[derive(Clone, Copy)]
pub enum Chore {
    FindBlocks,
    FindPath,
    Survey,
    Check,
}

impl Browser {
    /// The next chore to do, or `None` if all are done.
    pub fn next_chore(&self) -> Option<Chore> {
        self.source.fs().ok()?;
        if self.file.as_ref().map(|file| file.inode) != self.page.owner {
            Some(Chore::FindBlocks)
        } else if self.file.as_ref().is_some_and(|file| !file.has_sought_path) {
            Some(Chore::FindPath)
        } else if self.map.is_none() {
            Some(Chore::Survey)
        } else if self.objections.is_none() {
            Some(Chore::Check)
        } else {
            None
        }
    }

    /// Does a chore. Fails only if it is interrupted, and the chore then stays pending.
    pub fn do_chore(&mut self, chore: Chore) -> Result<()> {
        let outcome = self.try_chore(chore);
        if outcome.is_err() {
            self.source.fs()?.forget();
        }
        outcome
    }

    fn try_chore(&mut self, chore: Chore) -> Result<()> {
        let source = &self.source;
        let cancel = source.fs()?.volume().environment().cancel.clone();

        // What was found during an interruption may be only a part, so it is not kept.
        match chore {
            Chore::FindBlocks => {
                let mut file = self.page.owner.map(|inode| blocks_of(source, inode));
                cancel.check()?;
                if let Some(file) = &mut file
                    && self.tree.selected().inode() == Some(file.inode)
                {
                    (file.path, file.has_sought_path) = (self.tree.path(), true);
                }
                self.file = file;
            }
            Chore::FindPath => {
                let Some(file) = &mut self.file else { return Ok(()) };
                let path = source.files()?.path_to(file.inode);
                cancel.check()?;
                (file.path, file.has_sought_path) = (path, true);
            }
            Chore::Survey => {
                let map = survey(source, self.survey_cells);
                cancel.check()?;
                self.map = Some(map);
            }
            Chore::Check => {
                let found = Objections::find(source).unwrap_or_else(Objections::failed);
                cancel.check()?;
                self.objections = Some(found);
                if self.page.place == Place::Findings {
                    self.read_page();
                }
            }
        }
        Ok(())
    }
}

/// Collects a file's blocks. Damage is ignored here, since the file's page reports it.
fn blocks_of(source: &Source, inode: InodeNo) -> SelectedFile {
    let mut blocks = RangeSet::new();
    if let Ok(fs) = source.fs()
        && let Ok(found) = fs.fetch_inode(inode)
        && found.in_use
    {
        let mut add = |run: Run| {
            if !run.range().is_empty() {
                blocks.insert(run.range());
            }
        };
        let _ = holdings::file_blocks(fs, &found, &mut |run, _| add(run));
        // A FAT root may lie in a fixed area, which `file_blocks` leaves out.
        if inode == fs.root() {
            let _ = fs.walk(&found, WHOLE_FILE, &mut |step| {
                step.run().map(&mut add);
                Ok(())
            });
        }
    }
    SelectedFile { inode, blocks, path: None, has_sought_path: false }
}

fn survey(source: &Source, cells: u64) -> Result<DiskMap> {
    let fs = source.fs()?;
    let all = Run::from(0..fs.block_count());
    let mut map = DiskMap::new(all, fs.volume().block_size(), cells);
    map.survey(fs)?;
    Ok(map)
}
