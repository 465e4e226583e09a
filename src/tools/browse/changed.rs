//! Which bytes the latest change altered. The volume keeps the old ones for `undo`.

use std::rc::Rc;

use rangemap::RangeMap;
use rustc_hash::FxHashSet;

use crate::base::{BlockNo, InodeNo, Notes, Result, Role, is_zero};
use crate::fs::Inspect;
use crate::volume::Change;

/// The latest change that has not been undone, if there is one.
#[derive(Default)]
pub struct Changed {
    change: Option<Rc<Change>>,
    /// The blocks that the change wrote, each with its role after the change.
    pub written: RangeMap<u64, Role>,
    /// The files that own the written blocks.
    owners: FxHashSet<InodeNo>,
}

impl Changed {
    pub(super) fn of(fs: &dyn Inspect) -> Changed {
        let Ok(change) = fs.volume().last_change() else { return Changed::default() };
        let writes = change.roles.iter().filter(|(run, _)| run.count > 0);
        Changed {
            written: writes.clone().map(|(run, role)| (run.range(), *role)).collect(),
            owners: writes.filter_map(|(_, role)| role.owner()).collect(),
            change: Some(change),
        }
    }

    /// The command that made the change, as it was typed.
    pub fn label(&self) -> Option<&str> {
        Some(&self.change.as_ref()?.label)
    }

    /// Returns a mask for each byte of a block: the bits that the change flipped. `now` is the
    /// block's present contents.
    pub(super) fn bytes(&self, fs: &dyn Inspect, block: BlockNo, now: &[u8]) -> Vec<u8> {
        let Some(change) = self.change.as_ref().filter(|_| self.written.contains_key(&block.0))
        else {
            return vec![0; now.len()];
        };

        // As in `changes`, zeros stand for the old bytes of a block that was free.
        match fs.volume().before_last_change(block) {
            Ok(Some(old)) if !change.allocated(block) => {
                old.iter().zip(now).map(|(old, new)| old ^ new).collect()
            }
            _ => now.to_vec(),
        }
    }

    /// Whether the change wrote to a file's blocks, or altered its inode.
    pub fn touches(&self, fs: &dyn Inspect, number: InodeNo) -> bool {
        self.change.is_some()
            && (self.owners.contains(&number) || self.alters_inode(fs, number).unwrap_or(false))
    }

    fn alters_inode(&self, fs: &dyn Inspect, number: InodeNo) -> Result<bool> {
        let place = fs.inode_place(number, &mut Notes::silent())?;
        if !self.written.contains_key(&place.block.0) {
            return Ok(false);
        }
        let now = fs.volume().block(place.block, fs.inode_role(number))?;
        let changed = self.bytes(fs, place.block, &now);
        Ok(changed.get(place.range()).is_some_and(|bytes| !is_zero(bytes)))
    }
}
