//! Deciding what was meant by a drop: which file is the image, and which are its layout or its
//! backing files. They may come together, or one after another.

use std::path::{Path, PathBuf};

use super::blob::plain_path;
use crate::base::{Error, Observer, text};
use crate::commands::Context;
use crate::commands::opening::load_layout;
use crate::runner::complete::quoting::{Style, requote};
use crate::session::MountOptions;
use crate::session::image::Image;
use crate::volume::Mode;

/// A drop of more files than this is of files to `put`.
const MOST_TRIED: usize = 80;
const MOST_EXPLAINED: usize = 3;

messages! {
    enum Notice {
        TooMany => "they are now under Files, for `put`; `mount -s NAME` opens one";
        LayoutAlone => "that layout is now under Files, and will be tried on the next image";
        Others { count: u64 } => "nor could {} be opened", text::counted(*count, "other file");
        Kept { name: String } => "it is now under Files; `put {name} /` copies it into the open image";
        KeptDisk { name: String }
            => "it is now under Files; `put {name} /` copies it into the open image, `source {name}` \
                runs it as a script, and `mount -s {name} -t TYPE` opens it as that format";
    }
}

/// The files that were dropped and have not been opened. A later drop may bring what they lack.
#[derive(Default)]
pub struct Unopened {
    images: Vec<PathBuf>,
    layout: Option<PathBuf>,
}

/// An image that has been opened, but is not yet the session's.
pub struct Opened {
    pub image: Image,
    /// The command that would do the same.
    pub line: String,
}

fn typed(path: &Path) -> String {
    requote(path.as_os_str().as_encoded_bytes(), Style::BARE)
}

impl Unopened {
    /// Opens the image among the `dropped` files. If there is none, says why.
    pub fn open(&mut self, cx: &mut Context, mut dropped: Vec<PathBuf>) -> Option<Opened> {
        let is_layout = |path: &mut PathBuf| {
            path.extension().is_some_and(|end| end.eq_ignore_ascii_case("toml"))
        };
        if dropped.len() > MOST_TRIED {
            cx.printer.note(Notice::TooMany.into());
            return None;
        }
        let layout = dropped.extract_if(.., is_layout).last();
        if let Some(Err(why)) =
            layout.as_ref().map(|path| load_layout(&cx.session.environment, path))
        {
            cx.printer.note(why.into());
            self.images = dropped.into_iter().chain(self.images.drain(..)).collect();
            return None;
        }

        // A layout by itself is for the image before it.
        if dropped.is_empty() && self.images.is_empty() {
            let open = cx.session.open_image().filter(|image| !image.is_built_in());
            dropped.extend(open.map(|image| image.named_path().to_owned()));
        }
        let earlier = self.images.iter().filter(|path| !dropped.contains(path)).take(MOST_TRIED);
        self.images = dropped.iter().chain(earlier).cloned().collect();
        let is_layout_new = layout.is_some();
        self.layout = layout.or(self.layout.take());

        let (mut opened, mut failures) = (Vec::new(), Vec::new());
        for path in &self.images {
            // A layout from an earlier drop is only for what does not open without it.
            let mut outcome = open_one(cx, path, self.layout.as_deref().filter(|_| is_layout_new));
            if outcome.is_err() && !is_layout_new && self.layout.is_some() {
                outcome = open_one(cx, path, self.layout.as_deref()).or(outcome);
            }
            match outcome {
                Ok(one) => opened.push(one),
                Err(Failure { why, .. }) if why.stops_command() => {
                    cx.printer.problem(why);
                    return None;
                }
                Err(failure) if dropped.contains(path) || dropped.is_empty() => {
                    failures.push(failure)
                }
                Err(_) => {}
            }
        }

        let Some(top) = top_of(opened) else {
            explain(cx, failures);
            return None;
        };
        *self = Unopened::default();
        Some(top)
    }
}

/// Why a file is no image to open.
struct Failure {
    /// As it must be typed.
    name: String,
    why: Error,
    /// Whether it opens as a disk, though one without a file system that we know.
    is_disk: bool,
}

/// Fails unless the file has a file system, or at least partitions to choose from.
fn open_one(cx: &mut Context, path: &Path, layout: Option<&Path>) -> Result<Opened, Failure> {
    let failure = |why, is_disk| Failure { name: typed(path), why, is_disk };
    let format = layout.map(|layout| load_layout(&cx.session.environment, layout)).transpose();
    let image = format
        .and_then(|format| {
            cx.open(path, &MountOptions { format, ..MountOptions::in_mode(Mode::Scratch) })
        })
        .map_err(|why| failure(why, false))?;
    if image.table.is_none() {
        image.mounted().map_err(|why| failure(why, true))?;
    }

    let option = layout.map(|layout| format!(" --layout {}", typed(layout))).unwrap_or_default();
    Ok(Opened { image, line: format!("mount -s {}{option}", typed(path)) })
}

/// The first image that no other is based on.
fn top_of(opened: Vec<Opened>) -> Option<Opened> {
    let mut parts = Vec::new();
    for one in &opened {
        let container = one.image.container();
        parts.extend(
            container.parents.iter().chain(&container.extents).map(|path| plain_path(path)),
        );
    }
    opened.into_iter().find(|one| !parts.contains(&plain_path(one.image.named_path())))
}

fn explain(cx: &mut Context, failures: Vec<Failure>) {
    let advice = match failures.first() {
        None => Notice::LayoutAlone,
        Some(Failure { name, is_disk: true, .. }) => Notice::KeptDisk { name: name.clone() },
        Some(Failure { name, .. }) => Notice::Kept { name: name.clone() },
    };
    let others = failures.len().saturating_sub(MOST_EXPLAINED) as u64;

    for failure in failures.into_iter().take(MOST_EXPLAINED) {
        cx.printer.note(failure.why.into());
    }
    if others > 0 {
        cx.printer.note(Notice::Others { count: others }.into());
    }
    cx.printer.note(advice.into());
}
