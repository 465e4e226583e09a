//! Whether a deleted file's blocks are still its own.

use std::cmp::Reverse;

use rangemap::{RangeMap, RangeSet};

use crate::analysis::ownership;
use crate::base::{BlockNo, Result, Run};
use crate::fs::{Deleted, Remnant, Scan};

messages! {
    enum Why {
        InUse { block: BlockNo } => "its block {block} is in use again";
        CutOff => "the image ends before its blocks do";
        Overwritten { block: BlockNo } => "a file that was deleted later had its block {block}";
        Contested { block: BlockNo } => "another deleted file has a claim to its block {block}";
    }
}

pub fn judge(fs: &dyn Deleted, files: &mut [Remnant]) -> Result<()> {
    if files.iter().all(|file| file.blocks.is_empty()) {
        return Ok(());
    }

    let used = blocks_in_use(fs)?;
    let present = fs.volume().blocks_present();
    for file in files.iter_mut() {
        for run in &file.blocks {
            if let Some(block) = first_shared(&used, *run) {
                file.survival.lose(Why::InUse { block });
            } else if run.end().0 > present {
                file.survival.lose(Why::CutOff);
            }
        }
    }
    settle_claims(fs, files)?;
    super::traces::weigh(fs, files, &used)
}

/// What the bookkeeping counts as used, and in case that is wrong, what anything points at.
fn blocks_in_use(fs: &dyn Deleted) -> Result<RangeSet<u64>> {
    let mut used = fs.marked_blocks((0..fs.block_count()).into())?;
    used.extend(fs.free_list_blocks().into_iter().map(|block| Run::from(block).range()));
    ownership::used_blocks(fs, Scan::Trusting, &mut |run, _| {
        if run.count > 0 {
            used.insert(fs.rules().space.whole_clusters(run));
        }
    })?;
    Ok(used)
}

fn first_shared(blocks: &RangeSet<u64>, run: Run) -> Option<BlockNo> {
    blocks.overlapping(run.range()).next().map(|shared| BlockNo(shared.start).max(run.start))
}

/// Of two deleted files that have had one block, neither is whole. If it is known which of them was
/// deleted first, that one has been overwritten.
fn settle_claims(fs: &dyn Deleted, files: &mut [Remnant]) -> Result<()> {
    let mut latest_first: Vec<(Option<i64>, usize)> =
        files.iter().map(|file| file.deleted_at).zip(0..).collect();
    latest_first.sort_by_key(|(time, _)| Reverse(*time));

    let mut claims: RangeMap<u64, usize> = RangeMap::new();
    let mut of_later_files = RangeSet::new();
    for together in latest_first.chunk_by(|one, other| one.0 == other.0) {
        for &(time, index) in together {
            fs.volume().environment().cancel.check()?;
            for run in files[index].blocks.clone() {
                if let Some(block) = first_shared(&of_later_files, run).filter(|_| time.is_some()) {
                    files[index].survival.lose(Why::Overwritten { block });
                }

                let clusters = fs.rules().space.whole_clusters(run);
                for (shared, &rival) in claims.overlapping(&clusters) {
                    let block = BlockNo(shared.start).max(run.start);
                    if rival != index {
                        files[index].survival.doubt(Why::Contested { block });
                        files[rival].survival.doubt(Why::Contested { block });
                    }
                }
                claims.insert(clusters, index);
            }
        }
        let runs = together.iter().flat_map(|(_, index)| &files[*index].blocks);
        of_later_files.extend(runs.map(|run| run.range()));
    }
    Ok(())
}
