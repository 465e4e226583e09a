//! What a file system may offer besides being read.

use super::{Audit, Change, Deleted, Inspect, Repair, Resize, Verify};
use crate::base::Error;

errors! {
    enum Fault {
        Unsupported Lacking { format: &'static str, verb: &'static str }
            => "fsdive can read {format}, but cannot {verb}";
    }
}

/// A file system's own methods for each capability that it offers.
#[derive(Default)]
pub struct Capabilities<'a> {
    pub change: Option<&'a dyn Change>,
    pub inspect: Option<&'a dyn Inspect>,
    pub audit: Option<&'a dyn Audit>,
    pub verify: Option<&'a dyn Verify>,
    pub repair: Option<&'a dyn Repair>,
    pub deleted: Option<&'a dyn Deleted>,
    pub resize: Option<&'a dyn Resize>,
}

impl<'a> Capabilities<'a> {
    /// The capabilities of a file system that offers them all, but for resizing.
    pub fn all(fs: &'a (impl Repair + Deleted)) -> Capabilities<'a> {
        Capabilities {
            change: Some(fs),
            inspect: Some(fs),
            audit: Some(fs),
            repair: Some(fs),
            deleted: Some(fs),
            ..Capabilities::default()
        }
    }

    /// Those of one that is only read.
    pub fn reading(fs: &'a impl Verify) -> Capabilities<'a> {
        Capabilities { inspect: Some(fs), verify: Some(fs), ..Capabilities::default() }
    }
}

#[derive(Clone, Copy)]
pub enum Capability {
    Make,
    Change,
    Inspect,
    Audit,
    Repair,
    Deleted,
    Resize,
}

impl Capability {
    /// The error for a command that needs this capability of a format that lacks it.
    pub fn lacking_in(self, format: &'static str) -> Error {
        let verb = match self {
            Capability::Make => "make one",
            Capability::Change => "change it",
            Capability::Inspect => "show its structures",
            Capability::Audit => "check its bookkeeping",
            Capability::Repair => "repair it",
            Capability::Resize => "resize it",
            Capability::Deleted => "find its deleted files",
        };
        Fault::Lacking { format, verb }.into()
    }
}
