//! Building a tree in the image. `cp`, `put`, `put --tar` and `undelete` differ in where their
//! files come from. They all make those files here.
//!
//! | File | Job |
//! |---|---|
//! | `target` | finds where the top of a copy goes |
//! | `names` | makes each name, and decides what becomes of a file that has it already |
//! | `contents` | fills a file, and keeps its holes |
//! | `attributes` | sets modes, times and extended attributes |
//! | `owners` | chooses the owner of a file that comes from the host |

mod attributes;
mod contents;
mod names;
mod notices;
mod owners;
mod target;

use std::mem::{self, Discriminant};

pub use attributes::{attributes_of, is_acl};
pub use names::{Clash, Identity};
pub use notices::Notice;
pub use owners::ChosenOwner;
pub use target::{is_container, name_of, slot_for_copy};

use crate::base::Observer;
use crate::session::Files;
use names::Made;

/// Makes the files of one command.
pub struct TreeBuilder<'a> {
    pub files: &'a Files,
    pub observer: &'a mut dyn Observer,
    clash: Clash,
    owner: ChosenOwner,
    made: Made,
    /// The kinds of notice that have been given.
    noted: Vec<Discriminant<Notice>>,
}

impl<'a> TreeBuilder<'a> {
    /// A builder that has made nothing yet.
    pub fn new(files: &'a Files, clash: Clash, observer: &'a mut dyn Observer) -> TreeBuilder<'a> {
        TreeBuilder {
            files,
            observer,
            clash,
            owner: ChosenOwner::default(),
            made: Made::default(),
            noted: Vec::new(),
        }
    }

    /// Gives a notice, unless one of its kind has been given. A tree may have thousands of files.
    pub fn note_once(&mut self, notice: Notice) {
        if !self.noted.contains(&mem::discriminant(&notice)) {
            self.noted.push(mem::discriminant(&notice));
            self.observer.note(notice.into());
        }
    }
}
