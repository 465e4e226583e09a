//! Writing the host's files for `get`. Creating a file costs the host more than reading it costs
//! us, so small files are handed to other threads, which read the image for themselves.

use std::fs::{self, File, FileTimes};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use crate::base::clock::Time;
use crate::base::{About, Error, MIB, Result, interrupt, platform};
use crate::disk::{self, FileRange, HostFile};
use crate::fs::{Inode, Read, content};

/// Larger files are written by the walking thread, which can show their progress.
const LARGEST_JOB: u64 = MIB;
const JOBS_IN_BATCH: usize = 256;
const MOST_THREADS: usize = 4;

/// The attributes that a copy gets once it is written.
#[derive(Clone, Copy)]
pub struct Finish {
    mode: Option<u16>,
    /// What a file without a mode of its own is created with, less the umask.
    default_mode: u16,
    owner: Option<(u32, u32)>,
    times: Option<(Time, Time)>,
}

impl Finish {
    pub fn of(inode: &Inode, preserve_all: bool, default_mode: u16) -> Finish {
        Finish {
            default_mode,
            mode: inode.mode.map(|mode| if preserve_all { mode } else { mode & 0o1777 }),
            owner: inode.uid.zip(inode.gid).filter(|_| preserve_all),
            times: inode.accessed.zip(inode.modified),
        }
    }

    /// What to create a file with, so that it is never more open than it will end up.
    fn first_mode(self) -> u16 {
        self.mode.map_or(self.default_mode, |mode| mode & 0o777)
    }

    /// The same for a directory, which we must be able to fill.
    pub fn first_directory_mode(self) -> u16 {
        let searchable = (self.default_mode & 0o444) >> 2;
        self.first_mode() | 0o700 | if self.mode.is_none() { searchable } else { 0 }
    }

    /// The owner goes first, since changing it clears the set-id bits.
    fn apply_owner(self, path: &Path) -> Result<()> {
        self.owner
            .map_or(Ok(()), |(uid, gid)| platform::set_owner(path, Some(uid), Some(gid)))
            .about("cannot restore its owner")
    }

    /// A symbolic link has no mode of its own, and setting one would follow it.
    pub fn apply(self, path: &Path, has_mode: bool) -> Result<()> {
        self.apply_owner(path)?;
        self.mode.filter(|_| has_mode).map(|mode| platform::set_mode(path, mode)).transpose()?;
        Ok(self
            .times
            .map_or(Ok(()), |(accessed, modified)| platform::set_times(path, accessed, modified))?)
    }

    fn apply_to_open(self, file: &File, path: &Path) -> Result<()> {
        self.apply_owner(path)?;
        // Some hosts' file systems have no modes, which is no reason to lose the contents.
        let _ = self.mode.map(|mode| platform::set_file_mode(file, mode));
        let times = |(accessed, modified): (Time, Time)| {
            FileTimes::new().set_accessed(accessed.to_system()).set_modified(modified.to_system())
        };
        Ok(self.times.map_or(Ok(()), |both| file.set_times(times(both)))?)
    }
}

/// A path on the host that a copy is to take.
#[derive(Clone)]
pub struct Target {
    pub path: PathBuf,
    /// Whether something had this very name before the command began. If not, and the host says
    /// that the name is taken, then it treats two of the image's names as one.
    pub may_replace: bool,
}

pub fn name_is_taken() -> Error {
    error!(Invalid, "the host takes this for a name that is already there, so it is skipped")
}

pub struct Job {
    pub target: Target,
    pub size: u64,
    /// Each with its offset in the file.
    pub pieces: Vec<(u64, FileRange)>,
    pub finish: Finish,
}

/// Where a small file's bytes are in the host's files, if they are all stored plainly.
pub fn shareable_pieces(fs: &dyn Read, inode: &Inode) -> Result<Option<Vec<(u64, FileRange)>>> {
    if inode.size > LARGEST_JOB {
        return Ok(None);
    }
    let mut pieces = Some(Vec::new());
    content::segments(fs, inode, 0..inode.size, &mut |segment| {
        let mut done = 0;
        while let (Some(at), Some(list), true) =
            (segment.stored, &mut pieces, done < segment.length)
        {
            match fs.volume().file_range(at + done, segment.length - done) {
                Some(range) => {
                    let length = range.length;
                    list.push((segment.offset + done, range));
                    done += length;
                }
                None => pieces = None,
            }
        }
        Ok(())
    })?;
    Ok(pieces)
}

/// Sends a file's bytes, holes as zeros, to a device or pipe that the user named.
pub fn pour(fs: &dyn Read, inode: &Inode, path: &Path) -> Result<()> {
    let sink = crate::base::waiting::open(path, true, &crate::base::interrupt::global().cancel)?;
    let mut buffer = Vec::new();
    content::segments(fs, inode, 0..inode.size, &mut |segment| {
        segment.each_chunk(fs, &mut buffer, &mut |_, chunk| {
            let written = crate::base::waiting::write_all(
                &sink,
                chunk,
                &crate::base::interrupt::global().cancel,
            );
            interrupt::check()?;
            Ok(written?)
        })
    })
}

type Failures = Vec<(PathBuf, Error)>;

pub struct Writers {
    host: Host,
    batch: Vec<Job>,
    queue: Option<SyncSender<Vec<Job>>>,
    threads: Vec<JoinHandle<Failures>>,
}

/// The host's files, of which those that make up the image must not be replaced.
#[derive(Clone)]
struct Host {
    protected: Vec<Arc<HostFile>>,
}

impl Host {
    fn check_unprotected(&self, path: &Path) -> Result<()> {
        let is_image = self.protected.iter().any(|image| image.is_at(path));
        ensure!(!is_image, Invalid, "is the open image, and is not overwritten");
        Ok(())
    }

    /// Has `make` create `path`. If that is taken, the new one is made whole beside it and renamed
    /// over it, so that a link there is not followed and a failure loses nothing.
    fn replace(&self, target: &Target, mut make: impl FnMut(&Path) -> Result<()>) -> Result<()> {
        static SERIAL: AtomicU32 = AtomicU32::new(0);
        let path = &target.path;
        match make(path) {
            Err(Error::Io(error)) if error.kind() == ErrorKind::AlreadyExists => {}
            other => return other,
        }
        if !target.may_replace {
            return Err(name_is_taken());
        }
        self.check_unprotected(path)?;
        disk::check_not_in_use(path)?;
        let serial = SERIAL.fetch_add(1, Ordering::Relaxed);
        let beside = path.with_file_name(format!(".fsdive-{}-{serial}", std::process::id()));
        make(&beside)?;
        let renamed = fs::rename(&beside, path);
        // Renaming one name of a file over another does nothing, and leaves both.
        let _ = fs::remove_file(&beside);
        Ok(renamed?)
    }

    /// `fill` returns where its last write ended. A file that cannot be completed is removed.
    fn write(
        &self,
        target: &Target,
        size: u64,
        finish: Finish,
        mut fill: impl FnMut(&File) -> Result<u64>,
    ) -> Result<()> {
        self.replace(target, |at| {
            let mut options = File::options();
            platform::create_with_mode(options.write(true).create_new(true), finish.first_mode());
            let file = options.open(at)?;
            let filled = fill(&file)
                .and_then(|end| Ok(if end < size { file.set_len(size) } else { Ok(()) }?));
            filled.inspect_err(|_| drop(fs::remove_file(at)))?;
            finish.apply_to_open(&file, at)
        })
    }

    fn work(&self, jobs: Vec<Job>, buffer: &mut Vec<u8>, failures: &mut Failures) {
        for Job { target, size, pieces, finish } in
            jobs.into_iter().take_while(|_| interrupt::check().is_ok())
        {
            let written = self.write(&target, size, finish, |file| {
                pieces.iter().try_fold(0, |_, (offset, range)| {
                    buffer.resize(buffer.len().max(range.length as usize), 0);
                    let bytes = &mut buffer[..range.length as usize];
                    range.file.read(range.offset, bytes)?;
                    platform::write_all_at(file, *offset, bytes)?;
                    Ok(offset + range.length)
                })
            });
            let path = target.path;
            failures.extend(written.about(&path).err().map(|error| (path, error)));
        }
    }

    fn serve(&self, queue: &Mutex<Receiver<Vec<Job>>>) -> Failures {
        let (mut buffer, mut failures) = (Vec::new(), Vec::new());
        while let Some(jobs) = queue.lock().ok().and_then(|queue| queue.recv().ok()) {
            self.work(jobs, &mut buffer, &mut failures);
        }
        failures
    }
}

impl Writers {
    pub fn new(protected: Vec<Arc<HostFile>>) -> Writers {
        Writers { host: Host { protected }, batch: Vec::new(), queue: None, threads: Vec::new() }
    }

    pub fn check_unprotected(&self, path: &Path) -> Result<()> {
        self.host.check_unprotected(path)
    }

    pub fn replace(&self, target: &Target, make: impl FnMut(&Path) -> Result<()>) -> Result<()> {
        self.host.replace(target, make)
    }

    pub fn queue(&mut self, job: Job) {
        self.batch.push(job);
        if self.batch.len() >= JOBS_IN_BATCH {
            self.dispatch();
        }
    }

    /// Hands over the jobs gathered so far. Keeping a directory's files together keeps the threads
    /// from waiting on each other's hold of that directory.
    pub fn dispatch(&mut self) {
        if self.batch.is_empty() {
            return;
        }
        let queue = self.queue.get_or_insert_with(|| {
            let (sender, receiver) = mpsc::sync_channel(MOST_THREADS);
            let receiver = Arc::new(Mutex::new(receiver));
            for _ in 0..thread::available_parallelism().map_or(1, usize::from).min(MOST_THREADS) {
                let (host, receiver) = (self.host.clone(), receiver.clone());
                self.threads.extend(thread::Builder::new().spawn(move || host.serve(&receiver)));
            }
            sender
        });
        // With no thread to take them, the jobs stay for `wait`.
        if let Err(unsent) = queue.send(std::mem::take(&mut self.batch)) {
            self.batch = unsent.0;
        }
    }

    /// Completes every job, and returns those that failed.
    pub fn wait(&mut self) -> Failures {
        let mut failures = Vec::new();
        self.queue = None;
        self.host.work(std::mem::take(&mut self.batch), &mut Vec::new(), &mut failures);
        for thread in self.threads.drain(..) {
            let lost = |_| vec![(PathBuf::new(), error!(Invalid, "a writing thread failed"))];
            failures.extend(thread.join().unwrap_or_else(lost));
        }
        failures.extend(interrupt::check().err().map(|error| (PathBuf::new(), error)));
        failures
    }

    pub fn write_now(
        &self,
        fs: &dyn Read,
        inode: &Inode,
        target: &Target,
        finish: Finish,
        progress: &mut dyn FnMut(u64),
    ) -> Result<()> {
        let mut buffer = Vec::new();
        let written = self.host.write(target, inode.size, finish, |file| {
            let mut end = 0;
            content::segments(fs, inode, 0..inode.size, &mut |segment| {
                if segment.stored.is_some() {
                    segment.each_chunk(fs, &mut buffer, &mut |offset, chunk| {
                        progress(offset);
                        Ok(platform::write_all_at(file, offset, chunk)?)
                    })?;
                    end = segment.offset + segment.length;
                }
                Ok(())
            })?;
            Ok(end)
        });
        written.map_err(
            |error| {
                if let Error::Io(_) = error { error.about(&target.path) } else { error }
            },
        )
    }
}
