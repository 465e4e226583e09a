//! What `check` can find that only ext has.

use crate::base::text::counted;
use crate::base::{BlockNo, Role, Run};

messages! {
    pub enum Flaw {
        // The superblock and its copies.
        NeedsRecovery => "the journal needs recovery; this checks the state after replaying it";
        MarkedErrors => "a kernel marked it as having errors";
        NotClean => "it was not cleanly unmounted";
        Orphans { count: u64 }
            => "{} open at the time had been deleted or cut short; mounting finishes that",
                counted(*count, "file");
        ShortImage { blocks: u64, present: u64 }
            => "the superblock counts {blocks} blocks, but the image has only {present}";
        FromBackup => "a backup's record of free space is stale, so that is not checked";
        BackupDiffers { group: u32, field: &'static str, found: u64, right: u64 }
            => "the superblock's copy in group {group} has {field} {found}, not {right}; \
                it cannot stand in";
        BlankBackups { count: u64 }
            => "the superblock's backup is blank in {}", counted(*count, "group");
        Total { what: &'static str, stored: u64, counted: u64 }
            => "the superblock counts {stored} free {what}, but the bitmaps have {counted}";

        // Groups.
        BitmapChecksum { bitmap: Role } => "{bitmap}: it fails its checksum";
        Padding { bitmap: Role, used: u64 }
            => "{bitmap}: the bits after the first {used} stand for nothing, and must be set";
        InodeMarkedFree
            => "is in use, but free in the inode bitmap; the next new file could overwrite it";
        LeakedInodes { inodes: Run }
            => "inode{} {inodes}: marked in the inode bitmap, but not in use; it was allocated and \
                never filled in, or deleted and never freed", if inodes.count == 1 { "" } else { "s" };
        GroupCount { group: u32, what: &'static str, stored: u64, source: &'static str, counted: u64 }
            => "group {group}: its descriptor counts {stored} {what}, but its {source} has {counted}";
        AttributeUsers { block: BlockNo, stored: u64, counted: u64 }
            => "attribute block {block} counts {stored} users, but has {counted}";

        // An inode's fields.
        HalfFreed => "has no links and no deletion time; freeing an inode must set i_dtime";
        NoType { mode: u64 } => "is in use, but its mode {mode:o} has no valid file type";
        DeletionTime => "is in use, but has a deletion time; reusing an inode must clear i_dtime";
        ExtraSize { extra: u64 } => "its i_extra_isize cannot be {extra}";
        NotZero { field: &'static str }
            => "its {field} must be 0 here; a new inode must start from zeros";
        NothingToMap => "is flagged as having extents, but has no blocks to map";
        FlagWithoutFeature { flag: u64, feature: &'static str }
            => "has the flag {flag:#x}, but the file system lacks the {feature} feature";
        IndexedFile => "is flagged as indexed, but is not a directory";
        ReservedMode { mode: u64 } => "is reserved, and cannot have the mode {mode:o}";
        Sectors { stored: u64, blocks: u64, expected: u64 }
            => "its i_blocks is {stored}, but it holds {}, or {expected} sectors of 512 bytes; \
                indirect blocks count too", counted(*blocks, "block");
        Size { size: u64, objection: Objection } => "its size is {size}, but {objection}";
        NotDot { block: BlockNo, offset: usize, name: &'static str }
            => "the entry at byte {offset} of block {block} must be \"{name}\"";
    }
}

messages! {
    /// What speaks against a file's size.
    pub enum Objection {
        Special => "a special file has none";
        Hole => "a directory may not have a hole";
        Unwritten => "a directory may not have unwritten blocks";
        NotWholeBlocks { end: u64 } => "a directory's is its whole blocks, here {end}";
        InlineEntries { size: u64 } => "its inline entries take {size}";
        LongLink => "a link's target fits one block";
        TargetGoesOn => "its target goes on";
        PastMap { capacity: u64 } => "its map can reach only {capacity}";
        BlocksPastEnd { end: u64 } => "it has blocks up to byte {end}";
        NoLargeFiles => "from 2 GiB the superblock needs the large_file feature";
    }
}
