//! Running a lesson for `lesson --html`, and keeping what each command prints and draws.

use std::mem;

use super::Runner;
use super::status::Flow;
use super::stepping::{PAUSE, is_command};
use crate::base::Result;
use crate::base::readers::Readers;
use crate::fs::Lesson;
use crate::view::diagram::Drawing;
use crate::view::handout::{Handout, Part};
use crate::view::{Output, Report};

impl Runner {
    pub(super) fn write_handout(&mut self, lesson: &Lesson) -> Flow {
        let users_settings = self.begin_lesson()?;
        let origin = mem::take(&mut self.cx.printer.origin);
        let mut parts = Vec::new();
        let flow = self.collect_parts(lesson, &mut parts);
        self.cx.printer.origin = origin;
        self.end_lesson(users_settings, flow)?;

        let handout = Handout { title: lesson.title(), parts };
        let written = if self.is_on_screen() && self.front.wants_documents_as_files() {
            self.hand_over(handout, &format!("{}.html", lesson.name))
        } else {
            handout.render(&mut self.cx.printer)
        };
        self.or_stop(written)
    }

    fn hand_over(&mut self, handout: Handout, name: &str) -> Result<()> {
        let usual = self.cx.divert(Output::kept(&self.cx.session.environment));
        let rendered = handout.render(&mut self.cx.printer);
        let text = mem::replace(&mut self.cx.printer.out, usual).into_text();
        self.cx.write_document(name.as_ref(), &rendered.and(text)?, Readers::ANYONE)
    }

    fn collect_parts(&mut self, lesson: &Lesson, parts: &mut Vec<Part>) -> Flow {
        // Comments that follow one another are one paragraph. The first line is the title.
        let mut is_in_paragraph = false;
        for line in lesson.script.lines().skip(1).map(str::trim) {
            let words = line.trim_start_matches(['#', '?']).trim_start();
            let goes_on = mem::take(&mut is_in_paragraph);

            if is_command(line.as_bytes()) {
                parts.push(self.run_for_handout(line.as_bytes())?);
            } else if !words.is_empty() && line.as_bytes() != PAUSE {
                is_in_paragraph = true;
                match (line.starts_with("#?"), parts.last_mut()) {
                    (true, Some(Part::Question(text))) | (false, Some(Part::Prose(text)))
                        if goes_on =>
                    {
                        *text = format!("{text} {words}");
                    }
                    (true, _) => parts.push(Part::Question(words.to_owned())),
                    (false, _) => parts.push(Part::Prose(words.to_owned())),
                }
            }
        }
        Ok(())
    }

    fn run_for_handout(&mut self, line: &[u8]) -> Flow<Part> {
        let mut kept = Output::kept(&self.cx.session.environment);
        (kept.color, kept.is_handout, kept.terminal) = (true, true, Some(80));
        let usual = mem::replace(&mut self.cx.printer.out, kept);
        self.cx.printer.drawing = Some(Drawing::default());

        let flow = self.announce(line).and_then(|()| self.run_script_line(line));
        let drawing = self.cx.printer.drawing.take().unwrap_or_default();
        let output = mem::replace(&mut self.cx.printer.out, usual).into_text();
        flow?;
        Ok(Part::Command(self.or_stop(output)?, drawing))
    }
}
