//! Keys are read by a thread of their own, so that one can interrupt slow work.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{io, thread};

use crossterm::event::{self, Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers};

use crate::base::Result;
use crate::runner::signals::Signals;

/// How often the thread looks whether it is still wanted: soon after a key, which may have been the
/// one to leave, and otherwise seldom, since each look costs a millisecond of the processor.
const GLANCE: Duration = Duration::from_millis(25);
const IDLE_GLANCE: Duration = Duration::from_millis(500);
const IDLE_AFTER: Duration = Duration::from_secs(2);
/// How long it is waited for. It may never end if the terminal has gone.
const PATIENCE: Duration = Duration::from_secs(1);

/// What a key does to the work that is going on.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Work {
    /// The user asked for it, so only Ctrl-C stops it.
    Wanted,
    /// Any key stops it.
    Chore,
    /// A key has raised the cancel flag.
    Stopped,
}

/// What the two threads share.
struct Shared {
    work: Mutex<Work>,
    is_wanted: AtomicBool,
    signals: Signals,
}

impl Shared {
    fn work(&self) -> MutexGuard<'_, Work> {
        self.work.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The keys that have been pressed. Dropping it leaves the later ones to the prompt.
pub struct Keyboard {
    keys: Receiver<KeyEvent>,
    /// One that has been received, but not yet handed out.
    waiting: Option<KeyEvent>,
    shared: Arc<Shared>,
}

impl Keyboard {
    pub fn listen(signals: Signals) -> io::Result<Keyboard> {
        let (work, is_wanted) = (Mutex::new(Work::Wanted), AtomicBool::new(true));
        let shared = Arc::new(Shared { work, is_wanted, signals });
        let (sender, keys) = mpsc::channel();

        let for_thread = shared.clone();
        thread::Builder::new().spawn(move || pass_on_keys(&sender, &for_thread))?;
        Ok(Keyboard { keys, waiting: None, shared })
    }

    /// The next key, if one comes in time.
    pub fn next(&mut self, within: Duration) -> io::Result<Option<KeyEvent>> {
        match self.waiting.take().map_or_else(|| self.keys.recv_timeout(within), Ok) {
            Ok(key) => Ok(Some(key)),
            Err(RecvTimeoutError::Timeout) => Ok(None),
            Err(RecvTimeoutError::Disconnected) => Err(io::Error::other("cannot read the keys")),
        }
    }

    /// Runs a chore, which the next key interrupts.
    pub fn until_a_key(&mut self, chore: impl FnOnce() -> Result<()>) {
        self.begin(Work::Chore);
        self.waiting = self.waiting.or_else(|| self.keys.try_recv().ok());
        if self.waiting.is_none() {
            // One that is interrupted comes up again.
            let _ = chore();
        }
        self.begin(Work::Wanted);
    }

    /// Fails if the cancel flag is up, and no key raised it.
    pub fn check_signals(&self) -> Result<()> {
        let work = self.shared.work();
        if *work == Work::Stopped { Ok(()) } else { self.shared.signals.cancel.check() }
    }

    /// Goes on to other work, and lowers the cancel flag if a key raised it.
    fn begin(&self, next: Work) {
        let mut work = self.shared.work();
        if *work == Work::Stopped {
            self.shared.signals.forget_interrupt();
        }
        *work = next;
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        self.shared.is_wanted.store(false, Ordering::SeqCst);
        while self.keys.recv_timeout(PATIENCE).is_ok() {}
        self.begin(Work::Wanted);
    }
}

pub fn is_control(key: KeyEvent, letter: char) -> bool {
    key.code == KeyCode::Char(letter) && key.modifiers.contains(KeyModifiers::CONTROL)
}

fn pass_on_keys(sender: &Sender<KeyEvent>, shared: &Shared) -> io::Result<()> {
    let mut last_key = Instant::now();
    while shared.is_wanted.load(Ordering::SeqCst) {
        if event::poll(if last_key.elapsed() < IDLE_AFTER { GLANCE } else { IDLE_GLANCE })?
            && let Some(key) = key_of(event::read()?)
        {
            last_key = Instant::now();
            let mut work = shared.work();
            let _ = sender.send(key);
            if *work == Work::Chore || is_control(key, 'c') {
                *work = Work::Stopped;
                shared.signals.cancel.flag.store(true, Ordering::Relaxed);
            }
        }
    }
    Ok(())
}

fn key_of(event: Event) -> Option<KeyEvent> {
    match event {
        Event::Key(key) if key.kind != KeyEventKind::Release => Some(key),
        // Resizing disturbs the screen even if it ends at the old size, so it counts as Ctrl-L.
        Event::Resize(..) => Some(KeyEvent::new(KeyCode::Char('l'), KeyModifiers::CONTROL)),
        _ => None,
    }
}
