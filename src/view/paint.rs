//! Colours, by meaning. They are mid-tones, which show on light and dark backgrounds alike, and
//! none is ever the only sign of anything.

use std::fmt;

use owo_colors::{Style, XtermColors};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Paint {
    Plain,
    Strong,
    Faint,
    Blue,
    Green,
    Orange,
    Pink,
    Teal,
    Gold,
    Red,
    Violet,
}

impl Paint {
    /// Colours that neighbours can be told apart by.
    pub fn nth(index: usize) -> Paint {
        [Paint::Blue, Paint::Orange, Paint::Green, Paint::Pink, Paint::Teal, Paint::Gold][index % 6]
    }

    fn style(self) -> Style {
        let colour = |number: u8| Style::new().color(XtermColors::from(number));
        match self {
            Paint::Plain => Style::new(),
            Paint::Strong => Style::new().bold(),
            Paint::Faint => colour(244),
            Paint::Blue => colour(33),
            Paint::Green => colour(34),
            Paint::Orange => colour(166),
            Paint::Pink => colour(169),
            Paint::Teal => colour(37),
            Paint::Gold => colour(136),
            Paint::Red => colour(196).bold(),
            Paint::Violet => colour(135),
        }
    }

    /// `text` in this colour if `enabled`, and otherwise as it is.
    pub fn on<T: fmt::Display>(self, text: T, enabled: bool) -> Painted<T> {
        Painted(text, if enabled { self } else { Paint::Plain })
    }
}

pub struct Painted<T>(T, Paint);

impl<T: fmt::Display> fmt::Display for Painted<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.1 {
            Paint::Plain => self.0.fmt(f),
            paint => paint.style().style(&self.0).fmt(f),
        }
    }
}
