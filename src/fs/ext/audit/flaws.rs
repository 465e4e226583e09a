//! What `check` can find that only ext has.

use crate::base::text::{counted, quoted};
use crate::base::{BlockNo, FileBlock, InodeNo, Role, Run};
use crate::fs::ext::records::features::Feature;

messages! {
    pub enum Flaw {
        // The superblock and its copies.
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
        FeatureBarred { feature: Feature, other: Feature }
            => "the features {} and {} cannot go together", feature.name(), other.name();
        FeatureLacking { feature: Feature, needed: Feature }
            => "the feature {} needs {}", feature.name(), needed.name();
        FeatureAlone { feature: Feature, needed: Feature }
            => "the feature {} means nothing without {}", feature.name(), needed.name();
        FeaturesTooEarly => "it has features, but revision 0 has no place for them";
        KeptForNothing { count: u64 }
            => "it keeps {} for more descriptors, which no resize inode can list",
                counted(*count, "block");
        Total { what: &'static str, stored: u64, counted: u64 }
            => "the superblock counts {stored} free {what}, but the bitmaps have {counted}";
        NotMmp { block: BlockNo }
            => "block {block}, for multiple-mount protection, has no magic number; Linux will not \
                mount the disk for writing";
        MmpChecksum { block: BlockNo }
            => "block {block}, for multiple-mount protection, fails its checksum";
        MmpClaimed => "its multiple-mount protection says that it is in use";
        BadStructure { run: Run, role: Role }
            => "{}: listed as bad in inode 1, but in use as {role}", run.label();

        // Groups.
        LastUninitialised { group: u32 }
            => "group {group} is the last, so its block bitmap may not be marked uninitialised";
        HostUninitialised { group: u32, guest: u32 }
            => "group {group} holds a table of group {guest}, so its block bitmap may not be marked \
                uninitialised";
        LazyWithoutChecksum { group: u32 }
            => "group {group} is marked as partly uninitialised, which needs a checksum";
        TooManyUnused { group: u32, unused: u64 }
            => "group {group} counts {unused} inodes as never used, which is more than it has";
        NotUnused { group: u32, last: InodeNo }
            => "group {group} counts inodes as never used, but up to inode {last} some are in use";
        FreeInodeChecksum => "is free, but fails its checksum; a freed inode keeps a valid one";
        BitmapChecksum { bitmap: Role } => "{bitmap}: it fails its checksum";
        Padding { bitmap: Role, used: u64 }
            => "{bitmap}: the bits after the first {used} stand for nothing, and must be set";
        InodeMarkedFree
            => "is in use, but free in the inode bitmap; the next new file could overwrite it";
        LeakedInodes { inodes: Run }
            => "inode{} {inodes}: marked in the inode bitmap, but not in use; it was allocated and \
                never filled in, or deleted and never freed",
                if inodes.count == 1 { "" } else { "s" };
        GroupCount {
            group: u32, what: &'static str, stored: u64, source: &'static str, counted: u64,
        }
            => "group {group}: its descriptor counts {stored} {what}, \
                but its {source} has {counted}";
        AttributeUsers { block: BlockNo, stored: u64, counted: u64 }
            => "attribute block {block} counts {stored} users, but has {counted}";

        // An inode's fields.
        HalfFreed => "has no links and no deletion time; freeing an inode must set i_dtime";
        LeftOrphan => "its i_dtime names an inode, as an orphan's does, but no list leads to it";
        ReservedInUse => "is reserved, and has fields set that must be 0 in it";
        ReservedFree => "has no links, but the superblock names it";
        ResizeList => "is the resize inode, but does not list the blocks kept for more descriptors";
        NoType { mode: u64 } => "is in use, but its mode {mode:o} has no valid file type";
        DeletionTime => "is in use, but has a deletion time; reusing an inode must clear i_dtime";
        ExtraSize { extra: u64 } => "its i_extra_isize cannot be {extra}";
        NotZero { field: &'static str }
            => "its {field} must be 0 here; a new inode must start from zeros";
        NothingToMap => "is flagged as having extents, but has no blocks to map";
        FlagWithoutFeature { flag: u64, feature: &'static str }
            => "has the flag {flag:#x}, but the file system lacks the {feature} feature";
        UnflaggedExtents => "has an extent tree in i_block, but is not flagged as having one";
        UnfitFlag { flag: u64 } => "has the flag {flag:#x}, which its type of file cannot have";
        IndexedFile => "is flagged as indexed, but is not a directory";
        ReservedMode { mode: u64 } => "is reserved, and cannot have the mode {mode:o}";
        Sectors { stored: u64, blocks: u64, expected: u64 }
            => "its i_blocks is {stored}, but it holds {}, or {expected} sectors of 512 bytes; \
                indirect blocks count too", counted(*blocks, "block");
        Size { size: u64, objection: Objection } => "its size is {size}, but {objection}";
        NotDot { block: BlockNo, offset: usize, name: &'static str }
            => "the entry at byte {offset} of block {block} must be \"{name}\"";
        UnendedDot { block: BlockNo, name: &'static str }
            => "its \"{name}\" in block {block} must be followed by a NUL";
        NodeRoom { room: u64 } => "a node of its extent tree has the wrong eh_max, {room}";
        PointersInClusters => "has a map of pointers, but bigalloc needs extents";
        OffCluster { first: FileBlock }
            => "its extent for file block {first} does not line up with the clusters of the disk";
        IndexStart { block: BlockNo, promised: FileBlock, found: FileBlock }
            => "its extent index says that block {block} starts at file block {promised}, but it \
                starts at {found}; changing a node's first entry must change the index above";

        // Case-folded directories.
        FoldedFile => "is flagged as case-folded, but is not a directory";
        NotUtf8 { name: Vec<u8> }
            => "is case-folded, and the encoding is strict, but its entry {} is not UTF-8",
                quoted(name);
        FoldedTwice { one: Vec<u8>, other: Vec<u8> }
            => "is case-folded, so its entries {} and {} have one name; Linux finds only the first",
                quoted(one), quoted(other);

        // Attribute values in inodes of their own.
        ValueElsewhere { name: Vec<u8>, holder: InodeNo, mismatch: Mismatch }
            => "its attribute {} has its value in inode {holder}, {mismatch}", quoted(name);
        ValueLinks => "holds an attribute's value, so its link count must be 1";
        ValueUsers { stored: u64, counted: u64 }
            => "holds an attribute's value and counts {stored} users, but has {counted}";

        // Encryption.
        NoPolicy => "is flagged as encrypted, but lacks the attribute that names its key";
        BadPolicy => "its encryption policy has an impossible version or size";
        PlainName { member: InodeNo }
            => "is encrypted, but its name for inode {member} is too short to be";
        PlainMember { member: InodeNo } => "is encrypted, but names inode {member}, which is not";
        OtherPolicy { member: InodeNo }
            => "names inode {member}, which has another encryption policy; Linux will not open it";
    }
}

messages! {
    /// What is wrong with the inode that is said to hold an attribute's value.
    pub enum Mismatch {
        Unreadable => "which cannot be read";
        NoValue => "which is free, or not flagged as holding one";
        Size { found: u64, size: u64 } => "which has {found} bytes and not {size}";
        Hash => "whose hash does not match the entry's";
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
        InlineTarget { size: u64 } => "its inline target takes {size}";
        TargetGoesOn => "its target goes on";
        PastMap { capacity: u64 } => "its map can reach only {capacity}";
        BlocksPastEnd { end: u64 } => "it has blocks up to byte {end}";
        NoLargeFiles => "from 2 GiB the superblock needs the large_file feature";
    }
}
