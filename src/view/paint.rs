//! Colours, by meaning. They are mid-tones, which show on light and dark backgrounds alike, and
//! none is ever the only sign of anything.

use std::fmt;

use owo_colors::{Style, XtermColors};

/// A colour or a weight for text.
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
        const CYCLE: [Paint; 6] =
            [Paint::Blue, Paint::Orange, Paint::Green, Paint::Pink, Paint::Teal, Paint::Gold];

        CYCLE[index % CYCLE.len()]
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
        Painted { text, paint: if enabled { self } else { Paint::Plain } }
    }
}

/// Text that is displayed in a colour.
pub struct Painted<T> {
    text: T,
    paint: Paint,
}

impl<T: fmt::Display> fmt::Display for Painted<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.paint {
            Paint::Plain => self.text.fmt(f),
            paint => paint.style().style(&self.text).fmt(f),
        }
    }
}
