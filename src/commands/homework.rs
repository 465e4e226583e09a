//! `homework`.

use std::path::{Path, PathBuf};

use super::command::{Flag, Operand};
use super::diagrams::write_text;
use super::marking::{REPORT, TIME_LIMIT, time_limit};
use super::{Args, Command, Context, opening};
use crate::base::{About, Advice, Error, MIB, Observer, Result, text};
use crate::fs::{Fact, Value};
use crate::tools::homework::roster::{self, LONGEST_ROSTER};
use crate::tools::homework::{Course, MOST_FAULTS, Marker, Secret, State, USUAL_FAULTS, sheet_for};
use crate::view::marks::Gradebook;

pub const COMMANDS: &[Command] = &[HOMEWORK];

const LONGEST_SECRET: u64 = MIB;

errors! {
    enum Fault {
        Invalid NoSecret
            => "give --secret FILE, from which the keys come; make one with: \
                head -c 24 /dev/urandom | base64 > FILE";
        Limit LongSecret => "a secret has at most {}", text::size(LONGEST_SECRET);
        Limit Faults => "a disk has 1 to {MOST_FAULTS} faults";
        Invalid Exists [Advice::Force] => "already exists, and may be a student's work";
        Invalid OpenImage => "is the open image";
        Invalid NoFolder => "is no folder";
    }
}

messages! {
    enum Notice {
        SecretInside => "the secret is in the folder with the homework; do not hand it out";
        ShortSecret => "a secret of under 16 characters could be found by trying";
        NoId { line: usize, more: usize }
            => "line {line} of the roster has no id, and is passed over{}",
                if *more > 0 { format!(", as are {more} more") } else { String::new() };
    }
}

const SECRET: Flag = Flag::long("secret", "what the keys come from; keep it from the students")
    .value("FILE", Operand::Host);
const FAULTS: Flag = Flag::long("faults", "on each disk, from 1 to 8; default: 3").number();
const MARK: Flag = Flag::long("mark", "mark the sheets and disks in DIR");
const ANSWERS: Flag = Flag::long("answers", "write the keys: full sheets, and sound disks");
const FORCE: Flag = Flag::new('f', "force", "overwrite files in DIR");

const HOMEWORK: Command = Command::new(
    "homework",
    "give each student a faulty disk and a sheet, or mark those",
    &homework,
)
.takes("ROSTER DIR", 2, 2, &[Operand::Host])
.flags(&[SECRET, FAULTS, FORCE, ANSWERS, MARK, REPORT, TIME_LIMIT])
.untraceable()
.irreversible()
.details(
    "ROSTER has an id on each line, or is a CSV file with a column of ids. Each gets \
             DIR/ID.img, a copy of the open file system with files and faults of its own, and \
             DIR/ID.txt. To mark, open the same image and give the same secret. Of 7 points for \
             each fault, 5 are for the sheet. The open image is not changed.",
)
.example(
    "! echo 1001 > roster; echo a long phrase of your own > secret\n\
             homework roster class --secret secret\nhomework --mark roster class --secret secret",
);

/// What every form of the command is given.
struct Given {
    ids: Vec<String>,
    folder: PathBuf,
    secret: Secret,
    faults: Option<u64>,
}

fn homework(cx: &mut Context, args: &Args) -> Result<Option<Vec<Fact>>> {
    ensure!(!args.has(MARK) || !args.has(ANSWERS), Invalid, "give either --mark or --answers");
    ensure!(args.has(MARK) || !args.has(REPORT), Invalid, "--report needs --mark");
    let given = read_given(cx, args)?;
    if args.has(MARK) {
        mark(cx, args, given).and(Ok(None))
    } else {
        set(cx, args, given).map(Some)
    }
}

fn read_given(cx: &mut Context, args: &Args) -> Result<Given> {
    let environment = cx.session.environment.clone();
    let faults = args.number_of(FAULTS)?;
    ensure!(faults.is_none_or(|count| (1..=MOST_FAULTS).contains(&count)), Fault::Faults);
    let folder = cx.host_path(args.operands[1])?;

    let path = cx.host_path(args.value(SECRET).ok_or(Fault::NoSecret)?)?;
    let bytes = opening::read_start(&environment, &path, LONGEST_SECRET)?;
    ensure!(bytes.len() as u64 <= LONGEST_SECRET, Fault::LongSecret);
    let secret = Secret::new(&bytes).about(&path)?;
    if !args.has(MARK) && !args.has(ANSWERS) {
        let real = |path: &Path| environment.host.real_path(path).ok();
        let is_inside = real(&path).zip(real(&folder)).is_some_and(|(a, b)| a.starts_with(b));
        if is_inside {
            cx.printer.note(Notice::SecretInside.into());
        }
        if secret.is_short() {
            cx.printer.note(Notice::ShortSecret.into());
        }
    }

    let path = cx.host_path(args.operands[0])?;
    let roster =
        roster::read(&opening::read_start(&environment, &path, LONGEST_ROSTER)?).about(&path)?;
    if let Some((line, others)) = roster.passed_over.split_first() {
        cx.printer.note(Notice::NoId { line: *line, more: others.len() }.into());
    }
    Ok(Given { ids: roster.ids, folder, secret, faults })
}

fn set(cx: &mut Context, args: &Args, given: Given) -> Result<Vec<Fact>> {
    let Given { ids, folder, secret, faults } = given;
    let environment = cx.session.environment.clone();
    let (count, host) = (faults.unwrap_or(USUAL_FAULTS), &environment.host);
    let state = if args.has(ANSWERS) { State::Sound } else { State::Faulty };
    let paths_of = |id: &str| ["img", "txt"].map(|ending| folder.join(format!("{id}.{ending}")));

    let image = cx.session.image()?;
    for path in ids.iter().flat_map(|id| paths_of(id)).filter(|path| host.has_name(path)) {
        let fault = if image.is_made_of(&path) { Fault::OpenImage } else { Fault::Exists };
        if !args.has(FORCE) || matches!(fault, Fault::OpenImage) {
            return Err(Error::from(fault).about(&path));
        }
    }

    let course = Course::new(image, secret)?;
    for (done, id) in ids.iter().enumerate() {
        let exercise = course.exercise(id, count).about(id.as_str())?;
        if done == 0 {
            host.create_folder(&folder).about(&folder)?;
        }
        let [disk, sheet] = paths_of(id);
        let text = sheet_for(&course, &exercise, state)?;
        course.save(exercise, state, &disk)?;
        write_text(&environment, &sheet, &text, image.readers()?).about(&sheet)?;
    }
    cx.host_files.hand_over_folder(&folder, &mut cx.printer)?;

    Ok(vec![
        Fact::new("Students", ids.len() as u64),
        Fact::new("Faults", count),
        Fact::new("Folder", Value::HostPath(folder)),
    ])
}

/// Prints each student's marks as they come, so that none are kept.
fn mark(cx: &mut Context, args: &Args, given: Given) -> Result<()> {
    let Given { ids, folder, secret, faults } = given;
    let environment = cx.session.environment.clone();
    ensure!(environment.host.is_directory(&folder), Error::from(Fault::NoFolder).about(&folder));
    let mut book = Gradebook::new("id", cx.report_form(args)?);

    let course = Course::new(cx.session.image()?, secret)?;
    let mut marker = Marker::new(&course, &folder, &environment, time_limit(args)?)?;
    marker.check_codes(&ids, faults)?;
    for id in &ids {
        book.add(&marker.mark(id)?, &mut cx.printer.out)?;
    }
    Ok(())
}
