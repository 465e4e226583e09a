//! Following an image while another program writes it, for `watch` and `browse --follow`.
//!
//! The host's stamp on the file says when to look. We wait until the writer pauses, read the image
//! afresh, and compare it with a snapshot. What differs becomes the volume's latest change.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::analysis::changes::{self, LatestChange};
use crate::analysis::check;
use crate::analysis::snapshot::{self, Snapshot, Written};
use crate::base::clock::Time;
use crate::base::{Error, Message, Result, needs_a_host, text};
use crate::fs::{Code, FileSystem};
use crate::session::Session;
use crate::session::image::Image;
use crate::volume::Mode;

/// How often the stamp is to be looked at.
pub const TICK: Duration = Duration::from_millis(100);
/// A writer that has not paused for so many ticks is read between its writes.
const MOST_BUSY_TICKS: u32 = 10;
/// A write through `mmap` may leave no stamp, so the image is also read now and then. The wait is
/// this many times what a reading takes, and at least a second.
const IDLE_FACTOR: u32 = 300;
const LEAST_IDLE: Duration = Duration::from_secs(1);
const LABEL: &str = "another program";

errors! {
    enum Fault {
        Invalid BuiltIn => "no other program can change a built-in sample; `save` it, and open that";
        Invalid NotReadOnly => "an image is watched read-only; open it without -w or -s";
    }
}

messages! {
    enum Notice {
        NoData => "its files hold more than {}, so only its structures are watched",
            text::size(snapshot::MOST_BYTES / 2);
        Busy => "it is being written without a pause, and is shown once it can be read whole";
        Unreadable { why: Error } => "it cannot be read just now, and may be half written: {why}";
    }
}

/// What a look has found.
pub enum News {
    /// The session has the new state, and the difference as its latest change.
    Changed(Sighting),
    /// The session has a file system of another geometry, which this describes.
    Remade(String),
    /// The file was written, but is as it was. The session has read it afresh.
    Same,
    /// It cannot be read for now. This is said once.
    Waiting(Message),
}

/// One change, as `changes` and `check` see it.
pub struct Sighting {
    pub change: LatestChange,
    /// The errors that the disk has after it. The writer may only be half way through.
    pub errors: u64,
    pub codes: BTreeSet<Code>,
}

pub struct Watcher {
    snapshot: Snapshot,
    latest: Option<Written>,
    /// The image as it was at the last tick, while the writer is at work.
    unsettled: Option<Image>,
    busy_ticks: u32,
    is_waiting: bool,
    last_read: Time,
    idle_for: Duration,
}

impl Watcher {
    /// Takes the first snapshot.
    pub fn start(session: &mut Session) -> Result<Watcher> {
        ensure!(session.environment.host.writes_images(), needs_a_host());
        let image = session.image()?;
        ensure!(!image.is_built_in(), Fault::BuiltIn);
        ensure!(!image.is_inside(), Invalid, "an image inside another cannot be watched");
        ensure!(image.mode == Mode::ReadOnly, Fault::NotReadOnly);

        // The writer may be at work already.
        let snapshot = loop {
            match session.files().and_then(|files| Snapshot::of(files.fs.as_inspect()?, None)) {
                Err(Error::Changed) => session.environment.host.wait(TICK)?,
                outcome => break outcome?,
            }
            session.environment.cancel.check()?;
            session.begin();
        };
        if !snapshot.has_data {
            session.notices.push(Notice::NoData.into());
        }
        Ok(Watcher {
            snapshot,
            latest: None,
            unsettled: None,
            busy_ticks: 0,
            is_waiting: false,
            last_read: session.environment.clock.real_time(),
            idle_for: LEAST_IDLE,
        })
    }

    /// Whether the session's image is as the file is now, so that reading it gives true answers.
    pub fn is_current(&self, session: &Session) -> bool {
        !self.is_waiting && session.open_image().is_some_and(|image| !image.is_out_of_date())
    }

    /// Is to be called once a [`TICK`]. While nothing happens, it only asks for the file's stamp.
    pub fn look(&mut self, session: &mut Session) -> Result<Option<News>> {
        let why = match self.try_to_look(session) {
            Err(Error::Changed) => Notice::Busy,
            Err(why) if !why.stops_command() => Notice::Unreadable { why },
            outcome => return outcome,
        };
        let is_news = !std::mem::replace(&mut self.is_waiting, true);
        Ok(is_news.then(|| News::Waiting(why.into())))
    }

    fn try_to_look(&mut self, session: &mut Session) -> Result<Option<News>> {
        let environment = session.environment.clone();
        let Some(open) = session.open_image() else { return Ok(None) };
        let start = environment.clock.real_time();

        if open.is_deleted() {
            self.busy_ticks = 1;
            bail!(Error::NotFound);
        }
        let is_written = self.unsettled.as_ref().unwrap_or(open).is_out_of_date();
        if is_written {
            self.busy_ticks += 1;
            if !self.busy_ticks.is_multiple_of(MOST_BUSY_TICKS) {
                self.unsettled = Some(open.read_again()?);
                return Ok(None);
            }
        } else if self.busy_ticks == 0 && start.distance_from(self.last_read) < self.idle_for {
            return Ok(None);
        }

        (self.busy_ticks, self.last_read) = (0, start);
        let fresh = self.unsettled.insert(open.read_again()?);
        let fs = fresh.mounted()?.fs.clone();
        let snapshot = Snapshot::of(fs.as_inspect()?, Some(&self.snapshot))?;
        let (news, written) = self.news_of(&snapshot, &*fs)?;

        // Only a reading that nothing has disturbed gets this far.
        let taken = environment.clock.real_time().distance_from(start);
        self.idle_for = LEAST_IDLE.max(taken * IDLE_FACTOR);
        let was_waiting = std::mem::take(&mut self.is_waiting);
        self.snapshot = snapshot;
        let Some(fresh) = self.unsettled.take() else { return Ok(None) };
        if !matches!(news, News::Same) {
            self.latest = written;
        } else if !was_waiting && !open.is_out_of_date() {
            return Ok(None);
        } else if let Some(latest) = &self.latest {
            latest.enter_in(fs.volume());
        }
        session.adopt(fresh);
        Ok(Some(news))
    }

    /// Compares a snapshot of `fs` with the last one.
    fn news_of(&self, new: &Snapshot, fs: &dyn FileSystem) -> Result<(News, Option<Written>)> {
        if new.geometry != self.snapshot.geometry {
            return Ok((News::Remade(new.geometry.clone()), None));
        }
        let Some(written) = new.written_since(&self.snapshot, LABEL) else {
            return Ok((News::Same, None));
        };
        written.enter_in(fs.volume());

        let change = changes::latest(fs.as_inspect()?)?;
        let report = fs.volume().without_notices(|| check::run_best(fs))?;
        let sighting = Sighting { change, errors: report.errors, codes: report.error_codes() };
        Ok((News::Changed(sighting), Some(written)))
    }
}
