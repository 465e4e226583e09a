//! Running the tests of `points`, and a whole rubric on each of a class's images.
//!
//! The images are marked one at a time, each by a runner of its own. So memory does not grow with
//! the class, and it is clear which image has taken too much.

use std::sync::Arc;

use super::lines::Lines;
use super::parser::{self, Redirect, Statement};
use super::status::{Flow, Status, Stop};
use super::{Pace, Runner};
use crate::base::allowance::Allowance;
use crate::base::{Error, Result};
use crate::commands::marking::{POINTS, Proofreading, check_may_be_piped};
use crate::commands::{self, Class, Context, Request, Submission, Word};
use crate::session::Session;
use crate::session::image::Image;
use crate::tools::marks::{Marks, Points, Test};
use crate::view::advice::explain_error;
use crate::view::diagnostics::Diagnostics;
use crate::view::marks::{Gradebook, Scored};
use crate::view::{Destination, Excerpt, Output, Printer, Report, harmless};

/// How much of what a failed test printed goes into the report.
const LONGEST_OUTPUT: usize = 2000;

/// The points so far.
#[derive(Default)]
pub(super) struct Score {
    points: Points,
    out_of: Points,
}

/// What a runner has while it marks one submission.
pub(super) struct Grading {
    tests: Vec<Test>,
    pub allowance: Arc<Allowance>,
    /// Why the image did not open.
    unopened: Option<Error>,
    results: Excerpt,
    messages: Excerpt,
}

/// Whether these words are a `points` command.
pub(super) fn is_test(words: &[Word]) -> bool {
    words.first().is_some_and(|name| POINTS.is_called(&name.bytes))
}

impl Runner {
    /// Whether it is marking a submission, so that nothing may reach the real output.
    pub fn is_grading(&self) -> bool {
        self.grading.is_some()
    }

    /// Runs `points`. A `redirect` belongs to its command. With an `excuse`, that is not run.
    pub(super) fn run_test(
        &mut self,
        words: &[Word],
        redirect: Option<Redirect>,
        excuse: Option<String>,
    ) -> Flow {
        let outcome =
            self.signals.cancel.check().and_then(|()| commands::dispatch(&mut self.cx, words));
        self.or_stop(outcome)?;
        let Some(Request::Test { title, worth, words }) = self.cx.request.take() else {
            return Ok(());
        };

        let grading = self.grading.as_ref();
        let obstacle = grading.and_then(|it| it.unopened.clone().or_else(|| it.allowance.excess()));
        let failure = match obstacle.map(|why| explain_error(&why)).or(excuse) {
            Some(excuse) => Some(excuse),
            None => self.try_command(&words, redirect)?,
        };

        let test = Test::judged(title, worth, failure);
        if let Some(grading) = &mut self.grading {
            grading.tests.push(test);
            return Ok(());
        }
        self.score.points += test.points;
        self.score.out_of += test.out_of;
        let Score { points, out_of } = self.score;
        let shown = Scored { test, points, out_of }.render(&mut self.cx.printer);
        self.or_stop(shown)
    }

    /// Runs a test's command. If it fails, returns what it printed, and the script does not fail.
    fn try_command(&mut self, words: &[Word], redirect: Option<Redirect>) -> Flow<Option<String>> {
        self.take_printed();
        let before = (self.status, self.failed_commands.clone(), self.cx.printer.out.json);
        let origin = self.cx.printer.origin.clone();
        if self.is_grading() {
            // The student has not seen the rubric.
            self.cx.printer.origin = Default::default();
        }

        // In a script that the test runs, the first failure counts.
        let keep_going = std::mem::take(&mut self.keep_going);
        let flow = self.run_redirected(words, redirect);
        let flow = self.end_transaction(flow);
        self.keep_going = keep_going;

        (self.status, self.failed_commands, self.cx.printer.out.json) = before;
        self.cx.printer.origin = origin;
        match flow {
            Err(Stop::Failed) => Ok(Some(self.take_printed())),
            other => other.and(Ok(None)),
        }
    }

    /// While grading: the start of the results and of the messages since the last call.
    fn take_printed(&mut self) -> String {
        let Some(grading) = &self.grading else { return String::new() };
        let _ = self.cx.printer.out.finish_line().and(self.cx.printer.out.flush());
        let printed = [grading.results.take(), grading.messages.take()];
        let parts = printed.iter().filter(|part| !part.is_empty());
        parts.map(|part| harmless(part.trim_ascii_end())).collect::<Vec<_>>().join("\n")
    }

    /// Marks every submission, and prints a row for each.
    pub fn grade(&mut self, class: &Class) -> Flow {
        if self.is_grading() {
            return Err(self.fail(error!(Invalid, "a rubric cannot run `grade`")));
        }
        if !self.check_rubric(class)? {
            self.worsen_status(Status::CannotOpen);
            return Err(
                self.fail(error!(Invalid, "the rubric has no `points`, so there are no marks"))
            );
        }

        let mut book = Gradebook::new("image", class.form);
        for submission in &class.submissions {
            let marks = self.mark(submission, class);
            let added = self
                .signals
                .cancel
                .check()
                .and_then(|()| book.add(&marks, &mut self.cx.printer.out));
            self.or_stop(added)?;
        }
        Ok(())
    }

    /// Fails at the first line that no image could pass. Returns whether any may give points.
    fn check_rubric(&mut self, class: &Class) -> Flow<bool> {
        let mut proof = Proofreading::default();
        for (name, script) in &class.rubric {
            let caller = self.enter_script(name.clone(), Pace::Quiet)?;
            let checked = self.check_lines(&mut Lines::from_bytes(script), &mut proof);
            self.leave_script(caller);
            checked.inspect_err(|_| self.worsen_status(Status::CannotOpen))?;
        }
        Ok(proof.has_tests)
    }

    fn check_lines(&mut self, lines: &mut Lines, proof: &mut Proofreading) -> Flow {
        while let Some(line) = self.next_line(lines)? {
            let (variables, cancel) = (self.variables.clone(), self.signals.cancel.clone());
            for (_, statement) in self.or_stop(parser::parse(&line, &variables, &cancel))? {
                let Statement::Command { words, redirect, .. } = statement else {
                    proof.reaches_host = true;
                    continue;
                };
                let read = proof.read(&self.cx, &words);
                self.or_stop(read)?;
                if let Some(Redirect::Host(_)) = redirect {
                    proof.reaches_host = true;
                    self.or_stop(check_may_be_piped(&words))?;
                }
            }
        }
        Ok(())
    }

    fn mark(&self, submission: &Submission, class: &Class) -> Marks {
        let mut runner = self.marker(class.seconds);
        let mut remarks = Vec::new();
        let opened = runner.open_submission(submission, class);
        if let Some(grading) = &mut runner.grading {
            grading.unopened = opened.err().map(|why| grading.allowance.explain(why));
            let unknown = runner.cx.session.open_image().and_then(|image| image.mounted().err());
            remarks.extend(grading.unopened.clone().or(unknown).map(|why| explain_error(&why)));
        }

        let run = |(name, script): &(Option<String>, Vec<u8>)| {
            runner.run_script(&mut Lines::from_bytes(script), name.clone(), Pace::Quiet)
        };
        let stop = class.rubric.iter().try_for_each(run).err().unwrap_or(Stop::Exit);
        runner.wind_up(stop);

        let excess = runner.grading.as_ref().and_then(|grading| grading.allowance.excess());
        let tests = runner.grading.take().map_or(Vec::new(), |grading| grading.tests);
        if remarks.is_empty() {
            remarks.extend(excess.map(|why| why.to_string()));
        }
        if remarks.is_empty() && !runner.failed_commands.is_empty() {
            remarks
                .push(format!("failed outside the tests: {}", runner.failed_commands.join(", ")));
        }
        let name = match submission {
            Submission::File(path) => path.as_os_str().as_encoded_bytes().to_vec(),
            Submission::Sample(sample) => format!("{}-sample", sample.name).into_bytes(),
        };
        Marks { name, tests, remarks }
    }

    /// A runner like this one, which has an allowance, goes on after failures and prints nothing.
    fn marker(&self, seconds: u64) -> Runner {
        let (allowance, environment) = Allowance::start(&self.cx.session.environment, seconds);
        let [results, messages] = [LONGEST_OUTPUT; 2].map(Excerpt::of_first);
        let out = Output::new(Destination::Stream(Box::new(results.clone())), &environment);
        let printer = Printer::new(out, Diagnostics::new(Box::new(messages.clone())));

        let cx = Context {
            host_files: self.cx.host_files,
            host_allowed: self.cx.host_allowed,
            host_directory: self.cx.host_directory.clone(),
            characters: self.cx.characters,
            input: commands::StandardInput::Used,
            ..Context::new(Session::new(environment), printer)
        };
        let grading = Grading { tests: Vec::new(), allowance, unopened: None, results, messages };
        Runner {
            front: self.front,
            keep_going: true,
            variables: self.variables.clone(),
            stdin_is_script: true,
            grading: Some(grading),
            ..Runner::new(cx, self.signals.clone())
        }
    }

    fn open_submission(&mut self, submission: &Submission, class: &Class) -> Result<()> {
        let cx = &mut self.cx;
        match submission {
            Submission::File(path) => cx.mount(path, &class.options)?,
            Submission::Sample(sample) => {
                cx.session.mount(Image::sample(sample, &cx.session.environment)?);
            }
        }
        cx.session.finish("")
    }
}
