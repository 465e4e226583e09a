//! Read and change file-system images: ext2, ext3, ext4, FAT, Minix, xv6, Unix V6 and others, bare
//! or in a partition, a virtual disk or a compressed file. It needs no root, no mount and no other
//! program.
//!
//! Start at [`Image`], whose methods have the names of [`std::fs`].
//!
//! ```
//! use fsdive::{Image, Mode};
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("disk.vdi");
//! # std::fs::copy("sample-images/ext2.vdi", &path)?;
//!
//! let mut image = Image::options().mode(Mode::Write).open(&path)?;
//! image.transaction(|image| {
//!     image.create_dir("/new")?;
//!     image.write("/new/a", b"hello")
//! })?;
//! image.close()?;
//!
//! assert_eq!(Image::open(&path)?.read("/new/a")?, b"hello");
//! # Ok::<(), fsdive::Error>(())
//! ```
//!
//! The default feature `terminal` adds the fsdive program itself, as `run` and `run_captured`. With
//! `default-features = false` there is only the library, which also builds for WebAssembly.
//!
//! # Reading the source
//!
//! `docs/walk-through.md` follows `cat` and `write` from the prompt to the disk, and
//! `docs/architecture.md` explains the layers. Each imports only from those declared before it.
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

mod library;

#[cfg(feature = "terminal")]
mod shell;

#[cfg(feature = "page")]
mod web;

/// This has `cargo test` compile the manual's example.
#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct Manual;

pub use std::io::ErrorKind;

pub use library::{
    Check, DirEntry, Error, File, FileType, Finding, Image, Metadata, Mode, Options, ReadDir,
    Result,
};
#[cfg(feature = "terminal")]
pub use shell::{Outcome, run, run_captured};
