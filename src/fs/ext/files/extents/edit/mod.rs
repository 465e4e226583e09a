//! Changing an extent tree, which is a B-tree.
//!
//! Every change is made the same way. [`ExtentTree::path_to`] reads the nodes from the root to one
//! leaf, the leaf's extents are edited in memory, and [`ExtentTree::store_path`] writes the nodes
//! back from the leaf up. On the way a node with too many entries splits, and an empty one goes.
//! The tree grows and shrinks only at its root.

mod node;
mod pack;
#[cfg(test)]
mod tests;

use std::ops::Range;

use super::Damage;
use crate::base::numbers::overlap;
use crate::base::{BlockNo, Error, FileBlock, InodeNo, Result, Role, Run};
use crate::fs::common::blockmap::{Allocator, BlockMap, Mapped};
use crate::fs::ext::Ext;
use crate::fs::ext::records::checksum::Crc;
use crate::fs::ext::records::extent::{self, END_OF_FILE, Entry, Extent, Root, header};
use crate::fs::ext::records::inode;
use crate::fs::{Inode, StepSearch, disk_full};
use crate::volume::Volume;
use node::Node;

errors! {
    enum Fault {
        Corrupt Forbidden { inode: InodeNo, run: Run }
            => "inode {inode} points at {}, which no file may use", run.label();
        Limit TooDeep => "the file has more extents than its tree can hold";
    }
}

/// One file's tree. Whoever changes it stores the root back in the inode.
pub struct ExtentTree<'a> {
    fs: &'a Ext,
    pub root: Root,
    owner: InodeNo,
    role: Role,
    seed: Option<Crc>,
}

impl<'a> ExtentTree<'a> {
    pub(in crate::fs::ext) fn of(fs: &'a Ext, file: &Inode) -> ExtentTree<'a> {
        let mut root = extent::EMPTY_ROOT;
        root.copy_from_slice(inode::BLOCK.bytes(&file.raw));
        let seed = fs.geometry.checksums.inode_seed(file.number, &file.raw);
        ExtentTree { fs, root, owner: file.number, role: file.role(), seed }
    }

    fn damaged(&self, damage: Damage) -> Error {
        Error::Corrupt(damage.into()).in_inode(self.owner)
    }

    /// Fails unless the file may own these blocks.
    fn validate(&self, run: Run, allocator: &dyn Allocator) -> Result<()> {
        let is_inside = self.fs.geometry.valid_blocks().covers(run);
        ensure!(is_inside, Fault::Forbidden { inode: self.owner, run });
        allocator.validate(run)
    }

    fn room_in(&self, node: &Node) -> usize {
        let size = if node.block.is_some() {
            self.fs.geometry.block_size as usize
        } else {
            self.root.len()
        };
        extent::room_in(size)
    }

    fn parse(&self, block: Option<BlockNo>, bytes: &[u8], span: Range<FileBlock>) -> Result<Node> {
        let is_in_order = extent::branches(bytes, span.clone()).all(|branch| branch.is_ok());
        ensure!(is_in_order, self.damaged(Damage::Disorder));

        let (height, entries) = (header::DEPTH.get(bytes), extent::entries(bytes).to_vec());
        Ok(Node { block, height, entries, span, slot: 0 })
    }

    fn read_root(&self) -> Result<Node> {
        if let Some(fault) = extent::fault_in(&self.root, None, None) {
            bail!(self.damaged(Damage::Root { fault }));
        }
        self.parse(None, &self.root, FileBlock(0)..END_OF_FILE)
    }

    /// The node that the parent's `slot` points at.
    fn read_child(&self, parent: &Node, allocator: &dyn Allocator) -> Result<Node> {
        let entry = &parent.entries[parent.slot];
        let block = extent::child(entry);
        self.validate(block.into(), allocator)?;
        let bytes = self.fs.volume.block(block, Role::ExtentNode(self.owner))?;
        if let Some(fault) = extent::fault_in(&bytes, Some(parent.height - 1), self.seed) {
            bail!(self.damaged(Damage::Node { block, fault }));
        }

        let next = parent.entries.get(parent.slot + 1);
        let end = next.map_or(parent.span.end, |next| extent::first_block(next));
        self.parse(Some(block), &bytes, extent::first_block(entry)..end)
    }

    /// The leaf where this block of the file belongs, and the nodes above it from the root down.
    fn path_to(&self, block: FileBlock, allocator: &dyn Allocator) -> Result<(Vec<Node>, Node)> {
        let mut above = Vec::new();
        let mut node = self.read_root()?;
        while node.height > 0 {
            let reaching =
                node.entries.partition_point(|entry| extent::first_block(entry) <= block);
            node.slot = reaching.saturating_sub(1);
            let child = self.read_child(&node, allocator)?;
            above.push(std::mem::replace(&mut node, child));
        }
        Ok((above, node))
    }

    /// Writes a node to a block, and returns the entry that points at it.
    fn write_node(&self, block: BlockNo, height: u64, entries: &[Entry]) -> Result<Entry> {
        self.fs.volume.initialise(block, Role::ExtentNode(self.owner), |bytes| {
            extent::encode_node(bytes, height, entries, self.seed);
        })?;
        Ok(extent::pointer(extent::first_block(&entries[0]), block))
    }

    /// Allocates the blocks that storing this path will need: one for each node that overflows.
    fn reserve(
        &self,
        above: &[Node],
        leaf: &Node,
        allocator: &dyn Allocator,
    ) -> Result<Option<Vec<BlockNo>>> {
        let mut needed = 0;
        if leaf.entries.len() > self.room_in(leaf) {
            let is_full = |node: &&Node| node.entries.len() >= self.room_in(node);
            needed = 1 + above.iter().rev().take_while(is_full).count();
        }
        ensure!(needed <= extent::DEEPEST as usize, Fault::TooDeep);

        let mut blocks = Vec::new();
        while blocks.len() < needed {
            let Some(block) = allocator.allocate_for_map()? else {
                for block in blocks {
                    allocator.free(Run::from(block))?;
                }
                return Ok(None);
            };
            blocks.push(block);
        }
        Ok(Some(blocks))
    }

    /// Writes an edited leaf back, and brings the nodes above it into line. False if the disk has
    /// no room for the new nodes, and then nothing has changed. `at` is where the edit was.
    fn store_path(
        &mut self,
        mut above: Vec<Node>,
        mut node: Node,
        at: FileBlock,
        allocator: &dyn Allocator,
    ) -> Result<bool> {
        let Some(mut spare) = self.reserve(&above, &node, allocator)? else { return Ok(false) };

        while let (Some(block), Some(mut parent)) = (node.block, above.pop()) {
            let room = self.room_in(&node);
            let mut pointers = Vec::new();
            if node.entries.is_empty() {
                allocator.free(block.into())?;
            } else if node.entries.len() <= room {
                pointers.push(self.write_node(block, node.height, &node.entries)?);
            } else {
                // A file that grows at its end leaves full nodes behind it. Any other split is
                // even.
                let is_appending = extent::first_block(&node.entries[room - 1]) < at;
                let (lower, upper) =
                    node.entries.split_at(if is_appending { room } else { room / 2 });
                let sibling = spare.pop().ok_or_else(disk_full)?;
                pointers.push(self.write_node(block, node.height, lower)?);
                pointers.push(self.write_node(sibling, node.height, upper)?);
            }

            if pointers[..] == parent.entries[parent.slot..][..1] && !self.may_shrink(&node) {
                return Ok(true);
            }
            parent.entries.splice(parent.slot..=parent.slot, pointers);
            node = parent;
        }

        self.store_root(node, spare.pop(), allocator)?;
        Ok(true)
    }

    fn may_shrink(&self, node: &Node) -> bool {
        node.entries.len() <= extent::room_in(self.root.len())
    }

    /// A root that overflows moves down into the `spare` block. One whose only child would fit in
    /// the inode takes that child's place.
    fn store_root(
        &mut self,
        mut root: Node,
        spare: Option<BlockNo>,
        allocator: &dyn Allocator,
    ) -> Result<()> {
        if let Some(block) = spare {
            root.entries = vec![self.write_node(block, root.height, &root.entries)?];
            root.height += 1;
        }

        root.slot = 0;
        while root.height > 0 && root.entries.len() == 1 {
            let child = self.read_child(&root, allocator)?;
            if !self.may_shrink(&child) {
                break;
            }
            allocator.free(extent::child(&root.entries[0]).into())?;
            root.height = child.height;
            root.entries = child.entries;
        }

        let height = if root.entries.is_empty() { 0 } else { root.height };
        extent::encode_node(&mut self.root, height, &root.entries, None);
        Ok(())
    }

    /// Maps blocks of the file that are all in one hole, or all in one extent. False if the disk
    /// has no room for the tree to grow.
    pub fn insert(&mut self, new: Extent, allocator: &dyn Allocator) -> Result<bool> {
        let (above, mut leaf) = self.path_to(new.first, allocator)?;
        let count_before = leaf.entries.len();
        leaf.replace(&(new.first..new.end()), Some(new));

        // Only a split or a merge can leave the tree with more room than it needs.
        let count = leaf.entries.len();
        let may_loosen = count < count_before || count > self.room_in(&leaf);
        let is_stored = self.store_path(above, leaf, new.first, allocator)?;
        if is_stored && may_loosen {
            self.pack(allocator)?;
        }
        Ok(is_stored)
    }

    /// Makes a hole of these blocks of the file, and frees the disk blocks that they had.
    pub fn remove(
        &mut self,
        mut blocks: Range<FileBlock>,
        allocator: &dyn Allocator,
    ) -> Result<()> {
        blocks.end = blocks.end.min(END_OF_FILE);
        while !blocks.is_empty() {
            let (above, mut leaf) = self.path_to(blocks.start, allocator)?;
            let next = leaf.span.end;
            let dropped = leaf.replace(&overlap(&blocks, &(FileBlock(0)..next)), None);
            for run in &dropped {
                self.validate(*run, allocator)?;
                allocator.free(*run)?;
            }

            if !dropped.is_empty() || leaf.entries.is_empty() {
                ensure!(self.store_path(above, leaf, blocks.start, allocator)?, disk_full());
            }
            blocks.start = next;
        }
        self.pack(allocator)
    }

    /// Allocates up to `most` blocks for a hole that starts at `first`.
    fn fill_hole(
        &mut self,
        first: FileBlock,
        mut most: u64,
        allocator: &dyn Allocator,
    ) -> Result<Option<Mapped>> {
        while most > 0 {
            let Some(run) = allocator.allocate(most)? else { break };
            if self.insert(Extent { first, run, is_unwritten: false }, allocator)? {
                return Ok(Some(Mapped { run, is_fresh: true }));
            }
            // The data took the last blocks, and the tree needs some of them.
            allocator.free(run)?;
            most = run.count / 2;
        }
        Ok(None)
    }
}

impl BlockMap for ExtentTree<'_> {
    fn volume(&self) -> &Volume {
        &self.fs.volume
    }

    fn owner(&self) -> InodeNo {
        self.owner
    }

    fn role(&self) -> Role {
        self.role
    }

    fn search(&self, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        self.fs.search_tree(&self.root, self.owner, self.seed, false, blocks, visit)
    }

    fn bmap(
        &mut self,
        block: FileBlock,
        most: u64,
        allocator: &dyn Allocator,
    ) -> Result<Option<Mapped>> {
        let (_, leaf) = self.path_to(block, allocator)?;
        let next = leaf.extents().find(|extent| extent.end() > block);
        let wanted = block..block + most.min(extent::LONGEST);

        let Some(found) =
            next.filter(|next| next.first <= block).and_then(|next| next.part(wanted.clone()))
        else {
            let hole_end = next.map_or(leaf.span.end, |next| next.first);
            return self.fill_hole(block, hole_end.min(wanted.end) - block, allocator);
        };

        // The part of an unwritten extent that is written becomes an extent of its own.
        self.validate(found.run, allocator)?;
        if found.is_unwritten && !self.insert(Extent { is_unwritten: false, ..found }, allocator)? {
            return Ok(None);
        }
        Ok(Some(Mapped { run: found.run, is_fresh: found.is_unwritten }))
    }

    fn truncate(&mut self, end: FileBlock, allocator: &dyn Allocator) -> Result<()> {
        self.remove(end..END_OF_FILE, allocator)
    }

    /// As under Linux, a file that grows keeps the blocks that were set aside past its end.
    fn resize(&mut self, old: u64, new: u64, allocator: &dyn Allocator) -> Result<()> {
        let size = self.fs.geometry.block_size;
        if new <= old {
            self.truncate(FileBlock(new.div_ceil(size)), allocator)?;
        }
        self.zero(old.min(new)..new.next_multiple_of(size), allocator)
    }
}
