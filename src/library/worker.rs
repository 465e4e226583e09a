//! A session shares its parts by `Rc`, so it must stay on one thread. Each image gets a thread for
//! it, and sends its calls there. That thread also has enough stack, whatever the caller's has.

use std::io::ErrorKind;
use std::sync::mpsc::{self, Sender};
use std::thread;

use super::core::Core;
use super::error::{Error, Result};
use crate::base::{self, MIB};

const STACK: usize = 8 * MIB as usize;

type Job = Box<dyn FnOnce(&mut Core) + Send>;

/// The way to a session. Its thread ends when the last clone is dropped.
#[derive(Clone)]
pub struct Worker(Sender<Job>);

impl Worker {
    pub fn start(make_core: impl FnOnce() -> Core + Send + 'static) -> Result<Worker> {
        let (sender, jobs) = mpsc::channel::<Job>();
        thread::Builder::new().name("fsdive".into()).stack_size(STACK).spawn(move || {
            let mut core = make_core();
            for job in jobs {
                job(&mut core);
            }
        })?;
        Ok(Worker(sender))
    }

    /// Runs `work` on the session, and waits for its answer.
    pub fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Core) -> base::Result<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = mpsc::sync_channel(1);
        let job = move |core: &mut Core| _ = reply.send(work(core).map_err(Error::of));

        // Only a panic ends the thread early. Nothing more reaches the image then.
        let _ = self.0.send(Box::new(job));
        answer.recv().unwrap_or_else(|_| {
            Err(Error::new(
                ErrorKind::Other,
                "fsdive met a fault of its own, and has let go of the image",
            ))
        })
    }
}
