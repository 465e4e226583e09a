//! The commands that show why a byte is where it is.

use rangemap::RangeSet;

use super::command::{Flag, MANY, Needs, Operand, Syntax};
use super::file_views::VERBOSE;
use super::{Args, Command, Context, Request, Word, lessons};
use crate::base::{BlockNo, Error, Result, Run, text};
use crate::fs::{Fact, FileSystem, Grid, Scan, Value, check, survey};
use crate::session::{Files, Follow, Observer};
use crate::view::map::DiskMap;
use crate::view::{self, table};
use crate::volume::{Access, Direction, Mode, Role};

const NO_FOLLOW: Flag = Flag::new('P', "no-dereference", "explain a symbolic link itself");
const FROM: Flag = Flag::long("from", "start at this block").number();
const COUNT: Flag = Flag::long("count", "show only this many blocks").number();
const PRINT: Flag = Flag::long("print", "print its script, to adapt, and do not play it");

pub const COMMANDS: &[Command] = &[
    Command::new("explain", "follow a path and an offset down to a byte of the host file", &explain)
        .takes("PATH [OFFSET]", 1, 2, &[Operand::Path, Operand::Other])
        .flags(&[NO_FOLLOW])
        .details("Every step is the real lookup, with its arithmetic. An offset in a hole or past the end is no error.")
        .example("explain /big/double.txt 300000"),
    Command::new("trace", "run a command, then list the blocks that it read and wrote", &trace)
        .takes("COMMAND…", 1, MANY, &[Operand::Command])
        .flags(&[VERBOSE])
        .syntax(Syntax::OptionsFirst)
        .untraceable()
        .details("Starts with nothing cached. A block is listed when first read for each purpose, and when first written. A `>` belongs to the traced command.")
        .example("trace mkdir /new\ntrace echo hi > /note"),
    Command::new("changes", "what the latest change altered, field by field", &changes).flags(&[VERBOSE]).example("mkdir /new; changes"),
    Command::new("map", "the disk as a grid by role, with these files marked", &map)
        .takes("[PATH…]", 0, MANY, &[Operand::Path])
        .flags(&[FROM, COUNT])
        .example("map /big/double.txt\nmap --count 768"),
    Command::new("owner", "what a block is, and whose", &owner).takes("BLOCK…", 1, MANY, &[Operand::Other]).example("owner 300"),
    Command::new("check", "look for inconsistencies, and explain each", &check).details("Only reads. Fails if it finds an error; a note is odd but harmless. It does not look inside ext4's quota files or its resize inode."),
    Command::new("crash", "run a command, but keep only its first N block writes", &crash)
        .takes("N COMMAND…", 2, MANY, &[Operand::Other, Operand::Command])
        .syntax(Syntax::OptionsFirst)
        .untraceable()
        .details("Scratch mode only. `trace` numbers the writes, `check` shows the damage, and `undo` takes it back.")
        .example("crash 2 mkdir /new; undo"),
    Command::new("lesson", "list the built-in lessons, or play one", &lesson)
        .takes("[NAME]", 0, 1, &[Operand::Lesson])
        .flags(&[PRINT])
        .needs(Needs::Nothing)
        .untraceable()
        .details("A lesson plays on a scratch sample and leaves your image alone. At a terminal, Enter steps, and q then Enter stops.")
        .example("lesson\nlesson tour"),
];

fn explain(cx: &mut Context, args: &Args) -> Result<()> {
    // So that a byte written a moment ago has its place in the file.
    cx.session.commit()?;
    let (files, offset) = (cx.session.files()?, args.number(1)?.unwrap_or(0));
    let path = files.path(args.operands[0])?;
    let found =
        files.explain(&path, offset, if args.has(NO_FOLLOW) { Follow::No } else { Follow::Yes })?;
    view::explain::show(&mut cx.printer.out, &path.text, offset, &found)
}

fn run_inner(cx: &mut Context, words: &[Word]) -> Result<()> {
    let Some(file) = cx.inner_redirect.take() else { return super::dispatch(cx, words) };
    let held = file.prepare(cx)?;
    let own = cx.divert(held);
    let outcome = super::dispatch(cx, words);
    let held = std::mem::replace(&mut cx.printer.out, own);
    outcome.and_then(|()| file.store(cx, held))
}

/// Runs a command with nothing cached, and returns its accesses and how it ended.
fn watch(cx: &mut Context, words: &[&Word]) -> Result<(Vec<Access>, Result<()>)> {
    let command = super::find(&words[0].bytes).map_err(|error| error.about(&words[0].bytes))?;
    ensure!(command.traceable, Invalid, "cannot run `{}`", command.name);
    // What is checked once for each image is no part of any command.
    let _ = cx.changeable_files();
    let Files { fs, .. } = cx.session.files()?;
    fs.forget();
    fs.volume().start_trace();
    let outcome = run_inner(cx, &words.iter().map(|word| (*word).clone()).collect::<Vec<_>>());
    let accesses = fs.volume().end_trace();
    cx.printer.out.finish_line().map(|()| (accesses, outcome))
}

fn trace(cx: &mut Context, args: &Args) -> Result<()> {
    let (accesses, outcome) = watch(cx, &args.operands)?;
    view::trace::show(&mut cx.printer.out, &accesses, None, !args.has(VERBOSE)).and(outcome)
}

fn crash(cx: &mut Context, args: &Args) -> Result<()> {
    ensure!(
        cx.session.image()?.mode == Mode::Scratch,
        Invalid,
        "damages the file system, so it needs scratch mode (-s)"
    );
    let wanted = args.operands[0].number()?;
    let (accesses, outcome) = watch(cx, &args.operands[1..])?;
    outcome?;
    let (mut kept, mut left, mut writes) = (RangeSet::new(), wanted, Vec::new());
    for access in accesses.into_iter().filter(|access| access.direction == Direction::Write) {
        let before = Run::new(access.run.start, left.min(access.run.count));
        let after = Run::from(before.end().0..access.run.end().0);
        left -= before.count;
        kept.extend((before.count > 0).then(|| before.range()));
        writes.extend(
            [before, after]
                .into_iter()
                .filter(|run| run.count > 0)
                .map(|run| Access { run, ..access }),
        );
    }
    ensure!(
        !writes.is_empty(),
        Invalid,
        "that command wrote nothing, so there is nothing to cut short"
    );
    cx.session.files()?.fs.volume().keep_only(&kept);
    cx.session.reload();
    view::trace::show(&mut cx.printer.out, &writes, Some(wanted), true)
}

fn changes(cx: &mut Context, args: &Args) -> Result<()> {
    let Files { fs, .. } = cx.session.files()?;
    view::changes::show(&mut cx.printer.out, &*fs, &*fs.volume().last_change()?, args.has(VERBOSE))
}

fn map(cx: &mut Context, args: &Args) -> Result<()> {
    let files = cx.session.files()?;
    let (fs, first) = (&*files.fs, BlockNo(args.number_of(FROM)?.unwrap_or(0)));
    survey::check_block(fs, first)?;
    let mut map = DiskMap::new(Run::new(
        first,
        args.number_of(COUNT)?.unwrap_or(u64::MAX).clamp(1, fs.block_count() - first.0),
    ));
    for path in files.paths(&args.operands)? {
        map.start_file(&path.text);
        survey::file_blocks(fs, &files.resolve(&path, Follow::Yes)?, &mut |run, _| map.mark(run))?;
    }
    survey::used_blocks(fs, Scan::Trusting, &mut |run, role| map.add(run, role))?;
    fs.free_list_blocks().into_iter().for_each(|block| map.add(block.into(), Role::FreeList));
    map.show(&mut cx.printer.out, fs.volume().block_size())?;
    note_damaged_maps(cx, fs)
}

/// Says so if the owners of some blocks could not be found out.
fn note_damaged_maps(cx: &mut Context, fs: &dyn FileSystem) -> Result<()> {
    let damaged = survey::count_damaged(fs)?;
    if damaged > 0 {
        let inodes = text::counted(damaged, "inode");
        cx.printer
            .note(format!("{inodes} could not be followed, and may hold more; see `check`").into());
    }
    Ok(())
}

fn owner(cx: &mut Context, args: &Args) -> Result<()> {
    let files = cx.session.files()?;
    let mut has_unowned = false;
    for word in &args.operands {
        let (fs, block) = (&*files.fs, BlockNo(word.number()?));
        for role in survey::roles_of(fs, block)? {
            has_unowned |= role == Role::Leaked;
            let (inode, position) = (role.owner(), survey::position_in_file(fs, role, block));
            let path = inode.and_then(|inode| files.path_to(inode));
            if cx.printer.out.json {
                let (inode, path) = (inode.map(|inode| u64::from(inode.0)), path.map(Value::Name));
                let facts = [
                    Fact::new("Block", block.0),
                    Fact::new("Role", role.name()),
                    Fact::new("Inode", inode),
                    Fact::new("Path", path),
                    Fact::new("File block", position),
                ];
                table::facts(&mut cx.printer.out, &facts)?;
                continue;
            }
            let mut line = format!(
                "block {block}: {}",
                cx.printer.out.paint(view::trace::paint_for(role), role)
            );
            line.extend(path.map(|path| format!(" ({})", text::escape(&path))));
            line.extend(position.map(|position| format!(", file block {position}")));
            if let (Role::InodeTable(_), Ok(bytes)) = (role, fs.volume().block(block, role))
                && let [first, .., last] = &fs.decode(block, role, &bytes)[..]
            {
                line += &format!(", {} to {}", first.title, last.title);
            }
            cx.printer.out.line(line)?;
        }
    }
    if has_unowned { note_damaged_maps(cx, &*files.fs) } else { Ok(()) }
}

fn check(cx: &mut Context, _: &Args) -> Result<()> {
    let report = check::run(&*cx.session.files()?.fs)?;
    view::check::show(&mut cx.printer.out, &cx.session.image()?.name, &report)?;
    match report.errors {
        0 => Ok(()),
        // At the prompt, the summary just above says it.
        _ if cx.printer.err.interactive => Err(Error::Reported),
        errors => bail!(Invalid, "found {}", text::counted(errors, "error")),
    }
}

fn lesson(cx: &mut Context, args: &Args) -> Result<()> {
    let Some(name) = args.operand(0) else {
        let rows = lessons::LESSONS
            .iter()
            .map(|lesson| vec![lesson.name.into(), lesson.title().into()])
            .collect();
        return table::grid(&mut cx.printer.out, &Grid { columns: &["Name", "Title"], rows });
    };
    let lesson = lessons::by_name(&name.bytes)?;
    if args.has(PRINT) {
        return write!(cx.printer.out, "{}", lesson.script);
    }
    cx.request = Some(Request::Lesson(lesson));
    Ok(())
}
