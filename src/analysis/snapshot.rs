//! A file system's blocks, kept in memory to tell later what another program has written.

use std::collections::BTreeMap;

use rangemap::{RangeMap, RangeSet};

use super::structures;
use crate::base::{BlockNo, KIB, MIB, Result, Role, Run, is_zero, text};
use crate::fs::Inspect;
use crate::volume::{Block, Change, Volume};

/// The most that is kept. A larger disk has only its blocks in use kept, or only its structures.
pub const MOST_BYTES: u64 = 128 * MIB;
const CHUNK: u64 = 256 * KIB;

errors! {
    enum Fault {
        Limit TooLarge => "its structures take more than {}, which is the most that is watched",
            text::size(MOST_BYTES);
    }
}

pub struct Snapshot {
    /// Such as "ext2 with 1024 blocks of 1024 bytes".
    pub geometry: String,
    /// False if the files' data was too much to keep.
    pub has_data: bool,
    roles: RangeMap<u64, Role>,
    covered: RangeSet<u64>,
    /// The covered blocks, but for those that are all zeros.
    blocks: BTreeMap<BlockNo, Block>,
    zeros: Block,
}

/// What lies between two snapshots.
pub struct Written {
    change: Change,
    old_blocks: Vec<(BlockNo, Block)>,
}

impl Written {
    /// Makes this the volume's latest change.
    pub fn enter_in(&self, volume: &Volume) {
        volume.note_outside_change(self.change.clone(), &self.old_blocks);
    }
}

impl Snapshot {
    /// Reads the blocks. Those that are as in the `earlier` snapshot take no more memory.
    pub fn of(fs: &dyn Inspect, earlier: Option<&Snapshot>) -> Result<Snapshot> {
        let (volume, roles) = (fs.volume(), structures::roles(fs)?);
        let (size, end) = (volume.block_size(), volume.blocks_present().min(fs.block_count()));

        let data = roles.iter().filter(|(_, role)| matches!(role, Role::Data(_)));
        let data_blocks: u64 = data.map(|(run, _)| run.end - run.start).sum();
        let has_data = data_blocks.saturating_mul(size) <= MOST_BYTES / 2;
        let is_kept = |role: &Role| match role {
            Role::Data(_) => has_data,
            other => !matches!(other, Role::Journal | Role::Reserved),
        };
        let is_small = end * size <= MOST_BYTES;
        let mut covered: RangeSet<u64> = if is_small {
            (end > 0).then_some(0..end).into_iter().collect()
        } else {
            roles.iter().filter(|(_, role)| is_kept(role)).map(|(run, _)| run.clone()).collect()
        };
        covered.remove(end..u64::MAX);

        let mut snapshot = Snapshot {
            geometry: structures::geometry(fs),
            has_data: has_data || is_small,
            roles,
            covered: covered.clone(),
            blocks: BTreeMap::new(),
            zeros: vec![0; size as usize].into(),
        };
        let step = (CHUNK / size).max(1);
        for run in covered {
            for first in run.clone().step_by(step as usize) {
                snapshot.read(volume, Run::from(first..run.end.min(first + step)), earlier)?;
            }
        }
        Ok(snapshot)
    }

    fn read(&mut self, volume: &Volume, run: Run, earlier: Option<&Snapshot>) -> Result<()> {
        if volume.is_blank(run) {
            return Ok(());
        }
        let size = volume.block_size();
        let mut bytes = vec![0; (run.count * size) as usize];
        volume.read(run.start.start(size), &mut bytes, Role::Raw)?;

        for (block, bytes) in run.range().map(BlockNo).zip(bytes.chunks(size as usize)) {
            if !is_zero(bytes) {
                let old = earlier.and_then(|earlier| earlier.blocks.get(&block));
                let same = old.filter(|old| ***old == *bytes).cloned();
                self.blocks.insert(block, same.unwrap_or_else(|| bytes.into()));
            }
        }
        ensure!(self.blocks.len() as u64 * size <= MOST_BYTES, Fault::TooLarge);
        Ok(())
    }

    fn bytes_of(&self, block: BlockNo) -> &Block {
        self.blocks.get(&block).unwrap_or(&self.zeros)
    }

    /// The blocks that differ from those of an `old` snapshot of the same geometry, if any do.
    pub fn written_since(&self, old: &Snapshot, label: &str) -> Option<Written> {
        let wiped = old.blocks.keys().filter(|block| !self.blocks.contains_key(block));
        let mut candidates: Vec<BlockNo> = self.blocks.keys().chain(wiped).copied().collect();
        candidates.sort();

        let mut roles: Vec<(Run, Role)> = Vec::new();
        let (mut allocated, mut old_blocks) = (RangeSet::new(), Vec::new());
        for block in candidates {
            let role = self.roles.get(&block.0).copied().unwrap_or(Role::Free);
            let is_new = role.owner().is_some() && old.roles.get(&block.0) != Some(&role);
            let is_known =
                self.covered.contains(&block.0) && (is_new || old.covered.contains(&block.0));
            if !is_known || old.bytes_of(block) == self.bytes_of(block) {
                continue;
            }

            if is_new {
                allocated.insert(Run::from(block).range());
            }
            old_blocks.push((block, old.bytes_of(block).clone()));
            match roles.last_mut() {
                Some((run, same)) if *same == role && run.end() == block => run.count += 1,
                _ => roles.push((block.into(), role)),
            }
        }
        (!roles.is_empty())
            .then(|| Written { change: Change::new(label, roles, allocated), old_blocks })
    }
}
