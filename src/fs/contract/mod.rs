//! What a format provides. The layers above know formats only through these.
//!
//! A [`Format`] describes a kind of file system: how to recognise and open one. An open one is a
//! [`FileSystem`], which only reads. All else is a capability that it may offer: [`Change`] for
//! writing, [`Inspect`] for the views, [`Audit`] and [`Repair`] for `check`, and [`Deleted`] for
//! `undelete`. Every method takes `&self`, since the state that changes is in the volume. Whatever
//! differs between formats and can be said as data is in its [`Rules`].

mod audit;
mod capabilities;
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
pub use capabilities::{Capabilities, Capability};
pub use change::{Change, Name, disk_full};
pub use deleted::{Deleted, OldName, Parent, Piece, Remains, Remnant, Rescue, Survival};
pub use facts::{Fact, Grid, Value};
pub use findings::{Code, Finding, Findings, Severity};
pub use format::{
    Evidence, Format, Lesson, MakeOptions, Maker, OpenOptions, Opened, Plan, Sample, SpecialView,
};
pub use inspect::{Blamed, Imitated, InodePlace, InodeVisitor, Inspect, Pointee, Scan};
pub use node::{
    ACCESS_ACL, Attributes, DEFAULT_ACL, Entry, EntryState, ExtendedAttributes, FileType, Inode,
    NewNode,
};
pub use read::{
    EntrySearch, FileSystem, Next, StepSearch, StepVisitor, Usage, WHOLE_FILE, linear_search,
};
pub use repair::{
    Choice, Contested, Copies, Dispute, EntryPlace, Fix, Mend, Patch, Repair, cannot_mend,
};
pub use rules::{Dots, KindRules, LinkRules, NameRules, Rules, SpaceRules};
pub use settings::{FormatOption, Settings};
pub use step::{Step, StepKind, Unreadable};
