//! What every format provides. The layers above know formats only through these.
//!
//! A [`Format`] describes a kind of file system: how to recognise, open and make one. An open one
//! implements six traits: [`Read`] and [`Change`] for files, [`Inspect`] for the views, [`Audit`]
//! and [`Repair`] for `check`, and [`Deleted`] for `undelete`. All take `&self`, since the state
//! that changes is in the volume. Whatever differs between formats and can be said as data is in
//! its [`Rules`].

mod audit;
mod change;
mod deleted;
mod facts;
mod findings;
mod format;
mod inspect;
mod node;
mod read;
mod repair;
mod rules;
pub mod settings;
mod step;

pub use audit::{Audit, Census, Held, Salvage, Seen, Unknown};
pub use change::{Change, Name, disk_full};
pub use deleted::{Deleted, OldName, Parent, Piece, Remains, Remnant, Rescue, Survival};
pub use facts::{Fact, Grid, Value};
pub use findings::{Code, Finding, Findings, Severity};
pub use format::{
    Evidence, Format, Lesson, MakeOptions, OpenOptions, Opened, Plan, Sample, SpecialView,
};
pub use inspect::{Blamed, Imitated, InodePlace, InodeVisitor, Inspect, Pointee, Scan};
pub use node::{
    ACCESS_ACL, Attributes, DEFAULT_ACL, Entry, EntryState, ExtendedAttributes, FileType, Inode,
    NewNode,
};
pub use read::{EntrySearch, Next, Read, StepSearch, StepVisitor, Usage, WHOLE_FILE};
pub use repair::{Choice, Contested, Copies, Dispute, EntryPlace, Fix, Patch, Repair, cannot_mend};
pub use rules::{Dots, KindRules, LinkRules, NameRules, Rules, SpaceRules};
pub use settings::{FormatOption, Settings};
pub use step::{Step, StepKind, Unreadable};

/// An open file system.
pub trait FileSystem: Read + Change + Inspect + Audit + Repair + Deleted {}

impl<T: Read + Change + Inspect + Audit + Repair + Deleted> FileSystem for T {}
