//! Random commands, beside a model in memory.

mod aged_disks;
mod new_disks;
