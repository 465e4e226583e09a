//! What a link or a handout needs to bring a view back.

use std::path::{Path, PathBuf};

use super::journal::{Entry, Journal};
use super::messages::{Outcome, Shelved};
use super::panel::Panel;
use super::shelf::Shelf;
use crate::base::{Host, Result};
use crate::fs::registry;
use crate::fs::settings::When;
use crate::runner::complete::quoting::{Style, requote};
use crate::runner::conversation::Conversation;
use crate::runner::dialogue::Expects;
use crate::session::Session;
use crate::session::image::{Image, Selector};

/// Where a handout's copy is on the shelf while it is being sent.
const HANDOUT_FOLDER: &str = ".handout";
const LAYOUT_NAME: &str = "layout.toml";

/// What has been looked at since the last change. The changes themselves are in a handout's image,
/// which has no history for `changes` to show.
pub fn script(journal: &Journal) -> Outcome {
    let is_wanted =
        |entry: &&Entry| (entry.is_ok || entry.command == "check") && entry.command != "changes";
    let lines = journal.looks.iter().filter(is_wanted).map(|entry| format!("{}\n", entry.text));
    Outcome::Script { text: lines.collect() }
}

pub fn link(
    journal: &Journal,
    conversation: &Conversation,
    shelf: &Shelf,
    panel: &Panel,
) -> Outcome {
    let (mut parameters, mut needs) = (Vec::new(), Vec::new());
    let pause = conversation.question().map(|question| question.expects);
    if let (Some(name), Some(Expects::Step { pauses, .. })) = (conversation.lesson(), pause) {
        parameters.extend([("lesson", name.to_owned()), ("step", (pauses + 1).to_string())]);
    } else {
        // During a quiz, the quiz is the view, whatever has been looked at since it began.
        let is_in_quiz = matches!(pause, Some(Expects::Number | Expects::Letter { .. }));
        let last = journal.looks.iter().rfind(|entry| !is_in_quiz || entry.command == "quiz");
        let mut entries: Vec<&Entry> = journal.changes.iter().chain(last).collect();
        if let Some(sample) =
            entries.first().and_then(|entry| entry.text.strip_prefix("mount --sample "))
            && registry::sample_names().contains(&sample)
        {
            parameters.push(("sample", sample.to_owned()));
            entries.remove(0);
        }

        for file in files_needed(&entries, &conversation.runner.cx.session, shelf) {
            parameters.push(("file", file.name));
            needs.push(file.shown);
        }
        parameters.extend(entries.into_iter().map(|entry| ("run", entry.text.clone())));
    }
    parameters.extend(panel.places().into_iter().map(|place| ("view", place)));
    Outcome::Link { parameters, needs }
}

/// The files that the statements name or that the image is made of, unless `mkfs` makes them.
fn files_needed(entries: &[&Entry], session: &Session, shelf: &Shelf) -> Vec<Shelved> {
    let mut files = shelf.list();
    files.retain(|file| {
        let path = Path::new(&file.name);
        let names = |entry: &Entry| entry.files.iter().any(|named| named.starts_with(path));
        let is_image = session.open_image().is_some_and(|image| image.is_made_of(path));
        let is_made =
            entries.iter().any(|entry| entry.command == "mkfs" && entry.text.contains(&file.typed));
        if is_image { !is_made } else { entries.iter().any(|entry| names(entry)) }
    });
    files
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
    let is_vdi = image.container().kind.format() == "vdi";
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
    let files = session.files()?;
    let image = session.image()?;
    let name = file_name(image);
    let path = PathBuf::from(HANDOUT_FOLDER).join(&name);
    let saved =
        image.write_copy(&path, true, &image.saving_alike()).inspect(|_| shelf.send(&path, false));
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
    if files.current_directory() != files.fs.root() {
        opening += &format!("; cd {}", typed(&files.directory_path(files.current_directory())));
    }
    Ok(Outcome::Handout { opening, layout })
}
