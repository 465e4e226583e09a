//! Deleted files. Tools such as debugfs leave a freed inode its map, and its entry in the slack.
//! Linux wipes both, but the journal of ext3 and ext4 keeps older copies of their blocks for a time.
//!
//! | File | Its job |
//! |---|---|
//! | `lives` | tells apart the files that have had one inode |
//! | `map` | follows a file's map as it last was |
//! | `evidence` | looks for signs that its blocks were used since |
//! | `names` | finds what each file was called |
//! | `revive` | brings one back |

mod evidence;
mod lives;
mod map;
mod names;
mod revive;

use std::collections::BTreeSet;

use super::Ext;
use super::journal::History;
use crate::base::{Error, InodeNo, Result, Run};
use crate::fs::{Deleted, Inode, Name, Remains, Remnant, Rescue};
use evidence::Evidence;

messages! {
    enum Notice {
        NoJournal { cause: Error } => "the journal cannot be searched: {cause}";
    }
}

/// What `undelete` is keeping from being reused.
#[derive(Default)]
pub struct Spared {
    /// The files whose entries are to be left alone, in this directory.
    pub files: BTreeSet<InodeNo>,
    pub directory: Option<InodeNo>,
    /// Free inodes that are marked as used for now.
    held: BTreeSet<InodeNo>,
}

/// Finds deleted files, and brings them back.
pub struct Undeleter<'a> {
    pub(in crate::fs::ext) fs: &'a Ext,
}

impl Deleted for Ext {
    fn remains(&self, directories: &[Inode]) -> Result<Remains> {
        let mut remains = Remains::default();
        let history = match self.journaling().history() {
            Err(cause) if !cause.stops_command() => {
                remains.notices.push(Notice::NoJournal { cause }.into());
                History::default()
            }
            found => found?,
        };

        let mut lives = self.undeleter().lives(&history)?;
        let evidence = Evidence::gather(self, &history, &lives)?;
        for (number, lives) in &mut lives {
            for life in lives.iter_mut().filter(|life| life.has_ended) {
                let Some(mut file) = self.undeleter().remnant(*number, life, &history)? else {
                    continue;
                };
                evidence.weigh(life, &mut file);
                life.remnant = Some(remains.add_file(file)?);
            }
        }

        self.undeleter().find_old_names(directories, &lives, &history, &mut remains)?;
        Ok(remains)
    }

    fn reclaim(&self, run: Run) -> Result<()> {
        self.claim_blocks(run)
    }

    fn revive(&self, file: &Remnant, at: Name) -> Result<InodeNo> {
        self.undeleter().revive_file(file, at)
    }

    fn sparing(&self, rescue: &Rescue, work: &mut dyn FnMut() -> Result<()>) -> Result<()> {
        self.undeleter().while_holding(rescue, work)
    }
}
