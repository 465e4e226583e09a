//! The wording of errors and notices, with the commands and options that would help.

use crate::base::{Advice, Error, Message, Naming, Statement};

/// What to append to a message, its punctuation included.
fn words(advice: Advice) -> String {
    let fixed = match advice {
        Advice::OpenAnImage => "; use `mount IMAGE` or `mkfs`",
        Advice::OpenWritable => {
            "; open it with -w to change it, or with -s to try changes in scratch mode"
        }
        Advice::UseScratch => "; use -s",
        Advice::UseScratchThenSave => "; use -s to change it in scratch mode, then `save`",
        Advice::CloseOtherWriter => "; close that, or open it read-only",
        Advice::ShutDownMachine => {
            "; stop its virtual machine first, or for WSL run `wsl --shutdown`"
        }
        Advice::FollowBacking => "; if you trust the image, add --follow-backing",
        Advice::ChooseDisk => "; --disk N or --disk NAME chooses another",
        Advice::MountAgain => "; mount it again",
        Advice::DropScratchChanges => "; `mount -s` drops them and reads it afresh",
        Advice::SaveOldFile => ", which `save` can copy",
        Advice::OpenWith { option, value } | Advice::ReadWith { option, value } => {
            return format!(": open it with --{option} {value}");
        }
        Advice::OpenAs { format } => return format!(": open it with -t {format}"),
        Advice::IgnoreChecksums => "; --ignore-checksums reads past it",
        Advice::IgnoreChecksumsOr { option, value } => {
            return format!(": open it with --{option} {value}, or with --ignore-checksums");
        }

        Advice::LeaveOutPartition => "; leave out -p",
        Advice::ListPartitions => "; `parts` lists the partitions",
        Advice::ListOtherPartitions => "; `parts` lists the rest",
        Advice::UseOffset => "; --offset opens a file system",
        Advice::NameOutright(naming) => {
            return format!("; if you are sure, name it with {}", option_for(naming));
        }
        Advice::WriteAnywayAt { offset } => {
            return format!("; with --offset {offset} it is written all the same");
        }

        Advice::WritingCompletesIt => " (-w completes it)",
        Advice::KeepJournal => {
            ": keep its .fsdive-journal file, and open it with -w before any other program uses it"
        }
        Advice::RestoreJournal => "; put that back, or `save` a copy and check it",

        Advice::Force => "; add --force to overwrite it",
        Advice::Recursive { command } => return format!("; use {command} -r"),
        Advice::PreserveAll => " (--preserve-all restores it)",
        Advice::ShowDescriptors => "; `fds` shows the descriptor to close",
        Advice::FindNames(inode) => return format!("; `find / -inum {inode}` lists them"),
        Advice::ShowFreeInode(inode) => {
            return format!("; `inode {inode}` shows what is left of it");
        }
        Advice::ReachByNumber(inode) => return format!("; <{inode}> reaches it"),
        Advice::GetByNumber(inode) => return format!("; `get <{inode}> NAME` copies it"),
        Advice::ClearFlag { inode, flags } => {
            return format!("; `iset {inode} flags {flags:#x}` clears the flag");
        }
        Advice::Repair => "; only `check --repair` can change it",
        Advice::RescueFiles => "; `get -r / HOSTDIR` copies out all that can be read",
        Advice::RunCheck => "; `check` says more",

        Advice::Use { command } => return format!("; use `{command}`"),
        Advice::UsePlain { command } => return format!("; use plain `{command}`"),
        Advice::See { command, shows } => return format!("; `{command}` shows {shows}"),
    };
    fixed.to_owned()
}

fn option_for(naming: Naming) -> String {
    match naming {
        Naming::Partition(number) => format!("-p {number}"),
        Naming::LogicalVolume => "-p GROUP/VOLUME".to_owned(),
        Naming::Offset(offset) => format!("--offset {offset}"),
        Naming::Format(name) => format!("-t {name}"),
    }
}

/// A sentence with its advice after it.
fn with_advice(sentence: &dyn std::fmt::Display, advice: Option<Advice>) -> String {
    format!("{sentence}{}", advice.map(words).unwrap_or_default())
}

/// An error as the user reads it.
pub fn explain_error(error: &Error) -> String {
    with_advice(error, error.advice())
}

/// A notice or a finding as the user reads it.
pub fn explain_message(message: &Message) -> String {
    with_advice(message, message.advice())
}
