//! A fork's block map: a list of extents in the inode, or, if they are too many, a B+tree of them.
//!
//! ```text
//! inode:  | level, count | keys … | pointers … |      a key is the first file block under a pointer
//! leaf:   | header | extent | extent | …
//! ```

use std::ops::Range;

use super::Xfs;
use super::blocks::Shape;
use super::inodes::Fork;
use super::layout::*;
use crate::base::record::big_endian;
use crate::base::{BlockNo, Error, FileBlock, Message, Result, Role, Run};
use crate::fs::{Next, Step, StepKind, StepSearch};

pub const MAP_NODE: Shape = Shape::new("node of a block map", [b"BMAP", b"BMA3"], [24, 72], 64);
/// Where version 5 has the inode that a node is of.
const OWNER: Range<usize> = 56..64;
const DEEPEST: u64 = 16;

errors! {
    enum Fault {
        Corrupt BadNode => "a node of its block map has an impossible level, count or owner";
        Corrupt BadExtent { first: FileBlock } => "its extent for file block {first} is empty, out of order or off the disk";
        Corrupt BadFormat { format: u64 } => "its fork has the format {format}, which cannot be";
        Corrupt Missing { block: FileBlock } => "it lacks its block {block}";
    }
}

/// One search down a map.
struct Descent<'a, 'v> {
    fs: &'a Xfs,
    fork: &'a Fork,
    wanted: Range<FileBlock>,
    visit: StepSearch<'v>,
}

impl Descent<'_, '_> {
    fn broken(
        &mut self,
        why: impl Into<Message>,
        depth: u8,
        blocks: Range<FileBlock>,
    ) -> Result<Next> {
        let step = Step::top(StepKind::Broken(why.into()), blocks.start, 1, BlockNo(0));
        (self.visit)(Step { depth, ..step })
    }

    /// Goes through `count` extents, all of which must lie within `bounds`.
    fn leaf(
        &mut self,
        body: &[u8],
        count: u64,
        depth: u8,
        mut bounds: Range<FileBlock>,
    ) -> Result<Next> {
        if count > (body.len() / EXTENT_SIZE) as u64 {
            return self.broken(Fault::BadNode, depth, bounds);
        }
        for (slot, record) in body.chunks(EXTENT_SIZE).take(count as usize).enumerate() {
            let (first, count) = (FileBlock(extent::FIRST.get(record)), extent::COUNT.get(record));
            let is_in_place = first >= bounds.start
                && first + count <= bounds.end
                && big_endian(&record[..8]).is_multiple_of(512);
            let Some(run) =
                self.fs.run_at(extent::START.get(record), count).filter(|_| is_in_place)
            else {
                return self.broken(Fault::BadExtent { first }, depth, bounds);
            };
            bounds.start = first + count;

            let kind = if extent::IS_UNWRITTEN.get(record) == 0 {
                StepKind::Data
            } else {
                StepKind::Unwritten
            };
            let step = Step { kind, depth, slot, first, count, block: run.start };
            if first >= self.wanted.end
                || step.end() > self.wanted.start && (self.visit)(step)? == Next::Stop
            {
                return Ok(Next::Stop);
            }
        }
        Ok(Next::GoOn)
    }

    /// Goes through a node above the leaves. Its keys must rise within `bounds`, so no node is
    /// met twice.
    fn branch(
        &mut self,
        body: &[u8],
        level: u64,
        count: u64,
        depth: u8,
        bounds: Range<FileBlock>,
    ) -> Result<Next> {
        let (count, room) = (count as usize, body.len() / 16);
        let number = |index: usize| big_endian(&body[8 * index..][..8]);
        let keys: Vec<FileBlock> =
            (0..count.min(room)).map(|slot| FileBlock(number(slot))).chain([bounds.end]).collect();
        let is_sound = (1..=room).contains(&count)
            && keys[0] >= bounds.start
            && keys.is_sorted_by(|one, next| one < next);
        if !is_sound || !(1..DEEPEST).contains(&level) {
            return self.broken(Fault::BadNode, depth, bounds);
        }

        for slot in 0..count {
            // A first key that is too high must not pass for a hole, so its child is read anyway.
            let below = keys[slot]..keys[slot + 1];
            if slot > 0 && below.start >= self.wanted.end {
                return Ok(Next::Stop);
            }
            if below.end > self.wanted.start
                && self.child(number(room + slot), level - 1, slot, depth, below)? == Next::Stop
            {
                return Ok(Next::Stop);
            }
        }
        Ok(Next::GoOn)
    }

    fn child(
        &mut self,
        pointer: u64,
        level: u64,
        slot: usize,
        depth: u8,
        bounds: Range<FileBlock>,
    ) -> Result<Next> {
        let Some(Run { start: block, .. }) = self.fs.run_at(pointer, 1) else {
            return self.broken(Fault::BadNode, depth, bounds);
        };
        let (role, first, count) =
            (Role::ExtentNode(self.fork.inode), bounds.start, bounds.end - bounds.start);
        if (self.visit)(Step { kind: StepKind::Index(role), depth, slot, first, count, block })?
            == Next::Stop
        {
            return Ok(Next::Stop);
        }

        let bytes = self.fs.volume.block(block, role)?;
        let body = match self.fs.body_of(&bytes, &MAP_NODE, block) {
            Ok(body) => body,
            Err(Error::Corrupt(why)) => return self.broken(why, depth + 1, bounds),
            Err(error) => return Err(error),
        };
        let is_ours = !self.fs.is_version_5 || big_endian(&bytes[OWNER]) == self.fork.inode.0;
        match node::COUNT.get(&bytes) {
            count if count == 0 || !is_ours || node::LEVEL.get(&bytes) != level => {
                self.broken(Fault::BadNode, depth + 1, bounds)
            }
            count if level == 0 => self.leaf(body, count, depth + 1, bounds),
            count => self.branch(body, level, count, depth + 1, bounds),
        }
    }
}

impl Xfs {
    pub(super) fn search_fork(
        &self,
        fork: &Fork,
        wanted: Range<FileBlock>,
        visit: StepSearch,
    ) -> Result<()> {
        let mut descent = Descent { fs: self, fork, wanted, visit };
        let all = FileBlock(0)..FileBlock(1 << 54);
        match (fork.format, &fork.bytes[..]) {
            (LOCAL, _) => Ok(Next::Stop),
            (LIST, body) => descent.leaf(body, fork.extents, 0, all),
            (TREE, [a, b, c, d, body @ ..]) => {
                descent.branch(body, big_endian(&[*a, *b]), big_endian(&[*c, *d]), 0, all)
            }
            (format, _) => descent.broken(Fault::BadFormat { format }, 0, all),
        }
        .map(drop)
    }

    /// So many blocks of a fork of metadata, and where the first is. The caller bounds the count.
    pub(super) fn read_blocks(
        &self,
        fork: &Fork,
        first: FileBlock,
        count: u64,
        role: Role,
    ) -> Result<(BlockNo, Vec<u8>)> {
        let (mut start, mut bytes, mut next) = (None, Vec::new(), first);
        self.search_fork(fork, first..first + count, &mut |step| {
            step.check_sound(fork.inode)?;
            while step.is_data() && step.file_blocks().contains(&next) && next < first + count {
                start.get_or_insert(step.disk_block(next));
                bytes.extend_from_slice(&self.volume.block(step.disk_block(next), role)?);
                next = next + 1;
            }
            Ok(Next::GoOn)
        })?;
        let start = start.filter(|_| next == first + count);
        Ok((
            start
                .ok_or(Fault::Missing { block: next })
                .map_err(|why| Error::from(why).in_inode(fork.inode))?,
            bytes,
        ))
    }
}
