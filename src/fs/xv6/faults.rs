//! What can go wrong on xv6.

use super::layout::{INODE_SIZE, LARGEST_SHORT, MOST_INODES};
use crate::base::text::{counted, quoted};
use crate::base::{BlockNo, Error, InodeNo, Message, Run};

errors! {
    pub enum Fault {
        Corrupt NoSuperblock
            => "block 1 should be xv6's superblock, but is blank for blocks of 512 to 4096 bytes";
        Corrupt InodeCount { ninodes: u64 }
            => "the xv6 superblock has {ninodes} inodes; fsdive assumes 2 to {MOST_INODES}, and \
                that it starts with size, nblocks and ninodes, after any magic number";
        Corrupt DataCount { nblocks: u64, size: u64 }
            => "the xv6 superblock has {nblocks} data blocks out of {size}; fsdive assumes that \
                it starts with size, nblocks and ninodes, after any magic number";
        Corrupt OutOfOrder { nlog: u64, logstart: u64, inodestart: u64, bmapstart: u64 }
            => "the xv6 superblock has a log of {nlog} blocks at {logstart}, inodes at \
                {inodestart} and the bitmap at {bmapstart}; fsdive assumes that they follow it in \
                that order";
        Corrupt SmallTable { ninodes: u64, needed: u64, inode_table: Run }
            => "{ninodes} inodes need {needed} blocks, but have {}; fsdive assumes that an xv6 \
                inode has {INODE_SIZE} bytes", inode_table.label();
        Corrupt NoData { size: u64 }
            => "the xv6 superblock's log, inodes and bitmap fill all of its {size} blocks";
        Corrupt NoLayoutFits { doubt: Doubt, layout: &'static str }
            => "no layout of xv6 fits: {doubt}; -o layout={layout} reads it all the same";
        Truncated NoBitmap { present: u64, bitmap: Run }
            => "it has {present} blocks, and the bitmap is {}", bitmap.label();
        Unsupported InodeSize { size: u64 }
            => "its inodes seem to have {size} bytes; fsdive assumes that an xv6 inode has \
                {INODE_SIZE}";
        Unsupported EntrySize { size: usize }
            => "its directory entries seem to have {size} bytes; fsdive assumes that an xv6 entry \
                has 16, with a name of 14";

        Corrupt LongLog { count: u64, most: u64 }
            => "the log's header counts {count} blocks, and the log holds only {most}";
        Corrupt BadHome { home: BlockNo }
            => "the log's header names block {home}, which no transaction can change";
        Corrupt BadAddress { kind: &'static str, why: Message } => "a bad {kind} address: {why}";
        Corrupt MarkedFree { block: u64 }
            => "a file has block {block}, which the bitmap calls free";

        ReadOnly InDoubt { doubt: Doubt } => "cannot write: {doubt}";
        ReadOnly Short { present: u64, blocks: u64 }
            => "cannot write: the image has only {present} of its {blocks} blocks";
        ReadOnly UnknownAddresses { inode: InodeNo }
            => "cannot write: inode {inode} is damaged, or has neither 12 direct blocks nor 11; \
                say which with -o direct=12 or -o direct=11";
        ReadOnly BadLog { cause: Error } => "cannot write: {cause}";
        ReadOnly Uninstalled
            => "cannot write: the log holds a committed transaction, which the next boot would lay \
                over the change; opening the image afresh installs it";

        Invalid NoSuchLayout { name: Vec<u8> }
            => "{} is not a layout of xv6; they are riscv, x86, log-at-end, no-log", quoted(name);
        Invalid DirectCount => "an xv6 inode has 12 direct blocks, or 11 in the large-file lab";
        Invalid NotData { block: BlockNo } => "block {block} is not a data block";
        Unsupported NoLog => "this xv6 disk has no log";
        Full NoFreeInode { inodes: u64 } => "all {inodes} inodes are in use";
        Limit DeviceNumber => "xv6 device numbers are at most {LARGEST_SHORT}";
        Limit BlockDevice => "xv6 has only character devices";

        Limit BlockSize => "xv6 blocks have 512, 1024, 2048 or 4096 bytes";
        Limit LogSize => "a log has at least 2 blocks, and the no-log layout has none";
        Limit TooMany { most: u64, what: &'static str } => "xv6 has at most {most} {what}";
        Limit TooSmall { least: u64 } => "this xv6 file system needs at least {least} blocks";
    }
}

messages! {
    /// Why a layout is only a guess.
    pub enum Doubt {
        NoMagic => "the superblock lacks the magic number of the riscv layout";
        Starts { why: Message } => "{why}, so it reads them where mkfs would have put them";
        Sum { nblocks: u64, left: u64 }
            => "the superblock has {nblocks} data blocks, but the rest leaves {left}, if inodes \
                have {INODE_SIZE} bytes";
    }
}

messages! {
    /// What the user hears on opening a disk, or along with a trace.
    pub enum Notice {
        Replayed { count: u64 }
            => "the log holds a committed transaction: replayed {} in memory; the file is \
                untouched", counted(*count, "block");
        Installed { count: u64 }
            => "the log held a committed transaction: installed {}", counted(*count, "block");
        NotReplayed { cause: Error } => "{cause}; it is not replayed, so files may be stale";
        Rebooted { count: u64 }
            => "next boot: the log is committed, so recovery installs {}", counted(*count, "block");
        NothingCommitted => "next boot: nothing is committed in the log, so recovery does nothing";
        TooLarge { count: u64, most: u64 }
            => "{count} blocks do not fit a log that holds {most}, so they bypass it";

        NeitherFits { inode: InodeNo }
            => "the size of inode {inode} fits neither 12 direct blocks nor 11 with a double \
                indirect one; fsdive assumes 12, so large files may read wrongly";
        OtherFits { given: usize, found: usize }
            => "the large files here have {found} direct blocks, and read wrongly with {given}";
        Unrecorded
            => "until a file has 12 blocks, only -o direct=11 can say that this disk has 11 direct";
    }
}

messages! {
    /// What `check` can find.
    pub enum Flaw {
        ShortImage { present: u64, blocks: u64 }
            => "the image has only {present} of its {blocks} blocks";
        DataCount { nblocks: u64, left: u64 }
            => "the superblock has {nblocks} data blocks, but {left} follow the bitmap";
        LogReplayed { count: u64 }
            => "the log holds a committed transaction of {}; this is the disk with it installed",
                counted(*count, "block");
        LogUninstalled { home: BlockNo }
            => "the log holds a committed transaction, so the next boot will overwrite block \
                {home}";
        InodeZero => "inode 0 has a type, though no entry can name it";

        BadType { stored: u64 }
            => "is a bad inode: its type {stored} is not that of a directory, a file or a device";
        LongLink { size: u64 }
            => "is a bad inode: type 4 can only be a symbolic link, and {size} bytes are too many";
        EmptyLink => "is a symbolic link with no target";
        NoLinks => "has no links, like a file that was removed while open when the power failed";
        TooLarge { size: u64, capacity: u64 } => "its size is {size}; its map ends at {capacity}";
        Hole { size: u64, needed: u64, present: u64 }
            => "its size of {size} needs {needed} blocks, and it has {present}; xv6 has no holes";
        RoundedRoot => "its size reaches one block past its last, as mkfs leaves a full root";
        PastSize { size: u64 } => "has blocks past its size of {size}";
        PartEntry { size: u64 } => "its size is {size}, not whole 16-byte entries";
        Uncounted { links: u32 }
            => "its link count is 1, where the kernel would have {links}; some tools do not count \
                the \"..\" of subdirectories";
    }
}
