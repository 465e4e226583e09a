//! The panel beside the prompt. It is `browse`'s model, kept in step with the session, and with the
//! blocks that the last command touched lit up. `view` turns it into data for the page to draw.

mod disk;
mod following;
mod marks;
mod view;

pub use view::View;

use std::rc::Rc;

use super::messages::{Outcome, PanelAction};
use super::outside;
use crate::analysis::blockmap::BlockMap;
use crate::analysis::decode::{DecodedBlock, DecodedInode};
use crate::base::{InodeNo, MIB, Result};
use crate::commands::Word;
use crate::session::{Bookmark, ImagePath, Session};
use crate::tools::browse::{Action, Browser, Chore, Focus, Place, Source};
use crate::view::Report;
use crate::view::blockmap::MappedFile;
use crate::view::browse::place_name;
use crate::view::diagram::Drawing;
use crate::view::fields::Annotated;
use crate::volume::Footprints;

/// On a disk up to this size, it takes no time to read everything again.
const SMALL_DISK: u64 = 64 * MIB;
/// The samples get a cell for each block.
const SURVEY_CELLS: u64 = 16_384;
const CHORE_MILLISECONDS: f64 = 50.0;

#[derive(Default)]
pub struct Panel {
    /// `None` if no image is open.
    browser: Option<Browser>,
    /// The session as the browser saw it.
    seen: Option<Bookmark>,
    lights: Footprints,
    /// The volume's serial before the running lines.
    serial: Option<u64>,
    /// During a quiz, the marks of the latest change and of `check` would give answers away.
    is_in_quiz: bool,
}

fn is_small(session: &Session) -> bool {
    session.volume().is_some_and(|volume| volume.device().size() <= SMALL_DISK)
}

fn directory_of(session: &Session) -> Option<InodeNo> {
    Some(session.files_as_last_seen()?.current_directory())
}

impl Panel {
    /// Starts to watch what is touched. Returns the current directory.
    pub fn before_lines(&mut self, session: &mut Session) -> Option<InodeNo> {
        let fs = session.files_as_last_seen()?.fs;
        // What the format remembers, it would not read.
        if is_small(session) {
            fs.forget();
        }
        fs.volume().start_footprints();
        self.serial = Some(fs.volume().next_serial());
        directory_of(session)
    }

    /// Turns to what the lines were about: the `browser` that they asked for, the directory that they
    /// entered, or whatever the `words` of their last command name.
    pub fn after_lines(
        &mut self,
        session: &mut Session,
        words: &[Word],
        old_directory: Option<InodeNo>,
        browser: Option<Browser>,
    ) {
        let volume = session.volume();
        let mut lights = volume.map(|volume| volume.take_footprints()).unwrap_or_default();
        // A command that failed has had its writes taken back.
        if volume.map(|volume| volume.next_serial()) == self.serial {
            lights.forget_writes(0..u64::MAX);
        }

        self.catch_up(session);
        self.lights = lights;
        if let Some(asked_for) = browser {
            return self.quietly(|own| {
                own.tree = asked_for.tree;
                (own.trail, own.here, own.page) = (asked_for.trail, asked_for.here, asked_for.page);
            });
        }

        let action = if directory_of(session) != old_directory {
            Some(Action::GoToPath(ImagePath::plain(b".")))
        } else {
            following::subject_of(words, is_small(session))
        };
        // A name that is gone is no reason to complain.
        self.quietly(|browser| _ = action.map(|action| browser.try_to(action)));
    }

    /// Says whether a quiz is asking. What was read to set its questions is not shown either.
    pub fn note_quiz(&mut self, is_in_quiz: bool, session: &mut Session) {
        if is_in_quiz != self.is_in_quiz {
            *self = Panel { is_in_quiz, ..Panel::default() };
            self.catch_up(session);
        }
    }

    /// Reads the image again if it has changed.
    pub fn catch_up(&mut self, session: &mut Session) {
        let is_same_image = self.seen.as_ref().is_some_and(|seen| session.has_same_image(seen));
        if self.seen.as_ref().is_some_and(|seen| session.is_at(seen)) && self.has_fs_of(session) {
            return;
        }
        let is_unchanged =
            self.seen.as_ref().is_some_and(|seen| matches!(session.changes_since(seen), Ok(0)));
        self.seen = Some(session.bookmark());

        let fs = session.files_as_last_seen().map(|files| files.fs);
        let mut read = || {
            let mut source = Source::of(session).ok()?;
            if self.is_in_quiz {
                source.changed = Default::default();
            }
            Some(match self.browser.take().filter(|_| is_same_image) {
                Some(mut browser) if is_unchanged => {
                    browser.source = source;
                    browser
                }
                Some(mut browser) => {
                    browser.refresh(source);
                    browser
                }
                None => {
                    self.lights = Footprints::default();
                    Browser { survey_cells: SURVEY_CELLS, ..Browser::new(source) }
                }
            })
        };
        self.browser = match fs {
            Some(fs) => fs.volume().without_notices(read),
            None => read(),
        };
    }

    /// Whether the browser reads through the session's own reading of the file system.
    fn has_fs_of(&self, session: &Session) -> bool {
        let own = self.browser.as_ref().and_then(|browser| browser.source.files().ok());
        match (own, session.files_as_last_seen()) {
            (Some(own), Some(files)) => Rc::ptr_eq(&own.fs, &files.fs),
            (own, files) => own.is_none() && files.is_none(),
        }
    }

    /// Damage that the panel reads past is not for the next command to tell of.
    fn quietly(&mut self, work: impl FnOnce(&mut Browser)) {
        let Some(browser) = &mut self.browser else { return };
        browser.refusal = None;
        match browser.source.files().map(|files| files.fs.clone()) {
            Ok(fs) => fs.volume().without_notices(|| work(browser)),
            Err(_) => work(browser),
        }
    }

    pub fn act(&mut self, action: PanelAction) {
        let block = match (&action, &self.browser) {
            (PanelAction::Cell { index }, Some(browser)) => {
                disk::block_of_cell(browser, &self.lights, *index)
            }
            (PanelAction::Touch { index }, _) => {
                view::touches_of(&self.lights).nth(*index).map(|access| access.run.start)
            }
            _ => None,
        };
        self.quietly(|browser| match block {
            Some(block) => browser.act(Action::Visit(Place::Block(block))),
            None => act_on(browser, action),
        });
    }

    pub fn has_chores(&self) -> bool {
        self.browser.as_ref().is_some_and(|browser| next_chore(browser, self.is_in_quiz).is_some())
    }

    /// Does chores until there is something new to show, or the page has another request.
    pub fn do_chores(&mut self) {
        let (start, is_in_quiz) = (outside::now(), self.is_in_quiz);
        self.quietly(|browser| {
            while let Some(chore) = next_chore(browser, is_in_quiz) {
                if browser.do_chore(chore).is_err() || outside::now() - start > CHORE_MILLISECONDS {
                    break;
                }
            }
        });
    }

    pub fn view(&self) -> Option<View> {
        let browser = self.browser.as_ref()?;
        let view = || View::of(browser, &self.lights, self.is_in_quiz);
        Some(browser.source.fs().map_or_else(|_| view(), |fs| fs.volume().without_notices(view)))
    }

    /// The places that lead to what is shown, as a link has them.
    pub fn places(&self) -> Vec<String> {
        self.browser.as_ref().map(following::places_of).unwrap_or_default()
    }

    /// What `--svg` would draw of the place that is shown.
    pub fn diagram(&mut self) -> Outcome {
        let (mut svg, mut name) = (None, String::new());
        self.quietly(|browser| {
            svg = draw(browser).ok().and_then(|drawing| drawing.to_svg());
            name =
                place_name(browser.page.place, browser.source.words()).replace(' ', "-") + ".svg";
        });
        Outcome::Diagram { svg, name }
    }
}

fn next_chore(browser: &Browser, is_in_quiz: bool) -> Option<Chore> {
    browser.next_chore().filter(|chore| !(is_in_quiz && matches!(chore, Chore::Check)))
}

fn act_on(browser: &mut Browser, action: PanelAction) {
    let (focus, action) = match action {
        PanelAction::Node { index, folds } => {
            browser.focus = Focus::Tree;
            browser.act(Action::Move(index as isize - browser.tree.cursor as isize));
            match browser.tree.selected().is_open {
                _ if !folds => return,
                true => (Focus::Tree, Action::Left),
                false => (Focus::Tree, Action::Right),
            }
        }
        PanelAction::Left => (Focus::Tree, Action::Left),
        PanelAction::Right => (Focus::Tree, Action::Right),
        PanelAction::Row { index, follows } => {
            browser.focus = Focus::Page;
            browser.act(Action::Move(index as isize - browser.here.cursor as isize));
            if !follows {
                return;
            }
            (Focus::Page, Action::Follow)
        }
        PanelAction::Back => (Focus::Page, Action::Back),
        PanelAction::PreviousBlock => (Focus::Page, Action::PreviousBlock),
        PanelAction::NextBlock => (Focus::Page, Action::NextBlock),
        PanelAction::Visit { place } => match following::way_to(&place) {
            Some(action) => (Focus::Page, action),
            None => return,
        },
        PanelAction::Cell { .. } | PanelAction::Touch { .. } => return,
    };
    browser.focus = focus;
    browser.act(action);
}

fn draw(browser: &Browser) -> Result<Drawing> {
    let (page, words) = (&browser.page, browser.source.words());
    let figures = match (page.place, page.block) {
        (Place::Inode(number), _) => {
            let fs = &browser.source.files()?.fs;
            let path =
                browser.tree.path().filter(|_| browser.tree.selected().inode() == Some(number));
            let path =
                ImagePath::plain(&path.unwrap_or_else(|| format!("<{number}>").into_bytes()));
            let map = BlockMap::read(&**fs, &fs.fetch_inode(number)?)?;

            let mut figures = MappedFile { path, map }.draw(words);
            figures.extend(
                DecodedInode::read(fs.clone(), number).iter().flat_map(|inode| inode.draw(words)),
            );
            figures
        }
        (Place::Block(_), Some((block, role))) => {
            DecodedBlock::read(browser.source.fs()?, block, role)?.draw(words)
        }
        _ => Annotated(page.records.clone()).draw(words),
    };

    let mut drawing = Drawing::default();
    figures.into_iter().try_for_each(|figure| drawing.add(figure))?;
    Ok(drawing)
}
