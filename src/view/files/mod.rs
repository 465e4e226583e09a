//! How the answers of `session::query` are shown: listings, trees, descriptions and contents.
//!
//! Most of those answers are reports as they stand. Where a command has options that change only
//! the look, a type here holds the answer together with those options.

mod archive;
mod columns;
mod contents;
mod describe;
mod descriptors;
mod directive;
mod done;
mod list;
mod named;
mod printf;
mod template;
mod tree;
mod usage;

pub use contents::{InHex, Verbatim};
pub use done::{Done, Log};
pub use list::{ClassicListing, ListStyle, StyledListing};
pub use template::{FilledIn, Template};
pub use tree::{StyledSearch, StyledTree, branches};
pub use usage::StyledUsage;
