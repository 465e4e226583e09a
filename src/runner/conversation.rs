//! The prompt, for a front that cannot wait for a key, as a web page cannot.
//!
//! On a terminal, `lesson` returns only when the lesson is over. Here it is put off until its line
//! has returned, and then goes on a stack. While the stack has a dialogue, each line that is typed
//! answers the top one.

use std::collections::VecDeque;
use std::mem;

use super::dialogue::{Dialogue, Expects, Question};
use super::lesson::Settings;
use super::lines::Lines;
use super::script::Caller;
use super::status::{Flow, Stop};
use super::stepping::{Playing, is_command};
use super::{Pace, PutOff, Runner};
use crate::base::text::counted;
use crate::commands::Request;
use crate::view::diagnostics::Origin;
use crate::view::harmless;

pub struct Conversation {
    pub runner: Runner,
    /// The lines that have been typed and have yet to run.
    waiting: VecDeque<Vec<u8>>,
    /// The dialogues that have begun and not ended, the innermost last.
    stack: Vec<Open>,
    /// What the innermost is asking.
    question: Option<Question>,
}

/// A dialogue, and what must be put back when it ends.
struct Open {
    dialogue: Box<dyn Dialogue>,
    caller: Option<Caller>,
    /// The lesson's name, and the settings that the user had before it.
    lesson: Option<(&'static str, Settings)>,
    /// The lines that were typed with the one that began it.
    rest: VecDeque<Vec<u8>>,
}

impl Conversation {
    pub fn new(mut runner: Runner) -> Conversation {
        runner.may_put_off = true;
        runner.cx.printer.err.interactive = true;
        Conversation { runner, waiting: VecDeque::new(), stack: Vec::new(), question: None }
    }

    pub fn question(&self) -> Option<&Question> {
        self.question.as_ref()
    }

    /// The name of the lesson that is asking, if one is.
    pub fn lesson(&self) -> Option<&'static str> {
        Some(self.stack.last()?.lesson.as_ref()?.0)
    }

    /// Takes what was typed or pasted, which may be several lines.
    pub fn add_lines(&mut self, typed: &str) {
        let typed = typed.trim_start_matches('\u{feff}').replace("\r\n", "\n");
        let lines = typed.strip_suffix('\n').unwrap_or(&typed).split(['\n', '\r']);
        self.waiting.extend(lines.map(Vec::from));
    }

    /// Shows the next line after its prompt, and runs it, if there is one. As on a
    /// terminal, the lines behind one that fails are dropped.
    pub fn run_next(&mut self) -> Option<Flow> {
        let line = self.waiting.pop_front()?;
        let flow = self.echo(&line).and_then(|()| match self.stack.last_mut() {
            Some(open) => open.dialogue.answer(&mut self.runner, Some(line.trim_ascii())),
            None => {
                if !line.trim_ascii().is_empty() {
                    self.runner.cx.remember(&line);
                }
                self.runner.cx.printer.origin = Origin::default();
                self.runner.run_typed_line(&line)
            }
        });
        Some(self.go_on(flow))
    }

    /// Plays a script as `--step` does. A command that fails does not end it.
    pub fn play(&mut self, script: &str) -> Flow {
        let caller = self.runner.enter_script(None, Pace::Step)?;
        let dialogue = Box::new(Playing::new(Lines::from_bytes(script.as_bytes()), false));
        self.runner.keep_going = true;
        self.stack.push(Open {
            dialogue,
            caller: Some(caller),
            lesson: None,
            rest: VecDeque::new(),
        });
        self.go_on(Ok(()))
    }

    /// Ends every dialogue, and drops the lines that are waiting.
    pub fn leave_dialogues(&mut self) {
        while !self.stack.is_empty() {
            let _ = self.end_top(Err(Stop::Exit));
        }
        self.waiting.clear();
        self.runner.typed = Default::default();
        self.question = None;
        let _ = self.runner.cx.printer.out.finish_line();
    }

    fn echo(&mut self, line: &[u8]) -> Flow {
        let prompt = match self.question.take() {
            None => self.runner.prompt(self.runner.cx.printer.out.color),
            // A pause has shown its command already.
            Some(Question { expects: Expects::Step { .. }, .. }) => {
                let ended = self.runner.cx.printer.out.finish_line();
                return self.runner.or_stop(ended);
            }
            Some(question) => question.prompt + " ",
        };
        let shown = self.runner.cx.printer.out.line(prompt + &harmless(line));
        self.runner.or_stop(shown)
    }

    /// After a line, starts what it put off and ends what is over, until there is a question to ask
    /// or no dialogue is left.
    fn go_on(&mut self, mut flow: Flow) -> Flow {
        if let Some(put_off) = self.runner.put_off.take()
            && flow.is_ok()
        {
            flow = self.begin(put_off);
        }

        while let Some(open) = self.stack.last_mut() {
            match flow.and_then(|()| open.dialogue.next_question(&mut self.runner)) {
                Ok(Some(question)) => return self.ask(question),
                Ok(None) => flow = self.end_top(Ok(())),
                Err(stop) => flow = self.end_top(Err(stop)),
            }
            // What a dialogue was asked to do at a pause is no failure of its own.
            if !self.stack.is_empty() {
                self.runner.signals.forget_interrupt();
                flow = Ok(());
            }
        }

        if flow.is_err() {
            self.runner.signals.forget_interrupt();
            let dropped = self.waiting.drain(..).filter(|line| is_command(line)).count() as u64;
            if dropped > 0 {
                self.runner
                    .note(&format!("it stopped there, with {} to go", counted(dropped, "line")));
            }
        }
        let ended = self.runner.cx.printer.out.finish_line();
        flow.and(self.runner.or_stop(ended))
    }

    fn ask(&mut self, question: Question) -> Flow {
        let out = &mut self.runner.cx.printer.out;
        let mut shown = out.finish_line();
        if let Expects::Step { .. } = question.expects {
            shown = shown.and_then(|()| write!(out, "{}", question.prompt));
        }
        self.question = Some(question);
        self.runner.or_stop(shown)
    }

    fn begin(&mut self, PutOff { request, rest }: PutOff) -> Flow {
        let runner = &mut self.runner;
        let (dialogue, caller, lesson): (Box<dyn Dialogue>, _, _) = match request {
            Request::Quiz(sheet) => (Box::new(runner.begin_quiz(sheet)?), None, None),
            Request::Lesson(lesson) => {
                let settings = runner.begin_lesson()?;
                let caller = match runner.enter_script(None, Pace::Step) {
                    Ok(caller) => caller,
                    Err(stop) => return runner.end_lesson(settings, Err(stop)),
                };
                let script = Lines::from_bytes(lesson.script.as_bytes());
                (Box::new(Playing::new(script, true)), Some(caller), Some((lesson.name, settings)))
            }
            _ => return Ok(()),
        };

        let rest = rest.into_iter().filter(|line| !line.trim_ascii().is_empty());
        let rest = rest.chain(mem::take(&mut self.waiting)).collect();
        self.stack.push(Open { dialogue, caller, lesson, rest });
        Ok(())
    }

    /// Ends the innermost dialogue. Unless it failed, the lines that were typed with it run next.
    fn end_top(&mut self, mut flow: Flow) -> Flow {
        let Some(Open { caller, lesson, mut rest, .. }) = self.stack.pop() else { return flow };
        if let Some(caller) = caller {
            self.runner.leave_script(caller);
        }
        if let Some((_, settings)) = lesson {
            flow = self.runner.end_lesson(settings, flow);
        }
        if self.stack.is_empty() {
            self.runner.keep_going = false;
        }

        // Leaving a script early does not leave the program.
        if matches!(flow, Ok(()) | Err(Stop::Exit)) {
            rest.append(&mut self.waiting);
            self.waiting = rest;
            return Ok(());
        }
        flow
    }
}
