//! What can go wrong on FAT.

use super::geometry::{Cluster, Width};
use super::layout::MOST_ENTRIES;
use crate::base::text::{counted, quoted, size};
use crate::base::{Advice, BlockNo, InodeNo};

errors! {
    pub enum Fault {
        Invalid CodePage { number: u64, known: &'static [&'static str] }
            => "there is no codepage {number}; they are {}", known.join(", ");
        ReadOnly FromSpare [Advice::Repair]
            => "cannot write: FAT 1 is damaged, and writing would overwrite its good copy";
        ReadOnly FromBackup [Advice::Repair] => "cannot write: the boot sector is damaged";
        ReadOnly Truncated => "cannot write: the image ends before its file system does";
        Corrupt NoTable => "no FAT starts where the boot sector says, so that may be what is wrong";
        Invalid RootHasNoEntry [Advice::See { command: "dirents /", shows: "what is in it" }]
            => "the root directory has no entry";
        Invalid NoSuchEntry { number: InodeNo }
            => "there is no entry {number}: no directory lies at its place";
        Limit Unnumbered => "the volume has too many directories to number their entries";
        Invalid NotInFat { block: BlockNo } => "block {block} is not in a cluster";
        Unsupported EntryNeedsName [Advice::Use { command: "touch" }]
            => "on FAT an entry is taken by giving it a name";

        Limit RootFull { entries: u64 }
            => "the root directory is full: it has {entries} entries, and a long name takes \
                several; a subdirectory can grow";
        Limit DirectoryFull
            => "the directory is full: it has {MOST_ENTRIES} entries, and a long name takes several";
    }
}

errors! {
    pub enum MakeFault {
        Limit SectorSize => "a sector on FAT has 512, 1024, 2048 or 4096 bytes";
        Limit ClusterSize => "cluster-size is a power of two, from one sector to 64K";
        Limit RootEntries => "the root of FAT12 and FAT16 has 1 to 32768 entries";
        Limit Fats => "fats is 1 or 2";
        Limit Label => "a label has at most 11 bytes, of those that a short name can hold";
        Limit TooLarge { most: u64 } => "FAT holds at most {} with these sectors", size(*most);
        Limit Clusters { width: Width, clusters: u64, each: u64 }
            => "{} has {} to {} clusters, and this size gives {clusters} of {}",
                width.title(), width.cluster_counts().start, width.cluster_counts().end - 1,
                size(*each);
    }
}

errors! {
    /// Why a chain or a directory cannot be followed any further, or changed.
    pub enum ChainFault {
        Corrupt Outside { number: u32 } => "its chain leads to cluster {number}, which does not exist";
        Corrupt IntoFree { cluster: Cluster }
            => "its chain runs into cluster {cluster}, which the FAT calls free";
        Corrupt IntoBad { cluster: Cluster }
            => "its chain runs into cluster {cluster}, which the FAT calls bad";
        Corrupt Loops { cluster: Cluster } => "its chain loops back to cluster {cluster}";
        Corrupt Shared { cluster: Cluster } [Advice::RunCheck]
            => "its chain shares cluster {cluster} with another";
        Corrupt TooShort [Advice::RunCheck] => "its chain is too short for its size";
        Corrupt Noise { block: BlockNo }
            => "its block {block} holds bytes that are no entries, so names may be missing";
        Corrupt Tangled => "too many chains run through the same clusters to follow them all";
    }
}

messages! {
    pub enum Notice {
        FromBackup => "the boot sector is damaged; reading its backup";
        Guessed [Advice::RunCheck]
            => "the boot sector is damaged; one field was worked out from the tables and directories";
        BootSector [Advice::OpenAs { format: "fat" }] => "its boot sector still says FAT";
        Backup [Advice::OpenAs { format: "fat" }] => "FAT32's backup boot sector is there";
        FromSpare { copy: u64 } [Advice::RunCheck]
            => "FAT 1 is damaged; reading FAT {copy} where that explains the files better";
        Shared { entry: InodeNo, cluster: Cluster } [Advice::RunCheck]
            => "entry {entry} shares cluster {cluster} with another chain, so its bytes from there \
                on may be another file's";
        FalseEnd { directory: InodeNo } [Advice::RunCheck]
            => "directory entry {directory} has empty slots among its files, so names may be \
                missing; those behind them were read, as Linux does";
        NoStart { block: BlockNo } [Advice::RunCheck]
            => "the directory in block {block} starts with zeros, so names may be missing";
        Disguised { name: Vec<u8> } [Advice::RunCheck]
            => "{} seems to be a directory, though it is marked as an empty file", quoted(name);
        LabelWithChain { name: Vec<u8> } [Advice::RunCheck]
            => "{} seems to be a file, though it is marked as a label", quoted(name);
        Truncated { present: u64, total: u64 }
            => "the image is truncated: it has {present} of its {total} blocks";
        Dirty [Advice::RunCheck] => "the volume is marked dirty: it was not unmounted";
    }
}

messages! {
    /// What `check` can find.
    pub enum Flaw {
        BootSector => "the boot sector is damaged, and its backup was used";
        BackupDiffers { block: BlockNo }
            => "the backup boot sector, in block {block}, differs from the real one";
        SmallTable { clusters: u64, usable: u64 }
            => "there are {clusters} clusters, but the FAT has room for only {usable}";
        BootField { field: &'static str, found: u64, right: u64 }
            => "the boot sector's {field} is {found}, but the tables and directories show it to be {right}";
        RootEntries { entries: u64 }
            => "the root's {entries} entries do not fill whole sectors, which Linux refuses";
        NoSignature => "the boot sector has a label and a type, but not the signature before them";
        FewClusters { width: Width, clusters: u64 }
            => "it is {} with only {clusters} clusters, which some systems misread", width.title();
        Short { present: u64, total: u64 }
            => "the image has only {present} of its {total} blocks, but all that are in use";
        Cut { present: u64, total: u64 }
            => "the image has only {present} of its {total} blocks, and lacks some that are in use";
        Dirty { place: &'static str }
            => "the dirty flag in {place} is up: the volume was not unmounted, so its last \
                changes may be half done";
        FirstEntry { value: u32 } => "FAT entry 0 is {value:#x}, and not a media byte among ones";
        HardError => "FAT entry 1 records that a read or a write once failed";
        TablesDiffer { copy: u64, sectors: u64, first: BlockNo }
            => "FAT {copy} differs from FAT 1 in {}, from block {first}; a writer must update \
                every copy", counted(*sectors, "sector");
        FirstTableWorse
            => "FAT 1 is the damaged copy: another explains more files, and is what a repair uses";
        NoFsInfo { block: BlockNo } => "the FSInfo sector, block {block}, lacks its signatures";
        FreeHint { stored: u64, found: u64 }
            => "FSInfo counts {stored} free clusters, and the FAT {found}; it is only a hint";
        Labels { boot: Vec<u8>, root: Vec<u8> }
            => "the label is {} in the boot sector, but {} in the root", quoted(boot), quoted(root);

        ChainLength { size: u64, needed: u64, found: u64 }
            => "its size of {size} needs {}, but its chain has {found}", counted(*needed, "cluster");
        NoDirectory => "is marked as a directory, but has no \".\" or \"..\", and holds a file's bytes";
        NoFile => "is marked as an empty file, but its chain starts as a directory does";
        FalseEnd { block: BlockNo }
            => "has an end mark in block {block}, but files behind it, which only Linux would find";
        BehindEnd { count: u64 }
            => "has {} behind its end mark, which Linux would list", counted(*count, "stale slot");
        OddDots => "its \".\" and \"..\" are not the two plain slots that other systems expect";
        DirectorySize { size: u64 } => "is a directory, so its size must be 0, not {size}";
        ShortName { name: Vec<u8> } => "its short name, {}, has a forbidden byte", quoted(name);
        ShortNameTwice { name: Vec<u8> }
            => "has two entries with the short name {}; a lookup finds only the first", quoted(name);
        OddFields { count: u64 }
            => "has {} with a value in a field that should be empty", counted(*count, "slot");
        StrayPieces { count: u64 }
            => "has {} of long names whose order or checksum fits no entry", counted(*count, "piece");
    }
}
