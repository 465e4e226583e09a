//! Planting one fault of an exercise, making sure that it shows, and noting the answers about it.

use std::collections::BTreeSet;

use super::contents::Fingerprint;
use crate::analysis::allocation::Unit;
use crate::analysis::{changes, check};
use crate::base::{BlockNo, FileBlock, InodeNo, Result, Role, Run, if_sound};
use crate::fs::{FileSystem, Inode, Severity};
use crate::session::{Files, Follow, ImagePath, Session};
use crate::tools::damage::{Damage, Subject};
use crate::tools::dice::Dice;

/// One fault, and the answers about it.
pub struct Planted {
    pub damage: Damage,
    /// The numbers by which it may be named. The first is the key's.
    pub numbers: Vec<u64>,
    /// The blocks that have its wrong bytes. Any of them is right.
    pub blocks: Vec<BlockNo>,
    /// If it is a wrong size: the file's contents, and what they are if that size is taken as right.
    pub(super) resized: Option<[Fingerprint; 2]>,
    /// What `check` says of it. A later fault must leave that as it is.
    findings: BTreeSet<(Option<InodeNo>, String)>,
}

/// Does `work` as one change. If it fails or gives nothing, the disk is as it was.
pub fn attempt_on<T>(
    session: &mut Session,
    work: impl FnOnce(&Files) -> Result<Option<T>>,
) -> Result<Option<T>> {
    // As a raw edit it passes a log by, where it would leave a copy of the sound blocks.
    let done = if_sound(session.raw_edit(work))?.flatten();
    if done.is_some() {
        session.finish("")?;
    } else {
        session.roll_back();
    }
    Ok(done)
}

/// Plants a fault in the first of the victims that can have it, and takes that one off the list.
pub fn plant_in_one(
    session: &mut Session,
    damage: Damage,
    victims: &mut Vec<ImagePath>,
    earlier: &[Planted],
    dice: &mut Dice,
) -> Result<Option<Planted>> {
    for (index, path) in victims.iter().enumerate() {
        let planted = attempt_on(session, |files| {
            let victim = Subject { path: path.clone(), inode: files.resolve(path, Follow::No)? };
            let resized = contents_both_ways(&*files.fs, &victim.inode, damage)?;
            let unit = damage.plant(files, &victim, Some(dice))?;
            files.fs.forget();

            let Some(mut planted) = confirm(&*files.fs, damage, unit, earlier)? else {
                return Ok(None);
            };
            if damage == Damage::FreedBlock {
                planted.numbers.push(victim.inode.number.0);
            }
            if damage == Damage::SharedBlock {
                planted.numbers.extend(shared_block(&*files.fs, &victim)?);
            }
            Ok(Some(Planted { resized, ..planted }))
        })?;
        if let Some(mut planted) = planted {
            planted.blocks = blocks_changed(&*session.files()?.fs, damage)?;
            victims.remove(index);
            return Ok(Some(planted));
        }
    }
    Ok(None)
}

/// The numbers of the block that the victim's first pointer now leads to.
fn shared_block(fs: &dyn FileSystem, victim: &Subject) -> Result<Vec<u64>> {
    let mut numbers = Vec::new();
    fs.walk(&fs.fetch_inode(victim.inode.number)?, FileBlock(0)..FileBlock(1), &mut |step| {
        numbers.extend(step.run().into_iter().flat_map(|run| numbers_of(fs, run.start)));
        Ok(())
    })?;
    Ok(numbers)
}

/// For a fault in a file's size: its contents now, and cut or padded to the wrong size.
fn contents_both_ways(
    fs: &dyn FileSystem,
    file: &Inode,
    damage: Damage,
) -> Result<Option<[Fingerprint; 2]>> {
    let Some(size) = damage.wrong_size(fs, file) else { return Ok(None) };
    let mut cut = file.clone();
    cut.size = size.min(file.size);
    let mut resized = Fingerprint::of(fs, &cut)?;
    resized.size = size;
    Ok(Some([Fingerprint::of(fs, file)?, resized]))
}

/// Describes a fault that has just been planted, if `check` finds it and still finds the others.
fn confirm(
    fs: &dyn FileSystem,
    damage: Damage,
    unit: Unit,
    earlier: &[Planted],
) -> Result<Option<Planted>> {
    let report = check::run_in_full(fs.as_audit()?)?;
    let errors = || report.findings.iter().filter(|finding| finding.severity == Severity::Error);
    let of_kind = |damage: Damage| -> BTreeSet<_> {
        let alike = errors().filter(|finding| damage.codes().contains(&finding.code));
        alike.map(|finding| (finding.inode, finding.message.to_string())).collect()
    };

    let mut findings = of_kind(damage);
    findings.retain(|finding| earlier.iter().all(|fault| !fault.findings.contains(finding)));
    let hides_one = earlier.iter().any(|fault| !fault.findings.is_subset(&of_kind(fault.damage)));
    if findings.is_empty() || hides_one {
        return Ok(None);
    }

    // `check` may tell of two faults as one cause, and the student would then miss one.
    let shown = check::run(fs.as_audit()?)?.error_codes();
    let is_shown = |damage: Damage| damage.codes().iter().any(|code| shown.contains(code));
    if !is_shown(damage) || !earlier.iter().all(|fault| is_shown(fault.damage)) {
        return Ok(None);
    }

    let mut numbers = match unit {
        Unit::Inode(inode) => vec![inode.0],
        Unit::Block(block) => numbers_of(fs, block),
    };
    numbers.extend(findings.iter().filter_map(|(inode, _)| inode.map(|inode| inode.0)));
    Ok(Some(Planted { damage, numbers, blocks: Vec::new(), resized: None, findings }))
}

/// A block's own number, those of the others in its cluster, and its number in a FAT.
fn numbers_of(fs: &dyn FileSystem, block: BlockNo) -> Vec<u64> {
    let first = fs.rules().space.first_cluster;
    let into_cluster = block.0.saturating_sub(first.start.0) % first.count;
    let cluster = Run::new(BlockNo(block.0 - into_cluster), first.count);

    let words = fs.words();
    let index = words.fat_starts_at.and_then(|start| block.0.checked_sub(start.0));
    [block.0]
        .into_iter()
        .chain(cluster.range())
        .chain(words.cluster_of(block))
        .chain(index)
        .collect()
}

/// The blocks that the latest change altered. Counts that only kept in step with it are left out.
fn blocks_changed(fs: &dyn FileSystem, damage: Damage) -> Result<Vec<BlockNo>> {
    let mut effects = changes::latest(fs.as_inspect()?)?.effects;
    let rank = |role: Role| match role {
        Role::Directory(_) if matches!(damage, Damage::DanglingName | Damage::TwoOfAName) => 0,
        Role::Superblock | Role::Descriptors | Role::Boot => 2,
        _ => 1,
    };
    let best = effects.iter().map(|effect| rank(effect.role)).min();
    effects.retain(|effect| Some(rank(effect.role)) == best);
    Ok(effects.iter().map(|effect| effect.block).collect::<BTreeSet<_>>().into_iter().collect())
}
