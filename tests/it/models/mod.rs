//! Random commands, beside a model in memory.

pub mod aged_disks;
pub mod new_disks;
