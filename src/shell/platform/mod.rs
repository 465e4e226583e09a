//! What differs between hosts in the handling of terminals, signals and processes. `unix.rs` and
//! `windows.rs` offer the same functions.

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod host;

pub use host::*;
