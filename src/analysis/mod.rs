//! What can be worked out about any format, from the contract alone. Everything here is data:
//! `view` turns it into text or JSON.

pub mod allocation;
pub mod blockmap;
pub mod changes;
pub mod check;
pub mod crash;
pub mod decode;
pub mod deleted;
pub mod diff;
pub mod directory;
pub mod edit;
pub mod lines;
pub mod map;
pub mod ownership;
pub mod pages;
pub mod repair;
pub mod snapshot;
pub mod stretches;
pub mod structures;
