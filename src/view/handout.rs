//! `lesson --html`: a lesson as one page of HTML, with no outside font, picture or script.

use super::diagram::{Drawing, colours, escape};
use super::paint::{Paint, pieces};
use super::{Printer, Report};
use crate::base::Result;

const STYLE: &str = "\
body { max-width: 52rem; margin: 2.5rem auto; padding: 0 1.25rem; color: #0f172a; background: #fff;
  font: 1.05rem/1.55 system-ui, sans-serif }
h1 { font-size: 1.7rem; line-height: 1.25 }
code, pre { font: 0.85rem/1.4 Menlo, Consolas, 'DejaVu Sans Mono', monospace }
pre { padding: 0.7rem 0.9rem; border: 1px solid #e2e8f0; border-radius: 6px; background: #f8fafc;
  overflow-x: auto }
.question { padding: 0.5rem 0.9rem; border-left: 4px solid #b43c0b; background: #fff7ed; font-style: italic }
figure { margin: 1rem 0 }
figure, pre { break-inside: avoid }
svg { max-width: 100%; height: auto }
";

/// A lesson that has been run.
pub struct Handout {
    pub title: &'static str,
    pub parts: Vec<Part>,
}

pub enum Part {
    Prose(String),
    /// What the next command answers.
    Question(String),
    /// A command after its prompt and what it printed, in a terminal's colours, and what it drew.
    Command(String, Drawing),
}

impl Report for Handout {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let (out, title) = (&mut printer.out, escape(self.title));
        writeln!(out, "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">")?;
        writeln!(out, "<meta name=\"viewport\" content=\"width=device-width\">")?;
        write!(out, "<title>{title}</title>\n<style>\n{STYLE}")?;
        for paint in Paint::ALL {
            let weight = if paint.is_bold() { "; font-weight: bold" } else { "" };
            writeln!(out, ".{} {{ color: {}{weight} }}", paint.name(), colours(paint).0)?;
        }
        writeln!(out, "</style>\n<h1>{title}</h1>")?;

        for part in &self.parts {
            match part {
                Part::Prose(text) => writeln!(out, "<p>{}</p>", with_code(text))?,
                Part::Question(text) => {
                    writeln!(out, "<p class=\"question\">{}</p>", with_code(text))?
                }
                Part::Command(output, drawing) => {
                    writeln!(out, "<pre>{}</pre>", in_colour(output.trim_end()))?;
                    if let Some(svg) = drawing.to_svg() {
                        writeln!(out, "<figure>\n{svg}</figure>")?;
                    }
                }
            }
        }
        writeln!(out, "</html>")
    }

    /// A page is the same whatever form is asked for.
    fn json(self, printer: &mut Printer) -> Result<()> {
        self.text(printer)
    }
}

/// Prose in which what stands between backquotes is code.
fn with_code(prose: &str) -> String {
    let set = |(index, part)| match index % 2 {
        0 => escape(part),
        _ => format!("<code>{}</code>", escape(part)),
    };
    prose.split('`').enumerate().map(set).collect()
}

fn in_colour(output: &str) -> String {
    let set = |(paint, text)| match paint {
        Paint::Plain => escape(text),
        paint => format!("<span class=\"{}\">{}</span>", paint.name(), escape(text)),
    };
    pieces(output).into_iter().map(set).collect()
}
