//! The threads that write small files. Creating a file costs the host more than finding it costs
//! us, so the walk only says where each file's bytes are, and these threads read them.

use std::mem;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, SendError, SyncSender};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use super::attributes::HostAttributes;
use super::contents;
use super::creating::{Creator, Target};
use super::faults::Fault;
use crate::base::{Cancel, Error, MIB};
use crate::host::pieces::Piece;
use crate::host::platform;

const JOBS_IN_BATCH: usize = 256;
/// A batch keeps about so many unpacked bytes in memory at most.
const BYTES_IN_BATCH: u64 = 3 * MIB;
const MOST_THREADS: usize = 4;

/// One file to write.
pub struct Job {
    pub target: Target,
    pub size: u64,
    pub pieces: Vec<Piece>,
    pub attributes: HostAttributes,
}

/// Something that went wrong in writing.
pub struct Failure {
    /// The file that was not written, if the failure is one file's.
    pub path: Option<PathBuf>,
    pub error: Error,
}

/// The threads, and the jobs on their way to them. None is started until there is work for it.
pub struct Writers {
    creator: Arc<Creator>,
    cancel: Cancel,
    /// The jobs that have not been handed over yet.
    batch: Vec<Job>,
    bytes_in_batch: u64,
    queue: Option<SyncSender<Vec<Job>>>,
    threads: Vec<JoinHandle<Vec<Failure>>>,
}

impl Writers {
    pub fn new(creator: Arc<Creator>, cancel: Cancel) -> Writers {
        Writers {
            creator,
            cancel,
            batch: Vec::new(),
            bytes_in_batch: 0,
            queue: None,
            threads: Vec::new(),
        }
    }

    /// Adds a job, which will have been done when [`Writers::wait`] returns.
    pub fn add(&mut self, job: Job) {
        // Small files that follow one another share their compressed bytes.
        let shared = self.batch.last().and_then(|last| last.pieces.last()?.packed());
        for packed in job.pieces.iter().filter_map(Piece::packed) {
            if shared.is_none_or(|shared| !Arc::ptr_eq(shared, packed)) {
                self.bytes_in_batch += packed.packing.size;
            }
        }

        self.batch.push(job);
        if self.batch.len() >= JOBS_IN_BATCH || self.bytes_in_batch >= BYTES_IN_BATCH {
            self.dispatch();
        }
    }

    /// Hands over the jobs gathered so far. Keeping a directory's files together keeps the threads
    /// from waiting for each other's lock on that directory.
    pub fn dispatch(&mut self) {
        if self.batch.is_empty() {
            return;
        }
        self.bytes_in_batch = 0;
        let queue = match self.queue.take() {
            Some(queue) => queue,
            None => self.start_threads(),
        };

        // With no thread to take them, the jobs stay for `wait`.
        if let Err(SendError(unsent)) = queue.send(mem::take(&mut self.batch)) {
            self.batch = unsent;
        }
        self.queue = Some(queue);
    }

    /// Starts as many threads as the host allows, and returns the queue that they take jobs from.
    fn start_threads(&mut self) -> SyncSender<Vec<Job>> {
        let (sender, receiver) = mpsc::sync_channel(MOST_THREADS);
        let receiver = Arc::new(Mutex::new(receiver));
        let processors = thread::available_parallelism().map_or(1, usize::from);

        for _ in 0..processors.min(MOST_THREADS) {
            let worker = self.new_worker();
            let receiver = receiver.clone();
            if let Ok(thread) = thread::Builder::new().spawn(move || worker.serve(&receiver)) {
                self.threads.push(thread);
            }
        }
        sender
    }

    fn new_worker(&self) -> Worker {
        Worker {
            creator: self.creator.clone(),
            cancel: self.cancel.clone(),
            buffer: Vec::new(),
            failures: Vec::new(),
        }
    }

    /// Completes every job, and returns what went wrong.
    pub fn wait(&mut self) -> Vec<Failure> {
        // Closing the queue tells the threads to end once it is empty.
        self.queue = None;

        let mut this_thread = self.new_worker();
        this_thread.work(mem::take(&mut self.batch));
        let mut failures = this_thread.failures;

        for thread in self.threads.drain(..) {
            match thread.join() {
                Ok(its_failures) => failures.extend(its_failures),
                Err(_) => failures.push(Failure { path: None, error: Fault::ThreadFailed.into() }),
            }
        }

        // Workers that are cancelled drop their jobs without a word.
        if let Err(error) = self.cancel.check() {
            failures.push(Failure { path: None, error });
        }
        failures
    }
}

/// What one thread has for doing jobs.
struct Worker {
    creator: Arc<Creator>,
    cancel: Cancel,
    buffer: Vec<u8>,
    failures: Vec<Failure>,
}

impl Worker {
    /// Does batches of jobs until the queue is closed.
    fn serve(mut self, queue: &Mutex<Receiver<Vec<Job>>>) -> Vec<Failure> {
        while let Some(jobs) = next_batch(queue) {
            self.work(jobs);
        }
        self.failures
    }

    fn work(&mut self, jobs: Vec<Job>) {
        // A directory and a mode for which a new file got exactly the mode it asked for. Neither
        // the umask nor an ACL interferes there, so the next such file needs no `chmod`.
        let mut proven: Option<(&Path, u16)> = None;

        for Job { target, size, pieces, attributes } in &jobs {
            if self.cancel.check().is_err() {
                return;
            }
            let asked = target.path.parent().zip(attributes.simple_mode());
            let is_proven = asked.is_some() && asked == proven;
            let attributes =
                if is_proven { &attributes.with_mode_from_creation() } else { attributes };

            let written = self.creator.write_file(target, *size, attributes, |file| {
                if let Some((_, mode)) = asked.filter(|_| !is_proven)
                    && platform::details(&file.metadata()?).mode == mode
                {
                    proven = asked;
                }
                contents::write_pieces(pieces, file, &mut self.buffer)
            });
            if let Err(error) = written {
                let error = error.about(&target.path);
                self.failures.push(Failure { path: Some(target.path.clone()), error });
            }
        }
    }
}

/// Waits for a batch. The lock is given up on return, so that the threads work side by side.
fn next_batch(queue: &Mutex<Receiver<Vec<Job>>>) -> Option<Vec<Job>> {
    queue.lock().ok()?.recv().ok()
}
