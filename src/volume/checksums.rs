//! What a structure that fails its checksum leads to: an error, or at the user's wish a notice.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

use super::Volume;
use crate::base::{Error, Message, Result};

/// A ruined inode table must not bury the output under its notices.
const MOST_NOTICES: usize = 20;

messages! {
    enum Notice {
        ReadOn { why: Message } => "{why}; it was read all the same, and may be wrong";
        TooMany => "more checksums fail than are listed here; `check` finds them all";
    }
}

/// The bad checksums that have been passed over.
#[derive(Default)]
pub(super) struct Ignored {
    is_allowed: Cell<bool>,
    /// Each is told of once, however often it is read.
    told: RefCell<BTreeSet<String>>,
    notices: RefCell<Vec<Message>>,
}

impl Volume {
    /// Sets whether bad checksums are passed over, and returns whether they were.
    pub fn ignore_checksums(&self, ignore: bool) -> bool {
        self.ignored.is_allowed.replace(ignore)
    }

    /// A format calls this when a checksum is wrong, and reads on if it succeeds.
    pub fn bad_checksum(&self, why: impl Into<Message>) -> Result<()> {
        let why = why.into();
        ensure!(self.ignored.is_allowed.get(), Error::Corrupt(why));

        let mut told = self.ignored.told.borrow_mut();
        if told.len() <= MOST_NOTICES && told.insert(why.to_string()) {
            let is_listed = told.len() <= MOST_NOTICES;
            let notice = if is_listed { Notice::ReadOn { why } } else { Notice::TooMany };
            self.ignored.notices.borrow_mut().push(notice.into());
        }
        Ok(())
    }

    /// What the user has yet to be told of them.
    pub fn take_checksum_notices(&self) -> Vec<Message> {
        self.ignored.notices.take()
    }
}
