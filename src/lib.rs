//! fsdive: a shell for looking inside file-system images and changing them.
//!
//! The library is the program. [`run`] is its `main`, and [`run_captured`] runs it on bytes in
//! memory. `docs/architecture.md` explains the layers, listed here from the bottom up; each
//! imports only from those before it.
//!
//! To follow a command from the prompt to the disk, start at the top of `shell/mod.rs`.
//!
//! "The textbook" in comments is xv6 and its book. Four things from `base` are everywhere: a `Run`
//! is consecutive blocks, a `Role` is what a block is for, `record!` declares a structure on the
//! disk, and `errors!` declares what can go wrong.

// Without the terminal nothing calls the commands. They are built all the same, for other fronts.
#![cfg_attr(not(feature = "terminal"), allow(dead_code, unused_imports))]

#[macro_use]
mod base;

mod disk;

mod volume;

mod fs;

mod analysis;

mod session;

mod tools;

mod view;

mod commands;

mod runner;

#[cfg(not(target_family = "wasm"))]
mod host;

#[cfg(feature = "terminal")]
mod shell;

#[cfg(feature = "terminal")]
pub use shell::{Outcome, run, run_captured};
