//! The two calls on the blocks of a file.
//!
//! An inode has fifteen pointers. With blocks of 1 KiB, which hold 256 pointers each:
//!
//! ```text
//! i_block[0..12]  ────────────────────────────────────────▶ data   file blocks 0 to 11
//! i_block[12]     ──────────────────────────▶ pointers ───▶ data   the next 256
//! i_block[13]     ─────────────▶ pointers ──▶ pointers ───▶ data   the next 256 × 256
//! i_block[14]     ─▶ pointers ─▶ pointers ──▶ pointers ───▶ data   the next 256 × 256 × 256
//! ```
//!
//! So block 300 is block 300 - 12 - 256 = 32 of the double tree. It is under pointer 32 / 256 = 0
//! of the first block there, and is pointer 32 % 256 = 32 of the second.

use crate::base::{BlockNo, FileBlock, InodeNo, Result, Role};
use crate::fs::Inode;
use crate::fs::common::blockmap::{Allocator, MapFault, Mapped, PointerTree};
use crate::fs::ext::Ext;
use crate::fs::ext::records::inode::{self, SHAPE};
use crate::volume::Block;

/// How many of an inode's pointers lead straight to data.
const DIRECT: u64 = 12;

/// A pointer of 0 means that the file has no block there.
const HOLE: BlockNo = BlockNo(0);

/// The way from an inode to one block of its file.
struct Route {
    /// Which of the inode's fifteen pointers it starts at.
    root: usize,
    /// Which pointer it takes in each block of pointers, from the top down.
    indexes: Vec<usize>,
}

/// Chooses the direct, single, double or triple tree, and works out the way down it.
fn route_to(fs: &Ext, block: FileBlock) -> Result<Route> {
    if block.0 < DIRECT {
        return Ok(Route { root: block.0 as usize, indexes: Vec::new() });
    }

    let mut position = block.0 - DIRECT;
    for levels in 1..=3 {
        // Pass over each tree that ends before the block.
        if position >= fs.pointer_span(levels) {
            position -= fs.pointer_span(levels);
            continue;
        }

        // The quotient chooses a pointer, and the remainder is the position under it.
        let mut indexes = Vec::new();
        for level in (0..levels).rev() {
            indexes.push((position / fs.pointer_span(level)) as usize);
            position %= fs.pointer_span(level);
        }
        return Ok(Route { root: DIRECT as usize + usize::from(levels) - 1, indexes });
    }
    bail!(MapFault::OutgrowsMap)
}

impl Route {
    /// The role of the block of pointers that is so many steps down.
    fn role_at(&self, depth: usize, owner: InodeNo) -> Role {
        Role::Indirect(owner, (self.indexes.len() - depth) as u8)
    }
}

/// A pointer comes from the image, so it is checked before it is followed.
fn check_pointer(fs: &Ext, owner: InodeNo, pointer: BlockNo) -> Result<()> {
    let is_inside = fs.geometry.valid_blocks().contains(pointer);
    ensure!(is_inside, MapFault::Forbidden { inode: owner, run: pointer.into() });
    Ok(())
}

/// Reads one block of a file that has pointers. A hole reads as zeros.
pub fn fetch_block_from_file(fs: &Ext, file: &Inode, block: FileBlock) -> Result<Block> {
    let route = route_to(fs, block)?;

    let mut pointer = BlockNo(inode::BLOCK.at(route.root).get(&file.raw));
    for (depth, &index) in route.indexes.iter().enumerate() {
        if pointer == HOLE {
            break;
        }
        check_pointer(fs, file.number, pointer)?;
        let pointers = fs.volume.block(pointer, route.role_at(depth, file.number))?;
        pointer = SHAPE.read_pointer(&pointers, index);
    }

    let mut bytes = vec![0; fs.geometry.block_size as usize];
    if pointer != HOLE {
        check_pointer(fs, file.number, pointer)?;
        fs.volume.read(pointer.start(fs.geometry.block_size), &mut bytes, file.role())?;
    }
    Ok(bytes.into())
}

/// Writes `bytes` at byte `within` of one block of a file, and allocates that block if the file
/// has none there. Returns false, with nothing changed, if the disk is full.
///
/// `file` has the inode's fifteen pointers. The caller stores them, and the new size, afterwards.
pub fn write_block_to_file(
    fs: &Ext,
    file: &mut PointerTree,
    block: FileBlock,
    within: usize,
    bytes: &[u8],
    allocator: &dyn Allocator,
) -> Result<bool> {
    let route = route_to(fs, block)?;

    // Go down as far as there are pointers. `path` gets each block of pointers, and last the data.
    let mut path = Vec::new();
    let mut pointer = file.roots[route.root];
    while pointer != HOLE {
        check_pointer(fs, file.owner, pointer)?;
        allocator.validate(pointer.into())?;
        let depth = path.len();
        path.push(pointer);
        let Some(&index) = route.indexes.get(depth) else { break };
        pointer =
            SHAPE.read_pointer(&fs.volume.block(pointer, route.role_at(depth, file.owner))?, index);
    }

    // Allocate all that is missing before linking any, so that a full disk leaks nothing.
    let present = path.len();
    while path.len() <= route.indexes.len() {
        let Some(run) = allocator.allocate(1)? else {
            for &taken in path[present..].iter().rev() {
                allocator.free(taken.into())?;
            }
            return Ok(false);
        };
        path.push(run.start);
    }

    // Link each new block into the one above it. A new block of pointers starts as all holes.
    for depth in present..path.len() {
        if depth == 0 {
            file.roots[route.root] = path[0];
        } else {
            let (above, slot) = (depth - 1, SHAPE.slot(route.indexes[depth - 1]));
            let role = route.role_at(above, file.owner);
            fs.volume.modify(path[above], role, |pointers| slot.set(pointers, path[depth].0))?;
        }
        if depth < route.indexes.len() {
            fs.volume.initialise(path[depth], route.role_at(depth, file.owner), |_| {})?;
        }
    }

    let data = Mapped { run: path[route.indexes.len()].into(), is_fresh: present < path.len() };
    data.write(&fs.volume, within, bytes, file.role)?;
    Ok(true)
}
