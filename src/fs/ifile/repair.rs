//! What `check --repair` adds for ifile.
//!
//! There is no `lost+found`, so blocks that no inode leads to become files with free numbers.

use rangemap::RangeSet;

use super::Ifile;
use super::faults::{Fault, Flaw};
use super::layout::*;
use crate::base::text::counted;
use crate::base::{BlockNo, InodeNo, Result, Role, Run, is_zero};
use crate::fs::common::bitmap;
use crate::fs::common::blockmap::PointerTree;
use crate::fs::common::trees::{self, Trees};
use crate::fs::{
    Census, Change, Contested, FileSystem, Finding, Fix, Inode, Inspect, Mend, Repair,
};

const POINTERS: usize = (LARGEST_FILE / BLOCK_SIZE) as usize;

messages! {
    enum Done {
        Adopted { blocks: u64, file: InodeNo }
            => "{} that no inode led to may be a lost file, and became /{file}",
                counted(*blocks, "block");
    }
}

impl Trees for Ifile {
    fn tree_of(&self, file: &Inode) -> Option<PointerTree<'_>> {
        (file.number != ROOT).then(|| self.tree(file))
    }

    fn store_roots(&self, tree: &PointerTree) -> Result<()> {
        self.write_inode(tree.owner, &mut |record| inode::HEAD.set(record, tree.roots[0].0))
    }

    fn store_size(&self, file: InodeNo, size: u64) -> Result<()> {
        self.write_inode(file, &mut |record| inode::SIZE.set(record, size))
    }
}

impl Ifile {
    /// If a block is the head of a file that is wholly lost, the blocks of that file.
    fn blocks_under(&self, head: u64, lost: &RangeSet<u64>) -> Result<Option<Vec<u64>>> {
        let bytes = self.volume.block(BlockNo(head), Role::Raw)?;
        let pointers = (0..POINTERS).map(|slot| SHAPE.read_pointer(&bytes, slot).0);
        let blocks: Vec<u64> = pointers.take_while(|block| *block != 0).collect();

        let is_head = !blocks.is_empty()
            && blocks.iter().all(|block| *block != head && lost.contains(block))
            && is_zero(&bytes[SHAPE.slot(blocks.len()).offset..]);
        Ok(is_head.then_some(blocks))
    }

    /// Makes a file of these blocks, under the head that they had or else a new one.
    fn adopt(&self, head: Option<u64>, blocks: &[u64]) -> Result<Fix> {
        // An inode that has only lost its flag still knows its owner and its size.
        let free = self.free_inodes()?;
        let mut own = None;
        for number in &free {
            let record = self.fetch_inode(*number)?.raw;
            let fits = blocks_for(inode::SIZE.get(&record)) == blocks.len() as u64;
            if fits && Some(inode::HEAD.get(&record)) == head {
                own = Some(*number);
            }
        }
        let file = own.or(free.last().copied()).ok_or(Fault::NoFreeInode)?;

        if own.is_none() {
            let head = head.map_or_else(|| self.allocate_block(None), |head| Ok(BlockNo(head)))?;
            self.volume.initialise(head, Role::Indirect(file, 1), |bytes| {
                for (slot, block) in blocks.iter().enumerate() {
                    SHAPE.slot(slot).set(bytes, *block);
                }
            })?;
            self.write_inode(file, &mut |record| {
                record.fill(0);
                inode::MODE.set(record, 0o600);
                inode::SIZE.set(record, blocks.len() as u64 * BLOCK_SIZE);
                inode::HEAD.set(record, head.0);
            })?;
        }
        self.claim_inode(file)?;
        trees::close_holes(self, &self.fetch_inode(file)?, &blocks_for)?;
        Ok(Fix::new(Done::Adopted { blocks: blocks.len() as u64, file }))
    }

    /// Whole files first. Of the rest, the blank blocks are freed and the others gathered.
    fn adopt_all(&self, mut lost: RangeSet<u64>) -> Result<Vec<Fix>> {
        let mut files = Vec::new();
        for head in lost.clone().into_iter().flatten() {
            if lost.contains(&head)
                && let Some(blocks) = self.blocks_under(head, &lost)?
            {
                for block in blocks.iter().chain([&head]) {
                    lost.remove(*block..block + 1);
                }
                files.push((Some(head), blocks));
            }
        }

        let mut strays = Vec::new();
        for block in lost.into_iter().flatten() {
            if is_zero(&self.volume.block(BlockNo(block), Role::Raw)?) {
                self.free_block(BlockNo(block))?;
            } else {
                strays.push(block);
            }
        }
        files.extend(strays.chunks(POINTERS).map(|blocks| (None, blocks.to_vec())));
        files.iter().map(|(head, blocks)| self.adopt(*head, blocks)).collect()
    }
}

impl Repair for Ifile {
    fn with_mender(&self, work: &mut dyn FnMut(&dyn Mend) -> Result<()>) -> Result<()> {
        work(self)
    }
}

impl Mend for Ifile {
    fn fs(&self) -> &dyn Repair {
        self
    }

    fn mend(&self, finding: &Finding) -> Result<Option<Fix>> {
        match (finding.message.get(), finding.inode) {
            (
                Some(Flaw::TooLarge { .. } | Flaw::NoHead { .. } | Flaw::NoBlock { .. }),
                Some(number),
            ) => trees::close_holes(self, &self.fetch_inode(number)?, &blocks_for),
            _ => Ok(None),
        }
    }

    fn mend_bookkeeping(&self, _: &Census, used: &RangeSet<u64>) -> Result<Vec<Fix>> {
        let data = self.data_blocks().range();
        let mut lost: RangeSet<u64> = bitmap::runs(&self.bitmap()?, data.clone(), true).collect();
        for blocks in used.overlapping(&data) {
            lost.remove(blocks.clone());
            self.mark(Run::from(blocks.start.max(data.start)..blocks.end.min(data.end)), true)?;
        }
        self.mark((0..data.start).into(), false)?;
        self.adopt_all(lost)
    }

    fn copy_shared(&self, file: &Inode, contested: &mut Contested) -> Result<bool> {
        trees::copy_shared(self, file, contested)
    }

    fn cut_broken(&self, file: &Inode) -> Result<Fix> {
        trees::cut_broken(self, file)
    }
}
