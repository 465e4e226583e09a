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
    pub const ALL: [Paint; 11] = [
        Paint::Plain,
        Paint::Strong,
        Paint::Faint,
        Paint::Blue,
        Paint::Green,
        Paint::Orange,
        Paint::Pink,
        Paint::Teal,
        Paint::Gold,
        Paint::Red,
        Paint::Violet,
    ];

    /// Its name, which is its class in HTML.
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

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

/// Takes coloured output apart again, for a reader that is no terminal. Any other escape sequence
/// is dropped.
pub fn pieces(output: &str) -> Vec<(Paint, &str)> {
    let mut parts = output.split('\x1b');
    let mut pieces = vec![(Paint::Plain, parts.next().unwrap_or_default())];
    for part in parts {
        let (codes, text) =
            part.split_once(|end: char| end.is_ascii_alphabetic()).unwrap_or_default();
        let number =
            codes.strip_prefix("[38;5;").and_then(|rest| rest.split(';').next()?.parse().ok());
        let coloured = Paint::ALL.into_iter().find(|paint| paint.number() == number);
        pieces.push((
            if codes == "[1" { Paint::Strong } else { coloured.unwrap_or(Paint::Plain) },
            text,
        ));
    }
    pieces.retain(|(_, text)| !text.is_empty());
    pieces
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_paint_is_found_again_in_the_output() {
        for paint in &Paint::ALL[1..] {
            let output = format!("a{}\x1b[2Jc", paint.on("bm", true));
            assert_eq!(pieces(&output), [(Paint::Plain, "a"), (*paint, "bm"), (Paint::Plain, "c")]);
        }
    }
}
