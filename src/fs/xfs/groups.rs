//! Allocation groups. Each starts with four sectors of headers, which lead to B+trees of its free
//! space and of its inodes. Inodes are made 64 at a time, wherever there is room.

use rangemap::RangeSet;
use rustc_hash::FxHashSet;

use super::Xfs;
use super::blocks::Shape;
use super::layout::*;
use crate::base::record::{Field, big_endian};
use crate::base::{BlockNo, Result, Role, Run, Structure};

pub const GROUP_TREE: Role =
    Role::Own(&Structure { name: "group_tree", words: "B+tree of a group" });
const CHUNK_INODES: u64 = 64;
const DEEPEST: u64 = 9;

/// By their sectors.
const HEADERS: [Shape; 4] = [
    Shape::new("superblock", [SIGNATURE; 2], [0; 2], superblock::CHECKSUM.offset),
    Shape::new("header for free space", [b"XAGF"; 2], [0; 2], agf::CHECKSUM.offset),
    Shape::new("header for inodes", [b"XAGI"; 2], [0; 2], agi::CHECKSUM.offset),
    Shape::new("list of spare blocks", [b"", b"XAFL"], [0; 2], 32),
];

struct Tree {
    shape: Shape,
    /// The sector and the field that have its root.
    root: (usize, Field),
    record_size: usize,
    key_size: usize,
    /// The feature that it comes with, if not every group has one.
    feature: Option<u64>,
}

const fn tree(
    magics: [&'static [u8]; 2],
    root: (usize, Field),
    sizes: (usize, usize),
    feature: Option<u64>,
) -> Tree {
    let shape = Shape::new("node of a group's tree", magics, [16, 56], 52);
    Tree { shape, root, record_size: sizes.0, key_size: sizes.1, feature }
}

const FREE_RUNS: Tree = tree([b"ABTB", b"AB3B"], (1, agf::BY_PLACE), (8, 8), None);
const CHUNKS: Tree = tree([b"IABT", b"IAB3"], (2, agi::ROOT), (16, 4), None);
const OTHER_TREES: [Tree; 4] = [
    tree([b"ABTC", b"AB3C"], (1, agf::BY_SIZE), (8, 8), None),
    tree([b"FIBT", b"FIB3"], (2, agi::FREE_ROOT), (16, 4), Some(FREE_INODE_TREE)),
    tree([b"RMB3"; 2], (1, agf::OWNERS), (24, 40), Some(OWNER_TREE)),
    tree([b"R3FC"; 2], (1, agf::SHARED), (12, 4), Some(REFLINK)),
];

errors! {
    enum Fault {
        Corrupt BadTree { group: u64 } => "a tree of group {group} has an impossible level, count or pointer";
    }
}

impl Xfs {
    /// The blocks with a group's four headers.
    pub(super) fn header_blocks(&self, group: u64) -> Run {
        let count = (4 * self.get(superblock::SECTOR_SIZE)).div_ceil(self.block_size());
        Run::new(BlockNo(group * self.get(superblock::GROUP_BLOCKS)), count)
    }

    pub(super) fn header(&self, group: u64, sector: usize) -> Result<Vec<u8>> {
        let (first, size) = (self.header_blocks(group).start, self.get(superblock::SECTOR_SIZE));
        let at = first.start(self.block_size()) + sector as u64 * size;
        let bytes = self.volume.bytes(at, size, Role::Superblock)?;
        self.body_of(&bytes, &HEADERS[sector], at.block(self.block_size()))?;
        Ok(bytes)
    }

    /// Visits each record of a tree, and returns the tree's blocks.
    fn walk_tree(
        &self,
        group: u64,
        tree: &Tree,
        visit: &mut dyn FnMut(&[u8]),
    ) -> Result<FxHashSet<BlockNo>> {
        let (sector, field) = tree.root;
        let mut waiting = vec![(field.get(&self.header(group, sector)?), DEEPEST)];
        let mut blocks = FxHashSet::default();
        while let Some((within, above)) = waiting.pop() {
            let block = self.run_in(group, within, 1).ok_or(Fault::BadTree { group })?.start;
            let bytes = self.volume.block(block, GROUP_TREE)?;
            let body = self.body_of(&bytes, &tree.shape, block)?;

            let (level, count) = (node::LEVEL.get(&bytes), node::COUNT.get(&bytes) as usize);
            let room = body.len() / if level == 0 { tree.record_size } else { tree.key_size + 4 };
            ensure!(
                level < above && count <= room && blocks.insert(block),
                Fault::BadTree { group }
            );
            if level == 0 {
                body.chunks(tree.record_size).take(count).for_each(&mut *visit);
            } else {
                let pointers = body[room * tree.key_size..].chunks(4).take(count);
                waiting.extend(pointers.map(|pointer| (big_endian(pointer), level)));
            }
        }
        Ok(blocks)
    }

    /// The blocks of a group's trees and of its inodes.
    pub(super) fn group_layout(&self, group: u64) -> Result<Vec<(Run, Role)>> {
        let (bits, mut inodes) = (self.get(superblock::INODE_BITS), RangeSet::new());
        let mut nodes = self.walk_tree(group, &CHUNKS, &mut |chunk| {
            // A chunk may have holes, and each bit stands for four inodes that it lacks.
            let holes = if self.has_feature(SPARSE_INODES) { big_endian(&chunk[4..6]) } else { 0 };
            for inode in (0..CHUNK_INODES).filter(|inode| holes >> (inode / 4) & 1 == 0) {
                inodes.extend(
                    self.run_in(group, (big_endian(&chunk[..4]) + inode) >> bits, 1)
                        .map(Run::range),
                );
            }
        })?;

        let writing = if self.is_version_5 { self.get(superblock::WRITING) } else { 0 };
        for tree in OTHER_TREES
            .iter()
            .chain([&FREE_RUNS])
            .filter(|it| it.feature.is_none_or(|bit| writing & bit != 0))
        {
            nodes.extend(self.walk_tree(group, tree, &mut |_| {})?);
        }
        let nodes: RangeSet<u64> =
            nodes.into_iter().map(|block| Run::from(block).range()).collect();
        let nodes = nodes.into_iter().map(|run| (run.into(), GROUP_TREE));
        Ok(nodes
            .chain(inodes.into_iter().map(|run| (run.into(), Role::InodeTable(None))))
            .collect())
    }

    /// Takes a group's free blocks out of a set.
    pub(super) fn remove_free(&self, group: u64, used: &mut RangeSet<u64>) -> Result<()> {
        let walked = self.walk_tree(group, &FREE_RUNS, &mut |record| {
            if let Some(run) =
                self.run_in(group, big_endian(&record[..4]), big_endian(&record[4..]))
            {
                used.remove(run.range());
            }
        });
        walked.map(drop)
    }

    /// The groups that the image has the start of.
    pub(super) fn groups_present(&self) -> u64 {
        self.volume
            .blocks_present()
            .div_ceil(self.get(superblock::GROUP_BLOCKS))
            .min(self.get(superblock::GROUPS))
    }
}
