//! Finding and mending damage, and bringing back deleted files. `get --deleted` is in `transfer`.

use super::command::{Flag, Needs, Operand};
use super::{Args, Command, Context};
use crate::analysis::{check, repair};
use crate::base::{Observer, Result, text};
use crate::fs::{Code, FileSystem};
use crate::session::ImagePath;
use crate::tools::deleted::{DeletedFile, deleted_under};
use crate::tools::undelete;
use crate::view::Either;
use crate::view::check::{Checked, Detail};
use crate::view::disk::ByPlace;
use crate::view::repair::Repaired;

pub const COMMANDS: &[Command] = &[CHECK, DELETED, UNDELETE];

const REPAIR: Flag = Flag::long("repair", "mend every error, or else change nothing");

const VERBOSE: Flag = Flag::new('v', "verbose", "show each finding, not one for each cause");

const STRICT: Flag = Flag::long("strict", "fail on a note too");
const ONLY: Flag = Flag::long("only", "count only the findings with these codes, as in --json")
    .value("CODE,…", Operand::Other);

const ALL: Flag = Flag::long("all", "every partition and logical volume");

const CHECK: Command = Command::new("check", "look for inconsistencies, and explain each", &check)
    .flags(&[REPAIR, VERBOSE, STRICT, ONLY, ALL])
    .needs(Needs::Disk)
    .details(
        "Fails if it finds an error; a note is odd but harmless. --repair needs -w or -s, and is \
         one change: `changes` shows it, and `undo` takes it back. On a format that is only read, \
         it verifies the checksums and that every file can be read, and no more.",
    )
    .example("check\niset /hello.txt links 5; check --repair");

fn check(
    cx: &mut Context,
    args: &Args,
) -> Result<Either<Either<Checked, Repaired>, ByPlace<Checked>>> {
    if args.has(ALL) {
        return check_all(cx, args).map(Either::Right);
    }
    if args.has(REPAIR) {
        let is_choosy = args.has(STRICT) || args.has(ONLY);
        ensure!(!is_choosy, Invalid, "--repair mends every error, and takes no --strict or --only");
        cx.open_past_damage()?;
    }
    let fs = cx.session.files()?.fs;
    heeding_checksums(&*fs, || check_or_repair(cx, args)).map(Either::Left)
}

/// Finding bad checksums is part of its job, so it heeds them even under `--ignore-checksums`.
fn heeding_checksums<T>(fs: &dyn FileSystem, work: impl FnOnce() -> T) -> T {
    let was_ignoring = fs.volume().ignore_checksums(false);
    if was_ignoring {
        fs.forget();
    }
    let outcome = fs.volume().without_notices(work);
    fs.volume().ignore_checksums(was_ignoring);
    outcome
}

fn check_all(cx: &mut Context, args: &Args) -> Result<ByPlace<Checked>> {
    ensure!(
        !args.has(REPAIR),
        Invalid,
        "--repair mends one file system; choose it with `mount -w -p N`"
    );
    chosen_codes(args)?;

    let image = cx.session.image()?;
    let mut reports = Vec::new();
    for place in image.places() {
        let found = image.open_at(place).transpose();
        let Some(fs) = found else {
            let holds = image.occupant_of(place)?.unwrap_or("no file system that fsdive knows");
            cx.printer.note(format!("{}holds {holds}, and is not checked", place.site()).into());
            continue;
        };
        let check =
            |fs: &dyn FileSystem| heeding_checksums(fs, || checked(fs, image.name.clone(), args));
        reports.push((place.site(), fs.and_then(|fs| check(&*fs))));
    }
    ensure!(!reports.is_empty(), Invalid, "the disk has no file system to check");
    Ok(ByPlace(reports))
}

fn detail(args: &Args) -> Detail {
    if args.has(VERBOSE) { Detail::Each } else { Detail::OneForEachCause }
}

fn checked(fs: &dyn FileSystem, image: String, args: &Args) -> Result<Checked> {
    let codes = chosen_codes(args)?;
    let mut report = check::run_best(fs)?;
    let left_out = args.has(ONLY).then(|| report.keep_only(&codes));
    Ok(Checked { image, detail: detail(args), report, left_out, is_strict: args.has(STRICT) })
}

fn check_or_repair(cx: &mut Context, args: &Args) -> Result<Either<Checked, Repaired>> {
    let image = cx.session.image()?.name.clone();
    let fs = cx.session.files()?.fs;
    if !args.has(REPAIR) {
        return checked(&*fs, image, args).map(Either::Left);
    }

    fs.as_repair()?.check_repairable()?;
    fs.volume().check_writable()?;
    ensure!(
        cx.session.descriptors().iter().next().is_none(),
        Invalid,
        "close every descriptor first"
    );
    let outcome = repair::run(&mut || {
        cx.session.reload();
        Ok(cx.session.files()?.fs)
    })?;
    Ok(Either::Right(Repaired { image, outcome, detail: detail(args) }))
}

pub(super) fn chosen_codes(args: &Args) -> Result<Vec<Code>> {
    let known = || Code::ALL.iter().copied().filter(|code| *code != Code::Summary);
    let mut codes = Vec::new();
    for name in args.values(ONLY).flat_map(|list| list.bytes.split(|byte| *byte == b',')) {
        let is_named = |code: &Code| name.trim_ascii().eq_ignore_ascii_case(code.name().as_bytes());
        let Some(code) = known().find(is_named) else {
            let all = known().map(Code::name).collect::<Vec<_>>().join(", ");
            bail!(Invalid, "{} is not a code; they are {all}", text::quoted(name))
        };
        codes.push(code);
    }
    Ok(codes)
}

const DELETED: Command = Command::new(
    "deleted",
    "list the deleted files that can be found",
    &deleted,
)
.takes("[DIR]", 0, 1, &[Operand::Path])
.details(
    "At any depth, and from the root also those that have lost their names. A file is `whole` \
         if its own map survives and nothing shows that a block was taken since; `guessed` if the \
         map had to be assumed, as on FAT, or its bytes may be another file's; and otherwise \
         `lost`. On ext3 and ext4 the journal is searched too. `_` stands for a first letter that \
         deleting overwrote, and in a path any letter will do for it.",
)
.example("deleted");

fn deleted(cx: &mut Context, args: &Args) -> Result<Vec<DeletedFile>> {
    let path = args.operands.first().map_or(ImagePath::plain(b"."), |word| word.as_path());
    deleted_under(&cx.session.files()?, &path, &mut cx.printer)
}

const UNDELETE: Command = Command::new("undelete", "bring back a deleted file or tree", &undelete)
    .takes("PATH|<N> [NEWPATH]", 1, 2, &[Operand::Path])
    .needs(Needs::Changes)
    .details(
        "Where it was, with any deleted directories above it; or as NEWPATH, or inside that if it \
         is a directory. It takes its old blocks again and replaces nothing. It warns of a file \
         that is guessed, and names those in a tree that are lost. `deleted` lists what there is.",
    )
    .example("undelete /secret.txt; cat /secret.txt");

fn undelete(cx: &mut Context, args: &Args) -> Result<()> {
    let files = cx.session.files()?;
    let new_path = args.operands.get(1).map(|word| files.path(word)).transpose()?;
    undelete::undelete(&files, &args.operands[0].as_path(), new_path.as_ref(), &mut cx.printer)
}
