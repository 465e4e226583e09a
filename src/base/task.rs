//! Work that is done on another thread if the host has one to give.

use std::collections::VecDeque;
use std::io;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex};

use super::host::{Host, Job};

/// Work whose result will be wanted later.
pub struct Task<T> {
    /// The work, until some thread takes it.
    waiting: Arc<Mutex<Option<Job>>>,
    result: Receiver<T>,
    has_thread: bool,
}

/// Does the work, unless it has been taken already.
fn run_once(waiting: &Mutex<Option<Job>>) {
    let job = waiting.lock().ok().and_then(|mut job| job.take());
    if let Some(job) = job {
        job();
    }
}

impl<T: Send + 'static> Task<T> {
    /// Starts the work on a new thread. Without one, [`Task::wait`] does the work.
    pub fn start(host: &dyn Host, work: impl FnOnce() -> T + Send + 'static) -> Task<T> {
        let (sender, result) = mpsc::channel();
        let job: Job = Box::new(move || drop(sender.send(work())));
        let waiting = Arc::new(Mutex::new(Some(job)));

        let shared = waiting.clone();
        let has_thread = host.spawn(Box::new(move || run_once(&shared)));
        Task { waiting, result, has_thread }
    }

    /// Whether the work goes on while the caller does something else.
    pub fn has_thread(&self) -> bool {
        self.has_thread
    }

    /// The result of the work. Fails if its thread died.
    pub fn wait(self) -> io::Result<T> {
        run_once(&self.waiting);
        self.result.recv().map_err(io::Error::other)
    }
}

/// Pieces of work that are done on every core, and whose results are wanted in order.
pub struct InOrder<'a, T> {
    host: &'a dyn Host,
    threads: usize,
    working: VecDeque<Task<T>>,
}

impl<'a, T: Send + 'static> InOrder<'a, T> {
    pub fn new(host: &'a dyn Host) -> InOrder<'a, T> {
        InOrder { host, threads: host.threads(), working: VecDeque::new() }
    }

    /// Starts a piece. If every core was busy, it waits for the oldest, and returns its result.
    pub fn add(&mut self, work: impl FnOnce() -> T + Send + 'static) -> io::Result<Option<T>> {
        self.working.push_back(Task::start(self.host, work));
        if self.working.len() > self.threads { self.oldest() } else { Ok(None) }
    }

    /// Waits for the oldest piece, if there is any.
    pub fn oldest(&mut self) -> io::Result<Option<T>> {
        self.working.pop_front().map(Task::wait).transpose()
    }
}
