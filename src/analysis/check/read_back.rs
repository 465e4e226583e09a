//! Reading back the blocks that one command has written, as any later command would read them.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use super::blocks;
use crate::base::{Error, InodeNo, Result, Role};
use crate::fs::{Audit, Code, Findings, Severity};

/// What the reader objects to in the structures that blocks with these roles belong to.
pub fn objections(fs: &dyn Audit, roles: &[Role]) -> Result<BTreeSet<String>> {
    let mut findings = Findings::default();
    let (mut inodes, mut directories) = (BTreeSet::new(), BTreeSet::new());
    let mut bitmaps = FxHashSet::default();
    let mut has_bookkeeping = false;
    for role in roles {
        match *role {
            Role::Directory(number) => _ = directories.insert(number),
            Role::InodeTable(number) => inodes.extend(number),
            Role::BlockBitmap(_) | Role::InodeBitmap(_) => _ = bitmaps.insert(*role),
            Role::Descriptors | Role::Fat | Role::FreeList => has_bookkeeping = true,
            _ => {}
        }
        inodes.extend(role.owner());
    }

    for bitmap in bitmaps {
        let outcome = fs.audit_bitmap(bitmap, &mut findings);
        findings.damage(Code::Unreadable, None, outcome)?;
    }
    if has_bookkeeping {
        findings.damage(Code::Unreadable, None, fs.marked_blocks((0..fs.block_count()).into()))?;
    }
    for number in inodes {
        let outcome = read_file(fs, number, directories.contains(&number), &mut findings);
        findings.damage(Code::BadInode, Some(number), outcome)?;
    }

    let errors = findings.into_list().into_iter().filter(|found| found.severity == Severity::Error);
    let about =
        |inode: Option<InodeNo>| inode.map_or(String::new(), |inode| fs.words().name(inode) + ": ");
    Ok(errors.map(|found| format!("{}{}", about(found.inode), found.message)).collect())
}

fn read_file(
    fs: &dyn Audit,
    number: InodeNo,
    with_entries: bool,
    findings: &mut Findings,
) -> Result<()> {
    let inode = match fs.fetch_inode(number) {
        // Where a file's number is the place of its entry, it goes when its directory does.
        Err(Error::Invalid(_)) if fs.rules().links.most == 1 => return Ok(()),
        found => found?,
    };
    if !inode.in_use {
        return Ok(());
    }

    blocks::check_alone(fs, &inode, findings)?;
    if with_entries && inode.is_directory() {
        fs.audit_entries(&inode, findings)?;
        fs.entries(&inode, false, &mut |entry| entry.map(drop))?;
    }
    Ok(())
}
