//! What can be wrong with a file system of any format.

use crate::base::text::{counted, quoted};
use crate::base::{FileBlock, InodeNo, Message, Role, Run, Words};
use crate::fs::{EntryPlace, FileType};

messages! {
    /// Faults in who has which block.
    pub enum BlockFault {
        BrokenMap { at: FileBlock, why: Message } => "at file block {at}, {why}";
        UsedTwice { run: Run, owners: Vec<Role>, words: Words }
            => "{}: in use more than once, as {}; writing one overwrites the other",
                words.label(*run), list(owners, *words);
        MarkedFree { run: Run, owners: Vec<Role>, words: Words, record: &'static str }
            => "{}: in use as {}, but free according to {record}; the next allocation could hand \
                it out again", words.label(*run), list(owners, *words);
        Leaked { run: Run, words: Words, record: &'static str }
            => "{}: not free according to {record}, yet nothing uses it; it was allocated and \
                never attached to a file, or detached and never freed", words.label(*run);
        Unexplained { count: u64 }
            => "no owner was found for {} in use; what cannot be read may hold them",
                counted(*count, "block");
    }
}

fn list(owners: &[Role], words: Words) -> String {
    if owners.is_empty() {
        return "part of a cluster".into();
    }
    owners.iter().map(|role| role.in_words(words)).collect::<Vec<_>>().join(" and as ")
}

messages! {
    /// Faults of a directory, or in how an inode is named.
    pub enum NameFault {
        NoRoot => "is the root, but is not a directory in use; no path can be followed";
        Unspellable { name: Vec<u8> }
            => "has an entry named {}, which no path can spell", quoted(name);
        NameTwice { name: Vec<u8> }
            => "has two entries named {}; a lookup finds only the first", quoted(name);
        DiffersInCase { name: Vec<u8> }
            => "has two spellings of {}; most systems find only the first", quoted(name);
        NoDot => "its \".\" is missing; it must name the directory itself";
        WrongDot { named: InodeNo, noun: &'static str }
            => "its \".\" names {noun} {named}; it must name the directory itself";
        NoDotDot => "its \"..\" is missing; it must name the parent";
        WrongDotDot { named: InodeNo, parent: InodeNo, noun: &'static str }
            => "its \"..\" names {noun} {named}, but its parent is {noun} {parent}; making or \
                moving a directory must set its \"..\"";
        BadEntry { name: Vec<u8>, target: InodeNo, trouble: Target, place: EntryPlace, noun: &'static str }
            => "its entry {} names {noun} {target}, {trouble}", quoted(name);
        Nameless { kind: FileType }
            => "is a {} in use that no directory names, so no path leads to it; its entry was \
                never written, or was removed without freeing it", kind.description();
        Unexplained { count: u64 }
            => "no name was found for {} in use; a directory that cannot be read may name them",
                counted(*count, "inode");
        InsideItself => "is inside itself: its parents form a loop that never reaches the root";
        LinkCount { kind: FileType, stored: u32, found: u32, dot_counts: bool }
            => "its link count is {stored}, but it is named by {}; {}",
                counted((*found).into(), "entry"),
                why_links_matter(*kind, stored < found, *dot_counts);
    }
}

fn why_links_matter(kind: FileType, is_too_low: bool, dot_counts: bool) -> &'static str {
    if kind == FileType::Directory && !dot_counts {
        "a directory counts its name and each subdirectory's \"..\""
    } else if kind == FileType::Directory {
        "a directory counts its name, its \".\" and each subdirectory's \"..\""
    } else if is_too_low {
        "it would be freed while a name still leads to it"
    } else {
        "it would not be freed when its last name goes"
    }
}

messages! {
    /// What is wrong with the inode that an entry names.
    pub enum Target {
        Free => "which is free; the entry was written without its inode, or outlived it";
        Missing => "which does not exist";
        Reserved => "which is reserved for the file system's own use";
        OtherType { real: FileType, recorded: FileType }
            => "a {}, but records it as a {}", real.description(), recorded.description();
        ImpossibleType { real: FileType }
            => "a {}, but records it as a type that this file system's entries cannot have",
                real.description();
        NamedDirectory => "a directory that already has a name; a second can make a loop";
    }
}
