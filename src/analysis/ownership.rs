//! Who uses which block, for `map`, `owner` and `block --fields`.

use crate::base::{BlockNo, Result, Run};
use crate::fs::{FileSystem, Inode, Scan, StepKind, content};
use crate::volume::Role;

/// Visits the blocks that one inode holds, passing over damage.
pub fn file_blocks(
    fs: &dyn FileSystem,
    inode: &Inode,
    visit: &mut dyn FnMut(Run, Role),
) -> Result<()> {
    if let Some(block) = fs.shared_block(inode) {
        visit(block.into(), Role::Attributes(inode.number));
    }
    let data = fs.contents_role(inode);
    let outcome = fs.walk_held(inode, &mut |step| {
        if let Some(run) = step.run() {
            visit(run, if let StepKind::Index(role) = step.kind { role } else { data });
        }
        Ok(())
    });
    outcome.or_else(|error| if error.stops_command() { Err(error) } else { Ok(()) })
}

/// Visits every block that something uses, passing over damage.
pub fn used_blocks(
    fs: &dyn FileSystem,
    scan: Scan,
    visit: &mut dyn FnMut(Run, Role),
) -> Result<()> {
    fs.layout()?.into_iter().for_each(|(run, role)| visit(run, role));
    fs.each_inode(scan, &mut |_, inode| {
        inode.map_or(Ok(()), |inode| file_blocks(fs, &inode, visit))
    })
}

/// How many inodes cannot be read in full, so that a survey may miss blocks of theirs.
pub fn count_damaged(fs: &dyn FileSystem) -> Result<u64> {
    let mut damaged = 0;
    fs.each_inode(Scan::Trusting, &mut |number, inode| {
        let refuse = &mut |step| content::refuse_broken(number, &step);
        match inode.and_then(|inode| fs.walk_held(&inode, refuse)) {
            Err(error) if error.stops_command() => return Err(error),
            outcome => damaged += u64::from(outcome.is_err()),
        }
        Ok(())
    })?;
    Ok(damaged)
}

/// Every role that a block has: one, unless it is shared or the file system is damaged.
pub fn roles_of(fs: &dyn FileSystem, block: BlockNo) -> Result<Vec<Role>> {
    check_block(fs, block)?;
    if let Some((_, role)) = fs.layout()?.into_iter().find(|(run, _)| run.contains(block)) {
        return Ok(vec![role]);
    }
    let mut roles = Vec::new();
    used_blocks(fs, Scan::Trusting, &mut |run, role| {
        roles.extend(run.contains(block).then_some(role))
    })?;
    if roles.is_empty() {
        roles.push(match is_marked(fs, block)? {
            true if fs.cluster_blocks() > 1 => Role::Reserved,
            true => Role::Leaked,
            false if fs.free_list_blocks().contains(&block) => Role::FreeList,
            false => Role::Free,
        });
    }
    Ok(roles)
}

/// Which block of its file a block of contents is.
pub fn position_in_file(fs: &dyn FileSystem, role: Role, block: BlockNo) -> Option<u64> {
    let (Role::Data(number) | Role::Directory(number)) = role else { return None };
    let mut position = None;
    let walked = fs.walk_held(&fs.inode(number).ok()?, &mut |step| {
        let holds = !matches!(step.kind, StepKind::Index(_))
            && step.run().is_some_and(|run| run.contains(block));
        position = position.or(holds.then(|| step.first + (block.0 - step.block.0)));
        Ok(())
    });
    walked.ok().and(position)
}

pub fn is_marked(fs: &dyn FileSystem, block: BlockNo) -> Result<bool> {
    check_block(fs, block)?;
    Ok(fs.marked_blocks(block.into())?.contains(&block.0))
}

pub fn check_block(fs: &dyn FileSystem, block: BlockNo) -> Result<()> {
    let last = fs.block_count() - 1;
    ensure!(block.0 <= last, Invalid, "there is no block {block}; the last is {last}");
    Ok(())
}
