//! `quiz`: a sheet of questions, and the parts of one for asking them in turn.

use std::sync::Arc;

use serde_json::json;

use super::changes::Changes;
use super::paint::Paint;
use super::table::{Object, insert_name};
use super::{Output, Printer, Report};
use crate::analysis::changes::LatestChange;
use crate::analysis::pages::Folding;
use crate::base::{Environment, Observer, Result, text};
use crate::tools::quiz::{Answer, Question, letter};

const INDENT: usize = 4;

/// A question, with the lines that show its change.
pub struct Posed {
    pub question: Question,
    pub evidence: Vec<String>,
}

/// What `changes` would print, without its heading.
fn lines_of(
    change: LatestChange,
    printer: &mut Printer,
    environment: &Arc<Environment>,
) -> Result<Vec<String>> {
    let mut narrow = Output::kept(environment);
    narrow.terminal = Some(76);
    let usual = printer.divert_as_text(narrow);
    let shown = Changes { change, folding: Folding::On }.text(printer);
    let narrow = std::mem::replace(&mut printer.out, usual);
    shown?;

    Ok(narrow.into_text()?.lines().skip(1).map(str::to_owned).collect())
}

impl Posed {
    pub fn new(
        mut question: Question,
        printer: &mut Printer,
        environment: &Arc<Environment>,
    ) -> Result<Posed> {
        let evidence = match question.change.take() {
            Some(change) => lines_of(change, printer, environment)?,
            None => Vec::new(),
        };
        Ok(Posed { question, evidence })
    }

    /// The lines under the question: its evidence and its choices.
    fn details(&self) -> Vec<String> {
        let mut lines = self.evidence.clone();
        if let Answer::Choice { choices, .. } = &self.question.answer {
            lines.extend(
                choices
                    .iter()
                    .enumerate()
                    .map(|(index, choice)| format!("{}) {choice}", letter(index))),
            );
        }
        lines
    }

    pub fn ask(&self, out: &mut Output, number: usize) -> Result<()> {
        let lead = out.paint(Paint::Strong, format!("{:<INDENT$}", format!("{number}. ")));
        out.paragraph(lead, INDENT, &self.question.text)?;
        for line in self.details() {
            writeln!(out, "{:INDENT$}{line}", "")?;
        }
        Ok(())
    }

    pub fn explain(&self, out: &mut Output) -> Result<()> {
        let answer = match &self.question.answer {
            Answer::Number(number) => number.to_string(),
            Answer::Choice { choices, right } => format!("{}) {}", letter(*right), choices[*right]),
        };
        writeln!(out, "{:INDENT$}{}", "", out.paint(Paint::Green, format!("Answer: {answer}")))?;
        for line in &self.question.working {
            let margin = INDENT + 2 + line.len() - line.trim_start().len();
            out.paragraph(" ".repeat(margin), margin + 2, line.trim_start())?;
        }
        Ok(())
    }

    /// Whether what was typed is right. `None` if it is no answer at all.
    pub fn mark(&self, typed: &[u8]) -> Option<bool> {
        match (&self.question.answer, typed) {
            (Answer::Number(right), _) => Some(text::parse_number(typed).ok()? == *right),
            (Answer::Choice { choices, right }, [given] | [given, b')']) => {
                let given = char::from(given.to_ascii_lowercase());
                Some((0..choices.len()).position(|index| letter(index) == given)? == *right)
            }
            _ => None,
        }
    }
}

pub struct Sheet {
    pub image: String,
    pub seed: u64,
    pub is_seed_chosen: bool,
    pub questions: Vec<Posed>,
    pub with_answers: bool,
}

impl Sheet {
    pub fn title(&self) -> String {
        format!("Quiz on {}, with seed {}", self.image, self.seed)
    }
}

impl Report for Sheet {
    fn text(self, printer: &mut Printer) -> Result<()> {
        if !self.with_answers && !self.is_seed_chosen {
            let seed = self.seed;
            printer.note(format!("add `--seed {seed} --answers` for the key to this sheet").into());
        }
        let out = &mut printer.out;
        // The seed gives the answers, so a student's sheet does not show it.
        let title =
            if self.with_answers { self.title() } else { format!("Quiz on {}", self.image) };
        out.heading(title)?;
        for (number, posed) in (1..).zip(&self.questions) {
            out.line("")?;
            posed.ask(out, number)?;
            if self.with_answers {
                posed.explain(out)?;
            }
        }
        Ok(())
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        for (number, posed) in (1..).zip(&self.questions) {
            let Question { kind, text, path, offset, answer, working, .. } = &posed.question;
            let whole: Vec<String> = [text.clone()].into_iter().chain(posed.details()).collect();
            let mut object = Object::new();
            object.insert("kind".into(), kind.name().into());
            object.insert("number".into(), json!(number));
            object.insert("seed".into(), self.seed.into());
            object.insert("question".into(), whole.join("\n").into());
            if let Some(path) = path {
                insert_name(&mut object, "path", path);
            }
            if let Some(offset) = offset {
                object.insert("offset".into(), json!(offset));
            }

            let answer = match answer {
                Answer::Number(number) => json!(number),
                Answer::Choice { choices, right } => {
                    object.insert("choices".into(), json!(choices));
                    json!(choices[*right])
                }
            };
            if self.with_answers {
                object.insert("answer".into(), answer);
                object.insert("working".into(), json!(working));
            }
            printer.out.object(&object.into())?;
        }
        Ok(())
    }
}
