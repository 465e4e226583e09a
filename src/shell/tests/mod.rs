//! Tests of whole commands that must reach inside: to inject a fault, to bring a format of their
//! own, or to take the host away.

mod crashed_files;
mod disk_cuts;
mod failures;
mod power_cuts;
mod smallest_format;
mod without_a_host;
mod without_waiting;

use std::sync::Arc;

use super::streams::Streams;
use crate::base::Environment;
use crate::commands::Context;
use crate::runner::Runner;
use crate::runner::signals::Signals;
use crate::session::Session;
use crate::view::Excerpt;

/// A runner whose output is kept in memory, and which goes on after a failure.
struct Rig {
    runner: Runner,
    stdout: Excerpt,
    stderr: Excerpt,
}

/// What a line printed, and its error if it failed.
struct Ran {
    printed: Vec<u8>,
    error: Option<String>,
}

impl Rig {
    fn new(environment: Arc<Environment>) -> Rig {
        let (stdout, stderr) = (Excerpt::of_first(usize::MAX), Excerpt::of_first(usize::MAX));
        let Streams { printer, .. } = Streams::captured(b"", &stdout, &stderr, &environment);
        let cx = Context::new(Session::new(environment), printer);
        let mut runner = Runner::new(cx, Signals::default());
        runner.keep_going = true;
        Rig { runner, stdout, stderr }
    }

    fn on_this_computer() -> Rig {
        let mut rig = Rig::new(Environment::for_tests());
        rig.runner.cx.host_files = &crate::host::Computer;
        rig
    }

    fn run(&mut self, line: &str) -> Ran {
        let _ = self.runner.run_line(line.as_bytes());
        self.runner.cx.printer.out.flush().unwrap();

        let said = String::from_utf8(self.stderr.take()).unwrap();
        let error = said.lines().find(|line| !line.starts_with("fsdive: note:")).map(String::from);
        Ran { printed: self.stdout.take(), error }
    }

    /// Runs a line that must succeed, and returns its output.
    #[track_caller]
    fn ok(&mut self, line: &str) -> String {
        let Ran { printed, error } = self.run(line);
        assert_eq!(error, None, "{line}");
        String::from_utf8_lossy(&printed).into_owned()
    }

    #[track_caller]
    fn fails(&mut self, line: &str, cause: &str) {
        let error = self.run(line).error.unwrap_or_default();
        assert!(error.contains(cause), "{line}: {error}");
    }
}
