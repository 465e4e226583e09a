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

mod host;

mod shell;

pub use shell::{Outcome, run, run_captured};
