//! All that the core takes from the program around it. A front makes one [`Environment`] and hands
//! it down, so nothing below the views reads a global, a variable or a signal.

use std::sync::Arc;

use super::Cancel;
use super::clock::Clock;
use super::host::Host;

/// The computer, its clock, and the flag that cancels.
pub struct Environment {
    pub host: Arc<dyn Host>,
    pub clock: Clock,
    pub cancel: Cancel,
    /// Whether each change is read back before it becomes final. That is slow, and the tests do it.
    pub reads_back: bool,
}

impl Environment {
    /// An environment in which nothing has been cancelled.
    pub fn new(host: Arc<dyn Host>, clock: Clock) -> Environment {
        Environment { host, clock, cancel: Cancel::default(), reads_back: false }
    }

    /// This computer, with a fixed clock.
    #[cfg(test)]
    pub fn for_tests() -> Arc<Environment> {
        let host = Arc::new(crate::host::Computer);
        let usual = Environment::new(host, Clock::new(Some(1_000_000_000)));
        Arc::new(Environment { reads_back: true, ..usual })
    }
}
