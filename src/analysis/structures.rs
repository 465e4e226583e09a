//! Two file systems of one geometry, compared block by block. The result is what `changes` would
//! show if one command had turned the old into the new, so a block that is free in the new one is
//! not looked at: the bitmap and the pointers already tell that it was freed.

use rangemap::RangeMap;

use super::changes::{Effect, EffectKind};
use super::{diff, ownership};
use crate::base::{About, Attempt, BlockNo, KIB, Result, Role, Run, Sink};
use crate::fs::{Inspect, Scan};

/// How much of each disk is read at a time.
const CHUNK: u64 = 256 * KIB;
/// One effect lists no more runs of data than this.
const MOST_RUNS: usize = 1024;

errors! {
    enum Fault {
        Invalid OtherGeometry { new: String, old: String }
            => "the two must have one geometry, but this is {new} and the other is {old}";
        Invalid OtherLayout
            => "the two must have one geometry, but their tables are in different blocks";
    }
}

/// A file system, and its image's name.
#[derive(Clone, Copy)]
pub struct Version<'a> {
    pub fs: &'a dyn Inspect,
    pub name: &'a str,
}

/// Sends each way in which `new` differs from `old`, in the order of the blocks.
pub fn compare(old: Version, new: Version, sink: &mut dyn Sink<Effect>) -> Result<()> {
    let (old_shape, new_shape) = (geometry(old.fs), geometry(new.fs));
    ensure!(old_shape == new_shape, Fault::OtherGeometry { new: new_shape, old: old_shape });
    ensure!(old.fs.layout().about(old.name)? == new.fs.layout()?, Fault::OtherLayout);

    let pair = Pair { old, new, old_roles: roles(old.fs).about(old.name)? };
    for (blocks, role) in roles(new.fs)?.iter() {
        let outcome = pair.compare_run(blocks.clone().into(), *role, sink);
        sink.attempt(outcome)?;
    }
    ownership::note_damaged_inodes(new.fs, sink)
}

pub(super) fn geometry(fs: &dyn Inspect) -> String {
    format!("{} with {} blocks of {} bytes", fs.name(), fs.block_count(), fs.volume().block_size())
}

/// What each block in use is for. No file can take a block from the file system's own tables.
pub(super) fn roles(fs: &dyn Inspect) -> Result<RangeMap<u64, Role>> {
    let mut roles = RangeMap::new();
    let mut add = |run: Run, role| {
        if run.count > 0 {
            roles.insert(run.range(), role);
        }
    };

    for block in fs.free_list_blocks() {
        add(block.into(), Role::FreeList);
    }
    ownership::used_blocks(fs, Scan::Trusting, &mut add)?;
    for (run, role) in fs.layout()? {
        add(run, role);
    }
    Ok(roles)
}

struct Pair<'a> {
    old: Version<'a>,
    new: Version<'a>,
    old_roles: RangeMap<u64, Role>,
}

impl Pair<'_> {
    /// Compares blocks that have one role in the new version.
    fn compare_run(&self, run: Run, role: Role, sink: &mut dyn Sink<Effect>) -> Result<()> {
        let (old_volume, new_volume) = (self.old.fs.volume(), self.new.fs.volume());
        let size = new_volume.block_size();
        let (mut old, mut new) = (Vec::new(), Vec::new());
        let mut data: Vec<Run> = Vec::new();

        let blocks_in_chunk = (CHUNK / size).max(1);
        for first in run.range().step_by(blocks_in_chunk as usize) {
            new_volume.environment().cancel.check()?;
            let chunk = Run::from(first..run.end().0.min(first + blocks_in_chunk));
            if old_volume.is_blank(chunk) && new_volume.is_blank(chunk) {
                continue;
            }

            old.resize((chunk.count * size) as usize, 0);
            new.resize(old.len(), 0);
            old_volume.read(chunk.start.start(size), &mut old, role).about(self.old.name)?;
            new_volume.read(chunk.start.start(size), &mut new, role).about(self.new.name)?;

            let versions = old.chunks(size as usize).zip(new.chunks(size as usize));
            for (block, (old, new)) in chunk.range().map(BlockNo).zip(versions) {
                if old == new {
                    continue;
                }
                if matches!(role, Role::Data(_)) {
                    add_block(&mut data, block);
                } else {
                    self.compare_records(block, role, old, new, sink)?;
                }
            }
            if data.len() >= MOST_RUNS {
                send_data(&mut data, role, sink)?;
            }
        }
        send_data(&mut data, role, sink)
    }

    fn compare_records(
        &self,
        block: BlockNo,
        role: Role,
        old: &[u8],
        new: &[u8],
        sink: &mut dyn Sink<Effect>,
    ) -> Result<()> {
        // The old bytes mean nothing if the block was for something else, so zeros stand for them.
        let zeros = vec![0; new.len()];
        let had_role = self.old_roles.get(&block.0).is_some_and(|had| had.name() == role.name());
        let old = if had_role { old } else { &zeros };

        for difference in diff::compare_blocks(self.new.fs, block, role, old, new) {
            sink.send(Effect { block, role, kind: EffectKind::Difference(Box::new(difference)) })?;
        }
        Ok(())
    }
}

fn add_block(runs: &mut Vec<Run>, block: BlockNo) {
    match runs.last_mut() {
        Some(last) if last.end() == block => last.count += 1,
        _ => runs.push(block.into()),
    }
}

/// Sends the blocks of a file's data that differ, if any do, and empties the list.
fn send_data(runs: &mut Vec<Run>, role: Role, sink: &mut dyn Sink<Effect>) -> Result<()> {
    let Some(block) = runs.first().map(|run| run.start) else { return Ok(()) };
    sink.send(Effect { block, role, kind: EffectKind::DataWritten(std::mem::take(runs)) })
}
