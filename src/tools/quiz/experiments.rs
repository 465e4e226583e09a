//! The questions that are made by changing a copy of the file system, and showing what came of it.

use super::{Answer, Examiner, Kind, Question};
use crate::analysis::{changes, check};
use crate::base::{Result, text};
use crate::fs::{Attributes, FileType, NewNode, Severity};
use crate::session::{Files, ImagePath, join};
use crate::tools::damage::{Damage, Subject};

const CHOICES: usize = 4;
/// The label of a change that the student must guess, in place of the command's text.
const SECRET: &str = "?";
/// Wrong answers that suit any format. They replace faults that the open format cannot have.
const DECOYS: [&str; 3] = [
    "two files have the same block",
    "a file has a block that is outside the disk",
    "the disk is shorter than its superblock says",
];

#[derive(Clone, Copy)]
enum Action {
    MakeDirectory,
    Touch,
    Write,
    Append,
    Remove,
    Empty,
    Move,
    Link,
    Symlink,
    Chmod,
}

impl Action {
    const ALL: [Action; 10] = {
        use Action::*;
        [MakeDirectory, Touch, Write, Append, Remove, Empty, Move, Link, Symlink, Chmod]
    };

    /// Returns the command as it would be typed, and the clue by which its changes are recognised.
    fn describe(self, old: &ImagePath, new: &ImagePath) -> (String, &'static str) {
        match self {
            Action::MakeDirectory => {
                (format!("mkdir {new}"), "A new name, and a block that holds . and .. for it.")
            }
            Action::Touch => {
                (format!("touch {new}"), "A new name for a new file, whose size stays 0.")
            }
            Action::Write => {
                (format!("echo hi > {new}"), "A new name for a new file, which gets three bytes.")
            }
            Action::Append => {
                (format!("echo hi >> {old}"), "No name changes, and a file grows by three bytes.")
            }
            Action::Remove => (format!("rm {old}"), "A name goes, and no other comes."),
            Action::Empty => {
                (format!("truncate {old} 0"), "The name stays, but the size becomes 0.")
            }
            Action::Move => {
                (format!("mv {old} {new}"), "One name goes and another comes, and no data moves.")
            }
            Action::Link => {
                (format!("ln {old} {new}"), "A new name for an old inode, whose link count rises.")
            }
            Action::Symlink => {
                (format!("ln -s {old} {new}"), "A new inode, whose size is the length of a path.")
            }
            Action::Chmod => (format!("chmod 400 {old}"), "Only the inode's mode changes."),
        }
    }

    fn carry_out(self, files: &Files, old: &Subject, new: &ImagePath) -> Result<()> {
        let (number, size) = (old.inode.number, old.inode.size);
        let create = |node: NewNode| files.create(new, &node);
        match self {
            Action::MakeDirectory => create(NewNode::of(FileType::Directory)).map(drop),
            Action::Touch => create(NewNode::of(FileType::File)).map(drop),
            Action::Write => files.write_all(create(NewNode::of(FileType::File))?, 0, b"hi\n"),
            Action::Append => files.write_all(number, size, b"hi\n"),
            Action::Remove => files.remove(&old.path, false),
            Action::Empty => files.truncate(number, 0),
            Action::Move => files.rename(&old.path, new).map(drop),
            Action::Link => files.link(new, &old.inode),
            Action::Symlink => {
                create(NewNode { target: &old.path.text, ..NewNode::of(FileType::Symlink) })
                    .map(drop)
            }
            Action::Chmod => files
                .set_attributes(number, &Attributes { mode: Some(0o400), ..Attributes::default() }),
        }
    }
}

impl Examiner<'_> {
    /// Makes a throwaway copy of the file system in memory, to experiment on.
    fn copy(&self) -> Result<Files> {
        let fs = self.image.copy_in_memory()?;
        fs.check_changeable()?;
        Ok(Files::at_root(fs.clone()))
    }

    /// A path beside the subject's that is not taken, and that the format can hold.
    fn new_path(&self, beside: &Subject) -> Result<Option<ImagePath>> {
        let folder = &beside.path.text[..beside.path.text.len() - beside.path.last_name().len()];
        for name in ["new", "other", "900", "901"] {
            let path = ImagePath::plain(&join(folder, name.as_bytes()));
            if self.copy()?.create(&path, &NewNode::of(FileType::File)).is_ok() {
                return Ok(Some(path));
            }
        }
        Ok(None)
    }

    /// Asks which command made some changes. All the choices draw on the same two paths, so that
    /// the paths do not give the answer away.
    pub(super) fn about_a_command(&mut self, subject: &Subject) -> Result<Option<Question>> {
        let Some(new) = self.new_path(subject)?.filter(|_| subject.inode.size > 0) else {
            return Ok(None);
        };
        let mut actions = Action::ALL;
        self.dice.shuffle(&mut actions);

        let mut done = Vec::new();
        for action in actions {
            if done.len() == CHOICES {
                break;
            }
            let copy = self.copy()?;
            if action.carry_out(&copy, subject, &new).is_ok() {
                copy.fs.volume().finish(SECRET)?;
                done.push((action.describe(&subject.path, &new), copy));
            }
        }
        if done.len() < 2 {
            return Ok(None);
        }

        let right = self.dice.below(done.len() as u64) as usize;
        let ((command, clue), copy) = &done[right];
        let working = vec![
            (*clue).to_owned(),
            format!("To see it again, in scratch mode: {command}; changes"),
        ];
        let change = Some(changes::latest(copy.fs.as_inspect()?)?);
        let choices = done.into_iter().map(|((command, _), _)| command).collect();
        let text = "Which command made these changes?".to_owned();
        Ok(Some(Question {
            change,
            ..Question::new(Kind::Command, text, Answer::Choice { choices, right }, working)
        }))
    }

    fn can_have(&self, damage: Damage, subject: &Subject) -> Result<bool> {
        Ok(match damage {
            Damage::LeakedBlock | Damage::FreedBlock => true,
            // These faults need inodes that are separate from names, as in formats with hard links.
            Damage::LinkCount | Damage::LostName => self.files.fs.rules().links.most > 1,
            Damage::TwoOfAName => {
                self.files.fs.rules().kinds.subdirectories
                    || damage.plant(&self.copy()?, subject, None).is_ok()
            }
            _ => damage.plant(&self.copy()?, subject, None).is_ok(),
        })
    }

    /// Plants a fault and asks what is wrong. Returns `None` unless `check` finds the fault.
    pub(super) fn about_a_fault(&mut self, subject: &Subject) -> Result<Option<Question>> {
        let mut damages = Damage::IN_QUIZ;
        self.dice.shuffle(&mut damages);
        let right = self.dice.below(CHOICES as u64) as usize;
        let damage = damages[right];

        let copy = self.copy()?;
        if damage.plant(&copy, subject, None).is_err() {
            return Ok(None);
        }
        copy.fs.volume().finish(SECRET)?;
        copy.fs.forget();
        let mut working = Vec::new();
        for finding in check::run(copy.fs.as_audit()?)?.findings {
            if finding.severity == Severity::Error && damage.codes().contains(&finding.code) {
                let place =
                    finding.inode.map_or(String::new(), |inode| copy.fs.words().name(inode) + ": ");
                working.push(format!("`check` says: {place}{}", finding.message));
            }
        }
        if working.is_empty() {
            return Ok(None);
        }
        if damage != Damage::LeakedBlock {
            working.push(format!("The file is {}.", text::escape(&subject.path.text)));
        }

        let mut decoys = DECOYS.into_iter();
        let mut choices = Vec::new();
        for other in &damages[..CHOICES] {
            let is_possible = *other == damage || self.can_have(*other, subject)?;
            let choice = if is_possible { Some(other.what()) } else { decoys.next() };
            choices.extend(choice.map(str::to_owned));
        }
        let question = |text: &str| {
            Question::new(Kind::Fault, text.into(), Answer::Choice { choices, right }, working)
        };
        if std::mem::take(&mut self.plants_for_real) {
            damage.plant(self.files, subject, None)?;
            return Ok(Some(question("This disk now has one fault. What is wrong with it?")));
        }
        let change = Some(changes::latest(copy.fs.as_inspect()?)?);
        Ok(Some(Question {
            change,
            ..question("Suppose that only this were written. What would be wrong with the disk?")
        }))
    }
}
