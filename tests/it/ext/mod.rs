//! ext2, ext3 and ext4.

mod attributes;
mod checking;
mod ignoring_checksums;
mod journal_recovery;
mod mkfs;
mod quotas_and_flags;
mod reading_ext2;
mod reading_ext4;
mod writing_ext2;
mod writing_ext4;
