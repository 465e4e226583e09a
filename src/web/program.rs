//! The program behind the page: a runner, the panel beside it, and the answer to each request.

use std::cell::{Cell, RefCell};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::journal::Journal;
use super::messages::{Asked, Choice, Completion, Dropped, Outcome, Reply, Request, in_pieces};
use super::outside;
use super::panel::{Panel, View};
use super::screen::{self, Screen};
use super::sharing;
use super::shelf::Shelf;
use super::shelf::dropping::{Opened, Unopened};
use crate::base::clock::Clock;
use crate::base::{Cancel, Environment, Result};
use crate::commands::{Context, Word};
use crate::fs::declared::built_in;
use crate::fs::{formats, registry};
use crate::runner::conversation::Conversation;
use crate::runner::dialogue::Expects;
use crate::runner::parser::{self, Statement};
use crate::runner::signals::Signals;
use crate::runner::status::{Flow, Stop};
use crate::runner::{Front, Runner};
use crate::session::Session;
use crate::tools::browse::Browser;
use crate::tools::text::Characters;
use crate::view::diagnostics::{Diagnostics, Origin};
use crate::view::{Destination, Output, Printer};

/// Tab lists at most so many ways to go on.
const MOST_COMPLETIONS: usize = 2000;

/// The page as the runner's [`Front`]. It keeps what has run, for the panel and for links.
#[derive(Default)]
struct Page {
    last_command: RefCell<Vec<Word>>,
    /// What `browse` has asked to show, if that was the last command.
    browser: RefCell<Option<Browser>>,
    is_browser_new: Cell<bool>,
    journal: RefCell<Journal>,
}

impl Front for Page {
    fn note_statement(&self, runner: &Runner, text: &[u8], words: &[Word], is_ok: bool) {
        if words.is_empty() {
            return;
        }
        if !self.is_browser_new.take() {
            self.browser.take();
        }
        self.last_command.replace(words.to_vec());
        if runner.lessons_begun == 0 {
            self.journal.borrow_mut().record(runner, text, words, is_ok);
        }
    }

    fn wants_documents_as_files(&self) -> bool {
        true
    }

    fn browse(&self, _: &mut Runner, browser: Browser) -> Result<()> {
        self.browser.replace(Some(browser));
        self.is_browser_new.set(true);
        Ok(())
    }
}

pub struct Program {
    conversation: Conversation,
    page: &'static Page,
    shelf: &'static Shelf,
    unopened: Unopened,
    panel: Panel,
    /// Whether the user's own image has changes to lose. During a lesson it is out of sight.
    is_unsaved: bool,
}

/// A worker that is busy gets no messages, so the running command has to ask.
fn wants_to_stop() -> bool {
    if !outside::is_time_to_ask() {
        return false;
    }
    screen::send_if_due();
    outside::wants_to_stop()
}

impl Program {
    pub fn new(epoch: Option<i64>) -> Program {
        let (page, shelf): (&Page, &Shelf) =
            (Box::leak(Box::default()), Box::leak(Box::new(Shelf::new())));
        let cancel = Cancel { ask: Some(wants_to_stop), ..Cancel::default() };
        let usual = Environment::new(
            Arc::new(shelf.clone()),
            Clock::new(epoch).with_sources(outside::CLOCK),
        );
        let environment = Arc::new(Environment { cancel: cancel.clone(), ..usual });

        let mut out = Output::new(Destination::Stream(Box::new(Screen)), &environment);
        let mut err = Diagnostics::new(Box::new(Screen));
        (out.color, out.terminal) = (true, Some(80));
        (err.color, err.terminal) = (true, true);
        err.gauge = Some(Box::new(Screen));

        let mut cx = Context::new(Session::new(environment), Printer::new(out, err));
        (cx.host_files, cx.characters) = (shelf, Characters::Utf8);
        let mut runner = Runner::new(cx, Signals { cancel, ..Signals::default() });
        runner.front = page;

        Program {
            conversation: Conversation::new(runner),
            page,
            shelf,
            unopened: Unopened::default(),
            panel: Panel::default(),
            is_unsaved: false,
        }
    }

    fn cx(&mut self) -> &mut Context {
        &mut self.conversation.runner.cx
    }

    pub fn handle(&mut self, request: Request) -> Reply<View> {
        self.conversation.runner.signals.forget_interrupt();
        let outcome = self.answer(request).unwrap_or(Outcome::Failed);
        self.conversation.runner.signals.forget_interrupt();
        screen::end_line();
        screen::send();
        self.reply(outcome)
    }

    fn answer(&mut self, request: Request) -> Flow<Outcome> {
        match request {
            Request::Hello => return Ok(hello()),
            Request::Enter { text, columns } => {
                self.cx().printer.out.terminal = Some(columns);
                self.conversation.add_lines(&text);
                self.run_lines()?;
            }
            Request::Play { text } => self.conversation.play(&text)?,
            Request::Leave => self.leave_dialogues(),
            Request::Complete { text } => return Ok(self.complete(&text)),
            Request::Add { files, opens } => self.add(&files, opens)?,
            Request::Remove { name } => self.shelf.remove(Path::new(&name)),
            Request::Act { action } => self.panel.act(action),
            Request::Chores => self.panel.do_chores(),
            Request::Diagram => return Ok(self.panel.diagram()),
            Request::Link => {
                return Ok(sharing::link(
                    &self.page.journal.borrow(),
                    &self.conversation,
                    self.shelf,
                    &self.panel,
                ));
            }
            Request::Script => return Ok(sharing::script(&self.page.journal.borrow())),
            Request::Handout => {
                let runner = &mut self.conversation.runner;
                runner.cx.printer.origin =
                    Origin { command: Some("handout".into()), ..Origin::default() };
                let made = sharing::handout(&mut runner.cx.session, self.shelf);
                return runner.or_stop(made);
            }
        }
        Ok(Outcome::Done)
    }

    fn run_lines(&mut self) -> Flow {
        let directory = self.panel.before_lines(&mut self.conversation.runner.cx.session);
        let mut outcome = Ok(());
        while let Some(flow) = self.conversation.run_next() {
            let runner = &mut self.conversation.runner;
            if flow == Err(Stop::Exit) {
                runner.stay();
                runner.note("a page has nothing to leave to; close its tab instead");
            }
            if runner.lessons_begun == 0 {
                self.page.journal.borrow_mut().rewind(&runner.cx.session);
            }
            screen::end_line();
            outcome = flow;
        }

        screen::send();
        let (words, browser) = (self.page.last_command.take(), self.page.browser.take());
        self.panel.after_lines(
            &mut self.conversation.runner.cx.session,
            &words,
            directory,
            browser,
        );
        self.catch_up();
        outcome
    }

    fn catch_up(&mut self) {
        let expects = self.conversation.question().map(|question| question.expects);
        let is_in_quiz = matches!(expects, Some(Expects::Number | Expects::Letter { .. }));
        let Runner { cx, signals, .. } = &mut self.conversation.runner;
        self.panel.note_quiz(is_in_quiz, &mut cx.session);
        self.panel.catch_up(&mut cx.session);

        // What was read while Stop was pressed may be only a part, so the panel starts again.
        if signals.cancel.check().is_err() {
            signals.forget_interrupt();
            self.panel = Panel::default();
            self.catch_up();
        }
    }

    fn leave_dialogues(&mut self) {
        self.conversation.leave_dialogues();
        self.catch_up();
    }

    fn complete(&mut self, text: &str) -> Outcome {
        let completer = self.conversation.runner.completer();
        let (start, found) = completer.candidates(text).unwrap_or((text.len(), Vec::new()));
        // The first and the last of a sorted list share what all of it shares.
        let last = found.len().saturating_sub(1);
        let kept = found
            .into_iter()
            .enumerate()
            .filter(|(index, _)| *index < MOST_COMPLETIONS || *index == last);
        let found =
            kept.map(|(_, one)| Completion { display: one.display, replacement: one.replacement });
        Outcome::Completions {
            kept: text.get(..start).unwrap_or(text).to_owned(),
            found: found.collect(),
        }
    }

    fn add(&mut self, files: &[Dropped], opens: bool) -> Flow {
        files.iter().for_each(|file| self.shelf.add(file));
        if !opens {
            return Ok(());
        }

        self.leave_dialogues();
        let at_top = files.iter().filter(|file| file.file.is_some() && !file.name.contains('/'));
        let dropped = at_top.map(|file| PathBuf::from(&file.name)).collect();
        let runner = &mut self.conversation.runner;
        runner.cx.printer.origin = Origin::default();
        runner.cx.session.begin();
        let Some(opened) = self.unopened.open(&mut runner.cx, dropped) else {
            return Err(Stop::Failed);
        };

        if runner.cx.session.has_unsaved_changes() {
            let line = opened.line;
            runner.note(&format!(
                "the scratch changes are not saved; `save FILE` keeps them, and `{line}` drops them"
            ));
            return Err(Stop::Failed);
        }
        self.mount(opened)
    }

    /// Makes a dropped image the session's, as if its `mount` had been typed.
    fn mount(&mut self, Opened { image, line }: Opened) -> Flow {
        let runner = &mut self.conversation.runner;
        let prompt = runner.prompt(true);
        runner.cx.remember(line.as_bytes());
        let ready = runner
            .cx
            .printer
            .out
            .line(prompt + &line)
            .and_then(|()| runner.cx.session.prepare_to_leave());
        runner.or_stop(ready)?;

        let session = &mut runner.cx.session;
        let lacking = image.mounted().err();
        let had_changes = session.open_image().is_some_and(|old| old.has_changed_since_saving());
        session.mount(image);
        if had_changes {
            session.notices.push(
                "the sample's changes were dropped; Up brings their lines back".to_owned().into(),
            );
        }
        session.notices.extend(lacking.map(Into::into));
        let finished = session.finish("");
        runner.cx.show_notices();

        let variables = runner.variables.clone();
        let parse = |()| parser::parse(line.as_bytes(), &variables, &Cancel::default());
        let statements = runner.or_stop(finished.and_then(parse))?;
        for (_, statement) in statements {
            if let Statement::Command { words, text, .. } = statement {
                self.page.journal.borrow_mut().record(runner, &text, &words, true);
            }
        }
        self.catch_up();
        Ok(())
    }

    fn reply(&mut self, outcome: Outcome) -> Reply<View> {
        let Conversation { runner, .. } = &self.conversation;
        let (image, question) = (runner.cx.session.open_image(), self.conversation.question());
        let has_changes = image.is_some_and(|image| image.has_changed_since_saving());
        if runner.lessons_begun == 0 {
            self.is_unsaved = has_changes;
        }

        let asked = question.map(|question| match question.expects {
            Expects::Step { pauses, can_go_back, is_last } => Asked::Step {
                lesson: self.conversation.lesson(),
                number: pauses + 1,
                can_go_back,
                is_last,
            },
            Expects::Number => Asked::Number,
            Expects::Letter { choices } => Asked::Letter { choices },
        });
        let prompt = match (&asked, question) {
            (Some(Asked::Number | Asked::Letter { .. }), Some(question)) => {
                question.prompt.clone() + " "
            }
            _ => runner.prompt(true),
        };

        Reply {
            outcome,
            prompt: in_pieces(&prompt),
            question: asked,
            image: image.map(|image| image.name.clone()),
            copy_name: image.map(|image| sharing::name_for_copy(image, self.shelf)),
            is_unsaved: self.is_unsaved,
            is_in_lesson: runner.lessons_begun > 0,
            changes: self
                .page
                .journal
                .borrow()
                .changes
                .iter()
                .map(|entry| entry.text.clone())
                .collect(),
            shelf: self.shelf.list(),
            view: self.panel.view(),
            has_chores: self.panel.has_chores(),
        }
    }
}

fn hello() -> Outcome {
    let samples = formats().flat_map(|format| {
        let own = format.layout.and_then(|text| built_in::title_of(text).ok());
        format.samples.iter().map(move |sample| Choice {
            name: sample.name,
            title: own.clone().unwrap_or(sample.title.into()),
        })
    });
    let lessons = registry::lessons()
        .into_iter()
        .map(|one| Choice { name: one.name, title: one.title().into() });
    Outcome::Hello {
        version: env!("CARGO_PKG_VERSION"),
        samples: samples.collect(),
        lessons: lessons.collect(),
    }
}
