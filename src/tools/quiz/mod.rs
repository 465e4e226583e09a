//! `quiz`: questions about the open image, with answers and working from the real lookups.
//!
//! `lookups` has the questions that only read. `experiments` has those that change a copy of the
//! file system, which is kept in memory.

mod experiments;
mod lookups;

use crate::analysis::changes::LatestChange;
use crate::base::{Error, Result, text};
use crate::fs::FileType;
use crate::session::image::Image;
use crate::session::walk::{Event, Walk};
use crate::session::{Files, ImagePath, is_spellable};
use crate::tools::damage::Subject;
use crate::tools::dice::Dice;

pub const MOST_QUESTIONS: u64 = 1000;
/// The most files that are collected to ask about, so that a large image stays quick.
const MOST_FILES: usize = 20_000;
/// How many random files are tried in search of a question that works and is new.
const ATTEMPTS: usize = 30;

errors! {
    enum Fault {
        Invalid NoSuchKind { name: Vec<u8> }
            => "{} is not a kind of question; they are {}", text::quoted(name), Kind::NAMES.join(", ");
        Limit TooMany => "a quiz has 1 to {MOST_QUESTIONS} questions";
        Invalid NothingToAsk => "this image has no file that such a question could be about";
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Block,
    Inode,
    Reads,
    Command,
    Fault,
}

impl Kind {
    const ALL: [Kind; 5] = [Kind::Block, Kind::Inode, Kind::Reads, Kind::Command, Kind::Fault];
    pub const NAMES: [&str; 5] = ["block", "inode", "reads", "command", "fault"];

    pub fn name(self) -> &'static str {
        Kind::NAMES[self as usize]
    }

    pub fn named(name: &[u8]) -> Result<Kind> {
        let found = Kind::ALL.into_iter().find(|kind| kind.name().as_bytes() == name);
        Ok(found.ok_or(Fault::NoSuchKind { name: name.to_vec() })?)
    }
}

/// The letter of the choice with this index.
pub fn letter(index: usize) -> char {
    ('a'..='z').nth(index).unwrap_or('?')
}

pub enum Answer {
    Number(u64),
    /// Multiple choice: `right` is the index of the correct one.
    Choice {
        choices: Vec<String>,
        right: usize,
    },
}

pub struct Question {
    pub kind: Kind,
    pub text: String,
    /// The change that the question is about, which is shown with it.
    pub change: Option<LatestChange>,
    /// The file that the question is about. `offset` is the byte within it, if one is asked about.
    pub path: Option<Vec<u8>>,
    pub offset: Option<u64>,
    pub answer: Answer,
    pub working: Vec<String>,
}

impl Question {
    fn new(kind: Kind, text: String, answer: Answer, working: Vec<String>) -> Question {
        Question { kind, text, change: None, path: None, offset: None, answer, working }
    }
}

/// Makes the questions of one quiz.
pub struct Examiner<'a> {
    image: &'a Image,
    files: &'a Files,
    subjects: Vec<Subject>,
    /// Directories and empty files, for when the subjects have run out.
    reserves: Vec<Subject>,
    /// Whether a question had to be asked twice.
    pub has_repeated: bool,
    dice: Dice,
    /// Whether the next fault goes into the open image, and not into a copy.
    plants_for_real: bool,
}

impl<'a> Examiner<'a> {
    pub fn new(
        image: &'a Image,
        files: &'a Files,
        seed: u64,
        plants_for_real: bool,
    ) -> Result<Examiner<'a>> {
        let root = files.resolve_directory(&ImagePath::plain(b"/"))?;
        let mut walk = Walk::new(&*files.fs, root, b"/");
        let (mut subjects, mut reserves) = (Vec::new(), Vec::new());
        while subjects.len() < MOST_FILES
            && let Some(event) = walk.advance()?
        {
            let Event::Node(node) = event else { continue };
            let subject =
                || Subject { path: ImagePath::plain(node.path), inode: node.inode.clone() };
            if node.depth > 0 && (node.is_repeat || !is_spellable(node.name)) {
                walk.skip_children();
            } else if node.inode.kind == FileType::File && !node.inode.encrypted {
                subjects.push(subject());
            } else if node.inode.kind == FileType::Directory && reserves.len() < ATTEMPTS {
                reserves.push(subject());
            }
        }

        // Few questions can be asked about an empty file, so those must not crowd out the rest.
        if subjects.iter().any(|subject| subject.inode.size > 0) {
            reserves.extend(subjects.extract_if(.., |subject| subject.inode.size == 0));
        }
        let dice = Dice::new(seed);
        Ok(Examiner {
            image,
            files,
            subjects,
            reserves,
            has_repeated: false,
            dice,
            plants_for_real,
        })
    }

    /// Questions of one kind, or else of each kind that the image allows, in turn.
    pub fn set(&mut self, kind: Option<Kind>, count: u64) -> Result<Vec<Question>> {
        ensure!((1..=MOST_QUESTIONS).contains(&count), Fault::TooMany);
        let mut kinds = kind.map_or(Kind::ALL.to_vec(), |kind| vec![kind]);
        let mut questions = Vec::new();
        let mut turn = 0;

        while (questions.len() as u64) < count {
            match self.fresh_question(kinds[turn % kinds.len()], &questions) {
                Ok(question) => {
                    questions.push(question);
                    turn += 1;
                }
                Err(error) if error.stops_command() || kinds.len() == 1 => return Err(error),
                Err(_) => _ = kinds.remove(turn % kinds.len()),
            }
        }
        Ok(questions)
    }

    /// A question that is not among those `asked`, unless a small image has no other.
    fn fresh_question(&mut self, kind: Kind, asked: &[Question]) -> Result<Question> {
        let mut outcome = Err(Error::from(Fault::NothingToAsk));
        for attempt in 0..3 * ATTEMPTS {
            // Try random files first. For `Inode` and `Reads`, then try files in order.
            let subject = match attempt.checked_sub(ATTEMPTS) {
                None => self.dice.pick(&self.subjects),
                Some(index) if matches!(kind, Kind::Inode | Kind::Reads) => {
                    self.subjects.iter().take(ATTEMPTS).chain(&self.reserves).nth(index)
                }
                Some(_) => None,
            };
            let Some(subject) = subject.cloned() else { break };
            let made = match kind {
                Kind::Block => self.about_a_byte(&subject),
                Kind::Inode => self.about_an_inode(&subject).map(Some),
                Kind::Reads => self.about_reading(&subject),
                Kind::Command => self.about_a_command(&subject),
                Kind::Fault => self.about_a_fault(&subject),
            };
            match made {
                Ok(None) => {}
                Ok(Some(question)) => {
                    let is_alike = |old: &Question| {
                        (&old.text, &old.working) == (&question.text, &question.working)
                    };
                    if !asked.iter().any(is_alike) {
                        return Ok(question);
                    }
                    outcome = Ok(question);
                }
                Err(error) if error.stops_command() => return Err(error),
                Err(error) => outcome = outcome.or(Err(error)),
            }
        }
        self.has_repeated |= outcome.is_ok();
        outcome
    }
}
