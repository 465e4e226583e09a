//! What differs between hosts in the handling of terminals, signals and processes. `unix.rs` and
//! `portable.rs` offer the same functions. Building with `--cfg fsdive_portable` selects the second
//! on any host.

#[cfg_attr(all(unix, not(fsdive_portable)), path = "unix.rs")]
#[cfg_attr(not(all(unix, not(fsdive_portable))), path = "portable.rs")]
mod host;

pub use host::*;
