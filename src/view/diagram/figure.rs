//! The shapes that diagrams are made of. Lengths are in pixels, from the top left corner.

use std::fmt::Write;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::base::text;
use crate::view::paint::Paint;

/// The space that a figure's title takes, above all else.
pub const TITLE_HEIGHT: u32 = 40;
const ARROW_COLOUR: &str = "#475569";

/// One picture, which grows to hold what is drawn in it.
pub struct Figure {
    pub(super) title: String,
    pub(super) shapes: String,
    pub(super) width: u32,
    pub(super) height: u32,
}

/// A point, as `(x, y)`.
pub type Point = (u32, u32);

/// How some text is set.
#[derive(Clone, Copy)]
pub struct Pen {
    pub size: u32,
    pub paint: Paint,
}

impl Pen {
    pub const PLAIN: Pen = Pen { size: 14, paint: Paint::Plain };
    pub const SMALL: Pen = Pen { size: 12, paint: Paint::Faint };

    pub fn with(self, paint: Paint) -> Pen {
        Pen { paint, ..self }
    }

    /// How wide this text is. A letter of a monospaced font is three fifths of its size.
    pub fn width_of(self, text: &str) -> u32 {
        (text.width() as u32 * self.size * 61).div_ceil(100)
    }
}

/// A dark colour for text and outlines, and a pale one to fill with.
pub fn colours(paint: Paint) -> (&'static str, &'static str) {
    match paint {
        Paint::Plain | Paint::Strong => ("#0f172a", "#ffffff"),
        Paint::Faint => ("#5b677a", "#f1f5f9"),
        Paint::Blue => ("#1d4ed8", "#dbeafe"),
        Paint::Green => ("#166534", "#dcfce7"),
        Paint::Orange => ("#b43c0b", "#ffedd5"),
        Paint::Pink => ("#be185d", "#fce7f3"),
        Paint::Teal => ("#0f6b64", "#ccfbf1"),
        Paint::Gold => ("#854d0e", "#fef9c3"),
        Paint::Red => ("#b91c1c", "#fee2e2"),
        Paint::Violet => ("#6d28d9", "#ede9fe"),
    }
}

/// Text for XML or HTML, with nothing in it that either would take for markup or refuse.
pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for letter in text.chars() {
        match letter {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\n' | '\t' => escaped.push(letter),
            _ if text::is_unsafe(letter) || matches!(letter, '\u{fffe}' | '\u{ffff}') => {
                text::push_hex_escapes(&mut escaped, letter.to_string().as_bytes());
            }
            _ => escaped.push(letter),
        }
    }
    escaped
}

/// The text, or if it has more than so many columns, its start and an ellipsis.
pub fn cut(text: &str, most: usize) -> String {
    if text.width() <= most {
        return text.to_owned();
    }
    let mut columns = 0;
    let fits = |letter: &char| {
        columns += letter.width().unwrap_or(0);
        columns < most
    };
    text.chars().take_while(fits).chain(['…']).collect()
}

impl Figure {
    /// A figure that has only its title. What follows starts at [`TITLE_HEIGHT`].
    pub fn new(title: &str) -> Figure {
        let title = cut(title, 100);
        let mut figure =
            Figure { title: title.clone(), shapes: String::new(), width: 0, height: 0 };
        figure.text((0, 12), &title, Pen { size: 17, paint: Paint::Strong });
        figure
    }

    fn reach(&mut self, (x, y): Point) {
        (self.width, self.height) = (self.width.max(x), self.height.max(y));
    }

    /// Writes a line from `x` on, with its middle at the height `y`. Returns where it ends.
    pub fn text(&mut self, (x, y): Point, text: &str, pen: Pen) -> u32 {
        self.write((x, y), text, pen, "");
        let end = x + pen.width_of(text);
        self.reach((end, y + pen.size / 2 + 2));
        end
    }

    /// Writes a line with its middle at this point, inside some shape.
    pub fn centred(&mut self, middle: Point, text: &str, pen: Pen) {
        self.write(middle, text, pen, " text-anchor=\"middle\"");
    }

    fn write(&mut self, (x, y): Point, text: &str, Pen { size, paint }: Pen, anchor: &str) {
        if text.is_empty() {
            return;
        }
        let (baseline, ink) = (y + size * 35 / 100, colours(paint).0);
        let weight = if paint.is_bold() { " font-weight=\"bold\"" } else { "" };
        let _ = writeln!(
            self.shapes,
            "<text x=\"{x}\" y=\"{baseline}\" font-size=\"{size}\" fill=\"{ink}\"{weight}{anchor}>{}</text>",
            escape(text)
        );
    }

    /// Draws a filled box with an outline.
    pub fn rectangle(&mut self, (x, y): Point, (width, height): Point, paint: Paint) {
        let (ink, fill) = colours(paint);
        let _ = writeln!(
            self.shapes,
            "<rect x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\" rx=\"3\" \
             fill=\"{fill}\" stroke=\"{ink}\" stroke-opacity=\"0.55\"/>"
        );
        self.reach((x + width, y + height));
    }

    /// Draws a box with a word or two in its middle.
    pub fn labelled_box(&mut self, (x, y): Point, size: Point, text: &str, pen: Pen) {
        self.rectangle((x, y), size, pen.paint);
        self.centred((x + size.0 / 2, y + size.1 / 2), text, pen);
    }

    /// Draws an arrow that starts at a dot and runs to the right.
    pub fn arrow(&mut self, (x, y): Point, (end_x, end_y): Point) {
        let (neck, bend) = (end_x - 8, x.midpoint(end_x));
        let _ = writeln!(
            self.shapes,
            "<circle cx=\"{x}\" cy=\"{y}\" r=\"3\" fill=\"{ARROW_COLOUR}\"/>\n\
             <path d=\"M{x} {y}C{bend} {y} {bend} {end_y} {neck} {end_y}\" fill=\"none\" \
             stroke=\"{ARROW_COLOUR}\" stroke-width=\"1.5\"/>\n\
             <path d=\"M{end_x} {end_y}l-9 -4.5v9z\" fill=\"{ARROW_COLOUR}\"/>"
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markup_and_what_xml_forbids_become_text() {
        assert_eq!(
            escape("<a b=\"&\">\u{1}\u{ffff}é"),
            "&lt;a b=&quot;&amp;&quot;&gt;\\x01\\xef\\xbf\\xbfé"
        );
    }

    #[test]
    fn long_text_is_cut_by_its_columns() {
        assert_eq!([cut("abcd", 4), cut("abcde", 4), cut("漢字漢字", 4)], ["abcd", "abc…", "漢…"]);
    }
}
