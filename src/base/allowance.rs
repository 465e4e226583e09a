//! A bound on the time and memory that one piece of work may take, so that one student's image
//! cannot hold up the marking of a class. Every long loop already asks whether to stop.

use std::panic::AssertUnwindSafe;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::clock::Time;
use super::{Cancel, Environment, Error, MIB, text};

pub const USUAL_SECONDS: u64 = 10;
pub const MOST_MEMORY: u64 = 512 * MIB;
/// Asking the host about memory is slow, so it is done only this often.
const MEMORY_LOOK_MILLIS: u64 = 20;

errors! {
    enum Fault {
        Limit TooSlow { seconds: u64 } => "was given up after {seconds} s; see --time-limit";
        Limit TooLarge => "was given up, since it took more than {} of memory", text::size(MOST_MEMORY);
    }
}

pub struct Allowance {
    outer: Arc<Environment>,
    start: Time,
    seconds: u64,
    /// As it was at the first look.
    memory_at_start: OnceLock<Option<u64>>,
    /// In milliseconds from the start.
    last_memory_look: AtomicU64,
    excess: OnceLock<Error>,
}

impl Allowance {
    /// Starts the time, and returns an environment whose work is interrupted at the bound.
    pub fn start(outer: &Arc<Environment>, seconds: u64) -> (Arc<Allowance>, Arc<Environment>) {
        let allowance = Arc::new(Allowance {
            outer: outer.clone(),
            start: outer.clock.real_time(),
            seconds,
            memory_at_start: OnceLock::new(),
            last_memory_look: AtomicU64::new(0),
            excess: OnceLock::new(),
        });

        let asked = AssertUnwindSafe(allowance.clone());
        let is_spent = Arc::new(move || Allowance::is_spent(&asked));
        let environment = Environment {
            host: outer.host.clone(),
            clock: outer.clock.another(None),
            cancel: Cancel { is_spent: Some(is_spent), ..outer.cancel.clone() },
            reads_back: outer.reads_back,
        };
        (allowance, Arc::new(environment))
    }

    /// Which bound was passed, if one was.
    pub fn excess(&self) -> Option<Error> {
        self.excess.get().cloned()
    }

    /// The error, or if the bound caused it, one that says so and stops nothing else.
    pub fn explain(&self, error: Error) -> Error {
        let is_ours =
            matches!(error.cause(), Error::Interrupted) && self.outer.cancel.check().is_ok();
        self.excess().filter(|_| is_ours).unwrap_or(error)
    }

    fn is_spent(&self) -> bool {
        let taken = self.outer.clock.real_time().distance_from(self.start);
        let millis = taken.as_millis() as u64;
        if taken > Duration::from_secs(self.seconds) {
            self.excess.get_or_init(|| Fault::TooSlow { seconds: self.seconds }.into());
        } else if millis >= self.last_memory_look.load(Ordering::Relaxed) + MEMORY_LOOK_MILLIS {
            self.last_memory_look.store(millis, Ordering::Relaxed);
            let now = self.outer.host.memory_in_use();
            let at_start = self.memory_at_start.get_or_init(|| now);
            if now.zip(*at_start).is_some_and(|(now, at_start)| now > at_start + MOST_MEMORY) {
                self.excess.get_or_init(|| Fault::TooLarge.into());
            }
        }
        self.excess.get().is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Host;
    use crate::base::clock::{Clock, Sources};

    /// A host whose memory grows by 200 MiB each time that it is asked.
    struct Greedy(AtomicU64);

    impl Host for Greedy {
        fn memory_in_use(&self) -> Option<u64> {
            Some(self.0.fetch_add(200 * MIB, Ordering::Relaxed))
        }
    }

    #[test]
    fn work_is_stopped_when_its_memory_has_grown_too_much() {
        // A second passes at each look.
        static SECONDS: AtomicU64 = AtomicU64::new(0);
        let now = || Time::from_seconds(SECONDS.fetch_add(1, Ordering::Relaxed) as i64);
        let sources = Sources { now, zone: || jiff::tz::TimeZone::UTC, random: || None };
        let clock = Clock::new(None).with_sources(sources);
        let outer = Arc::new(Environment::new(Arc::new(Greedy(AtomicU64::new(0))), clock));

        let (allowance, bounded) = Allowance::start(&outer, 100);
        assert_eq!((0..9).position(|_| bounded.cancel.check().is_err()), Some(3));
        assert!(allowance.explain(Error::Interrupted).to_string().contains("512"));
        assert!(outer.cancel.check().is_ok());
    }
}
