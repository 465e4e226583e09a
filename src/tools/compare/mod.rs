//! `diff`: comparing files and trees, wherever each of the two is.
//!
//! - `node` is a file of any kind, in an image or on the host, and `bytes` reads its contents.
//! - `fields` compares two such files, `text` aligns their lines, and `binary` finds where they part.
//! - `tree` walks two trees side by side.
//! - `other` opens the other image, and finds what corresponds to a path.
//!
//! The *old* side is the one that is compared against, and the *new* side is the open image.

mod binary;
pub mod bytes;
mod fields;
mod node;
mod other;
mod places;
mod text;
mod tree;

pub use binary::FirstDifference;
pub use fields::{Aspects, FieldChange};
pub use node::{HostName, HostPlace, Node, Place};
pub use other::{OtherImage, Tops, open_other, tops_with_host, tops_with_image, tops_within};
pub use places::{Pair, WholeChange, pair_places};
pub use text::{LineDiff, TextDiff};
pub use tree::{Change, PathChange, TreeDiff};
