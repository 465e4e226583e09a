//! The tests that run the real program, and ask outside tools what they make of its work.
//!
//! Those marked `#[ignore = "slow"]` are the second tier, which `.ci/run` runs.

#![cfg(unix)]

mod commands;
mod containers;
mod disks;
mod ext;
mod formats;
mod layouts;
mod library;
mod models;
mod read_only;
mod repair;
#[path = "../fuzz/rig/mod.rs"]
mod rig;
mod safety;
mod shell;
mod source;
mod support;
mod teaching;
