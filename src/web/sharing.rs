//! What a link or a handout needs to bring a view back.

use std::path::{Path, PathBuf};

use super::messages::Outcome;
use super::panel::Panel;
use super::shelf::Shelf;
use crate::base::{Host, Result};
use crate::disk::Kind;
use crate::fs::registry;
use crate::fs::settings::When;
use crate::runner::complete::quoting::{Style, requote};
use crate::runner::conversation::Conversation;
use crate::runner::dialogue::Expects;
use crate::session::image::{Image, Selector, Wrapping};
use crate::session::{Bookmark, Session};

/// Where a handout's copy is on the shelf while it is being sent.
const HANDOUT_FOLDER: &str = ".handout";
const LAYOUT_NAME: &str = "layout.toml";
/// Of the lines that changed nothing, only the latest so many are kept.
const MOST_LOOKS: usize = 200;

/// The lines that have been typed since the image was opened.
#[derive(Default)]
pub struct Journal {
    /// The line that opened it, and those that changed it, its descriptors or the directory.
    pub changes: Vec<String>,
    /// Those since the last of the `changes`.
    looks: Vec<String>,
    /// The image that was open after the last line.
    file: Option<PathBuf>,
}

impl Journal {
    pub fn record(&mut self, session: &Session, before: &Bookmark, line: &[u8], is_ok: bool) {
        let line = String::from_utf8_lossy(line.trim_ascii()).into_owned();
        // `mount -p 2` opens the same file again, so it needs the lines that came before it.
        let image = session.open_image();
        let is_again = image.is_some_and(|image| {
            !image.is_built_in() && self.file.as_deref() == Some(image.named_path())
        });
        if !session.has_same_image(before) && !is_again {
            self.changes.clear();
        }
        self.file = image.map(|image| image.named_path().to_owned());

        if !session.is_at(before) {
            self.changes.push(line);
            self.looks.clear();
        } else if is_ok && !line.is_empty() {
            self.looks.push(line);
            self.looks.drain(..self.looks.len().saturating_sub(MOST_LOOKS));
        }
    }

    /// What has been looked at since the last change. The changes are in a handout's image.
    pub fn script(&self) -> String {
        self.looks.iter().map(|line| format!("{line}\n")).collect()
    }

    pub fn link(&self, conversation: &Conversation, shelf: &Shelf, panel: &Panel) -> Outcome {
        let (mut parameters, mut needs) = (Vec::new(), Vec::new());
        let pause = conversation.question().map(|question| question.expects);
        if let (Some(name), Some(Expects::Step { pauses, .. })) = (conversation.lesson(), pause) {
            parameters.extend([("lesson", name.to_owned()), ("step", (pauses + 1).to_string())]);
        } else {
            let mut lines: Vec<&String> = self.changes.iter().chain(self.looks.last()).collect();
            if let Some(sample) =
                lines.first().and_then(|line| line.strip_prefix("mount --sample "))
                && registry::sample_names().contains(&sample)
            {
                parameters.push(("sample", sample.to_owned()));
                lines.remove(0);
            }

            // The files that the lines name must be fetched, and so must those of the image.
            let image = conversation.runner.cx.session.open_image();
            for file in shelf.list() {
                let is_named = lines.iter().any(|line| line.contains(&file.typed));
                let is_made =
                    lines.iter().any(|line| line.starts_with("mkfs") && line.contains(&file.typed));
                if !is_made
                    && (is_named
                        || image.is_some_and(|image| image.is_made_of(Path::new(&file.name))))
                {
                    parameters.push(("file", file.name));
                    needs.push(file.shown);
                }
            }
            parameters.extend(lines.into_iter().map(|line| ("run", line.clone())));
        }
        parameters.extend(panel.places().into_iter().map(|place| ("view", place)));
        Outcome::Link { parameters, needs }
    }
}

fn typed(bytes: &[u8]) -> String {
    requote(bytes, Style::BARE)
}

/// The name of the image's file, with an ending that suits a sample.
fn file_name(image: &Image) -> String {
    let name = image.named_path().file_name().unwrap_or_default().to_string_lossy();
    if !image.is_built_in() {
        return name.into_owned();
    }
    let is_vdi = [Kind::FixedVdi, Kind::DynamicVdi].contains(&image.container().kind);
    format!("{name}.{}", if is_vdi { "vdi" } else { "img" })
}

/// A name for `save` that nothing on the shelf has, as it must be typed.
pub fn name_for_copy(image: &Image, shelf: &Shelf) -> String {
    let own = file_name(image);
    let (stem, ending) = own.split_at(own.find('.').unwrap_or(own.len()));
    let mut names =
        [own.clone()].into_iter().chain((2..).map(|number| format!("{stem}-{number}{ending}")));
    let is_free =
        |name: &String| !shelf.has_name(Path::new(name)) && !image.is_made_of(Path::new(name));
    typed(names.find(is_free).unwrap_or_default().as_bytes())
}

/// Sends the page a copy of the image with its scratch changes, and says how to open that.
pub fn handout(session: &mut Session, shelf: &Shelf) -> Result<Outcome> {
    session.begin();
    let image = session.image()?;
    let name = file_name(image);
    let path = PathBuf::from(HANDOUT_FOLDER).join(&name);
    let saved = image.save(&path, true, Wrapping::Same).inspect(|()| shelf.send(&path, false));
    shelf.remove(Path::new(HANDOUT_FOLDER));
    saved?;

    let options = &image.options;
    let mut opening = format!("mount -s {}", typed(name.as_bytes()));
    match &options.partition {
        Some(Selector::Number(number)) => opening += &format!(" -p {number}"),
        Some(Selector::Name(name)) => opening += &format!(" -p {}", typed(name)),
        None => {}
    }
    if let Some(offset) = options.offset {
        opening += &format!(" --offset {offset}");
    }
    for option in registry::options(When::Opening) {
        if let Some(value) = options.settings.text(option) {
            opening += &format!(" -o {}={}", option.key, typed(value));
        }
    }
    if options.settings.ignore_checksums {
        opening += " --ignore-checksums";
    }

    let mut layout = None;
    if let Some(format) = options.format {
        let is_built_in =
            registry::by_name(format.name.as_bytes()).is_ok_and(|own| own.layout == format.layout);
        match format.layout.filter(|_| !is_built_in) {
            Some(text) => {
                opening += &format!(" --layout {LAYOUT_NAME}");
                layout = Some((LAYOUT_NAME.to_owned(), text));
            }
            None => opening += &format!(" -t {}", format.name),
        }
    }
    Ok(Outcome::Handout { opening, layout })
}
