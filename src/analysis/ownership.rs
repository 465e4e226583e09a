//! Who uses which block. No format records this, so it is found by walking every file's block map.

use std::rc::Rc;

use super::allocation::{self, Unit};
use crate::base::record::Title;
use crate::base::text::counted;
use crate::base::{BlockNo, FileBlock, InodeNo, Observer, Result, Role, Sink};
use crate::fs::holdings::RunVisitor;
use crate::fs::{FileSystem, Inode, Inspect, Scan, StepKind, holdings};

messages! {
    enum Notice {
        Unfollowed { inodes: u64 }
            => "{} could not be followed, and may hold more; see `check`",
                counted(*inodes, "inode");
    }
}

/// Visits every block that something uses, passing over damage.
pub fn used_blocks(fs: &dyn Inspect, scan: Scan, visit: RunVisitor) -> Result<()> {
    for (run, role) in fs.layout()? {
        visit(run, role);
    }
    fs.each_inode(scan, &mut |_, inode| match inode {
        Ok(inode) => holdings::file_blocks(fs, &inode, visit),
        Err(_) => Ok(()),
    })
}

/// The first block that something uses, and that the image is too short to have.
pub fn first_missing_block(fs: &dyn Inspect) -> Result<Option<BlockNo>> {
    let volume = fs.volume();
    let present = volume.blocks_present();
    let mut first = fs.block_count();
    if present < first {
        used_blocks(fs, Scan::Trusting, &mut |run, role| {
            // The end of a free list loses nothing by reading as zeros.
            let mut past_end = run.start.0.max(present)..run.end().0.min(first);
            if role != Role::FreeList {
                first = past_end.find(|block| !volume.has(BlockNo(*block).into())).unwrap_or(first);
            }
        })?;
    }
    Ok((first < fs.block_count()).then_some(BlockNo(first)))
}

/// Tells the observer if any inodes cannot be read in full, since their blocks may be missed.
pub fn note_damaged_inodes(fs: &dyn Inspect, observer: &mut dyn Observer) -> Result<()> {
    let mut inodes = 0;
    fs.each_inode(Scan::Trusting, &mut |_, inode| {
        match inode.and_then(|inode| check_map(fs, &inode)) {
            Ok(()) => {}
            Err(error) if error.stops_command() => return Err(error),
            Err(_) => inodes += 1,
        }
        Ok(())
    })?;

    if inodes > 0 {
        observer.note(Notice::Unfollowed { inodes }.into());
    }
    Ok(())
}

/// Fails if any part of the inode's block map is broken.
fn check_map(fs: &dyn Inspect, inode: &Inode) -> Result<()> {
    fs.walk_held(inode, &mut |step| step.check_sound(inode.number))
}

/// Every role that a block has: one, unless it is shared or the file system is damaged.
fn roles_of(fs: &dyn Inspect, block: BlockNo) -> Result<Vec<Role>> {
    allocation::check_block(fs, block)?;

    // The file system's own structures are known without walking any file.
    for (run, role) in fs.layout()? {
        if run.contains(block) {
            return Ok(vec![role]);
        }
    }

    let mut roles = Vec::new();
    used_blocks(fs, Scan::Trusting, &mut |run, role| {
        if run.contains(block) {
            roles.push(role);
        }
    })?;
    if roles.is_empty() {
        roles.push(role_of_unused(fs, block)?);
    }
    Ok(roles)
}

/// What a block is for. If several things claim it, the first is believed.
pub fn role_of(fs: &dyn Inspect, block: BlockNo) -> Result<Role> {
    Ok(roles_of(fs, block)?.first().copied().unwrap_or(Role::Raw))
}

/// The role of a block that nothing points at.
fn role_of_unused(fs: &dyn Inspect, block: BlockNo) -> Result<Role> {
    if allocation::marking(fs, Unit::Block(block))?.is_used {
        // Where blocks are allocated in clusters, it may be the spare end of one.
        return Ok(if fs.rules().space.first_cluster.count > 1 {
            Role::Reserved
        } else {
            Role::Leaked
        });
    }
    Ok(if fs.free_list_blocks().contains(&block) { Role::FreeList } else { Role::Free })
}

/// Which block of its file a block of contents is: the block map, read backwards.
pub fn position_in_file(fs: &dyn Inspect, role: Role, block: BlockNo) -> Option<FileBlock> {
    let (Role::Data(number) | Role::Directory(number)) = role else { return None };
    let inode = fs.fetch_inode(number).ok()?;

    let mut position = None;
    let walked = fs.walk_held(&inode, &mut |step| {
        let is_contents = !matches!(step.kind, StepKind::Index(_));
        if position.is_none() && is_contents && step.run().is_some_and(|run| run.contains(block)) {
            let is_packed = matches!(step.kind, StepKind::Packed(_));
            position = Some(step.first + if is_packed { 0 } else { block - step.block });
        }
        Ok(())
    });
    walked.ok().and(position)
}

/// One use of a block.
pub struct Owner {
    pub block: BlockNo,
    pub role: Role,
    /// A path to the file that holds the block, if one does.
    pub path: Option<Vec<u8>>,
    /// Which block of that file it is, if it holds contents.
    pub position: Option<FileBlock>,
    fs: Rc<dyn FileSystem>,
}

impl Owner {
    /// Reads the block, and gives the inodes in it if it is part of an inode table.
    pub fn inodes_held(&self) -> Vec<Title> {
        let Ok(bytes) = self.fs.volume().block(self.block, self.role) else { return Vec::new() };
        let Role::InodeTable(_) = self.role else { return Vec::new() };

        let Ok(fs) = self.fs.as_inspect() else { return Vec::new() };
        let records = fs.decode(self.block, self.role, &bytes);
        records.into_iter().map(|record| record.title).collect()
    }
}

/// Sends every use of each block, until a block is an error. Paths belong to the layer above, so
/// the caller says how to find one.
pub fn find_owners(
    fs: &Rc<dyn FileSystem>,
    blocks: Vec<Result<BlockNo>>,
    path_to: &dyn Fn(InodeNo) -> Option<Vec<u8>>,
    sink: &mut dyn Sink<Owner>,
) -> Result<()> {
    let mut any_leaked = false;
    for block in blocks {
        let block = block?;
        for role in roles_of(fs.as_inspect()?, block)? {
            any_leaked |= role == Role::Leaked;
            let position = position_in_file(fs.as_inspect()?, role, block);
            let path = role.owner().and_then(path_to);
            sink.send(Owner { block, role, path, position, fs: fs.clone() })?;
        }
    }

    // A block that seems to have no owner may belong to a damaged file.
    if any_leaked {
        note_damaged_inodes(fs.as_inspect()?, sink)?;
    }
    Ok(())
}
