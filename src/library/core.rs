//! The session of one image. A call is a command of it, unless a transaction makes several one.

use std::collections::BTreeMap;
use std::rc::Weak;
use std::sync::Arc;

use crate::base::{Environment, Error, InodeNo, Result, if_sound};
use crate::fs::{FileType, Inode, content};
use crate::session::{Files, Follow, ImagePath, Session};
use crate::volume::Volume;

/// A caller need not ever ask for the notices, so no more than this many are kept.
const MOST_NOTICES: usize = 1000;

errors! {
    enum Fault {
        Invalid Closed => "the image has been closed";
        Invalid FileGone => "the open file has been removed or rolled back, or the image has changed";
        Invalid RolledBack { cause: Error } => "the transaction has been rolled back: {cause}";
        Invalid InTransaction => "that must wait until the transaction has ended";
    }
}

/// By this a `File` is known to its image. None is given out twice.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Handle(u64);

pub struct Core {
    /// There is none once the image is closed.
    session: Option<Session>,
    transaction: Option<Transaction>,
    open_files: BTreeMap<Handle, InodeNo>,
    last_handle: u64,
    /// The volume that `open_files` are on. Another takes its place if the image is read afresh.
    volume: Weak<Volume>,
}

/// A transaction that has yet to end.
struct Transaction {
    /// How many are open, one inside another.
    depth: usize,
    /// The files that were open when it began.
    open_files: BTreeMap<Handle, InodeNo>,
    /// Why it has been rolled back already.
    failure: Option<Error>,
}

impl Core {
    pub fn new(environment: Arc<Environment>) -> Core {
        Core {
            session: Some(Session::new(environment)),
            transaction: None,
            open_files: BTreeMap::new(),
            last_handle: 0,
            volume: Weak::new(),
        }
    }

    pub fn session(&mut self) -> Result<&mut Session> {
        Ok(self.session.as_mut().ok_or(Fault::Closed)?)
    }

    /// Runs a call that changes nothing.
    pub fn read<T>(&mut self, work: impl FnOnce(&mut Core, &Files) -> Result<T>) -> Result<T> {
        self.call(|core| {
            let files = core.session()?.files()?;
            work(core, &files)
        })
    }

    /// Runs a call that changes the image. It takes effect whole, or not at all.
    pub fn change<T>(&mut self, work: impl FnOnce(&mut Core, &Files) -> Result<T>) -> Result<T> {
        self.call(|core| {
            let files = core.session()?.changeable_files()?;
            let value = work(core, &files)?;
            core.close_removed_files()?;
            Ok(value)
        })
    }

    fn call<T>(&mut self, work: impl FnOnce(&mut Core) -> Result<T>) -> Result<T> {
        let steps_before = self.begin()?;
        match work(self) {
            Ok(value) => self.end().and(Ok(value)),
            Err(error) => {
                self.abandon(steps_before, error.clone());
                Err(error)
            }
        }
    }

    /// Starts a transaction, or goes one deeper into it. Returns a count for [`Core::abandon`].
    pub fn begin(&mut self) -> Result<u64> {
        match &mut self.transaction {
            Some(Transaction { failure: Some(cause), .. }) => {
                bail!(Fault::RolledBack { cause: cause.clone() })
            }
            Some(transaction) => transaction.depth += 1,
            None => {
                self.catch_up()?;
                self.transaction = Some(Transaction {
                    depth: 1,
                    open_files: self.open_files.clone(),
                    failure: None,
                });
            }
        }
        Ok(self.steps_taken())
    }

    /// Looks for what other programs have done since the last call.
    fn catch_up(&mut self) -> Result<()> {
        let session = self.session()?;
        session.note_idle();
        session.begin();
        session.notices.truncate(MOST_NOTICES);

        let volume = session.image()?.mounted()?.weak_volume();
        if !volume.ptr_eq(&self.volume) {
            self.open_files.clear();
            self.volume = volume;
        }
        Ok(())
    }

    fn steps_taken(&self) -> u64 {
        self.session.as_ref().and_then(Session::volume).map_or(0, Volume::steps_taken)
    }

    /// Ends the innermost transaction. The outermost makes the changes final.
    pub fn end(&mut self) -> Result<()> {
        let Some(transaction) = &self.transaction else { return Ok(()) };
        let outcome = match (&transaction.failure, transaction.depth) {
            (Some(cause), _) => Err(Fault::RolledBack { cause: cause.clone() }.into()),
            (None, 1) => self.session()?.finish("a call of the library"),
            (None, _) => Ok(()),
        };

        if let Err(error) = &outcome {
            self.roll_back(error.clone());
        }
        self.leave();
        outcome
    }

    /// Ends the innermost transaction, which has failed. A part cannot be rolled back by itself, so
    /// if it had begun to change anything, the whole is.
    pub fn abandon(&mut self, steps_before: u64, cause: Error) {
        let is_outermost = self.transaction.as_ref().is_some_and(|open| open.depth == 1);
        if is_outermost || self.steps_taken() != steps_before {
            self.roll_back(cause);
        }
        self.leave();
    }

    fn leave(&mut self) {
        self.transaction.take_if(|open| {
            open.depth -= 1;
            open.depth == 0
        });
    }

    fn roll_back(&mut self, cause: Error) {
        let (Some(session), Some(transaction)) = (&mut self.session, &mut self.transaction) else {
            return;
        };
        session.roll_back();
        transaction.failure.get_or_insert(cause);

        // The number of a file that was opened meanwhile may be another file's again.
        self.open_files.retain(|handle, inode| {
            transaction.open_files.get(handle).inspect(|earlier| *inode = **earlier).is_some()
        });
    }

    /// The session, once all that has been done is final.
    pub fn between_transactions(&mut self) -> Result<&mut Session> {
        ensure!(self.transaction.is_none(), Fault::InTransaction);
        self.session()
    }

    /// Commits, and lets go of the image's files and their locks.
    pub fn close(&mut self) -> Result<()> {
        self.session.take().map_or(Ok(()), |mut session| session.commit())
    }

    pub fn open_file(&mut self, inode: InodeNo) -> Handle {
        self.last_handle += 1;
        self.open_files.insert(Handle(self.last_handle), inode);
        Handle(self.last_handle)
    }

    pub fn close_file(&mut self, handle: Handle) {
        self.open_files.remove(&handle);
    }

    /// The inode of an open file, as it is now.
    pub fn inode_of(&self, files: &Files, handle: Handle) -> Result<Inode> {
        content::live_inode(&*files.fs, *self.open_files.get(&handle).ok_or(Fault::FileGone)?)
    }

    /// Renames a file, and lets the open files follow it. On FAT that gives it another number.
    pub fn rename(&mut self, files: &Files, from: &ImagePath, to: &ImagePath) -> Result<()> {
        let old = files.resolve(from, Follow::No)?.number;
        // As with rename(2), two names of one file both stay.
        let is_same_file = files.resolve(to, Follow::No).is_ok_and(|file| file.number == old);
        if is_same_file && !files.only_case_differs(from, to) {
            return Ok(());
        }

        let new = self.session()?.rename(from, to)?;
        if old != new {
            // Whatever had the new number has been replaced.
            self.open_files.retain(|_, inode| *inode != new);
            for inode in self.open_files.values_mut().filter(|inode| **inode == old) {
                *inode = new;
            }
        }
        Ok(())
    }

    /// A removed file's number will be given to another, which its `File` must not reach.
    fn close_removed_files(&mut self) -> Result<()> {
        let fs = self.session()?.files()?.fs;
        for (handle, number) in self.open_files.clone() {
            let file = if_sound(content::live_inode(&*fs, number))?;
            if file.is_none_or(|file| file.kind != FileType::File) {
                self.close_file(handle);
            }
        }
        Ok(())
    }
}
