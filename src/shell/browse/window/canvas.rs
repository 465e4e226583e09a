//! Writing on the picture of the screen. The background is left as the terminal has it.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Modifier, Style};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::view::harmless;
use crate::view::paint::Paint;

/// The picture, and whether it may have colours.
pub struct Canvas<'a> {
    pub picture: &'a mut Buffer,
    pub color: bool,
}

impl Canvas<'_> {
    pub fn style(&self, paint: Paint) -> Style {
        let mut style = Style::new().fg(Color::Reset);
        if let Some(number) = paint.number().filter(|_| self.color) {
            style = style.fg(Color::Indexed(number));
        }
        if paint.is_bold() { style.add_modifier(Modifier::BOLD) } else { style }
    }

    /// Writes at the start of `line`, and takes from it the columns that were used. Text that is
    /// too long ends in an ellipsis.
    pub fn write(&mut self, line: &mut Rect, text: &str, paint: Paint) {
        self.write_styled(line, text, self.style(paint));
    }

    pub fn write_styled(&mut self, line: &mut Rect, text: &str, style: Style) {
        if line.is_empty() {
            return;
        }
        let text = cut(&harmless(text.as_bytes()), line.width.into());
        let (end, _) = self.picture.set_stringn(line.x, line.y, text, line.width.into(), style);
        skip(line, (end - line.x).into());
    }

    /// Shows a line as the one that the cursor is on.
    pub fn highlight(&mut self, line: Rect) {
        let style = Style::new().fg(Color::Reset).add_modifier(Modifier::REVERSED);
        self.picture.set_style(line, style);
    }

    /// Draws a horizontal line, and returns the room on it for a title.
    pub fn rule(&mut self, mut line: Rect) -> Rect {
        self.write(&mut { line }, &"─".repeat(line.width.into()), Paint::Faint);
        skip(&mut line, 1);
        line
    }
}

/// Leaves out columns at the start of a line.
pub fn skip(line: &mut Rect, columns: usize) {
    let columns = columns.min(line.width.into()) as u16;
    line.x += columns;
    line.width -= columns;
}

/// Text in at most so many columns.
pub fn cut(text: &str, width: usize) -> String {
    if text.width() <= width {
        return text.to_owned();
    }
    let mut used = 0;
    let fits = |letter: &char| {
        used += letter.width().unwrap_or(0);
        used < width
    };
    text.chars().take_while(fits).chain((width > 0).then_some('…')).collect()
}

/// The first of `lines` to show in `height` rows, moved from `top` no further than it takes to keep
/// the cursor, and a little around it, in sight.
pub fn scrolled(top: usize, cursor: usize, height: usize, lines: usize) -> usize {
    let margin = (height / 4).min(2);
    let least = (cursor + margin + 1).saturating_sub(height);
    top.max(least).min(cursor.saturating_sub(margin)).min(lines.saturating_sub(height))
}
