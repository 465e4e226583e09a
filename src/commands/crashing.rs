//! `crash`.

use super::command::{Flag, MANY, Operand, Syntax};
use super::{Args, Command, Context, Word};
use crate::analysis::crash::{self, Aftermath, CrashTable, Kept, PowerCut};
use crate::base::{Message, Result};
use crate::fs::FileSystem;
use crate::view::Either;
use crate::volume::{Mode, Recording};

pub const COMMANDS: &[Command] = &[CRASH];

messages! {
    enum Notice {
        JournalBypassed
            => "these writes bypassed the journal, so this is what a crash does without one; \
                `crash --journal` goes through it, as Linux would";
    }
}

const KEEP: Flag = Flag::long("keep", "in place of N: only these writes, such as 1,3 or 1-4,7")
    .value("LIST", Operand::Other)
    .in_place_of_operand();
const ALL: Flag = Flag::long("all", "in place of N: a table of every case; changes nothing")
    .in_place_of_operand();
const JOURNAL: Flag = Flag::long("journal", "go through the journal of ext3 or ext4");
const NO_RECOVER: Flag = Flag::long("no-recover", "leave the log or journal as the cut did");

const CRASH: Command =
    Command::new("crash", "run a command, but keep only its first N block writes", &crash)
        .takes("N COMMAND…", 1, MANY, &[Operand::Other, Operand::Command])
        .flags(&[KEEP, ALL, JOURNAL, NO_RECOVER])
        .syntax(Syntax::OptionsFirst)
        .untraceable()
        .details(
            "Scratch mode only. `check` shows the damage, and `undo` takes it back. A disk with a \
             log then recovers, as it would at the next boot. --all tries each cut of up to 1000 \
             writes, and each subset of up to 5. --journal writes a real transaction, as Linux \
             does under data=ordered; without it, the journal is bypassed.",
        )
        .example(
            "crash 2 mkdir /new; undo\ncrash --keep 1,3 rm /hello.txt; undo\n\
             mount --sample ext4; crash --journal --all mkdir /new",
        );

/// Which writes are to reach the disk.
enum Choice {
    First(u64),
    Listed(Kept),
    EveryCase,
}

/// The choice, and the words of the command.
fn choice<'a>(args: &'a Args) -> Result<(Choice, &'a [&'a Word])> {
    match (args.value(KEEP), args.has(ALL)) {
        (Some(_), true) => bail!(Invalid, "give either --keep or --all"),
        (Some(list), false) => Ok((Choice::Listed(Kept::parse(&list.bytes)?), &args.operands)),
        (None, true) => Ok((Choice::EveryCase, &args.operands)),
        (None, false) => {
            let usage = "usage: crash [OPTIONS] N COMMAND…, or --keep LIST or --all in place of N";
            ensure!(args.operands.len() > 1, Invalid, "too few arguments; {usage}");
            Ok((Choice::First(args.operands[0].number()?), &args.operands[1..]))
        }
    }
}

fn crash(cx: &mut Context, args: &Args) -> Result<Either<PowerCut, CrashTable>> {
    let is_scratch = cx.session.image()?.mode == Mode::Scratch;
    ensure!(is_scratch, Invalid, "damages the file system, so it needs scratch mode (-s)");
    let (choice, words) = choice(args)?;

    let fs = cx.start_trace(words)?;
    let outcome = cx.run_traced(words, &*fs).and_then(|()| end_command(cx, args, &*fs));
    let recording = fs.volume().end_recording();
    outcome?;
    crash::check_has_writes(recording.count() > 0)?;

    let kept = match choice {
        Choice::First(count) => Kept::first(count),
        Choice::Listed(kept) => kept.check_within(&recording).and(Ok(kept))?,
        Choice::EveryCase => return try_every_case(cx, args, &*fs, recording).map(Either::Right),
    };
    let notice = cut(cx, args, &*fs, &recording, &kept)?;
    cx.session.notices.extend(notice);
    cx.session.forget_lost_renames()?;
    Ok(Either::Left(PowerCut { writes: recording.parted(&kept.0), kept }))
}

/// Puts the command through the journal if that was asked for, or else says that there is one.
fn end_command(cx: &mut Context, args: &Args, fs: &dyn FileSystem) -> Result<()> {
    // What fails from here on is not the inner command.
    cx.printer.origin.command = Some(CRASH.name.into());
    crash::check_has_writes(fs.volume().is_changing())?;
    if args.has(JOURNAL) {
        return fs.as_change()?.commit_to_journal();
    }
    if fs.as_change()?.has_idle_journal() {
        cx.session.notices.push(Notice::JournalBypassed.into());
    }
    Ok(())
}

/// Cuts the power and boots again. Returns what the boot did.
fn cut(
    cx: &mut Context,
    args: &Args,
    fs: &dyn FileSystem,
    recording: &Recording,
    kept: &Kept,
) -> Result<Option<Message>> {
    fs.volume().keep_only(recording, &kept.0);
    let notice = if args.has(NO_RECOVER) { None } else { fs.as_change()?.reboot()? };
    cx.session.reload();
    Ok(notice)
}

fn try_every_case(
    cx: &mut Context,
    args: &Args,
    fs: &dyn FileSystem,
    recording: Recording,
) -> Result<CrashTable> {
    let mut cases = Vec::new();
    for kept in crash::every_case(recording.count())? {
        cut(cx, args, fs, &recording, &kept)?;
        cases.push(Aftermath::of(&*cx.session.files()?.fs, &recording, kept)?);
    }
    cx.session.roll_back();
    Ok(CrashTable { writes: recording.writes, cases })
}
