//! `explain` as a chain from the path to the byte, over a card for each step's working.

use super::figure::{Figure, Pen, Point, TITLE_HEIGHT, cut};
use crate::base::Line;
use crate::base::notes::Section;
use crate::view::paint::Paint;
use crate::view::wrap;

const LINK_HEIGHT: u32 = 38;
const LINE: u32 = 20;
const COLUMNS: usize = 70;
const CARD_WIDTH: u32 = 590;
const SPACE: u32 = 16;
const PEN: Pen = Pen { size: 13, paint: Paint::Plain };

/// `chain` has what the steps lead through, each with its colour.
pub fn draw(answer: &str, chain: &[(String, Paint)], sections: &[Section]) -> Figure {
    let mut figure = Figure::new(answer);
    let mut x = 0;
    for (index, (text, paint)) in chain.iter().enumerate() {
        if index > 0 {
            let y = TITLE_HEIGHT + LINK_HEIGHT / 2;
            figure.arrow((x, y), (x + 56, y));
            x += 56;
        }
        let (text, pen) = (cut(text, 44), Pen::PLAIN.with(*paint));
        let width = pen.width_of(&text) + 28;
        figure.labelled_box((x, TITLE_HEIGHT), (width, LINK_HEIGHT), &text, pen);
        x += width;
    }

    // The cards go in two columns, and are read down the first.
    let (mut top, half) = ([TITLE_HEIGHT + LINK_HEIGHT + 24; 2], sections.len().div_ceil(2));
    for (index, section) in sections.iter().enumerate() {
        let column = index / half;
        let corner = (column as u32 * (CARD_WIDTH + SPACE), top[column]);
        top[column] = draw_card(&mut figure, corner, index + 1, section) + SPACE;
    }
    figure
}

/// Returns the height that it reaches.
fn draw_card(figure: &mut Figure, (x, top): Point, number: usize, section: &Section) -> u32 {
    let lines: Vec<Vec<(String, Paint)>> = section.lines.iter().flat_map(set_line).collect();
    let heading = wrap(format!("{number}. {}", section.title).split(' '), COLUMNS);
    let heading_height = heading.len() as u32 * LINE + 10;
    let height = heading_height + lines.len() as u32 * LINE + if lines.is_empty() { 0 } else { 14 };

    figure.rectangle((x, top), (CARD_WIDTH, height), Paint::Plain);
    figure.rectangle((x, top), (CARD_WIDTH, heading_height), Paint::Faint);
    let mut y = top + 5 + LINE / 2;
    for line in heading {
        figure.text((x + 12, y), &cut(&line, COLUMNS), PEN.with(Paint::Strong));
        y += LINE;
    }

    y += 12;
    for pieces in lines {
        let mut end = x + 12;
        for (text, paint) in pieces {
            // SVG drops the spaces that a text starts with.
            let indent = PEN.width_of(&text) - PEN.width_of(text.trim_start());
            end = figure.text((end + indent, y), text.trim_start(), PEN.with(paint));
        }
        y += LINE;
    }
    top + height
}

/// A line in pieces, with its result in colour. One that is too long is wrapped, and plain.
fn set_line(line: &Line) -> Vec<Vec<(String, Paint)>> {
    let mut pieces = vec![(line.text.clone(), Paint::Plain)];
    if let Some(result) = &line.result {
        pieces[0].0 += " = ";
        pieces.extend([(result.clone(), Paint::Orange), (line.remark.clone(), Paint::Plain)]);
    }

    let whole: String = pieces.iter().map(|(text, _)| text.as_str()).collect();
    if whole.chars().count() <= COLUMNS {
        return vec![pieces];
    }
    let wrapped = wrap(whole.split(' '), COLUMNS - 2).into_iter().enumerate();
    let indented =
        |(index, text): (usize, String)| if index > 0 { format!("  {text}") } else { text };
    wrapped.map(indented).map(|text| vec![(cut(&text, COLUMNS), Paint::Plain)]).collect()
}
