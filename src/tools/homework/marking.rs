//! Marking the sheet and the disk that a student has handed in.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::answers::{Answer, Returned, choice_in, number_in};
use super::contents::{Contents, Fingerprint, each_file};
use super::exercise::{Course, Exercise, MOST_FAULTS, USUAL_FAULTS};
use super::planting::Planted;
use crate::analysis::check;
use crate::base::allowance::Allowance;
use crate::base::text::counted;
use crate::base::{BlockNo, Environment, Error, MIB, Result, if_sound, text};
use crate::session::image::Image;
use crate::session::{Files, ImagePath, MountOptions};
use crate::tools::damage::Damage;
use crate::tools::marks::{Marks, Points, Test};
use crate::volume::Mode;

const LONGEST_SHEET: u64 = MIB;
/// The questions about a fault, and their points.
const QUESTIONS: [(&str, u64); 4] = [("what", 1), ("which", 1), ("where", 1), ("why", 2)];
/// If none of so many sheets has the right code, the rest are not tried.
const SHEETS_TRIED: usize = 20;

errors! {
    enum Fault {
        Invalid SetOtherwise
            => "these sheets were set with another secret, another image or another version of \
                fsdive; open the image that they were set from, and give the same --secret";
        Invalid Missing { name: String } => "{name} was not handed in";
        Limit LongSheet => "the sheet has more than {}", text::size(LONGEST_SHEET);
        Invalid NotText => "the sheet is not plain text";
    }
}

pub struct Marker<'a> {
    course: &'a Course<'a>,
    environment: Arc<Environment>,
    /// The files that were handed in, by their names in small letters.
    handed_in: FxHashMap<String, PathBuf>,
    /// The contents of the image's own files.
    shared_files: Contents,
    /// How many faults were set, for a sheet that does not say.
    count: u64,
    seconds: u64,
}

/// What a disk that came back is like.
struct Mended {
    errors: u64,
    is_own: bool,
    lost_files: Vec<ImagePath>,
}

impl<'a> Marker<'a> {
    pub fn new(
        course: &'a Course,
        folder: &Path,
        environment: &Arc<Environment>,
        seconds: u64,
    ) -> Result<Marker<'a>> {
        let mut handed_in = FxHashMap::default();
        for name in environment.host.names_in(folder) {
            handed_in.insert(name.to_string_lossy().to_lowercase(), folder.join(name));
        }
        let files = Files::at_root(course.image.mounted()?.fs.clone());
        let shared_files = fingerprints(&files, &|_| true)?;
        let environment = environment.clone();
        Ok(Marker { course, environment, handed_in, shared_files, count: USUAL_FAULTS, seconds })
    }

    /// Learns from the sheets' codes how many faults were set, unless that is `given`. Fails if the
    /// codes show that we would mark against the wrong keys.
    pub fn check_codes(&mut self, ids: &[String], given: Option<u64>) -> Result<()> {
        let mut tried = 0;
        for id in ids {
            let Some(code) = if_sound(self.sheet_of(id))?.and_then(|sheet| sheet.code) else {
                continue;
            };
            if let Some(exercise) = self.exercise_with(id, &code)? {
                self.count = given.unwrap_or(exercise.faults.len() as u64);
                return Ok(());
            }
            tried += 1;
            if tried == SHEETS_TRIED {
                break;
            }
        }
        ensure!(tried == 0, Fault::SetOtherwise);
        self.count = given.unwrap_or(USUAL_FAULTS);
        Ok(())
    }

    /// The exercise that has this code, if it is this student's. Nobody can make one up.
    fn exercise_with(&self, id: &str, code: &str) -> Result<Option<Exercise>> {
        let count = code.split('-').next().and_then(|digits| digits.parse().ok());
        let Some(count @ 1..=MOST_FAULTS) = count else { return Ok(None) };
        Ok(if_sound(self.course.exercise(id, count))?.filter(|exercise| exercise.code == code))
    }

    pub fn mark(&self, id: &str) -> Result<Marks> {
        let mut remarks = Vec::new();
        let sheet = remarked(self.sheet_of(id), &mut remarks)?;
        let is_blank = sheet.as_ref().is_some_and(|sheet| sheet.answers.is_empty());
        let Returned { code, answers, has_more } = sheet.unwrap_or_default();

        let own = code.as_ref().map(|code| self.exercise_with(id, code)).transpose()?;
        if matches!(own, Some(None)) {
            remarks.push("the sheet's code is not this student's".into());
        }
        let exercise = own.flatten().map_or_else(|| self.course.exercise(id, self.count), Ok)?;

        let count = exercise.faults.len();
        if is_blank {
            remarks.push("no answer was found on the sheet".into());
        } else if has_more || answers.len() > count {
            remarks.push(format!(
                "only the sheet's first {} were marked",
                counted(count as u64, "fault")
            ));
        }
        let answers = &answers[..answers.len().min(count)];
        let unread = answers.iter().flat_map(|answer| unreadable_in(answer, &exercise));
        remarks.extend(unread.take(1).map(|text| format!("could not read the answer {text}")));

        let mut tests = mark_sheet(answers, &exercise);
        let mended = remarked(self.disk_of(&exercise), &mut remarks)?;
        let has_disk = mended.is_some();
        tests.extend(mark_disk(mended, Points::whole(count as u64)));
        remarks.extend(
            tests.last().filter(|it| has_disk && !it.is_passed).map(|it| it.output.clone()),
        );
        Ok(Marks { name: id.into(), tests, remarks })
    }

    fn path_of(&self, id: &str, ending: &str) -> Result<&Path> {
        let name = format!("{id}.{ending}");
        Ok(self.handed_in.get(&name.to_lowercase()).ok_or(Fault::Missing { name })?)
    }

    fn sheet_of(&self, id: &str) -> Result<Returned> {
        let bytes = self.environment.host.peek(self.path_of(id, "txt")?, 0, LONGEST_SHEET + 1)?;
        ensure!(bytes.len() as u64 <= LONGEST_SHEET, Fault::LongSheet);
        let text = text::decode_file(&bytes).map_err(|_| Fault::NotText)?;
        let is_document = ["{\\rtf", "%PDF", "PK\x03"].iter().any(|start| text.starts_with(start));
        ensure!(!is_document, Fault::NotText);
        Ok(Returned::read(&text))
    }

    fn disk_of(&self, exercise: &Exercise) -> Result<Mended> {
        let path = self.path_of(&exercise.id, "img")?;
        let (allowance, environment) = Allowance::start(&self.environment, self.seconds);
        let examined = self.examine(path, exercise, &environment);
        examined.map_err(|error| allowance.explain(error))
    }

    fn examine(
        &self,
        path: &Path,
        exercise: &Exercise,
        bounded: &Arc<Environment>,
    ) -> Result<Mended> {
        let model = self.course.image;
        let options = MountOptions {
            format: Some(model.mounted()?.format),
            settings: model.options.settings.clone(),
            partition: model.logical_volume.as_ref().and(model.options.partition.clone()),
            ..MountOptions::in_mode(Mode::ReadOnly)
        };
        let image = Image::open(path, &options, bounded)?;
        let fs = image.mounted()?.fs.clone();
        let errors = check::run(fs.as_audit()?)?.errors;

        let wanted = || exercise.own_files.iter().chain(&self.shared_files);
        let resized = || exercise.faults.iter().filter_map(|fault| fault.resized);
        let sizes = wanted().map(|(file, _)| file.size).chain(resized().map(|[_, it]| it.size));
        let sizes: BTreeSet<u64> = sizes.collect();
        let found = fingerprints(&Files::at_root(fs), &|size| sizes.contains(&size))?;

        let is_there = |file: &Fingerprint| {
            found.contains_key(file)
                || resized().any(|[whole, other]| whole == *file && found.contains_key(&other))
        };
        let lost = wanted().filter(|(file, _)| !is_there(file));
        let lost_files = lost.map(|(_, path)| path.clone()).collect();
        Ok(Mended { errors, is_own: exercise.own_files.keys().any(is_there), lost_files })
    }
}

/// A failure of one submission is a remark on it, and the marking goes on.
fn remarked<T>(outcome: Result<T>, remarks: &mut Vec<String>) -> Result<Option<T>> {
    match outcome {
        Err(error @ Error::Interrupted) => Err(error),
        outcome => Ok(outcome.inspect_err(|why| remarks.push(why.to_string())).ok()),
    }
}

/// The contents of each file that is not empty, and whose size is wanted.
fn fingerprints(files: &Files, is_wanted: &dyn Fn(u64) -> bool) -> Result<Contents> {
    let mut found = Contents::new();
    each_file(files, &mut |file| {
        if !file.inode.is_directory() && file.inode.size > 0 && is_wanted(file.inode.size) {
            let fingerprint = if_sound(Fingerprint::of(&*files.fs, &file.inode))?;
            found.extend(fingerprint.map(|fingerprint| (fingerprint, file.path)));
        }
        Ok(())
    })?;
    Ok(found)
}

fn chosen(answer: &str, list: &[Damage], words: fn(Damage) -> &'static str) -> Option<Damage> {
    let choices: Vec<&str> = list.iter().copied().map(words).collect();
    Some(list[choice_in(answer, &choices)?])
}

/// The answers that are there, but are no letter or number. A person should look at those.
fn unreadable_in(answer: &Answer, exercise: &Exercise) -> Vec<String> {
    let texts = [
        (&answer.what, chosen(&answer.what, &exercise.whats, Damage::what_exactly).is_some()),
        (&answer.which, number_in(&answer.which).is_some()),
        (&answer.place, number_in(&answer.place).is_some()),
        (&answer.why, chosen(&answer.why, &exercise.whys, Damage::why).is_some()),
    ];
    let unread = texts.into_iter().filter(|(text, is_read)| !text.is_empty() && !is_read);
    unread.map(|(text, _)| text::quoted(&text.as_bytes()[..text.len().min(40)])).collect()
}

/// Which of the [`QUESTIONS`] an answer has right, if it is about this fault.
fn right_in(answer: &Answer, fault: &Planted, exercise: &Exercise) -> [bool; 4] {
    let has_what =
        chosen(&answer.what, &exercise.whats, Damage::what_exactly) == Some(fault.damage);
    [
        has_what,
        number_in(&answer.which).is_some_and(|number| fault.numbers.contains(&number)),
        number_in(&answer.place).is_some_and(|block| fault.blocks.contains(&BlockNo(block))),
        has_what && chosen(&answer.why, &exercise.whys, Damage::why) == Some(fault.damage),
    ]
}

fn points_for(right: [bool; 4]) -> u64 {
    QUESTIONS
        .iter()
        .zip(right)
        .filter(|(_, is_right)| *is_right)
        .map(|((_, points), _)| points)
        .sum()
}

/// The answers come in any order, so each is paired with a fault, the best pairs first.
fn mark_sheet(answers: &[Answer], exercise: &Exercise) -> Vec<Test> {
    let mut pairs = Vec::new();
    for (index, answer) in answers.iter().enumerate() {
        for (fault, planted) in exercise.faults.iter().enumerate() {
            pairs.push((index, fault, right_in(answer, planted, exercise)));
        }
    }
    pairs.sort_by_key(|(_, _, right)| Reverse(points_for(*right)));

    let mut results = vec![[false; 4]; exercise.faults.len()];
    while let Some(&(index, fault, right)) = pairs.first() {
        results[index] = right;
        pairs.retain(|pair| pair.0 != index && pair.1 != fault);
    }

    let mut tests = Vec::new();
    for (number, right) in (1..).zip(results) {
        let wrong = QUESTIONS.iter().zip(right).filter(|(_, is_right)| !is_right);
        let wrong: Vec<&str> = wrong.map(|((question, _), _)| *question).collect();
        let failure = (!wrong.is_empty()).then(|| format!("no points for: {}", wrong.join(", ")));
        let test =
            Test::judged(format!("fault {number}"), Points::whole(points_for([true; 4])), failure);
        tests.push(Test { points: Points::whole(points_for(right)), ..test });
    }
    tests
}

fn mark_disk(mended: Option<Mended>, worth: Points) -> [Test; 2] {
    let unsound = match &mended {
        None => Some("there is no disk to look at".to_owned()),
        Some(Mended { is_own: false, .. }) => Some("this is not the student's own disk".to_owned()),
        Some(Mended { errors: 0, .. }) => None,
        Some(Mended { errors, .. }) => Some(format!("`check` finds {}", counted(*errors, "error"))),
    };
    let lost = mended.and_then(|Mended { lost_files, .. }| {
        let count = counted(lost_files.len() as u64, "file");
        Some(format!("lost the contents of {count}, such as {}", lost_files.first()?))
    });
    [
        Test::judged("consistent", worth, unsound.clone()),
        Test::judged("nothing lost", worth, unsound.or(lost)),
    ]
}
