//! What a format has read past, and the user must hear of. A structure that fails its checksum is
//! read past only at the user's wish.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

use super::Volume;
use crate::base::numbers::overlap;
use crate::base::{ByteOffset, Error, Message, Result};

/// A ruined inode table must not bury the output under its notices.
const MOST_NOTICES: usize = 20;

messages! {
    enum Notice {
        ReadOn { why: Message } => "{why}; it was read all the same, and may be wrong";
        LeftOut
            => "some of what was read lies where the sparse image has no data, and came out as \
                zeros; if this is one piece of several, join them with simg2img";
        TooManyChecksums => "more checksums fail than are listed here; `check` finds them all";
        TooMany => "more is damaged than is listed here; `check` finds it all";
    }
}

#[derive(Default)]
pub(super) struct Notices {
    ignores_checksums: Cell<bool>,
    is_muted: Cell<bool>,
    /// Each bad checksum is told of once, however often it is read.
    bad_checksums: RefCell<BTreeSet<String>>,
    /// Other damage is told of once in each command.
    others: RefCell<BTreeSet<String>>,
    waiting: RefCell<Vec<Message>>,
}

impl Notices {
    /// Adds a notice that is not among those `told`, or else says that there are too many.
    fn add(&self, notice: Message, told: &mut BTreeSet<String>, too_many: Notice) {
        if !self.is_muted.get() && told.len() <= MOST_NOTICES && told.insert(notice.to_string()) {
            let is_listed = told.len() <= MOST_NOTICES;
            self.waiting.borrow_mut().push(if is_listed { notice } else { too_many.into() });
        }
    }
}

impl Volume {
    /// Sets whether bad checksums are passed over, and returns whether they were.
    pub fn ignore_checksums(&self, ignore: bool) -> bool {
        self.notices.ignores_checksums.replace(ignore)
    }

    /// A format calls this when a checksum is wrong, and reads on if it succeeds.
    pub fn bad_checksum(&self, why: impl Into<Message>) -> Result<()> {
        let why = why.into();
        ensure!(self.notices.ignores_checksums.get(), Error::Corrupt(why));
        let told = &mut self.notices.bad_checksums.borrow_mut();
        self.notices.add(Notice::ReadOn { why }.into(), told, Notice::TooManyChecksums);
        Ok(())
    }

    /// A format calls this when it reads round other damage.
    pub fn notify(&self, notice: impl Into<Message>) {
        self.notices.add(notice.into(), &mut self.notices.others.borrow_mut(), Notice::TooMany);
    }

    /// Is told where a file's bytes are, and gives a notice if the image does not really have them.
    #[inline]
    pub fn note_if_left_out(&self, start: ByteOffset, length: u64) {
        for missing in &self.left_out {
            let part = overlap(missing, &(start.0..(start + length).0));
            if !part.is_empty() && self.unchanged_length(ByteOffset(part.start), 1) > 0 {
                self.notify(Notice::LeftOut);
            }
        }
    }

    /// For work that looks for damage itself, or reads what the user has not asked about.
    pub fn without_notices<T>(&self, work: impl FnOnce() -> T) -> T {
        let was_muted = self.notices.is_muted.replace(true);
        let result = work();
        self.notices.is_muted.set(was_muted);
        result
    }

    /// What the user has yet to be told.
    pub fn take_notices(&self) -> Vec<Message> {
        self.notices.others.take();
        self.notices.waiting.take()
    }
}
