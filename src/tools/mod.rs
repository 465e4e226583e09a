//! Programs that work on a session. Each uses paths and inodes as a program on a real system would
//! use system calls, and none knows which format it has.
//!
//! | Module | Commands |
//! |---|---|
//! | `query` | `ls`, `stat`, `cat`, `find`, `tree`, `du` and the calls on descriptors |
//! | `text` | `grep`, `head`, `tail`, `wc` and the checksums |
//! | `explain`, `browse`, `watch`, `quiz`, `homework` | the commands of those names |
//! | `damage`, `dice` | the faults that those two plant, and their random choices |
//! | `marks` | what `points` and `homework --mark` give |
//! | `compare`, `edit` | `diff` and `edit` |
//! | `build` | makes the new tree for `cp`, `put`, `put --tar` and `undelete` |
//! | `copy`, `receive` | `cp`, and `put` from a pipe |
//! | `tar`, `pack`, `unpack` | the archive format, `get --tar` and `put --tar` |
//! | `disks` | `mkfs`, `resize` and the other changes to a whole disk |
//! | `deleted`, `undelete` | finding deleted files by path, and bringing them back |

pub mod browse;
pub mod build;
pub mod compare;
pub mod copy;
mod damage;
pub mod deleted;
mod dice;
pub mod disks;
pub mod edit;
pub mod explain;
pub mod homework;
pub mod marks;
pub mod pack;
pub mod query;
pub mod quiz;
pub mod receive;
pub mod tar;
pub mod text;
pub mod undelete;
pub mod unpack;
pub mod watch;
