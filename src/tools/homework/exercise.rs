//! One student's exercise: a copy of the open file system, with files of their own and some faults.

use std::path::Path;
use std::sync::Arc;

use super::contents::{Contents, Fingerprint, each_file};
use super::planting::{Planted, attempt_on, plant_in_one};
use super::secret::Secret;
use crate::analysis::{check, repair};
use crate::base::text::counted;
use crate::base::{About, Environment, Error, Result, if_sound};
use crate::disk::{Export, FileFormat, Wrapping};
use crate::fs::{FileType, NewNode};
use crate::session::image::Image;
use crate::session::{Files, Follow, ImagePath, MountOptions, Session, join};
use crate::tools::damage::{Damage, Subject, cluster_bytes};
use crate::tools::dice::Dice;

pub const USUAL_FAULTS: u64 = 3;
pub const MOST_FAULTS: u64 = 8;
const ATTEMPTS: usize = 20;
const MOST_FILES: usize = 20_000;
/// A disk gets this many files of its own, if they fit.
const OWN_FILES: usize = 6;
/// They leave this many clusters free, for the faults and the repair.
const LEFT_FREE: u64 = 2;
/// With fewer free clusters than this, the files are as small as can be.
const ROOMY: u64 = 32;
/// The time on every disk, so that setting it again gives the same bytes: the start of 2026.
const TIME: i64 = 1_767_225_600;
const WORDS: [&str; 8] = ["notes", "essay", "draft", "todo", "plan", "data", "list", "memo"];

errors! {
    enum Fault {
        Invalid NotSound => "`check` finds errors in the open image, which would hide the faults";
        Limit TooManyFiles => "a homework is set from an image of at most {MOST_FILES} files";
        Invalid NoRoom => "the open image has no room for a student's own files";
        Invalid Unrecognisable => "with faults, this image no longer opens by itself; name its format";
        Invalid Unmendable => "this image leaves no room to mend the faults; give it more free space";
        Invalid TooFew { planted: u64 }
            => "only {} could be planted on this image; ask for fewer, or give it more files",
                counted(*planted, "fault");
    }
}

/// Which disk of an exercise is wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    Faulty,
    Sound,
}

pub struct Exercise {
    pub id: String,
    pub faults: Vec<Planted>,
    /// The choices for what is wrong and for why, each in this student's own order.
    pub whats: Vec<Damage>,
    pub whys: Vec<Damage>,
    /// It shows that a sheet was set with this secret and image, and tells nothing of the key.
    pub code: String,
    pub(super) own_files: Contents,
    session: Session,
}

/// What the exercises of a class have in common.
pub struct Course<'a> {
    pub(super) image: &'a Image,
    secret: Secret,
    environment: Arc<Environment>,
    files: Vec<ImagePath>,
    directories: Vec<ImagePath>,
    /// The faults that this format can have.
    kinds: Vec<Damage>,
    /// How many notices the sound disk opens with.
    usual_notices: usize,
}

impl<'a> Course<'a> {
    pub fn new(image: &'a Image, secret: Secret) -> Result<Course<'a>> {
        let fs = image.mounted()?.fs.clone();
        let outer = fs.volume().environment();
        let usual = Environment::new(outer.host.clone(), outer.clock.another(Some(TIME)));
        let environment = Arc::new(Environment { cancel: outer.cancel.clone(), ..usual });

        let sound = image.scratch_copy(&environment)?;
        sound.mounted()?.fs.check_changeable()?;
        ensure!(check::run(fs.as_audit()?)?.errors == 0, Fault::NotSound);

        let (mut files, mut directories) = (Vec::new(), Vec::new());
        each_file(&Files::at_root(fs.clone()), &mut |Subject { path, inode }| {
            ensure!(files.len() + directories.len() < MOST_FILES, Fault::TooManyFiles);
            if !inode.is_directory() {
                files.push(path);
            } else if path.last_name() != b"lost+found" {
                directories.push(path);
            }
            Ok(())
        })?;

        let (kinds, usual_notices) = (Vec::new(), sound.notices.len());
        let mut course =
            Course { image, secret, environment, files, directories, kinds, usual_notices };
        course.kinds = course.possible_kinds()?;
        Ok(course)
    }

    /// Tries each kind by itself. The trial is no student's, so it needs no secret.
    fn possible_kinds(&self) -> Result<Vec<Damage>> {
        let mut kinds = Vec::new();
        for damage in Damage::IN_QUIZ.into_iter().chain(Damage::OTHERS) {
            let mut dice = Dice::new(0);
            let (mut session, own) = self.own_disk(&mut dice)?;
            let mut victims = self.victims(own, &mut dice);
            if plant_in_one(&mut session, damage, &mut victims, &[], &mut dice)?.is_some() {
                kinds.push(damage);
            }
        }
        Ok(kinds)
    }

    pub fn exercise(&self, id: &str, count: u64) -> Result<Exercise> {
        let student = id.to_lowercase();
        let mut dice = Dice::new(self.secret.number_for(&[b"faults", student.as_bytes()]));

        // An early fault may leave no place for the rest, and then we start again.
        let mut attempt = self.faulty_disk(count, &mut dice);
        for _ in 1..ATTEMPTS {
            if matches!(attempt, Err(Error::Invalid(_))) {
                attempt = self.faulty_disk(count, &mut dice);
            }
        }
        let (session, own_files, faults) = attempt?;

        // The order of the choices is on the sheet, so it comes from other dice than the faults.
        let mut dice = Dice::new(self.secret.number_for(&[b"choices", student.as_bytes()]));
        let [whats, whys] = [(); 2].map(|()| {
            let mut kinds = self.kinds.clone();
            dice.shuffle(&mut kinds);
            kinds
        });

        let describe = |fault: &Planted| {
            format!("{} {:?} {:?}", fault.damage.what(), fault.numbers, fault.blocks)
        };
        let key: String = faults.iter().map(describe).collect();
        let seal = self.secret.number_for(&[b"code", student.as_bytes(), key.as_bytes()]);
        let code = format!("{count}-{:08x}", seal >> 32);
        Ok(Exercise { id: id.to_owned(), faults, whats, whys, code, own_files, session })
    }

    /// A student's disk, the contents of their own files, and its faults.
    fn faulty_disk(
        &self,
        count: u64,
        dice: &mut Dice,
    ) -> Result<(Session, Contents, Vec<Planted>)> {
        let (mut session, own) = self.own_disk(dice)?;
        let files = session.files()?;
        let mut own_files = Contents::new();
        for path in &own {
            let fingerprint = Fingerprint::of(&*files.fs, &files.resolve(path, Follow::No)?)?;
            own_files.insert(fingerprint, path.clone());
        }

        let mut victims = self.victims(own, dice);
        let faults = self.plant_faults(&mut session, count, &mut victims, dice)?;
        self.check_can_be_mended(session.image()?)?;
        Ok((session, own_files, faults))
    }

    /// Fails if the faults hide what the disk is, put a doubt on how to write it, or are more than
    /// `check --repair` can mend.
    fn check_can_be_mended(&self, faulty: &Image) -> Result<()> {
        let options = MountOptions { format: self.image.options.format, ..faulty.options.clone() };
        let afresh =
            Image::on_device(faulty.disk_bytes(), String::new(), &options, &self.environment)?;
        let wanted = faulty.mounted()?.format.name;
        let is_known = afresh.mounted().is_ok_and(|found| found.format.name == wanted);
        ensure!(is_known && afresh.notices.len() <= self.usual_notices, Fault::Unrecognisable);

        let mut trial = Session::new(self.environment.clone());
        trial.mount(afresh);
        let repaired = repair::run(&mut || {
            trial.reload();
            Ok(trial.files()?.fs)
        });
        ensure!(if_sound(repaired.and_then(|it| it.result))?.is_some(), Fault::Unmendable);
        Ok(())
    }

    /// A copy of the image with some more files, and their paths.
    fn own_disk(&self, dice: &mut Dice) -> Result<(Session, Vec<ImagePath>)> {
        let mut session = Session::new(self.environment.clone());
        session.mount(self.image.scratch_copy(&self.environment)?);
        session.finish("")?;

        let mut own = Vec::new();
        for attempt in 0..8 * OWN_FILES {
            if own.len() == OWN_FILES {
                break;
            }
            // Some formats have only numbers for names.
            let word = dice.pick(&WORDS).filter(|_| attempt < 3 * OWN_FILES).unwrap_or(&"");
            let name = format!("{word}{}", 10 + dice.below(90));
            let folder = dice.pick(&self.directories).map_or(&b"/"[..], |path| &path.text);
            let path = ImagePath::plain(&join(folder, name.as_bytes()));
            if attempt_on(&mut session, |files| add_file(files, &path, dice).map(Some))?.is_some() {
                own.push(path);
            }
        }
        ensure!(!own.is_empty(), Fault::NoRoom);
        Ok((session, own))
    }

    /// The student's own files and some of the image's. One of their own comes first, so that no
    /// classmate has the same faults, and one is spared, so that the disk is still known as theirs.
    fn victims(&self, mut files: Vec<ImagePath>, dice: &mut Dice) -> Vec<ImagePath> {
        files.truncate(files.len().max(2) - 1);
        for _ in 0..2 * OWN_FILES {
            let is_new = |path: &&ImagePath| files.iter().all(|known| known.text != path.text);
            files.extend(dice.pick(&self.files).filter(is_new).cloned());
        }
        dice.shuffle(&mut files[1..]);
        files
    }

    /// No kind comes twice until each has been tried.
    fn plant_faults(
        &self,
        session: &mut Session,
        count: u64,
        victims: &mut Vec<ImagePath>,
        dice: &mut Dice,
    ) -> Result<Vec<Planted>> {
        let mut faults = Vec::new();
        for _ in 0..count {
            let mut kinds = self.kinds.clone();
            dice.shuffle(&mut kinds);
            for damage in kinds {
                faults.extend(plant_in_one(session, damage, victims, &faults, dice)?);
                if faults.len() as u64 == count {
                    return Ok(faults);
                }
            }
        }
        bail!(Fault::TooFew { planted: faults.len() as u64 })
    }

    /// Writes an exercise's disk to a new file, in no container.
    pub fn save(&self, mut exercise: Exercise, state: State, path: &Path) -> Result<()> {
        let session = &mut exercise.session;
        if state == State::Sound {
            for _ in &exercise.faults {
                session.undo()?;
                session.finish("undo")?;
            }
        }
        let file =
            self.environment.host.create_file(path, true, self.image.readers()?).about(path)?;
        let source = &*session.image()?.disk_bytes();
        let (wrapping, environment) = (Wrapping::of(FileFormat::Raw), &self.environment);
        let export = Export { source, original: None, wrapping, environment, progress: &|_, _| {} };
        export.to_file(file).about(path)
    }
}

/// Makes a file of a few blocks of text. Half of them fill their last block.
fn add_file(files: &Files, path: &ImagePath, dice: &mut Dice) -> Result<()> {
    let unit = cluster_bytes(&*files.fs);
    let more = if free_clusters(files)? < ROOMY { 0 } else { dice.below(3) };
    let whole = ((2 + more) * unit).min(files.fs.rules().space.largest_file);
    let size = whole - dice.below(2) * dice.below(unit.min(whole).max(1));
    let mut text = String::new();
    while (text.len() as u64) < size {
        text += &format!("{path} line {} {:08x}\n", text.len(), dice.below(1 << 32));
    }
    let number = files.create(path, &NewNode::of(FileType::File))?;
    files.write_all(number, 0, &text.as_bytes()[..size as usize])?;
    ensure!(free_clusters(files)? >= LEFT_FREE, Fault::NoRoom);
    Ok(())
}

fn free_clusters(files: &Files) -> Result<u64> {
    Ok(files.fs.usage()?.free_blocks / files.fs.rules().space.first_cluster.count)
}
