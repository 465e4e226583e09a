//! The model behind `browse`: where the user is, how they got there, and what each action does.
//! It knows no screen. `shell/browse` draws it on a terminal, and `web/panel` on the page.
//!
//! ```text
//! place.rs        what can be shown, and links between
//! source.rs       the image that is looked at
//! tree.rs         the names on the left
//! page.rs         the bytes and rows on the right, which reading.rs and fields.rs fill
//! changed.rs      marks for the latest change
//! objections.rs   marks for what `check` finds
//! chores.rs       slow work, which is done between keys
//! ```

mod changed;
mod chores;
mod fields;
mod objections;
mod page;
mod place;
mod reading;
mod source;
mod tree;

#[cfg(feature = "page")]
pub use chores::Chore;
pub use chores::SelectedFile;
pub use objections::Objections;
pub use page::{Item, Page, Row};
pub use place::{Link, Place};
pub use source::Source;
pub use tree::{Node, Tree};

use crate::analysis::allocation;
use crate::analysis::map::DiskMap;
use crate::base::text::quoted;
use crate::base::{BlockNo, Error, Result};
use crate::fs::Finding;
use crate::session::{ImagePath, Session, join};
use crate::tools::watch::{News, Watcher};

errors! {
    enum Fault {
        Invalid LeadsNowhere => "this points nowhere; Enter follows the rows that have an arrow";
        Invalid NotInABlock => "this is not in a block of the file system";
        Invalid NoMarks => "no row here is marked; Enter follows one that has an arrow";
        Invalid NoSuperblock => "this disk has no superblock";
        Invalid NoSuchName { part: Vec<u8> } => "no open directory has a name with {}", quoted(part);
    }
}

/// Which side the cursor is on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Focus {
    Tree,
    Page,
}

/// What the user can ask for.
pub enum Action {
    /// Moves the cursor down by this many lines, or up if negative, stopping at either end.
    Move(isize),
    Left,
    Right,
    SwitchSides,
    Follow,
    Back,
    NextBlock,
    PreviousBlock,
    NextMark,
    Superblock,
    Visit(Place),
    GoToPath(ImagePath),
    FindName(Vec<u8>),
}

/// A place that the user has visited, kept so that `Back` can return to it.
#[derive(Clone, Copy)]
pub struct Stop {
    pub link: Link,
    /// The row of its page that the cursor is on.
    pub cursor: usize,
}

/// All that is on the screen.
pub struct Browser {
    pub source: Source,
    pub tree: Tree,
    pub focus: Focus,
    /// The places visited since the tree's selection, oldest first. `here` is not among them.
    pub trail: Vec<Stop>,
    pub here: Stop,
    pub page: Page,
    /// Why the last action did nothing.
    pub refusal: Option<Error>,
    /// `file`, `map` and `objections` are `None` until their chores are done.
    pub file: Option<SelectedFile>,
    pub map: Option<Result<DiskMap>>,
    pub objections: Option<Objections>,
    /// How many cells the map has at most. A screen joins them to fit.
    pub survey_cells: u64,
    /// With `--follow`.
    pub watcher: Option<Watcher>,
}

impl Browser {
    /// A browser at the root.
    pub fn new(source: Source) -> Browser {
        let tree = Tree::new(&source);
        let here = Stop { link: tree.selected().link, cursor: 0 };
        Browser {
            page: reading::read(&source, None, here.link),
            source,
            tree,
            focus: Focus::Tree,
            trail: Vec::new(),
            here,
            refusal: None,
            file: None,
            map: None,
            objections: None,
            survey_cells: chores::SURVEY_CELLS,
            watcher: None,
        }
    }

    /// Reads all again after the image has changed, and stays in the same place if that is there.
    pub fn refresh(&mut self, source: Source) {
        let selected = self.tree.selected().link.place;
        self.tree = Tree::like(&self.tree, &source);
        self.source = source;
        (self.file, self.map, self.objections) = (None, None, None);

        if self.tree.selected().link.place == selected && !self.trail.is_empty() {
            self.read_page();
        } else {
            self.show_selected();
        }
    }

    /// Whether it is following an image that has changed since it was read. What `check` has said
    /// is dropped then, and chores must wait.
    pub fn has_fallen_behind(&mut self, session: &Session) -> bool {
        let is_behind = self.watcher.as_ref().is_some_and(|watcher| !watcher.is_current(session));
        if is_behind {
            self.objections = None;
            self.map.take_if(|map| map.is_err());
        }
        is_behind
    }

    /// Keeps up with another program, if it is to. Returns whether there is anything new to show.
    pub fn follow_image(&mut self, session: &mut Session) -> Result<bool> {
        let Some(watcher) = &mut self.watcher else { return Ok(false) };
        match watcher.look(session)? {
            None => return Ok(false),
            Some(News::Waiting(notice)) => self.refusal = Some(Error::Invalid(notice)),
            Some(_) => {
                self.refresh(Source::of(session)?);
                self.refusal = None;
            }
        }
        Ok(true)
    }

    /// Does what the user asked, or keeps the reason why not for the screen.
    pub fn act(&mut self, action: Action) {
        self.refusal = self.try_to(action).err();
    }

    /// Does what the user asked, or fails with the reason why it cannot.
    pub fn try_to(&mut self, action: Action) -> Result<()> {
        match (action, self.focus) {
            (Action::Move(lines), Focus::Tree) => {
                self.tree.cursor = moved(self.tree.cursor, lines, self.tree.nodes.len());
                self.show_selected();
            }
            (Action::Move(lines), Focus::Page) => {
                self.here.cursor = moved(self.here.cursor, lines, self.page.rows.len());
            }
            (Action::Right | Action::Follow, Focus::Tree) => {
                if !self.tree.open(&self.source) {
                    self.focus = Focus::Page;
                }
            }
            (Action::Right | Action::Follow, Focus::Page) => self.follow()?,
            (Action::Left | Action::Back, Focus::Tree) => {
                self.tree.close();
                self.show_selected();
            }
            (Action::Left | Action::Back, Focus::Page) => self.go_back(),
            (Action::SwitchSides, Focus::Tree) => self.focus = Focus::Page,
            (Action::SwitchSides, Focus::Page) => self.focus = Focus::Tree,
            (Action::NextBlock, _) => self.step_along_disk(1)?,
            (Action::PreviousBlock, _) => self.step_along_disk(-1)?,
            (Action::NextMark, _) => self.go_to_mark()?,
            (Action::Superblock, _) => {
                let Some(block) = self.source.superblock() else { bail!(Fault::NoSuperblock) };
                self.visit(Place::Block(block).into());
            }
            (Action::Visit(place), _) => {
                if let Place::Block(block) = place {
                    allocation::check_block(self.source.fs()?, block)?;
                }
                self.visit(place.into());
            }
            (Action::GoToPath(path), _) => self.go_to_path(&path)?,
            (Action::FindName(part), _) => {
                let Some(found) = self.tree.find(&part) else { bail!(Fault::NoSuchName { part }) };
                self.tree.cursor = found;
                self.show_selected();
            }
        }
        Ok(())
    }

    /// The row that the cursor is on.
    pub fn row(&self) -> Option<&Row> {
        self.page.rows.get(self.here.cursor)
    }

    /// The finding of `check`, if any, that concerns a row of the page.
    pub fn objection_to(&self, row: &Row) -> Option<&Finding> {
        self.objections.as_ref()?.to_row(&self.page, row)
    }

    fn read_page(&mut self) {
        self.page = reading::read(&self.source, self.objections.as_ref(), self.here.link);
        self.here.cursor = moved(self.here.cursor, 0, self.page.rows.len());
    }

    /// Starts a new trail at what the tree has selected.
    fn show_selected(&mut self) {
        self.focus = Focus::Tree;
        self.trail.clear();
        self.here = Stop { link: self.tree.selected().link, cursor: 0 };
        self.read_page();
    }

    /// Goes on to another place, which lengthens the trail.
    fn visit(&mut self, link: Link) {
        self.focus = Focus::Page;
        self.trail.push(self.here);
        self.here = Stop { link, cursor: 0 };
        self.read_page();
    }

    fn follow(&mut self) -> Result<()> {
        let Some(link) = self.row().and_then(|row| row.link) else { bail!(Fault::LeadsNowhere) };
        let (from, from_row) = (self.page.place, self.here.cursor);
        self.visit(link);

        // Put the cursor on what the user came to see.
        let wanted = |row: &Row| match (link.entry, from) {
            (Some(entry), _) => row.bytes.contains(&entry.offset),
            (_, Place::Changes) => !is_title(row) && self.page.has_changed(row),
            (_, Place::Findings) => {
                self.objections.as_ref().is_some_and(|all| all.is_at(from_row, &self.page, row))
            }
            (_, Place::Inode(number)) if self.page.owner != Some(number) => {
                row.link.is_some_and(|back| back.place == from)
            }
            _ => false,
        };
        self.here.cursor = self.page.rows.iter().position(wanted).unwrap_or(0);
        Ok(())
    }

    fn go_back(&mut self) {
        match self.trail.pop() {
            Some(stop) => {
                self.here = stop;
                self.read_page();
            }
            None => self.focus = Focus::Tree,
        }
    }

    /// Shows a neighbouring block. Several such steps are one stop on the trail.
    fn step_along_disk(&mut self, blocks: i64) -> Result<()> {
        let Some((block, _)) = self.page.block else { bail!(Fault::NotInABlock) };
        let next = BlockNo(block.0.saturating_add_signed(blocks));
        allocation::check_block(self.source.fs()?, next)?;

        let replaces_stop = matches!(self.page.place, Place::Block(_)) && !self.trail.is_empty();
        self.visit(Link::to_block(next, self.page.owner));
        if replaces_stop {
            self.trail.pop();
        }
        Ok(())
    }

    /// Moves to the next row that has changed or that `check` objects to, going round at the end.
    fn go_to_mark(&mut self) -> Result<()> {
        let rows = &self.page.rows;
        let is_marked = |row: &Row| self.page.has_changed(row) || self.objection_to(row).is_some();
        let after = (self.here.cursor + usize::from(self.focus == Focus::Page)).min(rows.len());
        let found = (after..rows.len()).chain(0..after).find(|index| is_marked(&rows[*index]));

        let Some(index) = found else { bail!(Fault::NoMarks) };
        (self.here.cursor, self.focus) = (index, Focus::Page);
        Ok(())
    }

    /// Selects a file in the tree. A file given as `<N>` may have no name there, and then only its
    /// inode is shown.
    fn go_to_path(&mut self, path: &ImagePath) -> Result<()> {
        let files = self.source.files()?;
        let number = files.resolve_number(path)?;

        // Try the cheapest path first: as typed, then without links and dots, then by a slow search
        // for the inode.
        let typed = match path.text.first() {
            Some(b'/') => path.text.clone(),
            _ => join(&files.directory_path(files.current_directory()), &path.text),
        };
        let ways: [&dyn Fn() -> Option<Vec<u8>>; 3] =
            [&|| Some(typed.clone()), &|| files.canonical_path(path).ok(), &|| {
                files.path_to(number)
            }];
        for found in ways.iter().filter_map(|way| way()) {
            self.tree.reveal(&self.source, &found);
            if self.tree.selected().inode() == Some(number) {
                break;
            }
        }

        self.show_selected();
        if self.page.place != Place::Inode(number) {
            self.visit(Place::Inode(number).into());
        }
        Ok(())
    }
}

fn is_title(row: &Row) -> bool {
    matches!(row.item, Item::Record { .. })
}

/// Returns the cursor moved by `by`, but kept within a list of `lines` lines.
fn moved(cursor: usize, by: isize, lines: usize) -> usize {
    cursor.saturating_add_signed(by).min(lines.saturating_sub(1))
}
