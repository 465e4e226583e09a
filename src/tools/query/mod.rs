//! Questions about files, answered as data for the views.
//!
//! An answer that could be long is never held whole. Queries about named paths, such as [`stat`],
//! send one item at a time to a sink. Queries about whole trees, such as [`Search`], are values
//! whose method walks the tree and lends each file to a visitor. Either way, damage goes to an
//! observer as a problem, and the work goes on.

mod accounts;
mod contents;
pub mod descriptors;
mod file;
mod find;
mod list;
mod named;
mod privileged;
mod tree;
mod usage;
mod visit;

pub use accounts::{AccountKind, accounts, id_named, owner_named};
pub use contents::Contents;
pub use file::{NamedFile, Status};
pub use find::{Expression, Match, Printing, Search, Test, WantedBits};
pub use list::{Details, Hidden, ListOptions, Listed, Listing, Order};
pub use named::{
    ExtendedAttribute, Link, WorkingDirectory, canonical, cat, pwd, readlink, stat, xattr,
};
pub use privileged::{Privileged, privileged};
pub use tree::{Branch, Tree};
pub use usage::DiskUsage;
