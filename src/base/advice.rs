//! What a user could do about an error or a notice. `view/advice.rs` turns each into words.

use super::numbers::InodeNo;

/// A next step to suggest.
#[derive(Clone, Copy, Debug)]
pub enum Advice {
    // Opening an image.
    OpenAnImage,
    OpenWritable,
    UseScratch,
    UseScratchThenSave,
    CloseOtherWriter,
    ShutDownMachine,
    FollowBacking,
    ChooseDisk,
    MountAgain,
    DropScratchChanges,
    SaveOldFile,
    /// Open it with one of a format's own options.
    OpenWith {
        option: &'static str,
        value: u64,
    },
    /// The same, for what lies under another file system. A repair must not do that unasked.
    ReadWith {
        option: &'static str,
        value: u64,
    },
    /// Open it as this format, whose signature is gone.
    OpenAs {
        format: &'static str,
    },
    IgnoreChecksums,
    IgnoreChecksumsOr {
        option: &'static str,
        value: u64,
    },

    // Partitions.
    LeaveOutPartition,
    ListPartitions,
    ListOtherPartitions,
    UseOffset,
    /// Overrule a rival claim to the same bytes.
    NameOutright(Naming),
    WriteAnywayAt {
        offset: u64,
    },

    // The crash journal.
    WritingCompletesIt,
    KeepJournal,
    RestoreJournal,

    // Files.
    Force,
    /// Give this command its option for whole trees.
    Recursive {
        command: &'static str,
    },
    PreserveAll,
    ShowDescriptors,
    FindNames(InodeNo),
    ShowFreeInode(InodeNo),
    ReachByNumber(InodeNo),
    GetByNumber(InodeNo),
    /// Give an inode these flags, which lack the one that is in the way.
    ClearFlag {
        inode: InodeNo,
        flags: u64,
    },
    RunCheck,
    Repair,
    RescueFiles,

    // Something that this format lacks, or does in another way.
    Use {
        command: &'static str,
    },
    UsePlain {
        command: &'static str,
    },
    See {
        command: &'static str,
        shows: &'static str,
    },
}

impl Advice {
    /// The same advice, as something that only the user may decide to follow.
    pub fn only_for_reading(self) -> Advice {
        match self {
            Advice::OpenWith { option, value } => Advice::ReadWith { option, value },
            Advice::OpenAs { format } => Advice::NameOutright(Naming::Format(format)),
            other => other,
        }
    }
}

/// The ways to say exactly which file system is meant.
#[derive(Clone, Copy, Debug)]
pub enum Naming {
    Partition(u32),
    LogicalVolume,
    Offset(u64),
    Format(&'static str),
}
