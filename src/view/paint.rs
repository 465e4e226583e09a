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

    /// Its number among the 256 colours of a terminal.
    pub fn number(self) -> Option<u8> {
        Some(match self {
            Paint::Plain | Paint::Strong => return None,
            Paint::Faint => 244,
            Paint::Blue => 33,
            Paint::Green => 34,
            Paint::Orange => 166,
            Paint::Pink => 169,
            Paint::Teal => 37,
            Paint::Gold => 136,
            Paint::Red => 196,
            Paint::Violet => 135,
        })
    }

    pub fn is_bold(self) -> bool {
        matches!(self, Paint::Strong | Paint::Red)
    }

    fn style(self) -> Style {
        let plain = Style::new();
        let style = self.number().map_or(plain, |number| plain.color(XtermColors::from(number)));
        if self.is_bold() { style.bold() } else { style }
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
