//! Running a line. Each statement is a transaction: it takes effect whole, or not at all.

use smallvec::SmallVec;

use super::{Pace, PutOff, Runner};
use crate::base::Result;
use crate::commands::marking::check_may_be_piped;
use crate::commands::{self, Command, IntoImage, Request, Word};

use super::marking::is_test;
use super::parser::{self, Condition, Redirect, Statement};
use super::status::{Flow, Status, Stop};
use crate::view::{Output, harmless};

/// How much of a statement is kept as the name of its change.
const LONGEST_LABEL: usize = 200;

/// Statements that are joined by `&&` and `||`. Most stand alone.
type Chain = SmallVec<[(Condition, Statement); 1]>;

impl Runner {
    /// Runs a line from the prompt, unless the next one is to continue it.
    pub fn run_typed_line(&mut self, line: &[u8]) -> Flow {
        let joined = self.typed.add(line);
        self.or_stop(joined)?.map_or(Ok(()), |whole| self.run_line(&whole))
    }

    /// Parses a line, and runs its statements until one fails.
    pub fn run_line(&mut self, line: &[u8]) -> Flow {
        self.cx.printer.origin.command = None;
        let variables = self.variables.clone();
        let parsed = parser::parse(line, &variables, &self.signals.cancel);

        let mut statements = self.or_stop(parsed)?.peekable();
        let mut chain = Chain::new();
        while let Some(next) = statements.next() {
            chain.push(next);
            if statements.peek().is_none_or(|(condition, _)| *condition == Condition::None) {
                let flow = self.run_chain(std::mem::take(&mut chain));
                self.unless_keeping_going(flow)?;
            }
        }
        Ok(())
    }

    /// Runs a chain from left to right as sh does.
    fn run_chain(&mut self, chain: Chain) -> Flow {
        let before = (self.status, self.failed_commands.clone());
        let last = chain.len() - 1;
        let mut flow = Ok(());
        let mut is_only_an_answer = false;
        let problems_before = self.cx.printer.problems;

        for (index, (condition, statement)) in chain.into_iter().enumerate() {
            if flow.is_ok() == (condition == Condition::AfterFailure) {
                if flow.is_err() && (self.keep_going || is_only_an_answer) {
                    self.forfeit(statement)?;
                }
            } else if let Some(put_off) = &mut self.put_off {
                put_off.rest.push(statement.into_line());
            } else {
                // A failure that `||` has caught does not count.
                (self.status, self.failed_commands) = before.clone();
                let (asks, problems) = (statement.is_a_question(), self.cx.printer.problems);
                flow = self.run_statement(statement);
                let is_quiet = self.cx.printer.problems == problems;
                // A question that could not be answered must not pass for a no.
                if asks && !is_quiet {
                    return flow;
                }
                is_only_an_answer = asks && index < last;
            }
            if flow != Err(Stop::Failed) {
                flow?;
            }
        }

        // As under `sh -e`, a script goes on after `test -e a && rm a` has found no `a`.
        if flow.is_err() && is_only_an_answer {
            (self.status, self.failed_commands) = before;
            self.ended_on_no = true;
            return Ok(());
        }
        let is_unexplained = flow.is_err() && self.cx.printer.problems == problems_before;
        if is_unexplained && self.cx.session.staging.is_holding() {
            self.note("the answer is no, so the script fails");
        }
        flow
    }

    /// A `points` that is passed over after a failure still counts towards what could be had.
    fn forfeit(&mut self, statement: Statement) -> Flow {
        match statement {
            Statement::Command { words, .. } if is_test(&words) => {
                self.run_test(&words, None, Some("the command before it failed".to_owned()))
            }
            _ => Ok(()),
        }
    }

    /// Passes `flow` on, except that under `-k` a failure becomes `Ok` so that the script goes on.
    pub(super) fn unless_keeping_going(&self, flow: Flow) -> Flow {
        if self.keep_going && flow == Err(Stop::Failed) { Ok(()) } else { flow }
    }

    fn run_statement(&mut self, statement: Statement) -> Flow {
        self.cx.session.begin();
        self.ended_on_no &= statement.is_empty();
        // A command's own `--json` lasts only as long as it does.
        let json_before = self.cx.printer.out.json;

        let flow = match statement {
            Statement::Host(command) => self.run_on_host(&command),
            Statement::Command { words, redirect, text } => {
                self.cx.label = harmless(&text[..text.len().min(LONGEST_LABEL)]);
                self.explain_expansions(&words);
                if let Some(Redirect::Image(file)) = &redirect {
                    self.explain_expansions(std::slice::from_ref(&file.path));
                    self.explain_descriptors(&text);
                }
                let flow = self.run_redirected(&words, redirect);
                let flow = self.end_transaction(flow);
                if !self.is_grading() {
                    self.front.note_statement(self, &text, &words, flow.is_ok());
                }
                flow
            }
        };

        self.cx.printer.out.json = json_before;
        self.cx.show_notices();
        flow
    }

    /// Runs a command with its results going where the line says.
    pub(super) fn run_redirected(&mut self, words: &[Word], redirect: Option<Redirect>) -> Flow {
        if let Some(Redirect::Host(_)) = redirect {
            self.or_stop(check_may_be_piped(words))?;
        }
        match redirect {
            _ if is_test(words) => self.run_test(words, redirect, None),
            None => self.run_command(words),
            Some(Redirect::Image(file)) => self.run_into_image(words, file),
            Some(Redirect::Host(command)) => self.run_into_host(words, &command),
        }
    }

    /// Runs a command and whatever it asks of the shell, leaving its transaction open.
    pub(super) fn run_command(&mut self, words: &[Word]) -> Flow {
        if self.pace == Pace::Step && reaches_host(words) {
            self.host_uses += 1;
        }
        let outcome = self.dispatch(words);
        self.or_stop(outcome)?;

        match self.cx.request.take() {
            // `run_test` takes its own request.
            None | Some(Request::Test { .. }) => Ok(()),
            Some(Request::Grade(class)) => self.grade(&class),
            Some(Request::Exit(status)) => {
                self.chosen_status = status;
                Err(Stop::Exit)
            }
            Some(Request::Source(path)) => self.run_file(&path, self.pace, Status::Failed),
            Some(request @ (Request::Quiz(_) | Request::Lesson(_)))
                if self.may_put_off && self.is_on_screen() =>
            {
                self.put_off = Some(PutOff { request, rest: Vec::new() });
                Ok(())
            }
            Some(Request::Quiz(sheet)) => self.run_quiz(sheet),
            Some(Request::Browse(browser)) => {
                let browsed = self.front.browse(self, *browser);
                self.or_stop(browsed)
            }
            Some(Request::Lesson(lesson)) => self.run_lesson(lesson),
            Some(Request::Handout(lesson)) => self.write_handout(lesson),
            Some(Request::Edit { original, filter }) => {
                let edited = self.front.edit(self, &original, filter.as_deref());
                self.or_stop(edited)
            }
        }
    }

    fn dispatch(&mut self, words: &[Word]) -> Result<()> {
        self.signals.cancel.check()?;
        self.offer_keyboard();
        match self.cx.keyboard {
            Some(_) => self.front.dispatch_paged(self, words),
            None => commands::dispatch(&mut self.cx, words),
        }
    }

    /// Lets questions be asked, if the line was typed and its output goes to the screen.
    pub(super) fn offer_keyboard(&mut self) {
        self.cx.is_typed = self.is_typed();
        let is_watched = self.cx.is_typed && self.is_on_screen();
        self.cx.keyboard = self.front.keyboard().filter(|_| is_watched);
    }

    /// Makes the statement's changes final if it succeeded, and otherwise rolls them back.
    pub(super) fn end_transaction(&mut self, flow: Flow) -> Flow {
        // A command prints only once its change is whole, so a closed output is no failure.
        let has_failed = |flow| matches!(flow, Err(Stop::Failed | Stop::Interrupted));

        let mut flow = flow;
        if !has_failed(flow)
            && let Err(error) = self.cx.session.finish(&self.cx.label)
        {
            flow = Err(self.fail(error));
        }
        if has_failed(flow) {
            self.cx.session.roll_back();
        }
        flow
    }

    /// Runs a command with its results going to `out`, and returns `out` afterwards.
    pub(super) fn run_with_output(&mut self, words: &[Word], out: Output) -> (Flow, Output) {
        let usual = self.cx.divert(out);
        let flow = self.run_command(words);
        (flow, std::mem::replace(&mut self.cx.printer.out, usual))
    }

    /// Runs `COMMAND > PATH`.
    fn run_into_image(&mut self, words: &[Word], file: IntoImage) -> Flow {
        let name = words.first();
        self.cx.printer.origin.command = name.map(|word| word.as_path().to_string());
        let command = name.and_then(|name| commands::find(&name.bytes).ok());

        // In `trace echo hi > a`, the `>` belongs to `echo`.
        if command.is_some_and(Command::runs_another) {
            self.cx.inner_redirect = Some(file);
            let flow = self.run_command(words);
            self.cx.inner_redirect = None;
            return flow;
        }

        let prepared = file.prepare(&mut self.cx);
        let held = self.or_stop(prepared)?;
        // A command that cannot be rolled back must not start unless its output file
        // can be written.
        if command.is_some_and(|command| command.is_irreversible) {
            let rehearsed = file.rehearse(&mut self.cx);
            self.or_stop(rehearsed)?;
        }

        let (flow, held) = self.run_with_output(words, held);
        flow?;
        let stored = file.store(&mut self.cx, held);
        self.or_stop(stored)
    }
}

/// Whether these words run a command that cannot be taken back, even by way of `trace`.
fn reaches_host(words: &[Word]) -> bool {
    let mut named = words.iter().map(|word| commands::find(&word.bytes).ok());
    match named.next().flatten() {
        _ if words.iter().any(Word::asks_for_diagram) => true,
        Some(command) if command.runs_another() => {
            named.flatten().next().is_some_and(|inner| inner.is_irreversible)
        }
        // `source` itself does not count: each line of its script is judged as it runs.
        Some(command) => command.is_irreversible && command.name != "source",
        None => false,
    }
}
