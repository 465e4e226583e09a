//! What the latest change did: each block that it wrote, compared with the old bytes that the
//! volume keeps for `undo`.

use rangemap::RangeMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::diff::{self, Difference};
use super::ownership;
use crate::base::{BlockNo, Result, Role, Run};
use crate::fs::Inspect;
use crate::volume::Change;

/// The effects of one command.
pub struct LatestChange {
    /// The command, as it was typed.
    pub label: String,
    /// In the order of the writes.
    pub effects: Vec<Effect>,
}

/// One thing that a command did.
pub struct Effect {
    /// Where it did it; for data, the first block.
    pub block: BlockNo,
    pub role: Role,
    pub kind: EffectKind,
}

/// What became of a block.
pub enum EffectKind {
    Difference(Box<Difference>),
    /// Blocks of one file's data, which are listed and not compared.
    DataWritten(Vec<Run>),
}

/// Works out what the latest change that has not been undone did.
pub fn latest(fs: &dyn Inspect) -> Result<LatestChange> {
    let change = fs.volume().last_change()?;

    let mut effects: Vec<Effect> = Vec::new();
    // All the data of one file goes in one effect, and this says which.
    let mut effect_of_file: FxHashMap<Role, usize> = FxHashMap::default();
    for (run, role) in runs_written(&change) {
        let is_edit_in_place = run.count == 1 && !change.allocated(run.start);
        if !matches!(role, Role::Data(_)) || is_edit_in_place {
            for block in run.range().map(BlockNo) {
                examine(fs, &change, block, role, &mut effects)?;
            }
            continue;
        }

        let index = *effect_of_file.entry(role).or_insert(effects.len());
        if let Some(Effect { kind: EffectKind::DataWritten(runs), .. }) = effects.get_mut(index) {
            runs.push(run);
        } else {
            effects.push(Effect {
                block: run.start,
                role,
                kind: EffectKind::DataWritten(vec![run]),
            });
        }
    }
    Ok(LatestChange { label: change.label.clone(), effects })
}

/// What the change wrote, in order, with each block once. A block that was freed and used again
/// has the role that it ended with.
fn runs_written(change: &Change) -> Vec<(Run, Role)> {
    let writes = change.roles.iter().filter(|(run, _)| run.count > 0);
    let last_roles: RangeMap<u64, Role> =
        writes.clone().map(|(run, role)| (run.range(), *role)).collect();

    let mut seen = FxHashSet::default();
    let mut runs = Vec::new();
    for (written, _) in writes {
        for (range, role) in last_roles.overlapping(written.range()) {
            if seen.insert(range.start) {
                runs.push((Run::from(range.clone()), *role));
            }
        }
    }
    runs
}

/// Compares one block with what it held before the change, and adds its differences to `effects`.
fn examine(
    fs: &dyn Inspect,
    change: &Change,
    block: BlockNo,
    mut role: Role,
    effects: &mut Vec<Effect>,
) -> Result<()> {
    // A block that was written by its number can be decoded only once we know what it is for.
    if role == Role::Raw {
        role = ownership::role_of(fs, block).unwrap_or(Role::Raw);
    }

    // The old bytes of a block that has just got its role meant nothing, so zeros stand for them.
    let is_fresh = change.allocated(block) || role == Role::FreeList;
    let new = fs.volume().block(block, role)?;
    let old = match fs.volume().before_last_change(block)? {
        Some(old) if !is_fresh => old,
        _ => vec![0; new.len()].into(),
    };

    for difference in diff::compare_blocks(fs, block, role, &old, &new) {
        // An inode that was written and shows no difference has only had its nanoseconds changed.
        if matches!((role, &difference), (Role::InodeTable(Some(_)), Difference::Bytes(_))) {
            continue;
        }
        effects.push(Effect { block, role, kind: EffectKind::Difference(Box::new(difference)) });
    }
    Ok(())
}
