//! What `check` reports.

use std::collections::BTreeMap;

use crate::base::{Error, InodeNo, Message, Result};

messages! {
    enum Remark {
        More { count: u64 } => "and {count} more of this kind";
    }
}

/// Beyond this many findings of one kind, the rest are only counted.
const MOST_OF_A_KIND: u64 = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Error,
    /// Odd, but harmless.
    Note,
}

impl Severity {
    pub fn name(self) -> &'static str {
        if self == Severity::Error { "error" } else { "note" }
    }
}

macro_rules! codes {
    ($($variant:ident $name:literal,)+) => {
        /// The kinds of finding. Scripts match on the names, so none may ever change.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Code { $($variant),+ }

        impl Code {
            pub const ALL: &[Code] = &[$(Code::$variant),+];

            pub fn name(self) -> &'static str {
                match self { $(Code::$variant => $name),+ }
            }
        }
    };
}

codes! {
    Superblock "superblock",
    Backup "backup",
    Group "group",
    ImageSize "image_size",
    Journal "journal",
    Mmp "mmp",
    BadBlock "bad_block",
    Unreadable "unreadable",
    Checksum "checksum",
    BadInode "bad_inode",
    BadPointer "bad_pointer",
    Size "size",
    BlockCount "block_count",
    Attributes "attributes",
    Encryption "encryption",
    DuplicateBlock "duplicate_block",
    BlockMarkedFree "block_marked_free",
    LeakedBlock "leaked_block",
    InodeMarkedFree "inode_marked_free",
    LeakedInode "leaked_inode",
    BadEntry "bad_entry",
    DuplicateName "duplicate_name",
    DanglingEntry "dangling_entry",
    EntryType "entry_type",
    Index "directory_index",
    Dot "dot",
    DotDot "dot_dot",
    Loop "loop",
    Unreachable "unreachable",
    LinkCount "link_count",
    FreeCount "free_count",
    DirectoryCount "directory_count",
    Quota "quota",
    FreeList "free_list",
    Fat "fat",
    Dirty "dirty",
    Label "label",
    Padding "padding",
    Summary "summary",
}

/// One thing that is wrong, or odd.
#[derive(Clone)]
pub struct Finding {
    pub severity: Severity,
    pub code: Code,
    /// The inode that it is about, and a path to that.
    pub inode: Option<InodeNo>,
    pub path: Option<Vec<u8>>,
    /// What exactly was found, where, and what was expected.
    pub message: Message,
}

impl Finding {
    /// How many findings this one represents: 1, or N for an "and N more of this kind" line.
    pub fn stands_for(&self) -> u64 {
        self.message.get().map_or(1, |Remark::More { count }| *count)
    }
}

/// The line that stands for `count` findings which were left out.
fn more(severity: Severity, code: Code, count: u64) -> Finding {
    Finding { severity, code, inode: None, path: None, message: Remark::More { count }.into() }
}

/// Collects the findings of one check.
#[derive(Default)]
pub struct Findings {
    list: Vec<Finding>,
    /// Whether to keep findings beyond [`MOST_OF_A_KIND`], as a repair needs every one.
    keeps_all: bool,
    counts: BTreeMap<(Severity, Code), u64>,
}

impl Findings {
    pub fn keeping_all() -> Findings {
        Findings { keeps_all: true, ..Findings::default() }
    }

    pub fn add(
        &mut self,
        severity: Severity,
        code: Code,
        inode: Option<InodeNo>,
        message: impl Into<Message>,
    ) {
        let count = self.counts.entry((severity, code)).or_default();
        *count += 1;
        if *count <= MOST_OF_A_KIND || self.keeps_all {
            self.list.push(Finding { severity, code, inode, path: None, message: message.into() });
        }
    }

    pub fn error(&mut self, code: Code, message: impl Into<Message>) {
        self.add(Severity::Error, code, None, message);
    }

    pub fn note(&mut self, code: Code, message: impl Into<Message>) {
        self.add(Severity::Note, code, None, message);
    }

    /// An error about one inode. The report puts its number and path in front of `message`.
    pub fn inode_error(&mut self, code: Code, inode: InodeNo, message: impl Into<Message>) {
        self.add(Severity::Error, code, Some(inode), message);
    }

    pub fn inode_note(&mut self, code: Code, inode: InodeNo, message: impl Into<Message>) {
        self.add(Severity::Note, code, Some(inode), message);
    }

    /// Turns a failure to read something into a finding, so that the check goes on.
    #[inline]
    pub fn damage<T>(
        &mut self,
        code: Code,
        inode: Option<InodeNo>,
        outcome: Result<T>,
    ) -> Result<Option<T>> {
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(error) => self.add_damage(code, inode, error).and(Ok(None)),
        }
    }

    #[cold]
    fn add_damage(&mut self, code: Code, inode: Option<InodeNo>, error: Error) -> Result<()> {
        let mut message = match error {
            error if error.stops_command() => return Err(error),
            Error::Corrupt(why) => why,
            error => error.into(),
        };
        if let Some(inode) = inode {
            message = message.within(inode);
        }
        self.add(Severity::Error, code, inode, message);
        Ok(())
    }

    pub fn keeps_all(&self) -> bool {
        self.keeps_all
    }

    /// Takes out the errors of one kind. The last may stand for those that were only counted.
    pub fn withdraw(&mut self, code: Code) -> Vec<Finding> {
        let count = self.counts.remove(&(Severity::Error, code)).unwrap_or(0);
        let is_one =
            |finding: &mut Finding| (finding.severity, finding.code) == (Severity::Error, code);
        let mut taken: Vec<Finding> = self.list.extract_if(.., is_one).collect();
        if count > taken.len() as u64 {
            taken.push(more(Severity::Error, code, count - taken.len() as u64));
        }
        taken
    }

    pub fn has_error(&self, code: Code) -> bool {
        self.counts.contains_key(&(Severity::Error, code))
    }

    /// How many findings are this severe, those that are only counted included.
    pub fn total(&self, severity: Severity) -> u64 {
        let alike = self.counts.iter().filter(|((found, _), _)| *found == severity);
        alike.map(|(_, count)| count).sum()
    }

    /// The findings in order, and then a line for each kind of which some were left out.
    pub fn into_list(mut self) -> Vec<Finding> {
        for ((severity, code), count) in self.counts {
            if count > MOST_OF_A_KIND && !self.keeps_all {
                self.list.push(more(severity, code, count - MOST_OF_A_KIND));
            }
        }
        self.list
    }
}
