//! The disk map: the blocks are dealt into equal cells, and each cell counts what its blocks are
//! for. It takes memory by the cell, however large the disk.

use rangemap::RangeSet;

use super::{allocation, ownership};
use crate::base::numbers::overlap;
use crate::base::{BlockNo, Result, Role, Run};
use crate::fs::{Inode, Inspect, Scan, holdings};

/// What a block is for, more broadly than its [`Role`] says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Boot,
    Superblock,
    Descriptors,
    Reserved,
    Bitmap,
    InodeTable,
    Fat,
    FreeList,
    Journal,
    Log,
    Directory,
    BlockMap,
    Attributes,
    Data,
}

impl Purpose {
    pub const ALL: [Purpose; 14] = [
        Purpose::Boot,
        Purpose::Superblock,
        Purpose::Descriptors,
        Purpose::Reserved,
        Purpose::Bitmap,
        Purpose::InodeTable,
        Purpose::Fat,
        Purpose::FreeList,
        Purpose::Journal,
        Purpose::Log,
        Purpose::Directory,
        Purpose::BlockMap,
        Purpose::Attributes,
        Purpose::Data,
    ];

    /// The purpose of a block with this role. `None` if nothing is known to use it.
    pub fn of(role: Role) -> Option<Purpose> {
        Some(match role {
            Role::Boot => Purpose::Boot,
            Role::Superblock => Purpose::Superblock,
            Role::Descriptors => Purpose::Descriptors,
            Role::Reserved | Role::Own(_) => Purpose::Reserved,
            Role::BlockBitmap(_) | Role::InodeBitmap(_) => Purpose::Bitmap,
            Role::InodeTable(_) => Purpose::InodeTable,
            Role::Fat => Purpose::Fat,
            Role::FreeList => Purpose::FreeList,
            Role::Journal => Purpose::Journal,
            Role::LogHeader | Role::Log => Purpose::Log,
            Role::Directory(_) => Purpose::Directory,
            Role::Indirect(..) | Role::ExtentNode(_) => Purpose::BlockMap,
            Role::Attributes(_) => Purpose::Attributes,
            Role::Data(_) => Purpose::Data,
            Role::Free | Role::Leaked | Role::Raw => return None,
        })
    }
}

/// Some neighbouring blocks.
#[derive(Clone, Copy, Default)]
pub struct Cell {
    /// How many of them have each purpose.
    blocks: [u64; Purpose::ALL.len()],
    /// The first of the map's marked files that has a block here, by its index.
    pub mark: Option<usize>,
    /// The lowest of its blocks that is in use.
    pub first_used: Option<BlockNo>,
}

impl Cell {
    /// Neighbouring cells as one.
    pub fn joining(cells: &[Cell]) -> Cell {
        let mut joined = Cell::default();
        for cell in cells {
            for (sum, blocks) in joined.blocks.iter_mut().zip(cell.blocks) {
                *sum += blocks;
            }
            joined.first_used = joined.first_used.or(cell.first_used);
        }
        joined
    }

    /// How many of its blocks have this purpose.
    pub fn count(&self, purpose: Purpose) -> u64 {
        self.blocks[purpose as usize]
    }

    /// How many of its blocks are in use.
    pub fn used(&self) -> u64 {
        self.blocks.iter().sum()
    }

    /// What most of its used blocks are for. A tie goes to the earlier in [`Purpose::ALL`].
    pub fn commonest(&self) -> Option<Purpose> {
        let most = self.blocks.iter().copied().max().filter(|most| *most > 0)?;
        Purpose::ALL.into_iter().find(|purpose| self.count(*purpose) == most)
    }
}

/// A file that is picked out on the map.
pub struct MarkedFile {
    pub path: Vec<u8>,
    /// How many blocks it holds, on the map or off it.
    pub blocks: u64,
}

/// A run of blocks, by what they are for.
pub struct DiskMap {
    pub shown: Run,
    pub block_size: u64,
    pub blocks_per_cell: u64,
    pub cells: Vec<Cell>,
    pub marked: Vec<MarkedFile>,
}

/// The blocks from `first` to the end of the file system, of which there is at least one.
pub fn blocks_from(fs: &dyn Inspect, first: BlockNo) -> Result<Run> {
    allocation::check_block(fs, first)?;
    Ok(Run::new(first, (BlockNo(fs.block_count()) - first).max(1)))
}

impl DiskMap {
    /// A blank map of the blocks `shown`, in at most so many cells.
    pub fn new(shown: Run, block_size: u64, most_cells: u64) -> DiskMap {
        // Round up to three significant bits, so that a cell's blocks are easy to reckon.
        let least = shown.count.div_ceil(most_cells).max(1);
        let blocks_per_cell = least.next_multiple_of((least.next_power_of_two() / 8).max(1));

        let cells = vec![Cell::default(); shown.count.div_ceil(blocks_per_cell) as usize];
        DiskMap { shown, block_size, blocks_per_cell, cells, marked: Vec::new() }
    }

    /// Counts every block that the file system uses.
    pub fn survey(&mut self, fs: &dyn Inspect) -> Result<()> {
        let mut counted = fs.shares_blocks().then(RangeSet::new);
        ownership::used_blocks(fs, Scan::Trusting, &mut |run, role| match &mut counted {
            Some(counted) if run.count > 0 => {
                counted.gaps(&run.range()).for_each(|new| self.add(new.into(), role));
                counted.insert(run.range());
            }
            _ => self.add(run, role),
        })?;
        for block in fs.free_list_blocks() {
            self.add(block.into(), Role::FreeList);
        }
        Ok(())
    }

    /// Picks out the cells in which this file has blocks.
    pub fn mark_file(&mut self, fs: &dyn Inspect, path: &[u8], inode: &Inode) -> Result<()> {
        let index = self.marked.len();
        let mut blocks = 0;
        holdings::file_blocks(fs, inode, &mut |run, _| {
            blocks += run.count;
            self.each_cell(run, |cell, _| cell.mark = cell.mark.or(Some(index)));
        })?;

        self.marked.push(MarkedFile { path: path.to_vec(), blocks });
        Ok(())
    }

    /// How many of the blocks shown have this purpose.
    pub fn total(&self, purpose: Purpose) -> u64 {
        self.cells.iter().map(|cell| cell.count(purpose)).sum()
    }

    /// How many of the blocks shown nothing uses.
    pub fn free(&self) -> u64 {
        self.shown.count.saturating_sub(self.cells.iter().map(Cell::used).sum())
    }

    fn add(&mut self, run: Run, role: Role) {
        if let Some(purpose) = Purpose::of(role) {
            self.each_cell(run, |cell, part| {
                cell.blocks[purpose as usize] += part.count;
                cell.first_used =
                    Some(cell.first_used.map_or(part.start, |old| old.min(part.start)));
            });
        }
    }

    /// Visits each cell that `run` touches, with the part of it that falls there.
    fn each_cell(&mut self, run: Run, mut visit: impl FnMut(&mut Cell, Run)) {
        let mut rest = overlap(&run.range(), &self.shown.range());
        while !rest.is_empty() {
            let position = BlockNo(rest.start) - self.shown.start;
            let room = self.blocks_per_cell - position % self.blocks_per_cell;
            let blocks = room.min(rest.end - rest.start);

            visit(
                &mut self.cells[(position / self.blocks_per_cell) as usize],
                Run::new(BlockNo(rest.start), blocks),
            );
            rest.start += blocks;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::InodeNo;

    #[test]
    fn a_cell_is_a_round_number_of_blocks() {
        let per_cell = |blocks| DiskMap::new((0..blocks).into(), 1024, 768).blocks_per_cell;
        assert_eq!([1, 768, 769, 8192, 1 << 32].map(per_cell), [1, 1, 2, 12, 6 << 20]);
    }

    #[test]
    fn a_run_is_shared_among_its_cells_and_cut_at_the_edges() {
        let mut map = DiskMap::new((100..110).into(), 1024, 3);
        map.add((90..105).into(), Role::Data(InodeNo(12)));
        map.add((109..200).into(), Role::InodeBitmap(Some(0)));
        map.add((105..109).into(), Role::Leaked);
        map.add((500..600).into(), Role::Journal);

        assert_eq!(map.cells.iter().map(Cell::used).collect::<Vec<_>>(), [4, 1, 1]);
        assert_eq!([map.total(Purpose::Data), map.total(Purpose::Bitmap), map.free()], [5, 1, 4]);
    }

    #[test]
    fn a_tie_goes_to_the_file_systems_own_structures() {
        let mut map = DiskMap::new((0..8).into(), 1024, 2);
        map.add((0..2).into(), Role::Data(InodeNo(12)));
        map.add((2..4).into(), Role::InodeTable(None));

        assert_eq!(map.cells[0].commonest(), Some(Purpose::InodeTable));
        assert_eq!(map.cells[1].commonest(), None);
    }
}
