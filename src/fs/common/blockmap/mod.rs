//! Block maps: from a block of a file to a block of the disk.
//!
//! ext2, V6, Minix, ifile and most declared layouts use a tree of pointers, each in its own [`Shape`]:
//!
//! ```text
//! inode ─┬─ level 0 ──────────────────────────────▶ data      direct
//!        ├─ level 1 ──────────────▶ pointers ─────▶ data      single indirect
//!        └─ level 2 ─▶ pointers ──▶ pointers ─────▶ data      double indirect
//! ```
//! A zero pointer at any level is a hole. The pointers in the inode are the tree's *roots*.
//!
//! Read it in this order: `tree` for the arithmetic, `walk` for reading, `grow` for the textbook's
//! `bmap` and `itrunc`, and `write` for its `writei`, which works on any kind of map.

mod coding;
mod grow;
mod guard;
mod mend;
mod tree;
mod walk;
mod write;

pub use coding::{Coding, HOLE};
pub use grow::MapFault;
pub use guard::Guard;
pub use tree::{PointerTree, Shape, explain_route};
pub use write::{Allocator, BlockMap, Mapped};
