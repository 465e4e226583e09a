//! How long work reports to whoever is waiting for it, without knowing who that is.

use super::error::{Error, Result};
use super::message::Message;

/// Hears what happens beside a command's results.
pub trait Observer {
    /// Bytes copied so far, and in all if that is known.
    fn progress(&mut self, done: u64, total: Option<u64>);

    fn note(&mut self, notice: Message);

    /// Something was skipped, so the command will fail at its end.
    fn problem(&mut self, error: Error);
}

/// Takes the results too, one at a time, so that a long report is never held whole.
pub trait Sink<T>: Observer {
    fn send(&mut self, item: T) -> Result<()>;
}

/// Going on past damage.
pub trait Attempt: Observer {
    /// Reports a failure as a problem and gives `None`, unless it must stop the command.
    fn attempt<T>(&mut self, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(error) if error.stops_command() => Err(error),
            Err(error) => {
                self.problem(error);
                Ok(None)
            }
        }
    }
}

impl<O: Observer + ?Sized> Attempt for O {}

/// A sink that has a function take each item, and passes all else on to an observer.
pub struct Forwarding<'a, F> {
    pub observer: &'a mut dyn Observer,
    pub take: F,
}

impl<T, F: FnMut(T, &mut dyn Observer) -> Result<()>> Sink<T> for Forwarding<'_, F> {
    fn send(&mut self, item: T) -> Result<()> {
        (self.take)(item, self.observer)
    }
}

impl<F> Observer for Forwarding<'_, F> {
    fn progress(&mut self, done: u64, total: Option<u64>) {
        self.observer.progress(done, total);
    }

    fn note(&mut self, notice: Message) {
        self.observer.note(notice);
    }

    fn problem(&mut self, error: Error) {
        self.observer.problem(error);
    }
}
