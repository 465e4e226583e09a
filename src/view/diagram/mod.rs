//! Diagrams in SVG, for `--svg`, for handouts and for the page.
//!
//! A report that can be drawn adds a [`Figure`] to the printer's [`Drawing`]. `figure` has the
//! shapes, and each other file draws one kind of report with them.

pub mod blocks;
pub mod disk;
pub mod explain;
mod figure;
pub mod record;

pub use figure::{Figure, colours, escape};

use crate::base::Result;

/// More would fit no slide, and a run of blocks could ask for millions.
const MOST_FIGURES: usize = 64;
const MARGIN: u32 = 24;

errors! {
    enum Fault {
        Limit TooMany => "a diagram holds at most {MOST_FIGURES} blocks or records";
    }
}

/// The figures that a command has drawn.
#[derive(Default)]
pub struct Drawing {
    pub figures: Vec<Figure>,
}

impl Drawing {
    pub fn add(&mut self, figure: Figure) -> Result<()> {
        self.figures.push(figure);
        ensure!(!self.is_full(), Fault::TooMany);
        Ok(())
    }

    /// Whether there was more to draw than a diagram holds.
    pub fn is_full(&self) -> bool {
        self.figures.len() > MOST_FIGURES
    }

    /// One image, with the figures under one another. It is `None` if there are none.
    pub fn to_svg(&self) -> Option<String> {
        let title = escape(&self.figures.first()?.title);
        let (mut body, mut width, mut height) = (String::new(), 0, MARGIN);
        for figure in &self.figures {
            body +=
                &format!("<g transform=\"translate({MARGIN} {height})\">\n{}</g>\n", figure.shapes);
            width = width.max(figure.width + 2 * MARGIN);
            height += figure.height + MARGIN;
        }

        Some(format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
             viewBox=\"0 0 {width} {height}\" role=\"img\" \
             font-family=\"Menlo, Consolas, 'DejaVu Sans Mono', monospace\">\n\
             <title>{title}</title>\n\
             <rect width=\"{width}\" height=\"{height}\" fill=\"#ffffff\"/>\n{body}</svg>\n"
        ))
    }
}
