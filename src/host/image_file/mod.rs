//! The host's file: reading it while others may write, locking it, and writing it safely.
//!
//! Read it in this order: `file` for the open handle, `store` for how writes reach it, `journal`
//! for the crash journal's format, and `recovery` for what happens after a crash.

mod durable;
mod file;
mod holes;
mod journal;
mod lock;
mod mark;
mod new_file;
mod readers;
mod recovery;
mod stamp;
mod store;

pub use file::HostFile;
pub use lock::check_not_in_use;
pub use new_file::UnfinishedFile;
pub use store::Store;
